"""What is derived from orientations and poses: angles, and a body's velocity."""

from __future__ import annotations

import math
from typing import Any

ANGLES = ('roll', 'pitch', 'yaw')
VELOCITIES = tuple(f'velocity.{kind}.{axis}' for kind in ('linear', 'angular') for axis in 'xyz')

_Quaternion = tuple[float, float, float, float]  # x, y, z, w.


def is_quaternion(value: Any) -> bool:
    """Say whether a value is a quaternion message, which offers `ANGLES` beside its fields."""
    return type(value).__name__.endswith('Quaternion')


def is_pose(value: Any) -> bool:
    """Say whether a value is a pose or a transform, which offers `VELOCITIES` beside its fields."""
    if not type(value).__name__.endswith(('Pose', 'Pose2D', 'Transform')):
        return False
    rotation = getattr(value, 'orientation', getattr(value, 'rotation', None))
    if is_quaternion(rotation):
        return hasattr(getattr(value, 'position', getattr(value, 'translation', None)), 'z')
    return all(hasattr(value, name) for name in ('x', 'y', 'theta'))


def euler_angles(quaternion: Any) -> tuple[float, float, float]:
    """Return roll, pitch and yaw in radians."""
    x, y, z, w = _unit(quaternion.x, quaternion.y, quaternion.z, quaternion.w)
    if math.isnan(w):
        return math.nan, math.nan, math.nan
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x)))),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


class PoseDifferentiator:
    """Derives a twist from consecutive poses. It avoids scipy's `Rotation` for speed."""

    def __init__(self) -> None:
        self._last: tuple[int, list[float], _Quaternion] | None = None
        self._twist = [math.nan] * len(VELOCITIES)

    def twist(self, pose: Any, time: int) -> list[float]:
        """Return the mean `VELOCITIES` since the previous pose, in the body's frame, a second.

        They are NaN for the first pose. A repeated time, in nanoseconds, repeats the result.
        """
        if self._last and time == self._last[0]:
            return self._twist
        position, rotation = _position_and_rotation(pose)
        last, self._last = self._last, (time, position, rotation)
        self._twist = [math.nan] * len(VELOCITIES)
        if last and time > last[0]:
            *axis, w = _product(_inverse(last[2]), rotation)
            sign, sine = math.copysign(1, w), math.hypot(*axis)  # q and -q are one rotation.
            turned = [sign * 2 * math.atan2(sine, abs(w)) * part / (sine or 1) for part in axis]
            midway = _unit(*(a + sign * b for a, b in zip(last[2], rotation, strict=True)))
            x, y, z = (b - a for a, b in zip(last[1], position, strict=True))
            moved = _product(_product(_inverse(midway), (x, y, z, 0.0)), midway)[:3]
            self._twist = [change * 1e9 / (time - last[0]) for change in (*moved, *turned)]
        return self._twist


def _position_and_rotation(pose: Any) -> tuple[list[float], _Quaternion]:
    if hasattr(pose, 'theta'):
        half = pose.theta / 2 if math.isfinite(pose.theta) else math.nan
        return [pose.x, pose.y, 0.0], (0.0, 0.0, math.sin(half), math.cos(half))
    is_transform = hasattr(pose, 'rotation')
    p, q = (pose.translation, pose.rotation) if is_transform else (pose.position, pose.orientation)
    return [p.x, p.y, p.z], _unit(q.x, q.y, q.z, q.w)


def _unit(x: float, y: float, z: float, w: float) -> _Quaternion:
    """Normalise a quaternion. Drivers without an orientation leave it at zero, which gives NaN."""
    norm = math.hypot(x, y, z, w)
    norm = norm if 0 < norm < math.inf else math.nan
    return x / norm, y / norm, z / norm, w / norm


def _inverse(q: _Quaternion) -> _Quaternion:
    return -q[0], -q[1], -q[2], q[3]


def _product(first: _Quaternion, second: _Quaternion) -> _Quaternion:
    (a, b, c, d), (x, y, z, w) = first, second
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )
