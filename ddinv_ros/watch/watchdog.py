"""The state of the streams and of the estimator, which every other status rests on."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ddinv_ros.signals.streams import Stream
from ddinv_ros.watch.pipeline import CONVERGED, IDLE, Pipeline
from ddinv_ros.watch.records import LEVELS, Status
from ddinv_ros.watch.wording import dispute, wrong_rate

TICK = 0.1  # Seconds between two looks.
_DATA_TIMEOUT = 2.0
_RECEIVING = Status('stream', 'OK', 'receiving')
_CONVERGED = Status('stability', 'OK', 'converged')


class StreamState(NamedTuple):
    """What holds from one look at the pipeline to the next.

    Attributes:
        has_commands: Whether commands were configured, or have come.
    """

    stability: Status
    stream: Status
    has_samples: bool
    has_commands: bool


class Watchdog:
    """Watches a pipeline's streams. Its `now` is in seconds on any clock that never stops.

    Attributes:
        timeout: The seconds without sensor data that are an error.
        ages: For each sensor stream, the seconds since it had a usable message, at the last look.
        phase: The pipeline's, at the last look. Look again at once when the two differ.
    """

    def __init__(self, pipeline: Pipeline, now: float, *, commands_expected: bool) -> None:
        self._pipeline, self._commands_expected = pipeline, commands_expected
        self.timeout, self.phase = _DATA_TIMEOUT, pipeline.phase
        self.ages: dict[str, float] = {}
        self._stable = pipeline.model.stable
        self._started = now
        self._progress: dict[str, tuple[int, float]] = {}

    def look(self, now: float, problems: Mapping[str, str]) -> StreamState:
        """Look now. `problems` says, by channel or topic, why messages were of no use."""
        self.phase, streams = self._pipeline.phase, self._pipeline.sampler.streams
        has_commands = self._commands_expected or any(s.accepted for s in streams.commands)
        self.ages = {s.label: self._age(s.label, s.accepted, now) for s in streams.sensors}
        found = list(self._sensor_troubles(problems))
        if self._age('', self._pipeline.sampler.emitted, now) > self.timeout and not found:
            found.append(('ERROR', 'no samples: the stamps of the sensor topics do not overlap'))
        for command in streams.commands if has_commands else ():
            if not command.accepted:
                found.append(('WARN', f'no commands from {_explained(command, problems)}'))
            elif command.track.stopped:
                found.append(('WARN', f'commands stopped on {_explained(command, problems)}'))
        stream = _RECEIVING
        if found:
            level = max((level for level, _ in found), key=LEVELS.index)
            stream = Status('stream', level, '; '.join(text for _, text in found))
        has_samples = self.phase != IDLE and stream.level != 'ERROR'
        return StreamState(self._stability(), stream, has_samples, has_commands)

    def _sensor_troubles(self, problems: Mapping[str, str]) -> Iterator[tuple[str, str]]:
        for sensor in self._pipeline.sampler.streams.sensors:
            if self.ages[sensor.label] > self.timeout:
                yield 'ERROR', f'no data from {_explained(sensor, problems)}'
            elif not sensor.accepted:
                yield 'WARN', f'waiting for {_explained(sensor, problems)}'
            elif sensor.track.pace.slow_interval:
                yield 'ERROR' if sensor.track.pace.unsound else 'WARN', wrong_rate(sensor)
            elif sensor.track.disputed:
                yield 'WARN', dispute(sensor)

    def _stability(self) -> Status:
        if not self._stable:
            return Status('stability', 'ERROR', 'unstable model: its estimates are not published')
        if self.phase == CONVERGED:
            return _CONVERGED
        cause = self._pipeline.sampler.last_break
        return Status('stability', 'WARN', 'warming up' + (f' after {cause}' if cause else ''))

    def _age(self, counter: str, count: int, now: float) -> float:
        """Return the seconds since a counter last moved."""
        seen, since = self._progress.get(counter, (0, self._started))
        if seen == count and since <= now:
            return now - since
        self._progress[counter] = count, now
        return 0.0


def _explained(stream: Stream[Any], problems: Mapping[str, str]) -> str:
    """Return a stream's label, with the reasons why its messages were of no use."""
    channels = stream.label.split(', ')
    reasons = [
        text if name == stream.label else f'{name}: {text}'
        for name, text in problems.items()
        if name in (stream.topic, *channels) or name.partition(':')[0] == stream.label
    ]
    return stream.label + (f' ({"; ".join(reasons)})' if reasons else '')
