"""Values to a time: one axis for streams that different computers stamped, or that nobody did.

The axis is the clock of the first output. Receive times relate the other clocks to it, and stand
in for missing stamps. A busy computer receives late, so each clock also says how far it may err.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from statistics import median_low

from ddinv_ros.signals.profiles import StreamProfile

_DUPLICATES = 2  # More copies of one stamp than this, and the stamp is stuck.
_LEAST_SKEW = 30_000_000  # Transport alone can delay one topic this much more than another.
_CLOCK_STEP = 500_000_000
_JITTER_MEMORY = 16  # Samples.
_SKEW_SPACING = 50_000_000
_SKEW_SAMPLES = 31
_LEAST_SKEW_SAMPLES = 6  # Fewer say nothing about their own scatter.


class TimeJump(Exception):
    """A clock has stepped, so the times given so far have no relation to the next."""


def skew_tolerance(interval: int) -> int:
    """Return the offset between two streams that passes for transport delay."""
    return max(round(1.5 * interval), _LEAST_SKEW)


class Clock(ABC):
    """Gives each message of one stream its time.

    Attributes:
        shift: What is added to the stamps. It is 0 for a stream that shares the axis' clock.
        stamp_offset: Stamp minus receive time of the latest stamped message.
        spoilt: Whether any stamp was there, but zero or stuck.
        hiccups: How often the stamps broke their rhythm, as they do when a clock steps.
    """

    def __init__(self, profile: StreamProfile, tolerance: int) -> None:
        self.shift = self.hiccups = 0
        self.stamp_offset: int | None = None
        self.spoilt = False
        self._profile, self._tolerance = profile, tolerance
        self._stamp = self._repeats = self._latest = self._interval = 0
        self._values: list[float] = []
        self._time: int | None = None
        self._by_arrival = False

    def place(self, values: list[float], stamp: int, received: int) -> int | None:
        """Return a message's time; None while there is no axis. A stamp below 1 is none.

        Raises:
            TimeJump: This message is the first after a step of its clock.
        """
        if not self._profile.stamped:
            stamp = 0
        elif stamp != self._stamp:
            self._repeats = 0
        elif stamp:
            self._repeats += 1
            if values == self._values and self._repeats <= _DUPLICATES:
                return self._time
            stamp = -1 if stamp < 0 or self._repeats > _DUPLICATES else 0
        if stamp > 0:
            self._stamp, self._values, self.stamp_offset = stamp, values, stamp - received
            if (interval := stamp - self._latest) > 0:
                if 2 * abs(interval - self._interval) > self._tolerance:
                    self.hiccups += 1
                self._latest, self._interval = stamp, interval
            time = self._from_stamp(stamp, received, interval)
        else:
            self.spoilt |= stamp < 0
            time = self._from_arrival(received)
        if self._profile.bunch and time is not None:
            time = self._unbunched(time)
        self._by_arrival, self._time = stamp <= 0, time
        return time

    def excess_slip(self) -> float:
        """Return the slip beyond what was usual in training. Errors add as variances."""
        slip, usual = self.slip(), self._profile.slip
        return math.sqrt(slip * slip - usual * usual) if slip > usual else 0.0

    @abstractmethod
    def slip(self) -> float:
        """Return how far recent messages may be misplaced."""

    @abstractmethod
    def _from_stamp(self, stamp: int, received: int, interval: int) -> int | None: ...

    @abstractmethod
    def _from_arrival(self, received: int) -> int | None: ...

    def _unbunched(self, time: int) -> int:
        """Keep the sensor's own rhythm, within the wait that its driver adds."""
        earliest = time - self._profile.bunch
        if self._time is None:
            return earliest
        return min(max(self._time + self._profile.interval, earliest), time)


