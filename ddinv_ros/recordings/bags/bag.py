"""A ROS 2 or ROS 1 bag as a recording."""

from __future__ import annotations

import math
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ddinv_ros.recordings.bags.bag_file import Connection, absolute
from ddinv_ros.recordings.bags.message_types import MessageTypes, why_undecodable
from ddinv_ros.recordings.bags.sim_time import SimulatedTime
from ddinv_ros.recordings.bags.storage import BULKY, Storage
from ddinv_ros.recordings.recording import (
    NoValueError,
    Recording,
    RecordingError,
    Span,
    TopicSurvey,
)
from ddinv_ros.signals.channels import ChannelError, Message, Source, group, nearest, parse
from ddinv_ros.signals.fields import FieldReader, StampReader
from ddinv_ros.signals.places import expand_wildcard, numeric_fields
from ddinv_ros.signals.shortcut import Shortcut
from ddinv_ros.signals.survey import steady_rate
from ddinv_ros.signals.trajectories import References

_MOST_TO_SETTLE = 10_000  # Messages.
_PROBED = 200  # The first messages are all decoded, because joints may be spread over several.
_SURVEYED, _SURVEYED_BYTES = 2000, 20_000_000  # Of each topic.
_TRUSTED_AFTER = 40  # Messages of one size with the same channels.


