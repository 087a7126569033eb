"""Channels as they were received, and whether one was computed from others.

A computed channel shows by having no noise of its own: it equals a function of the others to four
digits and more, which no measurement does.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.recordings.choice.roles import NamedChannel
from ddinv_ros.recordings.recording import NoValueError, Progress, Recording, Span

_PRINTED = 1e-4  # Of the range: the error of a number that was rounded for printing.
_SINGLE_PRECISION = 3e-7
_MOST_ROWS = 300
_DELAYS = np.array([0, -0.5, 0.01, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])  # In periods.
_NEARLY_ALL = 0.85


@dataclass(frozen=True, eq=False)
class Trace(NamedChannel):
    """A channel with its usable values and their receive times in seconds, both (messages,)."""

    times: Array = field(kw_only=True, repr=False)
    values: Array = field(kw_only=True, repr=False)

    @cached_property
    def period(self) -> float:
        """The usual time between values in seconds, also where they come in bursts."""
        reach = max(min(len(self.times) // 4, 10), 1)
        return float(np.median(self.times[reach:] - self.times[:-reach])) / reach

    @cached_property
    def changes(self) -> Array:
        """The indices of the values that differ from the one before by more than rounding."""
        steps = np.abs(np.diff(self.values))
        return np.flatnonzero(steps > _PRINTED * steps.max(initial=0)) + 1

    def held(self, times: Array) -> Array:
        """Return the latest value at each time; before the first, the first."""
        return self.values[np.maximum(np.searchsorted(self.times, times, 'right') - 1, 0)]


def read_traces(
    recordings: Sequence[Recording],
    channels: Sequence[NamedChannel],
    span: Span,
    progress: Progress,
    most_messages: int,
) -> dict[str, Trace]:
    """Return the traces of the channels that vary, with the recordings one after another."""
    parts: dict[str, list[Array]] = {channel.name: [np.zeros((2, 0))] for channel in channels}
    elapsed = 0.0
    for recording in recordings if channels else ():
        sources = recording.sources(list(parts), ())
        rows = [array('d') for _ in sources]
        messages = progress(recording, recording.messages(sources, span))
        with suppress(NoValueError):  # It comes after the last message.
            for number, values, _, received in islice(messages, most_messages // len(recordings)):
                rows[number].append(elapsed + (received - recording.start) * 1e-9 - span.start)
                rows[number].extend(values)
        for source, flat in zip(sources, rows, strict=True):
            times, *columns = np.reshape(flat, (-1, 1 + len(source.channels))).T
            elapsed = times.max(initial=elapsed)
            for name, column in zip(source.channels, columns, strict=True):
                parts[name].append(np.array([times, column])[:, np.abs(column) < LARGEST_VALUE])
    traces = {}
    for channel in channels:
        table = np.hstack(parts.pop(channel.name))
        times, values = table[:, np.argsort(table[0], kind='stable')]
        trace = Trace(**vars(channel), times=times, values=values)
        if len(trace.changes) and times[-1] > times[0]:
            traces[channel.name] = trace
    return traces


def is_copy(trace: Trace, sources: Sequence[Trace]) -> bool:
    """Say whether a trace goes straight to its sources' values: scaled, mixed, late or clipped."""
    rows = trace.changes
    levels = trace.values[rows]
    unclipped = rows[(levels > levels.min()) & (levels < levels.max())]
    # A simulator's joints come within four digits of their commands, but mock hardware's are exact.
    is_joint = trace.topic and trace.is_joint and not trace.part.isdecimal()
    rows = unclipped if len(unclipped) > len(rows) / 4 else rows
    return _is_linear(trace, sources, rows, _SINGLE_PRECISION if is_joint else _PRINTED)


def is_noiseless(trace: Trace, commands: Sequence[Trace]) -> bool:
    """Say whether a trace follows the commands without noise: smoothed, or in a simulation."""
    rows = trace.changes
    settled = rows[:-1][np.diff(rows) > 2]
    if _is_linear(trace, commands, rows, _PRINTED, filtered=True):
        return True
    return _is_linear(trace, commands, settled, _PRINTED)


def is_speed_times_command(turn_rate: Trace, speed: Trace, steering: Trace) -> bool:
    """Say whether a turn rate is the measured speed times a smooth function of the steering.

    A car's driver often publishes v tan(δ) / wheelbase for the commanded angle δ.
    """
    speeds = speed.held(turn_rate.times)
    moving = np.abs(speeds) > np.abs(speeds).max() / 20
    curvature = replace(
        turn_rate, times=turn_rate.times[moving], values=turn_rate.values[moving] / speeds[moving]
    )
    angles = (steering.values - steering.values.mean()) / np.ptp(steering.values)
    powers = [replace(steering, values=angles**power) for power in range(1, 6)]
    return _is_linear(curvature, powers, np.arange(moving.sum()), _PRINTED)


def repeats_values(trace: Trace, others: Sequence[Trace]) -> bool:
    """Say whether most of a trace's values are also the others', as behind a multiplexer."""
    values = trace.values[trace.values != 0]
    return bool(others) and np.isin(values, np.hstack([o.values for o in others])).mean() > 0.5


def _is_linear(
    trace: Trace, sources: Sequence[Trace], rows: Array, share: float, *, filtered: bool = False
) -> bool:
    """Say whether these rows are linear in the sources, to within this share of their range.

    If `filtered`, the trace's own previous value is a source too.
    """
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    values = trace.values[rows]
    if not sources or len(rows) < 2 * len(sources) + 4 or not np.ptp(values):
        return False
    tolerance = share * np.ptp(values)
    delays = _DELAYS * min(trace.period, *(source.period for source in sources))
    times = trace.times[rows] - np.append(delays, _DELAYS[3:] * trace.period)[:, None]
    own = [np.ones(len(rows)), *([trace.values[rows - 1]] if filtered else [])]
    columns = [*(source.held(times) for source in sources), *own]
    tables = np.stack(np.broadcast_arrays(*columns), axis=-1)  # (delays, rows, columns)
    orthonormal = (np.linalg.qr(table)[0] for table in tables)
    misfits = np.array([np.abs(q @ (q.T @ values) - values).mean() for q in orthonormal])
    if misfits.min() > values.std() / 2:
        return False
    weights = _trimmed_fit(tables[misfits.argmin()], values, tolerance)
    # Jitter changes the delay from one message to the next.
    misses = np.abs(tables @ weights - values).min(axis=0)
    from_sources = tables[0, :, : len(sources)] @ weights[: len(sources)]
    follows = np.ptp(from_sources) > np.ptp(values) / 1e3
    return bool(follows and np.mean(misses <= tolerance) >= _NEARLY_ALL)


def _trimmed_fit(table: Array, values: Array, tolerance: float) -> Array:
    """Return least-squares weights for the better rows, so that a wrong delay leaves no trace."""
    kept = np.ones(len(values), dtype=bool)
    for share in (0.9, 0.8, 0.7, 0.6, 0.6, 0.6, 0.6):
        weights = np.linalg.lstsq(table[kept], values[kept], rcond=None)[0]
        misses = np.abs(table @ weights - values)
        kept = misses <= max(np.quantile(misses, share), tolerance)
    return weights
