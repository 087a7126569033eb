"""Recordings as training data, through the same sampler that the node runs."""

from __future__ import annotations

from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.facts import Streams
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.recordings.recording import Progress, Recording, RecordingError, Span
from ddinv_ros.signals import survey
from ddinv_ros.signals.channels import Message
from ddinv_ros.signals.clocks import EARLIEST_DATE, skew_tolerance
from ddinv_ros.signals.profiles import MOST_USUAL_JITTER, Profiles, StreamProfile, nanoseconds
from ddinv_ros.signals.sampler import Sampled, Sampler
from ddinv_ros.signals.sensors import BRIDGED
from ddinv_ros.signals.wraps import turn_of
from ddinv_ros.watch import wording

_BLOCK = 8192
_LATEST = 2**62  # A later stamp is nonsense, and its differences would overflow.
_MOST_UPSAMPLING = 20
_BREAK_ROWS = 8  # Too long a gap to be filled.
_PROBES = 5000  # So many samples are plenty to show how the timing usually is.


class TrainingData(NamedTuple):
    """One (samples, channels) array of u and of y for each recording. NaN is missing.

    Attributes:
        streams: What the model keeps about the timing.
        notes: What was wrong with the recordings.
        times: For each recording, the seconds from its start of each row, shape (samples,). They
            are NaN in the rows that were inserted to mark a break.
        received: Likewise, when the message that completed each row's outputs was received.
    """

    u: list[Array]
    y: list[Array]
    rate: float
    streams: Streams
    notes: list[str]
    times: list[Array]
    received: list[Array]


class _Part(NamedTuple):
    """One recording's samples, its usual `off_grid` of shape (outputs, 2), and its two jitters."""

    u: Array
    y: Array
    times: Array
    received: Array
    off_grid: Array
    jitters: Array
    notes: list[tuple[Path, str]]


class _MessageLog:
    """Holds a recording's messages compactly, and gives them by channel or in their order."""

    def __init__(
        self,
        recording: Recording,
        inputs: Sequence[str],
        outputs: Sequence[str],
        span: Span,
        progress: Progress,
    ) -> None:
        self.path, self.start = recording.path, recording.start
        self.has_stamps = recording.has_stamps
        self.inputs, self.outputs = inputs, outputs
        self.sources = sources = recording.sources(outputs, inputs)
        order, times, values = array('h'), array('q'), [array('d') for _ in sources]
        messages = progress(recording, recording.messages(sources, span))
        for number, readings, stamp, received in messages:
            order.append(number)
            times.extend((stamp if -1 <= stamp < _LATEST else -1, received))
            values[number].extend(readings)
        self._order, self._times = np.array(order), np.array(times).reshape(-1, 2)
        self._values = [
            np.array(flat).reshape(-1, len(source.channels))
            for flat, source in zip(values, sources, strict=True)
        ]
        self._places = {
            name: (number, place)
            for number, source in enumerate(sources)
            for place, name in enumerate(source.channels)
        }

    def readings(self, channel: str) -> survey.Readings:
        """Return the usable messages of a channel, of which there is at least one."""
        number, place = self._places[channel]
        values = self._values[number][:, place]
        usable = np.abs(values) < LARGEST_VALUE
        if not usable.any():
            raise self.too_little(channel)
        stamps, received = self._times[np.flatnonzero(self._order == number)[usable]].T
        return survey.Readings(stamps, received, values[usable])

    def stamped_channels(self) -> list[str]:
        """Return the channels that have usable times of their own, as the rows of a table do."""
        channels = [*self.outputs, *self.inputs]
        if not self.has_stamps:
            return channels
        readings = {name: self.readings(name) for name in channels}
        usable = {name: own for name, own in readings.items() if survey.stamps_are_usable(own)}
        leader = usable.get(channels[0])
        # A simulator sets its own pace. A clock with a date does so only if the commands agree.
        if leader and leader.stamps[-1] > EARLIEST_DATE and survey.drifts(leader, None):
            commands = [usable.get(name) for name in self.inputs]
            leader = (
                leader if all(own and not survey.drifts(own, leader) for own in commands) else None
            )
        return [name for name, own in usable.items() if not survey.drifts(own, leader)]

    def is_dated(self, source: str) -> bool:
        """Say whether a source's messages have stamps, however poor."""
        number = [own.name for own in self.sources].index(source)
        return bool(self._times[self._order == number, 0].any())

    def times(self, channel: str, *, stamped: bool) -> Array:
        """Return the times by which a channel's messages are spaced."""
        return self.readings(channel).times(stamped=stamped)

    def too_little(self, channel: str) -> RecordingError:
        """Return the error for a channel without enough usable messages."""
        return RecordingError(
            f'{self.path}: too little data on {channel}; choose a longer part, or record it again'
        )

    def blocks(self) -> Iterator[list[Message]]:
        """Yield the messages in their order, some thousands at a time."""
        rows = [iter(values) for values in self._values]
        for start in range(0, len(self._order), _BLOCK):
            block = slice(start, start + _BLOCK)
            yield [
                (number, next(rows[number]).tolist(), stamp, received)
                for number, (stamp, received) in zip(
                    self._order[block].tolist(), self._times[block].tolist(), strict=True
                )
            ]


