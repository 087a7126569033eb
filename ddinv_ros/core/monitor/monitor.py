"""The fault monitor: samples in; residuals, faults and what stands in their way out."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from ddinv_ros.core.actuators import UNLIMITED, latest_known
from ddinv_ros.core.arrays import Array, RowBuffer
from ddinv_ros.core.calibration import MEAN, NEVER, Calibration
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.families.interface import DEAD_ZONE
from ddinv_ros.core.families.registry import family_of
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.detect import Detectors
from ddinv_ros.core.monitor.detectability import REASONS, Detectability
from ddinv_ros.core.monitor.effectiveness import Effectiveness, GainEstimator
from ddinv_ros.core.monitor.records import COMPARED, Comparison, Fault, Frame, Residuals
from ddinv_ros.core.monitor.track import FaultTracker

_NOISE_BY_HAND = 0.25  # Of a threshold that the user gave, where the model knows no noise.


class FaultMonitor:
    """Compares the robot with a healthy one, and follows the faults that this shows.

    Args:
        model: With its calibration, if it has one.
        thresholds: A limit on each input's residual, in place of the calibration's.
        sensitivity: Divides every threshold. It may be changed at any time.
        tolerance: In place of the model's, unless it is None. It may be changed at any time.
    """

    def __init__(
        self,
        model: Model,
        thresholds: Sequence[float] = (),
        sensitivity: float = 1.0,
        tolerance: float | None = None,
    ) -> None:
        self.sensitivity, self.tolerance = sensitivity, tolerance
        self._calibration = calibration = _calibration_for(model, thresholds)
        self._model, self._count = model, len(model.inputs)
        self._family = family_of(replace(model, calibration=calibration))
        self._by_hand, self._settings = bool(thresholds), (sensitivity, tolerance)
        self._tracker = FaultTracker(self._family, self._detectors())

        detectable, has_thresholds = calibration.detectable, (calibration.thresholds < NEVER).any()
        self._blind = detectable.blind if detectable else np.full(self._count, not has_thresholds)
        why = (
            'the model would not notice a dead actuator on this input'
            if has_thresholds
            else 'the model has no calibration, so set the parameter thresholds'
        )
        uncovered = (f'{name} is outside what training covered' for name in model.given or ())
        self._detectability = Detectability(
            [why * bool(blind) for blind in self._blind],
            (*REASONS, *uncovered),
            calibration.noise[: self._count],
            self._family.spread[: self._count],
        )
        self.reset()

    def reset(self) -> None:
        """Forget the samples so far, and the faults."""
        self._gains = GainEstimator(self._count)
        self._past: RowBuffer | None = None
        self._expected = np.full(self._count, np.nan)
        self._unsettled: Array | None = None
        self._tracker.reset()
        self._detectability.reset()

    @property
    def active(self) -> list[Fault]:
        """The faults that have not ended."""
        return self._tracker.active

    @property
    def blind(self) -> list[str]:
        """The inputs on which a dead actuator may well go unnoticed."""
        return [self._model.inputs[index] for index in np.flatnonzero(self._blind)]

    @property
    def blind_reasons(self) -> tuple[str, ...]:
        """For each input, why the lack of a fault proves nothing now; empty if it does."""
        return self._detectability.blind_reasons()

    @property
    def effectiveness(self) -> list[Effectiveness | None]:
        """Each actuator's, since the last reset; None until its command has exercised it."""
        return self._gains.effectiveness(self._calibration)

    @property
    def effectiveness_span(self) -> tuple[float, float] | None:
        """The times of the first and the last sample behind `effectiveness`, if there is any."""
        return self._gains.span

    def update(self, frame: Frame) -> Comparison:
        """Take a block of at least one sample."""
        steps = self.steps(frame)
        try:
            while True:
                next(steps)
        except StopIteration as end:
            comparison: Comparison = end.value
            return comparison

    def steps(self, frame: Frame) -> Generator[None, None, Comparison]:
        """Do `update` with a pause after each stage, for a caller that has messages to answer."""
        if self._settings != (self.sensitivity, self.tolerance):
            self._settings = self.sensitivity, self.tolerance
            self._tracker.detectors = self._detectors()
        count, family = self._count, self._family
        frame, uncovered = self._as_expected(frame)
        if self._past is None:
            self._past = RowBuffer(family.history, frame[:-1])
        self._past.append(frame[:-1])
        extended = Frame(*self._past.last(family.history + len(frame.times)))
        residuals = family.residuals(extended)
        yield
        inverse = Residuals._make(field[:, :count] for field in residuals)
        if uncovered is not None:
            cause = len(REASONS) + uncovered.argmax(axis=1)
            inverse.validity[uncovered.any(axis=1)] = cause[uncovered.any(axis=1), None]
        blind_reasons = self._detectability.update(frame.times, inverse)
        yield
        severity, undisturbed, events = self._tracker.update(extended, residuals)
        yield
        self._gains.update(frame.times, inverse, undisturbed)
        severity[np.isnan(residuals.value).all(axis=1)] = np.nan
        residual = np.where(inverse.validity == COMPARED, inverse.value, np.nan)
        outside = family.outside(extended.outputs[-len(frame.times) - 1 :])
        return Comparison(frame.commands, residual, severity, outside, events, blind_reasons)

    def _detectors(self) -> Detectors:
        calibration = self._calibration
        tolerance = calibration.tolerance if self.tolerance is None else self.tolerance
        tolerance = 0.0 if self._by_hand else tolerance
        return Detectors(calibration, self._family.spread, tolerance, self.sensitivity)

    def _as_expected(self, frame: Frame) -> tuple[Frame, Array | None]:
        """Return the frame with what healthy actuators make of its commands.

        The second result marks the (samples, conditions) that training did not cover, if any.
        """
        effects, actuators = self._model.given_effects, self._model.actuators
        commands, errors, uncovered = frame.commands, frame.command_uncertainty, None
        if effects is not None and frame.given is not None:
            uncovered = effects.outside(frame.given)
            commands = effects.applied(commands, frame.given)
            commands[uncovered.any(axis=1)] = np.nan
        if actuators and actuators.are_limited:
            span = 4 * self._family.spread[: self._count]
            unsettled = actuators.unsettled(commands, span, self._unsettled)
            commands = actuators.expected(commands, self._expected)
            self._expected, self._unsettled = latest_known(commands, self._expected), unsettled[-1]
            errors = np.hypot(errors, unsettled / DEAD_ZONE)
        return frame._replace(commands=commands, command_uncertainty=errors), uncovered


def _calibration_for(model: Model, thresholds: Sequence[float]) -> Calibration:
    """Return the model's calibration, or one that holds a short average to these thresholds."""
    count = len(model.inputs)
    if len(thresholds) not in (0, 1, count) or not all(0 < t < UNLIMITED for t in thresholds):
        raise DdinvError(
            f'thresholds {list(thresholds)} do not fit: give one positive number for each of '
            f'{", ".join(model.inputs)}'
        )
    if model.calibration is not None and not thresholds:
        return model.calibration
    limits = np.resize(thresholds or 1.0, count)
    noise = np.resize(_NOISE_BY_HAND * limits, len(family_of(model).spread))
    calibration = Calibration.switched_off(
        noise if model.calibration is None else model.calibration.noise, count
    )
    if thresholds:
        calibration.thresholds[0, MEAN, :count] = limits / calibration.noise[:count]
    return calibration
