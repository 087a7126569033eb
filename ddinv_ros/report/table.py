"""A replay as a CSV file."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from typing import TextIO

import numpy as np

from ddinv_ros.watch.pipeline import Block

_FORMULA_STARTS = ('=', '+', '-', '@', '\t', '\r')


class CsvTable:
    """Writes one row a sample. A cell is empty where there is no value."""

    def __init__(self, file: TextIO, inputs: Sequence[str], *, with_commands: bool) -> None:
        self._file = file
        self._kinds = ('estimate', 'command', 'residual') if with_commands else ('estimate',)
        # The apostrophe keeps a spreadsheet from running a name as a formula.
        names = ["'" * name.lstrip(' ').startswith(_FORMULA_STARTS) + name for name in inputs]
        header = ['time', *(f'{name}.{kind}' for kind in self._kinds for name in names)]
        csv.writer(file, lineterminator='\n').writerow(header)
        self._row = ','.join(['%.9f', *['%.15g'] * (len(header) - 1)]) + '\n'

    def add(self, block: Block) -> None:
        """Append a block's rows."""
        parts = (block.estimates, block.commands, block.residuals)[: len(self._kinds)]
        rows = np.column_stack([block.times, *parts])
        self._file.write((self._row * len(rows) % tuple(rows.ravel().tolist())).replace('nan', ''))
