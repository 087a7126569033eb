"""Subscribing to topics whose types are known only once somebody publishes them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.ros.runtime import message_class


class LateSubscription:
    """Follows one topic, also when it comes back with another type.

    Attributes:
        problem: Why there is no subscription, if that is known.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        callback: Callable[..., None],
        qos: QoSProfile,
        *,
        fixed_type: str | None = None,
        held: bool = False,
    ) -> None:
        self.topic, self.problem = topic, ''
        self._node, self._callback, self._qos, self._held = node, callback, qos, held
        self._subscription: Any = None
        self._type = ''
        if fixed_type:
            self._subscribe(fixed_type, qos)
        self._fixed = bool(fixed_type)

    @property
    def connected(self) -> bool:
        """Whether there is a subscription."""
        return self._subscription is not None

    def poll(self) -> None:
        """Look at the topic's publishers, and subscribe if they call for it."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        types = sorted({publisher.topic_type for publisher in publishers})
        self.problem = '' if types else 'nobody publishes it'
        if not types or self._type in types:
            return
        if self._fixed:
            self.problem = f'it is published as {types[0]}, not {self._type}'
            return
        qos = self._qos
        profiles = [publisher.qos_profile for publisher in publishers]
        # A latched command from before the node started is still in force.
        if self._held and all(
            profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            and profile.reliability == ReliabilityPolicy.RELIABLE
            for profile in profiles
        ):
            qos = QoSProfile(depth=qos.depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        try:
            self._subscribe(types[0], qos)
        except DdinvError as error:
            self.problem = str(error)
        except RuntimeError:  # DDS allows a process one type a topic until the old one is gone.
            self.problem = f'cannot subscribe to it as {types[0]}'

    def close(self) -> None:
        """Unsubscribe."""
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._type = None, ''

    def _subscribe(self, type_name: str, qos: QoSProfile) -> None:
        message_type = message_class(type_name)
        self.close()
        self._subscription = self._node.create_subscription(
            message_type, self.topic, self._callback, qos
        )
        self._type = type_name
