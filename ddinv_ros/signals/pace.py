"""How messages really come, measured as they do."""

from __future__ import annotations

from collections import deque
from statistics import median_low

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.signals.tracks import require

LONGEST_BRIDGE = 5.5  # Intervals between two messages. A longer gap breaks the stream.
LOST = 1.6  # A wait of this many intervals means that a message is missing.
_SLOW = 1.2
_RECENT, _EARLY, _MEMORY = 32, 8, 128  # Intervals.
# What counts as steady: the longest usual interval, and the least share of punctual messages.
_REPEATING, _EVER_CHANGING = (1_500_000_000, 0.4), (220_000_000, 0.62)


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


class CommandPace:
    """Tells a command that is sent steadily from one that is sent when it changes.

    Attributes:
        interval: The usual time between messages, or the sample period if that is longer.
        was_steady: Whether it has been beyond doubt, so that short silences are likely losses.
    """

    def __init__(self, period: int) -> None:
        self.interval, self.steady, self.was_steady = 0, False, False
        self._period = period
        self._intervals: deque[int] = deque(maxlen=_RECENT)
        self._repeats = False
        self._punctuality, self._judged = 1.0, _EARLY

    def note(self, interval: int, repeated: bool) -> None:
        """Take the time since the previous message, and whether the values are the same."""
        intervals, period = self._intervals, self._period
        intervals.append(interval)
        self._repeats |= repeated  # A sender of changes never repeats itself.
        if self._judged < _MEMORY:
            if len(intervals) < _EARLY and min(intervals) < 5 * period:
                # The first few intervals may all span lost messages, so assume the worst.
                self.interval, self.steady = period, True
                return
            self._judged += 1
            self.was_steady |= self.steady and self._judged > _RECENT and self._punctuality > 0.9
        punctual = interval < LOST * (self.interval or interval)
        self._punctuality += (punctual - self._punctuality) / self._judged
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
        require(self.steady, self._judged == _MEMORY, intervals.max() < LOST * self.interval)
        require(intervals.min() > 0, self.interval < LOST * max(intervals.min(), self._period))
        self._intervals.extend(intervals[-_RECENT:].tolist())
        self._repeats |= repeated
        self._punctuality = 1 - (1 - self._punctuality) * (1 - 1 / _MEMORY) ** len(intervals)
