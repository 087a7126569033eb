"""Listening to a running node, as the demo does."""

from __future__ import annotations

from collections.abc import Callable

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node
from sensor_msgs.msg import JointState


class Listener(Node):
    """Collects the node's estimates, and tells when an actuator's state changes.

    Attributes:
        estimates: The estimated inputs, by their stamp in nanoseconds.
        states: The level and the kind of fault of each actuator.
    """

    def __init__(self, on_change: Callable[[str, str, str], None]) -> None:
        super().__init__('ddinv_listener')
        self.estimates: dict[int, list[float]] = {}
        self.states: dict[str, tuple[str, str]] = {}
        self._on_change = on_change
        self.create_subscription(JointState, '/ddinv/inputs_stamped', self._take_estimate, 1000)
        self.create_subscription(DiagnosticArray, '/diagnostics', self._take_diagnostics, 100)

    def listen_until(self, done: Callable[[], bool]) -> None:
        """Handle messages until `done` says so."""
        while not done():
            rclpy.spin_once(self, timeout_sec=0.1)

    def _take_estimate(self, message: JointState) -> None:
        stamp = message.header.stamp
        self.estimates[stamp.sec * 1_000_000_000 + stamp.nanosec] = list(message.effort)

    def _take_diagnostics(self, message: DiagnosticArray) -> None:
        names = {getattr(DiagnosticStatus, level): level for level in ('OK', 'WARN', 'ERROR')}
        for status in message.status:
            kind = next((item.value for item in status.values if item.key == 'kind'), '')
            state = (names[status.level], kind)
            if ': actuator ' in status.name and self.states.get(status.name) != state:
                self.states[status.name] = state
                self._on_change(status.name.partition(': ')[2], state[0], status.message)
