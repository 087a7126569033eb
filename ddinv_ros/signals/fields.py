"""Messages in; values and a stamp out. This is the first stage, both live and on a bag."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from ddinv_ros.signals.channels import Step, parse
from ddinv_ros.signals.places import (
    AbsentError,
    Getter,
    Place,
    Premise,
    Premises,
    is_number,
    is_octet,
    locate,
)
from ddinv_ros.signals.poses import (
    ANGLES,
    VELOCITIES,
    PoseDifferentiator,
    euler_angles,
    is_pose,
    is_quaternion,
)

_REMEMBERED_LAYOUTS = 32  # Each publisher on a topic may have its own joints.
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


class _FieldLayout(NamedTuple):
    """How to read the messages that meet some premises.

    Attributes:
        dated: Fetches the part that has the stamp: the message, or on /tf a transform.
    """

    premises: list[Premise]
    getters: list[Getter]
    dated: Getter


class FieldReader:
    """Reads the channels of one topic.

    Finding a value by name is slow. So it is done once for each layout, which is a type with one
    order of names, and later messages only have their names compared.

    Attributes:
        problems: For each channel that a message lacked, the reason.
        mistakes: Those of them that no message of this type can have.
    """

    def __init__(self, channels: Sequence[str], stamps: StampReader | None = None) -> None:
        self._paths = [(channel, parse(channel)[1]) for channel in channels]
        self._stamp = (stamps or StampReader()).read
        self._type: type | None = None
        self._layouts: deque[_FieldLayout] = deque(maxlen=_REMEMBERED_LAYOUTS)
        self._angles: dict[str, float] = {}
        self._poses: dict[tuple[Step, ...], PoseDifferentiator] = {}
        self._time = 0  # That of the message being read.
        self.problems: dict[str, str] = {}
        self.mistakes: list[str] = []

    def read(self, message: Any, received: int = 0) -> tuple[list[float], int]:
        """Return the values, NaN where the message has none, and its stamp, 0 if it has none."""
        if type(message) is not self._type:
            self._type = type(message)
            self._layouts.clear()
            self.problems.clear()
            self.mistakes.clear()
        for layout in self._layouts:
            try:
                for fetch, expected in layout.premises:
                    if fetch(message) != expected:
                        break
                else:
                    return self._read(layout, message, received)
            except IndexError:  # An array is shorter than in this layout.
                continue
        self._layouts.appendleft(self._learn_layout(message))
        return self._read(self._layouts[0], message, received)

    def _read(self, layout: _FieldLayout, message: Any, received: int) -> tuple[list[float], int]:
        stamp = self._stamp(layout.dated(message), received)
        self._time = stamp if stamp > 0 else received
        return [float(get(message)) for get in layout.getters], stamp

    def _learn_layout(self, message: Any) -> _FieldLayout:
        premises: Premises = {}
        getters: list[Getter] = []
        dated = None
        for channel, path in self._paths:
            try:
                place = locate(path, message, premises)
            except AbsentError as error:
                self.problems.setdefault(channel, str(error))
                if error.always and channel not in self.mistakes:
                    self.mistakes.append(channel)
                getters.append(lambda _: math.nan)
                continue
            fetch, dated = place.getter(), dated or _transform_around(place, message)
            if is_quaternion(place.value):
                fetch = self._angle(channel, fetch, ANGLES.index(path[-1].field))
            elif is_pose(place.value):
                fetch = self._velocity(path, fetch)
            getters.append(_octet(fetch) if is_octet(place.value) else fetch)
        return _FieldLayout(list(premises.values()), getters, dated or Place(None).getter())

    def _velocity(self, path: tuple[Step, ...], pose: Getter) -> Getter:
        twist = self._poses.setdefault(path[:-3], PoseDifferentiator()).twist
        index = VELOCITIES.index('.'.join(map(str, path[-3:])))
        return lambda message: twist(pose(message), self._time)[index]

    def _angle(self, channel: str, quaternion: Getter, axis: int) -> Getter:
        """Return a getter for an angle that goes on counting past half a turn."""

        def get(message: Any) -> float:
            angle = euler_angles(quaternion(message))[axis]
            if not math.isnan(angle):
                previous = self._angles.get(channel, 0.0)
                angle = previous + math.remainder(angle - previous, math.tau)
                self._angles[channel] = angle
            return angle

        return get


def _octet(fetch: Getter) -> Getter:
    return lambda message: fetch(message)[0]


def _transform_around(place: Place, message: Any) -> Getter | None:
    """Return the getter of the stamped transform that holds a value on /tf; None elsewhere."""
    element = Place(None, place.address[:2]).getter()
    is_tf = place.address[:1] == ('transforms',) and hasattr(element(message), 'header')
    return element if is_tf else None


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
