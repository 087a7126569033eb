"""A replay of any length, reduced to what a plot can show without losing a spike."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.watch.records import Block

_BUCKETS = 1500  # About one for each pixel, and at most twice that.
_SERIES = ('commands', 'estimates', 'residuals', 'severity')


class Envelope:
    """The least and the greatest value in each of a bounded number of buckets of samples."""

    def __init__(self) -> None:
        self._width = 1
        self._count = 0
        self._low = self._high = np.zeros((0, 0))

    def add(self, block: Block) -> None:
        """Take in a block's rows."""
        rows = np.column_stack([block.times, *(getattr(block, name) for name in _SERIES)])
        if not len(rows):
            return
        low, high = (
            np.vstack([old, rows]) if self._count else rows for old in (self._low, self._high)
        )
        firsts = np.append(
            np.arange(len(self._low)) * self._width, self._count + np.arange(len(rows))
        )
        self._count += len(rows)
        while self._count > 2 * _BUCKETS * self._width:
            self._width *= 2
        edges = np.flatnonzero(np.diff(firsts // self._width, prepend=-1))
        self._low, self._high = np.fmin.reduceat(low, edges), np.fmax.reduceat(high, edges)

    def line(self, series: str, channel: int) -> tuple[Array, Array]:
        """Return times and values that zigzag through the extremes, broken at gaps."""
        inputs = (self._low.shape[1] - 1) // len(_SERIES)
        column = 1 + _SERIES.index(series) * inputs + channel
        times, values = (
            np.column_stack([self._low[:, c], self._high[:, c]]).ravel() for c in (0, column)
        )
        steps = np.diff(self._low[:, 0])
        usual = np.median(steps) if len(steps) else 0
        breaks = 2 + 2 * np.flatnonzero((steps < 0) | (steps > 5 * usual))
        return np.insert(times, breaks, np.nan), np.insert(values, breaks, np.nan)
