"""What one topic offers, from an even share of its messages."""

from __future__ import annotations

from array import array
from collections.abc import Callable
from typing import Any

import numpy as np

from ddinv_ros.recordings.bags.bag_file import Connection
from ddinv_ros.recordings.bags.message_types import MessageTypes, why_undecodable
from ddinv_ros.recordings.bags.storage import BULKY
from ddinv_ros.recordings.recording import RecordingError, TopicSurvey
from ddinv_ros.signals.channels import ChannelError
from ddinv_ros.signals.fields import FieldReader
from ddinv_ros.signals.places import numeric_fields
from ddinv_ros.signals.survey import steady_rate

PROBED = 200  # The first messages are all decoded, because joints may be spread over several.
_SURVEYED = 2000
_SURVEYED_BYTES = 20_000_000
_TRUSTED_AFTER = 40  # Messages of one size with the same channels.


class Surveyor:
    """Gathers the readings of one topic."""

    def __init__(self, connections: dict[Connection, int], types: MessageTypes) -> None:
        self._name, self._type = next(iter(connections))[:2]
        self._count = sum(connections.values())
        self._times = array('q')
        self._problem: str | None = None
        self._readers: dict[tuple[str, ...], FieldReader] = {}
        self._values: dict[str, list[float]] = {}
        self._long_arrays: set[str] = set()
        self._by_size: dict[int, list[tuple[str, ...]]] = {}
        self._due = 0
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
        if seen > PROBED or len(data) > BULKY:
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
        return TopicSurvey(
            self._name,
            self._type,
            len(self._times),
            steady_rate(np.array(self._times)),
            {channel: np.array(readings) for channel, readings in self._values.items()},
            self._problem,
            tuple(sorted(self._long_arrays)),
        )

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
