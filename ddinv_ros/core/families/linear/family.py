"""The linear family: it chooses among the exact and the robust design, with or without limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ddinv_ros.core.actuators import Actuators
from ddinv_ros.core.design import assessment
from ddinv_ros.core.design.actuator_limits import learn_actuators
from ddinv_ros.core.design.candidate import Candidate
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.repair import with_gaps_filled
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.families.interface import Design, Options, Proposal
from ddinv_ros.core.families.linear import learning
from ddinv_ros.core.families.linear.certificate import Analysis
from ddinv_ros.core.families.linear.exact import design_exact
from ddinv_ros.core.families.linear.residuals import LinearResiduals
from ddinv_ros.core.families.linear.robust import design_robust
from ddinv_ros.core.families.linear.signatures import (
    ActuatorSignature,
    SensorSignature,
    SlipSignature,
    WheelSignature,
)
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.isolate import Signature
from ddinv_ros.core.monitor.records import Frame, Residuals

_RIVAL_PAST = 10
_RIVAL_ADVANTAGE = 0.8  # The recursion must settle after every gap, so it must win clearly.
_RIVAL_SETTLING = 1000


class LinearFamily(LinearResiduals):
    """Any plant whose inputs are about a linear function of a window of outputs and their terms."""

    methods: ClassVar[tuple[str, ...]] = ('exact', 'robust', 'bare')

    @classmethod
    def fit(cls, data: Experiments, analysis: Analysis, options: Options) -> Proposal:
        """Return the design that the options name, or under `auto` the best."""
        return Proposal(_design(data, analysis, options))

    @classmethod
    def learn_residuals(cls, model: Model, frames: list[Frame]) -> tuple[Model, list[Residuals]]:
        """Return the model with its filters and noise, and each frame's held-out residuals."""
        return learning.learn_residuals(model, frames)

    def signatures(self) -> Sequence[Signature]:
        """Return one actuator, several, a wheel's motor, slip and a sensor."""
        others = (WheelSignature, SlipSignature, SensorSignature)
        actuators = (ActuatorSignature(self, several=several) for several in (False, True))
        return [*actuators, *(signature(self) for signature in others)]


def _design(data: Experiments, analysis: Analysis, options: Options) -> Design:
    method, past, lookahead, report = options[:4]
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
    best = _noisy_design(filled, analysis, options, actuators)
    if actuators.are_limited:
        # Friction can pass for a limit in predicting the outputs, but the estimator knows better.
        ideal = replace(Actuators.ideal(len(data.u)), delay=actuators.delay)
        plain = _noisy_design(filled, analysis, options, ideal)
        best = min(best, plain, key=lambda design: np.mean(design.error / data.spread[data.u]))
    return best


def _noisy_design(
    data: Experiments, analysis: Analysis, options: Options, actuators: Actuators
) -> Design:
    """Return the robust design for these actuators, or the recursion if that is clearly better."""
    past, lookahead, report = options[1:4]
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
