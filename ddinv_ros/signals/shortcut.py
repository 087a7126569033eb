"""Channels straight from a message's bytes, which is many times faster than decoding it.

The messages of a topic mostly differ only in their floats and stamps. Where those stand is found
by serialising one message with marked values, so nothing here knows the format. A message that
differs anywhere else, in a name or a length, is decoded in full. The node uses this too.
"""

from __future__ import annotations

import copy
import struct
from array import array
from collections.abc import Callable, Iterator, Sequence
from itertools import count, islice, repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ddinv_ros.signals.fields import FieldReader
from ddinv_ros.signals.places import field_names
from ddinv_ros.signals.trajectories import is_trajectory

_LARGEST = 4096  # Bytes.
_MOST_ATTEMPTS = 8
_MOST_PADDING = 16  # Bytes that a serialiser may add at the end.
_STAMP = struct.Struct('<iI')
_SECOND = 1_000_000_000


class _ByteLayout(NamedTuple):
    """Where the values stand in messages of one length whose bits under `mask` are `fixed`."""

    mask: int
    fixed: int
    unpack: Callable[[bytes], tuple[float, ...]]
    order: Callable[[tuple[float, ...]], tuple[float, ...]]
    stamp_offset: int


class Shortcut:
    """Reads the channels of one connection.

    Args:
        decode, encode: Between the connection's bytes and its messages.
    """

    def __init__(
        self,
        channels: Sequence[str],
        decode: Callable[[bytes], Any],
        encode: Callable[[Any], bytes],
    ) -> None:
        self._channels, self._decode, self._encode = channels, decode, encode
        self._layouts: dict[int, _ByteLayout | None] = {}
        self._attempts = _MOST_ATTEMPTS if any(map(is_trajectory, channels)) else 0

    def read(self, data: bytes) -> Any:
        """Return what `FieldReader.read` would, as a tuple; or else the decoded message."""
        if layout := self._layouts.get(len(data)):
            mask, fixed, unpack, order, stamp_offset = layout
            if int.from_bytes(data, 'little') & mask == fixed:
                values = [*order(unpack(data))]
                if not stamp_offset:
                    return values, 0
                seconds, nanoseconds = _STAMP.unpack_from(data, stamp_offset)
                return values, seconds * _SECOND + nanoseconds or -1
        message = self._decode(data)
        if self._attempts < _MOST_ATTEMPTS and len(data) <= _LARGEST:
            self._attempts += 1
            self._layouts[len(data)] = self._learn(data, message)
        return message

    def _learn(self, data: bytes, message: Any) -> _ByteLayout | None:
        # No byte of 0.1 is zero, in either precision.
        blank, full = (self._encode(_filled(message, repeat(value))) for value in (0.0, 0.1))
        marked = self._encode(_filled(message, (number + 1 / 3 for number in count(1))))
        own = self._encode(message)
        if own[:2] != data[:2] or abs(len(data) - len(own)) > _MOST_PADDING:
            return None  # Its sender has another byte order, or lays it out otherwise.
        values, stamp = FieldReader(self._channels).read(self._decode(marked))
        places = [_place_of(value, marked) for value in values]
        stamp_offset = marked.find(_STAMP.pack(*divmod(stamp, _SECOND))) if 0 < stamp < 2**60 else 0
        if min(places)[0] < 0 or (stamp and stamp_offset <= 0):
            return None  # A channel is an integer or an angle, or the stamp is a plain number.
        ordered, form = sorted(set(places)), '<'
        for offset, code in ordered:
            form += f'{offset - struct.calcsize(form)}x{code}'
        same = bytes(255 * (a == b) for a, b in zip(blank, full, strict=True))
        mask = int.from_bytes(same, 'little')
        fixed = int.from_bytes(data, 'little') & mask
        order = tuple if ordered == places else itemgetter(*map(ordered.index, places))
        return _ByteLayout(mask, fixed, struct.Struct(form).unpack_from, order, stamp_offset)


def _filled(value: Any, floats: Iterator[float]) -> Any:
    """Return a copy of a message with these floats, and with stamps made from them."""
    if isinstance(value, float):
        return next(floats)
    if isinstance(value, np.ndarray) and value.dtype.kind == 'f':
        return np.fromiter(floats, value.dtype, len(value))
    if isinstance(value, array) and value.typecode in 'fd':
        return array(value.typecode, islice(floats, len(value)))
    if isinstance(value, list):
        return [_filled(item, floats) for item in value]
    if hasattr(value, 'nanosec'):
        mark = next(floats)
        fields = dict.fromkeys(('sec', 'nanosec'), 0x01010101 + int(mark) if mark else 0)
    else:
        fields = {name: _filled(getattr(value, name), floats) for name in field_names(value)}
    result = copy.copy(value)
    for name, field in fields.items():
        setattr(result, name, field)
    return result


def _place_of(value: float, data: bytes) -> tuple[int, str]:
    """Return the offset of a marked value and its struct code; -1 if it is no such value."""
    if 0.3 < value % 1 < 0.4:
        for code in 'df':
            if data.count(packed := struct.pack(f'<{code}', value)) == 1:
                return data.index(packed), code
    return -1, ''
