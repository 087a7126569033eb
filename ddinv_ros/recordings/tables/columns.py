"""The cells of a table as numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array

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


class Column:
    """Gathers one column block by block. Its flaws matter only if it is used."""

    def __init__(self) -> None:
        self._blocks: list[Array] = []
        self._text: tuple[int, str] | None = None
        self._comma: tuple[int, str] | None = None
        self._has_point = False
        self.has_decimal_comma = False

    def extend(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        """Add cells, with their line numbers."""
        joined = ''.join(cells)
        self._has_point |= '.' in joined
        try:
            if '_' in joined:  # Python would read 1_0 as 10.
                raise ValueError
            self._blocks.append(np.array(list(map(float, cells))))
        except ValueError:
            self._blocks.append(np.array(list(map(self._number, lines, cells))))

    @property
    def values(self) -> Array:
        """The numbers; NaN where a cell is empty."""
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]

    def flaw(self, *, commas_are_decimal: bool) -> str | None:
        """Say why the column cannot be used, if it cannot."""
        if self._text:
            return 'line {}: {!r} is not a number; correct or empty that cell'.format(*self._text)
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
            self._text = self._text or (line, cell[:40])
            return math.nan
        if ',' in text:
            self._comma = self._comma or (line, cell)
            self.has_decimal_comma |= not _MAYBE_THOUSANDS.fullmatch(text)
        return value
