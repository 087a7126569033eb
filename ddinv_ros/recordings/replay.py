"""A recording through the node's pipeline and statuses, on its own time and in constant memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import filterfalse, islice

import numpy as np

from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.model import Model
from ddinv_ros.recordings.coverage import measure_coverage
from ddinv_ros.recordings.outcome import Outcome, Tally
from ddinv_ros.recordings.recording import Progress, Recording, RecordingError, Span
from ddinv_ros.signals.profiles import nanoseconds
from ddinv_ros.signals.survey import steady_rate
from ddinv_ros.watch import wording
from ddinv_ros.watch.context import context_channels
from ddinv_ros.watch.health import Health
from ddinv_ros.watch.history import History
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import Block, Settings
from ddinv_ros.watch.watchdog import TICK, Watchdog

_BLOCK = 4096  # Messages.
_PATIENT_INTERVALS = 10  # A slow sensor's timeout.


class Replay:
    """Iterate over it once for the blocks of results; then read `outcome`."""

    def __init__(
        self,
        model: Model,
        recording: Recording,
        settings: Settings,
        span: Span,
        progress: Progress | None = None,
    ) -> None:
        if not model.stable:
            raise ModelError(
                f'the model diverges (spectral radius {model.spectral_radius:.4g}): fit it again '
                'with the method auto'
            )
        self.has_commands = all(map(recording.offers, model.inputs))
        context = context_channels(model.pause_while, model.given) if self.has_commands else []
        for channel in filterfalse(recording.offers, context):
            recording.warn(f'it has no {channel}, which the model reads')
        inputs = [*model.inputs, *filter(recording.offers, context)] if self.has_commands else []
        sources = recording.sources(model.outputs, inputs)
        if not (model.rate or settings.rate or settings.counted):
            first = islice(recording.messages(sources[:1], Span()), 1000)
            times = [stamp if stamp > 0 else received for _, _, stamp, received in first]
            settings = replace(settings, rate=steady_rate(np.array(times, dtype=float)))
        self.model, self.settings, self._recording = model, settings, recording
        messages = recording.messages(sources, span)
        self._messages = progress(recording, messages) if progress else messages
        self._pipeline = pipeline = Pipeline(model, sources, settings, recording.start)
        self._watchdog = Watchdog(pipeline, span.start, commands_expected=self.has_commands)
        slowest = max(stream.track.pace.expected for stream in pipeline.sampler.streams.sensors)
        self._watchdog.timeout = max(self._watchdog.timeout, _PATIENT_INTERVALS * slowest * 1e-9)
        self._tick = max(nanoseconds(TICK), slowest)
        self._health = Health(pipeline, self._watchdog.look(span.start, {}))
        longest_step = (
            self._watchdog.timeout if settings.counted else 2e-9 * pipeline.sampler.period
        )
        self._tally = Tally(len(model.inputs), len(model.outputs), longest_step)
        self._history = History()
        self._history.add(self._health.report(span.start))
        self._span = span

    def __iter__(self) -> Iterator[Block]:
        pipeline, watchdog, push = self._pipeline, self._watchdog, self._pipeline.push
        began = self._recording.start + nanoseconds(self._span.start)
        looked, due, received = began, began + self._tick, began
        while messages := list(islice(self._messages, _BLOCK)):
            # While all is well and the streams stay regular, no tick would see a change.
            state = self._health.state
            is_well = state.stream.level == 'OK' and looked <= messages[0][3] < due + self._tick
            if is_well and pipeline.push_block(messages):
                received = messages[-1][3]
                looked = received - (received - began) % self._tick
                due, messages = looked + self._tick, []
            for source, values, stamp, received in messages:
                if not looked <= received < due and received >= began:
                    for tick in self._ticks(due, received):
                        yield from self._look(tick)
                    looked = received - (received - began) % self._tick
                    due = looked + self._tick
                push(source, values, stamp, received)
                if pipeline.phase != watchdog.phase:
                    yield from self._look(received)
            yield from self._taken(pipeline.evaluate())
        yield from self._look(received)
        yield from self._taken(*pipeline.finish())
        if not self._tally.estimated:
            raise RecordingError(
                f'{self._recording.path} gives no estimate: {self._why_no_estimate()}'
            )

    @property
    def outcome(self) -> Outcome:
        """What was found, once all blocks have been taken."""
        tally, sampler = self._tally, self._pipeline.sampler
        coverage = measure_coverage(
            self._recording, self._span, self._pipeline, self._watchdog, self._history, tally
        )
        return Outcome(
            **coverage._asdict(),
            episodes=self._recording.episodes,
            path=self._recording.path,
            start=self._recording.start,
            inputs=self.model.inputs,
            has_commands=self.has_commands,
            faults=tuple(tally.faults.values()),
            statuses=tuple(self._history.changes),
            samples=tally.samples,
            estimated=tally.estimated,
            compared=tally.compared,
            nrmse_by_input=tally.nrmse_by_input,
            effectiveness=tuple(self._pipeline.effectiveness),
            effectiveness_span=self._pipeline.monitor.effectiveness_span,
            stream=wording.describe_stream(sampler),
            flaws=wording.flaws(sampler),
            notes=(*self._recording.warnings, *filter(None, self._notes())),
        )

    def _ticks(self, due: int, received: int) -> range:
        """Return the node's ticks before a message. In a silence, none counts after the timeout."""
        last = min(received, due + nanoseconds(self._watchdog.timeout) + 2 * self._tick)
        return range(due, last + 1, self._tick)

    def _look(self, time: int) -> Iterator[Block]:
        """Look at the streams. Samples are monitored in large blocks, which only a change cuts."""
        now = (time - self._recording.start) * 1e-9
        state = self._watchdog.look(now, {})
        if state != self._health.state:
            yield from self._taken(self._pipeline.evaluate())
            self._health.state = state
            self._history.add(self._health.report(now))

    def _taken(self, *blocks: Block | None) -> Iterator[Block]:
        for block in filter(None, blocks):
            self._tally.add(block)
            for report in self._health.observe(block):
                self._history.add(report)
            yield block

    def _notes(self) -> Iterator[str]:
        sampler, tally = self._pipeline.sampler, self._tally
        yield from wording.stream_notes(sampler).values()
        yield from self._pipeline.context.notes().values()
        yield wording.flaw_counts(sampler)
        yield from map(wording.wrong_rate, sampler.streams.sensors)
        if names := [
            n for n, count in zip(self.model.outputs, tally.outside, strict=True) if count
        ]:
            yield (
                f'{", ".join(names)}: outside what the model has seen in up to '
                f'{tally.outside.max()} of {tally.samples} samples'
                + '; fit on such motion too'
                * (not tally.faults)
            )

    def _why_no_estimate(self) -> str:
        sampler = self._pipeline.sampler
        for sensor in sampler.streams.sensors:
            if problem := wording.wrong_rate(sensor):
                return f'{problem}; fit a model at that rate'
            if not sensor.accepted:
                return f'{sensor.label} has no usable message; choose another part or recording'
        if sampler.streams.flaws['time jumps'] > 1:
            return wording.jumping(sampler)
        return (
            f'the model needs {self.model.window} samples without a gap; choose a longer part or '
            'recording'
        )
