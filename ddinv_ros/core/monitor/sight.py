"""Whether the lack of an alarm says anything about each input."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import NEVER, Calibration
from ddinv_ros.core.monitor.detectors import smoothed

_MEMORY = 32  # Samples.
_LEAST_COMPARED = 0.25
_RELEASE = 0.8  # An obstacle goes only well below where it came, so that it does not flicker.
_AS_LARGE = 0.8**2
_CLEAR_OF_NOISE = 2.0**2
_LEAST_COMMAND = 0.1**2  # Of the input's variance.


class Sight:
    """Follows how many samples are compared, and how the residuals measure up to the commands.

    Attributes:
        blind: Marks the inputs on which a dead actuator may well go unnoticed.
    """

    def __init__(self, calibration: Calibration, spread: Array) -> None:
        self._count = count = len(spread)
        self._has_thresholds = bool((calibration.thresholds < NEVER).any())
        promises = calibration.promises
        self.blind = promises.blind if promises else np.full(count, not self._has_thresholds)
        self._least_residual = _CLEAR_OF_NOISE * calibration.noise**2
        self._least_command = np.maximum(_LEAST_COMMAND * spread**2, calibration.noise**2)
        self.reset()

    def reset(self) -> None:
        """Wait for a fresh comparison."""
        self._means = np.zeros(1 + 2 * self._count)
        self._state = np.arange(1 + self._count) == 0

    def update(
        self, times: Array, compared: Array, residual: Array, command: Array
    ) -> list[tuple[float, tuple[str, ...]]]:
        """Take in a block, and return each change of the obstacles.

        Residuals and commands are 0 where they were not `compared`.
        """
        squares = np.concatenate([compared[:, None], residual, command], axis=1) ** 2
        means = smoothed(squares, self._means, _MEMORY)
        self._means = means[-1]
        residuals, commands = means[:, 1 : 1 + self._count], means[:, 1 + self._count :]
        tolerated = np.maximum(_AS_LARGE * commands, self._least_residual)
        # Above 1 where too few samples are compared, or where a residual is too large.
        trouble = np.empty((len(means), 1 + self._count))
        trouble[:, 0] = (1 - means[:, 0]) / (1 - _LEAST_COMPARED)
        trouble[:, 1:] = np.minimum(residuals / tolerated, commands / self._least_command)
        changes, done = [], 0
        while (flips := np.where(self._state, trouble[done:] < _RELEASE, trouble[done:] > 1)).any():
            row = int(flips.any(axis=1).argmax())
            self._state, done = self._state ^ flips[row], done + row + 1
            changes.append((float(times[done - 1]), self.obstacles()))
        return changes

    def obstacles(self) -> tuple[str, ...]:
        """Return, for each input, why it cannot be vouched for now; empty if it can."""
        return tuple(map(self._obstacle, range(self._count)))

    def _obstacle(self, index: int) -> str:
        if not self._has_thresholds:
            return 'the model has no calibration, so set the parameter thresholds'
        if self.blind[index]:
            return 'the model would not notice a dead actuator on this input'
        if self._state[0]:
            return 'too few samples could be compared'
        return 'the residual is as large as the command' if self._state[1 + index] else ''
