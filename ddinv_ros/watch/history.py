"""The statuses of a whole recording, as a list of changes and as stretches of time."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from ddinv_ros.watch.records import Report
from ddinv_ros.watch.wording import without_numbers

_NODE = 'ddinv'


class StatusChange(NamedTuple):
    """A status under the name that the node gives it, from a time in seconds on."""

    time: float
    name: str
    level: str
    message: str


class Stretch(NamedTuple):
    """A part of a recording, in seconds from its start, and the status that held in it."""

    start: float
    end: float
    level: str
    message: str


class History:
    """Keeps each change of level or wording. A revised figure alone is no change."""

    def __init__(self) -> None:
        self.changes: list[StatusChange] = []
        self._current: dict[str, StatusChange] = {}
        self._now = -math.inf

    def add(self, report: Report) -> None:
        """Take the statuses of the next moment."""
        self._now = max(self._now, round(report.time, 9))
        for task, level, message in report.statuses:
            last = self._current.get(task)
            if last is None or last.level != level or not _alike(last.message, message):
                self._current[task] = StatusChange(self._now, f'{_NODE}: {task}', level, message)
                self.changes.append(self._current[task])

    def stretches(self, task: str, end: float) -> list[Stretch]:
        """Return the course of one status, such as 'stream', up to `end` seconds."""
        own = [change for change in self.changes if change.name == f'{_NODE}: {task}']
        ends = [*(change.time for change in own[1:]), end]
        return [
            Stretch(min(change.time, end), min(until, end), change.level, change.message)
            for change, until in zip(own, ends, strict=False)
        ]


def covered(stretches: Iterable[Stretch]) -> float:
    """Return the seconds that lie in any of these stretches, which may overlap."""
    total, reached = 0.0, -math.inf
    for start, end, _, _ in sorted(stretches):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total


def _alike(first: str, second: str) -> bool:
    return first == second or without_numbers(first) == without_numbers(second)
