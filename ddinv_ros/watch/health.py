"""The state of the streams and the findings as statuses, for the node and for a replay alike.

docs/diagnostics.md lists them.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.watch.model_summary import detectability_facts, stability_facts
from ddinv_ros.watch.pipeline import CONVERGED, Pipeline
from ddinv_ros.watch.records import LEVELS, Block, Report, Status
from ddinv_ros.watch.watchdog import StreamState, Watchdog
from ddinv_ros.watch.wording import describe_fault, describe_stream

CANNOT_TELL = 'cannot tell: '
PAUSED = f'{CANNOT_TELL}paused'  # How the status of a paused actuator begins.


def fault_json(fault: Fault, model: Model) -> dict[str, Any]:
    """Return a fault with the keys of `ddinv replay --json` and of `~/faults`."""
    fields = {key: value for key, value in asdict(fault).items() if key not in ('number', 'time')}
    return {'id': fault.number, **fields, 'description': describe_fault(fault, model)}


class Health:
    """Turns a pipeline's findings and the state of its streams into statuses.

    Attributes:
        state: The latest. Observe the samples from before a change first, then set it.
        latch: Whether faults that have ended stay reported until `reset`.
    """

    def __init__(self, pipeline: Pipeline, state: StreamState) -> None:
        self.state, self.latch = state, False
        self._model, self._monitor = pipeline.model, pipeline.monitor
        self._sees_bias = [
            bool(
                pipeline.settings.thresholds
                or detectability_facts(self._model, index)['smallest_bias']
            )
            for index in range(len(self._model.inputs))
        ]
        self.reset()

    def reset(self) -> None:
        """Forget the faults, as the pipeline has."""
        self._faults: dict[int, Fault] = {}
        self._blind_reasons = tuple(self._monitor.blind_reasons)
        self._outside: frozenset[int] = frozenset()
        self._withheld = ''  # Why samples are kept from the monitor.

    def inherit(self, earlier: Health) -> None:
        """Take over the faults, when the pipeline has taken over the monitor."""
        self._faults = earlier._faults

    def observe(self, block: Block) -> list[Report]:
        """Take in a block of results, and return a report for each change in it."""
        reports = []
        for time, what in block.findings:
            if isinstance(what, Fault):
                self._note(what)
            elif isinstance(what, tuple):
                self._blind_reasons = what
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
        has_spare = len(model.outputs) > len(model.inputs) or model.arm
        if (has_spare and model.calibration) or self.fault_of('sensors'):
            statuses.append(self._sensors())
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
        blind_reason = (
            f'the sensor {sensor.channel} is faulty' if sensor else self._blind_reasons[index]
        )
        status = self._verdict(f'actuator {self._model.inputs[index]}', blind_reason)
        if status.message == 'no fault' and not self._sees_bias[index]:
            return status._replace(message='no fault, but a constant bias would not show')
        return status

    def _sensors(self) -> Status:
        blind_reason = self._blind_reasons[0] if all(self._blind_reasons) else ''
        has_fault = any(fault.end is None for fault in self._faults.values())
        if has_fault and not self._model.tells_sensors_apart:
            blind_reason = 'a bad sensor would look like the open fault'
        return self._verdict('sensors', blind_reason)

    def _verdict(self, task: str, blind_reason: str) -> Status:
        if fault := self.fault_of(task):
            message = describe_fault(fault, self._model, named=task != f'actuator {fault.channel}')
            ended = '' if fault.end is None else '; it has ended, and is latched until a reset'
            return Status(task, fault.level, message + ended)
        state = self.state
        if not state.has_commands:
            return Status(task, 'OK', 'no commands: actuators are not being compared')
        causes = [s.message for s in (state.stream, state.stability) if s.level != 'OK']
        causes.insert(0 if self._withheld.startswith('paused') else len(causes), self._withheld)
        if cause := next(filter(None, causes), blind_reason):
            return Status(task, 'WARN', CANNOT_TELL + cause)
        return Status(task, 'OK', 'no fault')


class StatusValues:
    """The key-value pairs of each status, which are worked out only when they are published."""

    def __init__(
        self, pipeline: Pipeline, watchdog: Watchdog, health: Health, model_hash: str
    ) -> None:
        self._pipeline, self._watchdog, self._health = pipeline, watchdog, health
        self._stability = {**stability_facts(pipeline.model), 'model hash': model_hash}
        self._inputs = {f'actuator {name}': i for i, name in enumerate(pipeline.model.inputs)}
        self._latest: Block | None = None

    def observe(self, block: Block) -> None:
        """Keep a block for its last residuals, if it has any."""
        if np.isfinite(block.residuals).any():
            self._latest = block

    def of(self, task: str) -> dict[str, object]:
        """Return the values of a status."""
        if task == 'stability':
            return {**self._stability, 'converged': self._pipeline.phase == CONVERGED}
        if task == 'stream':
            return self._stream()
        values = self._actuator(self._inputs[task]) if task in self._inputs else {}
        if fault := self._health.fault_of(task):
            size = 'unknown' if fault.size is None else f'{fault.size:.4g}'
            values.update(kind=fault.kind, size=size, since=f'{fault.start:.3f}')
            values.update({'part': fault.part} if fault.part else {})
        return values

    def _stream(self) -> dict[str, object]:
        pipeline = self._pipeline
        values = describe_stream(pipeline.sampler)
        if pipeline.pairing and (rate := pipeline.pairing.rate):
            values = {key: value for key, value in values.items() if 'stamp offset' not in key}
            values[f'{pipeline.sources[0].name} rate (Hz)'] = round(rate, 3)
        return {'age (s)': round(max(self._watchdog.ages.values()), 2), **values}

    def _actuator(self, index: int) -> dict[str, object]:
        values: dict[str, object] = {}
        if block := self._latest:
            for row in np.flatnonzero(np.isfinite(block.residuals[:, index]))[-1:]:
                values['residual'] = f'{block.residuals[row, index]:.4g}'
                values['residual / threshold'] = f'{block.severity[row, index]:.2f}'
        span = self._pipeline.monitor.effectiveness_span
        if span and (measured := self._pipeline.effectiveness[index]):
            values['effectiveness'] = f'{measured.value:.3f}'
            values['effectiveness interval'] = f'{measured.low:.3f} to {measured.high:.3f}'
            values['effectiveness span (s)'] = f'{span[0]:.1f} to {span[1]:.1f}'
        return values
