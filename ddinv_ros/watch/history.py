"""The statuses of a whole recording, and the verdict that follows from them."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

from ddinv_ros.watch.health import CANNOT_TELL
from ddinv_ros.watch.records import Report
from ddinv_ros.watch.stream_words import without_numbers

_NODE = 'ddinv'
_ACTUATOR = f'{_NODE}: actuator '
_MOST_BLIND = 0.5  # Of the time.


class StatusChange(NamedTuple):
    """A status under the name that the node gives it, from a time in seconds on."""

    time: float
    name: str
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

    def lasting_trouble(self, end: float, timeout: float) -> str:
        """Return the message of the stream, if the recording ends with that failed for good."""
        stream = self._current['stream']
        lasting = stream.level == 'ERROR' or (stream.level != 'OK' and end - stream.time > timeout)
        return stream.message if lasting else ''

    def mostly_blind(self, start: float, end: float) -> dict[str, str]:
        """Return the inputs whose status was mostly "cannot tell", each with its main reason."""
        spans: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        until: dict[str, float] = {}
        for time, name, _, message in reversed(self.changes):
            if name.startswith(_ACTUATOR) and message.startswith(CANNOT_TELL):
                seconds = max(min(until.get(name, end), end) - max(time, start), 0)
                spans[name.removeprefix(_ACTUATOR)][message.removeprefix(CANNOT_TELL)] += seconds
            until[name] = time
        return {
            name: max(reasons, key=reasons.__getitem__)
            for name, reasons in spans.items()
            if sum(reasons.values()) > _MOST_BLIND * (end - start)
        }


def _alike(first: str, second: str) -> bool:
    return first == second or without_numbers(first) == without_numbers(second)
