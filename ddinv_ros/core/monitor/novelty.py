"""How far a healthy robot may fall short of commands that training did not cover."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.actuators import MOST_COUPLED, UNLIMITED, latest_known, slewed
from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.monitor.detectors import smoothed

_NEW_STEP = 1.5  # Times the largest step seen.
_NEGLIGIBLE = 1e-3  # Of the noise.
# Times the largest command seen. The model is trusted up to the first. From the second on, the
# robot may have saturated anywhere beyond what was seen.
_TRUSTED, _UNTRUSTED = 1.4, 1.65


def overdrive(inputs: Array, low: Array, high: Array) -> Array:
    """Return each input's distance from rest, over the greatest within this range."""
    rest, least = np.clip(0, low, high), (high - low) / 2
    reach = np.where(inputs > rest, high - rest, rest - low)
    return np.asarray(np.abs(inputs - rest) / np.maximum(reach, least + 1 / UNLIMITED))


class Novelty:
    """Follows the expected inputs, for commands that are larger or faster than any in training."""

    def __init__(self, calibration: Calibration) -> None:
        self._memory = max(calibration.response.shape[1] / len(calibration.noise) / 4, 1)
        self._ringing, self._negligible = 0 * calibration.noise, _NEGLIGIBLE * calibration.noise
        self._low, self._high = calibration.input_low, calibration.input_high
        self._rest = np.clip(0, self._low, self._high)
        self._step = _NEW_STEP * calibration.largest_step
        self._load = calibration.largest_load if len(self._low) <= MOST_COUPLED else None
        self._followed = self._rest  # Before the first command, the robot may have been at rest.

    def shortfall(self, inputs: Array) -> Array | None:
        """Return the most by which it may fall short of each of a block's inputs; None for 0."""
        followed = slewed(inputs, self._step, self._followed)
        self._followed = latest_known(followed, self._followed)
        factor = overdrive(inputs, self._low, self._high)
        if self._load:  # Inputs that share wheels give way together.
            together = factor.sum(axis=1, keepdims=True) / self._load
            factor = np.maximum(factor.max(axis=1, keepdims=True), together)
        if followed is inputs and factor.max() <= _TRUSTED and not self._ringing.any():
            return None
        # What a sharp move sets off goes on for as long as the robot remembers its commands.
        lag = np.fmax(np.abs(inputs - followed), 0)
        ringing = smoothed(lag, self._ringing, self._memory)
        ringing[ringing < self._negligible] = 0
        self._ringing = ringing[-1]
        distrust = np.clip((factor - _TRUSTED) / (_UNTRUSTED - _TRUSTED), 0, 1)
        beyond = np.abs(inputs - self._rest) * (1 - 1 / np.maximum(factor, 1))
        return np.asarray(np.maximum(np.maximum(lag, ringing), distrust * beyond))