def sample_recordings(
    recordings: Sequence[Recording],
    inputs: Sequence[str],
    outputs: Sequence[str],
    span: Span,
    rate: float | None,
    command_timeout: float,
    progress: Progress,
) -> TrainingData:
    """Decide how each channel is timed, and sample the recordings.

    A `rate` of None is `default_rate`. A `command_timeout` of 0 is learned from the data.
    """
    if not recordings:
        raise RecordingError('there is no recording: give at least one')
    logs = [_MessageLog(recording, inputs, outputs, span, progress) for recording in recordings]
    usable = [log.stamped_channels() for log in logs]
    stamped = {name: all(name in own for own in usable) for name in (*outputs, *inputs)}
    rates = [min(_sensor_rate(log, name, stamped[name]) for log in logs) for name in outputs]
    rate = rate or default_rate(rates, len(inputs))
    if rate > _MOST_UPSAMPLING * min(rates):
        raise RecordingError(
            f'{outputs[rates.index(min(rates))]} comes at {min(rates):.4g} Hz, far below '
            f'{rate:.4g} Hz; lower --rate'
        )
    period = max(nanoseconds(1 / rate), 1)
    sensed = [log.readings(outputs[0]).received for log in logs]
    input_rates = [
        survey.command_rate(
            [log.readings(name) for log in logs], sensed, period, stamped=stamped[name]
        )
        for name in inputs
    ]
    wraps = [turn_of([log.readings(name).values for log in logs], name) for name in outputs]
    coarse = any(
        log.has_stamps and survey.has_coarse_clock(log.readings(outputs[0])) for log in logs
    )
    # Only what is too wrong to learn from counts as uncertain here. The rest becomes usual.
    lenient = StreamProfile(period, jitter=skew_tolerance(period), off_grid=(0.0, BRIDGED))
    sensors = [
        lenient._replace(
            interval=max(nanoseconds(1 / own), 1),
            stamped=stamped[name],
            bunch=min(survey.bunch_wait(log.times(name, stamped=stamped[name])) for log in logs),
            coarse_clock=coarse,
            turns=(wrap,) if wrap else (),
        )
        for name, own, wrap in zip(outputs, rates, wraps, strict=True)
    ]
    commands = [
        lenient._replace(stamped=stamped[name], on_change=not own)
        for name, own in zip(inputs, input_rates, strict=True)
    ]
    profiles = Profiles(period, sensors, commands, nanoseconds(command_timeout))
    parts = [_sample(log, profiles) for log in logs]
    learned = []
    if not command_timeout:
        held = [_held_commands(log, part, 1 / rate) for log, part in zip(logs, parts, strict=True)]
        if command_timeout := survey.command_timeout(held, 1 / rate):
            profiles = profiles._replace(command_timeout=nanoseconds(command_timeout))
            parts = [_sample(log, profiles) for log in logs]
            learned.append(wording.learned_timeout(command_timeout))
    off_grid = np.array([part.off_grid for part in parts])
    streams = Streams(
        np.column_stack([rates, off_grid[..., 0].min(axis=0), off_grid[..., 1].max(axis=0)]),
        np.max([part.jitters for part in parts], axis=0),
        np.array([profile.stamped for profile in sensors]),
        np.array([profile.bunch * 1e-9 for profile in sensors]),
        np.array([profile.stamped for profile in commands]),
        np.array(input_rates),
        _bends(parts, profiles),
        np.array(wraps),
        command_timeout,
        coarse,
    )
    notes = [*wording.once(note for part in parts for note in part.notes), *learned]
    u, y, times, received = (list(arrays) for arrays in zip(*(p[:4] for p in parts), strict=True))
    return TrainingData(u, y, rate, streams, notes, times, received)


def default_rate(rates: Sequence[float], inputs: int) -> float:
    """Return the sample rate for outputs of these rates: the slowest of the first `inputs`.

    That many outputs can show all inputs. Any further one is a check, such as a lidar's odometry
    beside the wheels, and is interpolated if it is slower.
    """
    return min(*rates[: max(inputs, 1)], _MOST_UPSAMPLING * min(rates))


