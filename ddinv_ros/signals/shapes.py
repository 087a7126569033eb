"""What a message is made of. Those of rclpy and of rosbags differ in class but not in fields."""

from __future__ import annotations

import math
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

ANGLES = ('roll', 'pitch', 'yaw')


def field_names(message: Any) -> list[str]:
    """Return the fields of a message, and none for any other value."""
    if hasattr(message, 'get_fields_and_field_types'):
        return list(message.get_fields_and_field_types())
    if is_dataclass(message):  # rosbags also makes fields of the constants.
        return [f.name for f in fields(message) if f.name[0] != '_' and not f.name.isupper()]
    return []


def is_number(value: Any) -> bool:
    """Say whether a value is a number or a truth value."""
    return isinstance(value, Real | np.bool_) or is_octet(value)


def is_octet(value: Any) -> bool:
    """Say whether a value is a `byte` field, which rclpy gives as bytes."""
    return isinstance(value, bytes) and len(value) == 1


def is_array(value: Any) -> bool:
    """Say whether a value is an array or a sequence."""
    return hasattr(value, '__len__') and not isinstance(value, str)


def is_quaternion(value: Any) -> bool:
    """Say whether a value is a quaternion message, which offers `ANGLES` beside its fields."""
    return type(value).__name__.endswith('Quaternion')


def euler_angles(quaternion: Any) -> tuple[float, float, float]:
    """Return roll, pitch and yaw."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    norm = x * x + y * y + z * z + w * w
    if not 0 < norm < math.inf:  # Drivers without an orientation leave it at zero.
        return math.nan, math.nan, math.nan
    return (
        math.atan2(2 * (w * x + y * z), norm - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / norm))),
        math.atan2(2 * (w * z + x * y), norm - 2 * (y * y + z * z)),
    )
