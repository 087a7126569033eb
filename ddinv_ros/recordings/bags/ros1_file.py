"""A ROS 1 bag, read by rosbags, which needs it intact and with the index that closing it adds."""

from __future__ import annotations

import mmap
import re
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

from rosbags.rosbag1 import Reader, Writer

from ddinv_ros.recordings.bags.bag_file import BagFile, Connection, RawMessage
from ddinv_ros.recordings.bags.compression import decompress

_MESSAGE, _CHUNK, _CONNECTION = b'\x02', b'\x05', b'\x07'
_RECORD = re.compile(rb'(?s)..\0\0.\0\0\0(?:op|conn|time|topic|compression|size|ver)=')


class Ros1File(BagFile):
    """An intact file."""

    def __init__(self, path: Path) -> None:
        self._reader = reader = Reader(path)
        reader.open()
        self._connections, self.counts = {}, Counter()
        for theirs in (c for c in reader.connections if c.msgcount):
            ours = Connection.declared(
                theirs.topic, theirs.msgtype, 'ros1', ('ros1msg', theirs.msgdef.data), ''
            )._replace(is_latched=bool(getattr(theirs.ext, 'latching', 0)))
            self._connections[theirs.id] = ours
            self.counts[ours] += theirs.msgcount
        self.start, self.end = reader.start_time, reader.end_time - 1

    def close(self) -> None:
        """Release the file."""
        self._reader.close()

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of these topics by receive time."""
        ours = {n: c for n, c in self._connections.items() if c.topic in topics}
        wanted = [c for c in self._reader.connections if c.id in ours]
        # Each waits for the next, since damage shows only after the message in which it begins.
        pairs: Any = pairwise(chain(self._reader.messages(wanted), [None]))
        return ((time, ours[c.id], data) for (c, time, data), _ in pairs)


def repair_ros1(source: Path, target: Path) -> float:
    """Copy the intact messages of a bag, and return the share of its bytes that was damaged."""
    with source.open('rb') as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as bag:
        known: dict[bytes, Any] = {}
        skipped: list[int] = []
        with Writer(target) as writer:
            # A connection that was lost with its first chunk is repeated in the index.
            for header, data in _records(bag, skipped):
                if header[b'op'] == _CONNECTION and header.get(b'conn') not in known:
                    with suppress(KeyError, struct.error, ValueError):
                        about = {key: value.decode() for key, value in _fields(data).items()}
                        known[header[b'conn']] = writer.add_connection(
                            header[b'topic'].decode(),
                            about[b'type'].replace('/', '/msg/'),
                            msgdef=about[b'message_definition'],
                            md5sum=about[b'md5sum'],
                            callerid=str(len(known)),
                            latching=int(about.get(b'latching') == '1'),
                        )
            for header, data in _records(bag, []):
                if header[b'op'] == _MESSAGE:
                    with suppress(KeyError, struct.error):
                        seconds, nanoseconds = struct.unpack('<II', header[b'time'])
                        writer.write(known[header[b'conn']], seconds * 10**9 + nanoseconds, data)
        return sum(skipped) / len(bag)


def _records(data: Any, skipped: list[int]) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    """Yield the header and data of each intact record, and note the size of each damaged part."""
    offset = 0
    while match := _RECORD.search(data, offset):
        skipped.append(match.start() - offset)
        offset = match.start() + 1
        with suppress(struct.error, KeyError):
            fields, middle = _block(data, match.start())
            header, (body, end) = _fields(fields), _block(data, middle)
            if header[b'op'] != _CHUNK:
                # Damage that follows a message may have begun in it.
                if header[b'op'] != _MESSAGE or end == len(data) or _RECORD.match(data, end):
                    offset = min(end, len(data))
                    yield header, body
            elif (compression := header[b'compression'].decode('latin-1')) == 'none':
                offset = middle + 4
            # The length of the chunk that was being written is still zero.
            elif plain := decompress(compression, body or data[end:]):
                offset = min(end, len(data)) if body else len(data)
                yield from _records(plain, [])
    skipped.append(len(data) - offset)


def _fields(block: bytes) -> dict[bytes, bytes]:
    offset, fields = 0, {}
    while offset < len(block):
        field, offset = _block(block, offset)
        key, _, fields[key] = field.partition(b'=')
    return fields


def _block(data: Any, offset: int) -> tuple[bytes, int]:
    """Return the bytes that follow their length at an offset, and where they end."""
    end = offset + 4 + struct.unpack_from('<I', data, offset)[0]
    return data[offset + 4 : end], end
