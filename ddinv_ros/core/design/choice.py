"""Choosing among the designs, and whether actuator limits are part of the model."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.actuators import Actuators
from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design import assessment
from ddinv_ros.core.design.actuator_limits import learn_actuators
from ddinv_ros.core.design.candidate import Candidate, Progress
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.repair import with_gaps_filled
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.families.arm.design import design_arm
from ddinv_ros.core.families.arm.robot import Robot
from ddinv_ros.core.families.linear.certificate import Analysis, analyse
from ddinv_ros.core.families.linear.exact import design_exact
from ddinv_ros.core.families.linear.robust import design_robust, lookahead_errors
from ddinv_ros.core.model import Model

_ARM_SHARE, _RIVAL_SHARE = 0.65, 0.2  # Of the progress bar.
_RIVAL_PAST = 10
_RIVAL_ADVANTAGE = 0.8  # The recursion must settle after every gap, so it must win clearly.
_RIVAL_SETTLING = 1000


class Request(NamedTuple):
    """What the user asked for. None is to be found from the data."""

    method: str
    past: int | None
    lookahead: int | None
    report: Progress
    rate: float | None = None
    robot: Robot | None = None


class Design(NamedTuple):
    """A model, with what it was fitted to and how it did.

    Attributes:
        data: As it was used: short gaps filled, and the commands limited.
        held_out: Stretches of [û, u, y], each û from a fit that lacked it.
        tradeoff: As in `Candidate`.
    """

    model: Model
    data: Experiments
    analysis: Analysis
    held_out: list[Array]
    tradeoff: Array
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, candidate: Candidate, data: Experiments, analysis: Analysis) -> Design:
        """Run a candidate on held-out data."""
        clean = analysis.plant.clean and candidate.model.method == 'exact'
        model = replace(candidate.model, plant=analysis.plant)
        return cls(model, data, analysis, candidate.held_out(data, clean=clean), candidate.tradeoff)

    @property
    def error(self) -> Array:
        """Each input's held-out RMS error."""
        return assessment.held_out_error(self.held_out, len(self.data.u))


def choose_design(data: Experiments, request: Request) -> Design:
    """Return the design that the request names, or under `auto` the best."""
    analysis = analyse(data)
    method, past, lookahead, report, rate, robot = request
    if robot and robot.demanded and method != 'auto':
        raise FitError(f'the method {method} has no use for {robot.source}: fit with auto')
    if method != 'auto' or (analysis.plant.clean and not robot):
        return _linear_design(data, analysis, request)

    filled = with_gaps_filled(data)
    arm = design_arm(
        filled, rate, past, lookahead, robot, lambda stage, done: report(stage, _ARM_SHARE * done)
    )
    if arm.candidate is None:
        return _linear_design(data, analysis, request)._replace(notes=tuple(arm.if_dropped))
    rigid = Design.of(arm.candidate, filled, analysis)
    rigid = rigid._replace(notes=tuple(arm.if_kept))
    # Two quick regressions show whether the long search for a linear design could pay.
    plain = lookahead_errors(filled)[1].min(axis=0)
    if _score(rigid) < _RIVAL_ADVANTAGE * np.minimum(plain, arm.linear_error).mean():
        return rigid
    later = request._replace(
        report=lambda stage, done: report(stage, _ARM_SHARE + _RIVAL_SHARE * done)
    )
    linear = _linear_design(data, analysis, later)
    return min(linear._replace(notes=tuple(arm.if_dropped)), rigid, key=_score)


def _score(design: Design) -> float:
    return float(np.mean(design.error / design.data.spread[design.data.u]))


def _linear_design(data: Experiments, analysis: Analysis, request: Request) -> Design:
    method, past, lookahead, report = request[:4]
    if method == 'exact':
        return Design.of(design_exact(data, analysis, past, lookahead), data, analysis)
    is_exact = method == 'auto' and analysis.plant.clean
    if is_exact and (exact := _stable_exact(data, analysis, past, lookahead)):
        return Design.of(exact, data, analysis)
    filled = with_gaps_filled(data)
    if method == 'robust' or analysis.plant.clean:
        return Design.of(design_robust(filled, past, lookahead, report), filled, analysis)

    report("looking for the actuators' limits", 0.05)
    actuators = learn_actuators(filled)
    best = _noisy_design(filled, analysis, request, actuators)
    if actuators.are_limited:
        # Friction can pass for a limit in predicting the outputs, but the estimator knows better.
        ideal = replace(Actuators.ideal(len(data.u)), delay=actuators.delay)
        plain = _noisy_design(filled, analysis, request, ideal)
        best = min(best, plain, key=lambda design: np.mean(design.error / data.spread[data.u]))
    return best


def _noisy_design(
    data: Experiments, analysis: Analysis, request: Request, actuators: Actuators
) -> Design:
    """Return the robust design for these actuators, or the recursion if that is clearly better."""
    past, lookahead, report = request[1:4]
    data = _as_applied(data, actuators)
    delay = int(actuators.delay.max())
    robust = design_robust(data, past, lookahead, report, with_friction=True, delay=delay)
    best = Design.of(robust, data, analysis)
    # The recursion trusts every level, so it is no rival where one had to be dropped or bounded.
    if not (best.model.terms or assessment.drifting_outputs(best.model, data).any()):
        window = _RIVAL_PAST if past is None else past, best.model.lookahead
        exact = _stable_exact(data, analysis, *window)
        if exact and (exact.model.settling_samples or 0) <= _RIVAL_SETTLING:
            rival = Design.of(replace(exact, tradeoff=robust.tradeoff), data, analysis)
            best = rival if np.mean(rival.error / best.error) < _RIVAL_ADVANTAGE else best
    return best._replace(model=replace(best.model, actuators=actuators))


def _as_applied(data: Experiments, actuators: Actuators) -> Experiments:
    """Return the data with the expected inputs in place of the commands."""
    if not actuators.are_limited:
        return data
    raw = []
    for u, y in map(data.unscaled, data.signals):
        expected = actuators.expected(u)
        span = np.fmax.reduce(expected) - np.fmin.reduce(expected)
        raw.append(np.hstack([np.where(actuators.unsettled(u, span), np.nan, expected), y]))
    return Experiments.of(raw, data.inputs, data.outputs)


def _stable_exact(
    data: Experiments, analysis: Analysis, past: int | None, lookahead: int | None
) -> Candidate | None:
    try:
        candidate = design_exact(data, analysis, past, lookahead)
    except FitError:
        return None  # The robust design takes over, and `concerns` names what is wrong.
    return candidate if candidate.model.stable else None
