"""The design for arms: from efforts, positions and perhaps velocities to a rigid-body model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.candidate import Candidate, Progress
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.families.arm import kinematics
from ddinv_ros.core.families.arm.arm import JOINT_TERMS, Arm
from ddinv_ros.core.families.arm.coverage import charted, motion_warnings
from ddinv_ros.core.families.arm.joints import Joints, find_joints, joint_names
from ddinv_ros.core.families.arm.regression import regress
from ddinv_ros.core.families.arm.robot import Robot
from ddinv_ros.core.families.arm.samples import Samples
from ddinv_ros.core.families.arm.survey import survey
from ddinv_ros.core.model import Model

_MOST_SEARCHED = 9  # Joints. The search grows with the fourth power of their number.
_MOST_JOINTS = 32
_LEAST_WINDOWS = 100
_SURVEY_ROWS = 1000
_LINEAR_ENOUGH = 0.02  # A line with this NRMSE leaves a rigid body nothing to add.


class ArmDesign(NamedTuple):
    """An arm's model, if the data allows one, and the warnings for either outcome.

    Attributes:
        linear_error: The NRMSE that a linear model with dry friction might reach, at best.
    """

    candidate: Candidate | None
    if_kept: list[str]
    if_dropped: list[str]
    linear_error: Array | float = 0.0


def design_arm(
    data: Experiments,
    rate: float | None,
    past: int | None,
    lookahead: int | None,
    robot: Robot | None,
    progress: Progress,
) -> ArmDesign:
    """Fit rigid-body dynamics if the channels look like an arm's. Progress runs from 0 to 1.

    Raises:
        FitError: The user gave a URDF that does not fit the channels.
    """
    count, joints = len(data.u), find_joints(data, rate)
    robot, notes = _matched(robot, data, joints)
    unused = (
        [f'{robot.source} was not used: a rigid-body model does no better than a linear one']
        if robot and robot.demanded
        else []
    )
    if joints is None or (count == 1 and not robot):
        return ArmDesign(None, [], [])
    if count > (_MOST_JOINTS if robot else _MOST_SEARCHED):
        remedy = 'fit each limb on its own' + ('' if robot else ', or give a URDF')
        crowded = [f'{count} joints are too many for a rigid-body model: {remedy}']
        return ArmDesign(None, [], crowded if robot or joints.velocities is not None else [])

    slides = robot.chain.slides if robot else np.zeros(count, dtype=bool)
    samples = Samples(data, joints, slides, rate, past, lookahead)
    if samples.hankel.depth < 3 or len(samples.hankel) < _LEAST_WINDOWS:
        return ArmDesign(None, [], unused)
    stack, outputs = samples.windows(samples.hankel.spread(_SURVEY_ROWS))
    state = samples.gauge(samples.usual).read_windows(outputs)
    efforts = kinematics.smoothed(samples, stack)
    found = survey(state, efforts)
    if not (robot or (found.curved and found.linear_error.max() > _LINEAR_ENOUGH)):
        return ArmDesign(None, [], [])

    stage = "finding the arm's geometry"
    progress(stage, 0.0)
    fit = kinematics.first_fit(
        samples, found, robot.chain if robot else None, lambda done: progress(stage, 0.6 * done)
    )
    progress("refining the arm's geometry", 0.6)
    tuning, evidence = kinematics.tuned(samples, found, fit)
    fit = kinematics.settled(evidence, fit, known=bool(robot))

    progress("fitting the arm's inertias and friction", 0.8)
    first, last = np.flatnonzero(samples.gauge(tuning).filters.any(axis=0))[[0, -1]] - samples.past
    past = max(-int(first), 0) if past is None else past
    lookahead = max(int(last), 0) if lookahead is None else lookahead
    samples = Samples(data, joints, slides, rate, past, lookahead)
    names = (
        robot.joints
        if robot
        else [f'joint {name}' if name.isdecimal() else name for name in joint_names(data.inputs)]
    )
    draft = Arm(
        chain=fit.chain,
        gauge=samples.gauge(tuning),
        inertias=fit.inertias,
        gains=fit.gains * found.signs,
        friction=np.zeros((count, JOINT_TERMS)),
        breakaway=np.ones(count),
        calm=np.zeros(count),
        speeds=found.speeds,
        doubt=np.zeros(0),
        charted=charted(state, known=bool(robot)),
        sizes=found.sizes,
        vagueness=np.full(count, float(not (robot and (fit.gains == 1).all()))),
        links=robot.links if robot else tuple(f'the link of {name}' for name in names),
        weighs=samples.timed
        and not any('current' in name.lower() for name in data.inputs)
        and kinematics.shows_masses(evidence, fit, known=bool(robot)),
    )
    arms = regress(draft, samples, found.moved)
    whole, *folds = (_model(arm, data, past, lookahead) for arm in arms)
    poor = motion_warnings(arms[0], state, names)
    candidate = Candidate(whole, folds.__getitem__, samples.hankel)
    surely_joints = robot or joints.velocities is not None
    return ArmDesign(
        candidate, notes + poor, unused + (poor if surely_joints else []), found.linear_error
    )


def _matched(
    robot: Robot | None, data: Experiments, joints: Joints | None
) -> tuple[Robot | None, list[str]]:
    """Match the robot to the inputs. One that merely came with the recording may be another's."""
    if robot is None:
        return None, []
    try:
        matched = robot.matched(data.inputs)
        if joints is None:
            raise FitError(
                f'{robot.source} needs the position of every joint among the outputs, and some '
                'must move: add them, or fit without a URDF'
            )
    except FitError:
        if robot.demanded:
            raise
        return None, [f'the joints of {robot.source} do not match the inputs, so it was not used']
    return matched


def _model(arm: Arm, data: Experiments, past: int, lookahead: int) -> Model:
    count, values = len(data.u), (past + lookahead + 1) * len(data.y)
    linear = np.zeros((count, count * past)), np.zeros((count, values)), np.zeros(count)
    return Model(*linear, past, lookahead, data.inputs, data.outputs, 'arm', arm=arm)
