"""The `ddinv` node: a thin shell that feeds the pipeline and publishes what comes out."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_srvs.srv import Trigger

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.ros import parameters
from ddinv_ros.ros.batches import Batches
from ddinv_ros.ros.diagnostics import Diagnostics
from ddinv_ros.ros.publishers import DataPublishers
from ddinv_ros.ros.snapshots import Snapshots
from ddinv_ros.ros.subscriptions import LateSubscription
from ddinv_ros.ros.wiring import ArrayReader, Wiring, wire
from ddinv_ros.signals.fields import FieldReader
from ddinv_ros.watch.details import Details
from ddinv_ros.watch.health import Health
from ddinv_ros.watch.records import Block, Report
from ddinv_ros.watch.stream_words import stream_notes
from ddinv_ros.watch.watchdog import TICK, Watchdog


class DdinvNode(Node):
    """Reconstructs the actuator inputs, and reports faults.

    Raises:
        DdinvError: A parameter or the model file is unusable.
    """

    def __init__(self) -> None:
        super().__init__('ddinv')
        self._values = parameters.declare_all(self)
        wiring = wire(self._values)
        self._data = DataPublishers(self)
        self._diagnostics = Diagnostics(self)
        self._snapshots = Snapshots(self)
        self._topics: list[LateSubscription] = []
        self._pending: Wiring | None = None
        self._on_simulated_time = self._uses_simulated_time()
        self._start(wiring)
        self.create_service(Trigger, '~/reset', self._reset)
        self.add_on_set_parameters_callback(self._change_parameters)
        # A steady clock, so that the diagnostics go on when /clock stops.
        self.create_timer(TICK, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._tick()

    def close(self) -> None:
        """Save the snapshot that is under way, if there is one."""
        self._snapshots.close()

    def _start(self, wiring: Wiring) -> None:
        for topic in self._topics:
            topic.close()
        self._pipeline, self._readers = wiring.pipeline, wiring.readers
        self._snapshots.watch(self._pipeline)
        self._batches = Batches(self._pipeline, self._take)
        now = time.monotonic()
        self._watchdog = Watchdog(self._pipeline, now, commands_expected=wiring.commands_expected)
        self._health = Health(self._pipeline, self._watchdog.look(now, {}))
        self._details = Details(self._pipeline, self._watchdog, self._health)
        self._data.name_inputs(self._pipeline.model.inputs)
        reliability = ReliabilityPolicy[self._values['reliability'].upper()]
        qos = QoSProfile(depth=self._values['queue_depth'], reliability=reliability)
        self._topics = [
            LateSubscription(
                self,
                source.name,
                self._receiver(number),
                qos,
                fixed_type='std_msgs/msg/Float64MultiArray'
                if isinstance(reader, ArrayReader)
                else None,
                held=not source.outputs,
                channels=source.channels
                if source.outputs and isinstance(reader, FieldReader)
                else (),
            )
            for number, (source, reader) in enumerate(
                zip(self._pipeline.sources, self._readers, strict=True)
            )
        ]
        self.get_logger().info(
            f'{self._pipeline.model} on {", ".join(topic.topic for topic in self._topics)}'
        )

    def _receiver(self, source: int) -> Callable[[Any], None]:
        read, pipeline = self._readers[source].read, self._pipeline

        def receive(message: Any) -> None:
            now = self.get_clock().now().nanoseconds if self._on_simulated_time else time.time_ns()
            values, stamp = message if isinstance(message, tuple) else read(message, now)
            estimates = pipeline.push(source, values, stamp, now)
            for estimate in estimates:
                self._data.publish_estimate(*estimate)
            if box := self._snapshots.box:
                box.add((source, values, stamp, now))
            if pipeline.phase != self._watchdog.phase:
                self._look()
            elif estimates:
                self._batches.after_sample()

        return receive

    def _take(self, block: Block) -> None:
        self._details.observe(block)
        if box := self._snapshots.box:
            box.notice(block)
        if self._data.residuals_are_read:
            self._data.publish_residuals(block.residuals)
        for report in self._health.observe(block):
            self._publish(report)

    def _tick(self) -> None:
        if self._pending:
            self._start(self._pending)
            self._pending = None
        self._pipeline.monitor.sensitivity = self._values['sensitivity']
        self._health.latch = self._values['latch_faults']
        self._watchdog.timeout = self._values['data_timeout']
        self._on_simulated_time = self._uses_simulated_time()
        self._batches.are_read = self._data.residuals_are_read
        self._diagnostics.say_once(stream_notes(self._pipeline.sampler))
        for topic in self._topics:
            topic.poll()
        self._snapshots.tick(self._values['snapshot_dir'], self._values['snapshot_limit'])
        self._look()

    def _look(self) -> None:
        problems = {topic.topic: topic.problem for topic in self._topics if topic.problem}
        for reader in self._readers:
            problems.update(reader.problems)
        now = time.monotonic()
        state = self._watchdog.look(now, problems)
        if state != self._health.state or self._batches.are_behind:
            self._batches.catch_up()
            self._health.state = state
        self._publish(self._health.report(now))

    def _publish(self, report: Report) -> None:
        asides, hardware_id = self._snapshots.statuses(), self._values['hardware_id']
        self._diagnostics.publish(report, self._details, asides, hardware_id, time.monotonic())

    def _uses_simulated_time(self) -> bool:
        return bool(self.get_parameter('use_sim_time').value)

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._pipeline.reset()
        self._snapshots.watch(self._pipeline)
        self._batches = Batches(self._pipeline, self._take)
        self._health.reset()
        self._look()
        response.success, response.message = True, 'buffers emptied and faults cleared'
        return response

    def _change_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        """Accept a change only if the node can run with it. The next tick applies it."""
        try:
            changed = {
                change.name: parameters.checked(change.name, change.value)
                for change in changes
                if change.name in parameters.SPECS
            }
            values = {**self._values, **changed}
            if any(parameters.SPECS[name].restarts for name in changed):
                self._pending = wire(values)
        except DdinvError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._values = values
        return SetParametersResult(successful=True)
