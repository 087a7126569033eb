"""The messages of one recording, held compactly so that `fit` can go through them twice."""

from __future__ import annotations

from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.recordings.recording import Message, Progress, Recording, RecordingError, Span
from ddinv_ros.signals.clocks import EARLIEST_DATE
from ddinv_ros.signals.survey import Readings, drifts, stamps_are_usable

_BLOCK = 8192
_LATEST = 2**62  # A later stamp is nonsense, and its differences would overflow.


class Log:
    """Gives a recording's messages by channel, and again in their order."""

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

    def readings(self, channel: str) -> Readings:
        """Return the usable messages of a channel, of which there is at least one."""
        number, place = self._places[channel]
        values = self._values[number][:, place]
        usable = np.abs(values) < LARGEST_VALUE
        if not usable.any():
            raise self.too_little(channel)
        stamps, received = self._times[np.flatnonzero(self._order == number)[usable]].T
        return Readings(stamps, received, values[usable])

    def stamped_channels(self) -> list[str]:
        """Return the channels that have usable times of their own, as the rows of a table do."""
        channels = [*self.outputs, *self.inputs]
        if not self.has_stamps:
            return channels
        readings = {name: self.readings(name) for name in channels}
        usable = {name: own for name, own in readings.items() if stamps_are_usable(own)}
        leader = usable.get(channels[0])
        # A simulator sets its own pace. A clock with a date does so only if the commands agree.
        if leader and leader.stamps[-1] > EARLIEST_DATE and drifts(leader, None):
            commands = [usable.get(name) for name in self.inputs]
            leader = leader if all(own and not drifts(own, leader) for own in commands) else None
        return [name for name, own in usable.items() if not drifts(own, leader)]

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
