"""The folder in which a node keeps a bounded number of snapshots."""

from __future__ import annotations

import re
import time
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from ddinv_ros.recordings.snapshot import SUFFIX, name_when_written, write_snapshot
from ddinv_ros.watch.black_box import Snapshot


class Saved(NamedTuple):
    """A snapshot on the disk, with the start of each of its faults by channel."""

    path: Path
    faults: list[tuple[str, float]]


class SnapshotFolder:
    """Names files NODE.NUMBER.TIME.snapshot. They age by number, as a robot's clock may go back."""

    def __init__(self, path: Path, node: str) -> None:
        self.path = path
        self._node = node.strip('/').replace('/', '-')
        self._own: set[Path] = set()  # So that a save need not read every file again.
        self._pattern = re.compile(rf'{self._node}\.(\d+)\.\d{{8}}T\d{{6}}Z{re.escape(SUFFIX)}')

    def prepare(self) -> None:
        """Make the folder, and try it, so that trouble shows before there is a fault."""
        self.path.mkdir(parents=True, exist_ok=True)
        with TemporaryFile(dir=self.path, buffering=0) as file:
            file.write(b'\0')

    def save(self, snapshot: Snapshot, limit: int) -> Saved:
        """Write a snapshot, and only then remove the oldest of this node's beyond the limit."""
        self.path.mkdir(parents=True, exist_ok=True)
        matches = filter(None, (self._pattern.fullmatch(path.name) for path in self.path.iterdir()))
        older = sorted((int(match[1]), self.path / match[0]) for match in matches)
        number = older[-1][0] + 1 if older else 1
        now = time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())
        path = self.path / f'{self._node}.{number:04}.{now}{SUFFIX}'
        starts = write_snapshot(snapshot, path)
        own = [each for _, each in older if each in self._own or _is_as_written(each)]
        self._own = {*own, path}
        for oldest in filter(_is_as_written, own[: max(len(own) + 1 - limit, 0)]):
            oldest.unlink(missing_ok=True)
        return Saved(path, [(f.channel, at) for f, at in zip(snapshot.faults, starts, strict=True)])


def _is_as_written(path: Path) -> bool:
    """A link, a renamed copy or another program's file may have such a name too."""
    return not path.is_symlink() and name_when_written(path) == path.name
