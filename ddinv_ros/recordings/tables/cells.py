"""A CSV file, parsed once into numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ddinv_ros.recordings.recording import RecordingError
from ddinv_ros.recordings.tables.columns import Column, Garbage
from ddinv_ros.recordings.tables.csv_text import Row, read_table
from ddinv_ros.recordings.tables.spool import Spool
from ddinv_ros.recordings.tables.time_units import time_column
from ddinv_ros.recordings.tables.times import TimeColumn

_BLOCK_CELLS = 20_000
_LEAST_BLOCK_ROWS = 256


class Cells:
    """The numbers of a table, without its comments, repeated headers and broken rows.

    Attributes:
        header: The name of every column.
        columns: Those that can be channels, by their place.
        values: A column for each name in `header`.
        clock: The time column, if there is one. Its blocks are those of `values`.
        first_rows: Some rows as text.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.header, rows, self._separator = read_table(path, warn)
        width, place = len(self.header), time_column(self.header)
        block_rows = max(_BLOCK_CELLS // width, _LEAST_BLOCK_ROWS)
        self.columns = {i: Column() for i, name in enumerate(self.header) if name and i != place}
        self.values = Spool(width, block_rows)
        self.clock = None if place is None else TimeColumn(self.header[place], block_rows)
        self.first_rows: list[list[str]] = []
        self._short, self._long = Garbage(), Garbage()
        usable = self._usable(rows)
        while block := list(islice(usable, block_rows)):
            self._add(block, place)
        if self._long.is_too_much(self.values.rows + self._long.count):
            raise RecordingError(
                '{}, line {}: {} cells under {} column names; correct that row, or quote numbers '
                'that have a comma'.format(path, *self._long.first, width)
            )
        if not self.values.rows:
            raise RecordingError(f'{path} has no complete row: give a file with data')
        for rows_with, garbage in (('too few', self._short), ('too many', self._long)):
            if garbage.count:
                warn(
                    f'rows with {rows_with} cells are left out: {garbage.count}, from line '
                    f'{garbage.first[0]}'
                )

    def close(self) -> None:
        """Remove the working files."""
        self.values.close()
        if self.clock:
            self.clock.close()

    def flaw(self, index: int) -> str | None:
        """Say why a column cannot be used, if it cannot."""
        decimal = self._separator == ';' or any(c.has_decimal_comma for c in self.columns.values())
        return self.columns[index].flaw(commas_are_decimal=decimal)

    def _add(self, block: list[Row], clock_place: int | None) -> None:
        lines, rows = zip(*block, strict=True)
        self.first_rows = self.first_rows or list(rows)
        cells = list(zip(*rows, strict=False))
        values = np.full((len(block), len(self.header)), np.nan)
        for index, column in self.columns.items():
            values[:, index] = column.parse(lines, cells[index])
        self.values.append(values)
        if self.clock and clock_place is not None:
            self.clock.extend(lines, cells[clock_place])

    def _usable(self, rows: Iterator[Row]) -> Iterator[Row]:
        width, first_name = len(self.header), self.header[0]
        for line, cells in rows:
            if cells[0].startswith('#') and not cells[0][1:2].isalpha():
                continue
            if len(cells) < width or (len(cells) > width and any(map(str.strip, cells[width:]))):
                # Any of its cells may be the lost or the added one.
                (self._short if len(cells) < width else self._long).add(line, str(len(cells)))
                if not self.clock:  # Later rows keep their place in time.
                    yield line, [''] * width
            elif cells[0].strip() != first_name or not first_name:
                yield line, cells
