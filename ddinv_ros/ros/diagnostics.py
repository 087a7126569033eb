"""Statuses on `/diagnostics` and `~/healthy`, and in the log."""

from __future__ import annotations

import math
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool

from ddinv_ros.watch.details import Details
from ddinv_ros.watch.records import Report, Status

_PERIOD = 1.0
_LOG_PERIOD = 10.0  # For each status and level.


class Diagnostics:
    """Publishes once a second, and at once when a level changes."""

    def __init__(self, node: Node) -> None:
        self._node = node
        # With the namespace, so that two robots' statuses do not overwrite each other.
        self._name = node.get_fully_qualified_name().lstrip('/')
        self._statuses = node.create_publisher(DiagnosticArray, '/diagnostics', 100)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._healthy = node.create_publisher(Bool, '~/healthy', latched)
        self._state: object = None
        self._published = -math.inf
        self._logged_level: dict[str, str] = {}
        self._logged_at: dict[tuple[str, str], float] = {}
        self._said: set[tuple[str, str]] = set()

    def publish(
        self,
        report: Report,
        details: Details,
        asides: Mapping[Status, dict[str, object]],
        hardware_id: str,
        now: float,
    ) -> None:
        """Publish, if it is time to. `asides` are about the node, and come with their values."""
        statuses, healthy = [*report.statuses, *asides], report.healthy
        state = [healthy, *((status.task, status.level) for status in statuses)]
        if state == self._state and now - self._published < _PERIOD - 0.05:
            return
        self._state, self._published = state, now
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.status = [
            DiagnosticStatus(
                level=getattr(DiagnosticStatus, status.level),
                name=f'{self._name}: {status.task}',
                message=status.message,
                hardware_id=hardware_id or self._name,
                values=[
                    KeyValue(key=key, value=str(value))
                    for key, value in (asides.get(status) or details.of(status.task)).items()
                ],
            )
            for status in statuses
        ]
        self._statuses.publish(message)
        self._healthy.publish(Bool(data=healthy))
        for status in statuses:
            self._log(status, now)

    def say_once(self, notes: Mapping[tuple[str, str], str]) -> None:
        """Log the notes whose keys are new."""
        for key in notes.keys() - self._said:
            self._said.add(key)
            self._node.get_logger().info(notes[key])

    def _log(self, status: Status, now: float) -> None:
        key = (status.task, status.level)
        if (
            status.message.startswith('cannot tell')  # The cause has a line of its own.
            or self._logged_level.get(status.task, 'OK') == status.level
            or now - self._logged_at.get(key, -math.inf) < _LOG_PERIOD
        ):
            return
        self._logged_level[status.task], self._logged_at[key] = status.level, now
        logger, text = self._node.get_logger(), f'{status.task}: {status.message}'
        # rclpy ties a severity to each line that logs.
        if status.level == 'ERROR':
            logger.error(text)
        elif status.level == 'WARN':
            logger.warning(text)
        else:
            logger.info(text)
