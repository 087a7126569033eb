"""Messages in; values and a stamp out. This is the first stage, both live and on a bag."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from ddinv_ros.signals.channels import Step, parse
from ddinv_ros.signals.places import AbsentError, Getter, Place, Premise, Premises, is_octet, locate
from ddinv_ros.signals.poses import (
    ANGLES,
    VELOCITIES,
    PoseDifferentiator,
    euler_angles,
    is_pose,
    is_quaternion,
)
from ddinv_ros.signals.stamps import StampReader

_REMEMBERED_LAYOUTS = 32  # Each publisher on a topic may have its own joints.


class _Layout(NamedTuple):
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
        self._layouts: deque[_Layout] = deque(maxlen=_REMEMBERED_LAYOUTS)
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

    def _read(self, layout: _Layout, message: Any, received: int) -> tuple[list[float], int]:
        stamp = self._stamp(layout.dated(message), received)
        self._time = stamp if stamp > 0 else received
        return [float(get(message)) for get in layout.getters], stamp

    def _learn_layout(self, message: Any) -> _Layout:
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
        return _Layout(list(premises.values()), getters, dated or Place(None).getter())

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
