"""Timed values to samples on one uniform grid, each with its likely errors."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.signals.channels import Source
from ddinv_ros.signals.clocks import TimeJump
from ddinv_ros.signals.profiles import Profiles
from ddinv_ros.signals.sensors import BRIDGED, LOCK
from ddinv_ros.signals.streams import Stream, StreamRouter
from ddinv_ros.signals.tracks import Reading


class Sensed(NamedTuple):
    """The outputs of one sample, which are known before its commands are.

    Attributes:
        time: On the axis of the first output's stamps.
        errors: The likely error of each output; None if all were measured.
        fresh: Whether it starts a new stretch, after a gap or a jump.
    """

    time: int
    outputs: list[float]
    errors: list[float] | None
    fresh: bool


class Sampled(NamedTuple):
    """Consecutive finished samples, one a row. An unknown command is NaN.

    Attributes:
        times: Seconds from the sampler's origin, by the receiver's clock.
        ready: When each one's commands became known.
    """

    times: Array
    ready: Array
    fresh: Array
    outputs: Array
    output_errors: Array
    commands: Array
    command_errors: Array


class Sampler:
    """Resamples outputs by interpolation and commands by holding. Every buffer is bounded.

    Args:
        anchor: A time that the first stretch's grid must go through, if any.

    Attributes:
        next_time: That of the next sample; None between stretches.
        emitted: How many samples there have been.
        last_break: Why the samples last started afresh.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        profiles: Profiles,
        origin: int = 0,
        anchor: int | None = None,
    ) -> None:
        self.streams = StreamRouter(sources, profiles)
        self.period, self.emitted, self.last_break = profiles.period, 0, ''
        self._profiles, self._origin, self._anchor = profiles, origin, anchor
        self._snap = int(LOCK * profiles.period)
        self._waiting: deque[Sensed] = deque()
        self._finished: list[tuple[Any, ...]] = []
        self.next_time: int | None = None
        self._fresh = True
        self._to_origin = 0

    def push(self, source: int, values: list[float], stamp: int, received: int) -> list[Sensed]:
        """Take one message, and return the samples whose outputs it completes."""
        streams = self.streams
        try:
            time = streams.take(source, values, stamp, received)
        except TimeJump:
            streams.flaws['time jumps'] += 1
            self.restart(f'a time jump on {streams.sources[source].name}')
            time = streams.take(source, values, stamp, received)
        samples = self._emit() if streams.sources[source].outputs else []
        if self._waiting and time is not None and self.next_time is not None:
            self._settle(time if time < self.next_time else self.next_time)
        return samples

    def collect(self) -> Sampled | None:
        """Return the samples that were finished since the last call; None if there is none."""
        finished, self._finished = self._finished, []
        if not finished:
            return None
        times, ready, fresh, outputs, output_errors, commands, errors = zip(*finished, strict=True)
        return Sampled(
            np.array(times, dtype=float) * 1e-9,
            np.array(ready, dtype=float) * 1e-9,
            np.array(fresh),
            *_tables(outputs, output_errors),
            *_tables(commands, errors),
        )

    def flush(self) -> None:
        """Finish the waiting samples with the commands as they stand."""
        while self._waiting:
            self._finish(self._waiting[-1].time)

    def restart(self, cause: str) -> None:
        """Start a new stretch from the next messages, whose times may be anything."""
        self._break(cause)
        self.streams.forget()

    def _emit(self) -> list[Sensed]:
        samples: list[Sensed] = []
        sensors, snap = self.streams.sensors, self._snap
        while (time := self._start() if self.next_time is None else self.next_time) is not None:
            for stream in sensors:
                if stream.track.newest < time - snap:
                    return samples
            if (sample := self._sense(time)) is None:
                continue
            samples.append(sample)
            self._waiting.append(sample)
            self.emitted += 1
            miss = sensors[0].track.miss
            nudge = self._nudge(miss) if miss else 0
            self.next_time, self._fresh = time + self.period + nudge, False
        return samples

    def _nudge(self, miss: int) -> int:
        """Follow the first stream's phase, which avoids interpolating it when its clock drifts."""
        return max(-self._snap, min(self._snap, miss)) if 3 * abs(miss) < self.period else 0

    def _start(self) -> int | None:
        """Anchor the grid on the first message of the first stream that all streams cover."""
        tracks = [stream.track for stream in self.streams.sensors]
        for track in tracks:
            while track.pace.unsound and len(track.points) > 1:
                track.points.popleft()
        if any(not track.points or track.pace.unsound for track in tracks):
            return None
        earliest = max(track.points[0][0] for track in tracks) - self._snap
        self.next_time = next((time for time, _ in tracks[0].points if time >= earliest), None)
        if self._anchor is not None:
            self.next_time, self._anchor = earliest + (self._anchor - earliest) % self.period, None
        self._to_origin = self.streams.leader.offsets[-1] - self._origin
        return self.next_time

    def _sense(self, time: int) -> Sensed | None:
        sensors, readings, bridged = self.streams.sensors, [], False
        for stream in sensors:
            if (reading := stream.track.at(time, stream.clock.excess_timing_error())) is None:
                self.streams.flaws['long gaps'] += 1
                self._break(f'a gap in {stream.label}')
                return None
            readings.append(reading)
            bridged = bridged or stream.track.off_grids[-1] > BRIDGED
        if bridged:
            self.streams.flaws['bridged samples'] += 1
        count = len(self._profiles.outputs)
        outputs, errors = readings[0] if len(readings) == 1 else _joined(sensors, readings, count)
        return Sensed(time, outputs, errors, self._fresh)

    def _break(self, cause: str) -> None:
        self.flush()
        self.next_time, self._fresh, self.last_break = None, True, cause

    def _settle(self, now: int) -> None:
        waiting = self._waiting
        while waiting:
            for stream in self.streams.commands:
                if not stream.track.is_known(waiting[0].time, now):
                    return
            self._finish(now)

    def _finish(self, now: int) -> None:
        time, outputs, output_errors, fresh = self._waiting.popleft()
        streams = self.streams.commands
        readings = [stream.track.at(time, stream.clock.excess_timing_error()) for stream in streams]
        whole = readings[0] if len(readings) == 1 else None
        commands, errors = whole or _joined(streams, readings, len(self._profiles.inputs))
        shift = self._to_origin
        self._finished.append(
            (
                time + shift,
                (now if now > time else time) + shift,
                fresh,
                outputs,
                output_errors,
                commands,
                errors,
            )
        )


def _joined(
    streams: Sequence[Stream[Any]], readings: Iterable[Reading | None], count: int
) -> Reading:
    """Put the streams' readings in the model's order."""
    values, errors = [math.nan] * count, None
    for stream, reading in zip(streams, readings, strict=True):
        own_values, own_errors = reading or ((), None)
        for column, value in zip(stream.columns, own_values, strict=False):
            values[column] = value
        if own_errors:
            errors = errors or [0.0] * count
            for column, error in zip(stream.columns, own_errors, strict=True):
                errors[column] = error
    return values, errors


def _tables(rows: Sequence[list[float]], errors: Sequence[list[float] | None]) -> list[Array]:
    values = np.fromiter(chain.from_iterable(rows), float).reshape(len(rows), -1)
    likely = np.zeros(values.shape)
    if uncertain := [row for row, own in enumerate(errors) if own]:
        likely[uncertain] = [errors[row] for row in uncertain]
    return [values, likely]
