"""Messages to timed values: sorts a source's values into streams, each with a clock and a track."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Generic, TypeVar

from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.signals.channels import Source
from ddinv_ros.signals.clocks import Clock, FollowingClock, LeadingClock, SpeedMeter
from ddinv_ros.signals.commands import CommandTrack
from ddinv_ros.signals.profiles import Profiles
from ddinv_ros.signals.sensors import SensorTrack

AnyTrack = TypeVar('AnyTrack', SensorTrack, CommandTrack)


@dataclass(eq=False)
class Stream(Generic[AnyTrack]):
    """Sensors, or commands, that arrive together: a topic, or one publisher's joints on it.

    Attributes:
        label: The topic, or the channels once they arrive on their own.
        places: Where its values stand in a message.
        columns: Their numbers among the model's outputs or inputs.
        accepted: How many usable messages have come.
    """

    topic: str
    label: str
    places: list[int]
    columns: list[int]
    track: AnyTrack
    accepted: int = 0
    clock: Clock = field(init=False)

    def take(self, values: list[float], stamp: int, received: int) -> int | None:
        """Put these values on the track, and return their time if they have one."""
        self.accepted += 1
        time = self.clock.place(values, stamp, received)
        if time is not None:
            self.track.add(time, values)
        elif isinstance(self.track, CommandTrack):
            self.track.hold(values)
        return time


class StreamRouter:
    """Hands each message's values to their streams.

    Attributes:
        sensors, commands: The streams. The first sensor's clock is `leader`.
        by_source: The streams of each source, its sensors first.
        flaws: How often each flaw was seen.
    """

    def __init__(self, sources: Sequence[Source], profiles: Profiles) -> None:
        self.sources = sources
        self.flaws: Counter[str] = Counter()
        self.sensors: list[Stream[SensorTrack]] = []
        self.commands: list[Stream[CommandTrack]] = []
        self._period, self._meter = profiles.period, SpeedMeter()
        self.by_source = [self._new_streams(source, profiles) for source in sources]
        self._came_whole = [False] * len(sources)
        self.forget()

    def __iter__(self) -> Iterator[Stream[Any]]:
        return chain(self.sensors, self.commands)

    def forget(self) -> None:
        """Drop all times, and learn the clocks afresh. The latest commands stay held."""
        self.leader = LeadingClock(self.sensors[0].track.profiles[0], self._period, self._meter)
        for stream in self:
            self._give_clock(stream)
            stream.track.forget()

    def take(self, source: int, values: list[float], stamp: int, received: int) -> int | None:
        """Take one message, and return its time. A value that is NaN or absurd is not in it.

        Raises:
            TimeJump: Call `forget`, and give the message again.
        """
        streams = self.by_source[source]
        if math.hypot(*values) < LARGEST_VALUE:
            self._came_whole[source] = True
            if len(streams) == 1:
                return streams[0].take(values, stamp, received)
        usable = [abs(value) < LARGEST_VALUE for value in values]
        # Values are not missing if they never came together, or if the message is another frame's.
        is_foreign = not stamp and streams[0].clock.stamp_offset is not None
        if self._came_whole[source] and not is_foreign:
            self.flaws['missing values'] += usable.count(False)
        time = None
        for stream in tuple(streams):
            present = [usable[place] for place in stream.places]
            if any(present):
                part = stream if all(present) else self._split(source, stream, present)
                time = part.take([values[place] for place in part.places], stamp, received)
        return time

    def timing_errors(self) -> tuple[float, float]:
        """Return how far the outputs, and the commands, may be misplaced in time."""
        return (
            max(stream.clock.timing_error() for stream in self.sensors),
            max((stream.clock.timing_error() for stream in self.commands), default=0.0),
        )

    def _new_streams(self, source: Source, profiles: Profiles) -> list[Stream[Any]]:
        places, count = list(range(len(source.channels))), len(source.outputs)
        name = source.name
        streams: list[Stream[Any]] = []
        if columns := list(source.outputs):
            sensor = SensorTrack(
                [profiles.outputs[c] for c in columns], self.flaws, profiles.period
            )
            self.sensors.append(Stream(name, name, places[:count], columns, sensor))
            streams.append(self.sensors[-1])
        if columns := list(source.inputs):
            command = CommandTrack(
                [profiles.inputs[c] for c in columns],
                self.flaws,
                profiles.period,
                profiles.command_timeout,
                with_sensors=bool(source.outputs),
            )
            self.commands.append(Stream(name, name, places[count:], columns, command))
            streams.append(self.commands[-1])
        return streams

    def _split(self, source: int, whole: Stream[Any], present: list[bool]) -> Stream[Any]:
        """Part a stream into the channels that a message has, which are returned, and the rest."""
        parts = []
        for side in (present[0], not present[0]):
            kept = [index for index, has in enumerate(present) if has == side]
            places, columns = [whole.places[i] for i in kept], [whole.columns[i] for i in kept]
            label = ', '.join(self.sources[source].channels[place] for place in places)
            track = whole.track.part(kept)
            parts.append(Stream(whole.topic, label, places, columns, track, whole.accepted))
        for streams in (self.by_source[source], self.sensors, self.commands):
            if whole in streams:
                index = streams.index(whole)
                streams[index : index + 1] = parts
        for part in parts:
            self._give_clock(part)
        return parts[not present[0]]

    def _give_clock(self, stream: Stream[Any]) -> None:
        leads = stream is self.sensors[0]
        stream.clock = (
            self.leader if leads else FollowingClock(stream.track.profiles[0], self.leader)
        )
