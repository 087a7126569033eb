"""Putting faults into held-out data, to see what the monitor finds and how soon.

The monitor's filters are linear, so what an actuator adds to its input can be passed through them
and added to the healthy residuals. The scales and detectors then run as they do on the robot.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.calibration import NEVER, TIME_SCALES, Calibration, Promises
from ddinv_ros.core.design.thresholds import MARGIN
from ddinv_ros.core.monitor.detectors import averages, detector_signals
from ddinv_ros.core.monitor.scales import in_scales

_ONSETS = 12
_CANDIDATES = 96
_LEAST_HORIZON = 48  # Samples.
_AT_ONCE = 12  # Samples, beyond the delay.
_WATCHED_OUTPUTS = 2
_HALVINGS = 8
_LARGEST_BIAS = 3.0  # Times the command's RMS.
_LARGEST_LOSS = 0.95
_DISTINCT = 0.6  # The sine of an angle.
_ASKED = 0.9  # Of the command's RMS over the whole recording.


class Healthy(NamedTuple):
    """Held-out samples, with the residuals of filters that were fitted without them.

    Attributes:
        inputs: The expected ones.
        noise, guess: The scale of each residual.
        activity: As the gain detectors take it.
    """

    inputs: Array
    residuals: Array
    noise: Array
    guess: Array
    activity: Array


def try_faults(calibration: Calibration, effects: Array, healthy: Healthy, lag: int) -> Promises:
    """Try each input. `effects` is `ResidualFilter.fault_effects`, and `lag` their usual delay."""
    signals = detector_signals(in_scales(*healthy[1:4]), healthy.activity)
    bounds = calibration.bounds[:, :-1]
    state = averages(signals, 0 * bounds, bounds)
    used = (calibration.thresholds < NEVER).any(axis=1)
    horizon = lag + max(3 * int((used * np.array(TIME_SCALES)).max()), _LEAST_HORIZON)
    results = [
        _Trial(calibration, effects, healthy, state, channel, horizon).run(lag + _AT_ONCE)
        for channel in range(healthy.inputs.shape[1])
    ]
    return Promises(True, *map(np.array, zip(*results, strict=True)))


class _Trial:
    """The faults of one input, watched by its own detectors and those of its nearest outputs."""

    def __init__(
        self,
        calibration: Calibration,
        effects: Array,
        healthy: Healthy,
        state: Array,
        channel: int,
        horizon: int,
    ) -> None:
        count = healthy.inputs.shape[1]
        nearest = np.argsort(-np.linalg.norm(effects[count:, :, channel], axis=1))
        outputs = nearest[:_WATCHED_OUTPUTS]
        self._residuals = np.append(channel, count + outputs)
        forward = 2 * count + np.append(outputs, len(nearest) + outputs)
        detectors = np.append([channel, count + channel], forward)
        self._bounds = calibration.bounds[:, detectors]
        self._thresholds = calibration.thresholds[:, detectors]
        self._state = state[:, :, detectors]
        self._effect = effects[self._residuals, ::-1, channel].T[:, None]
        self._healthy, self._channel = healthy, channel
        self._is_distinct = _is_distinct(effects[count:].sum(axis=1), channel)
        samples = len(healthy.inputs)
        onsets = np.linspace(0, samples, _CANDIDATES, endpoint=False).astype(int)
        self._rows = (onsets + np.arange(horizon)[:, None]) % samples
        self._commands = healthy.inputs[self._rows, channel]

    def run(self, at_once: int) -> tuple[float, ...]:
        """Return this input's part of `Promises`, in its order."""
        commands = self._commands
        signs = np.resize([1.0, -1.0], _ONSETS)
        bias = np.repeat(signs, _CANDIDATES // _ONSETS) + 0 * commands
        largest = _LARGEST_BIAS * float(np.sqrt(np.mean(commands**2)))
        total_loss = self._delays(-commands)
        return (
            *self._smallest(self._delays(bias, forward=self._is_distinct), largest),
            *self._smallest(self._delays(bias[:at_once], forward=self._is_distinct), largest),
            *self._smallest(total_loss, _LARGEST_LOSS),
            *_share_found(total_loss(1.0, 1.0)),
            *_share_found(self._delays(commands[0] - commands)(1.0, 1.0)),
        )

    def _smallest(
        self, delays: Callable[[float, float], Array], largest: float
    ) -> tuple[float, int]:
        """Return the least size that always clears the thresholds by the margin, and its delay."""
        found = delays(largest, MARGIN)
        if not np.isfinite(found).all():
            return 0.0, 0
        low, high = 1e-4 * largest, largest
        for _ in range(_HALVINGS):
            middle = float(np.sqrt(low * high))
            if np.isfinite(tried := delays(middle, MARGIN)).all():
                high, found = middle, tried
            else:
                low = middle
        return high, int(found.max())

    def _delays(self, faults: Array, *, forward: bool = True) -> Callable[[float, float], Array]:
        """Return a function of size and severity, for (samples, onsets) faults of size 1.

        It gives the samples until that severity at each onset tried; infinity for never.
        Without `forward`, only the inverse residual's detectors count.
        """
        # A fault cannot show while its actuator is not asked for anything else.
        sizes = rms(faults)
        soon = rms(faults[: max(len(faults) // 8, 1)])
        asked = np.flatnonzero(np.minimum(sizes, 4 * soon) >= _ASKED * np.sqrt(np.mean(sizes**2)))
        asked = asked if len(asked) else np.array([sizes.argmax()])
        chosen = asked[np.linspace(0, len(asked), _ONSETS, endpoint=False).astype(int)]
        rows, healthy = self._rows[: len(faults), chosen], self._healthy
        padded = 2 ** (len(rows) + len(self._effect)).bit_length()
        fault, response = (
            np.fft.rfft(x, padded, 0) for x in (faults[:, chosen, None], self._effect)
        )
        effect = np.fft.irfft(fault * response, padded, 0)[: len(rows)]
        residuals, noise, guess = (part[:, self._residuals][rows] for part in healthy[1:4])
        activity = healthy.activity[rows, self._channel, None]
        state = self._state[:, rows[0] - 1].reshape(len(TIME_SCALES), -1)
        counted = np.where(forward or np.arange(self._bounds.shape[1]) < 2, self._thresholds, NEVER)
        bounds, thresholds = np.tile(self._bounds, _ONSETS), np.tile(counted, _ONSETS)

        def delays(size: float, severity: float) -> Array:
            signals = detector_signals(
                in_scales(residuals + size * effect, noise, guess if guess.any() else None),
                activity,
            )
            values = averages(signals.reshape(len(rows), -1), state, bounds)
            above = (np.abs(values) > severity * thresholds[:, None]).any(axis=0)
            alarms = above.reshape(len(rows), _ONSETS, -1).any(axis=2)
            return np.where(alarms.any(axis=0), alarms.argmax(axis=0) + 1, np.inf)

        return delays


def _is_distinct(signatures: Array, channel: int) -> bool:
    """Say whether the forward residuals alone would tell a bias on this input from the others'."""
    own, others = signatures[:, channel], np.delete(signatures, channel, axis=1)
    apart = own - others @ np.linalg.pinv(others) @ own if others.size else own
    return bool(np.linalg.norm(apart) > _DISTINCT * np.linalg.norm(own))


def _share_found(delays: Array) -> tuple[float, int]:
    found = delays[np.isfinite(delays)]
    return len(found) / len(delays), int(np.median(found)) if len(found) else 0
