"""A table's time column as nanoseconds. A unit of time is its power of ten in nanoseconds."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime
from decimal import Decimal, InvalidOperation
from statistics import median_low

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.tables.columns import MISSING, Garbage, Spool

SECONDS, MILLISECONDS, MICROSECONDS, NANOSECONDS = 9, 6, 3, 0
_SPELLINGS = {
    SECONDS: ('seconds', 'secs', 'sec', 's'),
    MILLISECONDS: ('milliseconds', 'millis', 'msec', 'ms'),
    MICROSECONDS: ('microseconds', 'micros', 'usec', 'us', '\u03bcs'),
    NANOSECONDS: ('nanoseconds', 'nanos', 'nsec', 'ns'),
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words}
_HEADER = re.compile(
    r'[\W_]*(?:(?:t|time|time[ _]?stamp|stamp|date[ _]?time|date|elapsed(?:[ _]?time)?|up[ _]?time'
    rf'|time_boot|receive[ _]?time)(?:(?:[\W_]+(?:in )?|(?<=\w{{4}}))({"|".join(_UNITS)}|utc))?'
    r'|(seconds|millis|micros))[\W_]*'
)
_LONGEST_STEP = 1e10
_FIRST_DATE = 1e17  # 1973, in nanoseconds.
_ISO = re.compile(r'(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d+))? ?(Z|[-+]\d\d(?::?\d\d)?)?')
_NEIGHBOURS = 20  # On each side. Up to this many stray times in a row are told from a jump.
_FAR_FROM_THE_END = 25  # Times as far. A table may really begin or end with a pause.
_SNIFFED = 2000  # Rows.


def is_time_header(name: str) -> bool:
    """Say whether a column's name marks it as the time."""
    return bool(_HEADER.fullmatch(name.casefold()))


def time_column(names: Sequence[str]) -> int | None:
    """Return the place of the time. Beside a column "time", a column "t" is a temperature."""
    candidates = [index for index, name in enumerate(names) if is_time_header(name)]
    return max(candidates, key=lambda index: 'time' in names[index].lower(), default=None)


