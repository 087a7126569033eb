"""Channels as they were received, before any resampling."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.recordings.recording import NoValueError, Progress, Recording, Span


class Trace(NamedTuple):
    """The usable values of one channel, and their receive times in seconds."""

    times: Array
    values: Array

    @property
    def period(self) -> float:
        """The usual time between values, also where they come in bursts."""
        reach = max(min(len(self.times) // 4, 10), 1)
        return float(np.median(self.times[reach:] - self.times[:-reach])) / reach

    @property
    def changes(self) -> Array:
        """The places of the values that differ from the one before."""
        return np.flatnonzero(np.diff(self.values)) + 1

    def held(self, times: Array) -> Array:
        """Return the latest value at each time; before the first, the first."""
        return self.values[np.maximum(np.searchsorted(self.times, times, 'right') - 1, 0)]


def read_traces(
    recordings: Sequence[Recording],
    channels: Sequence[str],
    span: Span,
    progress: Progress,
    most_messages: int,
) -> dict[str, Trace]:
    """Return the channels that vary, with the recordings one after another."""
    parts: dict[str, list[Array]] = {channel: [np.zeros((2, 0))] for channel in channels}
    elapsed = 0.0
    for recording in recordings:
        sources = recording.sources(channels, ())
        rows = [array('d') for _ in sources]
        messages = progress(recording, recording.messages(sources, span))
        with suppress(NoValueError):  # It comes after the last message.
            for number, values, _, received in islice(messages, most_messages // len(recordings)):
                rows[number].append(elapsed + (received - recording.start) * 1e-9 - span.start)
                rows[number].extend(values)
        for source, flat in zip(sources, rows, strict=True):
            times, *columns = np.reshape(flat, (-1, 1 + len(source.channels))).T
            elapsed = times.max(initial=elapsed)
            for channel, column in zip(source.channels, columns, strict=True):
                parts[channel].append(np.array([times, column])[:, np.abs(column) < LARGEST_VALUE])
    traces = {}
    for channel, pieces in parts.items():
        table = np.hstack(pieces)
        trace = Trace(*table[:, np.argsort(table[0], kind='stable')])
        if len(trace.changes) and trace.times[-1] > trace.times[0]:
            traces[channel] = trace
    return traces
