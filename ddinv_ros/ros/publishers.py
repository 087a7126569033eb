"""The node's data topics. A topic that nobody reads costs nothing.

Serialising is a fifth of the work on a sample. So each message is serialised once, and later only
gets its stamp, which comes first in it, and its values, which come last.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from ddinv_ros.core.arrays import Array
from ddinv_ros.watch.records import Block

_DEPTH = 1000
_ENCAPSULATION = 4  # Bytes before the first field.
_STAMP = struct.Struct('=iI')
_LATEST = 2**31 * 1_000_000_000 - 1


class _Topic:
    """One value for each input: as a labelled array, or as a JointState's efforts with a stamp."""

    def __init__(self, node: Node, name: str, *, stamped: bool) -> None:
        self._stamped = stamped
        kind = JointState if stamped else Float64MultiArray
        self._publisher = node.create_publisher(kind, name, _DEPTH)
        self.readers: Callable[[], int] = self._publisher.get_subscription_count
        self._head = self._middle = b''

    def name_inputs(self, names: Sequence[str]) -> None:
        marks = np.full(len(names), np.pi)
        if self._stamped:
            joints = _before(marks, JointState(name=list(names), effort=marks.tolist()))
            self._head = joints[:_ENCAPSULATION]
            self._middle = joints[_ENCAPSULATION + _STAMP.size :]
        else:
            array, size = Float64MultiArray(data=marks.tolist()), len(names)
            array.layout.dim = [MultiArrayDimension(label=','.join(names), size=size, stride=size)]
            self._head = _before(marks, array)

    def publish(self, stamp: int, values: Array) -> None:
        head = self._head
        if self._stamped:
            head += _STAMP.pack(*divmod(min(max(stamp, 0), _LATEST), 1_000_000_000)) + self._middle
        self._publisher.publish(head + values.tobytes())


class DataPublishers:
    """Publishes the estimates, the residuals and the evidence."""

    def __init__(self, node: Node) -> None:
        self._estimates = [
            _Topic(node, '~/inputs', stamped=False),
            _Topic(node, '~/inputs_stamped', stamped=True),
        ]
        self._results = {
            _Topic(node, '~/residuals', stamped=False): 'residuals',
            _Topic(node, '~/residuals_stamped', stamped=True): 'residuals',
            _Topic(node, '~/evidence', stamped=True): 'severity',
        }

    def name_inputs(self, names: Sequence[str]) -> None:
        """Label the messages with these channels."""
        for topic in (*self._estimates, *self._results):
            topic.name_inputs(names)

    @property
    def results_are_read(self) -> bool:
        """Whether anybody subscribes to the residuals or the evidence."""
        return any(topic.readers() for topic in self._results)

    def publish_estimate(self, stamp: int, estimate: Array) -> None:
        """Publish the inputs that acted at a time in nanoseconds."""
        for topic in self._estimates:
            if topic.readers():
                topic.publish(stamp, estimate)

    def publish_results(self, block: Block) -> None:
        """Publish the residuals and the evidence of the samples that were compared."""
        for topic, field in self._results.items():
            if topic.readers() and block.stamps is not None:
                rows = np.isfinite(block.residuals).any(axis=1)
                for stamp, row in zip(block.stamps[rows], getattr(block, field)[rows], strict=True):
                    topic.publish(stamp, row)


def _before(values: Array, message: Any) -> bytes:
    """Return the bytes of a message up to the values that it ends with."""
    data = bytes(serialize_message(message))
    return data[: data.index(values.tobytes())]
