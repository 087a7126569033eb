"""JointTrajectory messages as commands: the reference that a controller makes of them.

The rules are those of ros2_control's joint_trajectory_controller. The reference is sampled at each
message of the joints' own sensor, so later stages see an ordinary command that is sent steadily.
"""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, reduce
from itertools import takewhile
from typing import Any

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.signals.channels import ChannelError, Message, Source

_CHANNEL = re.compile(r'[^:]*:(?:([\w.]+)\.)?points\.positions\[(.+)\]')
_SECOND = 1_000_000_000
_MOST_PENDING = 64
_AT_REST = np.array([[1.0], [0.0], [0.0]])  # Times positions gives a state without motion.


def is_trajectory(channel: str) -> bool:
    """Say whether a channel is a joint's position along a trajectory."""
    return bool(_CHANNEL.fullmatch(channel))


class Spline:
    """The reference of some joints, from the arrival of one trajectory until the next.

    Args:
        times: Those of the waypoints, in seconds, shape (waypoints,).
        waypoints: Each one's positions, velocities and accelerations, as far as it has them, of
            shape (1 to 3, joints). A segment is linear, cubic or quintic by what both ends have.
    """

    def __init__(self, times: Sequence[float], waypoints: Sequence[Array]) -> None:
        self._times, self._waypoints = np.array(times), waypoints

    def at(self, time: float) -> Array:
        """Return the positions, velocities and accelerations, shape (3, joints)."""
        end = int(self._times.searchsorted(time, 'right'))
        if end in (0, len(self._times)):
            return np.asarray(_AT_REST * self._waypoints[end and -1][0])
        ends, span = self._waypoints[end - 1 : end + 1], self._times[end] - self._times[end - 1]
        order, s = min(map(len, ends)), (time - self._times[end - 1]) / span
        scales = span ** np.arange(order)[:, None]
        boundary = np.vstack([point[:order] * scales for point in ends])
        derivatives = _powers(s, order, 3) @ _hermite(order) @ boundary
        return np.asarray(derivatives / span ** np.arange(3)[:, None])


class Reference:
    """Follows the trajectories on one topic. Times are nanoseconds by the controller's clock."""

    def __init__(self, channels: Sequence[str]) -> None:
        matches = [match for channel in channels if (match := _CHANNEL.fullmatch(channel))]
        if len(matches) < len(channels):
            raise ChannelError(
                f'{matches[0][0]} follows a trajectory, so no other field of that topic can be '
                'read beside it: leave those out'
            )
        self.joints = [match[2] for match in matches]
        self._path = matches[0][1].split('.') if matches[0][1] else []
        self._pending: deque[tuple[Any, int]] = deque(maxlen=_MOST_PENDING)
        self._offsets: deque[int] = deque(maxlen=3)
        self._unknown = Spline([0], [np.full((3, len(channels)), np.nan)])
        self._spline, self._origin = self._unknown, 0

    def take(self, message: Any, received: int) -> None:
        """Take a trajectory, which replaces the one before from the time of its arrival."""
        self._pending.append((message, received))

    def at(self, time: int, received: int) -> list[float]:
        """Return the positions, NaN if unknown, for a sensor's message with these two times."""
        if self._offsets and abs(received - time - self._offsets[-1]) > _SECOND:
            self._offsets.clear()
        self._offsets.append(received - time)
        if time < self._origin - _SECOND:  # The clock was set back, as by a looped bag.
            self._spline = self._unknown
        while self._pending:
            message, arrival = self._pending.popleft()
            now = min(arrival - min(self._offsets), time)
            with suppress(AttributeError):  # The topic has another type, which its reader reports.
                self._replace(reduce(getattr, self._path, message), now, arrival)
        positions: list[float] = self._spline.at((time - self._origin) * 1e-9)[0].tolist()
        return positions

    def _replace(self, trajectory: Any, now: int, received: int) -> None:
        """Start a trajectory that arrived at `now`, unless the controller would reject it."""
        names, points = list(trajectory.joint_names), trajectory.points
        start = _nanoseconds(trajectory.header.stamp) or now
        if abs(received - now) > _SECOND and abs(start - received) < abs(start - now):
            start += now - received  # The sensor has a clock of its own.
        times = [(start - now + _nanoseconds(point.time_from_start)) * 1e-9 for point in points]
        given = [(point.positions, point.velocities, point.accelerations) for point in points]
        if not points or not all(len(point.positions) for point in points):
            self._spline = self._unknown  # Controllers differ in what they make of that.
            return
        is_ragged = any(len(row) not in (0, len(names)) for rows in given for row in rows)
        if is_ragged or times[-1] < 0 or min(np.diff(times), default=1) <= 0:
            return
        state = self._spline.at((now - self._origin) * 1e-9)
        named = [joint in names for joint in self.joints]
        columns = [names.index(joint) for joint in self.joints if joint in names]
        waypoints = []
        for rows in given:
            known = np.array(list(takewhile(len, rows)))
            waypoints.append((_AT_REST * state[0])[: len(known)])  # Other joints stay put.
            waypoints[-1][:, named] = known[:, columns]
        if times[0] > 0:
            times, waypoints = [0, *times], [state, *waypoints]
        self._spline, self._origin = Spline(times, waypoints), now


class References:
    """Turns the trajectory topics among some sources into steady commands.

    Attributes:
        sources: The numbers of the sources whose messages must go through `messages`.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        self._references = {
            number: Reference(source.channels)
            for number, source in enumerate(sources)
            if any(map(is_trajectory, source.channels))
        }
        others = [number for number in range(len(sources)) if number not in self._references]
        self._sensors: dict[int, int] = {}
        for number, reference in self._references.items() if others else ():
            own = (
                other
                for other in others
                if any(f'[{j}]' in ''.join(sources[other].channels) for j in reference.joints)
            )
            self._sensors[number] = next(own, others[0])
        self.sources = {*self._sensors, *self._sensors.values()}

    def messages(
        self, source: int, message: Any, values: list[float], stamp: int, received: int
    ) -> list[Message]:
        """Return what stands for a message: a sensor's with the references, a trajectory's none."""
        if source not in self.sources:
            return [(source, values, stamp, received)]
        if source in self._sensors:
            self._references[source].take(message, received)
            return []
        time = stamp if stamp > 0 else received
        return [(source, values, stamp, received)] + [
            (number, self._references[number].at(time, received), stamp, received)
            for number, sensor in self._sensors.items()
            if sensor == source
        ]


def _nanoseconds(time: Any) -> int:
    return int(time.sec * _SECOND + time.nanosec)


def _powers(s: float, order: int, count: int) -> list[list[float]]:
    """Return the first `count` derivatives of 1, s, s², ..., shape (count, 2 * order)."""
    return [[math.perm(n, d) * s ** max(n - d, 0) for n in range(2 * order)] for d in range(count)]


@cache
def _hermite(order: int) -> Array:
    """Return the matrix from `order` derivatives at s = 0 and at s = 1 to a polynomial in s."""
    return np.linalg.inv(_powers(0, order, order) + _powers(1, order, order))
