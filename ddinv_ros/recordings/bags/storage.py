"""The files of a bag as one stream of raw messages, checked against what the bag declares.

Each file is opened on its own, since metadata.yaml may be missing, damaged or out of date.
"""

from __future__ import annotations

import heapq
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryDirectory

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from ddinv_ros.recordings.bags.bag_file import SUFFIXES, ZSTD_MAGIC, BagFile, RawMessage, kind_of
from ddinv_ros.recordings.bags.compression import decompress, decompress_file
from ddinv_ros.recordings.bags.mcap_file import McapFile
from ddinv_ros.recordings.bags.ros1_file import Ros1File, repair_ros1
from ddinv_ros.recordings.bags.sqlite_file import SqliteFile, repair_sqlite
from ddinv_ros.recordings.recording import RecordingError

BULKY = 10_000  # Bytes. A larger message is an image or a map, and no set of signals.
_MOST_KEPT, _OVERHEAD = 200_000_000, 130  # Bytes: in all, and beside each message.
_LONGEST_FIRST_WAIT = 1_000_000_000  # Within this, the recording really began at 0.
_OPENERS: dict[str, type[BagFile]] = {'mcap': McapFile, 'db3': SqliteFile, 'bag': Ros1File}
_REPAIRS = {'db3': repair_sqlite, 'bag': repair_ros1}  # MCAP is read past damage in place.


class Storage:
    """The open files of one bag.

    Attributes:
        counts: The messages of each connection that has any.
        start, end: The first and the last receive time. On simulated time, what comes before the
            first /clock is received at 0, which does not count as the start.
        lost: The share of the messages that damage has cost, as far as they have been read.
    """

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn, self.lost = path, warn, 0.0
        self._kept: list[RawMessage] = []
        self._kept_topics: set[str] = set()
        self._opened: dict[Path, BagFile] = {}
        self._copies: dict[Path, BagFile] = {}
        self._losses: dict[Path, float] = {}
        names, count, duration = self._declared() if path.is_dir() else ([], None, 0)
        self.files = self._find_files(names) if path.is_dir() else [path]
        with ExitStack() as self._stack:
            self._open_all()
            self.counts = sum((file.counts for file in self._opened.values()), Counter())
            if not (found := self.counts.total()):
                claim = f', though it declares {count}' if count else ''
                raise RecordingError(f'{path} holds no messages{claim}: record it again')
            self._stack = self._stack.pop_all()
        self.start = min(file.start for file in self._opened.values())
        self.end = max(file.end for file in self._opened.values())
        if count not in (None, found):
            warn(f'metadata.yaml declares {count} messages, but the files hold {found}')
        if count and count > found:
            # Where the files are intact, a topic may have been deleted on purpose.
            is_damaged = self._losses or len(names) > len(self.files)
            left = found / count if is_damaged else (self.end - self.start + 1) / (duration + 1)
            self.lost = max(self.lost, 1 - left)
        if not self.start:
            messages = self.messages({connection.topic for connection in self.counts})
            if (first := next((time for time, _, _ in messages if time), 0)) > _LONGEST_FIRST_WAIT:
                self.start = first
                warn('the messages from before the first /clock have no time, and are left out')

    def close(self) -> None:
        """Close the files and remove the working copies."""
        self._stack.close()

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of these topics by receive time."""
        if self._kept and self._kept_topics.issuperset(topics):
            return (message for message in self._kept if message[1].topic in topics)
        streams = [self._read(path, topics) for path in self._opened]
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

    @cached_property
    def _scratch(self) -> Path:
        return Path(self._stack.enter_context(TemporaryDirectory(prefix='ddinv-')))

    def _read(self, path: Path, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield a file's messages. At damage, go on in a repaired copy."""
        file, count, latest = self._opened[path], 0, -1
        expected = sum(n for connection, n in file.counts.items() if connection.topic in topics)
        for is_repaired in (False, True) if expected else ():
            resumed = latest
            with suppress(Exception):  # Each storage library raises its own kinds.
                for message in (self._repaired(path) if is_repaired else file).messages(topics):
                    if message[0] <= resumed:
                        continue
                    latest, connection, data = message
                    count += 1
                    # Compression shows in the data itself, whether or not metadata.yaml is there.
                    if data.startswith(ZSTD_MAGIC):
                        message = latest, connection, decompress('zstd', data)
                    yield message
                break
        if count < expected:
            self._warn(f'only {count} of {expected} messages could be read: the bag is damaged')
            self._lose(path, 1 - count / expected)

    def _declared(self) -> tuple[list[str], int | None, int]:
        """Return the file names, the number of messages and the nanoseconds in metadata.yaml."""
        try:
            text = (self._path / 'metadata.yaml').read_bytes()
            metadata = YAML(typ='safe').load(text)['rosbag2_bagfile_information']
            files = [Path(name).name for name in metadata['relative_file_paths']]
            return files, int(metadata['message_count']), abs(metadata['duration']['nanoseconds'])
        except FileNotFoundError:
            pass
        except (YAMLError, LookupError, TypeError, ValueError):
            self._warn('metadata.yaml is damaged, so every bag file in the folder is read')
        return [], None, 0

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
                f'{self._path} holds no .mcap, .db3, .bag or .csv file: give one recording'
            )
        return [self._path / name for name in names]

    def _open_all(self) -> None:
        failures = []
        for path in self.files:
            try:
                self._open(path)
            except OSError:
                raise
            except Exception as error:  # Each storage library raises its own kinds.
                failures.append(f'{path.name} cannot be read ({error})')
                self._warn(failures[-1])
                self._lose(path, 1)
        if len(failures) == len(self.files):
            raise RecordingError(f'{self._path}: {failures[0]}; give an intact bag')

    def _open(self, path: Path) -> None:
        left = decompress_file(path, self._scratch / path.name) if kind_of(path) == 'zstd' else None
        plain, kind = self._plain(path)
        try:
            file = self._stack.enter_context(closing(_OPENERS[kind](plain)))
        except Exception:
            if kind not in _REPAIRS:
                raise
            file = self._repaired(path)
        if file.counts:
            self._opened[path] = file
        if left is not None or file.lost is not None:
            count = file.counts.total()
            self._warn(f'{path.name} is damaged, cut off or not closed; {count} messages recovered')
            self._lose(path, max(left or 0, file.lost or 0))

    def _plain(self, path: Path) -> tuple[Path, str]:
        """Return a file as it is once decompressed, and its kind."""
        plain = self._scratch / path.name if kind_of(path) == 'zstd' else path
        if not plain.stat().st_size:
            raise ValueError('it is empty')
        if (kind := kind_of(plain) or path.suffix[1:]) not in _OPENERS:
            raise ValueError('it is not MCAP, sqlite3 or ROS 1')
        return plain, kind

    def _repaired(self, path: Path) -> BagFile:
        if path not in self._copies:
            plain, kind = self._plain(path)
            lost = _REPAIRS[kind](plain, copy := self._scratch / f'repaired {path.name}.{kind}')
            self._copies[path] = self._stack.enter_context(closing(_OPENERS[kind](copy)))
            self._copies[path].lost = lost
        return self._copies[path]

    def _lose(self, path: Path, share: float) -> None:
        """Note the share of one file that is lost. Files weigh by their size."""
        self._losses[path] = max(share, self._losses.get(path, 0))
        sizes = {file: file.stat().st_size + 1 for file in self.files}
        lost = sum(sizes[file] * part for file, part in self._losses.items()) / sum(sizes.values())
        self.lost = max(self.lost, lost)
