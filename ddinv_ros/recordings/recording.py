"""What every kind of recording offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.signals.channels import Source

Self = TypeVar('Self', bound='Recording')
Message = tuple[int, list[float], int, int]  # Source number, values, stamp or 0, receive time.


class RecordingError(DdinvError):
    """A recording cannot be read."""


class Span(NamedTuple):
    """A part of a recording, in seconds from its start."""

    start: float = 0.0
    end: float | None = None


class TopicSurvey(NamedTuple):
    """What a topic, or a group of columns, offers. `values` maps channels to their readings."""

    name: str
    type: str
    messages: int
    rate: float | None
    values: dict[str, Array]
    problem: str | None = None


class Recording(ABC):
    """An open recording. Reading never changes it.

    Attributes:
        start: The receive time of the first message, in nanoseconds.
        duration: In seconds.
        files: The files that it consists of.
        warnings: What was wrong with it, but could be worked around.
        has_stamps: Whether its messages can have stamps beside their receive times.
        has_times: Whether its times are known. If not, `duration` means nothing.
    """

    start: int
    duration: float
    has_stamps = True
    has_times = True

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]
        self.warnings: list[str] = []

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:  # noqa: B027 - most recordings hold nothing open
        """Release the files."""

    def warn(self, text: str) -> None:
        """Note a flaw, once."""
        if (line := f'{self.path}: {text}') not in self.warnings:
            self.warnings.append(line)

    def bounds(self, span: Span) -> tuple[int, float]:
        """Return the receive times at which a span starts and ends."""
        if span.start > self.duration or (span.end is not None and span.end <= span.start):
            raise RecordingError(
                f'{self.path} lasts {self.duration:.6g} s: choose a start within that, and an end '
                'after the start'
            )
        first = self.start + round(span.start * 1e9) if span.start else -(2**80)
        return first, np.inf if span.end is None else self.start + round(span.end * 1e9)

    @abstractmethod
    def expand(self, channel: str) -> list[str]:
        """Return the channels that a name stands for: several for a wildcard, else one."""

    @abstractmethod
    def offers(self, channel: str) -> bool:
        """Say whether the topic or column of a channel is there."""

    @abstractmethod
    def sources(self, outputs: Sequence[str], inputs: Sequence[str]) -> list[Source]:
        """Return the sources of these channels."""

    @abstractmethod
    def messages(self, sources: Sequence[Source], span: Span) -> Iterator[Message]:
        """Yield the messages in a span, after the earlier commands, which may still hold."""

    @abstractmethod
    def survey(self) -> list[TopicSurvey]:
        """Read everything, and say what is there."""


def steady_rate(times: Array) -> float | None:
    """Return the messages a second at these nanosecond times, despite jitter, losses and gaps."""
    intervals = np.diff(times).astype(float)
    if not (intervals > 0).any():
        return None
    usual = float(np.quantile(intervals[intervals > 0], 0.5, axis=0))
    near = intervals[np.abs(intervals) < 5.5 * usual]
    # Uneven delays round some intervals down to nothing, but every message had its tick.
    ticks = max(np.round(near / usual).sum(), np.count_nonzero(near > 0))
    return float(f'{1e9 * ticks / near.sum() if ticks > 0 and near.sum() > 0 else 1e9 / usual:.8g}')
