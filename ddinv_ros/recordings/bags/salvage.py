"""Copying what can be read out of a bag file that a power loss cut off."""

from __future__ import annotations

import bz2
import io
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame
from rosbags.rosbag1 import Writer

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_DECOMPRESSORS: dict[bytes, Any] = {
    b'zstd': zstd.ZstdDecompressor,
    b'lz4': lz4.frame.LZ4FrameDecompressor,
    b'bz2': bz2.BZ2Decompressor,
}
_MCAP_MAGIC = b'\x89MCAP0\r\n'
_MCAP_KEPT = (1, 3, 4, 5)  # Header, schema, channel and message.
_MCAP_CHUNK = 6
_MCAP_ENDS = (0, 2, 15)  # Unwritten space, footer and end of data.
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b'\x02', b'\x05', b'\x07'


def decompress(data: bytes) -> bytes:
    """Undo the compression of one message."""
    return zstd.decompress(data)


def decompress_file(source: Path, target: Path) -> bool:
    """Decompress as much as there is. Returns whether that was all of it."""
    with zstd.open(source, 'rb') as packed, target.open('wb') as plain:
        try:
            while block := packed.read1(1 << 20):
                plain.write(block)
        except (EOFError, zstd.ZstdError):
            return False
    return True


def has_journal(path: Path) -> bool:
    """Say whether a database has messages in its write-ahead log, which rosbags would miss."""
    log = Path(f'{path}-wal')
    return log.is_file() and log.stat().st_size > 0


def _mcap(source: Path, target: Path) -> None:
    with source.open('rb') as file, target.open('wb') as copy:
        copy.write(file.read(len(_MCAP_MAGIC)))
        for opcode, body in _mcap_records(file, source.stat().st_size):
            copy.write(struct.pack('<BQ', opcode, len(body)) + body)
        copy.write(struct.pack('<BQ', 2, 20) + bytes(20) + _MCAP_MAGIC)


def _mcap_records(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    while len(head := file.read(9)) == 9 and head[0] not in _MCAP_ENDS:
        opcode, length = struct.unpack('<BQ', head)
        body = file.read(min(length, size))
        if opcode == _MCAP_CHUNK and len(body) >= 40:
            name_end = 32 + struct.unpack_from('<I', body, 28)[0]
            records = _unpacked(body[32:name_end], body[name_end + 8 :])
            yield from _mcap_records(io.BytesIO(records), len(records))
        elif opcode in _MCAP_KEPT and len(body) == length:
            yield opcode, body


def _unpacked(compression: bytes, data: bytes) -> bytes:
    if compression not in _DECOMPRESSORS:
        return data
    try:
        return bytes(_DECOMPRESSORS[compression]().decompress(data))
    except (zstd.ZstdError, RuntimeError, OSError):
        return b''


def _sqlite(source: Path, target: Path) -> None:
    damaged = target.with_suffix('.damaged')
    shutil.copyfile(source, damaged)
    if has_journal(source):
        shutil.copyfile(f'{source}-wal', f'{damaged}-wal')
    with closing(sqlite3.connect(damaged)) as old, closing(sqlite3.connect(target)) as new:
        old.execute('PRAGMA writable_schema = ON')  # Accept a file shorter than its header says.
        tables = dict(old.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'"))
        for name in {'schema', 'topics', 'message_definitions', 'messages'} & tables.keys():
            new.execute(tables[name])
            with suppress(sqlite3.DatabaseError):  # Rows come in order, up to the first lost page.
                for row in old.execute(f'SELECT * FROM {name}'):
                    new.execute(f'INSERT INTO {name} VALUES ({", ".join("?" * len(row))})', row)
        new.commit()


def _ros1(source: Path, target: Path) -> None:
    with source.open('rb') as file, Writer(target) as writer:
        file.readline()
        connections: dict[bytes, Any] = {}
        for header, data in _ros1_records(file, source.stat().st_size):
            if header[b'op'] == _ROS1_CONNECTION and header[b'conn'] not in connections:
                about = {key: value.decode() for key, value in _ros1_fields(data).items()}
                connections[header[b'conn']] = writer.add_connection(
                    header[b'topic'].decode(),
                    about[b'type'].replace('/', '/msg/'),
                    msgdef=about[b'message_definition'],
                    md5sum=about[b'md5sum'],
                    callerid=str(len(connections)),
                )
            elif header[b'op'] == _ROS1_MESSAGE and header[b'conn'] in connections:
                seconds, nanoseconds = struct.unpack('<II', header[b'time'])
                writer.write(connections[header[b'conn']], seconds * 10**9 + nanoseconds, data)


def _ros1_records(file: BinaryIO, size: int) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    with suppress(struct.error):
        while b'op' in (header := _ros1_fields(file.read(min(_length(file), size)))):
            length = _length(file)
            if header[b'op'] == _ROS1_CHUNK:
                # The length of the chunk that was being written is still zero.
                records = _unpacked(
                    header.get(b'compression', b''), file.read(min(length, size) or -1)
                )
                yield from _ros1_records(io.BytesIO(records), len(records))
            elif len(data := file.read(min(length, size))) == length:
                yield header, data


def _ros1_fields(block: bytes) -> dict[bytes, bytes]:
    file, fields = io.BytesIO(block), {}
    while file.tell() < len(block):
        key, _, value = file.read(_length(file)).partition(b'=')
        fields[key] = value
    return fields


def _length(file: BinaryIO) -> int:
    return int(struct.unpack('<I', file.read(4))[0])


BY_KIND = {'mcap': _mcap, 'sqlite3': _sqlite, 'ros1': _ros1}
