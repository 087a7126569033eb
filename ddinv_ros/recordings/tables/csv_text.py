"""Finding the table in a text file: its encoding, its separator and its header."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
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
_STARTS_A_NUMBER = re.compile(r"[-+\u2212']?[.,]?\d[-+\d.,:/ eETZ]*$")


def read_table(path: Path, warn: Callable[[str], None]) -> tuple[list[str], Iterator[Row], str]:
    """Return the column names, the rows below them, and the separator."""
    text = _decode(path, warn)
    head = ''.join(islice(io.StringIO(text, newline=None), _SNIFFED_LINES))
    layouts = {mark: _layout(list(_rows(path, head, mark))) for mark in _SEPARATORS}
    # A decimal comma splits data rows too, but never the header.
    separator = max(layouts, key=lambda mark: layouts[mark][0])
    fit, header, first_line = layouts[separator]
    if fit < 1:
        raise RecordingError(
            f'{path} has no row of column names with rows of numbers below it: give a bag, or a '
            'CSV file with a header such as time,u1,y1'
        )
    rows = (row for row in _rows(path, text, separator) if row[0] >= first_line)
    names = [name.strip() for name in header]
    return [names[0].lstrip('# '), *names[1:]], rows, separator


def _decode(path: Path, warn: Callable[[str], None]) -> str:
    data = path.read_bytes()
    if data.startswith((b'PK\x03\x04', b'\xd0\xcf\x11\xe0', b'\x1f\x8b')):
        raise RecordingError(f'{path} is an archive or a workbook: give a bag, or save it as CSV')
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), 'utf-8')
    if encoding == 'utf-8' and data[:200].count(0) > len(data[:200]) // 3:
        encoding = 'utf-16-le' if data[1:200:2].count(0) > data[:200:2].count(0) else 'utf-16-be'
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode('cp1252' if encoding == 'utf-8' else encoding, errors='replace')
        warn(f'it is not valid {encoding}, so letters outside ASCII are guesses; save it as UTF-8')
    text = text.lstrip('\ufeff').rstrip('\0\x1a')
    if '\0' in text:
        raise RecordingError(f'{path} is neither text nor a bag: give a bag or a CSV file')
    return text


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that are not blank."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error as error:
        raise RecordingError(
            f'{path}, line {reader.line_num}: {error}; check its quotes'
        ) from error


def _layout(rows: list[Row]) -> tuple[float, list[str], int]:
    """Return how well the rows form a table, its header and its first line of data."""
    for index, (line, cells) in enumerate(rows):
        above = [_trimmed(cells) for _, cells in rows[:index]]
        headers = [names for names in above if len(names) >= len(_trimmed(cells))]
        if not headers or not _is_data(cells):
            continue
        # Of several rows above the data, the last may hold units and the first a title.
        header = next((h for h in reversed(headers) if any(map(is_time_header, h))), headers[-1])
        if _is_data(header):
            break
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
