"""What the tracks of sensors and of commands share."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Sequence
from operator import gt, sub
from typing import TypeVar

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.signals.clocks import TimeJump
from ddinv_ros.signals.profiles import StreamProfile

LONGEST_BRIDGE = 5.5  # Intervals between two messages. A longer gap breaks the stream.
LOST = 1.6  # A wait of this many intervals means that a message is missing.
ABSURD_STEPS = 8.0  # A lone value this many ordinary steps from its neighbours is an outlier.
_NOTABLE_STEPS = 3.0  # The smallest wrap is larger than this.
FOREVER = -(2**80)  # The time of a command of unknown age.
_MOST_POINTS = 4096
_LATE_IN_A_ROW = 3  # That many messages from the past mean that time has jumped back.

Point = tuple[int, list[float]]
Reading = tuple[list[float], list[float] | None]  # Values, and their likely errors if any.
Self = TypeVar('Self', bound='Track')


class Irregular(Exception):
    """A block of messages has a flaw, or a case that only the path for single messages handles."""


def require(*conditions: object) -> None:
    """Raise `Irregular` unless all conditions hold."""
    if not all(conditions):
        raise Irregular


class Track(ABC):
    """The recent timed values of channels that arrive together, to be read at the samples' times.

    The methods that end in `_block` do the work of `add` and `at` on arrays, with equal results.

    Attributes:
        points: (time, values), in order.
    """

    def __init__(self, profiles: Sequence[StreamProfile], flaws: Counter[str]) -> None:
        self.points: deque[Point] = deque(maxlen=_MOST_POINTS)
        self._flaws = flaws
        self._late = 0
        self._adopt(profiles)

    @abstractmethod
    def add(self, time: int, values: list[float]) -> None:
        """Take a message.

        Raises:
            TimeJump: Messages keep coming from the past.
        """

    @abstractmethod
    def forget(self) -> None:
        """Drop what is void after time has jumped."""

    def part(self: Self, places: Sequence[int]) -> Self:
        """Return a track that carries on with some of the channels."""
        track = copy.deepcopy(self, {id(self._flaws): self._flaws})
        track._narrow(places)
        return track

    def _appended(
        self, passed: Sequence[Point], times: Array, values: Array
    ) -> tuple[Array, Array]:
        """Return the times and the values of the passed points, the held ones and the new ones."""
        require(self.points, not self._late)
        old_times, old_values = zip(*passed, *self.points, strict=True)
        require(old_times[0] > FOREVER)
        return np.concatenate([old_times, times]), np.concatenate([old_values, values])

    def _narrow(self, places: Sequence[int]) -> None:
        self._adopt([self.profiles[place] for place in places])
        self.points = narrowed(self.points, places)

    def _adopt(self, profiles: Sequence[StreamProfile]) -> None:
        self.profiles = profiles
        self._notable = [_NOTABLE_STEPS * profile.step for profile in profiles]
        self._least_notable = min(self._notable)

    def _is_notable(self, values: list[float], last: list[float]) -> bool:
        """Say whether any channel moved enough for a closer look. The distance is a quick no."""
        return math.dist(values, last) > self._least_notable and any(
            map(gt, map(abs, map(sub, values, last)), self._notable)
        )

    def _note_late(self) -> None:
        self._flaws['late messages'] += 1
        self._late += 1
        if self._late >= _LATE_IN_A_ROW:
            raise TimeJump


def as_points(times: Array, values: Array) -> list[Point]:
    """Return times, shape (points,), and values, shape (points, channels), as points."""
    return list(zip(times.tolist(), values.tolist(), strict=True))


def narrowed(points: deque[Point], places: Sequence[int]) -> deque[Point]:
    """Return a copy of the points with only some channels, and the same bound."""
    return deque(((time, [values[p] for p in places]) for time, values in points), points.maxlen)


def larger(errors: list[float] | None, others: list[float]) -> list[float]:
    """Return the larger of two likely errors for each channel."""
    return list(map(max, errors, others)) if errors else others
