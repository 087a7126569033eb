"""The black box in the node: its service, its status, and the thread that writes its files."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from concurrent import futures
from pathlib import Path

from rclpy.node import Node

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.recordings.snapshot import Saved, SnapshotFolder
from ddinv_ros.ros.runtime import Answer, serve_later
from ddinv_ros.watch.black_box import BlackBox, Snapshot
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import Status

_MOST_WAITING = 8  # A disk that hangs must not fill the memory.


def _nobody(success: bool, message: str) -> None:
    """Take the answer to what nobody asked for."""


def _explained(error: BaseException, directory: str) -> str:
    cause = error.__cause__ if isinstance(error, DdinvError) else error
    reason = cause.strerror if isinstance(cause, OSError) else error
    return f'cannot write to {directory} ({reason}): make room, or change snapshot_dir'


class Snapshots:
    """Saves the messages around each fault. Only the writing thread ever touches the disk.

    Attributes:
        box: To be given every message and every block of results; None while it is off.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._writer = futures.ThreadPoolExecutor(1)
        self._jobs: list[tuple[futures.Future[Saved | None], Answer, str]] = []
        self._pipeline: Pipeline | None = None
        self.box: BlackBox | None = None
        self._folder: SnapshotFolder | None = None
        self._directory, self._limit = '', 1
        self._saved: Saved | None = None
        self._problem = ''
        serve_later(node, '~/snapshot', self._on_demand)

    def watch(self, pipeline: Pipeline) -> None:
        """Start afresh, with a pipeline that is new or was reset."""
        self._finish()
        if self.box:
            self.box = self.box.after_reset() if pipeline is self._pipeline else BlackBox(pipeline)
        self._pipeline = pipeline

    def tick(self, directory: str, limit: int) -> None:
        """Follow the parameters, start the snapshots that are due, and see to those written."""
        self._limit = limit
        if directory != self._directory:
            self._move_to(directory)
        for snapshot in self.box.tick(time.monotonic()) if self.box else ():
            self._save(snapshot)
        while self._jobs and self._jobs[0][0].done():
            self._conclude(*self._jobs.pop(0))

    def statuses(self) -> dict[Status, dict[str, object]]:
        """Return the status of the black box with its values, if it is on."""
        if not self._folder:
            return {}
        values: dict[str, object] = {}
        message = f'none saved yet in {self._folder.path}'
        if self._saved:
            message, values['file'] = f'saved {self._saved.path}', self._saved.path
            values.update({f'{name} at (s)': at for name, at in reversed(self._saved.faults)})
        level = 'WARN' if self._problem else 'OK'
        return {Status('snapshots', level, self._problem or message): values}

    def close(self) -> None:
        """Save what there is of a fault's snapshot, and wait until it is written."""
        self._finish()
        self._writer.shutdown()
        for job, _, directory in self._jobs:
            if error := job.exception():
                self._node.get_logger().warning(_explained(error, directory))

    def _move_to(self, directory: str) -> None:
        self._finish()
        self._directory, self._saved, self._problem = directory, None, ''
        if not directory or not self._pipeline:
            self._folder = self.box = None
            return
        path = Path(os.path.abspath(os.path.expanduser(directory)))
        self._folder = SnapshotFolder(path, self._node.get_fully_qualified_name())
        self.box = self.box or BlackBox(self._pipeline)
        self._start(self._folder.prepare)

    def _finish(self) -> None:
        for snapshot in self.box.finish() if self.box else ():
            self._save(snapshot)

    def _save(self, snapshot: Snapshot, answer: Answer = _nobody) -> None:
        folder, limit = self._folder, self._limit
        self._start(lambda: folder.save(snapshot, limit) if folder else None, answer)

    def _start(self, work: Callable[[], Saved | None], answer: Answer = _nobody) -> None:
        if len(self._jobs) < _MOST_WAITING:
            self._jobs.append((self._writer.submit(work), answer, self._directory))
        else:
            self._problem = 'a snapshot was dropped, because the disk is too slow'
            answer(False, self._problem)

    def _conclude(self, job: futures.Future[Saved | None], answer: Answer, directory: str) -> None:
        if error := job.exception():
            problem = _explained(error, directory)
            if directory == self._directory:
                self._problem = problem
            else:  # It says nothing about the folder that has taken its place.
                self._node.get_logger().warning(problem)
            answer(False, problem)
        elif saved := job.result():
            self._saved, self._problem = saved, ''
            self._node.get_logger().info(f'saved {saved.path}')
            answer(True, str(saved.path))

    def _on_demand(self, answer: Answer) -> None:
        """Answer once the file is there. Messages are handled in the meantime."""
        if not self.box:
            answer(False, 'the black box is off: set the parameter snapshot_dir')
        elif snapshot := self.box.snapshot():
            self._save(snapshot, answer)
        else:
            answer(False, 'no message has been received yet')
