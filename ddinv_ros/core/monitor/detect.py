"""Normalising and detecting: the one path for calibration, the trials and the running monitor.

A departure alarms when it is both certain and large enough to matter. Each of the two is the
average of a bounded statistic, on short time scales for large faults and long ones for small.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ddinv_ros.core.arrays import Array, smoothed
from ddinv_ros.core.calibration import NEVER, TIME_SCALES, Calibration
from ddinv_ros.core.monitor.records import Residuals

MEAN_ABSOLUTE_NORMAL = float(np.sqrt(2 / np.pi))
_LEAST_BOUND = 4.0  # Standard deviations.
_REACHABLE = 0.75  # A threshold above this share of its bound would be met only slowly.


def beyond(values: Array, dead_zone: Array) -> Array:
    """Return sign(v) max(|v| - dead_zone, 0), in the shape of `values`; 0 where that is NaN."""
    return np.asarray(np.copysign(np.fmax(np.abs(values) - dead_zone, 0), values))


def normalised(residuals: Residuals, decoupling: Array) -> Array:
    """Return z = beyond(value, dead_zone) / deviation, shape (..., R), with common drift removed.

    Input i gets Σ_j D_ij z_j. The others' z are bounded in that sum, so a fault stays on its own.
    """
    scaled = beyond(residuals.value, residuals.dead_zone) / residuals.deviation
    inputs = scaled[..., : len(decoupling)]
    bounded = np.minimum(np.maximum(inputs, -_LEAST_BOUND), _LEAST_BOUND)
    inputs[:] = bounded @ decoupling.T + (inputs - bounded) * decoupling.diagonal()
    return np.asarray(scaled)


def statistics(evidence: Array, expected: Array, usual_size: float = MEAN_ABSOLUTE_NORMAL) -> Array:
    """Return [z, z · clip(2 expected, ±1), |z| - usual_size] of evidence z, shape (..., 3, R).

    `expected` is the healthy response, in spreads. On a healthy robot each statistic averages to
    about 0. They show a bias, a lost gain and added noise.
    """
    direction = np.fmin(np.fmax(2 * expected, -1), 1)
    return np.stack([evidence, evidence * direction, np.abs(evidence) - usual_size], axis=-2)


def bound_for(thresholds: Array) -> Array:
    """Return the most that one sample may add to each average, in the shape of `thresholds`."""
    return np.asarray(np.maximum(thresholds / _REACHABLE, _LEAST_BOUND))


def average(signals: Array, bounds: Array, state: Array, length: int) -> Array:
    """Return a[k] = a[k-1] + (clip(s[k], ±bound) - a[k-1]) / length, in the shape of `signals`.

    The bound keeps a burst from proving what a lasting fault does. `state` is the a before s[0].
    """
    return smoothed(np.minimum(np.maximum(signals, -bounds), bounds), state, length)


class Detectors:
    """The detectors of R residuals. They keep no state, so that one set serves many runs.

    Args:
        calibration: The thresholds for what is certain.
        spread: One spread of the inputs in each residual's unit, shape (R,).
        tolerance: The share of `spread` that is large enough to matter.
        sensitivity: Divides both kinds of threshold.
    """

    def __init__(
        self, calibration: Calibration, spread: Array, tolerance: float, sensitivity: float = 1.0
    ) -> None:
        self.spread, self.tolerance = spread, tolerance / sensitivity
        self._decoupling, certain = calibration.decoupling, calibration.thresholds
        both = np.stack([certain, np.ones_like(certain)], axis=1)[:, : 1 + (tolerance > 0)]
        divisors = np.array([sensitivity, 1.0])[: both.shape[1], None, None]
        both = np.minimum(both, NEVER * min(sensitivity, 1))
        self._thresholds, self._bounds = both / divisors, bound_for(both) / divisors
        self._used = [k for k, table in enumerate(certain) if (table < NEVER).any()]
        self.colour = _colour(certain)

    def rest(self) -> Array:
        """Return the state before any sample, shape (time scales, 2, 3, R)."""
        return np.zeros((len(TIME_SCALES), 2, *self._thresholds.shape[2:]))

    def run(
        self, residuals: Residuals, state: Array, columns: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        """Return the severity of some columns, (samples, ..., time scales, R), and the next state.

        A severity is the lesser of the two tests' averages over their thresholds, for the statistic
        that gives most. Above 1 it is an alarm.
        """
        shape = residuals.value[..., columns].shape
        severity, after = np.zeros((*shape[:-1], len(TIME_SCALES), shape[-1])), state.copy()
        for scale, signals in self._signals(residuals, columns):
            bounds, thresholds = (t[scale][..., columns] for t in (self._bounds, self._thresholds))
            tests = scale, ..., slice(len(bounds)), slice(None), slice(None)
            values = average(signals, bounds, state[tests], TIME_SCALES[scale])
            after[tests] = values[-1]
            severity[..., scale, :] = (np.abs(values) / thresholds).min(axis=-3).max(axis=-2)
        return severity, after

    def levels(self, residuals: Residuals) -> Array:
        """Return how loud each residual is over some samples, in thresholds, shape (R,).

        It is the RMS severity without the bounds, so that it tells a gross fault from a plain one.
        """
        levels = [np.zeros(len(self.spread))]
        for scale, signals in self._signals(residuals, slice(None)):
            length = 2 * TIME_SCALES[scale]  # A mean of so many is as noisy as the average.
            means = np.add.reduceat(signals[::-1], range(0, len(signals), length)) / length
            loudness = np.sqrt((means**2).sum(axis=0) / max(len(signals) / length, 1))
            levels.append((loudness / self._thresholds[scale]).min(axis=0).max(axis=0))
        return np.asarray(np.max(levels, axis=0))

    def _signals(self, residuals: Residuals, columns: Array | slice) -> Iterator[tuple[int, Array]]:
        """Yield each time scale with the statistics for "certain" and "large", (..., 2, 3, R).

        What is large is counted in tolerance · (spread + lag · √(4 / time scale)). The errors of
        a late robot change sign, so a long average forgives less, and still sees a lost gain.
        With no tolerance, the second test is left out.
        """
        value, expected, _, dead_zone, lag, _ = (field[..., columns] for field in residuals)
        spread = self.spread[columns]
        certain = statistics(
            normalised(residuals, self._decoupling)[..., columns], expected / spread
        )
        if not self.tolerance:
            yield from ((scale, certain[..., None, :, :]) for scale in self._used)
            return
        size = statistics(beyond(value, dead_zone), expected / spread, 0.0)
        signals = np.stack([certain, size], axis=-3)
        for scale in self._used:
            large = self.tolerance * (spread + lag * np.sqrt(TIME_SCALES[0] / TIME_SCALES[scale]))
            np.divide(size, large[..., None, :], out=signals[..., 1, :, :])
            yield scale, signals


def _colour(thresholds: Array) -> Array:
    """Return how many samples of each healthy residual count as one, shape (R,)."""
    white = 6 / np.sqrt(2 * TIME_SCALES[1] - 1)  # About where white noise has its threshold.
    own = thresholds[1, 0]
    return np.asarray(np.maximum(np.where(own < NEVER, own, 0) / white, 1) ** 2)
