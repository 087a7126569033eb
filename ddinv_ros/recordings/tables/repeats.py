"""Why many different rows of a table have the same time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.tables.times import TimeColumn

_NUMBER_WORDS = {2: 'two', 3: 'three', 4: 'four'}


def times_repeat(clock: TimeColumn, values: Iterable[Array]) -> bool:
    """Say whether the time fails to tell many rows apart. Sparse rows may share one."""
    rows = clashes = 0
    for times, block in zip(clock, values, strict=True):
        same = np.flatnonzero(np.diff(times) == 0)
        before, after = block[same], block[same + 1]
        clashes += int(((before < after) | (before > after)).any(axis=1).sum())
        rows += len(times)
    return clashes > rows / 5


def instances(clock: TimeColumn, names: Sequence[str], rows: Sequence[list[str]]) -> str | None:
    """Describe several sensors that take turns in the first rows; None if the time is coarse."""
    times = next(iter(clock))[: len(rows)]
    starts = np.flatnonzero(np.diff(times) > 0) + 1
    if len(starts) < 3 or (count := int(np.median(np.diff(starts)))) < 2:
        return None
    found = f'every time has {_NUMBER_WORDS.get(count, count)} rows'
    for name, cells in zip(names, map(np.array, zip(*rows, strict=False)), strict=False):
        take_turns = np.mean(cells[1:] != cells[:-1]) > 0.9 and len(set(cells)) <= 2 * count
        if take_turns and name != clock.header:
            return f'{found}, told apart by the column {name}: keep the rows of one instance'
    has_spare_digits = np.median(np.diff(times[starts])) > count * clock.resolution
    if has_spare_digits and np.mean(np.diff(starts) == count) > 0.9:
        return f'{found}, as from several sensors: keep the rows of one instance'
    return None
