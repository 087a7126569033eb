"""Publishing a bag live."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from typing import Any

import rclpy
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.recordings.bags.bag import BagRecording
from ddinv_ros.ros.audience import Audience, may_be_a_command
from ddinv_ros.ros.runtime import message_class, running_ros

_DEPTH = 1000
_SETTLED = 0.7  # Seconds without a new subscriber.
_DRAIN = 0.3
_OWN_TOPICS = ('/rosout', '/parameter_events')


def play(
    bag: BagRecording,
    topics: Collection[str],
    *,
    speed: float,
    wait: float,
    clock: bool,
    prefix: str,
    say: Callable[[str], None],
) -> int:
    """Publish these topics below `prefix`, and return the number of messages sent."""
    sent = 0
    with running_ros():
        node = Node('ddinv_play')
        played = [topic for topic in topics if not (clock and topic == '/clock')]
        publishers = _publishers(node, bag, played, prefix, say)
        commands = {
            topic: publisher
            for topic, publisher in publishers.items()
            if may_be_a_command(topic, bag.topics[topic])
        }
        audience = Audience(node, commands, say)
        ticks = node.create_publisher(Clock, '/clock', 10) if clock else None
        if not _await_subscribers(list(publishers.values()), wait):
            say('nobody subscribes to these topics; playing all the same')
        for topic in commands:
            audience.check(topic)
        began = time.monotonic()
        for topic, received, data in bag.serialised(publishers):
            if (ahead := began + (received - bag.start) * 1e-9 / speed - time.monotonic()) > 0:
                time.sleep(ahead)
            if not rclpy.ok():
                break
            topic = topic
            audience.check(topic)
            if ticks:
                tick = Clock()
                tick.clock.sec, tick.clock.nanosec = divmod(received, 1_000_000_000)
                ticks.publish(tick)
            publishers[topic].publish(data)
            sent += 1
        time.sleep(_DRAIN)
    return sent


def _publishers(
    node: Node, bag: BagRecording, topics: Collection[str], prefix: str, say: Callable[[str], None]
) -> dict[str, Any]:
    publishers = {}
    for topic in (topic for topic in topics if topic not in _OWN_TOPICS):
        try:
            message_type = message_class(bag.topics[topic])
        except DdinvError as error:
            say(f'skipping {topic}: {error}')
        else:
            publishers[topic] = node.create_publisher(message_type, prefix + topic, _DEPTH)
    if not publishers:
        raise DdinvError(f'no topic of {bag.path} can be played: source the workspace of its types')
    return publishers


def _await_subscribers(publishers: list[Any], wait: float) -> bool:
    """Wait until subscribers have stopped appearing, so that they get the first message."""
    changed = began = time.monotonic()
    count = 0
    while rclpy.ok() and time.monotonic() - began < wait:
        if (latest := sum(publisher.get_subscription_count() for publisher in publishers)) != count:
            count, changed = latest, time.monotonic()
        if count and time.monotonic() - changed > _SETTLED:
            break
        time.sleep(0.02)
    return count > 0 or not wait
