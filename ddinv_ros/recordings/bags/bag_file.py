"""What every kind of bag file offers, and how the kinds are told apart."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

SUFFIXES = ('.mcap', '.db3', '.bag', '.zstd', '.active')
ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'
_MAGIC = {b'\x89MCAP': 'mcap', b'SQLite format 3': 'db3', b'#ROSBAG V': 'bag', ZSTD_MAGIC: 'zstd'}
RawMessage = tuple[int, 'Connection', bytes]  # The receive time comes first.


class Connection(NamedTuple):
    """A topic with one type, as a file declares it. Nothing is checked until the topic is used.

    Attributes:
        encoding: Of the messages, such as `cdr` or `ros1`.
        language: Of the type's `definition`, such as `ros2msg` or `ros2idl`.
    """

    topic: str
    type: str
    encoding: str
    language: str
    definition: str
    is_latched: bool

    @classmethod
    def declared(
        cls, topic: str, kind: str, encoding: str, definition: tuple[str, str], qos: str
    ) -> Connection:
        """Return a connection, with the slash and the /msg/ that old bags omit. `qos` is YAML."""
        kind = kind.replace('/', '/msg/') if kind.count('/') == 1 else kind
        is_latched = bool(re.search(r'durability: *(1|transient_local)\b', qos))
        return cls(absolute(topic), kind, encoding, *definition, is_latched)


class BagFile(ABC):
    """One open file. Opening or reading it raises whatever its library makes of damage.

    Attributes:
        counts: The messages of each connection that has any.
        start, end: The first and the last receive time, in nanoseconds.
        lost: The share of the file that was passed over when it was opened; None if it is intact.
    """

    counts: Counter[Connection]
    start: int
    end: int
    lost: float | None = None

    @abstractmethod
    def __init__(self, path: Path) -> None: ...

    @abstractmethod
    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of these topics by receive time."""

    @abstractmethod
    def close(self) -> None:
        """Release the file."""


def kind_of(path: Path) -> str | None:
    """Return the usual suffix of the kind of bag file that this is, by its first bytes."""
    with path.open('rb') as file:
        head = file.read(16)
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), None)


def absolute(topic: str) -> str:
    """Return a topic's name with its leading slash."""
    return topic if topic.startswith('/') else f'/{topic}'
