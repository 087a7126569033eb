"""Recordings as training data, through the same sampler that the node runs."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, ordinary_step
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.core.streams import Streams
from ddinv_ros.recordings.recording import Message, Recording, RecordingError, Span, steady_rate
from ddinv_ros.signals.channels import Source
from ddinv_ros.signals.outputs import Timing
from ddinv_ros.signals.sampler import BRIDGED, Expectation, Sampler
from ddinv_ros.signals.slips import MOST_USUAL_SLIP
from ddinv_ros.watch.stream_words import flaw_counts, stream_notes

_BLOCK = 8192
_MOST_UPSAMPLING = 20
_USUAL_SLIP = 0.9  # A quantile.


class TrainingData(NamedTuple):
    """One (samples, channels) array of u and of y for each recording. NaN is missing.

    `output_timing` has a row for each output, with the fields of `Timing`. `usual_slips` is
    that of `Expectation`.
    """

    u: list[Array]
    y: list[Array]
    rate: float
    output_timing: Array
    usual_slips: Array
    notes: list[str]

    @property
    def streams(self) -> Streams:
        """What the model keeps about the timing."""
        return Streams(self.output_timing, self.usual_slips)


class _Log:
    """The messages of one recording, held compactly so that they can be gone through twice."""

    def __init__(self, sources: Sequence[Source], messages: Iterator[Message]) -> None:
        self.sources = sources
        order, times, values = array('h'), array('q'), [array('d') for _ in sources]
        for number, readings, stamp, received in messages:
            order.append(number)
            times.extend((stamp, received))
            values[number].extend(readings)
        self._order, self._times = np.array(order), np.array(times).reshape(-1, 2)
        self._values = [
            np.array(flat).reshape(-1, len(source.channels))
            for flat, source in zip(values, sources, strict=True)
        ]

    def __iter__(self) -> Iterator[Message]:
        rows = [iter(values) for values in self._values]
        for start in range(0, len(self._order), _BLOCK):
            block = slice(start, start + _BLOCK)
            for number, times in zip(
                self._order[block].tolist(), self._times[block].tolist(), strict=True
            ):
                yield number, next(rows[number]).tolist(), *times

    def channels(self, role: str) -> list[tuple[str, Array, float | None]]:
        """Return (name, finite readings, rate) of the 'outputs' or 'inputs', in order."""
        found = {}
        for number, source in enumerate(self.sources):
            first = 0 if role == 'outputs' else len(source.outputs)
            for place, column in enumerate(getattr(source, role), start=first):
                usable = np.abs(self._values[number][:, place]) < LARGEST_VALUE
                stamps, received = self._times[self._order == number][usable].T
                readings = self._values[number][usable, place]
                repeated = np.diff(stamps) == 0
                stuck = repeated.all() or np.mean(repeated & (np.diff(readings) != 0)) > 0.2
                rate = steady_rate(received if stuck else stamps)
                found[column] = (source.channels[place], readings, rate)
        return [found[column] for column in sorted(found)]


def sample_recordings(
    recordings: Sequence[Recording],
    inputs: Sequence[str],
    outputs: Sequence[str],
    span: Span,
    rate: float | None,
    command_timeout: float,
    progress: Callable[[Recording, Iterator[Message]], Iterator[Message]],
) -> TrainingData:
    """Sample each recording at `rate`; by default that of the first one's slowest output."""
    data = None
    for recording in recordings:
        sources = recording.sources(outputs, inputs)
        log = _Log(sources, progress(recording, recording.messages(sources, span)))
        sensors, commands = log.channels('outputs'), log.channels('inputs')
        for name, readings, own_rate in (*sensors, *commands):
            if not len(readings) or (name in outputs and own_rate is None):
                raise RecordingError(
                    f'{recording.path}: too little data on {name} ({len(readings)} usable '
                    'messages); choose a longer part, or record it again'
                )
        rates = np.array([own_rate for _, _, own_rate in sensors], dtype=float)
        timing = np.column_stack([rates, np.ones(len(rates)), np.zeros(len(rates))])
        data = data or TrainingData([], [], rate or float(rates.min()), timing, np.zeros(2), [])
        if data.rate > _MOST_UPSAMPLING * rates.min():
            raise RecordingError(
                f'{recording.path}: {outputs[int(rates.argmin())]} comes at {rates.min():.4g} Hz, '
                f'far below {data.rate:.4g} Hz; lower --rate'
            )
        expectation = Expectation(
            data.rate,
            [Timing(own_rate) for own_rate in data.output_timing[:, 0].tolist()],
            [_step(readings) for _, readings, _ in sensors],
            [_step(readings) for _, readings, _ in commands],
            [1.0] * len(inputs),
            [math.inf] * len(outputs),
            (0.0, 0.0),
            command_timeout,
        )
        _sample(recording, log, expectation, data)
    if data is None:
        raise RecordingError('there is no recording: give at least one')
    return data


