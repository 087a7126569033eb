"""Each actuator's effectiveness: the slope of what it applied over what was expected of it."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.monitor.records import Effectiveness

_LEAST_BATCHES, _MOST_BATCHES = 8, 32
_SHORTEST_BATCH, _LONGEST_BATCH = 8, 1 << 15  # Samples. After the longest, old batches go.
_EXERCISED = 2.0  # Scales.
_WIDEST = 0.5  # A wider interval says nothing.
_CONFIDENCE = 0.975


class Wear:
    """Sums over batches, whose scatter gives an interval that holds for coloured residuals too."""

    def __init__(self, count: int) -> None:
        self._batches = np.zeros((1, 2, count))
        self._length, self._filled = _SHORTEST_BATCH, 0

    def update(self, residual: Array, command: Array, weights: Array) -> None:
        """Take in (samples, inputs) values, with the inverse variance of each residual."""
        # A command within its residual's scale, such as what friction holds, exercises nothing.
        weighted, done = command * weights * (command**2 * weights > _EXERCISED**2), 0
        while done < len(command):
            rows = slice(done, done + self._length - self._filled)
            self._batches[-1, 0] += np.einsum('ij,ij->j', weighted[rows], residual[rows])
            self._batches[-1, 1] += np.einsum('ij,ij->j', weighted[rows], command[rows])
            self._filled += len(command[rows])
            done = rows.stop
            if self._filled == self._length:
                self._begin_batch()

    def slopes(self) -> tuple[Array, Array, Array]:
        """Return the residuals' slopes over the commands, their errors, and the batches behind."""
        products, squares = self._batches.transpose(1, 0, 2)
        total = np.maximum(squares.sum(axis=0), 1e-100)
        slope, shares = products.sum(axis=0) / total, squares / total
        # A command that moves in only a few batches gives only a few measurements.
        batches = 1 / np.maximum((shares**2).sum(axis=0), 1e-100) * (total > 1e-100)
        scatter = ((products / total - slope * shares) ** 2).sum(axis=0)
        return slope, np.sqrt(scatter * batches / np.maximum(batches - 1, 1e-3)), batches

    def effectiveness(self, training_error: Array | float) -> list[Effectiveness | None]:
        """Return each actuator's; None until its command has exercised it enough."""
        slope, error, batches = self.slopes()
        half = stdtrit(np.maximum(batches - 1, 1), _CONFIDENCE) * np.hypot(error, training_error)
        known = (batches >= _LEAST_BATCHES / 2) & (half < _WIDEST)
        return [
            Effectiveness(value, value - width, value + width) if sure else None
            for value, width, sure in zip((1 + slope).tolist(), half.tolist(), known, strict=True)
        ]

    def _begin_batch(self) -> None:
        batches = self._batches
        if len(batches) == _MOST_BATCHES and self._length < _LONGEST_BATCH:
            batches, self._length = batches[::2] + batches[1::2], 2 * self._length
        self._batches = np.concatenate([batches[1 - _MOST_BATCHES :], np.zeros_like(batches[:1])])
        self._filled = 0
