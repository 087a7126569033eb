"""What every kind of bag file offers, and how the kinds are told apart."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

SUFFIXES = ('.mcap', '.db3', '.bag', '.zstd', '.active')
ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'
_MAGIC = {
    b'\x89MCAP': 'mcap',
    b'SQLite format 3': 'sqlite3',
    b'#ROSBAG V': 'ros1',
    ZSTD_MAGIC: 'zstd',
}


class Connection:
    """A topic with one type, as a file declares it. Nothing is checked until the topic is used.

    Attributes:
        topic: With its leading slash.
        type: With its /msg/, which old bags leave out.
        encoding: Of the messages, such as `cdr` or `ros1`.
    """

    def __init__(self, topic: str, type_name: str, encoding: str, definition: Definition) -> None:
        self.topic = absolute(topic)
        self.type = type_name.replace('/', '/msg/') if type_name.count('/') == 1 else type_name
        self.encoding, self.definition = encoding, definition


class Definition(NamedTuple):
    """The text that defines a type, and its language, such as `ros2msg` or `ros2idl`."""

    language: str = ''
    text: str = ''


RawMessage = tuple[int, Connection, bytes]  # The receive time comes first.


class BagFile(ABC):
    """One open file.

    Attributes:
        counts: The messages of each connection that has any.
        start, end: The first and the last receive time.
        recovered: Whether it was cut off or never closed.
    """

    counts: dict[Connection, int]
    start: int
    end: int
    recovered = False

    @abstractmethod
    def messages(self, connections: Collection[Connection]) -> Iterator[RawMessage]:
        """Yield the messages of these connections by receive time."""

    @abstractmethod
    def close(self) -> None:
        """Release the file."""


def kind_of(path: Path) -> str | None:
    """Return the kind of bag file that this is, by its first bytes."""
    with path.open('rb') as file:
        head = file.read(16)
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), None)


def absolute(topic: str) -> str:
    """Return a topic's name with its leading slash."""
    return topic if topic.startswith('/') else f'/{topic}'
