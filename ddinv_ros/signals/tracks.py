"""What the tracks of sensors and of commands share: channels that arrive together, and counts."""

from __future__ import annotations

import copy
import math
from collections import Counter, deque
from collections.abc import Sequence
from operator import gt, sub
from typing import TypeVar

_MOST_POINTS = 4096
LATE_IN_A_ROW = 3  # That many messages from the past mean that time has jumped back.
ABSURD_STEPS = 8.0  # A lone value this many ordinary steps from its neighbours is an outlier.

Point = tuple[int, list[float]]
Self = TypeVar('Self', bound='Track')


def one_channel(points: deque[Point], index: int) -> deque[Point]:
    """Return a copy of the points with only one channel, and the same bound."""
    return deque(((time, [values[index]]) for time, values in points), points.maxlen)


class Track:
    """The recent messages of channels that arrive together.

    Attributes:
        label: The topic, or the channel once it arrives on its own.
        columns: The numbers of its channels in the model.
        points: (time, values), in order.
        accepted: How many usable messages have come.
    """

    def __init__(
        self, label: str, columns: Sequence[int], steps: Sequence[float], counts: Counter[str]
    ) -> None:
        self.label, self.columns = label, list(columns)
        self.points: deque[Point] = deque(maxlen=_MOST_POINTS)
        self.accepted = 0
        self._set_limits([ABSURD_STEPS * step for step in steps])
        self._counts = counts
        self._late = 0

    def alone(self: Self, index: int, label: str) -> Self:
        """Return a track that carries on with one of the channels."""
        track = copy.copy(self)
        track.label, track.columns = label, [self.columns[index]]
        track.points = one_channel(self.points, index)
        track._set_limits([self._limits[index]])
        return track

    def add(self, time: int, values: list[float]) -> bool:
        """Take a message. Returns False if it shows that time has jumped back."""
        raise NotImplementedError

    def forget(self) -> None:
        """Drop what is void after time has jumped."""
        raise NotImplementedError

    def _set_limits(self, limits: list[float]) -> None:
        self._limits, self._least_limit = limits, min(limits)

    def _is_leap(self, values: list[float], last: list[float]) -> bool:
        """Say whether any channel moved by more than its limit. The distance is a quick no."""
        return math.dist(values, last) > self._least_limit and any(
            map(gt, map(abs, map(sub, values, last)), self._limits)
        )

    def _note_late(self) -> bool:
        self._counts['late messages'] += 1
        self._late += 1
        return self._late < LATE_IN_A_ROW
