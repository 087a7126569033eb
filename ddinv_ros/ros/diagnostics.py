"""Statuses on `/diagnostics`, `~/healthy` and the log, and fault events on `~/faults`."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool

from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.watch.health import CANNOT_TELL, StatusValues, fault_json
from ddinv_ros.watch.records import Report, Status

_PERIOD = 1.0
_LOG_PERIOD = 10.0  # For each status and level.
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_RETIRED = 'retired: the node no longer has this status'


class Diagnostics:
    """Publishes once a second, and at once when a level changes.

    Attributes:
        hardware_id: For each status; empty for the node's name.
    """

    def __init__(self, node: Node) -> None:
        self._node, self.hardware_id = node, ''
        # With the namespace, so that two robots' statuses do not overwrite each other.
        self._name = node.get_fully_qualified_name().lstrip('/')
        self._statuses = node.create_publisher(DiagnosticArray, '/diagnostics', 100)
        self._healthy = node.create_publisher(Bool, '~/healthy', _LATCHED)
        self._state: object = None
        self._published = -math.inf
        self._tasks: set[str] = set()
        self._logged_level: dict[str, str] = {}
        self._logged_at: dict[tuple[str, str], float] = {}
        self._said: set[tuple[str, str]] = set()

    def publish(
        self, report: Report, values: StatusValues, asides: Mapping[Status, dict[str, object]]
    ) -> None:
        """Publish, if it is time to. `asides` are about the node, and come with their values."""
        statuses, now = [*report.statuses, *asides], time.monotonic()
        state = [report.healthy, *((status.task, status.level) for status in statuses)]
        if state == self._state and now - self._published < _PERIOD - 0.05:
            return
        self._state, self._published = state, now
        items = [(status, asides.get(status) or values.of(status.task)) for status in statuses]
        # The aggregator turns a status that is no longer published to ERROR, for ever.
        retired = self._tasks - {status.task for status in statuses}
        items += [(Status(task, 'OK', _RETIRED), {}) for task in sorted(retired)]
        self._tasks.update(status.task for status in statuses)
        self._statuses.publish(self.message(items))
        self._healthy.publish(Bool(data=report.healthy))
        for status in statuses:
            self._log(status, now)

    def message(self, items: Iterable[tuple[Status, Mapping[str, object]]]) -> DiagnosticArray:
        """Return statuses with their values as a message of this node, stamped now."""
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.status = [
            DiagnosticStatus(
                level=getattr(DiagnosticStatus, status.level),
                name=f'{self._name}: {status.task}',
                message=status.message,
                hardware_id=self.hardware_id or self._name,
                values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
            )
            for status, values in items
        ]
        return message

    def say_once(self, notes: Mapping[tuple[str, str], str]) -> None:
        """Log the notes whose keys are new."""
        for key in notes.keys() - self._said:
            self._said.add(key)
            self._node.get_logger().info(notes[key])

    def _log(self, status: Status, now: float) -> None:
        key = (status.task, status.level)
        if (
            status.message.startswith(CANNOT_TELL)  # The cause has a line of its own.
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


class FaultEvents:
    """Publishes the open faults whenever one begins, is revised or ends."""

    def __init__(self, node: Node, diagnostics: Diagnostics) -> None:
        self._publisher = node.create_publisher(DiagnosticArray, '~/faults', _LATCHED)
        self._diagnostics = diagnostics
        # A monitor's own numbers start again at a reset. These stay unique across restarts too.
        started = int(time.time())
        self._ids = (f'{started}-{number}' for number in count(1))
        self._open: dict[int, tuple[str, Fault]] = {}
        self._publisher.publish(diagnostics.message([]))

    def update(self, faults: Sequence[Fault], model: Model) -> None:
        """Take the latest records of some faults, and publish if there is any."""
        if not faults:
            return
        for fault in faults:
            name = self._open[fault.number][0] if fault.number in self._open else next(self._ids)
            self._open[fault.number] = name, fault
        items = (_event(name, fault, model) for name, fault in self._open.values())
        self._publisher.publish(self._diagnostics.message(items))
        self._open = {number: item for number, item in self._open.items() if item[1].end is None}

    def end_all(self, model: Model, now: float) -> None:
        """End the open faults, which the monitor has forgotten, at a time in seconds."""
        self.update([replace(fault, end=now) for _, fault in self._open.values()], model)


def _event(name: str, fault: Fault, model: Model) -> tuple[Status, dict[str, str]]:
    facts = {**fault_json(fault, model), 'id': name}
    values = {key: v if isinstance(v, str) else json.dumps(v) for key, v in facts.items()}
    if fault.end is None:
        return Status(f'fault {name}', fault.level, values['description']), values
    return Status(f'fault {name}', 'OK', f'ended: {values["description"]}'), values
