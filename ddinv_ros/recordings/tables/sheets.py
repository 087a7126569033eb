"""CSV files as sheets: columns of numbers that share one time column.

An ordinary file is one sheet. A long table, with one row a value, has one for each series.
"""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.recording import Episode, RecordingError
from ddinv_ros.recordings.tables.columns import Column, Garbage, Spool
from ddinv_ros.recordings.tables.times import TimeColumn, is_time_header, time_column

Row = tuple[int, list[str]]  # The line number, and the cells.

_BLOCK_CELLS, _LEAST_BLOCK_ROWS = 20_000, 256
_NUMBER_WORDS = {2: 'two', 3: 'three', 4: 'four'}
_LABELS = ('topic', 'series', 'channel', 'signal', 'variable', 'name', 'field', 'key')
_STAMP = 'header.stamp'
_KEEP_ONE = 'keep the rows of one instance'
_MARKS = (
    (codecs.BOM_UTF32_LE, 'utf-32'),
    (codecs.BOM_UTF32_BE, 'utf-32'),
    (codecs.BOM_UTF16_LE, 'utf-16'),
    (codecs.BOM_UTF16_BE, 'utf-16'),
)
_SEPARATORS = '\t;|, '
_SNIFFED_LINES = 200
_SNIFFED_BYTES = 1 << 20
_LONGEST_LINE = 1 << 22
_MOST_ROWS_PASSED = 10  # Of numbers, in a title or as garbage, before the table begins.
_MOST_QUOTED_LINES = 20
_GARBLED = '\ufffd'
_FIRST_NUMBERS = re.compile(rb'[\r\n][-+\d][-+\d.,;|:eE \t]{8}')
_STARTS_A_NUMBER = re.compile(r"[-+\u2212']?[.,]?\d[-+\d.,:/ eETZ]*$")


