"""Whether the lack of an alarm says anything about each input."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array, smoothed
from ddinv_ros.core.monitor.detect import beyond
from ddinv_ros.core.monitor.records import COMPARED, UNKNOWN, Residuals

# One for each validity. A monitor adds its own after these.
REASONS = (
    '',
    'too few samples could be compared',
    'outside what training covered',
    'not exercised: it has no effect while the robot is at rest',
)
_TOO_LARGE = 'the residual is as large as the command'
_MEMORY = 32  # Samples.
_LEAST_COMPARED = 0.25
_RELEASE = 0.8  # A reason goes only well below where it came, so that it does not flicker.
_AS_LARGE = 0.8**2
_CLEAR_OF_NOISE = 2.0**2
_LEAST_COMMAND = 0.1**2  # Of the input's variance.


class Detectability:
    """Follows how many samples are compared, and how the residuals measure up to the commands.

    Args:
        standing: For each input, why it can never be vouched for; empty if it can.
        reasons: The words for each validity.
        noise, spread: Those of each input's residual and command, shape (inputs,).
    """

    def __init__(
        self, standing: Sequence[str], reasons: Sequence[str], noise: Array, spread: Array
    ) -> None:
        self._standing, self._reasons, self._count = standing, reasons, len(standing)
        self._least_residual = _CLEAR_OF_NOISE * noise**2
        self._least_command = np.maximum(_LEAST_COMMAND * spread**2, noise**2)
        self.reset()

    def reset(self) -> None:
        """Wait for a fresh comparison."""
        self._means = np.zeros((3, self._count))
        self._troubled = np.repeat([[True], [False]], self._count, axis=1)
        self._causes = np.full(self._count, UNKNOWN)

    def update(self, times: Array, residuals: Residuals) -> list[tuple[float, tuple[str, ...]]]:
        """Take the inputs' residuals at (samples,) times; return the changes of `blind_reasons`."""
        validity = residuals.validity
        compared = validity == COMPARED
        parts = compared, beyond(residuals.value, residuals.dead_zone), residuals.expected
        squares = np.where(compared[:, None], np.stack(parts, axis=1), 0) ** 2
        means = smoothed(squares, self._means, _MEMORY)
        self._means = means[-1]
        share, unexplained, asked = means.transpose(1, 0, 2)
        tolerated = np.maximum(_AS_LARGE * asked, self._least_residual)
        too_large = np.minimum(unexplained / tolerated, asked / self._least_command)
        trouble = np.stack([(1 - share) / (1 - _LEAST_COMPARED), too_large], axis=1)

        changes, row = [], -1
        while row < len(times) - 1:
            later, causes = trouble[row + 1 :], validity[row + 1 :]
            flips = np.where(self._troubled, later < _RELEASE, later > 1)
            other_cause = self._troubled[0] & (causes != COMPARED) & (causes != self._causes)
            if not (news := flips.any(axis=(1, 2)) | other_cause.any(axis=1)).any():
                break
            first, before = int(news.argmax()), self.blind_reasons()
            self._troubled, row = self._troubled ^ flips[first], row + 1 + first
            self._causes = np.where(causes[first] == COMPARED, self._causes, causes[first])
            if self.blind_reasons() != before:
                changes.append((float(times[row]), self.blind_reasons()))
        return changes

    def blind_reasons(self) -> tuple[str, ...]:
        """Return, for each input, why it cannot be vouched for now; empty if it can."""
        return tuple(
            standing or (self._reasons[int(cause)] if few else _TOO_LARGE * bool(large))
            for standing, cause, few, large in zip(
                self._standing, self._causes, *self._troubled, strict=True
            )
        )
