"""One time axis for topics that different computers stamped, or that nobody stamped."""

from __future__ import annotations

import math
from collections import deque
from statistics import median_low

_DUPLICATES = 2  # More copies of one stamp than this, and the stamp is stuck.
_SKEW_SPACING = 50_000_000
_SKEW_SAMPLES = 31
_LEAST_SKEW = 30_000_000  # Transport alone can delay one topic this much more than another.
_CLOCK_STEP = 500_000_000


class Axis:
    """The stamps of the first output's topic, and how far the receive time is ahead of them.

    Attributes:
        offset: Receive time minus stamp of the latest message; None before the first.
        jumped: Set when a clock has stepped, so that everything placed so far is void.
    """

    def __init__(self, tolerance: int) -> None:
        self.tolerance = max(tolerance, _LEAST_SKEW)
        self.offset: int | None = None
        self.recent_offsets: deque[int] = deque(maxlen=3)
        self.jumped = False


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
        self._skew_time = self._stamp = self._latest = self._repeats = 0
        self._values: list[float] = []
        if self._defines_axis:
            self._axis.offset = None
            self._axis.recent_offsets.clear()

    def place(self, values: list[float], stamp: int, received: int) -> int | None:
        """Return a message's time. Once the axis exists, None means that it is a duplicate."""
        axis = self._axis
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
        if self._defines_axis:
            if stamp > self._latest:
                if axis.offset is not None and received - stamp < axis.offset - _CLOCK_STEP:
                    axis.jumped = stamp - self._latest > _CLOCK_STEP
                self._latest = stamp
                axis.offset = received - stamp
                axis.recent_offsets.append(axis.offset)
            return stamp
        if axis.offset is None:
            return None
        skew = received - axis.offset - stamp
        if not 0 <= received - self._skew_time < _SKEW_SPACING or skew < self.shift - _CLOCK_STEP:
            self._learn(skew, received)
        return stamp + self.shift

    def _by_receive_time(self, received: int) -> int | None:
        self.unstamped = True
        axis = self._axis
        if axis.offset is None:
            if not self._defines_axis:
                return None
            axis.offset = 0
        # The least recent offset belongs to the message that was delayed least.
        return received - min(axis.recent_offsets, default=axis.offset)

    def _learn(self, skew: int, received: int) -> None:
        known, tolerance = bool(self._skews), self._axis.tolerance
        if skew < self.shift - max(_CLOCK_STEP, tolerance):  # No delay makes a message early.
            self._skews.clear()
        self._skews.append(skew)
        self._skew_time = received
        typical = median_low(self._skews)
        shift = typical if abs(typical) > (tolerance // 2 if self.shift else tolerance) else 0
        if known and abs(shift - self.shift) > tolerance // 2:
            self._axis.jumped = True
        self.shift = shift
