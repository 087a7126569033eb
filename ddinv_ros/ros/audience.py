"""Who would obey the commands of a bag that is played."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.node import Node

_MEASUREMENTS = re.compile(
    r'(sensor_msgs/(?!msg/Joy)|nav_msgs/msg/Odometry|(tf2|diagnostic|rosgraph|visualization)_msgs/)'
)
_COMMAND_WORDS = re.compile('cmd|command|set_?point|target|goal|desired|reference', re.IGNORECASE)
_UNNAMED = '_NODE_NAME_UNKNOWN_'
_NAMING_TIME = 1.0  # A subscription is matched before it is listed, and listed before its node is.
_RECHECK_PERIOD = 0.5  # One subscriber may have taken the place of another.


def may_be_a_command(topic: str, type_name: str) -> bool:
    """Take a topic for a command unless it is clearly a measurement."""
    return bool(_COMMAND_WORDS.search(topic) or not _MEASUREMENTS.match(type_name))


class Audience:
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
