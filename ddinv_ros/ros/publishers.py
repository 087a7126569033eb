"""The node's data topics. A topic that nobody reads costs nothing."""

from __future__ import annotations

from array import array
from collections.abc import Sequence

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from ddinv_ros.core.arrays import Array

_DEPTH = 1000


class DataPublishers:
    """Publishes `~/inputs`, `~/inputs_stamped` and `~/residuals`."""

    def __init__(self, node: Node) -> None:
        self._inputs = node.create_publisher(Float64MultiArray, '~/inputs', _DEPTH)
        self._stamped = node.create_publisher(JointState, '~/inputs_stamped', _DEPTH)
        self._residuals = node.create_publisher(Float64MultiArray, '~/residuals', _DEPTH)
        self._array, self._joints = Float64MultiArray(), JointState()

    def name_inputs(self, names: Sequence[str]) -> None:
        """Label the messages with these channels."""
        dimension = MultiArrayDimension(label=','.join(names), size=len(names), stride=len(names))
        self._array.layout.dim = [dimension]
        self._joints.name = list(names)

    @property
    def residuals_are_read(self) -> bool:
        """Whether anybody subscribes to `~/residuals`."""
        return bool(self._residuals.get_subscription_count())

    def publish_estimate(self, stamp: int, estimate: Array) -> None:
        """Publish the inputs that acted at a time in nanoseconds."""
        values = array('d', estimate.tobytes())
        if self._inputs.get_subscription_count():
            self._array.data = values
            self._inputs.publish(self._array)
        if self._stamped.get_subscription_count():
            time = self._joints.header.stamp
            time.sec, time.nanosec = divmod(max(stamp, 0), 1_000_000_000)
            self._joints.effort = values
            self._stamped.publish(self._joints)

    def publish_residuals(self, residuals: Array) -> None:
        """Publish those of (samples, inputs) residuals that are known."""
        for row in residuals[np.isfinite(residuals[:, 0])]:
            self._array.data = array('d', row.tobytes())
            self._residuals.publish(self._array)
