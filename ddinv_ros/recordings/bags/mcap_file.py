"""An MCAP file, whatever its profile and schemas, with or without its index.

The `mcap` library parses the summary, schemas and channels. Chunks are split here, because its
readers give up on one that is cut off, and copy and parse the messages of every topic.
"""

from __future__ import annotations

import io
import struct
import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Schema

from ddinv_ros.recordings.bags.bag_file import BagFile, Connection, Definition, RawMessage
from ddinv_ros.recordings.bags.compression import decompress

_MAGIC_SIZE = 8
_FRAME = struct.Struct('<BQ')  # Opcode and length.
_MESSAGE = struct.Struct('<H4xQ8x')  # Channel and receive time.
_CHUNK = struct.Struct('<16xQII')  # Unpacked size, checksum, and length of the compression's name.
_ENDS = (0, Opcode.FOOTER, Opcode.DATA_END)  # Space that was never written is zero.
_UNPARSABLE = (McapError, struct.error, ValueError, OverflowError, MemoryError)
_PIECE_SIZE = 1 << 20

_Record = tuple[int, bytes, int, int]  # Opcode, buffer, start and end.


class _Piece(NamedTuple):
    """A chunk, or a run of records outside chunks. Without `channels` it may hold any."""

    start_time: int
    offset: int
    size: int
    channels: Collection[int]


class McapFile(BagFile):
    """Reads only the pieces that hold a wanted topic."""

    def __init__(self, path: Path, scratch: Path) -> None:
        self._file, self._size = path.open('rb'), path.stat().st_size
        self._schemas: dict[int, Schema] = {}
        self._channels: dict[int, Channel] = {}
        self._pieces: list[_Piece] = []
        try:
            counts = self._read_index() or self._scan()
        except BaseException:
            self.close()
            raise
        self._connections = {n: self._connection(c) for n, c in self._channels.items()}
        self.counts = {c: counts[n] for n, c in self._connections.items() if counts.get(n)}

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def messages(self, connections: Collection[Connection]) -> Iterator[RawMessage]:
        """Yield the messages of these connections by receive time."""
        wanted = {n: c for n, c in self._connections.items() if c in connections}
        pending: list[RawMessage] = []
        for piece in sorted(self._pieces):
            if piece.channels and wanted.keys().isdisjoint(piece.channels):
                continue
            # Pieces may overlap in time, so only what is older than this one is final.
            final = bisect_left(pending, piece.start_time, key=itemgetter(0))
            yield from pending[:final]
            del pending[:final]
            for opcode, data, start, end in _records(self._read(piece.offset, piece.size)):
                if opcode == Opcode.MESSAGE:
                    number, time = _MESSAGE.unpack_from(data, start)
                    if number in wanted:
                        pending.append((time, wanted[number], data[start + _MESSAGE.size : end]))
            pending.sort(key=itemgetter(0))
        yield from pending

    def _read_index(self) -> dict[int, int]:
        """Return the messages of each channel by the summary; nothing if that is incomplete."""
        try:
            summary = SeekingReader(self._file, record_size_limit=self._size).get_summary()
        except (*_UNPARSABLE, OSError):
            return {}
        if not (summary and summary.statistics and summary.chunk_indexes):
            return {}
        counts = summary.statistics.channel_message_counts
        schemas = {channel.schema_id for channel in summary.channels.values()} - {0}
        if counts.keys() - summary.channels.keys() or schemas - summary.schemas.keys():
            return {}
        self._schemas, self._channels = summary.schemas, summary.channels
        self.start = summary.statistics.message_start_time
        self.end = summary.statistics.message_end_time
        self._pieces = [
            _Piece(
                c.message_start_time, c.chunk_start_offset, c.chunk_length, c.message_index_offsets
            )
            for c in summary.chunk_indexes
        ]
        return counts

    def _scan(self) -> dict[int, int]:
        """Build the index by reading everything."""
        counts: Counter[int] = Counter()
        self._pieces, self.end = [], 0
        for offset, size in self._runs():
            found = []
            for opcode, data, start, end in _records(self._read(offset, size)):
                with suppress(*_UNPARSABLE):
                    if opcode == Opcode.MESSAGE:
                        found.append(_MESSAGE.unpack_from(data, start))
                    elif opcode == Opcode.SCHEMA:
                        schema = Schema.read(ReadDataStream(io.BytesIO(data[start:end])))
                        self._schemas[schema.id] = schema
                    elif opcode == Opcode.CHANNEL:
                        channel = Channel.read(ReadDataStream(io.BytesIO(data[start:end])))
                        self._channels[channel.id] = channel
            if found:
                numbers, times = zip(*found, strict=True)
                counts.update(numbers)
                self._pieces.append(_Piece(min(times), offset, size, set(numbers)))
                self.end = max(self.end, *times)
        self.start = min((piece.start_time for piece in self._pieces), default=0)
        if self.recovered and not counts:
            raise ValueError('it ends before its first message')
        return counts

    def _runs(self) -> Iterator[tuple[int, int]]:
        """Yield the offset and size of runs of whole records, up to the end of the data."""
        first = offset = _MAGIC_SIZE
        self.recovered = True
        while len(frame := self._read(offset, _FRAME.size)) == _FRAME.size:
            opcode, length = _FRAME.unpack(frame)
            if opcode in _ENDS:
                self.recovered = not opcode
                break
            offset = min(offset + _FRAME.size + length, self._size)
            if offset - first >= _PIECE_SIZE:
                yield first, offset - first
                first = offset
        yield first, offset - first

    def _read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(min(size, self._size))

    def _connection(self, channel: Channel) -> Connection:
        schema = self._schemas.get(channel.schema_id) or Schema(0, b'', '', '')
        definition = Definition(schema.encoding, schema.data.decode(errors='replace'))
        return Connection(channel.topic, schema.name, channel.message_encoding, definition)


def _records(data: bytes, end: int = 0, stop: int | None = None) -> Iterator[_Record]:
    """Yield each whole record between two offsets, with chunks unpacked."""
    stop = len(data) if stop is None else stop
    while (start := end + _FRAME.size) <= stop:
        opcode, length = _FRAME.unpack_from(data, end)
        end = start + length
        if opcode == Opcode.CHUNK:
            yield from _chunk_records(data, start, min(end, stop))
        elif end <= stop:
            yield opcode, data, start, end


def _chunk_records(data: bytes, start: int, end: int) -> Iterable[_Record]:
    """Return some if the chunk is cut off, and none if it is corrupt. Images are not copied."""
    if start + _CHUNK.size > end:
        return ()
    size, checksum, name_size = _CHUNK.unpack_from(data, start)
    compression = data[(name := start + _CHUNK.size) : name + name_size]
    start = name + name_size + 8
    if compression:
        data = decompress(compression.decode(), data[start:end])
        start, end = 0, len(data)
    if checksum and end - start == size and zlib.crc32(memoryview(data)[start:end]) != checksum:
        return ()
    return _records(data, start, end)
