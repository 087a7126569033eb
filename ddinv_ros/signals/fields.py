"""Messages in; values and a stamp out. This is the first stage, both live and on a bag."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from ddinv_ros.signals.channels import parse
from ddinv_ros.signals.places import AbsentError, Getter, Premise, Premises, locate
from ddinv_ros.signals.shapes import ANGLES, euler_angles, is_octet, is_quaternion
from ddinv_ros.signals.stamps import StampReader

_REMEMBERED_LAYOUTS = 32  # Each publisher on a topic may have its own joints.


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
        self._layouts: deque[tuple[list[Premise], list[Getter]]] = deque(maxlen=_REMEMBERED_LAYOUTS)
        self._angles: dict[str, float] = {}
        self.problems: dict[str, str] = {}
        self.mistakes: list[str] = []

    def read(self, message: Any, received: int = 0) -> tuple[list[float], int]:
        """Return the values, NaN where the message has none, and its stamp, 0 if it has none."""
        if type(message) is not self._type:
            self._type = type(message)
            self._layouts.clear()
            self.problems.clear()
            self.mistakes.clear()
        for premises, getters in self._layouts:
            try:
                for fetch, expected in premises:
                    if fetch(message) != expected:
                        break
                else:
                    return [float(get(message)) for get in getters], self._stamp(message, received)
            except IndexError:  # An array is shorter than in this layout.
                continue
        getters = self._learn_layout(message)
        return [float(get(message)) for get in getters], self._stamp(message, received)

    def _learn_layout(self, message: Any) -> list[Getter]:
        premises: Premises = {}
        getters: list[Getter] = []
        for channel, path in self._paths:
            try:
                place = locate(path, message, premises)
            except AbsentError as error:
                self.problems.setdefault(channel, str(error))
                if error.always and channel not in self.mistakes:
                    self.mistakes.append(channel)
                getters.append(lambda _: math.nan)
                continue
            fetch = place.getter()
            if is_quaternion(place.value):
                fetch = self._angle(channel, fetch, ANGLES.index(path[-1].field))
            getters.append(_octet(fetch) if is_octet(place.value) else fetch)
        self._layouts.appendleft((list(premises.values()), getters))
        return getters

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
