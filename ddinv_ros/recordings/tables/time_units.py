"""Which column is the time, and in what unit. A unit is its power of ten in nanoseconds."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence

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
    rf'|time_boot)(?:(?:[\W_]+(?:in )?|(?<=\w{{4}}))({"|".join(_UNITS)}|utc))?'
    r'|(seconds|millis|micros))[\W_]*'
)
_LONGEST_STEP = 1e10
_FIRST_DATE = 1e17  # 1973, in nanoseconds.


def is_time_header(name: str) -> bool:
    """Say whether a column's name marks it as the time."""
    return bool(_HEADER.fullmatch(name.casefold()))


def time_column(names: Sequence[str]) -> int | None:
    """Return the place of the time. Beside a column "time", a column "t" is a temperature."""
    candidates = [index for index, name in enumerate(names) if is_time_header(name)]
    return max(candidates, key=lambda index: 'time' in names[index].lower(), default=None)


def find_unit(
    header: str, first: float, step: float, rate: float | None, warn: Callable[[str], None]
) -> int:
    """Return the unit of a column of numbers, and warn if that is a guess.

    Args:
        header: The column's name.
        first: Its first value.
        step: Its usual step.
        rate: About how many rows a second to expect, if that is known.
        warn: Takes the warning.
    """
    match = _HEADER.fullmatch(header.casefold())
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
    is_px4 = unit == MICROSECONDS and header == 'timestamp'
    if unit != NANOSECONDS and not is_px4:
        warn(
            f'time steps of {step:g} are taken for {_SPELLINGS[unit][0]}; name the column '
            'time_s, time_ms, time_us or time_ns to say which'
        )
    return unit
