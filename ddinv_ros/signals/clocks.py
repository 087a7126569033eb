"""One time axis for topics that different computers stamped, or that nobody stamped."""

from __future__ import annotations

import math
from collections import deque
from statistics import median_low

_DUPLICATES = 2  # More copies of one stamp than this, and the stamp is stuck.
_SKEW_SPACING = 50_000_000
_SKEW_SAMPLES = 31
_LEAST_SKEW_SAMPLES = 6  # Fewer say nothing about their own scatter.
_LEAST_SKEW = 30_000_000  # Transport alone can delay one topic this much more than another.
_CLOCK_STEP = 500_000_000


class Axis:
    """The stamps of the first output's topic, and how far the receive time is ahead of them.

    Attributes:
        offset: Receive time minus stamp of the latest message; None before the first.
        jumped: Set when a clock has stepped, so that everything placed so far is void.
        inexact: Set once the place of any message has depended on receive times.
        jitter: The most that receive times alone would have misplaced one of its own messages.
            Its reader zeroes it.
        hiccups: How often any topic's stamps broke their rhythm, as they do when a clock steps.
    """

    def __init__(self, tolerance: int) -> None:
        self.tolerance = max(tolerance, _LEAST_SKEW)
        self.offset: int | None = None
        self.recent_offsets: deque[int] = deque(maxlen=3)
        self.jumped = self.inexact = False
        self.jitter = self.hiccups = 0

    @property
    def least_offset(self) -> int:
        """The offset of the recent message that was delayed least."""
        return min(self.recent_offsets, default=self.offset or 0)


class TopicClock:
    """Places the messages of one topic on the axis.

    Attributes:
        shift: What is added to this topic's stamps. It is 0 for topics that share the axis' clock.
        offset: Stamp minus receive time of the latest stamped message.
        unstamped: Whether any message had to be placed by its receive time.
    """

    def __init__(self, axis: Axis, *, defines_axis: bool) -> None:
        self._axis, self._defines_axis = axis, defines_axis
        self.offset: int | None = None
        self.unstamped = False
        self.forget()

    def forget(self) -> None:
        """Learn the relation between the clocks afresh."""
        self.shift = 0
        self._skews: deque[int] = deque(maxlen=_SKEW_SAMPLES)
        self._blurs: deque[int] = deque(maxlen=_SKEW_SAMPLES)
        self._skew_time = self._stamp = self._latest = self._repeats = 0
        self._interval = self._arrival_interval = self._possible_step = 0
        self._skipped_skew: int | None = None
        self._shift_error = 0.0
        self._explained_hiccups = self._axis.hiccups
        self._arrival: int | None = None  # Of the latest message, if it had no usable stamp.
        self._values: list[float] = []
        if self._defines_axis:
            self._axis.offset, self._axis.jitter = None, 0
            self._axis.recent_offsets.clear()

    def uncertainty(self, jitter: float) -> float:
        """Return how far the latest message may be misplaced, given the jitter of receive times."""
        if self._arrival is not None:
            return jitter
        if not self.shift:
            return self._possible_step
        if len(self._skews) < _LEAST_SKEW_SAMPLES:
            return max(self._axis.tolerance, jitter, self._possible_step)
        return max(self._shift_error, self._possible_step)

    def place(self, values: list[float], stamp: int, received: int) -> int | None:
        """Return a message's time. Once the axis exists, None means that it is a duplicate."""
        if stamp != self._stamp:
            self._repeats = 0
        elif stamp:
            self._repeats += 1
            if values == self._values and self._repeats <= _DUPLICATES:
                return None
            # Publishers of different joints may share a stamp.
            if self._repeats >= len(values) or not math.isnan(sum(values)):
                stamp = 0
        if stamp <= 0:
            return self._by_receive_time(received)
        self._stamp, self._values, self.offset = stamp, values, stamp - received
        self._arrival = None
        axis, interval = self._axis, stamp - self._latest
        if interval > 0:
            if 2 * abs(interval - self._interval) > axis.tolerance:
                axis.hiccups += 1
            self._latest, self._interval = stamp, interval
            if self._defines_axis:
                self._move_axis(received - stamp, interval)
        if self._defines_axis:
            return stamp
        if axis.offset is None:
            return None
        skew = received - axis.offset - stamp
        if skew < self.shift - _CLOCK_STEP:
            self._learn(skew, received)
        elif 0 <= received - self._skew_time < _SKEW_SPACING:
            self._skipped_skew = skew
        else:
            # The first message after a stall is the most delayed, and the one before it the least.
            self._learn(skew if self._skipped_skew is None else self._skipped_skew, received)
        if axis.hiccups != self._explained_hiccups:
            self._watch_for_step(abs(skew - self.shift))
        return stamp + self.shift

    def _move_axis(self, offset: int, interval: int) -> None:
        axis = self._axis
        if axis.offset is not None:
            if offset < axis.offset - _CLOCK_STEP:
                axis.jumped = interval > _CLOCK_STEP
            if axis.inexact:
                axis.jitter = max(axis.jitter, min(abs(offset - axis.least_offset), _CLOCK_STEP))
        axis.offset = offset
        axis.recent_offsets.append(offset)

    def _by_receive_time(self, received: int) -> int | None:
        axis = self._axis
        self.unstamped = axis.inexact = True
        if self._defines_axis and self._arrival is not None:
            # Without stamps, a changing delay shows only as an uneven rhythm, twice as large.
            interval = received - self._arrival
            uneven = abs(interval - (self._arrival_interval or interval))
            axis.jitter = max(axis.jitter, min(uneven // 2, axis.tolerance))
            self._arrival_interval = interval
        self._arrival = received
        if axis.offset is None:
            if not self._defines_axis:
                return None
            axis.offset = 0
        return received - axis.least_offset

    def _learn(self, skew: int, received: int) -> None:
        known, tolerance = bool(self._skews), self._axis.tolerance
        if skew < self.shift - max(_CLOCK_STEP, tolerance):  # No delay makes a message early.
            self._skews.clear()
        self._skews.append(skew)
        self._skew_time, self._skipped_skew = received, None
        skews, last = sorted(self._skews), len(self._skews) - 1
        typical = skews[last // 2]
        shift = typical if abs(typical) > (tolerance // 2 if self.shift else tolerance) else 0
        if known and abs(shift - self.shift) > tolerance // 2:
            self._axis.jumped = True
        self.shift = shift
        if shift:
            self._axis.inexact = True
            # Messages that come in bursts are all misjudged alike, so their skews do not scatter.
            offsets = self._axis.recent_offsets or (0,)
            self._blurs.append(max(offsets) - min(offsets))
            scatter = skews[last - last // 4] - skews[last // 4]
            two_standard_errors = 2 * scatter / math.sqrt(len(skews))
            self._shift_error = max(two_standard_errors, median_low(self._blurs) / 2)

    def _watch_for_step(self, departure: int) -> None:
        """After a hiccup, a message off its usual skew may be the first by a clock that stepped.

        The median takes a while to confirm that. A mere delay leaves the stamps in rhythm.
        """
        axis = self._axis
        if 2 * departure <= axis.tolerance:
            self._explained_hiccups, self._possible_step = axis.hiccups, 0
        elif departure > axis.tolerance:
            self._possible_step, axis.inexact = departure, True
