"""The files of a bag as one stream of raw messages, checked against what the bag declares.

Each file is opened on its own. Through metadata.yaml, rosbags reads nothing from some old bags,
and says nothing about it.
"""

from __future__ import annotations

import heapq
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, suppress
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag1 import Reader as Ros1Reader
from rosbags.rosbag2 import Reader as Ros2Reader
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from ddinv_ros.recordings.bags import salvage
from ddinv_ros.recordings.opening import BAG_SUFFIXES, ZSTD_MAGIC, storage_kind
from ddinv_ros.recordings.recording import RecordingError

RawMessage = tuple[Connection, int, bytes]
_SUFFIXES = {'mcap': '.mcap', 'sqlite3': '.db3', 'ros1': '.bag'}


class Storage:
    """The open files of one bag.

    Attributes:
        topics: The connections of each topic that has messages, by its absolute name.
        counts: The messages that each topic has.
        start, end: The first and the last receive time.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn = path, warn
        self._stack = ExitStack()
        self._scratch = Path(self._stack.enter_context(TemporaryDirectory(prefix='ddinv-')))
        try:
            declared = self._declared() if path.is_dir() else {}
            self.files = self._find_files(declared.get('files', [])) if path.is_dir() else [path]
            self._readers = self._open_all()
            self.topics: dict[str, list[Connection]] = {}
            self.counts: Counter[str] = Counter()
            for connection in (c for reader in self._readers for c in reader.connections):
                if connection.msgcount:
                    self.topics.setdefault(absolute(connection.topic), []).append(connection)
                    self.counts[absolute(connection.topic)] += connection.msgcount
            self._check_count(declared.get('messages'))
        except BaseException:
            self.close()
            raise
        self._readers = [reader for reader in self._readers if reader.message_count]
        self.start = min(reader.start_time for reader in self._readers)
        self.end = max(reader.end_time for reader in self._readers) - 1

    def close(self) -> None:
        """Close the files and remove the working copies."""
        self._stack.close()

    def raw_messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of these topics by receive time."""
        streams = [self._read(reader, topics) for reader in self._readers]
        return streams[0] if len(streams) == 1 else heapq.merge(*streams, key=itemgetter(1))

    def _read(self, reader: Any, topics: Collection[str]) -> Iterator[RawMessage]:
        connections = [c for c in reader.connections if c.msgcount and absolute(c.topic) in topics]
        if not connections:
            return
        expected, count = sum(connection.msgcount for connection in connections), 0
        # Only the scan accepts a file without an index whose messages are slightly out of order.
        storage = getattr(reader, 'storage', None)
        unindexed = hasattr(storage, 'messages_scan') and not getattr(storage, 'chunks', True)
        read = storage.messages_scan if unindexed and storage else reader.messages
        cause = 'the bag is damaged'
        try:
            for connection, time, data in read(connections):
                count += 1
                # Compression shows in the data itself, whether or not metadata.yaml is there.
                packed = data[:4] == ZSTD_MAGIC
                yield connection, time, salvage.decompress(data) if packed else data
        except Exception as error:  # Each storage library raises its own kinds.
            cause = f'the bag is damaged ({error})'
        if count < expected:
            self._warn(f'only {count} of {expected} messages could be read: {cause}')

    def _declared(self) -> dict[str, Any]:
        try:
            text = (self._path / 'metadata.yaml').read_bytes()
            metadata = YAML(typ='safe').load(text)['rosbag2_bagfile_information']
            files = [Path(name).name for name in metadata['relative_file_paths']]
            return {'files': files, 'messages': int(metadata['message_count'])}
        except FileNotFoundError:
            return {}
        except (YAMLError, LookupError, TypeError, ValueError):
            self._warn('metadata.yaml is damaged, so every bag file in the folder is read')
            return {}

    def _find_files(self, declared: list[str]) -> list[Path]:
        present = {path.name for path in self._path.iterdir() if path.suffix in BAG_SUFFIXES}
        names = [name for name in declared if (self._path / name).is_file()]
        if names and (missing := [name for name in declared if name not in names]):
            self._warn(f'metadata.yaml lists files that are missing: {", ".join(missing)}')
        if not names:
            # An interrupted compression leaves both forms of one file.
            names = sorted(n for n in present if not n.endswith('.zstd') or n[:-5] not in present)
            if len({re.sub(r'(_\d+)?(\.\w+)+$', '', name) for name in names}) > 1:
                raise RecordingError(
                    f'{self._path} holds several bags ({", ".join(names[:4])}): name each one'
                )
        if not names:
            raise RecordingError(
                f'{self._path} holds no .mcap, .db3 or .bag file: give the folder of one bag, or '
                'a CSV file'
            )
        return [self._path / name for name in names]

    def _open_all(self) -> list[Any]:
        readers, failures = [], []
        for number, file in enumerate(self.files):
            try:
                readers.append(self._open(file, self._scratch / str(number)))
            except OSError:
                raise
            except Exception as error:  # Each storage library raises its own kinds.
                failures.append(f'{file.name} cannot be read ({error})')
        if not readers:
            raise RecordingError(f'{self._path}: {failures[0]}; give an intact bag')
        for failure in failures:
            self._warn(failure)
        return readers

    def _open(self, file: Path, stem: Path) -> Any:
        name, kind = file.name, storage_kind(file)
        if kind == 'zstd':
            if not salvage.decompress_file(file, stem):
                self._warn(f'{name} was cut off; reading what is there')
            file, kind = stem, storage_kind(stem)
        if kind is None or kind not in _SUFFIXES:
            raise ValueError(
                'it is not MCAP, sqlite3 or ROS 1' if file.stat().st_size else 'it is empty'
            )
        # A link, because rosbags goes by the suffix and puts the path in a URI unescaped.
        alias = stem.with_suffix(_SUFFIXES[kind])
        reader_class: Any = Ros1Reader if kind == 'ros1' else Ros2Reader
        if not salvage.has_journal(file):
            alias.symlink_to(file.resolve())
            with suppress(Exception):  # Whatever went wrong, salvage is the next thing to try.
                return self._stack.enter_context(reader_class(alias))
            alias.unlink()
        salvage.BY_KIND[kind](file, alias)
        reader = self._stack.enter_context(reader_class(alias))
        self._warn(f'{name} was cut off or not closed; {reader.message_count} messages recovered')
        return reader

    def _check_count(self, declared: int | None) -> None:
        found = sum(self.counts.values())
        if not found:
            claim = f', though it declares {declared}' if declared else ''
            raise RecordingError(f'{self._path} holds no messages{claim}: record it again')
        if declared is not None and declared != found:
            self._warn(f'metadata.yaml declares {declared} messages, but the files hold {found}')


def absolute(topic: str) -> str:
    """Return a topic's name with its leading slash."""
    return topic if topic.startswith('/') else f'/{topic}'
