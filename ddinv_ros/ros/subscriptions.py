"""Subscribing to topics whose type and QoS are known only once somebody publishes them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message, serialize_message

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.ros.runtime import message_class, middleware
from ddinv_ros.signals.shortcut import Shortcut

_FAST_DDS_DEPTH = 5000  # Its limit on samples. A deeper queue keeps no more.
_SENSOR_POLL_PERIOD = 1.0
_TWIN_DELAY = 0.05  # The most that one message takes longer to reach a second subscription.


class LateSubscription:
    """Follows one topic as its publishers come and go, whatever their type and QoS.

    Args:
        fixed_type: The only type that it may have.
        held: Whether a message stays in force until the next, as a command does.
        channels: If given, the callback gets what `Shortcut.read` makes of each message.

    Attributes:
        problem: Why there is no subscription, if that is known.
        on_abandoned: Called when the topic has lost its last publisher.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        callback: Callable[[Any], None],
        qos: QoSProfile,
        *,
        fixed_type: str | None = None,
        held: bool = False,
        channels: Sequence[str] = (),
    ) -> None:
        self.topic, self.problem = topic, ''
        self._node, self._fixed_type, self._channels = node, fixed_type, channels
        self._depth, self._wanted = _usable_depth(node, qos.depth), qos.reliability
        self._latch = _Latch(node, topic, callback) if held and not fixed_type else None
        self._callback = self._latch.take_live if self._latch else callback
        self._subscription: Any = None
        self._type, self._reliability = '', qos.reliability
        self._polled, self._had_publishers = -math.inf, False
        self.on_abandoned: Callable[[], None] = lambda: None
        if fixed_type:
            self._subscribe(fixed_type, qos.reliability)

    @property
    def connected(self) -> bool:
        """Whether there is a subscription."""
        return self._subscription is not None

    def poll(self) -> None:
        """Look at the topic's publishers, and subscribe as they call for. Call it at every tick."""
        now = time.monotonic()
        if self.connected and not self._latch and now - self._polled < _SENSOR_POLL_PERIOD:
            return
        self._polled = now
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        types = sorted({publisher.topic_type for publisher in publishers})
        if self._had_publishers and not types:
            self.on_abandoned()
        self._had_publishers = bool(types)
        self.problem = '' if types else 'nobody publishes it'
        if self._fixed_type and types and self._fixed_type not in types:
            self.problem = f'it is published as {types[0]}, not {self._fixed_type}'
        elif types:
            kind = self._fixed_type or (self._type if self._type in types else types[0])
            try:
                self._follow(kind, [p.qos_profile for p in publishers if p.topic_type == kind])
            except DdinvError as error:
                self.problem = str(error)
            except RuntimeError:  # DDS allows a process one type a topic until the old one is gone.
                self.problem = f'cannot subscribe to it as {kind}'
        if self._latch:
            self._latch.deliver()

    def close(self) -> None:
        """Unsubscribe."""
        if self._latch:
            self._latch.close()
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._type = None, ''

    def _follow(self, type_name: str, offers: Sequence[QoSProfile]) -> None:
        reliable = [offer for offer in offers if offer.reliability == ReliabilityPolicy.RELIABLE]
        # A reliable subscription is deaf to a best-effort publisher.
        reliability = (
            self._wanted if len(reliable) == len(offers) else ReliabilityPolicy.BEST_EFFORT
        )
        if (type_name, reliability) != (self._type, self._reliability):
            self._subscribe(type_name, reliability)
            if reliability != self._wanted:
                self._node.get_logger().warning(
                    f'{self.topic} has a best-effort publisher, so messages may be lost'
                )
        if self._latch and any(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in reliable):
            self._latch.open(type_name)

    def _subscribe(self, type_name: str, reliability: ReliabilityPolicy) -> None:
        message_type = message_class(type_name)
        if type_name != self._type:
            self.close()
        elif self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._type = None, ''
        qos = QoSProfile(depth=self._depth, reliability=reliability)
        callback = self._by_shortcut(message_type) if self._channels else self._callback
        self._subscription = self._node.create_subscription(
            message_type, self.topic, callback, qos, raw=bool(self._channels)
        )
        self._type, self._reliability = type_name, reliability

    def _by_shortcut(self, message_type: Any) -> Callable[[bytes], None]:
        decode = partial(deserialize_message, message_type=message_type)
        read, callback = Shortcut(self._channels, decode, serialize_message).read, self._callback

        def take(data: bytes) -> None:
            try:
                message = read(data)
            except RuntimeError:  # Bytes that are not of this type, which rclpy would drop too.
                return
            callback(message)

        return take


class _Latch:
    """Fetches a latched command that was sent before the live subscription could hear it.

    That takes a second subscription, because a transient-local one is deaf to volatile publishers.
    It stays open, since a new one would fetch commands that others have replaced by now. What it
    hears is passed on only if the live subscription brings neither the same nor anything newer.
    """

    def __init__(self, node: Node, topic: str, callback: Callable[[Any], None]) -> None:
        self._node, self._topic, self._callback = node, topic, callback
        self._subscription: Any = None
        self._in_force: Any = None
        self._waiting: Any = None
        self._arrived = 0.0

    def open(self, type_name: str) -> None:
        if self._subscription is None:
            qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._subscription = self._node.create_subscription(
                message_class(type_name), self._topic, self._take_latched, qos
            )
            # rclpy would warn that nothing is received from a volatile publisher.
            for handler in self._subscription.event_handlers:
                handler.callback = lambda _: None

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription = self._waiting = None

    def take_live(self, message: Any) -> None:
        self._in_force, self._waiting = message, None
        self._callback(message)

    def deliver(self) -> None:
        if self._waiting is not None and time.monotonic() - self._arrived > _TWIN_DELAY:
            self.take_live(self._waiting)

    def _take_latched(self, message: Any) -> None:
        self._waiting = None if message == self._in_force else message
        self._arrived = time.monotonic()


def _usable_depth(node: Node, depth: int) -> int:
    if depth <= _FAST_DDS_DEPTH or 'fastrtps' not in middleware():
        return depth
    node.get_logger().warning(
        f'queue_depth is {depth}, but Fast DDS keeps at most {_FAST_DDS_DEPTH} messages a topic',
        once=True,
    )
    return _FAST_DDS_DEPTH
