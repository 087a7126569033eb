"""Replays as CSV files."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from ddinv_ros.recordings.outcome import Failure, Outcome
from ddinv_ros.watch.records import Block

_KINDS = ('estimate', 'command', 'residual', 'expected')
_FORMULA_STARTS = ('=', '+', '-', '@', '\t', '\r')


class CsvTable:
    """Writes one row a sample. A cell is empty where there is no value."""

    def __init__(self, file: TextIO, inputs: Sequence[str], *, with_commands: bool) -> None:
        self._file = file
        self._kinds = _KINDS if with_commands else _KINDS[:1]
        header = ['time', *(f'{_text(name)}.{kind}' for kind in self._kinds for name in inputs)]
        csv.writer(file, lineterminator='\n').writerow(header)
        self._row = ','.join(['%.9f', *['%.15g'] * (len(header) - 1)]) + '\n'

    def add(self, block: Block) -> None:
        """Append a block's rows."""
        parts = (block.estimates, block.commands, block.residuals, block.expected)[
            : len(self._kinds)
        ]
        rows = np.column_stack([block.times, *parts])
        self._file.write((self._row * len(rows) % tuple(rows.ravel().tolist())).replace('nan', ''))


def write_rows(path: Path, inputs: Sequence[str], rows: Sequence[Outcome | Failure]) -> None:
    """Write one row a recording."""
    kinds = ('effectiveness', 'effectiveness_low', 'effectiveness_high')
    header = ['recording', 'verdict', 'nrmse', *(f'{_text(n)}.{k}' for n in inputs for k in kinds)]
    header += 'checked', 'parts'
    with path.open('w', newline='', encoding='utf-8', errors='replace') as file:
        writer = csv.writer(file, lineterminator='\n')
        writer.writerow(header)
        for row in rows:
            cells: list[object] = [_text(str(row.path))]
            if isinstance(row, Failure):
                cells.append(f'error: {row.error}')
            else:
                cells += row.verdict, row.nrmse
                cells += (part for found in row.effectiveness for part in found or [None] * 3)
                parts = dict.fromkeys(fault.part for fault in row.faults if fault.part)
                cells += row.checked, _text('; '.join(parts))
            writer.writerow(cells + [None] * (len(header) - len(cells)))


def _text(name: str) -> str:
    """The apostrophe keeps a spreadsheet from running a name as a formula."""
    return "'" * name.lstrip(' ').startswith(_FORMULA_STARTS) + name
