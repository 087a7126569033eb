"""What every kind of recording offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.model import Model
from ddinv_ros.signals.channels import ChannelError, Message, Source
from ddinv_ros.watch.records import Settings

Self = TypeVar('Self', bound='Recording')
Progress = Callable[['Recording', Iterator[Message]], Iterator[Message]]  # Passes them on.


class RecordingError(DdinvError):
    """A recording cannot be read."""


class NoValueError(ChannelError):
    """A channel is spelt rightly, but no message or row has a value for it."""


class Span(NamedTuple):
    """A part of a recording, in seconds from its start."""

    start: float = 0.0
    end: float | None = None


class Episode(NamedTuple):
    """A part of a table that begins where its time restarts.

    Attributes:
        start: In seconds from the start of the recording, with the episodes laid end to end.
        line: Of its first row.
    """

    start: float
    line: int


class TopicSurvey(NamedTuple):
    """What a topic or a column offers.

    Attributes:
        values: The readings of each channel.
        left_out: The arrays that are too long to list.
    """

    name: str
    type: str
    messages: int
    rate: float | None
    values: dict[str, Array]
    problem: str | None = None
    left_out: tuple[str, ...] = ()


class Recording(ABC):
    """An open recording. Reading never changes it.

    Attributes:
        start: The receive time of the first message, in nanoseconds.
        duration: In seconds.
        files: The files that it consists of.
        topics: The type of each topic that has messages. A table has none.
        warnings: What was wrong with it, but could be worked around.
        episodes: Those of a table whose time restarts.
        has_stamps: Whether its messages can have stamps beside their receive times.
        has_times: Whether its times are known. If not, `duration` means nothing.
    """

    start: int
    duration: float
    episodes: tuple[Episode, ...] = ()
    has_stamps = True
    has_times = True

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]
        self.topics: dict[str, str] = {}
        self.warnings: list[str] = []

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def lost(self) -> float:
        """The share of the messages that damage has cost, as far as they have been read."""
        return 0.0

    @abstractmethod
    def close(self) -> None:
        """Release the files."""

    def first(self, topic: str) -> Any:
        """Return the first message on a topic; None if there is none."""
        return None

    def survey_signals(self, topics: Collection[str]) -> list[TopicSurvey]:
        """Survey at least these topics, and prepare for their being read next."""
        return self.survey()

    def as_watched(self, model: Model) -> tuple[Model, Settings]:
        """Return the model and the settings with which a node watched this, if one did."""
        return model, Settings(model.rate)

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
        first = self.start + round(span.start * 1e9)
        return first, np.inf if span.end is None else self.start + round(span.end * 1e9)

    def all_nan(self, channel: str) -> NoValueError:
        """Return the error for a channel that never has a value."""
        return NoValueError(
            f'{channel} is always NaN in {self.path}, so nothing measures it: choose another field'
        )

    def without_empty(self, wildcard: str, names: list[str], empty: Collection[str]) -> list[str]:
        """Return what a wildcard stands for, less the channels that never have a value."""
        if len(empty) == len(names):
            raise self.all_nan(wildcard)
        if empty:
            self.warn(f'{wildcard} leaves out what is always NaN: {", ".join(empty)}')
        return [name for name in names if name not in empty]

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
