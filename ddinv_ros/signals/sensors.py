"""Timed sensor values, cleaned and interpolated."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Sequence
from operator import add
from statistics import median_low

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.signals.profiles import StreamProfile
from ddinv_ros.signals.tracks import (
    ABSURD_STEPS,
    LONGEST_BRIDGE,
    LOST,
    Point,
    Reading,
    Track,
    as_points,
    larger,
    require,
)
from ddinv_ros.signals.wraps import wrap_between

LOCK = 5e-4  # The share of a period within which a message is on the grid.
BRIDGED = 0.6  # Further off the grid than this, a message was lost.
_BREAKING_STEPS = 100 * ABSURD_STEPS  # No estimator should be fed such a step.
_CROWDED = 0.6  # Intervals.
_DISPUTE = 1_000_000_000
_SLOW = 1.2  # Times the expected interval.
_RECENT, _EARLY = 32, 8  # Intervals.


class SensorPace:
    """Checks a sensor's intervals against the one that the model was fitted for.

    Attributes:
        slow_interval: The usual interval while that is clearly too long, else 0.
        unsound: Whether it is so long that interpolation would invent the signal.
    """

    def __init__(self, expected: int) -> None:
        self.expected, self._limit = expected, _SLOW * expected
        self.slow_interval, self.unsound = 0, False
        self._intervals: deque[int] = deque(maxlen=_RECENT)

    def note(self, interval: int) -> None:
        """Take the time since the previous message."""
        self._intervals.append(interval)
        if (interval > self._limit or self.slow_interval) and len(self._intervals) >= _EARLY:
            usual = median_low(self._intervals)  # A stall is no change of rate.
            self.slow_interval = usual if usual > self._limit else 0
            self.unsound = usual > LOST * self.expected

    def note_block(self, intervals: Array) -> None:
        """Take many intervals, which must keep the usual rate."""
        slow = np.concatenate([self._intervals, intervals]) > self._limit
        require(not self.slow_interval, len(self._intervals) == _RECENT)
        require(not slow.any() or np.convolve(slow, np.ones(_RECENT)).max() < _RECENT / 2)
        self._intervals.extend(intervals[-_RECENT:].tolist())

    @property
    def rate(self) -> float | None:
        """The recent messages a second, leaving out long gaps."""
        longest = LONGEST_BRIDGE * (self.slow_interval or self.expected)
        kept = [interval for interval in self._intervals if interval <= longest]
        return 1e9 * len(kept) / sum(kept) if kept else None

    @property
    def often_waits(self) -> bool:
        """Whether recent messages often came after a wait, as those in bunches do."""
        waits = sum(interval > LOST * self.expected for interval in self._intervals)
        return waits > 1


class SensorTrack(Track):
    """Sensor channels that arrive together.

    Attributes:
        newest: The time up to which values can be given.
        off_grids: (t - before)(after - t) / interval² at the last few t: 1 for a lost message.
        ever_disputed: Whether `disputed` has been true.
        miss: How much later than the last time the nearest message was.
    """

    def __init__(self, profiles: Sequence[StreamProfile], flaws: Counter[str], period: int) -> None:
        self._period, self._snap = period, int(LOCK * period)
        super().__init__(profiles, flaws)
        self.off_grids: deque[float] = deque(maxlen=32)
        self._turns: list[float] = []
        self.ever_disputed = False
        self.forget()

    def forget(self) -> None:
        """Drop the messages, after time has jumped."""
        self.points.clear()
        self.newest: float = -math.inf
        self.miss = self._late = 0
        self._heard: Point | None = None
        self._far: Point | None = None
        self._passed: Point | None = None
        self._disordered = False
        self._clashes, self._clashed_at, self._disputed_until = 0, -math.inf, -math.inf
        self._disagreement: list[float] | None = None

    @property
    def disputed(self) -> bool:
        """Whether readings of almost the same time keep disagreeing."""
        return self._clashes > 2 and self.newest < self._disputed_until

    def add(self, time: int, values: list[float]) -> None:
        """Take a message."""
        if self._turns:
            values = list(map(add, values, self._turns))
        points = self.points
        notable = bool(points) and self._is_notable(values, points[-1][1])
        if notable and 0 < time - self.newest <= self._longest:  # After a gap any jump can be real.
            values = self._unwrapped(values, points[-1][1])
        if heard := self._heard:
            interval = time - heard[0]
            if interval < self._crowded:
                self._check_agreement(time, values, heard)
            if interval <= 0:
                self._drop_stale(interval)
                return
            self.pace.note(interval)
        self._heard = point = time, values
        self._late = 0
        if (notable or self._far) and not self._confirm(point):
            return
        points.append(point)
        self.newest = time

    def at(self, time: int, jitter: float = 0.0) -> Reading | None:
        """Return the reading at a time up to `newest`, or None if that lies in a long gap.

        Times must not go back. `jitter` is how far the messages may be misplaced.
        """
        points, snap = self.points, self._snap
        while len(points) > 1 and points[1][0] <= time + snap:
            self._passed = points.popleft()
        start, values = first = points[0]
        if start > time + snap or self.pace.unsound:
            return None
        if start >= time - snap:
            off_grid, self.miss, other = 0.0, start - time, self._passed or first
        else:
            end, after = other = points[1]
            if end - start > self._longest:
                points.popleft()
                return None
            off_grid = (time - start) * (end - time) / self.pace.expected**2
            self.miss = start - time if time - start < end - time else end - time
            share = (time - start) / (end - start)
            values = [a + share * (b - a) for a, b in zip(values, after, strict=True)]
        if self._disordered:
            off_grid, self._disordered = max(off_grid, 1.0), False
        self.off_grids.append(off_grid)
        least, most = self._usual_off_grid
        if least <= off_grid <= most and not jitter and time >= self._disputed_until:
            return values, None
        return values, self._likely_errors(time, jitter, first, other)

    def add_block(self, times: Array, values: Array) -> tuple[Array, Array]:
        """Take messages with no loss, wrap or outlier. Returns all points, for `at_block`."""
        require(not self._far, not self._disordered, self._disputed_until < self.newest - _DISPUTE)
        require(self._heard and self._heard[0] == self.newest)
        points = self._appended(
            [self._passed] if self._passed else [], times, values + (self._turns or 0)
        )
        intervals, steps = (np.diff(part, axis=0) for part in points)
        require(self._crowded <= intervals.min(), intervals.max() <= 1.5 * self.pace.expected)
        require((np.abs(steps) <= self._notable).all())
        self.pace.note_block(intervals[-len(times) :])
        return points

    def at_block(self, points: tuple[Array, Array], grid: Array) -> tuple[Array, Array]:
        """Return the values and their likely errors on a grid, both (samples, channels)."""
        times, values = points
        first = times.searchsorted(grid + self._snap, 'right') - 1
        on_grid = times[first] >= grid - self._snap
        other = np.where(on_grid, np.maximum(first - 1, 0), first + 1)
        since, until = (grid - times[first]) * ~on_grid, times[other] - grid
        change = values[other] - values[first]
        share = since / np.maximum(since + until, 1)
        off_grid = since * (until / self.pace.expected**2)
        least, most = self._usual_off_grid
        unusual = np.maximum(off_grid - most, least - off_grid).clip(0)[:, None]
        bends = np.array([profile.bend for profile in self.profiles])
        require(first[0] >= 0, first[-1] > 0)
        self._passed, *kept = as_points(times[first[-1] - 1 :], values[first[-1] - 1 :])
        self.points = deque(kept, self.points.maxlen)
        self._heard, self.newest = kept[-1], kept[-1][0]
        errors = unusual * np.where(bends > 0, bends, np.abs(change)) / 2
        return values[first] + share[:, None] * change, errors

    def _likely_errors(self, time: int, jitter: float, first: Point, other: Point) -> list[float]:
        """Return the errors of interpolation and of timing, or a disagreement if that is larger."""
        least, most = self._usual_off_grid
        unusual = max(self.off_grids[-1] - most, least - self.off_grids[-1], 0.0)
        share = jitter / max(abs(other[0] - first[0]), self._interval)
        errors = [
            max(unusual * (profile.bend or abs(b - a)) / 2, share * abs(b - a))
            for profile, a, b in zip(self.profiles, first[1], other[1], strict=True)
        ]
        return larger(self._disagreement if time < self._disputed_until else None, errors)

    def _adopt(self, profiles: Sequence[StreamProfile]) -> None:
        super()._adopt(profiles)
        usual = max(profiles, key=lambda profile: profile.interval)
        self._interval, self._usual_off_grid = usual.interval, usual.off_grid
        self.pace = SensorPace(max(self._period, usual.interval))
        self._crowded = _CROWDED * usual.interval
        self._longest = LONGEST_BRIDGE * self.pace.expected

    def _narrow(self, places: Sequence[int]) -> None:
        super()._narrow(places)
        self._turns = self._turns and [self._turns[place] for place in places]
        self._disagreement = self._disagreement and [self._disagreement[p] for p in places]
        self._heard = self.points[-1] if self.points else None
        self._far = self._passed = None

    def _drop_stale(self, interval: int) -> None:
        if interval:
            self._disordered = True  # A small step back of the clock looks just like this.
            self._note_late()
        else:
            self._flaws['duplicates'] += 1

    def _check_agreement(self, time: int, values: list[float], heard: Point) -> None:
        """Note readings that differ by more than the time between them explains."""
        intervals = abs(time - heard[0]) / self.pace.expected
        differences = [abs(a - b) for a, b in zip(values, heard[1], strict=True)]
        if any(
            difference > profile.step * intervals + (profile.bend or profile.step)
            for difference, profile in zip(differences, self.profiles, strict=True)
        ):
            self._flaws['clashing readings'] += 1
            memory = max(_DISPUTE, self._longest)
            again = time - self._clashed_at < 2 * memory
            self._clashes, self._clashed_at = self._clashes * again + 1, time
            self._disagreement = larger(self._disagreement if again else None, differences)
            # Between the clashes of a series, the readings may differ by just too little to show.
            self._disputed_until = time + (memory if again else 2 * self.pace.expected)
            self.ever_disputed |= self.disputed

    def _confirm(self, point: Point) -> bool:
        """Hold back a far value until the next message shows whether it was a real step."""
        values, last = point[1], self.points[-1][1]
        steps = max(
            abs(a - b) / h.step for a, b, h in zip(values, last, self.profiles, strict=True)
        )
        far, self._far = self._far, None
        if steps <= ABSURD_STEPS:
            self._flaws['outliers'] += far is not None
        elif far is None:
            self._far = point
            return False
        elif steps > _BREAKING_STEPS:
            self.points.clear()
        elif math.dist(far[1], last) < 100 * math.dist(values, last):
            self.points.append(far)
        return True

    def _unwrapped(self, values: list[float], last: list[float]) -> list[float]:
        turns = self._turns or [0.0] * len(values)
        wraps = [
            wrap_between(before - turn, after - turn, profile.step, profile.turns)
            for before, after, turn, profile in zip(last, values, turns, self.profiles, strict=True)
        ]
        if any(wraps):
            self._turns = list(map(add, turns, wraps))
        return list(map(add, values, wraps))
