"""Averages of the residuals on several time scales: short for large faults, long for small ones."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ddinv_ros.core.arrays import Array

TIME_SCALES = (1, 4, 16, 64, 256)  # In samples. Each scale averages the one before it.
NEVER = float(np.finfo(float).max) / 1e6  # The threshold of a detector that is switched off.
PERSISTENCE = 3  # Samples in a row above a threshold before there is a fault.
_SATURATION = 1.5  # Thresholds. It keeps one wild sample from filling the long averages.
_MEAN_ABSOLUTE_NORMAL = float(np.sqrt(2 / np.pi))


def detector_count(inputs: int, outputs: int) -> int:
    """Return the number of columns of `detector_signals`."""
    return 2 * inputs + (2 * outputs if outputs > inputs else 0)


def detector_signals(residual: Array, activity: Array, innovation: Array) -> Array:
    """Return the signals whose averages stay near zero on a healthy robot.

    For each input: its residual, which shows a bias, and that times the command's `activity`
    about its mean, which shows a lost gain. With spare outputs also, for each output: its
    prediction error, and that error's excess size, which shows noise.
    """
    signals = [residual, residual * activity]
    if innovation.shape[1] > residual.shape[1]:
        signals += [innovation, np.abs(innovation) - _MEAN_ABSOLUTE_NORMAL]
    return np.concatenate(signals, axis=1)


def averages(signals: Array, state: Array, thresholds: Array) -> Array:
    """Return (scales, samples, detectors) averages that go on from a (scales, detectors) state."""
    result = np.empty((len(TIME_SCALES), *signals.shape))
    result[0] = signals
    band = np.ones((2, len(signals)), order='F')
    limits = _SATURATION * thresholds
    for scale, length in enumerate(TIME_SCALES[1:], start=1):
        drive = np.minimum(np.maximum(result[scale - 1], -limits[scale - 1]), limits[scale - 1])
        drive /= length
        drive[0] += (1 - 1 / length) * state[scale]
        band[1] = 1 / length - 1
        result[scale] = dtbtrs(band, drive, uplo='L', diag='U')[0]
    return result


def white_noise_gains() -> Array:
    """Return the RMS of each scale's average of unit white noise."""
    impulse = np.eye(8 * TIME_SCALES[-1], 1)
    scales = np.zeros((len(TIME_SCALES), 1))
    return np.asarray(np.linalg.norm(averages(impulse, scales, scales + NEVER), axis=(1, 2)))
