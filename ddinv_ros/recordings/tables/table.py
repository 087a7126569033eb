"""A CSV file as a recording."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b
from pathlib import Path

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.recording import (
    Message,
    Recording,
    RecordingError,
    Span,
    TopicSurvey,
)
from ddinv_ros.recordings.tables.cells import Cells
from ddinv_ros.recordings.tables.columns import UNREADABLE
from ddinv_ros.recordings.tables.names import matching, matching_wildcard
from ddinv_ros.recordings.tables.repeats import instances, times_repeat
from ddinv_ros.recordings.tables.times import TimeColumn
from ddinv_ros.signals.channels import ChannelError, Source, group, nearest
from ddinv_ros.signals.survey import steady_rate


class TableRecording(Recording):
    """Columns that are filled in the same rows form one source, as a topic does in a bag."""

    has_stamps = False

    def __init__(self, path: Path, rate: float | None, assumed_rate: float | None) -> None:
        super().__init__(path)
        self._cells = cells = Cells(path, self.warn)
        self._names = {index: cells.header[index] for index in cells.columns}
        self._clock: TimeColumn | None = None
        self._time_problem: str | None = None
        if not cells.clock and assumed_rate and not rate:
            rate = assumed_rate
            self.warn(f'it has no time column, so its rows are taken to be {rate:g} a second')
        self._choose_times(rate, assumed_rate)
        self._period = 1e9 / (rate or 1)
        self.has_times = not self._time_problem
        last = self._clock.duration if self._clock else (cells.values.rows - 1) * self._period
        self.start, self.duration = 0, last / 1e9

    def close(self) -> None:
        """Remove the working files."""
        self._cells.close()

    def expand(self, channel: str) -> list[str]:
        """Return the columns that a name stands for. `*` matches any text, but no empty column."""
        is_wildcard = '*' in channel and not matching(channel, self._names)
        if is_wildcard and (found := matching_wildcard(channel, self._names)):
            empty = [self._names[index] for index in found if self._is_empty(index)]
            return self.without_empty(channel, [self._names[index] for index in found], empty)
        self._index(channel)
        return [channel.strip()]

    def offers(self, channel: str) -> bool:
        """Say whether there is such a column, with anything in it."""
        return not all(map(self._is_empty, matching(channel, self._names)))

    def sources(self, outputs: Sequence[str], inputs: Sequence[str]) -> list[Source]:
        """Return one source for each set of columns that are filled together."""
        if self._time_problem:
            raise RecordingError(f'{self.path}: {self._time_problem}')
        hashes = {name: blake2b() for name in (*outputs, *inputs)}
        for _, values in self._rows(list(hashes)):
            for digest, filled in zip(hashes.values(), np.isfinite(values).T, strict=True):
                digest.update(filled.tobytes())
        patterns = {name: digest.digest() for name, digest in hashes.items()}
        labels = {
            name: ', '.join(other for other in patterns if patterns[other] == pattern)
            for name, pattern in patterns.items()
        }
        return group(outputs, inputs, labels.__getitem__)

    def messages(self, sources: Sequence[Source], span: Span) -> Iterator[Message]:
        """Yield the rows in a span, after the earlier commands, which may still hold."""
        first, last = self.bounds(span)
        edges = np.cumsum([len(source.channels) for source in sources])[:-1]
        held = np.array([not source.outputs for source in sources])
        for times, values in self._rows([name for s in sources for name in s.channels]):
            wanted = np.isfinite(values[:, [0, *edges]])
            wanted &= (times <= last)[:, None] & ((times >= first)[:, None] | held)
            readings, moments = [part.tolist() for part in np.hsplit(values, edges)], times.tolist()
            for row, number in np.argwhere(wanted).tolist():
                yield number, readings[number][row], 0, moments[row]

    def survey(self) -> list[TopicSurvey]:
        """Describe each column."""
        if self._time_problem:
            self.warn(self._time_problem)
        times, table = map(np.concatenate, zip(*self._timed_blocks(), strict=True))
        surveys = []
        for index, name in self._names.items():
            filled, flaw = np.isfinite(table[:, index]), self._cells.flaw(index)
            rate = None if self._time_problem else steady_rate(times[filled])
            values = {} if flaw else {name: table[:, index]}
            surveys.append(TopicSurvey(name, 'column', int(filled.sum()), rate, values, flaw))
        return surveys

    def _choose_times(self, rate: float | None, assumed_rate: float | None) -> None:
        """Take the time column if it is usable, and otherwise count rows at `rate`."""
        cells, problem = self._cells, 'it has no time column; add one named time'
        if clock := cells.clock:
            try:
                clock.settle(rate or assumed_rate, self.warn)
                if times_repeat(clock, cells.values):
                    self._time_problem = instances(clock, cells.header, cells.first_rows)
                    if not self._time_problem:
                        raise ValueError(
                            'many different rows have the same time, so save it with more digits'
                        )
            except ValueError as error:
                problem = f'the column {clock.header!r} is no usable time: {error}'
                if 'backwards' in problem:
                    raise RecordingError(f'{self.path}: {problem}') from error
            else:
                self._clock = clock
                return
            if rate:
                self.warn(f'{problem}; taking the rows to be {rate:g} a second')
        if not rate:
            self._time_problem = f'{problem}, or give the rows a second with --rate'

    def _timed_blocks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the times and the values of the rows that have a time."""
        values = self._cells.values
        counted = (np.round(np.arange(*rows) * self._period) for rows in values.ranges())
        all_times: Iterable[Array] = self._clock or counted
        for times, block in zip(all_times, values, strict=True):
            timed = np.isfinite(times)
            yield times[timed].astype(np.int64), block[timed]

    def _rows(self, channels: Sequence[str]) -> Iterator[tuple[Array, Array]]:
        """Yield the times and the values of these columns, less the rows with text in any."""
        indices = list(map(self._usable_index, channels))
        for times, block in self._timed_blocks():
            values = block[:, indices]
            readable = (values != UNREADABLE).all(axis=1)
            yield times[readable], values[readable]

    def _is_empty(self, index: int) -> bool:
        column = self._cells.columns[index]
        return not (column.filled or column.text.count)

    def _index(self, channel: str) -> int:
        matches = matching(channel, self._names)
        if len(matches) > 1:
            raise ChannelError(
                f'{self.path} has {len(matches)} columns named {channel}: rename one'
            )
        if not matches:
            offered = nearest(channel, self._names.values())
            raise ChannelError(f'{self.path} has no column {channel}; the nearest are {offered}')
        return matches[0]

    def _usable_index(self, channel: str) -> int:
        index = self._index(channel)
        if flaw := self._cells.flaw(index):
            raise RecordingError(f'{self.path}, column {channel}, {flaw}')
        if self._is_empty(index):
            raise self.all_nan(channel)
        if (text := self._cells.columns[index].text).count:
            self.warn(f'rows with text in place of a number are left out, as line {text.first[0]}')
        return index
