"""The design for arms: from efforts, positions and perhaps velocities to a rigid-body model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.candidate import Candidate, Progress
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.families.arm import kinematics
from ddinv_ros.core.families.arm.arm import JOINT_TERMS, Arm
from ddinv_ros.core.families.arm.differentiator import State
from ddinv_ros.core.families.arm.joints import Joints, Robot, find_joints, joint_names
from ddinv_ros.core.families.arm.regression import regress
from ddinv_ros.core.families.arm.training import TrainingWindows, survey
from ddinv_ros.core.model import Model

_MOST_SEARCHED = 9  # Joints. The search grows with the fourth power of their number.
_MOST_JOINTS = 32
_LEAST_WINDOWS = 100
_SURVEY_ROWS = 1000
_LINEAR_ENOUGH = 0.02  # A line with this NRMSE leaves a rigid body nothing to add.

_LEAST_TURN, _LEAST_SLIDE = 0.35, 0.01  # Radians and metres.
_UNKNOWN = 0.25  # Of an effort's size.
_EXTRAPOLATED = 2.0  # A chain found from the data holds this many of a joint's ranges beyond it.
_EVERYWHERE = 1e30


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
    samples = TrainingWindows(data, joints, slides, rate, past, lookahead)
    if samples.hankel.depth < 3 or len(samples.hankel) < _LEAST_WINDOWS:
        return ArmDesign(None, [], unused)
    stack, outputs = samples.windows(samples.hankel.spread(_SURVEY_ROWS))
    state = samples.differentiator(samples.usual).read_windows(outputs)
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
    tuning, posterior = kinematics.tuned(samples, found, fit)
    fit = kinematics.refined(posterior, fit, known=bool(robot))

    progress("fitting the arm's inertias and friction", 0.8)
    first, last = (
        np.flatnonzero(samples.differentiator(tuning).filters.any(axis=0))[[0, -1]] - samples.past
    )
    past = max(-int(first), 0) if past is None else past
    lookahead = max(int(last), 0) if lookahead is None else lookahead
    samples = TrainingWindows(data, joints, slides, rate, past, lookahead)
    names = (
        robot.joints
        if robot
        else [f'joint {name}' if name.isdecimal() else name for name in joint_names(data.inputs)]
    )
    draft = Arm(
        chain=fit.chain,
        differentiator=samples.differentiator(tuning),
        inertias=fit.inertias,
        gains=fit.gains * found.signs,
        friction=np.zeros((count, JOINT_TERMS)),
        breakaway=np.ones(count),
        noise_drop=np.zeros(count),
        speeds=found.speeds,
        covariance_factor=np.zeros(0),
        valid_range=_valid_range(state, known=bool(robot)),
        sizes=found.sizes,
        load_error=np.full(count, float(not (robot and (fit.gains == 1).all()))),
        links=robot.links if robot else tuple(f'the link of {name}' for name in names),
        in_kilograms=samples.timed
        and not any('current' in name.lower() for name in data.inputs)
        and kinematics.shows_masses(posterior, fit, known=bool(robot)),
    )
    arms = regress(draft, samples, found.moved)
    whole, *folds = (_model(arm, data, past, lookahead) for arm in arms)
    poor = _motion_warnings(arms[0], state, names)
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
    """Return a model whose linear part is zero, so that the arm gives the whole estimate."""
    count, values = len(data.u), (past + lookahead + 1) * len(data.y)
    linear = np.zeros((count, count * past)), np.zeros((count, values)), np.zeros(count)
    return Model(*linear, past, lookahead, data.inputs, data.outputs, 'arm', arm=arm)


def _valid_range(state: State, *, known: bool) -> Array:
    """Return the least and the greatest position at which the chain holds, shape (2, joints)."""
    low, high = state.position.min(axis=1), state.position.max(axis=1)
    margin = _EXTRAPOLATED * (high - low)
    margin[known | (high - low + 2 * margin > 2 * np.pi)] = _EVERYWHERE
    return np.array([low - margin, high + margin])


def _motion_warnings(arm: Arm, state: State, names: Sequence[str]) -> list[str]:
    """Name the joints that moved little, only one way, or only in step with others."""
    low, high = np.quantile(state.position, [0.01, 0.99], axis=1)
    poor = high - low < np.where(arm.chain.slides, _LEAST_SLIDE, _LEAST_TURN)
    backwards, forwards = np.quantile(state.speed, [0.02, 0.98], axis=1) / arm.speeds
    poor |= (backwards > -0.1) | (forwards < 0.1)

    shuffled = np.random.default_rng(0).permutation(state.position.shape[1])
    for joint in np.flatnonzero(~poor):
        # The same motion of this joint, at other moments of the others'.
        fields = np.array(state)
        fields[:, joint] = fields[:, joint, shuffled]
        spread = arm.uncertainty_at(State(*fields)).spread
        poor[joint] = (np.sqrt((spread**2).mean(axis=0)) > _UNKNOWN * arm.sizes).any()
    if not poor.any():
        return []
    listed = ', '.join(name for name, one in zip(names, poor, strict=True) if one)
    return [
        f'too little motion of {listed}: faults are found only near the recorded poses; record '
        'each of these joints moving widely, both ways, and out of step with the others'
    ]
