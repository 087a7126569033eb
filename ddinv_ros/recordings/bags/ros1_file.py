"""A ROS 1 bag."""

from __future__ import annotations

import io
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from rosbags.rosbag1 import Reader, Writer

from ddinv_ros.recordings.bags.bag_file import BagFile, Connection, Definition, RawMessage
from ddinv_ros.recordings.bags.compression import decompress

_MESSAGE, _CHUNK, _CONNECTION = b'\x02', b'\x05', b'\x07'


class Ros1File(BagFile):
    """Read by rosbags, which needs the index that a bag gets when it is closed."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self._reader = Reader(path)
        try:
            self._reader.open()
        except Exception:  # Damage raises many kinds.
            self.recovered = True
            _reindex(path, scratch.with_suffix('.bag'))
            self._reader = Reader(scratch.with_suffix('.bag'))
            self._reader.open()
        used = [theirs for theirs in self._reader.connections if theirs.msgcount]
        self._connections = {
            c.id: Connection(c.topic, c.msgtype, 'ros1', Definition('ros1msg', c.msgdef.data))
            for c in used
        }
        self.counts = {self._connections[c.id]: c.msgcount for c in used}
        self.start, self.end = self._reader.start_time, self._reader.end_time - 1

    def close(self) -> None:
        """Release the file."""
        self._reader.close()

    def messages(self, connections: Collection[Connection]) -> Iterator[RawMessage]:
        """Yield the messages of these connections by receive time."""
        ours = self._connections
        wanted = [c for c in self._reader.connections if ours.get(c.id) in connections]
        return ((time, ours[c.id], data) for c, time, data in self._reader.messages(wanted))


def _reindex(source: Path, target: Path) -> None:
    """Copy the whole messages of a bag that has no index."""
    with source.open('rb') as file, Writer(target) as writer:
        file.readline()
        connections: dict[bytes, Any] = {}
        for header, data in _records(file, source.stat().st_size):
            if header[b'op'] == _CONNECTION and header[b'conn'] not in connections:
                about = {key: value.decode() for key, value in _fields(data).items()}
                connections[header[b'conn']] = writer.add_connection(
                    header[b'topic'].decode(),
                    about[b'type'].replace('/', '/msg/'),
                    msgdef=about[b'message_definition'],
                    md5sum=about[b'md5sum'],
                    callerid=str(len(connections)),
                )
            elif header[b'op'] == _MESSAGE and header[b'conn'] in connections:
                seconds, nanoseconds = struct.unpack('<II', header[b'time'])
                writer.write(connections[header[b'conn']], seconds * 10**9 + nanoseconds, data)


def _records(file: BinaryIO, size: int) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    with suppress(struct.error):
        while b'op' in (header := _fields(file.read(min(_length(file), size)))):
            length = _length(file)
            if header[b'op'] == _CHUNK:
                # The length of the chunk that was being written is still zero.
                records = decompress(
                    header.get(b'compression', b'').decode(), file.read(min(length, size) or -1)
                )
                yield from _records(io.BytesIO(records), len(records))
            elif len(data := file.read(min(length, size))) == length:
                yield header, data


def _fields(block: bytes) -> dict[bytes, bytes]:
    file, fields = io.BytesIO(block), {}
    while file.tell() < len(block):
        key, _, value = file.read(_length(file)).partition(b'=')
        fields[key] = value
    return fields


def _length(file: BinaryIO) -> int:
    return int(struct.unpack('<I', file.read(4))[0])
