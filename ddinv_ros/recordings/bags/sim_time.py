"""Simulated time for a bag that was recorded by the wall's clock, beside a /clock topic."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable
from itertools import chain

import numpy as np

_LEAST_DRIFT = 50_000_000  # Within this of the receive times, /clock adds nothing but its jitter.
_SLOWEST = 1 / 200  # A /clock that runs slower than this stands still.
_SAME_CLOCK = 60_000_000_000  # A stamp this near its receive time is by some wall's clock.


class SimulatedTime:
    """Maps times by the wall's clock to simulated time, linearly between the messages of /clock.

    Args:
        ticks: The receive time and the value of each /clock message, in nanoseconds.

    Attributes:
        speed: Simulated seconds a wall second on average; None if nothing needs mapping.
    """

    def __init__(self, ticks: Iterable[tuple[int, int]]) -> None:
        wall, clock = np.fromiter(chain.from_iterable(ticks), np.int64).reshape(-1, 2).T
        wall, clock = np.maximum.accumulate(wall[clock > 0]), clock[clock > 0]
        elapsed = np.cumsum(np.diff(clock, prepend=clock[:1]).clip(0))  # A reset takes no time.
        self.speed: float | None = None
        if len(wall) > 1 and np.ptp(wall - elapsed) > _LEAST_DRIFT:
            speed = float(elapsed[-1] / max(wall[-1] - wall[0], 1))
            # A bag that was recorded in simulated time has receive times that equal /clock.
            if speed > _SLOWEST and np.median(np.abs(wall - clock)) > 10 * _LEAST_DRIFT:
                self.speed = speed
                self._wall, self._elapsed = wall.data, (elapsed + wall[0]).data
                self._to_clock = int(clock[0]) - self._elapsed[0]

    def received(self, time: int) -> int:
        """Return a receive time as if the simulator had run at the speed of the wall's clock."""
        wall, elapsed = self._wall, self._elapsed
        after = bisect_right(wall, time)
        before = max(after - 1, 0)
        passed = time - wall[before]
        if 0 < after < len(wall):
            passed = passed * (elapsed[after] - elapsed[before]) // (wall[after] - wall[before])
        return int(elapsed[before] + passed)

    def stamp(self, stamp: int, received: int) -> int:
        """Return a stamp in simulated time. `received` is the message's mapped receive time."""
        mapped = self.received(stamp) if stamp > 0 else stamp
        is_wall = abs(mapped - received) < min(_SAME_CLOCK, abs(stamp - received - self._to_clock))
        return max(mapped + self._to_clock, 1) if is_wall else stamp
