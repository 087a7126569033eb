"""Bounded evidence, averaged on several time scales: short for large faults, long for small."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import NEVER, TIME_SCALES, Calibration

MEAN_ABSOLUTE_NORMAL = float(np.sqrt(2 / np.pi))
_PLAINLY_DRIVEN = 4.0  # Scales.
_WHITE_THRESHOLD = 6.0  # About where a detector of white noise alarms, in its RMS.


def detector_signals(scaled: Array, activity: Array) -> Array:
    """Return the signals whose averages stay near zero on a healthy robot; 0 where unknown.

    From the inverse residuals: themselves, which shows a bias, and themselves times the command's
    `activity` about its mean, which shows a lost gain. From the forward ones: themselves, and
    their excess size, which shows noise. Channels run along the last axis.
    """
    inverse, forward = scaled[..., : activity.shape[-1]], scaled[..., activity.shape[-1] :]
    parts = [inverse, inverse * activity, forward, np.abs(forward) - MEAN_ABSOLUTE_NORMAL]
    signals = np.concatenate(parts, axis=-1)
    signals[np.isnan(signals)] = 0
    return signals


def shortfall(forward: Array, driven: Array) -> Array:
    """Return the last detector's signal: how far the robot as a whole falls short of its commands.

    It is the forward residuals along what the commands should have `driven`, both in scales. So it
    goes on gathering evidence while a stalled robot is told to do one thing after another.
    """
    along = np.einsum('ij,ij->i', forward, driven)
    along /= np.maximum(np.sqrt(np.einsum('ij,ij->i', driven, driven)), _PLAINLY_DRIVEN)
    along[np.isnan(along)] = 0
    return np.asarray(along[:, None])


def averages(signals: Array, state: Array, bounds: Array) -> Array:
    """Return (scales, samples, detectors) averages that go on from a (scales, detectors) state.

    No sample counts for more than its bound, so a burst cannot do what a lasting fault does.
    """
    result = np.maximum(signals, -bounds[:, None])
    np.minimum(result, bounds[:, None], out=result)
    for scale, length in enumerate(TIME_SCALES):
        result[scale] = smoothed(result[scale], state[scale], length)
    return np.asarray(result)


def smoothed(signals: Array, state: Array, length: float) -> Array:
    """Return the exponential average of (samples, channels) over `length` samples."""
    drive = signals / length
    drive[0] += (1 - 1 / length) * state
    band = np.full((2, len(signals)), 1 / length - 1, order='F')
    return np.asarray(dtbtrs(band, drive, uplo='L', diag='U')[0])


def colour(calibration: Calibration) -> Array:
    """Return, for each detector, how many samples of its healthy signal count as one."""
    thresholds = calibration.thresholds[1]
    white = _WHITE_THRESHOLD * white_noise_gain(TIME_SCALES[1])
    return np.asarray(np.maximum(np.where(thresholds < NEVER, thresholds, 0) / white, 1) ** 2)


def white_noise_gain(length: int) -> float:
    """Return the RMS of that average of unit white noise."""
    return float(1 / np.sqrt(2 * length - 1))
