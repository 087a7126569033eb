"""Streams that send one message a sample, where counting replaces the clocks."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from ddinv_ros.signals.channels import Source
from ddinv_ros.signals.outputs import LONGEST_BRIDGE
from ddinv_ros.signals.sampler import Expectation, Sample, Sampler

_MOST_UNPAIRED = 1024
_CLEARLY = 4  # Times nearer.
_IDLE = 700_000  # A shorter wait between two messages may be the receiver's own work.
_VOTES = 8
_GAP = 1_000_000_000


class PairedSampler(Sampler):
    """Source 0 has all outputs and source 1, if any, all commands.

    The n-th command goes with the n-th output. Arrival times only correct that count after a
    late start or a lost message, and the samples in doubt get no command.
    """

    def __init__(
        self, sources: Sequence[Source], expectation: Expectation, remembered: int
    ) -> None:
        super().__init__(sources, expectation)
        self._unpaired: deque[tuple[int, list[float]]] = deque(maxlen=_MOST_UNPAIRED)
        self._arrivals: deque[int] = deque(maxlen=2)
        self._stamps: deque[int] = deque(maxlen=remembered + 64)
        self._count = 0
        self._votes = 0
        self._disputed = -math.inf  # The latest sample whose arrival times denied the count.
        self._in_doubt: set[int] = set()

    def push(self, source: int, values: list[float], stamp: int, received: int) -> list[Sample]:
        """Take one message, and return the samples whose outputs it completes."""
        if source:
            self._unpaired.append((received, values))
            return []
        if self._is_gap(received):
            self._break(self.output_tracks[0])
            self.restart()
        if self._arrivals and self._unpaired:
            self._pair(received)
        self._arrivals.append(received)
        self._stamps.append(stamp or received)
        self._count += 1
        self._add(0, self._count * self.period, values)
        done = len(self.complete)
        samples = self._emit()
        for sample in samples:
            sample.to_receive_time = received - sample.time
        if self._in_doubt:
            self._distrust(self.complete[done:])
        return samples

    def restart(self) -> None:
        """Start a new stretch from the next messages."""
        super().restart()
        self._arrivals.clear()

    def rates(self) -> dict[str, float]:
        """Return the measured messages a second of the outputs."""
        span = self._stamps[-1] - self._stamps[0] if self._stamps else 0
        return {self.sources[0].name: 1e9 * (len(self._stamps) - 1) / span} if span > 0 else {}

    def stamp_of(self, time: int) -> int:
        """Return the stamp, or else the receive time, of the message at a time on the grid."""
        return self._stamps[max(time // self.period - self._count - 1, -len(self._stamps))]

    def _is_gap(self, received: int) -> bool:
        """Tell a sender that stopped, and may have restarted, from one that is merely uneven."""
        if len(self._arrivals) < 2:
            return False
        usual = 1e9 / next(iter(self.rates().values()), 1)
        return not 0 <= received - self._arrivals[-1] <= max(_GAP, LONGEST_BRIDGE * usual)

    def _pair(self, following: int) -> None:
        """Give the latest output its command, now that the `following` output has arrived."""
        unpaired, own = self._unpaired, self._arrivals[-1]
        previous = self._arrivals[0] if len(self._arrivals) > 1 else 2 * own - following
        time = self._count * self.period
        while len(unpaired) > 1 and unpaired[0][0] < previous:
            unpaired.popleft()
            self._disputed = time
        head = unpaired[0][0]
        belongs_later = head - own > max(_CLEARLY * (following - head), _IDLE)
        next_fits = len(unpaired) > 1 and own - head > max(
            _CLEARLY * abs(unpaired[1][0] - own), _IDLE
        )
        self._votes = self._votes + 1 if belongs_later or next_fits else 0
        if self._votes:
            self._disputed = time
        # On a busy computer a wrong count is denied only now and then.
        if time - self._disputed <= _VOTES * self.period:
            self._in_doubt.add(time)
        # A command that is not streamed has no count to go by.
        sparse = not self.command_tracks[0].streamed
        if self._votes >= _VOTES or (self._votes and sparse):
            self._votes = 0
            if belongs_later:
                return
            unpaired.popleft()
        self._add(1, time, unpaired.popleft()[1])

    def _distrust(self, samples: list[Sample]) -> None:
        for sample in samples:
            if sample.time in self._in_doubt:
                sample.commands = [math.nan] * len(sample.commands)
            self._in_doubt = {time for time in self._in_doubt if time > sample.time}
        if len(self._in_doubt) > _MOST_UNPAIRED:
            self._in_doubt.clear()
