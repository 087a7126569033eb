"""The state of the streams and the findings as statuses, for the node and for a replay alike.

docs/diagnostics.md lists them.
"""

from __future__ import annotations

from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.watch.fault_words import describe_fault
from ddinv_ros.watch.model_words import model_json
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import LEVELS, Block, Report, Status
from ddinv_ros.watch.watchdog import StreamState

CANNOT_TELL = 'cannot tell: '
PAUSED = f'{CANNOT_TELL}paused'  # How the status of a paused actuator begins.


class Health:
    """Follows a pipeline's results.

    Attributes:
        state: The latest. Observe the samples from before a change first, then set it.
        latch: Whether faults that have ended stay reported until `reset`.
    """

    def __init__(self, pipeline: Pipeline, state: StreamState) -> None:
        self.state, self.latch = state, False
        self._model, self._monitor = pipeline.model, pipeline.monitor
        self._sees_bias = [
            bool(pipeline.settings.thresholds or item['smallest_bias'])
            for item in model_json(pipeline.model)['accuracy']
        ]
        self.reset()

    def reset(self) -> None:
        """Forget the faults, as the pipeline has."""
        self._faults: dict[int, Fault] = {}
        self._obstacles = tuple(self._monitor.obstacles)
        self._outside: frozenset[int] = frozenset()
        self._withheld = ''  # Why samples are kept from the monitor.

    def observe(self, block: Block) -> list[Report]:
        """Take in a block of results, and return a report for each change in it."""
        reports = []
        for time, what in block.findings:
            if isinstance(what, Fault):
                self._note(what)
            elif isinstance(what, tuple):
                self._obstacles = what
            elif isinstance(what, str):
                self._withheld = what
            else:
                self._outside = what
            reports.append(self.report(time))
        return reports

    def report(self, time: float) -> Report:
        """Return the statuses as they stand."""
        model, state = self._model, self.state
        statuses = [state.stability, state.stream]
        if model.training:
            statuses.append(self._range())
        statuses += map(self._actuator, range(len(model.inputs)))
        if len(model.outputs) > len(model.inputs) and model.calibration:
            obstacle = self._obstacles[0] if all(self._obstacles) else ''
            statuses.append(self._verdict('sensors', obstacle))
        healthy = state.has_commands and all(status.level == 'OK' for status in statuses)
        return Report(time, statuses, healthy)

    def fault_of(self, task: str) -> Fault | None:
        """Return the worst fault that a status shows, and the latest of equals."""
        name = task.removeprefix('actuator ')
        shown = [
            fault
            for fault in reversed(self._faults.values())
            if (self.latch or fault.end is None)
            and (fault.is_sensor if task == 'sensors' else name in (fault.channel, *fault.channels))
        ]
        return max(shown, key=lambda fault: LEVELS.index(fault.level), default=None)

    def _note(self, fault: Fault) -> None:
        """Keep the faults that last and, for the latch, the worst that each channel has had."""
        self._faults[fault.number] = fault
        ended = [fault for fault in self._faults.values() if fault.end is not None]
        worst = {f.channel: f for f in sorted(ended, key=lambda fault: LEVELS.index(fault.level))}
        for old in ended:
            if not self.latch or worst[old.channel] is not old:
                del self._faults[old.number]

    def _range(self) -> Status:
        if not self.state.has_samples:
            return Status('range', 'WARN', f'{CANNOT_TELL}no samples')
        if names := [self._model.outputs[output] for output in sorted(self._outside)]:
            return Status('range', 'WARN', f'outside what the model has seen: {", ".join(names)}')
        return Status('range', 'OK', 'within what the model has seen')

    def _actuator(self, index: int) -> Status:
        sensor = self.fault_of('sensors')
        obstacle = f'the sensor {sensor.channel} is faulty' if sensor else self._obstacles[index]
        status = self._verdict(f'actuator {self._model.inputs[index]}', obstacle)
        if status.message == 'no fault' and not self._sees_bias[index]:
            return status._replace(message='no fault, but a constant bias would not show')
        return status

    def _verdict(self, task: str, obstacle: str) -> Status:
        if fault := self.fault_of(task):
            message = describe_fault(fault, self._model, named=task != f'actuator {fault.channel}')
            ended = '' if fault.end is None else '; it has ended, and is latched until a reset'
            return Status(task, fault.level, message + ended)
        state = self.state
        if not state.has_commands:
            return Status(task, 'OK', 'no commands: actuators are not being compared')
        causes = [s.message for s in (state.stream, state.stability) if s.level != 'OK']
        causes.insert(0 if self._withheld.startswith('paused') else len(causes), self._withheld)
        if cause := next(filter(None, causes), obstacle):
            return Status(task, 'WARN', CANNOT_TELL + cause)
        return Status(task, 'OK', 'no fault')
