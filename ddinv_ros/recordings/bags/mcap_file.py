"""An MCAP file, whatever its profile and schemas, with or without its index.

The `mcap` library parses the summary, schemas and channels. Chunks are split here, because its
readers give up at the first damage, and copy and parse the messages of every topic.
"""

from __future__ import annotations

import io
import mmap
import re
import struct
import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Schema

from ddinv_ros.recordings.bags.bag_file import BagFile, Connection, RawMessage
from ddinv_ros.recordings.bags.compression import decompress

_MAGIC_SIZE, _PIECE_SIZE = 8, 1 << 20
_FRAME = struct.Struct('<BQ')  # Opcode and length.
_MESSAGE_HEAD = struct.Struct('<H4xQ8x')  # Channel and receive time.
_CHUNK_HEAD = struct.Struct('<16xQII')  # Unpacked size, checksum, length of the compression's name.
_DAMAGE, _MESSAGE, _CHUNK = 0, int(Opcode.MESSAGE), int(Opcode.CHUNK)
_LIKELY_FRAME = re.compile(rb'(?s)[\x02-\x0f](?=(?![\0-\3]\0\0\0).{4}\0{4})')
_UNPARSABLE = (McapError, struct.error, ValueError, OverflowError, MemoryError, OSError)

_Record = tuple[int, bytes, int, int]  # Opcode, buffer, start and end.


class _Piece(NamedTuple):
    """A chunk, or a run of records outside chunks. Without `channels` it may hold any."""

    start_time: int
    offset: int
    size: int
    channels: Collection[int]


