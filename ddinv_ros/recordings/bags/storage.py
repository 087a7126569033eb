"""The files of a bag as one stream of raw messages, checked against what the bag declares.

Each file is opened on its own, since metadata.yaml may be missing, damaged or out of date.
"""

from __future__ import annotations

import heapq
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from ddinv_ros.recordings.bags.bag_file import (
    SUFFIXES,
    ZSTD_MAGIC,
    BagFile,
    Connection,
    RawMessage,
    kind_of,
)
from ddinv_ros.recordings.bags.compression import decompress, decompress_file
from ddinv_ros.recordings.bags.mcap_file import McapFile
from ddinv_ros.recordings.bags.ros1_file import Ros1File
from ddinv_ros.recordings.bags.sqlite_file import SqliteFile
from ddinv_ros.recordings.recording import RecordingError

BULKY = 10_000  # Bytes. A larger message is an image or a map, and no set of signals.
_MOST_KEPT, _OVERHEAD = 200_000_000, 130  # Bytes: in all, and beside each message.
_LONGEST_FIRST_WAIT = 1_000_000_000  # Within this, the recording really began at 0.
_OPENERS: dict[str | None, Callable[[Path, Path], BagFile]] = {
    'mcap': McapFile,
    'sqlite3': SqliteFile,
    'ros1': Ros1File,
}


class Storage:
    """The open files of one bag.

    Attributes:
        connections: Those of each topic that has messages.
        counts: The messages that each topic has.
        start, end: The first and the last receive time. On simulated time, what comes before the
            first /clock is received at 0, which does not count as the start.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn = path, warn
        self.connections: dict[str, list[Connection]] = {}
        self.counts: Counter[str] = Counter()
        self._kept: list[RawMessage] = []
        self._kept_topics: set[str] = set()
        with ExitStack() as stack:
            declared = self._declared() if path.is_dir() else {}
            self.files = self._find_files(declared.get('files', [])) if path.is_dir() else [path]
            self._open_files = [file for file in self._open_all(stack) if file.counts]
            for file in self._open_files:
                for connection, count in file.counts.items():
                    self.connections.setdefault(connection.topic, []).append(connection)
                    self.counts[connection.topic] += count
            self._check_count(declared.get('messages'))
            self._stack = stack.pop_all()
        self.start = min(file.start for file in self._open_files)
        self.end = max(file.end for file in self._open_files)
        if not self.start:
            clock_set = next((time for time, _, _ in self.messages(self.counts) if time), 0)
            if clock_set > _LONGEST_FIRST_WAIT:
                self.start = clock_set
                warn('the messages from before the first /clock have no time, and are left out')

    def close(self) -> None:
        """Close the files and remove the working copies."""
        self._stack.close()

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of these topics by receive time."""
        if self._kept and self._kept_topics.issuperset(topics):
            return (message for message in self._kept if message[1].topic in topics)
        streams = [self._read(file, topics) for file in self._open_files]
        return streams[0] if len(streams) == 1 else heapq.merge(*streams, key=itemgetter(0))

    def keep(self, topics: Collection[str]) -> list[str]:
        """Hold the topics of small messages in memory if they fit, and return those topics."""
        kept, bulky, size = [], set(), 0
        for message in self.messages(topics):
            if len(message[2]) > BULKY:
                bulky.add(message[1].topic)
            elif (size := size + len(message[2]) + _OVERHEAD) > _MOST_KEPT:
                break
            else:
                kept.append(message)
        else:
            self._kept, self._kept_topics = kept, set(topics) - bulky
        return [topic for topic in topics if topic not in bulky]

    def _read(self, file: BagFile, topics: Collection[str]) -> Iterator[RawMessage]:
        wanted = {c: count for c, count in file.counts.items() if c.topic in topics}
        count, cause = 0, 'the bag is damaged'
        try:
            for message in file.messages(wanted) if wanted else ():
                count += 1
                # Compression shows in the data itself, whether or not metadata.yaml is there.
                packed = message[2].startswith(ZSTD_MAGIC)
                yield (*message[:2], decompress('zstd', message[2])) if packed else message
        except Exception as error:  # Each storage library raises its own kinds.
            cause = f'the bag is damaged ({error})'
        if count < (expected := sum(wanted.values())):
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
        present = {path.name for path in self._path.iterdir() if path.suffix in SUFFIXES}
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

    def _open_all(self, stack: ExitStack) -> list[BagFile]:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix='ddinv-')))
        files, failures = [], []
        for number, path in enumerate(self.files):
            try:
                files.append(stack.enter_context(closing(self._open(path, scratch / str(number)))))
            except OSError:
                raise
            except Exception as error:  # Each storage library raises its own kinds.
                failures.append(f'{path.name} cannot be read ({error})')
        if not files:
            raise RecordingError(f'{self._path}: {failures[0]}; give an intact bag')
        for failure in failures:
            self._warn(failure)
        return files

    def _open(self, path: Path, scratch: Path) -> BagFile:
        name = path.name
        if kind_of(path) == 'zstd':
            if not decompress_file(path, scratch):
                self._warn(f'{name} was cut off; reading what is there')
            path = scratch
        if not (opener := _OPENERS.get(kind_of(path))):
            empty = not path.stat().st_size
            raise ValueError('it is empty' if empty else 'it is not MCAP, sqlite3 or ROS 1')
        file = opener(path, scratch)
        if file.recovered:
            count = sum(file.counts.values())
            self._warn(f'{name} was cut off or not closed; {count} messages recovered')
        return file

    def _check_count(self, declared: int | None) -> None:
        found = sum(self.counts.values())
        if not found:
            claim = f', though it declares {declared}' if declared else ''
            raise RecordingError(f'{self._path} holds no messages{claim}: record it again')
        if declared is not None and declared != found:
            self._warn(f'metadata.yaml declares {declared} messages, but the files hold {found}')
