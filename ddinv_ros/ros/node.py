"""The `ddinv` node: a thin shell that feeds the pipeline and publishes what comes out."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_srvs.srv import SetBool, Trigger

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.ros import parameters
from ddinv_ros.ros.batches import Batches
from ddinv_ros.ros.diagnostics import Diagnostics, FaultEvents
from ddinv_ros.ros.publishers import DataPublishers
from ddinv_ros.ros.snapshots import Snapshots
from ddinv_ros.ros.subscriptions import LateSubscription
from ddinv_ros.ros.wiring import ArrayReader, Wiring, wire
from ddinv_ros.watch.context import PAUSE_SERVICE, context_channels
from ddinv_ros.watch.health import Health, StatusValues
from ddinv_ros.watch.records import Block, Report
from ddinv_ros.watch.watchdog import TICK, Watchdog
from ddinv_ros.watch.wording import stream_notes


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
        self._faults = FaultEvents(self, self._diagnostics)
        self._snapshots = Snapshots(self)
        self._topics: list[LateSubscription] = []
        self._pending: Wiring | None = None
        self._pending_keeps_faults = True
        self._is_paused = False
        self._on_simulated_time = self._uses_simulated_time()
        self._start(wiring)
        self.create_service(Trigger, '~/reset', self._reset)
        self.create_service(SetBool, PAUSE_SERVICE, self._pause)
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
        self._pipeline = pipeline = wiring.pipeline
        self._readers, self._references = wiring.readers, wiring.references
        self._pause_channels = set(context_channels(pipeline.model.pause_while, ()))
        self._snapshots.watch(pipeline)
        self._batches = Batches(pipeline, self._take)
        now = time.monotonic()
        self._watchdog = Watchdog(pipeline, now, commands_expected=wiring.commands_expected)
        self._health = Health(pipeline, self._watchdog.look(now, {}))
        self._status_values = StatusValues(
            pipeline, self._watchdog, self._health, wiring.model_hash
        )
        self._data.name_inputs(pipeline.model.inputs)
        sources = enumerate(pipeline.sources)
        self._topics = [self._subscribe(n) for n, source in sources if source.name != PAUSE_SERVICE]
        if self._is_paused:
            self._pass_on_pause()
        self.get_logger().info(f'{pipeline.model} on {", ".join(t.topic for t in self._topics)}')
        for note in wiring.notes:
            self.get_logger().warning(note)

    def _restart(self, wiring: Wiring, *, keep_faults: bool) -> None:
        self._batches.catch_up()
        health = self._health
        if keep_faults:
            wiring.pipeline.monitor = self._pipeline.monitor
        else:
            self._faults.end_all(self._pipeline.model, self._now() * 1e-9)
        self._start(wiring)
        if keep_faults:
            self._health.inherit(health)

    def _subscribe(self, number: int) -> LateSubscription:
        source, context = self._pipeline.sources[number], self._pipeline.context
        reliability = ReliabilityPolicy[self._values['reliability'].upper()]
        is_array = isinstance(self._readers[number], ArrayReader)
        topic = LateSubscription(
            self,
            source.name,
            receive := self._receiver(number),
            QoSProfile(depth=self._values['queue_depth'], reliability=reliability),
            fixed_type='std_msgs/msg/Float64MultiArray' if is_array else None,
            held=not source.outputs,
            channels=source.channels if source.outputs and not is_array else (),
        )
        if context.widths.get(number) == 0:  # Nobody would be left to end its pause.
            topic.on_abandoned = partial(receive, (context.withdrawal(number), 0))
        return topic

    def _receiver(self, source: int) -> Callable[[Any], None]:
        read, pipeline = self._readers[source].read, self._pipeline
        messages = self._references.messages

        def receive(message: Any) -> None:
            now, emitted = self._now(), pipeline.sampler.emitted
            values, stamp = message if isinstance(message, tuple) else read(message, now)
            for own in messages(source, message, values, stamp, now):
                for estimate in pipeline.push(*own):
                    self._data.publish_estimate(*estimate)
                if box := self._snapshots.box:
                    box.add(own)
            if pipeline.phase != self._watchdog.phase:
                self._look()
            elif pipeline.sampler.emitted > emitted:
                self._batches.after_sample()

        return receive

    def _take(self, block: Block) -> None:
        self._status_values.observe(block)
        if box := self._snapshots.box:
            box.notice(block)
        self._data.publish_results(block)
        faults = [what for _, what in block.findings if isinstance(what, Fault)]
        self._faults.update(faults, self._pipeline.model)
        for report in self._health.observe(block):
            self._publish(report)

    def _tick(self) -> None:
        if self._pending:
            self._restart(self._pending, keep_faults=self._pending_keeps_faults)
            self._pending, self._pending_keeps_faults = None, True
        self._pipeline.monitor.sensitivity = self._values['sensitivity']
        tolerance = self._values['tolerance']
        self._pipeline.monitor.tolerance = None if tolerance < 0 else tolerance
        self._health.latch = self._values['latch_faults']
        self._watchdog.timeout = self._values['data_timeout']
        self._diagnostics.hardware_id = self._values['hardware_id']
        self._on_simulated_time = self._uses_simulated_time()
        self._batches.are_read = self._data.results_are_read
        notes = {**stream_notes(self._pipeline.sampler), **self._pipeline.context.notes()}
        self._diagnostics.say_once(notes)
        for topic in self._topics:
            topic.poll()
        self._snapshots.tick(self._values['snapshot_dir'], self._values['snapshot_limit'])
        self._look()

    def _look(self) -> None:
        problems = {topic.topic: topic.problem for topic in self._topics if topic.problem}
        for reader in self._readers:
            problems.update(reader.problems)
        for channel in self._pause_channels & problems.keys():
            note = f'cannot read the pause condition {channel}: {problems[channel]}'
            self._diagnostics.say_once({(channel, 'unreadable'): note})
        now = time.monotonic()
        state = self._watchdog.look(now, problems)
        if state != self._health.state or self._batches.are_behind:
            self._batches.catch_up()
            self._health.state = state
        self._publish(self._health.report(now))

    def _publish(self, report: Report) -> None:
        self._diagnostics.publish(report, self._status_values, self._snapshots.statuses())

    def _now(self) -> int:
        return self.get_clock().now().nanoseconds if self._on_simulated_time else time.time_ns()

    def _uses_simulated_time(self) -> bool:
        return bool(self.get_parameter('use_sim_time').value)

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._pipeline.reset()
        self._snapshots.watch(self._pipeline)
        self._batches = Batches(self._pipeline, self._take)
        self._health.reset()
        self._faults.end_all(self._pipeline.model, self._now() * 1e-9)
        self._look()
        response.success, response.message = True, 'buffers emptied and faults cleared'
        return response

    def _pause(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._is_paused = request.data
        self._pass_on_pause()
        response.success, response.message = True, 'paused' if request.data else 'released'
        return response

    def _pass_on_pause(self) -> None:
        for number, source in enumerate(self._pipeline.sources):
            if source.name == PAUSE_SERVICE:
                self._receiver(number)(([float(self._is_paused)], 0))

    def _change_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        """Accept a change only if the node can run with it. The next tick applies it."""
        try:
            values = dict(self._values)
            for change in changes:
                if change.name in parameters.SPECS:
                    values[change.name] = parameters.checked(change.name, change.value)
            changed = {name for name, value in values.items() if value != self._values[name]}
            if restarting := {name for name in changed if parameters.SPECS[name].restarts}:
                self._pending = wire(values)
                self._pending_keeps_faults &= restarting == {'pause_while'}
        except DdinvError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._values = values
        return SetParametersResult(successful=True)
