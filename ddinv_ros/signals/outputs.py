"""Sensor messages, cleaned and interpolated."""

from __future__ import annotations

import copy
import math
from array import array
from collections import Counter
from collections.abc import Sequence
from operator import add
from typing import NamedTuple

from ddinv_ros.signals.tracks import Point, Track

LONGEST_BRIDGE = 5.5  # Intervals between two messages. A longer gap breaks the stream.
LOCK = 5e-4  # The share of a period by which the grid moves to meet a message.
_SLOW = 1.2  # Times the longest interval that the model was fitted for.
_UNSOUND = 1.6
_RATE_SAMPLES = 64
_LEAST_RATE_SAMPLES = 8
_BREAKING_STEP = 100  # Times the outlier limit. No estimator should be fed such a step.
_WRAPPABLE_STEP = 1.0


class Timing(NamedTuple):
    """How a sensor's messages came in training. The errors that this caused are part of the noise.

    Attributes:
        least_doubt, most_doubt: The usual range of `OutputTrack.doubt`: how far off the grid.
    """

    rate: float
    least_doubt: float = 0.0
    most_doubt: float = 0.0


class OutputTrack(Track):
    """Sensor channels that arrive together.

    Attributes:
        newest: The time up to which values can be given.
        interval: The measured mean time between messages; 0 before there are two.
        unsound: Whether they come so slowly that interpolation would invent the signal.
        expected: The interval that the model was fitted for, or its period if that is longer.
        doubt: The interpolation error of the last value given, in second differences of the signal
            times two: 1 for one lost message.
        excess_doubt: How far that is outside its usual range.
        doubt_log: If set, it gets the doubt of every value.
        miss: How much later than that value the nearest message was.
    """

    def __init__(
        self,
        label: str,
        columns: Sequence[int],
        steps: Sequence[float],
        counts: Counter[str],
        period: int,
        timing: Timing,
    ) -> None:
        super().__init__(label, columns, steps, counts)
        self.expected = max(period, round(1e9 / timing.rate))
        self._usual_doubt = timing.least_doubt, timing.most_doubt
        self.interval, self.unsound = 0.0, False
        self.doubt_log: array[float] | None = None
        self._snap = int(LOCK * period)
        self._longest = LONGEST_BRIDGE * self.expected
        self._intervals = 0
        self._after_gap = False
        self._turns: list[float] = []
        self._steps = list(steps)
        # The jump of a wrapping angle must be above the limit, to get a closer look.
        self._set_limits(
            [
                min(limit, math.pi) if step < _WRAPPABLE_STEP else limit
                for step, limit in zip(steps, self._limits, strict=True)
            ]
        )
        self.forget()

    def forget(self) -> None:
        """Drop the messages, after time has jumped."""
        self.points.clear()
        self.newest: float = -math.inf
        self.doubt, self.excess_doubt, self.miss = 0.0, 0.0, 0
        self._heard: float = -math.inf
        self._suspect: Point | None = None
        self._late = 0
        self._disordered = False

    def alone(self, index: int, label: str) -> OutputTrack:
        """Return a track that carries on with one of the channels."""
        track = super().alone(index, label)
        track.doubt_log = copy.copy(self.doubt_log)
        track._steps = [self._steps[index]]
        track._turns = self._turns[index : index + 1]
        track._suspect = self._suspect and (self._suspect[0], [self._suspect[1][index]])
        return track

    @property
    def rate_problem(self) -> str:
        """Both rates, if messages come steadily slower than the model was fitted for."""
        if self._intervals < _LEAST_RATE_SAMPLES or self.interval <= _SLOW * self.expected:
            return ''
        return (
            f'wrong rate: {self.label} comes at {1e9 / self.interval:.4g} Hz, and the model needs '
            f'{1e9 / self.expected:.4g} Hz'
        )

    def add(self, time: int, values: list[float]) -> bool:
        """Take a message. Returns False if it shows that time has jumped back."""
        points = self.points
        if time <= self.newest:
            return self._add_late(time)
        self._late = 0
        self.accepted += 1
        if time > self._heard > -math.inf:
            self._measure(time - self._heard)
        self._heard = time
        if self._turns:
            values = list(map(add, values, self._turns))
        if points:
            last_time, last = points[-1]
            if self._is_leap(values, last):
                if time - last_time <= self._longest:  # After a long gap any jump can be real.
                    values = self._unwrapped(values, last)
                if not self._confirm(time, values, last):
                    return True
            elif self._suspect:
                self._counts['outliers'] += 1
                self._suspect = None
        points.append((time, values))
        self.newest = time
        return True

    def at(self, time: int) -> list[float] | None:
        """Return the values at a time up to `newest`, or None if it lies in a long gap."""
        points, snap = self.points, self._snap
        while len(points) > 1 and points[1][0] <= time + snap:
            points.popleft()
        start, before = points[0]
        if start > time + snap:
            return None
        if start >= time - snap:
            self.doubt, self.miss, values = 0.0, start - time, before
        else:
            end, after = points[1]
            if end - start > self._longest:
                points.popleft()
                return None
            self.doubt = (time - start) * (end - time) / self.expected**2
            self.miss = min(start - time, end - time, key=abs)
            share = (time - start) / (end - start)
            values = [a + share * (b - a) for a, b in zip(before, after, strict=True)]
        if self._disordered:
            self.doubt, self._disordered = max(self.doubt, 1.0), False
        if self.doubt_log is not None:
            self.doubt_log.append(self.doubt)
        least, most = self._usual_doubt
        doubt = self.doubt
        self.excess_doubt = (
            doubt - most if doubt > most else least - doubt if doubt < least else 0.0
        )
        return values

    def _add_late(self, time: int) -> bool:
        if time == self.newest:
            self._counts['duplicates'] += 1
            return True
        self._disordered = True  # A small step back of the clock looks just like this.
        return self._note_late()

    def _measure(self, interval: float) -> None:
        gap = interval > self._longest
        if self._after_gap or not gap:  # One gap says nothing about the rate, but a series does.
            if self._intervals < _RATE_SAMPLES:
                self._intervals += 1
            self.interval += (interval - self.interval) / self._intervals
        if self._after_gap and not gap:
            self._intervals = 0
        self._after_gap = gap
        self.unsound = (
            self.interval > _UNSOUND * self.expected and self._intervals >= _LEAST_RATE_SAMPLES
        )

    def _confirm(self, time: int, values: list[float], last: list[float]) -> bool:
        """Hold back a far value until the next message shows whether it was a real step."""
        excess = max(
            abs(a - b) / limit for a, b, limit in zip(values, last, self._limits, strict=True)
        )
        suspect, self._suspect = self._suspect, None
        if excess <= 1:
            self._counts['outliers'] += suspect is not None
        elif suspect is None or time <= suspect[0]:
            self._suspect = (time, values)
            return False
        elif excess > _BREAKING_STEP:
            self.points.clear()
        elif math.dist(suspect[1], last) < _BREAKING_STEP * math.dist(values, last):
            self.points.append(suspect)
        return True

    def _unwrapped(self, values: list[float], last: list[float]) -> list[float]:
        """Undo the jump of a slowly changing angle across ±π, or across 0 and 2π."""
        turns = self._turns or [0.0] * len(values)
        result = list(values)
        for index, step in enumerate(self._steps):
            before, after = last[index] - turns[index], values[index] - turns[index]
            low, high = sorted((before, after))
            in_a_circle = max(-low, high) < math.pi + 1e-3 or -1e-3 < low < high < math.tau + 1e-3
            if (
                step < _WRAPPABLE_STEP
                and in_a_circle
                and high - low > math.tau - max(2 * step, 0.2)
            ):
                turn = math.copysign(math.tau, after - before)
                turns[index] -= turn
                result[index] -= turn
                self._turns = turns
        return result
