"""From samples to evidence: expected inputs, residuals, their scales and the detectors' signals."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from ddinv_ros.core.actuators import latest_known
from ddinv_ros.core.arrays import Array, Tail
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.arm_scales import ArmScales, beyond, widened
from ddinv_ros.core.monitor.detectors import detector_signals, shortfall
from ddinv_ros.core.monitor.glitches import Glitches
from ddinv_ros.core.monitor.records import Evidence, Samples
from ddinv_ros.core.monitor.residuals import ResidualFilter
from ddinv_ros.core.monitor.scales import FORGIVEN, Scales, in_scales
from ddinv_ros.core.monitor.weather import Weather, widening

# A sample counts as compared while its guess is within this many noises, or spreads of the input.
_TOLERATED_NOISES, _TOLERATED_SPREADS = 2.0, 0.1


class Witness:
    """Says how each sample differs from a healthy robot's, and draws no conclusion."""

    def __init__(self, model: Model, calibration: Calibration) -> None:
        self._count, self._outputs = len(model.inputs), len(model.outputs)
        actuators = model.actuators
        self._actuators = actuators if actuators and actuators.are_limited else None
        self._tolerated = _TOLERATED_SPREADS * model.training.input_spread if model.training else 0
        self._arm = ArmScales(model.arm, model.past, calibration.noise) if model.arm else None
        self._span = calibration.input_high - calibration.input_low
        self._calm = calibration.calm
        self.filter = ResidualFilter(model, calibration)
        self._scales = Scales(calibration, self.filter)
        self._glitches = Glitches(self.filter.reading_effects())
        self.reset()

    def reset(self) -> None:
        """Forget the samples so far."""
        depth = max(self.filter.depth, self._scales.reach, self._arm.reach if self._arm else 0)
        self._rows = Tail(depth, 2 * self._count + self._outputs, np.nan)
        self._expected = np.full(self._count, np.nan)
        self._unsettled: Array | None = None
        self._weather = Weather(self._outputs)
        self._glitches.reset()
        self._scales.reset()

    def compare(self, samples: Samples) -> Generator[None, None, Evidence]:
        """Take a block of at least one sample, pausing as `Monitor.steps` does."""
        count = self._count
        expected, uncertainty = self._expect(samples)
        block = np.concatenate([samples.estimates, expected, samples.outputs], axis=1)
        rows = self._rows.extended(block)
        residuals, command, driven = self.filter.apply(rows, len(block))
        yield
        noise, guess, unusual = self._scales.update(
            rows[:, count : 2 * count], uncertainty, samples.output_uncertainty
        )
        yield
        shrunk, band = residuals, np.zeros(count)
        if self._arm:
            own = self._arm.of(rows[-len(block) - self._arm.reach :])
            band, unknown, more = (
                widened(x, residuals.shape[1]) for x in (own.band, own.unknown, own.guess)
            )
            shrunk, noise = beyond(residuals, band), widened(own.noise, residuals.shape[1], 1)
            guess = more if guess is None else np.hypot(guess, more)
            unusual = unknown if unusual is None else np.hypot(unusual, unknown)
        scaled = in_scales(shrunk, noise, guess)
        errors = scaled[:, count:]  # Widening would bend the shapes by which blame is judged.
        scale = noise if guess is None else np.hypot(noise, guess)
        if (echo := self._glitches.echo(residuals[:, count:], errors)) is not None:
            scaled = in_scales(shrunk - echo, noise, guess)
        yield
        if self._calm:
            factor = widening(self._weather.roughness(scaled[:, count:]), self._calm)
            scaled, scale = scaled / factor, scale * factor
        scaled[np.isnan(samples.estimates[:, 0])] = np.nan  # Nor did calibration see a warm-up.
        signals = detector_signals(scaled, self.filter.activity(command))
        overall = shortfall(scaled[:, count:], driven / scale[..., count:])

        compared = np.isfinite(residuals[:, :1])
        if unusual is not None:
            tolerated = np.maximum(_TOLERATED_NOISES * noise[..., :count], self._tolerated)
            compared &= (unusual[:, :count] <= tolerated).all(axis=1, keepdims=True)
        return Evidence(
            np.where(compared, residuals[:, :count], 0),
            np.where(compared, command, 0),
            compared / (scale[..., :count] ** 2 + band[..., :count] ** 2 / 3),
            errors,
            block[:, count:],
            np.concatenate([signals, overall], axis=1),
            samples.times[:, None],
        )

    def _expect(self, samples: Samples) -> tuple[Array, Array]:
        """Return the expected inputs, and their likely errors."""
        actuators, commands = self._actuators, samples.commands
        if actuators is None:
            return commands, samples.command_uncertainty
        expected = actuators.expected(commands, self._expected)
        unsettled = actuators.unsettled(commands, self._span, self._unsettled)
        self._expected, self._unsettled = latest_known(expected, self._expected), unsettled[-1]
        return expected, np.hypot(samples.command_uncertainty, unsettled / FORGIVEN)
