"""The time that a message states for itself: in its header, or in a field such as `timestamp`."""

from __future__ import annotations

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from ddinv_ros.signals.places import is_number

_TIME_MESSAGES = ('header.stamp', 'stamp', 'timestamp')
_SECOND = 1_000_000_000
_UNITS = (1, 1_000, 1_000_000, _SECOND)
_NUMBERS = {
    'timestamp': None,
    **dict.fromkeys(('timestamp_ns', 'time_ns'), 1),
    **dict.fromkeys(('timestamp_us', 'time_us', 'time_usec'), 1_000),
    **dict.fromkeys(('timestamp_ms', 'time_ms', 'time_boot_ms'), 1_000_000),
}
_MOST_DRIFT = 4.0  # A field that runs this much faster or slower than any unit would is no time.


class StampReader:
    """Reads the stamps of one topic in nanoseconds, 0 where there is none, and -1 for zero.

    A plain number's unit is guessed at first, and settled by a second of receive times.

    Attributes:
        settled: Whether the unit is known.
    """

    def __init__(self) -> None:
        self.settled = False
        self._type: type | None = None
        self._time: Callable[[Any], Any] | None = None
        self._number: Callable[[Any], float] | None = None
        self._unit = 0
        self._first: tuple[float, int] | None = None

    def read(self, message: Any, received: int) -> int:
        """Return a message's stamp. `received` is 0 if it is not known."""
        if type(message) is not self._type:
            self._find_field(message, received)
        if self._time:
            time = self._time(message)
            return time.sec * _SECOND + time.nanosec or -1
        if not self._number:
            return 0
        number = self._number(message)
        if not self.settled and received and 0 < number < math.inf:
            self._compare(number, received)
        stamp = number * self._unit
        return round(stamp) if 0 < stamp < 2**62 else 0

    def _find_field(self, message: Any, received: int) -> None:
        self._type, self.settled = type(message), True
        self._time = self._number = self._first = None
        for path in _TIME_MESSAGES:
            if hasattr(_value(message, path), 'nanosec'):
                self._time = attrgetter(path)
                return
        for name, unit in _NUMBERS.items():
            if is_number(number := _value(message, name)):
                self._number = attrgetter(name)
                is_px4 = 'px4_msgs' in f'{self._type.__module__} {self._type.__name__}'
                self.settled = is_px4 or unit is not None
                self._unit = 1_000 if is_px4 else unit or _likeliest_unit(number, received)
                return

    def _compare(self, number: float, received: int) -> None:
        if self._first is None or number < self._first[0] or received < self._first[1]:
            self._first = number, received
        elif received - self._first[1] >= _SECOND and number > self._first[0]:
            self._unit = _unit_near((received - self._first[1]) / (number - self._first[0]))
            self.settled = True


def _likeliest_unit(number: float, received: int) -> int:
    """A date gives its unit away. Otherwise fractions are seconds, and counts microseconds."""
    if number > 0 and (unit := _unit_near(received / number)):
        return unit
    return _SECOND if isinstance(number, float) else 1_000


def _unit_near(nanoseconds: float) -> int:
    return next((u for u in _UNITS if u / _MOST_DRIFT < nanoseconds < u * _MOST_DRIFT), 0)


def _value(message: Any, path: str) -> Any:
    try:
        return attrgetter(path)(message)
    except AttributeError:
        return None