class LeadingClock(Clock):
    """The first output's clock, which is the axis.

    Attributes:
        offsets: Receive time minus stamp of the last few messages; empty before the first.
        jitter: The recent peak of how far receive times alone would have misplaced them.
    """

    def __init__(self, profile: StreamProfile, period: int) -> None:
        super().__init__(profile, skew_tolerance(max(period, profile.interval)))
        self.offsets: deque[int] = deque(maxlen=3)
        self.jitter = 0.0
        self._fading = min(profile.interval / period, 1) / _JITTER_MEMORY
        self._most_faded = min(profile.interval, period) / 2
        self._arrivals: deque[int] = deque(maxlen=2)

    def slip(self) -> float:
        """Return how far recent messages may be misplaced."""
        return self.jitter if self._by_arrival else 0.0

    def _from_stamp(self, stamp: int, received: int, interval: int) -> int:
        if interval > 0:
            offsets, offset = self.offsets, received - stamp
            if offsets:
                leapt = interval > _CLOCK_STEP and offset < offsets[-1] - _CLOCK_STEP
                # On simulated time, the receiver's clock reads 0 until the first /clock.
                if leapt or (received > _CLOCK_STEP and offsets[-1] == interval - stamp):
                    raise TimeJump
                self._note_jitter(abs(offset - min(offsets)))
            offsets.append(offset)
        return stamp

    def _from_arrival(self, received: int) -> int:
        if not self.offsets:
            self.offsets.append(0)
        time, arrivals = received - min(self.offsets), self._arrivals
        if not self._by_arrival:
            arrivals.clear()
        even = self._unbunched(time) if self._profile.bunch else time
        if len(arrivals) == 2:
            # Without stamps, a changing delay shows only as an uneven rhythm, twice as large.
            self._note_jitter(min(abs(even - 2 * arrivals[1] + arrivals[0]) // 2, self._tolerance))
        arrivals.append(even)
        return time

    def _note_jitter(self, jitter: int) -> None:
        if jitter >= self.jitter:
            self.jitter = min(jitter, _CLOCK_STEP)
        else:
            # The samples of a long stall come out after it, so its memory must outlast them.
            faded = self.jitter * self._fading
            self.jitter -= faded if faded < self._most_faded else self._most_faded


class FollowingClock(Clock):
    """Any other stream's clock. It reads the leading clock, and never changes it."""

    def __init__(self, profile: StreamProfile, leader: LeadingClock) -> None:
        super().__init__(profile, leader._tolerance)
        self._leader = leader
        self._skews: deque[int] = deque(maxlen=_SKEW_SAMPLES)
        self._blurs: deque[int] = deque(maxlen=_SKEW_SAMPLES)
        self._learned_at = self._possible_step = 0
        self._skipped_skew: int | None = None
        self._explained_hiccups = leader.hiccups
        self._shift_error = 0.0

    def slip(self) -> float:
        """Return how far recent messages may be misplaced."""
        if self._by_arrival:
            return self._leader.jitter
        if not self.shift:
            return self._possible_step
        if len(self._skews) < _LEAST_SKEW_SAMPLES:
            return max(self._tolerance, self._leader.jitter, self._possible_step)
        return max(self._shift_error, self._possible_step)

    def _from_arrival(self, received: int) -> int | None:
        offsets = self._leader.offsets
        return received - min(offsets) if offsets else None

    def _from_stamp(self, stamp: int, received: int, interval: int) -> int | None:
        leader = self._leader
        if not leader.offsets:
            return None
        skew = received - leader.offsets[-1] - stamp
        if skew < self.shift - _CLOCK_STEP:
            self._learn(skew, received)
        elif 0 <= received - self._learned_at < _SKEW_SPACING:
            self._skipped_skew = skew
        else:
            # The first message after a stall is the most delayed, and the one before it the least.
            self._learn(skew if self._skipped_skew is None else self._skipped_skew, received)
        if (hiccups := self.hiccups + leader.hiccups) != self._explained_hiccups:
            # After a hiccup, a message off its usual skew may be the first by a clock that
            # stepped. The median takes a while to confirm that. A delay keeps the rhythm.
            departure = abs(skew - self.shift)
            if 2 * departure <= self._tolerance:
                self._explained_hiccups, self._possible_step = hiccups, 0
            elif departure > self._tolerance:
                self._possible_step = departure
        return stamp + self.shift

    def _learn(self, skew: int, received: int) -> None:
        known, tolerance = bool(self._skews), self._tolerance
        if skew < self.shift - max(_CLOCK_STEP, tolerance):  # No delay makes a message early.
            self._skews.clear()
        self._skews.append(skew)
        self._learned_at, self._skipped_skew = received, None
        skews, last = sorted(self._skews), len(self._skews) - 1
        typical = skews[last // 2]
        shift = typical if abs(typical) > (tolerance // 2 if self.shift else tolerance) else 0
        if known and abs(shift - self.shift) > tolerance // 2:
            raise TimeJump
        self.shift = shift
        if shift:
            # Messages that come in bursts are all misjudged alike, so their skews do not scatter.
            offsets = self._leader.offsets
            self._blurs.append(max(offsets) - min(offsets))
            scatter = skews[last - last // 4] - skews[last // 4]
            two_standard_errors = 2 * scatter / math.sqrt(len(skews))
            self._shift_error = max(two_standard_errors, median_low(self._blurs) / 2)
