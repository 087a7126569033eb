"""A running pipeline's state as levels and plain messages. docs/diagnostics.md lists them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.monitor.promises import promises
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.signals.tracks import Track
from ddinv_ros.watch.fault_words import describe_fault
from ddinv_ros.watch.model_words import stability_facts
from ddinv_ros.watch.pipeline import Block, Pipeline
from ddinv_ros.watch.stream_words import describe_stream

LEVELS = ('OK', 'WARN', 'ERROR')
_RANGE_HOLD = 1.0  # Seconds.
_CREDIT = 3  # A compared sample makes up for this many that could not be compared.


class Status(NamedTuple):
    """One line of the diagnostics."""

    task: str
    level: str
    message: str
    values: Mapping[str, object]


class Health:
    """Follows a pipeline's results. Its `now` is in seconds on any clock that never stops.

    Attributes:
        latch: Whether faults that have ended stay reported until `reset`.
        timeout: The seconds without sensor data that are an error.
    """

    def __init__(self, pipeline: Pipeline, now: float, *, commands_expected: bool) -> None:
        self._pipeline, self._commands_expected = pipeline, commands_expected
        self.latch = False
        self.timeout = 2.0
        model = pipeline.model
        self._stability_facts = stability_facts(model)
        manual = bool(pipeline.settings.thresholds)
        self._sees_bias = [manual or bool(promised) for promised in promises(model)]
        self._progress: dict[str, tuple[int, float]] = {}
        self._started = now
        self.reset()

    def reset(self) -> None:
        """Forget the faults, and wait for a fresh comparison."""
        model = self._pipeline.model
        self._latched: dict[str, Fault] = {}
        self._credit, self._comparing = 0, False
        self._latest = np.full((2, len(model.inputs)), np.nan)
        self._outside_at = np.full(len(model.outputs), -math.inf)

    def observe(self, block: Block, now: float) -> None:
        """Take in a block of results."""
        compared = np.isfinite(block.residuals[:, 0])
        count = int(compared.sum())
        if count:
            self._latest = np.array([block.residuals[compared][-1], block.severity[compared][-1]])
        # A few lost samples must not make the status flicker, and many must not leave it OK.
        most = 2 * (self._pipeline.monitor.run_in + self._pipeline.model.window)
        self._credit = max(0, min(most, self._credit + (_CREDIT + 1) * count - len(compared)))
        self._comparing = self._credit > (0 if self._comparing else most // 2)
        self._outside_at[block.outside.any(axis=0)] = now
        if self.latch:
            # The worst fault of each channel stays. Blame can move, so the keys are made anew.
            faults = (*self._latched.values(), *block.faults, *self._pipeline.monitor.active)
            latest = {fault.number: fault for fault in faults}.values()
            ranked = sorted(latest, key=lambda fault: LEVELS.index(fault.level))
            self._latched = {fault.channel: fault for fault in ranked}

    def statuses(self, now: float, problems: Mapping[str, str]) -> tuple[list[Status], bool]:
        """Return the statuses, and whether the robot is known to be healthy.

        `problems` says, by channel or topic, why messages were of no use.
        """
        pipeline = self._pipeline
        stream, stability = self._stream(now, problems), self._stability()
        faults = {fault.channel: fault for fault in pipeline.monitor.active}
        faults.update(self._latched if self.latch else {})
        obstacle = self._obstacle(stream, stability)
        statuses = [stability, stream]
        if pipeline.model.training:
            statuses.append(self._range(now, stream))
        blamed_sensor = next((fault for fault in faults.values() if fault.is_sensor), None)
        names = pipeline.model.inputs
        for index, name in enumerate(names):
            statuses.append(self._actuator(index, faults.get(name), blamed_sensor, obstacle))
        if len(pipeline.model.outputs) > len(names) and pipeline.model.calibration:
            statuses.append(self._verdict('sensors', blamed_sensor, obstacle, {}))
        return statuses, self._has_commands and all(item.level == 'OK' for item in statuses)

    @property
    def _has_commands(self) -> bool:
        tracks = self._pipeline.sampler.command_tracks
        return self._commands_expected or any(track.accepted for track in tracks)

    def _age(self, counter: str, count: int, now: float) -> float:
        """Return the seconds since a counter last moved."""
        if self._progress.setdefault(counter, (0, self._started))[0] != count:
            self._progress[counter] = (count, now)
        return now - self._progress[counter][1]

    def _stability(self) -> Status:
        pipeline = self._pipeline
        values = {**self._stability_facts, 'converged': pipeline.converged}
        if not pipeline.model.stable:
            level, message = 'ERROR', 'unstable model: its estimates are not published'
        elif not pipeline.converged:
            cause = pipeline.sampler.last_break
            level, message = 'WARN', 'warming up' + (f' after {cause}' if cause else '')
        else:
            level, message = 'OK', 'converged'
        return Status('stability', level, message, values)

    def _stream(self, now: float, problems: Mapping[str, str]) -> Status:
        sampler = self._pipeline.sampler
        found: list[tuple[str, str]] = []

        def why(track: Track) -> str:
            reasons = [
                text if name == track.label else f'{name}: {text}'
                for name, text in problems.items()
                if track.label in (name, name.partition(':')[0])
                or track.label.startswith(f'{name}:')
            ]
            return f' ({"; ".join(reasons)})' if reasons else ''

        ages = [self._age(track.label, track.accepted, now) for track in sampler.output_tracks]
        for track, age in zip(sampler.output_tracks, ages, strict=True):
            if age > self.timeout:
                found.append(('ERROR', f'no data from {track.label}{why(track)}'))
            elif not track.accepted:
                found.append(('WARN', f'waiting for {track.label}{why(track)}'))
            elif track.rate_problem:
                found.append(('ERROR' if track.unsound else 'WARN', track.rate_problem))
        if self._age('', sampler.emitted, now) > self.timeout and not found:
            found.append(('ERROR', 'no samples: the stamps of the sensor topics do not overlap'))
        for command in sampler.command_tracks if self._has_commands else ():
            if not command.accepted:
                found.append(('WARN', f'no commands from {command.label}{why(command)}'))
            elif command.stopped:
                found.append(('WARN', f'commands stopped on {command.label}{why(command)}'))

        values = {'age (s)': round(max(ages), 2), **describe_stream(sampler)}
        level = max((level for level, _ in found), key=LEVELS.index, default='OK')
        return Status('stream', level, '; '.join(text for _, text in found) or 'receiving', values)

    def _obstacle(self, stream: Status, stability: Status) -> str:
        """Return what keeps the monitor from telling, if anything does."""
        if stream.level != 'OK':
            return stream.message
        if stability.level != 'OK':
            self._credit, self._comparing = 0, False
            return stability.message
        if not self._pipeline.has_thresholds:
            return 'the model has no calibration, so set the parameter thresholds'
        return '' if self._comparing else 'too few samples could be compared'

    def _range(self, now: float, stream: Status) -> Status:
        outputs = np.array(self._pipeline.model.outputs)[now - self._outside_at < _RANGE_HOLD]
        if len(outputs):
            message = f'outside what the model has seen: {", ".join(outputs)}'
            return Status('range', 'WARN', message, {})
        if stream.level == 'ERROR' or not self._pipeline.samples:
            return Status('range', 'WARN', 'cannot tell: no samples', {})
        return Status('range', 'OK', 'within what the model has seen', {})

    def _actuator(
        self, index: int, fault: Fault | None, sensor: Fault | None, obstacle: str
    ) -> Status:
        if sensor and not obstacle:
            obstacle = f'the sensor {sensor.channel} is faulty'
        name = self._pipeline.model.inputs[index]
        if not obstacle and name in self._pipeline.unwatched:
            obstacle = 'the model can detect neither a bias nor a loss in this input'
        residual, severity = self._latest[:, index]
        values = {'residual': f'{residual:.4g}', 'residual / threshold': f'{severity:.2f}'}
        status = self._verdict(f'actuator {name}', fault, obstacle, values)
        if status.level == 'OK' and self._has_commands and not self._sees_bias[index]:
            return status._replace(message='no fault, but a constant bias would not show')
        return status

    def _verdict(
        self, task: str, fault: Fault | None, obstacle: str, values: Mapping[str, object]
    ) -> Status:
        if fault:
            message = describe_fault(fault, self._pipeline.model, named=fault.is_sensor)
            size = 'unknown' if fault.size is None else f'{fault.size:.4g}'
            facts = {'kind': fault.kind, 'size': size, 'since': f'{fault.start:.3f}'}
            ended = '' if fault.end is None else '; it has ended, and is latched until a reset'
            return Status(task, fault.level, message + ended, {**values, **facts})
        if not self._has_commands:
            return Status(task, 'OK', 'no commands: actuators are not being compared', {})
        if obstacle:
            return Status(task, 'WARN', f'cannot tell: {obstacle}', values)
        return Status(task, 'OK', 'no fault', values)
