"""Publishing a bag live, and naming the subscribers that might obey its commands."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any

import rclpy
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.recordings.bags.bag import BagRecording
from ddinv_ros.ros.loopback import check_binding
from ddinv_ros.ros.runtime import message_class, running_ros

_DEPTH = 1000
_SETTLED = 0.7  # Seconds without a new subscriber.
_DRAIN = 0.3
_OWN_TOPICS = ('/rosout', '/parameter_events')
_ALWAYS_LATCHED = ('/tf_static', '/robot_description')  # Also where a bag has no QoS profiles.
_MEASUREMENTS = re.compile(
    r'(sensor_msgs/(?!msg/Joy)|nav_msgs/msg/Odometry|(tf2|diagnostic|rosgraph|visualization)_msgs/)'
)
_COMMAND_WORDS = re.compile('cmd|command|set_?point|target|goal|desired|reference', re.IGNORECASE)
_UNNAMED = '_NODE_NAME_UNKNOWN_'
_NAMING_TIME = 1.0  # A subscription is matched before it is listed, and listed before its node is.
_RECHECK_PERIOD = 0.5  # One subscriber may have taken the place of another.


def play(
    bag: BagRecording,
    topics: Collection[str],
    *,
    speed: float,
    wait: float,
    clock: bool,
    prefix: str,
    if_unheard: str,
    say: Callable[[str], None],
) -> int:
    """Publish these topics below `prefix`, and return the number of messages sent.

    `if_unheard` is the advice to give if nobody subscribes within `wait` seconds.
    """
    sent = 0
    with running_ros():
        node = Node('ddinv_play')
        check_binding()
        played = [topic for topic in topics if not (clock and topic == '/clock')]
        publishers = _publishers(node, bag, played, prefix, say)
        commands = {
            topic: publisher
            for topic, publisher in publishers.items()
            if may_be_a_command(topic, bag.topics[topic])
        }
        subscribers = _SubscriberCheck(node, commands, say)
        ticks = node.create_publisher(Clock, '/clock', 10) if clock else None
        if not _await_subscribers(list(publishers.values()), wait):
            say(f'nobody subscribes to these topics; playing all the same. {if_unheard}')
        for topic in commands:
            subscribers.check(topic)
        began = time.monotonic()
        for topic, received, data in bag.serialised(publishers):
            if (ahead := began + (received - bag.start) * 1e-9 / speed - time.monotonic()) > 0:
                time.sleep(ahead)
            if not rclpy.ok():
                break
            subscribers.check(topic)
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
        qos = QoSProfile(depth=_DEPTH)
        if topic in bag.latched or topic.endswith(_ALWAYS_LATCHED):
            # A late subscriber gets the last message, or on /tf_static that of every publisher.
            depth = _DEPTH if topic.endswith('/tf_static') else 1
            qos = QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        try:
            message_type = message_class(bag.topics[topic])
            publishers[topic] = node.create_publisher(message_type, prefix + topic, qos)
        except DdinvError as error:
            say(f'skipping {topic}: {error}')
        except InvalidTopicNameException:
            say(f'skipping {topic}: ROS 2 does not allow that name; rename it in the bag')
    if not publishers:
        raise DdinvError(f'no topic of {bag.path} can be played: mend what the warnings name')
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


def may_be_a_command(topic: str, type_name: str) -> bool:
    """Take a topic for a command unless it is clearly a measurement."""
    return bool(_COMMAND_WORDS.search(topic) or not _MEASUREMENTS.match(type_name))


class _SubscriberCheck:
    """Names, once each, the subscribers of command topics that are not monitors."""

    def __init__(self, node: Node, commands: Mapping[str, Any], say: Callable[[str], None]) -> None:
        self._node, self._publishers, self._say = node, commands, say
        self._checked = dict.fromkeys(commands, (0, 0.0))  # How many subscribers, and when.
        self._named: set[tuple[str, str]] = set()

    def check(self, topic: str) -> None:
        """Look for new subscribers. It is cheap, so call it before every message."""
        if (publisher := self._publishers.get(topic)) is None:
            return
        count, now = publisher.get_subscription_count(), time.monotonic()
        known, checked = self._checked[topic]
        if count == known and now - checked < _RECHECK_PERIOD:
            return
        names = self._subscribers(publisher.topic_name, count)
        while count != known and _UNNAMED in names and time.monotonic() < now + _NAMING_TIME:
            time.sleep(0.01)
            names = self._subscribers(publisher.topic_name, publisher.get_subscription_count())
        self._checked[topic] = count, now
        for name in sorted(names):
            if (topic, name) not in self._named and not self._is_monitor(name):
                self._named.add((topic, name))
                who = 'a program without a node name' if name == _UNNAMED else name
                self._say(
                    f'{who} subscribes to {publisher.topic_name} and is not a monitor: if it may '
                    'obey, press Ctrl-C, and play with --topics or --prefix'
                )

    def _subscribers(self, topic: str, matched: int) -> set[str]:
        names = [
            _UNNAMED if s.node_name == _UNNAMED else f'{s.node_namespace.rstrip("/")}/{s.node_name}'
            for s in self._node.get_subscriptions_info_by_topic(topic)
        ]
        return {*names, _UNNAMED} if len(names) < matched else {*names}

    def _is_monitor(self, name: str) -> bool:
        """Tell a monitor by its own topics, since it can have any name and remap some of them."""
        topics = ('inputs_stamped', 'residuals')
        return name != _UNNAMED and any(
            self._node.count_publishers(f'{name}/{topic}') for topic in topics
        )
