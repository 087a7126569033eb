"""Telling a channel that was computed from the commands from one that was measured.

A copy gives a perfect fit and a blind monitor. It shows by having no noise: its values are a
linear function of the commands to four digits and more, which no measurement is.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.choice.traces import Trace

_EXACT = 1e-4  # Of the range. A number that was rounded for printing still passes.
_MOST_ROWS = 300
_DELAYS = np.array([0, -0.5, 0.01, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])  # Periods.
_NEARLY_ALL = 0.85


def is_copy(channel: Trace, commands: Sequence[Trace]) -> bool:
    """Say whether a channel goes straight to the commands: scaled, mixed, delayed or clipped."""
    rows = channel.changes
    levels = channel.values[rows]
    unclipped = rows[(levels > levels.min()) & (levels < levels.max())]
    return _is_exact(channel, commands, unclipped if len(unclipped) > len(rows) / 4 else rows)


def is_computed(channel: Trace, commands: Sequence[Trace]) -> bool:
    """Say whether a channel follows the commands without noise: smoothed, or in a simulation."""
    rows = channel.changes
    at_rest = rows[:-1][np.diff(rows) > 2]
    return _is_exact(channel, commands, rows, filtered=True) or _is_exact(
        channel, commands, at_rest
    )


def repeats_values(channel: Trace, others: Sequence[Trace]) -> bool:
    """Say whether most of a channel's values are also the others', as behind a multiplexer."""
    values = channel.values[channel.values != 0]
    return bool(others) and np.isin(values, np.hstack([o.values for o in others])).mean() > 0.5


def _is_exact(
    channel: Trace, commands: Sequence[Trace], rows: Array, *, filtered: bool = False
) -> bool:
    """Say whether these values are linear in the commands, and if `filtered` in the one before."""
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    values = channel.values[rows]
    if len(rows) < 2 * len(commands) + 4 or not np.ptp(values):
        return False
    own = [np.ones(len(rows)), *([channel.values[rows - 1]] if filtered else [])]
    delays = _DELAYS * min(channel.period, *(command.period for command in commands))
    delays = np.append(delays, _DELAYS[3:] * channel.period)
    tables = np.array(
        [[*(c.held(channel.times[rows] - delay) for c in commands), *own] for delay in delays]
    ).transpose(0, 2, 1)
    fits = tables @ (np.linalg.pinv(tables) @ values)[:, :, None]
    misfits = np.abs(fits[:, :, 0] - values).mean(axis=1)
    if misfits.min() > values.std() / 2:
        return False
    weights = _trimmed_fit(tables[misfits.argmin()], values)
    # Jitter changes the delay from one message to the next.
    misses = np.abs(tables @ weights - values).min(axis=0)
    follows = (
        np.ptp(tables[0, :, : len(commands)] @ weights[: len(commands)]) > np.ptp(values) / 1e3
    )
    return bool(follows and np.mean(misses <= _EXACT * np.ptp(values)) >= _NEARLY_ALL)


def _trimmed_fit(table: Array, values: Array) -> Array:
    """Fit the better part of the rows, so that those with a wrong delay leave no trace."""
    kept = np.ones(len(values), dtype=bool)
    for share in (0.9, 0.8, 0.7, 0.6, 0.6, 0.6, 0.6):
        weights = np.linalg.lstsq(table[kept], values[kept], rcond=None)[0]
        misses = np.abs(table @ weights - values)
        kept = misses <= max(np.quantile(misses, share), _EXACT * np.ptp(values))
    return weights
