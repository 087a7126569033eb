"""Timed commands, held between messages as the robot holds them."""

from __future__ import annotations

import math
from bisect import insort
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise, takewhile

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.signals.profiles import StreamProfile
from ddinv_ros.signals.tracks import (
    ABSURD_STEPS,
    FOREVER,
    LOST,
    Point,
    Reading,
    Track,
    as_points,
    larger,
    narrowed,
    require,
)

_PATIENCE = 100_000_000  # How long a sample waits for a command that may be on its way.
_PASSED_POINTS = 16
_LONGEST_LOSS = 16  # Intervals, once a steady command has lost its rhythm.
_RECENT, _EARLY, _MEMORY = 32, 8, 128  # Intervals.
# What counts as steady: the longest usual interval, and the least share of punctual messages.
_REPEATING, _EVER_CHANGING = (1_500_000_000, 0.4), (220_000_000, 0.62)


class CommandPace:
    """Tells a command that is sent steadily from one that is sent when it changes.

    Attributes:
        interval: The usual time between messages, or the sample period if that is longer.
        was_steady: Whether it was clearly steady once, so that short silences are likely losses.
    """

    def __init__(self, period: int) -> None:
        self.interval, self.steady, self.was_steady = 0, False, False
        self._period = period
        self._intervals: deque[int] = deque(maxlen=_RECENT)
        self._repeats = False
        self._punctuality, self._counted = 1.0, _EARLY

    def note(self, interval: int, repeated: bool) -> None:
        """Take the time since the previous message, and whether the values are the same."""
        intervals, period = self._intervals, self._period
        intervals.append(interval)
        self._repeats |= repeated  # A sender of changes never repeats itself.
        if self._counted < _MEMORY:
            if len(intervals) < _EARLY and min(intervals) < 5 * period:
                # The first few intervals may all span lost messages, so assume the worst.
                self.interval, self.steady = period, True
                return
            self._counted += 1
            self.was_steady |= self.steady and self._counted > _RECENT and self._punctuality > 0.9
        punctual = interval < LOST * (self.interval or interval)
        self._punctuality += (punctual - self._punctuality) / self._counted
        if (
            self.steady
            and punctual
            and self.interval < LOST * (interval if interval > period else period)
        ):
            return
        self.interval = max(sorted(intervals)[len(intervals) // 8], period)
        slowest, least = _REPEATING if self._repeats else _EVER_CHANGING
        self.steady = (
            len(intervals) > 2
            and self.interval < max(slowest, 2.5 * period)
            and self._punctuality > least
        )

    def note_block(self, intervals: Array, repeated: bool) -> None:
        """Take many intervals, which must all be punctual, and whether any value was repeated."""
        require(self.steady, self._counted == _MEMORY, intervals.max() < LOST * self.interval)
        require(intervals.min() > 0, self.interval < LOST * max(intervals.min(), self._period))
        self._intervals.extend(intervals[-_RECENT:].tolist())
        self._repeats |= repeated
        self._punctuality = 1 - (1 - self._punctuality) * (1 - 1 / _MEMORY) ** len(intervals)


class CommandTrack(Track):
    """Command channels that arrive together.

    One that is sent on change is simply held. One that is sent steadily is known only while it
    comes: when it stops, the robot may be getting commands that are lost on the way here.

    Args:
        with_sensors: Whether they come in a sensor's own message, as efforts do.

    Attributes:
        stopped: Whether a steady command had gone silent at the last sample.
    """

    def __init__(
        self,
        profiles: Sequence[StreamProfile],
        flaws: Counter[str],
        period: int,
        timeout: int = 0,
        *,
        with_sensors: bool = False,
    ) -> None:
        super().__init__(profiles, flaws)
        self.pace = CommandPace(period)
        self.stopped = False
        self._on_change = any(profile.on_change for profile in profiles)
        self._timeout, self._with_sensors = timeout, with_sensors
        self._opens, self._closes = period // 4, period - period // 4  # A sample's middle half.
        self._patience = max(_PATIENCE, self._closes)
        self._passed: deque[Point] = deque(maxlen=_PASSED_POINTS)
        self._settled: float = -math.inf
        self._missed = False
        self._held_since, self._held_jitter, self._coming_jitter = FOREVER, 0.0, 0.0

    def forget(self) -> None:
        """Drop the times, after time has jumped, but go on holding the latest command."""
        if self.points:
            self.hold(self.points[-1][1])
        self._settled, self._late = -math.inf, 0

    def hold(self, values: list[float]) -> None:
        """Take a command of unknown age."""
        self._passed.clear()
        self.points.clear()
        self.points.append((FOREVER, values))

    def add(self, time: int, values: list[float]) -> None:
        """Take a message."""
        points = self.points
        if points:
            last_time, last = points[-1]
            if time < last_time:
                if time > points[0][0] and len(points) != points.maxlen:
                    insort(points, (time, values))
                self._note_late()
                return
            if time == last_time:
                self._flaws['duplicates'] += points.pop()[1] == values
            elif last_time != FOREVER:
                self.pace.note(time - last_time, values == last)
                if self._is_notable(values, last):
                    self._drop_spike(values)
            if time < self._settled and values != last:
                self._missed = True
        self._late = 0
        points.append((time, values))

    def is_known(self, time: int, now: int) -> bool:
        """Say whether the command of the sample at `time` can no longer change."""
        end = time + self._closes
        if (self.points and self.points[-1][0] >= end) or self._came_with(time):
            return True
        overdue = now - end >= 3 * self.pace.interval or self._on_change or not self.pace.steady
        return overdue and now - time >= self._patience

    def at(self, time: int, jitter: float = 0.0) -> Reading | None:
        """Return the mean command over the middle half of a sample; None if it is unknown.

        The middle half makes the result blind to jitter in commands that come once a sample.
        Times must not go back. `jitter` is how far the messages may be misplaced.
        """
        points = self.points
        start, end = time + self._opens, time + self._closes
        self._settled, self.stopped = time if self._came_with(time) else end, False
        while len(points) > 1 and points[1][0] <= start:
            self._passed.append(points.popleft())
        if not points or points[0][0] > start or self._missed:
            self._missed = False
            return None
        since, values = points[0]
        errors = None
        if self._timeout:
            if since == FOREVER and any(values):
                return None
            jitter = self._timeout_jitter(since, jitter)
        age, pace = start - since, self.pace
        if pace.interval < age <= (self._timeout or age) and not self._on_change:
            if len(points) > 1:
                errors = self._bridging_errors()
            elif pace.steady and any(values) and not self._timeout:
                # Senders stop on purpose after a zero, or where the robot has a timeout.
                self.stopped = True
                return None
        if jitter or self._timeout or (len(points) > 1 and points[1][0] < end):
            return self._mean(start, end, jitter, errors)
        return values, errors

    def add_block(self, times: Array, values: Array) -> tuple[Array, Array]:
        """Take steady messages with no loss or outlier. Returns all points, for `at_block`."""
        require(not self._timeout, not self._missed, not self.stopped, times[0] >= self._settled)
        points = self._appended(self._passed, times, values)
        intervals, steps = (np.diff(part, axis=0) for part in points)
        far = ABSURD_STEPS * np.array([profile.step for profile in self.profiles])
        is_far = np.abs(steps) > far
        require(not (is_far[:-1] & is_far[1:]).any(), intervals.max() < LOST * self.pace.interval)
        require(not self._with_sensors or intervals.min() > self._closes)
        self.pace.note_block(intervals[-len(times) :], not steps[-len(times) :].any(axis=1).all())
        return points

    def known_block(self, times: Array, grid: Array) -> Array:
        """Return the index of the point, by `times`, that makes each sample's command known."""
        return times.searchsorted(grid - self._opens if self._with_sensors else grid + self._closes)

    @property
    def least_wait(self) -> int:
        """How long after its time a sample still waits for a steady command."""
        return max(self._patience, 0 if self._on_change else self._closes + 3 * self.pace.interval)

    def at_block(
        self, points: tuple[Array, Array], grid: Array, seen: Array, jitters: Array
    ) -> tuple[Array, Array]:
        """Return the commands and their likely errors on a grid, both (samples, channels).

        `seen` is how many of the points had come when each sample was finished.
        """
        times, values = points
        start, end, width = grid + self._opens, grid + self._closes, self._closes - self._opens
        reach = np.ceil(jitters).astype(int)
        first = times.searchsorted(start - reach, 'right') - 1
        last = np.minimum(times.searchsorted(end + reach), seen) - 1
        require(first.min() >= 0, (last - first).max() < _PASSED_POINTS)
        mean, errors, movable = values[first], np.zeros((len(grid), values.shape[1])), []
        for step in range(1, (last - first).max() + 1):
            before, after = (values[np.minimum(first + n, last)] for n in (step - 1, step))
            left = end - times[np.minimum(first + step, last)]
            late, share, early = (
                ((left + s) / width).clip(0, 1)[:, None] for s in (-jitters, 0, jitters)
            )
            mean = np.where(share == 1, after, mean + share * (after - before))
            changed = (after != before).any(axis=1, keepdims=True)
            movable.append((changed * np.maximum(early - share, share - late), before, after))
        for moved, before, after in movable:
            errors = np.maximum(errors, moved * np.ptp([before, after, mean], axis=0))
        held = times.searchsorted(start[-1], 'right') - 1
        kept = slice(max(held - _PASSED_POINTS, 0), None)
        self.points = deque(as_points(times[kept], values[kept]), self.points.maxlen)
        self._passed.clear()
        self._passed.extend(self.points.popleft() for _ in range(held - kept.start))
        self._settled = int(grid[-1] if self._with_sensors else end[-1])
        return mean, errors

    def _came_with(self, time: int) -> bool:
        """Say whether messages come one a sample, and have reached the sample at `time`."""
        points = self.points
        return (
            self._with_sensors
            and len(points) > 1
            and points[-1][0] >= time - self._opens
            and points[-1][0] - points[-2][0] > self._closes
        )

    def _timeout_jitter(self, since: int, jitter: float) -> float:
        """A timeout is as uncertain as the command that it counts from was when it came."""
        if since != self._held_since:
            self._held_since, self._held_jitter = since, max(jitter, self._coming_jitter)
            self._coming_jitter = 0.0
        if len(self.points) > 1:
            self._coming_jitter = max(jitter, self._coming_jitter)
        return max(jitter, self._held_jitter)

    def _mean(self, start: int, end: int, jitter: float, errors: list[float] | None) -> Reading:
        """Average the changes within a window, and note how far jitter would move that."""
        obeyed = list(
            takewhile(lambda point: point[0] < end + jitter, self._obeyed(start - jitter))
        )
        mean, width = obeyed[0][1], end - start
        movable = []
        for (_, before), (change, after) in pairwise(obeyed):
            if before == after:
                continue
            late, share, early = (
                min(max((end - change + shift) / width, 0.0), 1.0) for shift in (-jitter, 0, jitter)
            )
            if share == 1:
                mean = after
            elif share:
                mean = [m + share * (b - a) for m, a, b in zip(mean, before, after, strict=True)]
            if moved := max(early - share, share - late):
                movable.append((moved, before, after))
        for moved, before, after in movable:
            spans = zip(before, after, mean, strict=True)
            errors = larger(errors, [moved * (max(span) - min(span)) for span in spans])
        return mean, errors

    def _obeyed(self, since: float) -> Iterator[Point]:
        """Yield the command in force at a time and those after it, with a zero at each timeout."""
        earlier: list[Point] = []
        for point in reversed(self._passed):
            if (earlier or self.points)[0][0] <= since:
                break
            earlier.insert(0, point)
        expiry = None
        for time, values in chain(earlier, self.points):
            if expiry and expiry[0] < time:
                yield expiry
            yield time, values
            if self._timeout:
                expiry = time + self._timeout, [0.0] * len(values)
        if expiry:
            yield expiry

    def _bridging_errors(self) -> list[float] | None:
        """Return the likely errors of holding a steady command that is overdue."""
        (since, values), (until, following) = self.points[0], self.points[1]
        pace = self.pace
        longest = math.inf if pace.steady else pace.was_steady * _LONGEST_LOSS * pace.interval
        if not LOST * pace.interval < until - since <= longest or values == following:
            return None
        self._flaws['bridged commands'] += 1
        # The lost command can be an ordinary step away even if its neighbours are close.
        return [
            max(abs(a - b), profile.step if a != b and profile.step < math.inf else 0.0)
            for a, b, profile in zip(values, following, self.profiles, strict=True)
        ]

    def _drop_spike(self, following: list[float]) -> None:
        """Forget the latest command if it is far from both its neighbours and they agree."""
        if len(self.points) < 2 or not self.pace.steady:
            return
        neighbours = zip(
            self.points[-2][1], self.points[-1][1], following, self.profiles, strict=True
        )
        if any(
            min(abs(b - a), abs(b - c)) > ABSURD_STEPS * profile.step > abs(c - a)
            for a, b, c, profile in neighbours
        ):
            self.points.pop()
            self._missed = True
            self._flaws['outliers'] += 1

    def _narrow(self, places: Sequence[int]) -> None:
        super()._narrow(places)
        self._passed = narrowed(self._passed, places)