class TimeColumn:
    """Takes the cells, and after `settle` gives the time of each row from the earliest.

    Where the time restarts, an episode begins. Episodes are laid end to end.

    Attributes:
        origin, duration: The earliest time, and the latest from there, in nanoseconds.
        resolution: The value of the last printed digit, in nanoseconds.
        starts, lines: The time in nanoseconds, and the line, at which each episode begins.
    """

    def __init__(self, header: str, block_rows: int) -> None:
        self.header, self._unreadable = header, Garbage()
        self._spool = Spool(2, block_rows)  # The time less `_middle`, and the line.
        self.close = self._spool.close
        self._middle: Decimal | None = None
        self._dates, self._digits, self._period = False, 0, 0.0

    def extend(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        """Add cells, with their line numbers."""
        if self._middle is None:
            self._dates = 2 * sum(bool(_ISO.match(cell.strip())) for cell in cells) > len(cells)
        values = list(map(_date if self._dates else _number, cells))
        if self._middle is None and (known := [value for value in values if value is not None]):
            # Floats hold offsets to the nanosecond, but not dates.
            self._middle = median_low(known)
            self._digits = sorted(int(v.as_tuple().exponent) for v in known)[len(known) // 20]
        middle = self._middle or 0
        offsets = np.array([math.nan if v is None else float(v - middle) for v in values])
        for row in np.flatnonzero(np.isnan(offsets)).tolist():
            if not MISSING.fullmatch(cells[row]):
                self._unreadable.add(lines[row], cells[row])
        self._spool.append(np.column_stack([offsets, lines]))

    def settle(self, rate: float | None, unit: int | None, warn: Callable[[str], None]) -> None:
        """Find the episodes, and the unit unless it is given. `rate` is the likely rows a second.

        Raises:
            ValueError: With the reason, if the cells are not plainly times.
        """
        if self._unreadable.is_too_much(rows := self._spool.rows):
            line, cell = self._unreadable.first
            raise ValueError(f'{cell!r} on line {line} is neither a number nor an ISO date')
        sniffed = self._spool.read(0, _SNIFFED)[:, 0]
        steps = np.diff(sniffed[np.isfinite(sniffed)])
        step, long_step = np.quantile(steps[steps > 0], [0.5, 0.75]) if any(steps > 0) else (0, 0)
        episodes, kept = self._episodes(_NEIGHBOURS * long_step)
        self._rows, self._firsts, lasts = np.transpose(episodes)
        first = (self._middle or 0) + Decimal(self._firsts[0])
        if self._dates or unit is None:
            unit = SECONDS if self._dates else self._unit(float(first), step, rate, warn)
        self.unit, self.origin = unit, round(first * 10**unit)
        self.resolution = 10.0 ** (self._digits + unit)
        ends = np.round(np.cumsum(lasts - self._firsts + step) * 10.0**unit)
        self.starts, self.duration = np.append(0, ends[:-1]), round(ends[-1] - step * 10.0**unit)
        self.lines = [int(self._spool.read(int(row), int(row) + 1)[0, 1]) for row in self._rows]
        if self.duration >= 2**62:
            raise ValueError('its values span centuries')
        if kept < rows:
            warn(f'rows whose time is missing or garbage are left out: {rows - kept} of {rows}')
        elif rows > 2:
            self._period = self._period_despite_rounding()

    def read(self, start: int, stop: int) -> Array:
        """Return these rows' whole nanoseconds, as floats; NaN for a row that is left out."""
        if self._period:
            return np.round(self._period * np.arange(start, stop))
        episode = np.maximum(np.searchsorted(self._rows, np.arange(start, stop), 'right') - 1, 0)
        within = (self._offsets(start, stop) - self._firsts[episode]) * 10.0**self.unit
        return np.asarray(self.starts[episode] + np.round(within))

    def _offsets(self, start: int, stop: int) -> Array:
        """Return rows in the column's unit, with NaN for times that stray from their neighbours."""
        before = min(start, 4 * _NEIGHBOURS)
        times = self._spool.read(start - before, stop + 4 * _NEIGHBOURS)[:, 0].copy()
        known = np.flatnonzero(np.isfinite(times))
        times[known[_stray(times[known])]] = math.nan
        return times[before : before + stop - start]

    def _episodes(self, least_drop: float) -> tuple[list[list[float]], int]:
        """Return each episode's first row, earliest and latest time; and the rows with a time."""
        episodes: list[list[float]] = []
        kept, backwards, previous = 0, 0, math.inf
        for start, stop in self._spool.ranges():
            rows = np.flatnonzero(np.isfinite(block := self._offsets(start, stop)))
            steps = np.diff(times := block[rows], prepend=previous)
            restarts = np.flatnonzero(steps < -least_drop)
            for number, run in enumerate(np.split(times, restarts)):
                if number:
                    episodes.append([start + rows[restarts[number - 1]], run[0], run[0]])
                if len(run):
                    _, first, last = episodes[-1]
                    episodes[-1][1:] = min(first, run.min()), max(last, run.max())
                    previous = run[-1]
            kept, backwards = kept + len(times), backwards + int((steps < 0).sum())
        if not kept:
            raise ValueError('it is empty')
        if backwards - 1 > kept / 2 or len(episodes) - 1 > kept / _NEIGHBOURS:
            raise ValueError('it runs backwards, so sort the rows oldest first')
        return episodes, kept

    def _unit(
        self, first: float, step: float, rate: float | None, warn: Callable[[str], None]
    ) -> int:
        """Return the unit of a column of numbers, and warn if that is a guess."""
        match, step = _HEADER.fullmatch(self.header.casefold()), float(f'{step:.9g}')
        if match and (word := match[1] or match[2]) in _UNITS:
            return _UNITS[word]
        for unit in (NANOSECONDS, MICROSECONDS, MILLISECONDS, SECONDS):
            # An uptime can be as large as a date in a coarser unit, but its steps are larger.
            if first * 10**unit >= _FIRST_DATE and step * 10**unit <= _LONGEST_STEP:
                return unit
        # Steps of 1 count samples or seconds, unless they go on from a controller's uptime.
        if step < 1.5 and not (step == 1 and first > 1 and first.is_integer()):
            return SECONDS
        if rate:
            return min(_SPELLINGS, key=lambda unit: abs(math.log10(step * rate) + unit - SECONDS))
        # Only one unit gives between one row and a thousand rows a second, as most robots send.
        unit = max(MILLISECONDS - 3 * int(math.log10(step) // 3), NANOSECONDS)
        is_px4 = unit == MICROSECONDS and self.header == 'timestamp'
        if unit != NANOSECONDS and not is_px4:
            warn(
                f'time steps of {step:g} are taken for {_SPELLINGS[unit][0]}; name the column '
                'time_s, time_ms, time_us or time_ns to say which'
            )
        return unit

    def _period_despite_rounding(self) -> float:
        """Return the period of a uniform grid that was printed with too few digits; else 0."""
        rows, blocks = self._spool.rows, list(self._spool.ranges())
        middle, moment, total = (rows - 1) / 2, 0.0, 0.0
        for block in blocks:
            times = self.read(*block)
            moment, total = moment + (np.arange(*block) - middle) @ times, total + times.sum()
        period = 12 * moment / (rows * (rows**2 - 1))
        worst = max(
            np.abs(total / rows + period * (np.arange(*block) - middle) - self.read(*block)).max()
            for block in blocks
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
        return int(moment.timestamp()) + Decimal(f'0.{fraction or 0}')
    except (ValueError, OverflowError):
        return None
