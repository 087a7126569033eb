"""The fault monitor. Its verdicts do not depend on how the samples are cut into blocks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array, Tail
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.alarms import Alarms
from ddinv_ros.core.monitor.by_hand import calibration_for
from ddinv_ros.core.monitor.detectors import detector_signals, shortfall
from ddinv_ros.core.monitor.episode import Episode, Recent
from ddinv_ros.core.monitor.ranges import RangeCheck
from ddinv_ros.core.monitor.records import Comparison, Effectiveness, Fault, Samples
from ddinv_ros.core.monitor.residuals import ResidualFilter
from ddinv_ros.core.monitor.scales import Scales, in_scales, latest_known
from ddinv_ros.core.monitor.sight import Sight
from ddinv_ros.core.monitor.wear import Wear
from ddinv_ros.core.monitor.weather import Weather, widening

# A sample counts as compared while its guess is within this many noises, or spreads of the input.
_TOLERATED_NOISES, _TOLERATED_SPREADS = 2.0, 0.1


class Monitor:
    """Compares the robot with a healthy one, and follows the faults that this shows.

    Args:
        model: With its calibration, if it has one.
        thresholds: A limit on each input's residual, in place of the calibration's.
        sensitivity: Divides every threshold. It may be changed at any time.
    """

    def __init__(
        self, model: Model, thresholds: Sequence[float] = (), sensitivity: float = 1.0
    ) -> None:
        self.sensitivity = sensitivity
        self._model, self._count = model, len(model.inputs)
        self._calibration = calibration = calibration_for(model, thresholds)
        actuators = model.actuators
        self._actuators = actuators if actuators and actuators.are_limited else None
        spread = model.training.input_spread if model.training else 0 * calibration.noise
        self._tolerated = _TOLERATED_SPREADS * spread
        self._range = RangeCheck(model)
        self._filter = ResidualFilter(model, calibration)
        self._scales = Scales(calibration, self._filter, actuators.slew if actuators else np.inf)
        self._sight = Sight(calibration, spread)
        self._episode = Episode(model, calibration, self._filter.transfer)
        self._alarms = Alarms(calibration, self._episode)
        self.reset()

    def prepare(self) -> None:
        """Do now the work that would otherwise stall the first alarm."""
        self._episode.judge.prepare()

    def reset(self) -> None:
        """Forget the samples so far, and the faults."""
        width = 2 * self._count + len(self._model.outputs)
        self._rows = Tail(max(self._filter.depth, self._scales.reach), width, np.nan)
        self._expected = np.full(self._count, np.nan)
        self._wear, self._weather = Wear(self._count), Weather(len(self._model.outputs))
        for part in (self._scales, self._sight, self._alarms):
            part.reset()

    @property
    def active(self) -> list[Fault]:
        """The faults that have not ended."""
        return self._episode.active

    @property
    def blind(self) -> list[str]:
        """The inputs on which a dead actuator may well go unnoticed."""
        return [self._model.inputs[index] for index in np.flatnonzero(self._sight.blind)]

    @property
    def obstacles(self) -> tuple[str, ...]:
        """For each input, why the lack of a fault proves nothing now; empty if it does."""
        return self._sight.obstacles()

    @property
    def effectiveness(self) -> list[Effectiveness | None]:
        """Each actuator's, since the last reset; None until its command has exercised it."""
        error = self._calibration.gain_error
        return self._wear.effectiveness(0.0 if error is None else error)

    def update(self, samples: Samples) -> Comparison:
        """Take a block of at least one sample."""
        count, length = self._count, len(samples.times)
        expected = self._expect(samples.commands)
        block = np.concatenate([samples.estimates, expected, samples.outputs], axis=1)
        rows = self._rows.extended(block)
        residuals, command, driven = self._filter.apply(rows, length)
        noise, guess, unusual = self._scales.update(
            rows[:, count : 2 * count], samples.command_uncertainty, samples.output_uncertainty
        )
        scaled = in_scales(residuals, noise, guess)
        scale = noise if guess is None else np.hypot(noise, guess)
        if calm := self._calibration.calm:
            factor = widening(self._weather.roughness(scaled[:, count:]), calm)
            scaled, scale = scaled / factor, scale * factor
        scaled[np.isnan(samples.estimates[:, 0])] = np.nan  # Nor did calibration see a warm-up.
        signals = detector_signals(scaled, self._filter.activity(command))
        overall = shortfall(scaled[:, count:], driven / scale[..., count:])

        residual = residuals[:, :count]
        compared = np.isfinite(residual.sum(axis=1))
        if unusual is not None:
            tolerated = np.maximum(_TOLERATED_NOISES * noise[..., :count], self._tolerated)
            compared &= (unusual[:, :count] <= tolerated).all(axis=1)
        known = compared[:, None]
        recent = Recent(
            np.where(known, residual, 0),
            np.where(known, command, 0),
            known / scale[..., :count] ** 2,
            scaled[:, count:],
            block[:, count:],
            np.concatenate([signals, overall], axis=1),
        )
        obstacles = self._sight.update(samples.times, compared, recent.residual, recent.command)
        self._wear.update(recent.residual, recent.command, recent.weights)
        severity, events = self._alarms.update(samples.times, recent, self.sensitivity)
        severity[np.isnan(residuals[:, -1])] = np.nan
        outside = self._range.outside(samples.outputs)
        return Comparison(
            expected, np.where(known, residual, np.nan), severity, outside, events, obstacles
        )

    def _expect(self, commands: Array) -> Array:
        if self._actuators is None:
            return commands
        expected = self._actuators.expected(commands, self._expected)
        self._expected = latest_known(expected, self._expected)
        return expected
