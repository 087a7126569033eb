"""How rough the going is now: gusts and bumps, which no command explains."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.monitor.detectors import smoothed

_MEMORY = 32  # Samples.
_WILDEST = 3.0**2  # Scales. It bounds what any fault can add to its own scale.


class Weather:
    """Follows how much the forward residuals jump about. A lasting offset does not count."""

    def __init__(self, outputs: int) -> None:
        self._previous, self._level = np.zeros((1, outputs)), np.zeros(1)

    def roughness(self, forward: Array) -> Array:
        """Return a column with that before each row of scaled residuals; 1 for white noise."""
        jumps = np.concatenate([self._previous, forward])
        self._previous = forward[-1:]
        squares = np.minimum(np.fmax((jumps[1:] - jumps[:-1]) ** 2 / 2, 0), _WILDEST)
        levels = smoothed(squares.mean(axis=1, keepdims=True), self._level, _MEMORY)
        before, self._level = self._level, levels[-1]
        return np.concatenate([before[None], levels[:-1]])


def widening(roughness: Array, calm: float) -> Array:
    """Return the factor on every scale. A calm spell narrows none."""
    return np.asarray(np.sqrt(np.maximum(roughness / calm, 1)))
