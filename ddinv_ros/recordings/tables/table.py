"""A CSV file as a recording."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.recording import (
    Message,
    Recording,
    RecordingError,
    Span,
    TopicSurvey,
    steady_rate,
)
from ddinv_ros.recordings.tables.columns import Column, is_missing
from ddinv_ros.recordings.tables.csv_text import Row, read_table
from ddinv_ros.recordings.tables.times import is_time_header, parse_times
from ddinv_ros.signals.channels import ChannelError, Source, are_topics, group, nearest, parse

_BLOCK = 8192


class TableRecording(Recording):
    """Columns that are filled in the same rows form one source, as a topic does in a bag."""

    has_stamps = False

    def __init__(self, path: Path, rate: float | None, assumed_rate: float | None) -> None:
        super().__init__(path)
        self._names, rows, separator = read_table(path, self.warn)
        candidates = [index for index, name in enumerate(self._names) if is_time_header(name)]
        # Beside a column "time", a column "t" is a temperature.
        clock = max(candidates, key=lambda i: 'time' in self._names[i].lower(), default=None)
        self._columns = {i: Column() for i, name in enumerate(self._names) if name and i != clock}
        lines: list[int] = []
        stamps: list[str] = []
        usable = self._usable(rows, clock)
        while block := list(islice(usable, _BLOCK)):
            numbers, cells = (
                [line for line, _ in block],
                list(zip(*(c for _, c in block), strict=False)),
            )
            lines += numbers
            stamps += () if clock is None else cells[clock]
            for index, column in self._columns.items():
                column.extend(numbers, cells[index])
        if not lines:
            raise RecordingError(f'{path} has no complete row: give a file with data')
        self._commas_are_decimal = separator == ';' or any(
            column.has_decimal_comma for column in self._columns.values()
        )
        if clock is None and assumed_rate and not rate:
            rate = assumed_rate
            self.warn(f'it has no time column, so its rows are taken to be {rate:g} a second')
        self._time_problem: str | None = None
        self._times = self._read_times(lines, stamps, clock, rate)
        self.has_times = not self._time_problem
        self.start, self.duration = 0, float(self._times.max()) * 1e-9

    def expand(self, channel: str) -> list[str]:
        """Return the columns that a name stands for. `*` in it matches any text."""
        if '*' in channel and not self._matches(channel):
            pattern = re.compile('.*'.join(map(re.escape, _plain(channel).split('*'))))
            names = [self._names[index] for index in self._columns]
            if found := [name for name in names if pattern.fullmatch(_plain(name))]:
                return found
        self._index(channel)
        return [channel.strip()]

    def offers(self, channel: str) -> bool:
        """Say whether there is such a column, with anything in it."""
        columns = [self._columns[index] for index in self._matches(channel)]
        return any(np.isfinite(c.values).any() or c.flaw(commas_are_decimal=True) for c in columns)

    def sources(self, outputs: Sequence[str], inputs: Sequence[str]) -> list[Source]:
        """Return one source for each set of columns that are filled together."""
        if self._time_problem:
            raise RecordingError(f'{self.path}: {self._time_problem}')
        patterns = {name: self._filled(name).tobytes() for name in (*outputs, *inputs)}
        labels = {
            name: ', '.join(other for other in patterns if patterns[other] == pattern)
            for name, pattern in patterns.items()
        }
        return group(outputs, inputs, labels.__getitem__)

    def messages(self, sources: Sequence[Source], span: Span) -> Iterator[Message]:
        """Yield the rows in a span, after the earlier commands, which may still hold."""
        first, last = self.bounds(span)
        times = self._times
        started = times >= max(first, times.min())
        tables = [np.column_stack([self._values(name) for name in s.channels]) for s in sources]
        wanted = np.column_stack(
            [
                self._filled(s.channels[0]) & (times <= last) & (started | (not s.outputs))
                for s in sources
            ]
        )
        for start in range(0, len(times), _BLOCK):
            block = slice(start, start + _BLOCK)
            values, moments = [table[block].tolist() for table in tables], times[block].tolist()
            for row, number in np.argwhere(wanted[block]).tolist():
                yield number, values[number][row], 0, moments[row]

    def survey(self) -> list[TopicSurvey]:
        """Describe each column."""
        if self._time_problem:
            self.warn(self._time_problem)
        surveys = []
        for index, column in self._columns.items():
            name, filled = self._names[index], np.isfinite(column.values)
            flaw = column.flaw(commas_are_decimal=self._commas_are_decimal)
            rate = None if self._time_problem else steady_rate(self._times[filled])
            values = {} if flaw else {name: column.values}
            surveys.append(TopicSurvey(name, 'column', int(filled.sum()), rate, values, flaw))
        return surveys

    def _usable(self, rows: Iterator[Row], clock: int | None) -> Iterator[Row]:
        width = len(self._names)
        for line, cells in rows:
            if cells[0].startswith('#') and not cells[0][1:2].isalpha():
                continue
            if len(cells) > width and any(map(str.strip, cells[width:])):
                raise RecordingError(
                    f'{self.path}, line {line}: {len(cells)} cells under {width} column names; '
                    'correct that row, or quote numbers that have a comma'
                )
            if len(cells) < width:
                # Its last number may be cut off too, and any of its cells may be the lost one.
                self.warn('rows with too few cells count as lost')
                if clock is None:
                    yield line, [''] * width
            elif clock is not None and is_missing(cells[clock]):
                self.warn('rows without a time count as lost')
            elif cells[0].strip() != self._names[0] or not self._names[0]:
                yield line, cells

    def _read_times(
        self, lines: list[int], stamps: list[str], clock: int | None, rate: float | None
    ) -> Array:
        problem = 'it has no time column; add one named time'
        if clock is not None:
            try:
                times = parse_times(self._names[clock], lines, stamps, self.warn)
                self._check_repeats(times)
            except ValueError as error:
                problem = f'the column {self._names[clock]!r} is no usable time: {error}'
                if 'backwards' in problem:
                    raise RecordingError(f'{self.path}: {problem}') from error
            else:
                return times
            if rate:
                self.warn(f'{problem}; taking the rows to be {rate:g} a second')
        if not rate:
            self._time_problem = f'{problem}, or give the rows a second with --rate'
        return np.round(np.arange(len(lines)) * 1e9 / (rate or 1)).astype(np.int64)

    def _check_repeats(self, times: Array) -> None:
        """Refuse a time column that is too coarse to tell different rows apart."""
        repeated = np.diff(times) == 0
        changed = np.zeros_like(repeated)
        for column in self._columns.values() if repeated.any() else ():
            changed |= np.abs(np.diff(column.values)) > 0
        if np.count_nonzero(repeated & changed) > len(times) / 5:
            raise ValueError('many different rows have the same time, so save it with more digits')

    def _matches(self, channel: str) -> list[int]:
        wanted = channel.strip()
        exact = [index for index in self._columns if self._names[index] == wanted]
        spellings = {_plain(spelling) for spelling in (wanted, *_plotjuggler_names(wanted))}
        return exact or [
            index for index in self._columns if _plain(self._names[index]) in spellings
        ]

    def _index(self, channel: str) -> int:
        matches = self._matches(channel)
        if len(matches) > 1:
            raise ChannelError(
                f'{self.path} has {len(matches)} columns named {channel}: rename one'
            )
        if not matches:
            offered = nearest(channel, (self._names[index] for index in self._columns))
            raise ChannelError(f'{self.path} has no column {channel}; the nearest are {offered}')
        return matches[0]

    def _values(self, channel: str) -> Array:
        column = self._columns[self._index(channel)]
        if flaw := column.flaw(commas_are_decimal=self._commas_are_decimal):
            raise RecordingError(f'{self.path}, column {channel}, {flaw}')
        return column.values

    def _filled(self, channel: str) -> Array:
        filled = np.isfinite(self._values(channel))
        if not filled.any():
            raise ChannelError(f'{self.path} has no number in column {channel}: choose another')
        return np.asarray(filled)


def _plain(name: str) -> str:
    return ' '.join(unicodedata.normalize('NFKC', name).casefold().replace('_', ' ').split())


def _plotjuggler_names(channel: str) -> list[str]:
    """Return the names that PlotJuggler's export gives to a ROS channel."""
    if not are_topics([channel]):
        return []
    topic, path = parse(channel)
    by_joint = [f'{step.key}/{step.field}' if step.key else step.field for step in path]
    return ['/'.join([topic, *steps]) for steps in (by_joint, map(str, path))]
