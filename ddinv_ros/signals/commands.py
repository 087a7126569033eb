"""Command messages, held between arrivals as the robot holds them."""

from __future__ import annotations

import math
from bisect import insort
from collections import Counter, deque
from collections.abc import Sequence
from operator import gt, sub

from ddinv_ros.signals.tracks import ABSURD_STEPS, Track

_FOREVER = -(2**80)
_PATIENCE = 100_000_000  # How long a sample waits for a command that may be on its way.
_SLOWEST_STREAM = 1_500_000_000
_MOST_DOUBT = 1e6
_LOST = 1.6  # Usual intervals.
_RECENT_INTERVALS = 24
_FAST = 2.5  # Periods.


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
        self._intervals: deque[int] = deque(maxlen=_RECENT_INTERVALS)
        self._interval, self._repeats, self.streamed = 0, False, False
        self._settled: float = -math.inf
        self._missed = False
        self.doubt, self.stopped = 0.0, False

    def alone(self, index: int, label: str) -> CommandTrack:
        """Return a track that carries on with one of the channels."""
        track = super().alone(index, label)
        track._intervals = self._intervals.copy()
        track._spreads = [self._spreads[index]]
        return track

    def forget(self) -> None:
        """Drop the times, after time has jumped, but go on holding the latest command."""
        if self.points:
            self.hold(self.points[-1][1])
        self._settled, self._late = -math.inf, 0

    def hold(self, values: list[float]) -> None:
        """Take a command that came before there was a time axis."""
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
                if any(map(gt, map(abs, map(sub, values, last)), self._limits)):
                    self._drop_spike(values)
            self._missed |= time < self._settled and values != last
        self._late = 0
        points.append((time, values))
        return True

    def is_known(self, time: int, now: int) -> bool:
        """Say whether the command of the sample at `time` can no longer change."""
        end = time + self._period - self._period // 4
        if not self.points or self.points[-1][0] >= end:
            return True
        return now - end >= (max(_PATIENCE, 3 * self._interval) if self.streamed else _PATIENCE)

    def at(self, time: int) -> list[float] | None:
        """Return the mean command over the middle half of a sample; None if it is unknown.

        The middle half makes the result blind to jitter in commands that come once a sample.
        """
        points, quarter = self.points, self._period // 4
        start, end = time + quarter, time + self._period - quarter
        self._settled, self.doubt, self.stopped = end, 0.0, False
        while len(points) > 1 and points[1][0] <= start:
            points.popleft()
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
        mean = values
        for change, following in list(points)[1:]:
            if change >= end:
                break
            share = (end - change) / (end - start)
            mean = [m + share * (b - a) for m, a, b in zip(mean, values, following, strict=True)]
            values = following
        return mean

    def _measure(self, interval: int, *, repeated: bool) -> None:
        self._intervals.append(interval)
        self._repeats |= repeated  # A sender of changes never repeats itself.
        if self.streamed and self._interval / _LOST < interval < _LOST * self._interval:
            return
        recent = sorted(self._intervals)
        usual = recent[len(recent) // 3]
        # The first few intervals may all span lost messages, so they do not set the standard.
        early = len(recent) < _RECENT_INTERVALS // 3
        if usual < (2 if early else 1) * _FAST * self._period:  # No sender of rare changes.
            shortest = 0 if early else recent[len(recent) // 8]
            self._interval, self.streamed = max(shortest, self._period), True
            return
        regular = sum(usual / _LOST < other < _LOST * usual for other in recent)
        self._interval = usual
        self.streamed = self._repeats and usual < _SLOWEST_STREAM and 2 * regular > len(recent) > 2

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
