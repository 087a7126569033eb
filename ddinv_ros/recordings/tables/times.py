"""A table's time column as nanoseconds."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timezone
from decimal import Decimal, InvalidOperation
from statistics import median_low

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.tables.columns import Garbage, is_missing
from ddinv_ros.recordings.tables.spool import Spool
from ddinv_ros.recordings.tables.time_units import SECONDS, find_unit

_ISO = re.compile(r'(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d+))? ?(Z|[-+]\d\d(?::?\d\d)?)?')
_NEIGHBOURS = 20  # On each side. Up to this many stray times in a row are told from a jump.
_FAR_FROM_THE_END = 25  # Times as far. A table may really begin or end with a pause.
_SNIFFED = 2000


class TimeColumn:
    """Takes the cells, and after `settle` gives the time of each row from the earliest.

    Attributes:
        unreadable: The cells that are no time.
        resolution: The value of the last printed digit, in nanoseconds.
        duration: In nanoseconds.
    """

    def __init__(self, header: str, block_rows: int) -> None:
        self.header = header
        self.unreadable = Garbage()
        self.resolution = self.duration = 0.0
        self._spool = Spool(1, block_rows)
        self._origin: Decimal | None = None
        self._dates, self._digits = False, 0
        self._first, self._scale, self._period = 0.0, 1.0, 0.0

    def close(self) -> None:
        """Remove the working file."""
        self._spool.close()

    def extend(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        """Add cells, with their line numbers."""
        if self._origin is None:
            self._dates = 2 * sum(bool(_ISO.match(cell.strip())) for cell in cells) > len(cells)
        values = list(map(_date if self._dates else _number, cells))
        if self._origin is None and (known := [value for value in values if value is not None]):
            # Floats hold offsets to the nanosecond, but not dates.
            self._origin = median_low(known)
            self._digits = sorted(int(v.as_tuple().exponent) for v in known)[len(known) // 20]
        origin = self._origin or 0
        offsets = np.array([math.nan if v is None else float(v - origin) for v in values])
        for row in np.flatnonzero(np.isnan(offsets)).tolist():
            if not is_missing(cells[row]):
                self.unreadable.add(lines[row], cells[row])
        self._spool.append(offsets)

    def settle(self, rate: float | None, warn: Callable[[str], None]) -> None:
        """Find the unit, the start and the end.

        Raises:
            ValueError: With the reason, if the cells are not plainly times.
        """
        rows = self._spool.rows
        if self.unreadable.is_too_much(rows):
            line, cell = self.unreadable.first
            raise ValueError(
                f'{cell!r} on line {line} is neither a number nor an ISO date and time'
            )
        first, last, kept, backwards = math.inf, -math.inf, 0, 0
        sniffed = np.zeros(0)
        for block in self._offsets():
            known = block[np.isfinite(block)]
            first, last = known.min(initial=first), known.max(initial=last)
            kept, backwards = kept + len(known), backwards + int((np.diff(known) < 0).sum())
            sniffed = np.append(sniffed, known[: _SNIFFED - len(sniffed)])
        if not kept:
            raise ValueError('it is empty')
        if backwards > kept / 2:
            raise ValueError('it runs backwards, so sort the rows oldest first')
        unit = SECONDS
        if not self._dates:
            start = float(self._origin or 0) + float(first)
            unit = find_unit(self.header, start, _usual_step(sniffed), rate, warn)
        self._first, self._scale = first, 10.0**unit
        self.resolution = 10.0 ** (self._digits + unit)
        self.duration = round((last - first) * self._scale)
        if self.duration >= 2**62:
            raise ValueError('its values span centuries')
        if kept < rows:
            warn(f'rows whose time is missing or garbage are left out: {rows - kept} of {rows}')
        elif rows > 2:
            self._period = self._period_despite_rounding()

    def __iter__(self) -> Iterator[Array]:
        """Yield blocks of whole nanoseconds, as floats; NaN for a row that is left out."""
        if self._period:
            return (np.round(self._period * np.arange(*rows)) for rows in self._spool.ranges())
        return (np.round((block - self._first) * self._scale) for block in self._offsets())

    def _offsets(self) -> Iterator[Array]:
        """Yield blocks in the column's unit, without the times that stray from their neighbours."""
        for start, stop in self._spool.ranges():
            before = min(start, 4 * _NEIGHBOURS)
            times = self._spool.read(start - before, stop + 4 * _NEIGHBOURS)[:, 0].copy()
            known = np.flatnonzero(np.isfinite(times))
            times[known[_stray(times[known])]] = math.nan
            yield times[before : before + stop - start]

    def _period_despite_rounding(self) -> float:
        """Return the period of a uniform grid that was printed with too few digits; else 0."""
        rows = self._spool.rows
        middle, moment, total = (rows - 1) / 2, 0.0, 0.0
        for block, times in zip(self._spool.ranges(), self, strict=True):
            moment, total = moment + (np.arange(*block) - middle) @ times, total + times.sum()
        period = 12 * moment / (rows * (rows**2 - 1))
        worst = max(
            np.abs(total / rows + period * (np.arange(*block) - middle) - times).max()
            for block, times in zip(self._spool.ranges(), self, strict=True)
        )
        return float(period) if 0.5 < worst <= 0.6 * self.resolution < 0.25 * period else 0.0


def _stray(times: Array) -> Array:
    """Say which times are far from the median of their neighbours. A lasting jump is not."""
    stray = np.zeros(len(times), dtype=bool)
    if not (reach := min(_NEIGHBOURS, (len(times) - 1) // 3)):
        return stray
    tolerance = 2 * np.median(np.abs(times[reach:] - times[:-reach])) or math.inf
    steps = np.diff(times)
    if steps.min() >= 0 and steps.max() <= tolerance:
        return stray
    for padding, slack in (('reflect', _FAR_FROM_THE_END), ('edge', 1)):
        if len(kept := times[~stray]):
            windows = sliding_window_view(np.pad(kept, reach, padding), 2 * reach + 1)  # type: ignore[call-overload]
            stray[~stray] = np.abs(kept - np.median(windows, axis=1)) > slack * tolerance
    return stray


def _usual_step(times: Array) -> float:
    steps = np.diff(times)
    return float(f'{np.median(steps[steps > 0]):.9g}') if (steps > 0).any() else 0.0


def _number(cell: str) -> Decimal | None:
    try:
        value = Decimal(cell.strip().lstrip("'").replace(',', '.'))
    except InvalidOperation:
        return None
    return value if value.is_finite() and abs(value.adjusted()) < 40 else None


def _date(cell: str) -> Decimal | None:
    if not (match := _ISO.fullmatch(cell.strip())):
        return None
    day, clock, fraction, zone = match.groups()
    zone = 'Z' if zone is None else zone.ljust(5, '0') if len(zone) == 3 else zone
    try:
        moment = datetime.strptime(f'{day} {clock}{zone}', '%Y-%m-%d %H:%M:%S%z')
        return int(moment.astimezone(timezone.utc).timestamp()) + Decimal(f'0.{fraction or 0}')
    except (ValueError, OverflowError):
        return None
