"""The cells of a table as numbers, and the file in which those are kept."""

from __future__ import annotations

import math
import re
import weakref
from collections.abc import Iterator, Sequence
from tempfile import SpooledTemporaryFile

import numpy as np

from ddinv_ros.core.arrays import Array

UNREADABLE = math.inf
_MOST_GARBAGE = 0.03
MISSING = re.compile(r'(?i)\s*(-|nan|inf|infinity|#?n/a|na|null|none|#num!|#div/0!|#value!)?\s*')
_IN_MEMORY = 1 << 20  # Bytes. A larger spool goes to the temporary folder.
_TRUTH = {'true': '1', 'false': '0'}
_MAYBE_THOUSANDS = re.compile(r'[-+]?[1-9]\d{0,2},\d{3}')


class Garbage:
    """Counts what could not be read, and keeps the line number and the text of the `first`."""

    count, first = 0, (0, '')

    def add(self, line: int, text: str) -> None:
        """Count one more."""
        if not self.count:
            self.first = line, text[:40]
        self.count += 1

    def is_too_much(self, rows: int) -> bool:
        """Say whether there is more than a logger's glitches explain, so the file is at fault."""
        return self.count > _MOST_GARBAGE * rows


class Column:
    """Parses one column block by block. Its flaws matter only if it is used.

    Attributes:
        text: The cells that are no number.
        filled: How many are numbers.
    """

    def __init__(self) -> None:
        self.text, self.filled = Garbage(), 0
        self.has_decimal_comma = self._has_point = False
        self._comma: tuple[int, str] | None = None

    @property
    def is_empty(self) -> bool:
        """Whether no cell has anything in it."""
        return not (self.filled or self.text.count)

    def parse(self, lines: Sequence[int], cells: Sequence[str]) -> Array:
        """Return the numbers in these cells: NaN for an empty one, and `UNREADABLE` for text."""
        joined = ''.join(cells)
        self._has_point |= '.' in joined
        try:
            if '_' in joined:  # Python would read 1_0 as 10.
                raise ValueError
            values = np.array(list(map(float, cells)))
            values[np.isinf(values)] = math.nan
        except ValueError:
            values = np.array(list(map(self._number, lines, cells)))
        self.filled += int(np.isfinite(values).sum())
        return values

    def flaw(self, *, commas_are_decimal: bool) -> str | None:
        """Say why the column cannot be used, if it cannot."""
        if self.text.is_too_much(self.filled + self.text.count):
            line, cell = self.text.first
            return f'line {line}: {cell!r} is not a number; correct or empty that cell'
        if self._comma and (self._has_point or not commas_are_decimal):
            return (
                'line {}: the comma in {!r} could be a decimal mark or a thousands separator; '
                'save the file with one decimal mark and no grouping'
            ).format(*self._comma)
        return None

    def _number(self, line: int, cell: str) -> float:
        text = cell.strip().lstrip("'").replace('\u2212', '-').lower()
        if not text or MISSING.fullmatch(text):
            return math.nan
        try:
            value = float(_TRUTH.get(text, text).replace(',', '.').replace('_', '?'))
        except ValueError:
            self.text.add(line, cell)
            return UNREADABLE
        if ',' in text:
            self._comma = self._comma or (line, cell)
            self.has_decimal_comma |= not _MAYBE_THOUSANDS.fullmatch(text)
        return value if math.isfinite(value) else math.nan


class Spool:
    """Rows of floats that are parsed once and gone through often, in constant memory."""

    def __init__(self, width: int, block_rows: int) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 - closed with the spool
        self.close = weakref.finalize(self, self._file.close)
        self._width, self._block_rows, self.rows = width, block_rows, 0

    def append(self, rows: Array) -> None:
        """Add rows, shape (rows, width). All must be added before any is read."""
        self._file.write(np.asarray(rows, dtype=float).tobytes())
        self.rows += len(rows)

    def read(self, start: int, stop: int) -> Array:
        """Return these rows, as far as they exist."""
        self._file.seek(start * (size := 8 * self._width))
        return np.frombuffer(self._file.read((stop - start) * size)).reshape(-1, self._width)

    def ranges(self) -> Iterator[tuple[int, int]]:
        """Yield the start and the stop of each block of rows."""
        for start in range(0, self.rows, self._block_rows):
            yield start, min(start + self._block_rows, self.rows)
