"""Lone wild readings, which the estimator spreads over several samples."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array, Tail, convolve

_WILD = 4.0  # Scales.


class Glitches:
    """Finds what such readings add to the inverse residuals, where it would pass for a burst.

    A reading is one if its forward residual is wild and those of its neighbours are not. A fault
    lasts, and so is not taken for one.

    Args:
        effects: (residuals, lags, outputs) weights on errors in the outputs, oldest lag first.
    """

    def __init__(self, effects: Array) -> None:
        _, self._lags, self._outputs = effects.shape
        inverse, at_once = effects[: -self._outputs], effects[-self._outputs :, -1]
        # It takes the next sample to know one, so its first effect stays.
        later = np.pad(inverse[:, :-1], [(0, self._outputs), (1, 0), (0, 0)])
        self._weights = (later @ np.linalg.pinv(at_once)).reshape(len(later), -1)
        self.reset()

    def reset(self) -> None:
        """Forget the samples so far."""
        self._recent = Tail(2, 1 + self._outputs, np.nan)
        self._found = Tail(self._lags - 1, self._outputs)

    def echo(self, forward: Array, scaled: Array) -> Array | None:
        """Return that for a block's forward residuals, given plain and in scales; None for 0."""
        rows = self._recent.extended(np.column_stack([np.abs(scaled).max(axis=1), forward]))
        sizes = rows[:, :1]
        lone = (sizes[1:-1] > _WILD) & (np.maximum(sizes[:-2], sizes[2:]) < _WILD)
        if not lone.any() and not self._found.rows.any():
            return None
        return convolve(self._weights, self._found.extended(np.where(lone, rows[1:-1, 1:], 0)))
