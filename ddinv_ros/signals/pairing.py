"""Values to a time by counting, for senders of one message a sample."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ddinv_ros.signals.channels import Message
from ddinv_ros.signals.commands import CommandPace
from ddinv_ros.signals.sampler import Sampled
from ddinv_ros.signals.tracks import LONGEST_BRIDGE

_MOST_UNPAIRED = 1024
_CLEARLY = 4  # Times nearer.
_IDLE = 700_000  # A shorter wait between two messages may be the receiver's own work.
_VOTES = 8
_GAP = 1_000_000_000


class Pairing:
    """Stamps messages by their count. Source 0 has all outputs and source 1, if any, all commands.

    The n-th command goes with the n-th output. Arrival times only correct that count after a
    late start or a lost message, and the samples in doubt get no command.

    Args:
        remembered: For how many outputs back `stamp_of` must be able to answer.
    """

    def __init__(self, period: int, remembered: int, origin: int = 0) -> None:
        self._period, self._origin = period, origin
        self._unpaired: deque[tuple[int, list[float]]] = deque(maxlen=_MOST_UNPAIRED)
        self._arrivals: deque[int] = deque(maxlen=2)
        self._stamps: deque[int] = deque(maxlen=remembered + 64)
        self._received: deque[tuple[int, int]] = deque(maxlen=8 * _MOST_UNPAIRED)  # Count, time.
        self._pace = CommandPace(period)
        self._paired: tuple[int, list[float]] | None = None
        self._count = self._votes = 0
        self._disputed = -math.inf  # The latest count that arrival times denied.
        self._in_doubt: deque[int] = deque(maxlen=8 * _MOST_UNPAIRED)

    @property
    def rate(self) -> float | None:
        """The measured messages a second of the outputs."""
        span = self._stamps[-1] - self._stamps[0] if self._stamps else 0
        return 1e9 * (len(self._stamps) - 1) / span if span > 0 else None

    def push(self, source: int, values: list[float], stamp: int, received: int) -> list[Message]:
        """Take one message, and return those that now have their count."""
        if source:
            self._unpaired.append((received, values))
            return []
        if self._is_gap(received):
            self._count += math.ceil(LONGEST_BRIDGE)
            self._arrivals.clear()
        command = self._pair(received) if self._arrivals and self._unpaired else None
        messages = [] if command is None else [self._counted(1, command)]
        self._arrivals.append(received)
        self._stamps.append(stamp if stamp > 0 else received)
        self._count += 1
        self._received.append((self._count, received - self._origin))
        return [*messages, self._counted(0, values)]

    def stamp_of(self, time: int) -> int:
        """Return the stamp, or else the receive time, of the output with a counted time."""
        back = (time - self._origin) // self._period - self._count - 1
        return self._stamps[max(back, -len(self._stamps))]

    def restored(self, samples: Sampled) -> Sampled:
        """Return samples on the receiver's clock, and without the commands that are in doubt."""
        counts = np.round(samples.times * 1e9 / self._period)
        while self._in_doubt and self._in_doubt[0] < counts[0]:
            self._in_doubt.popleft()
        known, seconds = (np.array(self._received) * [self._period * 1e-9, 1e-9]).T
        while len(self._received) > 1 and self._received[0][0] < counts[-1]:
            self._received.popleft()
        doubtful = np.isin(counts, self._in_doubt)[:, None]
        return samples._replace(
            times=np.interp(samples.times, known, seconds),
            ready=np.interp(samples.ready, known, seconds),
            commands=np.where(doubtful, np.nan, samples.commands),
        )

    def _counted(self, source: int, values: list[float]) -> Message:
        time = self._origin + self._count * self._period
        return source, values, time, time

    def _is_gap(self, received: int) -> bool:
        """Tell a sender that stopped, and may have restarted, from one that is merely uneven."""
        if len(self._arrivals) < 2:
            return False
        usual = 1e9 / (self.rate or 1)
        return not 0 <= received - self._arrivals[-1] <= max(_GAP, LONGEST_BRIDGE * usual)

    def _pair(self, following: int) -> list[float] | None:
        """Return the latest output's command, now that the `following` output has arrived."""
        unpaired, own, count = self._unpaired, self._arrivals[-1], self._count
        previous = self._arrivals[0] if len(self._arrivals) > 1 else 2 * own - following
        while len(unpaired) > 1 and unpaired[0][0] < previous:
            unpaired.popleft()
            self._disputed = count
        head = unpaired[0][0]
        belongs_later = head - own > max(_CLEARLY * (following - head), _IDLE)
        next_fits = len(unpaired) > 1 and own - head > max(
            _CLEARLY * abs(unpaired[1][0] - own), _IDLE
        )
        self._votes = self._votes + 1 if belongs_later or next_fits else 0
        if self._votes:
            self._disputed = count
        # On a busy computer a wrong count is denied only now and then.
        if count - self._disputed <= _VOTES:
            self._in_doubt.append(count)
        # A command that is not steady has no count to go by.
        if self._votes >= (_VOTES if self._pace.steady else 1):
            self._votes = 0
            if belongs_later:
                return None
            unpaired.popleft()
        command = unpaired.popleft()[1]
        if self._paired:
            self._pace.note((count - self._paired[0]) * self._period, command == self._paired[1])
        self._paired = count, command
        return command
