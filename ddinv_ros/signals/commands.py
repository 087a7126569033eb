"""Command messages, held between arrivals as the robot holds them."""

from __future__ import annotations

import math
from bisect import insort
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile

from ddinv_ros.signals.tracks import ABSURD_STEPS, Point, Track, one_channel

_FOREVER = -(2**80)
_PATIENCE = 100_000_000  # How long a sample waits for a command that may be on its way.
_MOST_DOUBT = 1e6
_LOST = 1.6  # Usual intervals.
_RECENT_INTERVALS = 24
_PASSED_POINTS = 16
_EARLY, _MEMORY = 8, 128  # Intervals.
# What counts as a stream: the longest usual interval, and the least share of punctual messages.
_REPEATING, _EVER_CHANGING = (1_500_000_000, 0.4), (220_000_000, 0.62)


class CommandTrack(Track):
    """Command channels that arrive together.

    A topic that is sent on change is simply held. One that is streamed at a steady rate is known
    only while it comes: when it stops, the robot may be getting commands that are lost on the way.

    Attributes:
        doubt: How wrong the last value given may be, in spreads of the input.
        streamed: Whether commands come at a steady rate, and not only when they change.
        stopped: Whether a streamed topic has gone silent.
    """

    def __init__(
        self,
        label: str,
        columns: Sequence[int],
        steps: Sequence[float],
        counts: Counter[str],
        period: int,
        spreads: Sequence[float],
        timeout: int,
    ) -> None:
        super().__init__(label, columns, steps, counts)
        self._period, self._spreads, self._timeout = period, list(spreads), timeout
        self._opens, self._closes = period // 4, period - period // 4  # A sample's middle half.
        self._intervals: deque[int] = deque(maxlen=_RECENT_INTERVALS)
        self._passed: deque[Point] = deque(maxlen=_PASSED_POINTS)
        self._interval, self._repeats, self.streamed = 0, False, False
        self._punctuality, self._judged = 1.0, _EARLY
        self._settled: float = -math.inf
        self._missed = False
        self._held = (_FOREVER, 0.0)  # The time and slip of the command in force.
        self.doubt, self.stopped = 0.0, False

    def alone(self, index: int, label: str) -> CommandTrack:
        """Return a track that carries on with one of the channels."""
        track = super().alone(index, label)
        track._intervals = self._intervals.copy()
        track._passed = one_channel(self._passed, index)
        track._spreads = [self._spreads[index]]
        return track

    def forget(self) -> None:
        """Drop the times, after time has jumped, but go on holding the latest command."""
        if self.points:
            self.hold(self.points[-1][1])
        self._settled, self._late = -math.inf, 0

    def hold(self, values: list[float]) -> None:
        """Take a command that came before there was a time axis."""
        self._passed.clear()
        self.points.clear()
        self.points.append((_FOREVER, values))

    def add(self, time: int, values: list[float]) -> bool:
        """Take a message. Returns False if it shows that time has jumped back."""
        points = self.points
        self.accepted += 1
        if points:
            last_time, last = points[-1]
            if time < last_time:
                if time > points[0][0] and len(points) != points.maxlen:
                    insort(points, (time, values))
                return self._note_late()
            if time == last_time:
                points.pop()
            elif last_time != _FOREVER:
                self._measure(time - last_time, repeated=values == last)
                if self._is_leap(values, last):
                    self._drop_spike(values)
            self._missed |= time < self._settled and values != last
        self._late = 0
        points.append((time, values))
        return True

    def is_known(self, time: int, now: int) -> bool:
        """Say whether the command of the sample at `time` can no longer change."""
        end = time + self._closes
        if not self.points or self.points[-1][0] >= end:
            return True
        return now - end >= (max(_PATIENCE, 3 * self._interval) if self.streamed else _PATIENCE)

    def at(self, time: int) -> list[float] | None:
        """Return the mean command over the middle half of a sample; None if it is unknown.

        The middle half makes the result blind to jitter in commands that come once a sample.
        """
        points = self.points
        start, end = time + self._opens, time + self._closes
        self._settled, self.doubt, self.stopped = end, 0.0, False
        while len(points) > 1 and points[1][0] <= start:
            self._passed.append(points.popleft())
        if not points or points[0][0] > start or self._missed:
            self._missed = False
            return None
        since, values = points[0]
        age = start - since
        if self._timeout and age > self._timeout:
            if since == _FOREVER and any(values):
                return None  # Its age is unknown.
            values = [0.0] * len(values)
        elif age > self._interval and self.streamed and not self._bridge(since, values):
            return None
        if len(points) == 1 or points[1][0] >= end:
            return values
        return _mean(values, islice(points, 1, None), start, end)

    def slip_doubt(self, time: int, slip: float) -> float:
        """Return how wrong the value just given is if all messages belong `slip` periods away."""
        if self._timeout and self.points:
            # A timeout is as uncertain as the command that it counts from.
            if self._held[0] != self.points[0][0]:
                self._held = self.points[0][0], slip
            slip = max(slip, self._held[1])
        start, end = time + self._opens, time + self._closes
        reach = round(slip * self._period)
        if not reach:
            return 0.0
        points = list(takewhile(lambda point: point[0] < end + reach, self._as_obeyed()))
        if not points:
            return 0.0
        given, *shifted = (
            _mean(points[0][1], points, start + shift, end + shift) for shift in (0, -reach, reach)
        )
        doubt = max(
            abs(a - b) / spread
            for other in shifted
            for a, b, spread in zip(given, other, self._spreads, strict=True)
        )
        return min(doubt, _MOST_DOUBT)

    def _as_obeyed(self) -> Iterator[Point]:
        """Yield the recent commands, and a zero wherever one timed out."""
        expiry = None
        for time, values in chain(self._passed, self.points):
            if expiry and expiry[0] < time:
                yield expiry
            yield time, values
            if self._timeout:
                expiry = time + self._timeout, [0.0] * len(values)
        if expiry:
            yield expiry

    def _measure(self, interval: int, *, repeated: bool) -> None:
        """Learn the usual interval, and whether most messages keep to it."""
        intervals, period = self._intervals, self._period
        intervals.append(interval)
        self._repeats |= repeated  # A sender of changes never repeats itself.
        if len(intervals) < _EARLY and min(intervals) < 5 * period:
            # The first few intervals may all span lost messages, so assume the worst.
            self._interval, self.streamed = period, True
            return
        punctual = interval < _LOST * (self._interval or interval)
        self._judged += self._judged < _MEMORY
        self._punctuality += (punctual - self._punctuality) / self._judged
        if self.streamed and punctual and _LOST * max(interval, period) > self._interval:
            return
        self._interval = max(sorted(intervals)[len(intervals) // 8], period)
        slowest, least = _REPEATING if self._repeats else _EVER_CHANGING
        self.streamed = (
            len(intervals) > 2
            and self._interval < max(slowest, 2.5 * period)
            and self._punctuality > least
        )

    def _bridge(self, since: int, values: list[float]) -> bool:
        """Judge a streamed command that is overdue. Returns whether it may still be used."""
        if len(self.points) == 1:
            # Senders stop on purpose after a zero, or where the robot has a timeout.
            self.stopped = any(values) and not self._timeout
            return not self.stopped
        until, following = self.points[1]
        if until - since > _LOST * self._interval and values != following:
            # The lost command can be an ordinary step away even if its neighbours are close.
            changes = zip(values, following, self._limits, self._spreads, strict=True)
            doubt = max(
                max(abs(a - b), limit / ABSURD_STEPS) / spread for a, b, limit, spread in changes
            )
            self.doubt = min(doubt, _MOST_DOUBT)
            self._counts['bridged commands'] += 1
        return True

    def _drop_spike(self, following: list[float]) -> None:
        """Forget the latest command if it is far from both its neighbours and they agree."""
        if len(self.points) < 2 or not self.streamed:
            return
        neighbours = zip(
            self.points[-2][1], self.points[-1][1], following, self._limits, strict=True
        )
        if any(min(abs(b - a), abs(b - c)) > limit > abs(c - a) for a, b, c, limit in neighbours):
            self.points.pop()
            self._missed = True
            self._counts['outliers'] += 1


def _mean(values: list[float], changes: Iterable[Point], start: int, end: int) -> list[float]:
    """Return the mean from `start` to `end` of a command that holds `values` until it changes."""
    mean = values
    for change, following in changes:
        if change >= end:
            break
        if change <= start:
            mean = following
        else:
            share = (end - change) / (end - start)
            mean = [m + share * (b - a) for m, a, b in zip(mean, values, following, strict=True)]
        values = following
    return mean
