"""A ROS 2 or ROS 1 bag as a recording."""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ddinv_ros.recordings.bags.message_types import MessageTypes, type_name
from ddinv_ros.recordings.bags.storage import Storage, absolute
from ddinv_ros.recordings.recording import (
    Message,
    Recording,
    RecordingError,
    Span,
    TopicSurvey,
    steady_rate,
)
from ddinv_ros.signals.channels import ChannelError, Source, group, nearest, parse
from ddinv_ros.signals.fields import FieldReader, expand_wildcard, numeric_fields

_PROBED = 200  # Messages. Joints may be spread over several.
_SURVEYED = 2000
_SURVEYED_BYTES = 20_000_000


class BagRecording(Recording):
    """Only the topics in use are ever decoded."""

    def __init__(self, path: Path, message_paths: Sequence[Path] = ()) -> None:
        super().__init__(path)
        self.storage = Storage(path, self.warn)
        self.types = MessageTypes(message_paths)
        self.files = [*self.storage.files, self.storage.files[0].with_name('metadata.yaml')]
        self.start, self.duration = (
            self.storage.start,
            (self.storage.end - self.storage.start) * 1e-9,
        )

    def close(self) -> None:
        """Release the files."""
        self.storage.close()

    def expand(self, channel: str) -> list[str]:
        """Return the channels that a name stands for: several for a wildcard, else one."""
        topic = self._topic(channel)
        channel = absolute(channel.strip())
        if '[*]' not in channel:
            return [channel]
        messages = islice(self._decoded([topic], Span()), _PROBED)
        found = dict.fromkeys(
            n for _, message, _ in messages for n in expand_wildcard(channel, message)
        )
        if not found:
            raise ChannelError(f'{channel} is an empty array in {self.path}: choose another field')
        return [name for partly in found for name in self.expand(partly)]

    def offers(self, channel: str) -> bool:
        """Say whether the topic of a channel has messages."""
        return absolute(channel.partition(':')[0]) in self.storage.topics

    def sources(self, outputs: Sequence[str], inputs: Sequence[str]) -> list[Source]:
        """Return one source for each topic."""
        return group(outputs, inputs, self._topic)

    def messages(self, sources: Sequence[Source], span: Span) -> Iterator[Message]:
        """Yield the messages in a span, after the earlier commands, which may still hold."""
        readers = {s.name: (number, FieldReader(s.channels)) for number, s in enumerate(sources)}
        unseen = {source.name: dict(enumerate(source.channels)) for source in sources}
        held = [source.name for source in sources if not source.outputs]
        for topic, message, received in self._decoded(readers, span, held):
            number, reader = readers[topic]
            values, stamp = reader.read(message)
            if unseen[topic]:
                unseen[topic] = {
                    i: name for i, name in unseen[topic].items() if values[i] != values[i]
                }
                if reader.mistakes:
                    channel = reader.mistakes[0]
                    raise ChannelError(f'{channel}: {reader.problems[channel]}')
            yield number, values, stamp, received
        for topic, channels in unseen.items():
            for channel in channels.values():
                if problem := readers[topic][1].problems.get(channel):
                    raise ChannelError(f'{channel}: {problem}')

    def survey(self) -> list[TopicSurvey]:
        """Count every message, and decode an even share of each topic."""
        surveys = {
            name: _Survey(name, count) for name, count in sorted(self.storage.counts.items())
        }
        decoders: dict[int, Callable[[bytes], Any]] = {}
        for name, connections in self.storage.topics.items():
            try:
                decoders.update({id(c): self.types.decoder(c) for c in connections})
            except RecordingError as error:
                surveys[name].problem = str(error)
        for connection, received, data in self.storage.raw_messages(surveys):
            surveys[absolute(connection.topic)].add(received, data, decoders.get(id(connection)))
        if not any(survey.times for survey in surveys.values()):
            raise RecordingError(f'{self.warnings[-1]}; give an intact bag')
        return [
            survey.result(type_name(self.storage.topics[name][0]))
            for name, survey in surveys.items()
        ]

    def topic(self, name: str) -> str:
        """Return the absolute name of a topic that has messages."""
        topic = absolute(name)
        if topic not in self.storage.topics:
            raise ChannelError(
                f'{self.path} has no messages on {topic}; the nearest topics are '
                f'{nearest(topic, self.storage.topics)}'
            )
        return topic

    def _topic(self, channel: str) -> str:
        return self.topic(parse(channel)[0])

    def _decoded(
        self, topics: Collection[str], span: Span, from_the_start: Collection[str] = ()
    ) -> Iterator[tuple[str, Any, int]]:
        first, last = self.bounds(span)
        decoders = {
            id(connection): (topic, self.types.decoder(connection))
            for topic in topics
            for connection in self.storage.topics[topic]
        }
        failures: Counter[str] = Counter()
        for connection, received, data in self.storage.raw_messages(topics):
            topic, decode = decoders[id(connection)]
            if received > last:
                break
            if received < first and topic not in from_the_start:
                continue
            try:
                message = decode(data)
            except Exception:  # Generated decoders fail in many ways on damaged bytes.
                failures[topic] += 1
                continue
            yield topic, message, received
        for topic, count in failures.items():
            if count == self.storage.counts[topic]:
                raise RecordingError(
                    f'no message on {topic} matches the definition of its type: give the .msg '
                    'file that it was recorded with, by --msg-path'
                )
            self.warn(f'{count} messages on {topic} could not be decoded, and count as lost')


class _Survey:
    """Gathers the readings of one topic."""

    def __init__(self, name: str, count: int) -> None:
        self._name, self._count = name, count
        self.times = array('q')
        self.problem: str | None = None
        self._readers: dict[tuple[str, ...], FieldReader] = {}
        self._values: dict[str, list[float]] = {}
        self._due = 0

    def add(self, received: int, data: bytes, decode: Callable[[bytes], Any] | None) -> None:
        self.times.append(received)
        if decode is None or len(self.times) <= self._due:
            return
        share = max(self._count // _SURVEYED, self._count * len(data) // _SURVEYED_BYTES)
        self._due = len(self.times) + (
            share if len(self.times) > _PROBED or len(data) > 10_000 else 0
        )
        try:
            message = decode(data)
        except Exception:  # Generated decoders fail in many ways on damaged bytes.
            self.problem = 'some messages do not match the definition of their type'
            return
        channels = tuple(f'{self._name}:{field}' for field in numeric_fields(message))
        if channels not in self._readers:
            try:
                self._readers[channels] = FieldReader(channels)
            except ChannelError:
                self.problem = 'its name, or that of a joint, cannot be written as a channel'
                return
        for channel, value in zip(channels, self._readers[channels].read(message)[0], strict=True):
            self._values.setdefault(channel, []).append(value)

    def result(self, type_name: str) -> TopicSurvey:
        values = {channel: np.array(readings) for channel, readings in self._values.items()}
        rate = steady_rate(np.array(self.times))
        return TopicSurvey(self._name, type_name, len(self.times), rate, values, self.problem)
