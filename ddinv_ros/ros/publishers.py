"""The node's data topics. A topic that nobody reads costs nothing.

Serialising is a fifth of the work on a sample. So each message is serialised once, and later only
gets its stamp, which comes first in it, and its values, which come last.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from ddinv_ros.core.arrays import Array

_DEPTH = 1000
_ENCAPSULATION = 4  # Bytes before the first field.
_STAMP = struct.Struct('=iI')
_LATEST = 2**31 * 1_000_000_000 - 1


class DataPublishers:
    """Publishes `~/inputs`, `~/inputs_stamped` and `~/residuals`."""

    def __init__(self, node: Node) -> None:
        self._inputs = node.create_publisher(Float64MultiArray, '~/inputs', _DEPTH)
        self._stamped = node.create_publisher(JointState, '~/inputs_stamped', _DEPTH)
        self._residuals = node.create_publisher(Float64MultiArray, '~/residuals', _DEPTH)
        self._before_data = self._before_stamp = self._before_effort = b''

    def name_inputs(self, names: Sequence[str]) -> None:
        """Label the messages with these channels."""
        dimension = MultiArrayDimension(label=','.join(names), size=len(names), stride=len(names))
        marks = np.full(len(names), np.pi)
        array = Float64MultiArray(data=marks.tolist())
        array.layout.dim = [dimension]
        self._before_data = _before(marks, array)
        joints = _before(marks, JointState(name=list(names), effort=marks.tolist()))
        self._before_stamp = joints[:_ENCAPSULATION]
        self._before_effort = joints[_ENCAPSULATION + _STAMP.size :]

    @property
    def residuals_are_read(self) -> bool:
        """Whether anybody subscribes to `~/residuals`."""
        return bool(self._residuals.get_subscription_count())

    def publish_estimate(self, stamp: int, estimate: Array) -> None:
        """Publish the inputs that acted at a time in nanoseconds."""
        values = estimate.tobytes()
        if self._inputs.get_subscription_count():
            self._inputs.publish(self._before_data + values)
        if self._stamped.get_subscription_count():
            time = _STAMP.pack(*divmod(min(max(stamp, 0), _LATEST), 1_000_000_000))
            self._stamped.publish(self._before_stamp + time + self._before_effort + values)

    def publish_residuals(self, residuals: Array) -> None:
        """Publish those of (samples, inputs) residuals that are known."""
        for row in residuals[np.isfinite(residuals[:, 0])]:
            self._residuals.publish(self._before_data + row.tobytes())


def _before(values: Array, message: Any) -> bytes:
    """Return the bytes of a message up to the values that it ends with."""
    data = bytes(serialize_message(message))
    return data[: data.index(values.tobytes())]
