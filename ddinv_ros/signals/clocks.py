"""Values to a time: one axis for streams that different computers stamped, or that nobody did.

The axis is the clock of the first output. Receive times relate the other clocks to it, and stand
in for missing stamps. A busy computer receives late, so each clock also says how far it may err.
In a simulation receive times may not keep pace with the axis, and then the order of arrival counts.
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
EARLIEST_DATE = 10**17  # 1973. A smaller time counts from the start of a computer or a simulator.
_SPEED_WINDOW = 250_000_000
_SPEED_TOLERANCE = 0.1
_SPEED_MEMORY = 240  # Windows.


class TimeJump(Exception):
    """A clock has stepped, so the times given so far have no relation to the next."""


def skew_tolerance(interval: int) -> int:
    """Return the offset between two streams that passes for transport delay."""
    return max(round(1.5 * interval), _LEAST_SKEW)


class SpeedMeter:
    """Tells simulated time, by how fast the first output's stamps run against its receive times.

    It compares the least delayed message of each short window, which a busy computer hardly moves.

    Attributes:
        speed: Stamped seconds a received second in the last window; None while that is real time.
    """

    def __init__(self) -> None:
        self.speed: float | None = None
        self._best = self._previous = (0, 0)  # Receive time minus stamp, and receive time.
        self._opened = self._evidence = 0

    def note(self, stamp: int, received: int) -> float | None:
        """Take the times of a message, and return `speed`."""
        message = received - stamp, received
        if 0 <= received - self._opened < _SPEED_WINDOW:
            self._best = min(self._best, message)
            return self.speed
        (offset, time), (earlier_offset, earlier) = self._best, self._previous
        self._previous, self._best, self._opened = self._best, message, received
        if not 0 < earlier < time:
            return self.speed
        lost = offset - earlier_offset
        is_odd = abs(lost) > _SPEED_TOLERANCE * max(time - earlier, _SPEED_WINDOW)
        # A stall, or a step of a clock, makes two odd windows at most. The third one decides.
        self._evidence = min(max(self._evidence + (4 if is_odd else -1), 0), _SPEED_MEMORY)
        if self._evidence > 8 or (self._evidence and self.speed is not None):
            self.speed = max(1 - lost / (time - earlier), 0)
        else:
            self.speed = None
        return self.speed


class Clock(ABC):
    """Gives each message of one stream its time.

    Attributes:
        shift: What is added to the stamps. It is 0 for a stream that shares the axis' clock.
        stamp_offset: Stamp minus receive time of the latest stamped message.
        has_bad_stamps: Whether any stamp was there, but zero or stuck.
        by_arrival: Whether the latest message was timed by its receive time.
        irregularities: How often the stamps broke their rhythm, as they do when a clock steps.
    """

    def __init__(self, profile: StreamProfile, tolerance: int) -> None:
        self.shift = self.irregularities = 0
        self.stamp_offset: int | None = None
        self.has_bad_stamps = False
        self._profile, self._tolerance = profile, tolerance
        self._stamp = self._repeats = self._latest = self._interval = 0
        self._values: list[float] = []
        self._time: int | None = None
        self.by_arrival = False

    def place(self, values: list[float], stamp: int, received: int) -> int | None:
        """Return a message's time; None while there is no axis. A stamp below 1 is none.

        Raises:
            TimeJump: This message is the first after a step of its clock.
        """
        if not self._profile.stamped or self._is_foreign(stamp, received):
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
                    self.irregularities += 1
                self._latest, self._interval = stamp, interval
            time = self._from_stamp(stamp, received, interval)
        else:
            self.has_bad_stamps |= stamp < 0
            time = self._from_arrival(received)
        if self._profile.bunch and time is not None:
            time = self._unbunched(time)
        self.by_arrival, self._time = stamp <= 0, time
        return time

    def excess_timing_error(self) -> float:
        """Return the timing error beyond what was usual in training. Errors add as variances."""
        error, usual = self.timing_error(), self._profile.jitter
        return math.sqrt(error * error - usual * usual) if error > usual else 0.0

    def is_exact(self) -> bool:
        """Say whether the stamps are taken as they are, with no step of the clock in question."""
        return True

    def _is_foreign(self, stamp: int, received: int) -> bool:
        """Say whether a stamp is by the wall's clock, while the axis is simulated time."""
        return False

    @abstractmethod
    def timing_error(self) -> float:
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
        speed: The axis' seconds a received second; 0 if /clock is coarse; None in real time.
        meter: Outlasts this clock, since a time jump does not end a simulation.
    """

    def __init__(
        self, profile: StreamProfile, period: int, meter: SpeedMeter | None = None
    ) -> None:
        super().__init__(profile, skew_tolerance(max(period, profile.interval)))
        self.offsets: deque[int] = deque(maxlen=3)
        self.jitter = 0.0
        self._fading = min(profile.interval / period, 1) / _JITTER_MEMORY
        self._most_faded = min(profile.interval, period) / 2
        self._arrivals: deque[int] = deque(maxlen=2)
        self.meter = meter or SpeedMeter()
        self.speed = 0 if profile.coarse_clock else self.meter.speed
        self._received = 0

    def time_at(self, received: int) -> int | None:
        """Return the time on the axis of another stream's arrival; None while there is no axis."""
        if not self.offsets or self._time is None:
            return None
        if (speed := self.speed) is None:
            return received - min(self.offsets)
        # It came after this stream's latest message, and before the next.
        return self._time + min(
            round(speed * (received - self._received)), self._profile.interval - 1
        )

    def timing_error(self) -> float:
        """Return how far recent messages may be misplaced."""
        return self.jitter if self.by_arrival and self.speed is None else 0.0

    def _from_stamp(self, stamp: int, received: int, interval: int) -> int:
        self._received = received
        if stamp < EARLIEST_DATE and not self._profile.coarse_clock:
            self.speed = self.meter.note(stamp, received)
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
        self._received = received
        if not self.offsets:
            self.offsets.append(0)
        time, arrivals = received - min(self.offsets), self._arrivals
        if not self.by_arrival:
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
        self._leader_scatter: deque[int] = deque(maxlen=_SKEW_SAMPLES)
        self._learned_at = self._possible_step = 0
        self._skipped_skew: int | None = None
        self._explained_irregularities = leader.irregularities
        self._shift_error = 0.0

    def timing_error(self) -> float:
        """Return how far recent messages may be misplaced."""
        if self.by_arrival:
            return self._leader.jitter if self._leader.speed is None else 0.0
        if not self.shift:
            return self._possible_step
        if len(self._skews) < _LEAST_SKEW_SAMPLES:
            return max(self._tolerance, self._leader.jitter, self._possible_step)
        return max(self._shift_error, self._possible_step)

    def is_exact(self) -> bool:
        """Say whether the stamps are taken as they are, with no step of the clock in question."""
        return (
            not self.shift
            and self._explained_irregularities == self.irregularities + self._leader.irregularities
        )

    def _from_arrival(self, received: int) -> int | None:
        return self._leader.time_at(received)

    def _is_foreign(self, stamp: int, received: int) -> bool:
        leader = self._leader
        return stamp > EARLIEST_DATE > leader._stamp > 0 and (
            received < EARLIEST_DATE or leader.speed is not None
        )

    def _from_stamp(self, stamp: int, received: int, interval: int) -> int | None:
        leader = self._leader
        if not leader.offsets:
            return None
        if leader.speed is not None and abs(stamp - leader._stamp) < _CLOCK_STEP:
            self.shift = self._possible_step = 0  # Receive times cannot refine simulated stamps.
            return stamp
        skew = received - leader.offsets[-1] - stamp
        if skew < self.shift - _CLOCK_STEP:
            self._learn(skew, received)
        elif 0 <= received - self._learned_at < _SKEW_SPACING:
            self._skipped_skew = skew
        else:
            # The first message after a stall is the most delayed, and the one before it the least.
            self._learn(skew if self._skipped_skew is None else self._skipped_skew, received)
        if (
            irregularities := self.irregularities + leader.irregularities
        ) != self._explained_irregularities:
            # After a broken rhythm, a message off its usual skew may be the first by a clock that
            # stepped. The median takes a while to confirm that. A delay keeps the rhythm.
            departure = abs(skew - self.shift)
            if 2 * departure <= self._tolerance:
                self._explained_irregularities, self._possible_step = irregularities, 0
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
            self._leader_scatter.append(max(offsets) - min(offsets))
            scatter = skews[last - last // 4] - skews[last // 4]
            two_standard_errors = 2 * scatter / math.sqrt(len(skews))
            self._shift_error = max(two_standard_errors, median_low(self._leader_scatter) / 2)
