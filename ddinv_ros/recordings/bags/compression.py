"""Decompression that gives as much as there is, because a power loss cuts data off."""

from __future__ import annotations

import bz2
from collections.abc import Callable
from pathlib import Path
from typing import Any

import lz4.frame
import zstandard

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    'zstd': lambda: zstandard.ZstdDecompressor().decompressobj(),
    'lz4': lz4.frame.LZ4FrameDecompressor,
    'bz2': bz2.BZ2Decompressor,
}


def decompress(compression: str, data: bytes) -> bytes:
    """Return what can be had of a chunk or a message; nothing if it is damaged."""
    if compression in ('', 'none'):
        return data
    if compression not in _DECOMPRESSORS:
        raise ValueError(f'its compression {compression!r} is unknown')
    try:
        return bytes(_DECOMPRESSORS[compression]().decompress(data))
    except (zstandard.ZstdError, RuntimeError, OSError):
        return b''


def decompress_file(source: Path, target: Path) -> bool:
    """Decompress as much of a zstd file as there is. Returns whether that was all of it."""
    frame = _DECOMPRESSORS['zstd']()
    with source.open('rb') as packed, target.open('wb') as plain:
        try:
            while block := (frame.eof and frame.unused_data) or packed.read(1 << 16):
                frame = _DECOMPRESSORS['zstd']() if frame.eof else frame
                plain.write(frame.decompress(block))
        except zstandard.ZstdError:
            return False
    return bool(frame.eof)