class McapFile(BagFile):
    """Reads only the pieces that hold a wanted topic."""

    def __init__(self, path: Path) -> None:
        self._file, self._size, self._skipped = path.open('rb'), path.stat().st_size, 0
        self._schemas: dict[int, Schema] = {}
        self._channels: dict[int, Channel] = {}
        self._pieces: list[_Piece] = []
        counts = self._read_index() or self._scan()
        self._connections = {n: self._connection(c) for n, c in self._channels.items()}
        self.counts = Counter()
        for number, connection in self._connections.items():
            self.counts += Counter({connection: counts.get(number, 0)})

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of these topics by receive time."""
        wanted = {n: c for n, c in self._connections.items() if c.topic in topics}
        pending: list[RawMessage] = []
        for piece in sorted(self._pieces):
            if piece.channels and wanted.keys().isdisjoint(piece.channels):
                continue
            # Pieces may overlap in time, so only what is older than this one is final.
            final = bisect_left(pending, piece.start_time, key=itemgetter(0))
            yield from pending[:final]
            del pending[:final]
            for opcode, data, start, end in self._read(piece.offset, piece.size):
                if opcode == _MESSAGE and (body := start + _MESSAGE_HEAD.size) <= end:
                    number, time = _MESSAGE_HEAD.unpack_from(data, start)
                    if number in wanted and piece.start_time <= time <= self.end:
                        pending.append((time, wanted[number], data[body:end]))
            pending.sort(key=itemgetter(0))
        yield from pending

    def _read_index(self) -> dict[int, int]:
        """Return the messages of each channel by the summary; nothing if that is incomplete."""
        try:
            summary = SeekingReader(self._file, record_size_limit=self._size).get_summary()
        except _UNPARSABLE:
            return {}
        if not (summary and (totals := summary.statistics) and summary.chunk_indexes):
            return {}
        schemas = {channel.schema_id for channel in summary.channels.values()} - {0}
        undeclared = totals.channel_message_counts.keys() - summary.channels.keys()
        if undeclared or schemas - summary.schemas.keys():
            return {}
        self._schemas, self._channels = summary.schemas, summary.channels
        self.start, self.end = totals.message_start_time, totals.message_end_time
        for c in summary.chunk_indexes:
            place = c.chunk_start_offset, min(c.chunk_length, self._size)
            self._pieces.append(_Piece(c.message_start_time, *place, c.message_index_offsets))
        return totals.channel_message_counts

    def _scan(self) -> dict[int, int]:
        """Build the index by reading everything."""
        counts: Counter[int] = Counter()
        self.end, is_closed = 0, False
        for offset, size in self._runs():
            found = []
            for opcode, data, start, end in self._read(offset, size):
                is_closed |= opcode == Opcode.FOOTER
                with suppress(*_UNPARSABLE):
                    if opcode == _MESSAGE:
                        found.append(_MESSAGE_HEAD.unpack_from(data, start))
                    elif opcode == Opcode.SCHEMA:
                        schema = Schema.read(ReadDataStream(io.BytesIO(data[start:end])))
                        self._schemas.setdefault(schema.id, schema)
                    elif opcode == Opcode.CHANNEL:
                        channel = Channel.read(ReadDataStream(io.BytesIO(data[start:end])))
                        self._channels.setdefault(channel.id, channel)
            if found:
                numbers, times = zip(*found, strict=True)
                counts.update(numbers)
                self._pieces.append(_Piece(min(times), offset, size, set(numbers)))
                self.end = max(self.end, *times)
        self.start = min((piece.start_time for piece in self._pieces), default=0)
        if self._skipped or not is_closed:
            self.lost = self._skipped / self._size
            if not counts.keys() & self._channels.keys():
                self.close()
                raise ValueError('it is not MCAP, or has no intact message')
        return counts

    def _runs(self) -> Iterator[tuple[int, int]]:
        """Yield the offset and size of runs of records. One that ends in damage shows its start."""
        first = _MAGIC_SIZE
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            for opcode, start, end in _frames(data, first, self._size):
                if opcode == _DAMAGE:
                    self._skipped += end - start - _FRAME.size
                    yield first, start + _FRAME.size - first
                elif start - first > _PIECE_SIZE:
                    yield first, end - first
                else:
                    continue
                first = end
                if hasattr(data, 'madvise'):  # So that memory does not grow with the file.
                    data.madvise(mmap.MADV_DONTNEED)
        yield first, max(self._size - first, 0)

    def _read(self, offset: int, size: int) -> list[_Record]:
        self._file.seek(offset)
        return self._records(data := self._file.read(size), 0, len(data))

    def _records(self, data: bytes, start: int, stop: int) -> list[_Record]:
        """Return the intact records between two offsets, with chunks unpacked."""
        records: list[_Record] = []
        for opcode, first, end in _frames(data, start, stop):
            if opcode == _CHUNK:
                records += self._unpacked(data, first, end)
            elif opcode != _DAMAGE:
                records.append((opcode, data, first, end))
            else:
                self._skipped += end - first
                if records and records[-1][1] is data:  # The damage may have begun in it.
                    records.pop()
        return records

    def _unpacked(self, data: bytes, start: int, end: int) -> list[_Record]:
        """Return a chunk's records, or none if it has damage that cannot be located."""
        if (name := start + _CHUNK_HEAD.size) > end:
            return []
        size, checksum, name_size = _CHUNK_HEAD.unpack_from(data, start)
        first, stop, skipped = name + name_size + 8, end, self._skipped
        if name_size:
            data = decompress(data[name : name + name_size].decode('latin-1'), data[first:end])
            first, stop = 0, len(data)
        records = self._records(data, first, stop)
        is_whole = stop - first == size
        if self._skipped > skipped:  # Compressed data refers back, so damage spreads in it.
            is_sound = not (name_size and is_whole)
        else:
            is_sound = not (is_whole and checksum) or checksum == zlib.crc32(data[first:stop])
        if not (is_sound and records):
            self._skipped = skipped + end - start
        return records if is_sound else []

    def _connection(self, channel: Channel) -> Connection:
        schema = self._schemas.get(channel.schema_id) or Schema(0, b'', '', '')
        definition = schema.encoding, schema.data.decode(errors='replace')
        kind, qos = schema.name, channel.metadata.get('offered_qos_profiles', '')
        return Connection.declared(channel.topic, kind, channel.message_encoding, definition, qos)


def _frames(data: bytes | mmap.mmap, end: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """Yield the opcode, start and end of each record, and of each stretch of damage."""
    while (start := end + _FRAME.size) <= stop:
        opcode, length = _FRAME.unpack_from(data, offset := end)
        if opcode and (end := start + length) <= stop:
            yield opcode, start, end
        elif opcode == _CHUNK and not length >> 32:  # It is cut off.
            yield opcode, start, stop
        else:
            found = (match.start() for match in _LIKELY_FRAME.finditer(data, offset + 1, stop))
            end = next((at for at in found if _records_follow(data, at, stop)), stop)
            yield _DAMAGE, offset, end


def _records_follow(data: bytes | mmap.mmap, offset: int, stop: int) -> bool:
    """Say whether several records follow each other from here, which is no accident."""
    for _ in range(4):
        if not _LIKELY_FRAME.match(data, offset, stop):
            return offset in (stop, stop - _MAGIC_SIZE)
        offset += _FRAME.size + _FRAME.unpack_from(data, offset)[1]
    return True