def _sample(recording: Recording, log: _Log, expectation: Expectation, data: TrainingData) -> None:
    sampler = Sampler(log.sources, expectation)
    inputs, outputs = len(expectation.input_steps), len(expectation.output_steps)
    rows, slips = array('d'), array('f')

    def drain() -> None:
        for sample in sampler.complete:
            if sample.fresh and rows:
                rows.extend([math.nan] * (inputs + outputs) * 8)  # Too long a gap to be filled.
            # What the sampler had to guess, the fit can guess better.
            rows.extend([math.nan] * inputs if sample.command_doubt else sample.commands)
            rows.extend([math.nan] * outputs if sample.doubt > BRIDGED else sample.outputs)
            slips.extend((sample.slip.outputs, sample.slip.commands) if sample.slip else (0, 0))
        sampler.complete.clear()

    for track in sampler.output_tracks:
        track.doubt_log = array('f')
    for message in log:
        if sampler.push(*message):
            drain()
    sampler.flush()
    drain()
    for track in sampler.output_tracks:
        if track.unsound and sampler.emitted < track.accepted / 2:
            raise RecordingError(
                f'{recording.path}: {track.label} comes at {1e9 / track.interval:.4g} Hz, not '
                f'{1e9 / track.expected:.4g} Hz; give the slowest recording first'
            )
        doubts = np.array(track.doubt_log)
        if len(usual := doubts[doubts < BRIDGED]):
            least, most = np.quantile(usual, [0.05, 0.95])
            for timing in (data.output_timing[output] for output in track.columns):
                timing[1:] = min(timing[1], least), max(timing[2], most)
    usual_slips = np.quantile(np.reshape(slips or [0, 0], (-1, 2)), _USUAL_SLIP, axis=0)
    np.maximum(data.usual_slips, usual_slips, out=data.usual_slips)
    table = np.array(rows).reshape(-1, inputs + outputs)
    data.u.append(table[:, :inputs])
    data.y.append(table[:, inputs:])
    notes = [*stream_notes(sampler).values()] if recording.has_stamps else []
    if usual_slips.max() > MOST_USUAL_SLIP:
        notes.append(
            f'receive times leave messages up to {usual_slips.max():.2g} samples out of place, so '
            'fast changes cannot be compared: stamp every topic by one clock, or lower --rate'
        )
    data.notes.extend(
        f'{recording.path}: {note}' for note in (*notes, flaw_counts(sampler)) if note
    )


def _step(readings: Array) -> float:
    """Return a channel's ordinary step. If it looks like a wrapping angle, that of the angle."""
    unwrapped = np.unwrap(readings)
    steps = np.abs(np.diff(unwrapped))
    if len(steps) and np.abs(readings).max() < math.tau + 1e-3 and np.quantile(steps, 0.98) < 1:
        return min(float(ordinary_step([unwrapped[:, None]])[0]), 0.99) or math.inf
    return float(ordinary_step([readings[:, None]])[0]) or math.inf