class Sheet:
    """Takes rows, and after `settle` gives them as numbers with their times.

    Attributes:
        columns: Those that can be channels, by their place in `header`.
        clock: The time column, if there is a usable one. Otherwise rows are counted.
        start, end: The earliest and the latest time, in nanoseconds. The owner may shift both.
        episodes: If the time restarts.
        notes: What was wrong, but could be worked around.
        problem: Why the times of the rows are unknown, if they are.
        is_series: Whether it is part of a long table, and so has a stamp in its last column.
    """

    def __init__(self, path: Path, header: list[str], separator: str, notes: list[str]) -> None:
        self.path, self.header, self.notes, self._separator = path, header, notes, separator
        self._place, self.is_series = time_column(header), False
        self._block_rows = rows = max(_BLOCK_CELLS // len(header), _LEAST_BLOCK_ROWS)
        self.columns = {i: Column() for i, name in enumerate(header) if name and i != self._place}
        self.values = Spool(len(header), rows)
        self.clock = None if self._place is None else TimeColumn(header[self._place], rows)
        self.problem: str | None = None
        self.episodes: tuple[Episode, ...] = ()
        self._waiting: list[Row] = []
        self._first_rows: list[list[str]] = []

    def add(self, row: Row) -> None:
        """Take the next row."""
        self._waiting.append(row)
        if len(self._waiting) == self._block_rows:
            self.parse()

    def parse(self) -> None:
        """Turn the rows that were taken so far into numbers."""
        if self._waiting:
            (lines, rows), self._waiting = zip(*self._waiting, strict=True), []
            self._first_rows = self._first_rows or list(rows[:_LEAST_BLOCK_ROWS])
            cells = list(zip(*rows, strict=False))
            values = np.full((len(rows), len(self.header)), np.nan)
            for index, column in self.columns.items():
                values[:, index] = column.parse(lines, cells[index])
            self.values.append(values)
            if self.clock and self._place is not None:
                self.clock.extend(lines, cells[self._place])

    def settle(self, rate: float | None, likely_rate: float | None, units: dict[str, int]) -> None:
        """Take the time column if it is usable, and otherwise count rows at `rate`.

        `units` has the unit of each time column by its name, so that all sheets agree.
        """
        self._period, problem = 1e9 / (rate or 1), 'it has no time column; add one named time'
        self.start, self.end = 0, round((self.values.rows - 1) * self._period)
        if clock := self.clock:
            try:
                clock.settle(rate or likely_rate, units.get(clock.header), self.notes.append)
                units.setdefault(clock.header, clock.unit)
                self.problem = self._instances(clock) if self._times_repeat() else None
                self.start, self.end = clock.origin, clock.origin + clock.duration
                if len(clock.lines) > 1:
                    self.episodes = tuple(map(Episode, (clock.starts / 1e9).tolist(), clock.lines))
                return
            except ValueError as error:
                problem = f'the column {clock.header!r} is no usable time: {error}'
            self.clock = None
            if 'backwards' in problem:
                self.problem = problem
            elif rate:
                self.notes.append(f'{problem}; taking the rows to be {rate:g} a second')
        if not (rate or self.problem):
            self.problem = f'{problem}, or give the rows a second with --rate'

    def blocks(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the times and the stamps, in nanoseconds, and the values of the timed rows."""
        for rows in self.values.ranges():
            clock, values = self.clock, self.values.read(*rows)
            times = clock.read(*rows) if clock else np.round(np.arange(*rows) * self._period)
            stamps, timed = np.zeros(len(times)), np.isfinite(times)
            if clock and self.episodes:  # A stamp that restarts keeps the episodes apart.
                stamps = 1e9 + times - clock.starts[np.digitize(times, clock.starts) - 1]
            elif clock and self.is_series:
                stamps = values[:, -1] * 10.0**clock.unit
            stamps = np.where(np.abs(stamps) < 2**62, stamps, 0)[timed].round().astype(np.int64)
            start = max(min(self.start, 2**61), -(2**61))
            yield times[timed].astype(np.int64) + start, stamps, values[timed]

    def flaw(self, index: int) -> str | None:
        """Say why a column cannot be used, if it cannot."""
        decimal = self._separator == ';' or any(c.has_decimal_comma for c in self.columns.values())
        return self.columns[index].flaw(commas_are_decimal=decimal)

    def _times_repeat(self) -> bool:
        """Say whether the time fails to tell many rows apart. Sparse rows may share one."""
        clashes = 0
        for times, _, block in self.blocks():
            same = np.flatnonzero(np.diff(times) == 0)
            before, after = block[same], block[same + 1]
            clashes += int(((before < after) | (before > after)).any(axis=1).sum())
        return clashes > self.values.rows / 5

    def _instances(self, clock: TimeColumn) -> str:
        """Describe the sensors that take turns at each time, or raise if the time is too coarse."""
        times = clock.read(0, len(self._first_rows))
        starts = np.flatnonzero(np.diff(times) > 0) + 1
        if len(starts) >= 3 and (count := int(np.median(np.diff(starts)))) >= 2:
            found = f'every time has {_NUMBER_WORDS.get(count, count)} rows'
            for index in self.columns:
                cells = np.array([row[index] for row in self._first_rows])
                if np.mean(cells[1:] != cells[:-1]) > 0.9 and len(set(cells)) <= 2 * count:
                    return f'{found}, told apart by the column {self.header[index]}: {_KEEP_ONE}'
            has_spare_digits = np.median(np.diff(times[starts])) > count * clock.resolution
            if has_spare_digits and np.mean(np.diff(starts) == count) > 0.9:
                return f'{found}, as from several sensors: {_KEEP_ONE}'
        raise ValueError('many different rows have the same time, so save it with more digits')


def read_sheets(path: Path) -> list[Sheet]:
    """Parse a file. Its sheets are not yet settled."""
    notes: list[str] = []
    header, rows, separator = _find_table(path, notes.append)
    names = [name.casefold().strip('_').replace('_', ' ') for name in header]
    time = names.index('receive time') if 'receive time' in names else time_column(header)
    rows = _complete(path, header, rows, notes, keep_place=time is None)
    labels = [index for index, name in enumerate(names) if name in _LABELS]
    sheets: dict[str, Sheet] = {}
    if labels and 'value' in names and time is not None:
        value, stamp = names.index('value'), [i for i, name in enumerate(names) if name == _STAMP]
        place, element = None, 0
        for line, cells in rows:
            series = '/'.join(cells[index].strip() for index in labels)
            # The elements of a slice follow each other under one name and one time.
            element, place = (element + 1) * (place == (series, cells[time])), (series, cells[time])
            if (name := series.replace('[:]', f'[{element}]', 1)) not in sheets:
                sheets[name] = Sheet(path, [header[time], name, _STAMP], separator, notes)
                sheets[name].is_series = True
            sheets[name].add((line, [cells[time], cells[value], cells[stamp[0]] if stamp else '']))
    else:
        sheets[''] = Sheet(path, header, separator, notes)
        for row in rows:
            sheets[''].add(row)
    for sheet in sheets.values():
        sheet.parse()
    return list(sheets.values())


def _complete(
    path: Path, header: list[str], rows: Iterator[Row], notes: list[str], *, keep_place: bool
) -> Iterator[Row]:
    """Leave out comments, repeated headers and broken rows, or empty those to keep their place."""
    width, count, short, long = len(header), 0, Garbage(), Garbage()
    for line, cells in rows:
        if cells[0].startswith('#') and not cells[0][1:2].isalpha():
            continue
        if len(cells) < width or (len(cells) > width and any(map(str.strip, cells[width:]))):
            # Any of its cells may be the lost or the added one.
            (short if len(cells) < width else long).add(line, str(len(cells)))
            if keep_place:
                yield line, [''] * width
        elif cells[0].strip() != header[0] or not header[0]:
            count += 1
            yield line, cells
    if long.is_too_much(count + long.count):
        raise RecordingError(
            f'{path}, line {long.first[0]}: {long.first[1]} cells under {width} column names; '
            'correct that row, or quote numbers that have a comma'
        )
    if not count:
        raise RecordingError(f'{path} has no complete row: give a file with data')
    for amount, bad in (('few', short), ('many', long)):
        if bad.count:
            where = f'{bad.count}, from line {bad.first[0]}'
            notes.append(f'rows with too {amount} cells are left out: {where}')


def _find_table(path: Path, warn: Callable[[str], None]) -> tuple[list[str], Iterator[Row], str]:
    """Return the column names, the rows below them, and the separator."""
    encoding = _encoding(path, warn)
    head = list(islice(_lines(path, encoding), _SNIFFED_LINES))
    layouts = {mark: _layout(list(_rows(head, mark))) for mark in _SEPARATORS}
    # A decimal comma splits data rows too, but never the header.
    separator = max(layouts, key=lambda mark: layouts[mark][0])
    fit, header, first_line = layouts[separator]
    if fit < 1 and any(_GARBLED in line for line in head):
        raise RecordingError(f'{path} is neither text nor a bag: give a bag or a CSV file')
    if fit < 1:
        raise RecordingError(
            f'{path} has no row of column names with rows of numbers below it: give a bag, or a '
            'CSV file with a header such as time,u1,y1'
        )
    rows = dropwhile(lambda row: row[0] < first_line, _rows(_lines(path, encoding), separator))
    names = [name.strip() for name in header]
    return [names[0].lstrip('# '), *names[1:]], rows, separator


def _encoding(path: Path, warn: Callable[[str], None]) -> str:
    with path.open('rb') as file:
        data = file.read(_SNIFFED_BYTES)
    if data.startswith((b'PK\x03\x04', b'\xd0\xcf\x11\xe0', b'\x1f\x8b')):
        raise RecordingError(f'{path} is an archive or a workbook: give a bag, or save it as CSV')
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    odd, even = data[1:200:2].count(0), data[:200:2].count(0)
    if abs(odd - even) > len(data[:200]) // 3:
        return 'utf-16-le' if odd > even else 'utf-16-be'
    try:
        # Only the names need letters, and a garbled row below must not change them.
        _FIRST_NUMBERS.split(data, 1)[0].decode()
    except UnicodeDecodeError:
        warn('it is not valid utf-8, so letters outside ASCII are guesses; save it as UTF-8')
        return 'cp1252'
    return 'utf-8'


def _lines(path: Path, encoding: str) -> Iterator[str]:
    """Yield the lines. A quote that no nearby line closes is garbage, and must swallow no more."""
    with path.open(encoding=encoding, errors='replace') as file:
        lines = iter(lambda: file.readline(_LONGEST_LINE), '')
        for line in lines:
            if line.count('"') % 2:
                yield from _with_quotes_paired([line], lines)
            else:
                yield _cleaned(line)


def _with_quotes_paired(held: list[str], lines: Iterator[str]) -> Iterator[str]:
    for line in islice(lines, _MOST_QUOTED_LINES):
        held.append(line)
        if line.count('"') % 2:
            break
    else:
        held[0] = held[0].replace('"', _GARBLED)
    return map(_cleaned, held)


def _cleaned(line: str) -> str:
    """A power loss leaves zeros in a file, which the csv module refuses."""
    return line.lstrip('\ufeff').rstrip('\0\x1a').replace('\0', _GARBLED)


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Yield the rows that are not blank."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while True:
        try:
            for cells in reader:
                if any(map(str.strip, cells)):
                    yield reader.line_num, cells
            return
        except csv.Error:  # A cell of absurd length.
            yield reader.line_num, [_GARBLED]


def _layout(rows: list[Row]) -> tuple[float, list[str], int]:
    """Return how well the rows form a table, its header and its first line of data."""
    above: list[list[str]] = []
    for index, (line, cells) in enumerate(rows):
        if not _is_data(cells):
            above.append(_trimmed(cells))
            continue
        if index - len(above) > _MOST_ROWS_PASSED:
            break
        if not (headers := [names for names in above if len(names) >= len(_trimmed(cells))]):
            continue
        # Of several rows above the data, the last may hold units and the first a title.
        header = next((h for h in reversed(headers) if any(map(is_time_header, h))), headers[-1])
        body = [cells for _, cells in rows[index:]]
        fitting = sum(_is_data(c) and len(_trimmed(c)) <= len(header) <= len(c) for c in body)
        if 2 * fitting >= len(body):
            return len(header) + fitting / len(body) / 2, header, line
    return 0, [], 0


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(index for index, cell in enumerate(cells) if cell.strip()) + 1]


def _is_data(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return 3 * sum(bool(_STARTS_A_NUMBER.match(cell)) for cell in filled) >= len(filled)