def _held_commands(log: _MessageLog, part: _Part, period: float) -> tuple[Array, Array, Array]:
    """Return each row's latest commands, their ages in seconds, and its outputs."""
    u, ages = np.full((2, *part.u.shape), np.nan)
    for column, name in enumerate(log.inputs):
        _, received, values = log.readings(name)
        sent = np.maximum.accumulate(received - log.start) * 1e-9
        latest = np.searchsorted(sent, part.times + period / 2) - 1
        u[:, column] = np.where(latest < 0, np.nan, values[latest])
        ages[:, column] = part.times - sent[latest]
    return u, ages, part.y


def _bends(parts: Sequence[_Part], profiles: Profiles) -> Array:
    """Return `Streams.output_bend`, shape (outputs,)."""
    y = np.vstack([part.y for part in parts])
    strides = (max(round(profile.interval / profiles.period), 1) for profile in profiles.outputs)
    return np.array([survey.bend_of(y[::stride, n]) for n, stride in enumerate(strides)])


def _sensor_rate(log: _MessageLog, name: str, stamped: bool) -> float:
    times = log.times(name, stamped=stamped)
    if (rate := survey.steady_rate(times)) is None:
        raise log.too_little(name)
    if log.has_stamps and survey.take_turns(times, log.readings(name).values):
        raise RecordingError(f'{log.path}: {wording.rivals(name)}; {wording.RIVALS_REMEDY}')
    return rate


def _sample(log: _MessageLog, profiles: Profiles) -> _Part:
    sampler = Sampler(log.sources, _with_steps(log, profiles), log.start)
    streams, blocks = sampler.streams, []
    off_grid: list[list[float]] = [[] for _ in log.outputs]
    jitters, disputed, due = [(0.0, 0.0)], 0, 0
    received: list[int] = []
    for messages in log.blocks():
        for message in messages:
            received += [message[3]] * len(sampler.push(*message))
            if sampler.emitted > due:
                due += 1 + sampler.emitted // _PROBES
                for stream in streams.sensors:
                    for column in stream.columns:
                        off_grid[column] += stream.track.off_grids
                    stream.track.off_grids.clear()
                jitters.append(streams.timing_errors())
                disputed += any(stream.track.disputed for stream in streams.sensors)
        blocks.append(sampler.collect())
    sampler.flush()
    if disputed > len(jitters) / 2:
        stream = next(stream for stream in streams.sensors if stream.track.ever_disputed)
        raise RecordingError(f'{log.path}: {wording.dispute(stream)}; {wording.RIVALS_REMEDY}')
    if streams.flaws['time jumps'] > max(sampler.emitted / 8, 2):
        raise RecordingError(f'{log.path}: {wording.jumping(sampler)}')

    if not (collected := list(filter(None, [*blocks, sampler.collect()]))):
        raise log.too_little(log.outputs[0])
    samples = Sampled._make(map(np.concatenate, zip(*collected, strict=True)))
    # Bridged values are dropped, since the fit fills gaps better than the sampler can.
    u = np.where(samples.command_errors.any(axis=1, keepdims=True), np.nan, samples.commands)
    y = np.where(samples.output_errors.any(axis=1, keepdims=True), np.nan, samples.outputs)
    breaks = np.repeat(np.flatnonzero(samples.fresh)[1:], _BREAK_ROWS)
    columns = u, y, samples.times, (np.array(received) - log.start) * 1e-9
    u, y, times, arrivals = (np.insert(column, breaks, np.nan, axis=0) for column in columns)
    usual = [np.quantile([v for v in own if v < BRIDGED] or 0, [0.05, 0.95]) for own in off_grid]
    usual_slips = np.quantile(jitters, 0.9, axis=0) / profiles.period
    notes = [(log.path, note) for note in _notes(log, sampler, usual_slips.max())]
    return _Part(u, y, times, arrivals, np.array(usual), usual_slips, notes)


def _with_steps(log: _MessageLog, profiles: Profiles) -> Profiles:
    return profiles._replace(
        outputs=[
            survey.sensor_profile(log.readings(name), profile, profiles.period)
            for name, profile in zip(log.outputs, profiles.outputs, strict=True)
        ],
        inputs=[
            profile._replace(step=survey.step_of(log.readings(name).values))
            for name, profile in zip(log.inputs, profiles.inputs, strict=True)
        ],
    )


def _notes(log: _MessageLog, sampler: Sampler, jitter: float) -> list[str]:
    notes = [
        wording.unusable_stamps(stream.topic)
        for stream in sampler.streams
        if not stream.track.profiles[0].stamped and log.is_dated(stream.topic)
    ]
    notes += wording.stream_notes(sampler).values()
    if jitter > MOST_USUAL_JITTER:
        notes.append(
            f'receive times leave messages up to {jitter:.2g} samples out of place, so fast '
            'changes cannot be compared: stamp every topic by one clock, lower --rate, or in a '
            'simulation publish /clock more often'
        )
    return [*notes, *filter(None, [wording.flaw_counts(sampler)])]
