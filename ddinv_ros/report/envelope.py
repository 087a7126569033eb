"""A replay of any length, reduced to what a page can hold without losing a peak."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.watch.records import Block

SERIES = ('commands', 'expected', 'estimates', 'residuals', 'severity', 'uncompared')

_AROUND_ALARM = 300  # The most samples on either side that are kept one by one.
_LEAST_BUCKETS = 300
_ALARM_SHARE, _EDGE_SHARE = 0.3, 0.1  # Of the buckets; the rest are spread evenly.
_GAP = 5  # Usual steps.


class Extremes(NamedTuple):
    """The least and the greatest value in each bucket, shape (buckets,); NaN where it has none."""

    low: Array
    high: Array


class Envelope:
    """Sorts samples into a bounded number of buckets, which widen as the replay goes on.

    While there is room, the samples around an alarm get a bucket each, and no bucket reaches
    across a gap or across the edge of a stretch that was not compared.

    Args:
        cells: The most buckets times columns.
    """

    def __init__(self, cells: int) -> None:
        self._cells, self._width = cells, 1
        self._count = self._held = self._room = 0
        self._parts: list[tuple[Array, Array, Array]] = []  # First row's number, lows, highs.
        self._edges: set[int] = set()  # Rows that begin a bucket, however wide buckets get.
        self._near_alarms: set[int] = set()
        self._last: Array | None = None
        self._step = np.inf

    def add(self, block: Block) -> None:
        """Take in a block's rows."""
        if not len(block.times):
            return
        series = [getattr(block, name) for name in SERIES[:-1]]
        rows = np.column_stack([block.times, *series, np.isnan(block.residuals)])
        self._room = max(self._cells // rows.shape[1], _LEAST_BUCKETS)
        before = rows[0] if self._last is None else self._last
        low, high = self._with_gaps(rows, before[0])
        numbers = self._count + np.arange(len(low))
        self._mark(numbers, np.vstack([before, high]))
        self._parts.append((numbers, low, high))
        self._count += len(low)
        self._held += len(low)
        self._last = rows[-1]
        if self._held > 2 * self._room + _AROUND_ALARM:
            self._merge(untouched=_AROUND_ALARM)

    def times(self) -> Extremes:
        """Return when each bucket begins and ends, in seconds."""
        low, high = self._buckets()
        return Extremes(low[:, 0], high[:, 0])

    def extremes(self, series: str, channel: int) -> Extremes:
        """Return one of the `SERIES` for one input."""
        return Extremes(*(self._columns(rows, series)[:, channel] for rows in self._buckets()))

    def peak(self, series: str, channel: int, start: float, end: float) -> float:
        """Return the value that is farthest from zero between two times; NaN if there is none."""
        times = self.times()
        during = (times.high >= start) & (times.low <= end)
        values = np.concatenate([part[during] for part in self.extremes(series, channel)])
        values = values[~np.isnan(values)]
        return float(values[np.abs(values).argmax()]) if len(values) else np.nan

    def _buckets(self) -> tuple[Array, Array]:
        if len(self._parts) > 1 or self._held > self._room:
            self._merge(untouched=0)
        return self._parts[0][1:]

    @staticmethod
    def _columns(rows: Array, series: str) -> Array:
        return np.hsplit(rows[:, 1:], len(SERIES))[SERIES.index(series)]

    def _with_gaps(self, rows: Array, previous: float) -> tuple[Array, Array]:
        """Return lows and highs, with a row that was not compared wherever time jumps."""
        steps = np.diff(rows[:, 0], prepend=previous)
        if (steps > 0).any():
            self._step = min(self._step, float(np.median(steps[steps > 0])))
        jumps = np.flatnonzero((steps < 0) | (steps > _GAP * self._step))
        if not len(jumps):
            return rows, rows
        gap = np.full(rows.shape[1], np.nan)
        self._columns(gap[None], 'uncompared')[:] = 1
        low, high = (np.insert(rows, jumps, gap, axis=0) for _ in range(2))
        gaps = jumps + np.arange(len(jumps))
        low[gaps, 0] = rows[jumps, 0] - np.maximum(steps[jumps], 0)
        high[gaps, 0] = rows[jumps, 0]
        return low, high

    def _mark(self, numbers: Array, rows: Array) -> None:
        """Note where buckets must begin. `rows` starts with the one before these numbers."""
        changes = np.diff(np.isnan(rows), axis=0).any(axis=1)
        spare = int(_EDGE_SHARE * self._room) - len(self._edges)
        self._edges.update(numbers[changes][:spare].tolist())
        reach = min(_AROUND_ALARM, self._room // 20)
        alarmed = self._columns(rows, 'severity') >= 1
        for onset in numbers[(alarmed[1:] & ~alarmed[:-1]).any(axis=1)].tolist():
            window = range(onset - reach, onset + reach)
            if len(self._near_alarms) + len(window) > _ALARM_SHARE * self._room:
                break
            if onset not in self._near_alarms:  # Or one flickering alarm would use up the room.
                self._near_alarms.update(window)

    def _merge(self, untouched: int) -> None:
        numbers, low, high = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        kept = np.isin(numbers, [*self._edges, *self._near_alarms])
        recent = numbers >= self._count - untouched  # An alarm may still follow them.
        while np.count_nonzero(begins := kept | self._begins(numbers)) > self._room:
            self._width *= 2
        firsts = np.flatnonzero(begins | recent)
        self._parts = [
            (numbers[firsts], np.fmin.reduceat(low, firsts), np.fmax.reduceat(high, firsts))
        ]
        self._held = len(firsts)

    def _begins(self, numbers: Array) -> Array:
        begins: Array = np.diff(numbers // self._width, prepend=-1) != 0
        return begins