class BagRecording(Recording):
    """Only the topics in use are ever decoded. `latched` are those that were transient local."""

    def __init__(self, path: Path, message_paths: Sequence[Path] = ()) -> None:
        super().__init__(path)
        self._storage = storage = Storage(path, self.warn)
        self._types = MessageTypes(message_paths)
        self._undecodable = 0.0  # The largest share of a topic.
        self.topics = {connection.topic: connection.type for connection in storage.counts}
        self.latched = {connection.topic for connection in storage.counts if connection.is_latched}
        self.files = [*storage.files, storage.files[0].with_name('metadata.yaml')]
        self.start, self.duration = storage.start, (storage.end - storage.start) * 1e-9
        self._simulated: SimulatedTime | None = None
        if self.topics.get('/clock', '').endswith('/Clock'):
            self._follow_clock()

    @property
    def lost(self) -> float:
        """The share of the messages that damage has cost, as far as they have been read."""
        return 1 - (1 - self._storage.lost) * (1 - self._undecodable)

    def close(self) -> None:
        """Release the files."""
        self._storage.close()

    def topic(self, name: str) -> str:
        """Return the absolute name of a topic that has messages."""
        if (topic := absolute(name)) not in self.topics:
            raise ChannelError(
                f'{self.path} has no messages on {topic}; the nearest topics are '
                f'{nearest(topic, self.topics)}'
            )
        return topic

    def first(self, topic: str) -> Any:
        """Return the first message on a topic; None if there is none."""
        return next((message for _, message, _ in self._decoded([topic], held=[topic])), None)

    def serialised(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Yield the topic, the receive time and the bytes that ROS 2 would send of each message."""
        to_cdr = {c: self._types.to_cdr(c) for c in self._connections(topics)}
        for received, connection, data in self._storage.messages(topics):
            yield connection.topic, max(received, self.start), to_cdr[connection](data)

    def expand(self, channel: str) -> list[str]:
        """Return the channels that a name stands for. `[*]` leaves out what is always NaN."""
        topic = self.topic(parse(channel)[0])
        channel = absolute(channel.strip())
        if '[*]' not in channel:
            return [channel]
        found: dict[str, None] = {}
        for _, message, _ in islice(self._decoded([topic]), _PROBED):
            found.update(dict.fromkeys(expand_wildcard(channel, message)))
        if not found:
            raise ChannelError(f'{channel} is an empty array in {self.path}: choose another field')
        reader, empty = FieldReader(list(found)), dict(enumerate(found))
        for _, message, _ in self._decoded([topic]):
            if not (empty := _still_nan(empty, reader.read(message)[0])):
                break
        _refuse_mistakes(reader)
        return self.without_empty(channel, list(found), empty.values())

    def offers(self, channel: str) -> bool:
        """Say whether the topic of a channel has messages."""
        return absolute(channel.partition(':')[0]) in self.topics

    def sources(self, outputs: Sequence[str], inputs: Sequence[str]) -> list[Source]:
        """Return one source for each topic."""
        return group(outputs, inputs, lambda channel: self.topic(parse(channel)[0]))

    def messages(self, sources: Sequence[Source], span: Span) -> Iterator[Message]:
        """Yield the messages in a span, after the earlier commands, which may still hold."""
        numbers = {source.name: number for number, source in enumerate(sources)}
        readers = [FieldReader(s.channels, self._settled_stamps(s.name)) for s in sources]
        empty = [dict(enumerate(source.channels)) for source in sources]
        shortcuts = {
            c: Shortcut(source.channels, self._types.decoder(c), self._types.encoder(c)).read
            for source in sources
            for c in self._connections([source.name])
        }
        references = References(sources)
        held, seen = [source.name for source in sources if not source.outputs], set()
        for topic, message, received in self._decoded(numbers, span, held, shortcuts):
            number = numbers[topic]
            is_read = isinstance(message, tuple)
            values, stamp = message if is_read else readers[number].read(message, received)
            if self._simulated:
                stamp = self._simulated.stamp(stamp, received)
            if empty[number]:
                _refuse_mistakes(readers[number])
                empty[number] = _still_nan(empty[number], values)
                seen.add(number)
            if number in references.sources:
                yield from references.messages(number, message, values, stamp, received)
            else:
                yield number, values, stamp, received
        for number in sorted(seen):
            for channel in empty[number].values():
                problem = readers[number].problems.get(channel)
                raise NoValueError(f'{channel}: {problem}') if problem else self.all_nan(channel)

    def survey(self) -> list[TopicSurvey]:
        """Count every message, and decode an even share of each topic."""
        surveys = self._survey(self.topics)
        if not any(survey.messages for survey in surveys):
            raise RecordingError(f'{self.warnings[-1]}; give an intact bag')
        return surveys

    def survey_signals(self, topics: Collection[str]) -> list[TopicSurvey]:
        """Survey those that have small messages, and keep them, so that images are passed once."""
        return self._survey(self._storage.keep(topics))

    def _follow_clock(self) -> None:
        """Give times in simulated seconds from now on, if /clock ran at another speed."""
        with suppress(RecordingError, AttributeError):  # Then /clock cannot be decoded.
            ticks = self._decoded(['/clock'])
            time = SimulatedTime((at, m.clock.sec * 10**9 + m.clock.nanosec) for _, m, at in ticks)
            if time.speed:
                self._simulated = time
                self.duration = (time.received(self._storage.end) - self.start) * 1e-9
                self.warn(f'times are by /clock, which ran at {time.speed:.0%} of real time')

    def _survey(self, topics: Collection[str]) -> list[TopicSurvey]:
        surveyors = {t: _Surveyor(self._connections([t]), self._types) for t in sorted(topics)}
        for message in self._storage.messages(surveyors):
            surveyors[message[1].topic].add(*message)
        return [surveyor.result() for surveyor in surveyors.values()]

    def _connections(self, topics: Collection[str]) -> dict[Connection, int]:
        """Return the connections of these topics, each with its number of messages."""
        return {c: count for c, count in self._storage.counts.items() if c.topic in topics}

    def _settled_stamps(self, topic: str) -> StampReader:
        """Look ahead for the unit of a topic's stamps, so that the first ones are right too."""
        stamps = StampReader()
        for _, message, received in islice(self._decoded([topic]), _MOST_TO_SETTLE):
            stamps.read(message, received)
            if stamps.settled:
                break
        return stamps

    def _decoded(
        self,
        topics: Collection[str],
        span: Span | None = None,
        held: Collection[str] = (),
        decoders: Mapping[Connection, Callable[[bytes], Any]] | None = None,
    ) -> Iterator[tuple[str, Any, int]]:
        """Yield topic, message and receive time. Topics that are `held` ignore the span's start."""
        first, last = self.bounds(span or Span())
        decoders = decoders or {c: self._types.decoder(c) for c in self._connections(topics)}
        failures: Counter[str] = Counter()
        decoded, reasons = set(), {}
        for received, connection, data in self._storage.messages(topics):
            topic = connection.topic
            if self._simulated:
                received = self._simulated.received(received)
            if received > last:
                break
            if received < first:
                if topic not in held:
                    continue
                received = max(received, self.start)
            try:
                message = decoders[connection](data)
            except Exception:  # Generated decoders fail in many ways on damaged bytes.
                failures[topic] += 1
                reasons[topic] = why_undecodable(connection, data)
            else:
                decoded.add(topic)
                yield topic, message, received
        for topic, count in failures.items():
            if topic not in decoded:
                raise RecordingError(reasons[topic])
            self.warn(f'{count} messages on {topic} could not be decoded, and count as lost')
            share = count / sum(self._connections([topic]).values())
            self._undecodable = max(self._undecodable, share)


class _Surveyor:
    """Finds what one topic offers, from an even share of its messages."""

    def __init__(self, connections: dict[Connection, int], types: MessageTypes) -> None:
        self._name, self._type = next(iter(connections))[:2]
        self._count, self._times, self._due = sum(connections.values()), array('q'), 0
        self._problem: str | None = None
        self._readers: dict[tuple[str, ...], FieldReader] = {}
        self._values: dict[str, list[float]] = {}
        self._long_arrays: set[str] = set()
        self._by_size: dict[int, list[tuple[str, ...]]] = {}
        self._decoders: dict[Connection, Callable[[bytes], Any]] = {}
        try:
            self._decoders = {c: types.decoder(c) for c in connections}
        except RecordingError as error:
            self._problem = str(error)

    def add(self, received: int, connection: Connection, data: bytes) -> None:
        """Count a message, and decode it if it is its turn."""
        self._times.append(min(received, 2**62))
        seen = len(self._times)
        if not self._decoders or seen <= self._due:
            return
        if seen > _PROBED or len(data) > BULKY:
            size = self._count * len(data)
            self._due = seen + max(self._count // _SURVEYED, size // _SURVEYED_BYTES)
        try:
            message = self._decoders[connection](data)
        except Exception:  # Generated decoders fail in many ways on damaged bytes.
            self._problem = why_undecodable(connection, data)
            if self._readers:
                self._problem = 'some messages do not match the definition of their type'
        else:
            self._read(message, len(data), received)

    def result(self) -> TopicSurvey:
        """Return what was found."""
        values = {channel: np.array(readings) for channel, readings in self._values.items()}
        pace = len(self._times), steady_rate(np.array(self._times))
        left_out = tuple(sorted(self._long_arrays))
        return TopicSurvey(self._name, self._type, *pace, values, self._problem, left_out)

    def _channels(self, message: Any, size: int) -> tuple[str, ...]:
        """List a message's channels. That is slow, so a size that never misled is trusted."""
        known = self._by_size.setdefault(size, [])
        if len(known) < _TRUSTED_AFTER or len(set(known)) > 1:
            fields = numeric_fields(message, self._long_arrays)
            known[_TRUSTED_AFTER:] = [tuple(f'{self._name}:{field}' for field in fields)]
        return known[-1]

    def _read(self, message: Any, size: int, received: int) -> None:
        channels = self._channels(message, size)
        if channels not in self._readers:
            try:
                self._readers[channels] = FieldReader(channels)
            except ChannelError:
                self._problem = 'its name cannot be written as a channel'
                return
        values, _ = self._readers[channels].read(message, received)
        for channel, value in zip(channels, values, strict=True):
            self._values.setdefault(channel, []).append(value)


def _still_nan(channels: dict[int, str], values: list[float]) -> dict[int, str]:
    return {index: name for index, name in channels.items() if math.isnan(values[index])}


def _refuse_mistakes(reader: FieldReader) -> None:
    for channel in reader.mistakes:
        raise ChannelError(f'{channel}: {reader.problems[channel]}')
