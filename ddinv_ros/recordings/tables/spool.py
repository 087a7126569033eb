"""Numbers that are parsed once and gone through often, in constant memory."""

from __future__ import annotations

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from ddinv_ros.core.arrays import Array

_IN_MEMORY = 1 << 20  # Bytes. A larger table goes to the temporary folder.


class Spool:
    """Rows of floats, given out in blocks of one length."""

    def __init__(self, width: int, block_rows: int) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 - open until `close`
        self._width, self._block_rows = width, block_rows
        self.rows = 0

    def close(self) -> None:
        """Remove the file."""
        self._file.close()

    def append(self, rows: Array) -> None:
        """Add rows. All must be added before any is read."""
        self._file.write(np.asarray(rows, dtype=float).tobytes())
        self.rows += len(rows)

    def read(self, start: int, stop: int) -> Array:
        """Return these rows, as far as they exist."""
        size = 8 * self._width
        self._file.seek(start * size)
        return np.frombuffer(self._file.read((stop - start) * size)).reshape(-1, self._width)

    def ranges(self) -> Iterator[tuple[int, int]]:
        """Yield the start and the stop of each block."""
        for start in range(0, self.rows, self._block_rows):
            yield start, min(start + self._block_rows, self.rows)

    def __iter__(self) -> Iterator[Array]:
        return (self.read(*block) for block in self.ranges())
