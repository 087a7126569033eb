"""The cells of a table as numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array

UNREADABLE = math.inf
_MOST_GARBAGE = 0.03
_MISSING = {
    '',
    '-',
    'nan',
    'inf',
    'infinity',
    'na',
    'n/a',
    '#n/a',
    'null',
    'none',
    '#num!',
    '#div/0!',
    '#value!',
}
_TRUTH = {'true': 1.0, 'false': 0.0}
_MAYBE_THOUSANDS = re.compile(r'[-+]?[1-9]\d{0,2},\d{3}')


def is_missing(cell: str) -> bool:
    """Say whether a cell marks the lack of a value."""
    return cell.strip().lower() in _MISSING


class Garbage:
    """Counts what could not be read.

    Attributes:
        first: The line number and the text of the first.
    """

    def __init__(self) -> None:
        self.count = 0
        self.first = (0, '')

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
        self.text = Garbage()
        self.filled = 0
        self.has_decimal_comma = False
        self._comma: tuple[int, str] | None = None
        self._has_point = False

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
            return 'line {}: {!r} is not a number; correct or empty that cell'.format(
                *self.text.first
            )
        if self._comma and (self._has_point or not commas_are_decimal):
            return (
                'line {}: the comma in {!r} could be a decimal mark or a thousands separator; '
                'save the file with one decimal mark and no grouping'
            ).format(*self._comma)
        return None

    def _number(self, line: int, cell: str) -> float:
        text = cell.strip().lstrip("'").replace('\u2212', '-').lower()
        if text in _MISSING:
            return math.nan
        try:
            value = (
                _TRUTH[text] if text in _TRUTH else float(text.replace(',', '.').replace('_', '?'))
            )
        except ValueError:
            self.text.add(line, cell)
            return UNREADABLE
        if ',' in text:
            self._comma = self._comma or (line, cell)
            self.has_decimal_comma |= not _MAYBE_THOUSANDS.fullmatch(text)
        return value if math.isfinite(value) else math.nan
