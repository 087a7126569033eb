"""Setting each detector's bound and threshold from its healthy signal."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ddinv_ros.core.arrays import Array, robust_spread
from ddinv_ros.core.calibration import NEVER, TIME_SCALES
from ddinv_ros.core.monitor.detectors import (
    MEAN_ABSOLUTE_NORMAL,
    detector_signals,
    smoothed,
    white_noise_gain,
)

# The one margin. A robot runs for far longer than it was recorded, and on other days, so its worst
# will be somewhat worse than the recording's.
MARGIN = 1.25

_RARE = 4.75  # Spreads. Normal noise gets there once in a million samples, which counts as seen.
_BOUNDS = 4.0 * 1.4 ** np.arange(40)  # In scales.
_REACHABLE = 0.75  # A threshold above this share of its bound would be met only slowly.
_LEAST_SPREAD = 0.5  # A residual that cancels over time stops doing so at the edges of a gap.
_LEAST_LENGTHS = 5  # A time scale needs this many of its lengths of held-out data.


def learn_thresholds(scaled: Array, activity: Array, overall: Array) -> tuple[Array, Array]:
    """Return the (time scales, detectors) bounds and thresholds, from scaled residuals."""
    signals, inputs = np.hstack([detector_signals(scaled, activity), overall]), activity.shape[1]
    outputs = scaled.shape[1] - inputs
    # A gain detector sees a residual only as it happened to meet the command, and the fit has made
    # that meeting look its best. Another time they will meet otherwise.
    shifts = (1, len(scaled) // 3, 2 * len(scaled) // 3)
    signs = np.where(activity < 0, -1, 1)
    shifted = [scaled[:, :inputs] * np.roll(signs, shift, axis=0) for shift in shifts]
    bounds, thresholds = _limits(np.hstack([signals, *shifted]))
    gains = np.append(np.arange(inputs, 2 * inputs), np.arange(-inputs * len(shifts), 0))
    worst = thresholds[:, gains].reshape(len(TIME_SCALES), -1, inputs).argmax(axis=1)
    for table in (bounds, thresholds):
        table[:, inputs : 2 * inputs] = np.take_along_axis(
            table[:, gains], worst * inputs + np.arange(inputs), axis=1
        )
    bounds, thresholds = bounds[:, : signals.shape[1]], thresholds[:, : signals.shape[1]]
    excess = slice(-1 - outputs, -1)
    for table in (bounds, thresholds):
        table[:, excess] = np.minimum(_doubled(table[:, excess]), NEVER)
    if outputs <= inputs:  # Noise then has no sensor that it could be pinned on.
        thresholds[:, excess] = NEVER
    return bounds, thresholds


def _doubled(excess: Array) -> Array:
    """Return an excess of size as twice the noise gives it. Vibration varies by that much."""
    return np.asarray(2 * excess + MEAN_ABSOLUTE_NORMAL)


def _limits(signals: Array) -> tuple[Array, Array]:
    """Return bounds and thresholds for healthy signals.

    A bound is the least with which the detector can still reach its threshold. That is higher
    where healthy bursts outlast the time scale.
    """
    bounds = np.full((len(TIME_SCALES), signals.shape[1]), _BOUNDS[0])
    thresholds = np.full_like(bounds, NEVER)
    spreads = np.full(signals.shape[1], _LEAST_SPREAD)
    for scale, (shorter, length) in enumerate(pairwise((1, *TIME_SCALES))):
        if len(signals) < _LEAST_LENGTHS * length:
            break
        # Averaging is trusted to gain no more than it does on white noise. That also bounds a
        # spread that rests on few independent values.
        least = spreads * white_noise_gain(length) / white_noise_gain(shorter)
        pending = np.arange(signals.shape[1])
        for bound in _BOUNDS:
            evidence = np.clip(signals[:, pending], -bound, bound)
            extreme, spreads[pending] = _healthy_extreme(evidence, length, least[pending])
            found = np.maximum(MARGIN * extreme, 2 * bound / length)  # Two samples prove nothing.
            bounds[scale, pending], thresholds[scale, pending] = bound, found
            pending = pending[found > _REACHABLE * bound]
            if not len(pending):
                break
    return bounds, thresholds


def _healthy_extreme(evidence: Array, length: int, least: Array) -> tuple[Array, Array]:
    """Return the worst average seen, or that their spread makes likely; and the spread."""
    values = smoothed(evidence, np.zeros(evidence.shape[1]), length)
    spread = robust_spread(values[:: max(length // 4, 1)])
    # Rests and guesses make a recording quieter than steady work, where the evidence has spread 1.
    working = spread / np.clip(robust_spread(evidence), _LEAST_SPREAD, 1)
    spread = np.max([spread, np.minimum(working, white_noise_gain(length)), least], axis=0)
    return np.maximum(np.abs(values).max(axis=0), _RARE * spread), spread
