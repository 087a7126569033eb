"""Finding the table in a text file: its encoding, its separator and its header."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import dropwhile, islice
from pathlib import Path

from ddinv_ros.recordings.recording import RecordingError
from ddinv_ros.recordings.tables.times import is_time_header

Row = tuple[int, list[str]]  # The line number, and the cells.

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


def read_table(path: Path, warn: Callable[[str], None]) -> tuple[list[str], Iterator[Row], str]:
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
