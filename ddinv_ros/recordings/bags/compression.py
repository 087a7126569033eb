"""Decompression that gives as much as there is, because a power loss cuts data off."""

from __future__ import annotations

import bz2
from collections.abc import Callable
from contextlib import suppress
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
    """Return what can be had of a chunk or a message; nothing if it is damaged or unknown."""
    if compression in ('', 'none'):
        return data
    try:
        return bytes(_DECOMPRESSORS[compression]().decompress(data))
    except (zstandard.ZstdError, RuntimeError, OSError, KeyError):
        return b''


def decompress_file(source: Path, target: Path) -> float | None:
    """Decompress a zstd file up to any damage. Return the share left; None if it was complete."""
    frame = _DECOMPRESSORS['zstd']()
    with source.open('rb') as packed, target.open('wb') as plain, suppress(zstandard.ZstdError):
        while block := (frame.eof and frame.unused_data) or packed.read(1 << 12):
            left = 1 - packed.tell() / source.stat().st_size
            frame = _DECOMPRESSORS['zstd']() if frame.eof else frame
            plain.write(frame.decompress(block))
    return None if frame.eof else left
