"""Messages of several topics in; samples on one uniform grid out."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.signals.channels import Source
from ddinv_ros.signals.clocks import Axis, TopicClock
from ddinv_ros.signals.commands import CommandTrack
from ddinv_ros.signals.outputs import LOCK, OutputTrack, Timing
from ddinv_ros.signals.slips import Slip, SlipGauge

_SILENT = 2_000_000_000
BRIDGED = 0.6  # A doubt above this means that a message was lost, not just off the grid.

AnyTrack = TypeVar('AnyTrack', OutputTrack, CommandTrack)


class Expectation(NamedTuple):
    """What is ordinary for each channel. An infinite step switches the outlier check off.

    Attributes:
        rate: Samples a second.
        curvatures: Each output's ordinary second difference.
        usual_slips: The slips of outputs and of commands that the thresholds allow for.
        command_timeout: Seconds after which the robot takes a command for zero; 0 for never.
    """

    rate: float
    timings: Sequence[Timing]
    output_steps: Sequence[float]
    input_steps: Sequence[float]
    input_spreads: Sequence[float]
    curvatures: Sequence[float]
    usual_slips: Sequence[float]
    command_timeout: float = 0.0


class Sample:
    """One point of the grid. Its commands are filled in a little later than its outputs.

    Attributes:
        time: On the axis of the first output's stamps.
        to_receive_time: Add this to `time` for the time by the receiver's clock.
        fresh: Whether it starts a new stretch, after a gap or a jump.
        doubt, command_doubt: How far its values were guessed; see the tracks.
        slip: How far they may be misplaced in time; None where stamps leave no room for that.
        commands: NaN where unknown.
        ready: The time of the newest sample when the commands became known.
        estimate, converged: For the user of the sampler to fill in.
    """

    __slots__ = (
        'command_doubt',
        'commands',
        'converged',
        'doubt',
        'estimate',
        'fresh',
        'outputs',
        'ready',
        'slip',
        'time',
        'to_receive_time',
    )
    commands: list[float]
    command_doubt: float
    ready: int
    estimate: Array
    converged: bool

    def __init__(
        self, time: int, to_receive_time: int, outputs: list[float], doubt: float, fresh: bool
    ) -> None:
        self.time, self.to_receive_time = time, to_receive_time
        self.outputs, self.doubt, self.fresh = outputs, doubt, fresh
        self.slip: Slip | None = None


class Sampler:
    """Resamples outputs by interpolation and commands by holding. Every buffer is bounded.

    Attributes:
        complete: The samples whose commands are known. The user empties this list.
        emitted: How many samples there have been.
        skipped: How many more there would have been without long gaps.
        counts: How often each flaw of the stream was seen.
        last_break: Why the stream last started afresh.
        slip: That of the newest sample.
    """

    def __init__(self, sources: Sequence[Source], expectation: Expectation) -> None:
        self.sources = sources
        self.period = period = max(round(1e9 / expectation.rate), 1)
        self.complete: list[Sample] = []
        self.counts: Counter[str] = Counter()
        self.emitted = self.skipped = 0
        self._broke_at: int | None = None
        self.last_break = ''
        self.slip = Slip()
        self._snap = int(LOCK * period)
        self._axis = Axis(round(1.5e9 / min(expectation.rate, expectation.timings[0].rate)))
        self.clocks = [TopicClock(self._axis, defines_axis=not i) for i in range(len(sources))]
        self._gauge = SlipGauge(
            self._axis,
            list(zip(sources, self.clocks, strict=True)),
            period,
            expectation.usual_slips,
            expectation.curvatures,
        )
        self._tracks = [self._new_tracks(source, expectation) for source in sources]
        self._unknown = [math.nan] * len(expectation.input_steps)
        self._waiting: deque[Sample] = deque()
        self._next: int | None = None
        self._fresh = True
        self._to_receive_time = 0
        self._index_tracks()

    def push(self, source: int, values: list[float], stamp: int, received: int) -> list[Sample]:
        """Take one message, and return the samples whose outputs it completes."""
        clock = self.clocks[source]
        time = clock.place(values, stamp, received)
        if self._axis.jumped:
            self._jump(source)
            time = clock.place(values, stamp, received)
        if time is None and self._axis.offset is not None:
            self.counts['duplicates'] += 1
            return []
        if not self._add(source, time, values):
            self._jump(source)
            self._add(source, clock.place(values, stamp, received), values)
        return self._emit() if self._tracks[source][0] else []

    def restart(self) -> None:
        """Start a new stretch from the next messages. The latest commands stay held."""
        self.flush()
        self._next = self._broke_at = None
        self._fresh, self._axis.jumped = True, False
        for clock in self.clocks:
            clock.forget()
        for track in (*self.output_tracks, *self.command_tracks):
            track.forget()

    def flush(self) -> None:
        """Complete the waiting samples with the commands as they stand."""
        if self._waiting:
            self._settle(self._waiting[-1].time, force=True)

    def rates(self) -> dict[str, float]:
        """Return the measured messages a second of each sensor topic."""
        return {track.label: 1e9 / track.interval for track in self.output_tracks if track.interval}

    def silent_tracks(self) -> list[str]:
        """Return the sensor topics that have fallen far behind some other topic."""
        tracks = (*self.output_tracks, *self.command_tracks)
        newest = max((track.points[-1][0] for track in tracks if track.points), default=0)
        return [
            track.label
            for track in self.output_tracks
            if track.newest < newest - max(_SILENT, 10 * track.expected)
        ]

    def stamp_of(self, time: int) -> int:
        """Return the stamp for a time on the grid."""
        return time

    def _new_tracks(
        self, source: Source, usual: Expectation
    ) -> tuple[list[OutputTrack], list[CommandTrack]]:
        name, outputs, inputs = source.name, source.outputs, source.inputs
        sensors, commands = [], []
        if outputs:
            steps = [usual.output_steps[number] for number in outputs]
            timing = min(usual.timings[number] for number in outputs)
            sensors.append(OutputTrack(name, outputs, steps, self.counts, self.period, timing))
        if inputs:
            steps = [usual.input_steps[number] for number in inputs]
            spreads = [usual.input_spreads[number] for number in inputs]
            timeout = round(1e9 * usual.command_timeout)
            commands.append(
                CommandTrack(name, inputs, steps, self.counts, self.period, spreads, timeout)
            )
        return sensors, commands

    def _index_tracks(self) -> None:
        self.output_tracks = [track for sensors, _ in self._tracks for track in sensors]
        self.command_tracks = [track for _, commands in self._tracks for track in commands]
        self._output_order = _order([c for track in self.output_tracks for c in track.columns])
        self._command_order = _order([c for track in self.command_tracks for c in track.columns])

    def _jump(self, source: int) -> None:
        self.counts['time jumps'] += 1
        self.last_break = f'a time jump on {self.sources[source].name}'
        self.restart()

    def _add(self, source: int, time: int | None, values: list[float]) -> bool:
        sensors, commands = self._tracks[source]
        if time is not None and math.hypot(*values) < LARGEST_VALUE:
            if not commands and len(sensors) == 1:
                return sensors[0].add(time, values)
            if not sensors and len(commands) == 1:
                return commands[0].add(time, values)
        count, channels = len(self.sources[source].outputs), self.sources[source].channels
        in_order = True
        for track, part in self._parts(sensors, values[:count], channels[:count]):
            in_order &= time is None or track.add(time, part)
        for command, part in self._parts(commands, values[count:], channels[count:]):
            if time is None:
                command.accepted += 1
                command.hold(part)
            else:
                in_order &= command.add(time, part)
        return in_order

    def _parts(
        self, tracks: list[AnyTrack], values: list[float], channels: Sequence[str]
    ) -> list[tuple[AnyTrack, list[float]]]:
        """Pair tracks with their usable values. A partly usable message splits its track."""
        usable = [abs(value) < LARGEST_VALUE for value in values]
        self.counts['missing values'] += usable.count(False)
        if len(tracks) == 1:
            if all(usable) or not any(usable):
                return [(tracks[0], values)] * usable[0]
            tracks[:] = [tracks[0].alone(index, name) for index, name in enumerate(channels)]
            self._index_tracks()
        return [(t, [value]) for t, value, ok in zip(tracks, values, usable, strict=True) if ok]

    def _emit(self) -> list[Sample]:
        samples: list[Sample] = []
        tracks, snap = self.output_tracks, self._snap
        while self._next is not None or self._start():
            time: int = self._next  # type: ignore[assignment]
            for track in tracks:
                if track.newest < time - snap:
                    if samples:
                        self._settle(samples[-1].time)
                    return samples
            outputs: list[float] = []
            doubt = 0.0
            for track in tracks:
                values = track.at(time)
                if values is None or track.unsound:
                    self._break(track)
                    break
                outputs += values
                if track.excess_doubt > doubt:
                    doubt = track.excess_doubt
            else:
                if self._output_order:
                    outputs = [outputs[index] for index in self._output_order]
                if doubt > BRIDGED:
                    self.counts['bridged samples'] += 1
                samples.append(Sample(time, self._to_receive_time, outputs, doubt, self._fresh))
                if self._axis.inexact:
                    samples[-1].slip = self._measure_slip(outputs)
                self._waiting.append(samples[-1])
                self._fresh = False
                self.emitted += 1
                # Following the first topic's phase avoids interpolating it when its clock drifts.
                miss = tracks[0].miss
                nudge = max(-snap, min(snap, miss)) if miss and 3 * abs(miss) < self.period else 0
                self._next = time + self.period + nudge
        return samples

    def _measure_slip(self, outputs: list[float]) -> Slip:
        self.slip = slip = self._gauge.measure(outputs)
        # A command that raises the doubt may belong to any sample that still waits for one.
        for sample in reversed(self._waiting):
            sample.slip = sample.slip or Slip()
            if sample.slip.commands >= slip.commands:
                break
            sample.slip.commands = slip.commands
        return slip

    def _start(self) -> bool:
        """Anchor the grid on the first message of the first topic that all topics cover."""
        tracks = self.output_tracks
        for track in tracks:
            while track.unsound and len(track.points) > 1:
                track.points.popleft()
        if any(not track.points or track.unsound for track in tracks):
            return False
        earliest = max(track.points[0][0] for track in tracks) - self._snap
        self._next = next((time for time, _ in tracks[0].points if time >= earliest), None)
        self._to_receive_time = self._axis.offset or 0
        if self._next is not None and self._broke_at is not None:
            self.skipped += max(self._next - self._broke_at, 0) // self.period
        return self._next is not None

    def _break(self, track: OutputTrack) -> None:
        self.flush()
        self.counts['long gaps'] += 1
        self.last_break = f'a gap in {track.label}'
        self._broke_at, self._next, self._fresh = self._next, None, True

    def _settle(self, now: int, *, force: bool = False) -> None:
        waiting, tracks = self._waiting, self.command_tracks
        while waiting:
            sample = waiting[0]
            for track in tracks:
                if not (force or track.is_known(sample.time, now)):
                    return
            commands: list[float] = []
            doubt = 0.0
            for track in tracks:
                commands += track.at(sample.time) or [math.nan] * len(track.columns)
                if track.doubt > doubt:
                    doubt = track.doubt
            if tracks and (slip := sample.slip):
                slip.command_doubt = max(t.slip_doubt(sample.time, slip.commands) for t in tracks)
                if slip.commands * self.period > self._axis.tolerance:
                    doubt = max(doubt, slip.command_doubt)  # No better than a guess.
            if self._command_order:
                commands = [commands[index] for index in self._command_order]
            sample.commands, sample.command_doubt, sample.ready = (
                commands or self._unknown,
                doubt,
                now,
            )
            self.complete.append(waiting.popleft())


def _order(columns: list[int]) -> list[int]:
    """Return the indices that sort the tracks' values into the model's order; [] if they are."""
    order = sorted(range(len(columns)), key=columns.__getitem__)
    return [] if order == sorted(order) else order
