"""A table's time column as nanoseconds."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from decimal import Decimal, InvalidOperation

import numpy as np

from ddinv_ros.core.arrays import Array

_UNITS = {
    **dict.fromkeys(('s', 'sec', 'secs', 'seconds'), 9),
    **dict.fromkeys(('ms', 'msec', 'millis', 'milliseconds'), 6),
    **dict.fromkeys(('us', '\u03bcs', 'usec', 'micros', 'microseconds'), 3),
    **dict.fromkeys(('ns', 'nsec', 'nanos', 'nanoseconds'), 0),
}
_HEADER = re.compile(
    r'[\W_]*(?:t|time|time[ _]?stamp|stamp|date[ _]?time|date)'
    rf'(?:[\W_]+(?:in )?({"|".join(_UNITS)}|utc))?[\W_]*'
)
_ISO = re.compile(r'(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d+))? ?(Z|[-+]\d\d(?::?\d\d)?)?')
_EPOCH_UNITS = ((1e17, 0), (1e14, 3), (1e11, 6), (1e8, 9))  # A date since 1973 gives its unit away.


def is_time_header(name: str) -> bool:
    """Say whether a column's name marks it as the time."""
    return bool(_HEADER.fullmatch(name.casefold()))


def parse_times(
    header: str, lines: Sequence[int], cells: Sequence[str], warn: Callable[[str], None]
) -> Array:
    """Return nanoseconds from the first cell.

    Raises:
        ValueError: With the reason, if the cells are not plainly times.
    """
    dates = bool(_ISO.fullmatch(cells[0].strip()))
    values = [
        _value(line, cell.strip(), dates=dates) for line, cell in zip(lines, cells, strict=True)
    ]
    match = _HEADER.fullmatch(header.casefold())
    exponent = 9 if dates else _UNITS.get(match[1] if match else '')
    if exponent is None:
        exponent = _guess_unit(values, warn)
    offsets = [int((value - values[0]).scaleb(exponent).to_integral_value()) for value in values]
    if max(map(abs, offsets)) >= 2**62:
        raise ValueError('its values span centuries')
    times = np.array(offsets)
    if np.count_nonzero(np.diff(times) < 0) > len(times) / 2:
        raise ValueError('it runs backwards, so sort the rows oldest first')
    digits = min(int(value.as_tuple().exponent) for value in values[:1000])
    return _without_rounding(times, 10.0 ** (digits + exponent))


def _value(line: int, cell: str, *, dates: bool) -> Decimal:
    try:
        if not dates:
            value = Decimal(cell.lstrip("'").replace(',', '.'))
            if value.is_finite() and abs(value.adjusted()) < 40:
                return value
        elif match := _ISO.fullmatch(cell):
            day, clock, fraction, zone = match.groups()
            zone = 'Z' if zone is None else zone.ljust(5, '0') if len(zone) == 3 else zone
            moment = datetime.strptime(f'{day} {clock}{zone}', '%Y-%m-%d %H:%M:%S%z')
            return int(moment.astimezone(timezone.utc).timestamp()) + Decimal(f'0.{fraction or 0}')
    except (InvalidOperation, ValueError):
        pass
    raise ValueError(f'{cell[:40]!r} on line {line} is neither a number nor an ISO date and time')


def _guess_unit(values: list[Decimal], warn: Callable[[str], None]) -> int:
    """Return the power of ten from the column's unit to nanoseconds."""
    steps = np.diff(np.array([float(value - values[0]) for value in values[:1000]]))
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    if step >= 1e6:
        return 0
    for least, exponent in _EPOCH_UNITS:
        # An uptime in nanoseconds is as large as a date in seconds, but its steps are larger.
        if values[0] >= least and step * 10**exponent <= 1e10:
            return exponent
    nanoseconds = step >= 1e3
    if step > 1:
        warn(
            f'time steps of {step:g} are taken for {"nano" * nanoseconds}seconds; name the column '
            'time_s, time_ms, time_us or time_ns to say which'
        )
    return 0 if nanoseconds else 9


def _without_rounding(times: Array, resolution: float) -> Array:
    """Restore a uniform grid that was printed with too few digits."""
    if len(times) < 3 or np.ptp(np.diff(times)) == 0:
        return times
    index = np.arange(len(times))
    period, start = np.polyfit(index, times, 1)
    exact = np.abs(start + period * index - times).max() <= 0.6 * resolution < 0.25 * period
    return np.round(period * index).astype(np.int64) if exact else times
