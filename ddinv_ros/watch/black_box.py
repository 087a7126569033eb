"""The messages around a fault, kept so that a replay can raise it again. No I/O and no clock."""

from __future__ import annotations

from array import array
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.signals.channels import Message, Source
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import Block, Settings

BEFORE, AFTER = 30.0, 5.0  # Seconds.
_LEAST_SAMPLES = 1000  # Before a fault, so that the slowest evidence has built up as it did live.
_TOGETHER = 1.0  # Seconds within which faults share a snapshot.
_MOST_NUMBERS = 8_000_000  # A clock that stands still must not fill the memory.


@dataclass
class Chunk:
    """Consecutive messages, packed so that saving them takes next to no Python.

    Attributes:
        heads: The source number, the stamp and the receive time of each message.
        anchor: The time of the sample that was due when the chunk began.
        commands: The last of each kind, in order. Publishers may each send some of the channels.
    """

    anchor: int | None = None
    heads: array[int] = field(default_factory=lambda: array('q'))
    values: array[float] = field(default_factory=lambda: array('d'))
    commands: dict[object, Message] = field(default_factory=dict)
    seconds: float = 0.0

    def add(self, message: Message) -> None:
        """Append a message. A stamp beyond 64 bits is nonsense, and is kept as a spoilt one."""
        source, values, stamp, received = message
        self.heads.extend((source, stamp if abs(stamp) < 2**63 else -1, received))
        self.values.extend(values)

    def hold(self, kind: object, message: Message) -> None:
        """Note the latest command of its kind."""
        self.commands.pop(kind, None)
        self.commands[kind] = message

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return len(self.heads) + len(self.values)


class Snapshot(NamedTuple):
    """What a node received, and how it watched it.

    Attributes:
        earlier: The commands and context from before the first chunk, which may still have held.
        faults: Their times are seconds by the receiver's clock.
    """

    model: Model
    settings: Settings
    sources: Sequence[Source]
    earlier: list[Message]
    chunks: list[Chunk]
    faults: Sequence[Fault]


@dataclass
class _Pending:
    """Faults that began together, by number, and the seconds of messages that have come since."""

    faults: dict[int, Fault]
    age: float = 0.0


class BlackBox:
    """Holds the last `BEFORE` seconds of one pipeline's messages, by their receive times."""

    def __init__(self, pipeline: Pipeline, earlier: Iterable[tuple[object, Message]] = ()) -> None:
        self._pipeline = pipeline
        self._counted = pipeline.settings.counted  # Then there is no grid, and no command is held.
        self._is_held = [
            not source.outputs and (number in pipeline.context.widths or not self._counted)
            for number, source in enumerate(pipeline.sources)
        ]
        rate = pipeline.settings.rate or pipeline.model.rate
        self._before = max(BEFORE, _LEAST_SAMPLES / rate) if rate else BEFORE
        self._earlier = Chunk(commands=dict(earlier))
        self._chunks: deque[Chunk] = deque()
        self._open = Chunk()
        self._seconds, self._size = 0.0, 0
        self._pending: deque[_Pending] = deque()
        self._newest_fault = max((fault.number for fault in pipeline.monitor.active), default=-1)
        self._moved = 0.0

    def add(self, message: Message) -> None:
        """Keep a message."""
        self._open.add(message)
        source, values, _, _ = message
        if self._is_held[source]:
            total = sum(values)
            kind = source if total == total else (source, *(value != value for value in values))
            self._open.hold(kind, message)

    def notice(self, block: Block) -> None:
        """Start a snapshot for each fault that is new, and follow the revisions of the others."""
        for fault in (what for _, what in block.findings if isinstance(what, Fault)):
            if fault.number > self._newest_fault:
                self._newest_fault = fault.number
                if not self._pending or self._pending[-1].age > _TOGETHER:
                    self._pending.append(_Pending({}))
                self._pending[-1].faults[fault.number] = fault
            for pending in self._pending:
                if fault.number in pending.faults:
                    pending.faults[fault.number] = fault

    def tick(self, now: float) -> list[Snapshot]:
        """Return the snapshots that are complete. `now` is in seconds, by a steady clock."""
        if (seconds := self._close_chunk()) or not self._pending:
            self._moved = now
        for pending in self._pending:
            pending.age += seconds
        self._forget(self._before + (self._pending[0].age if self._pending else 0))
        if now - self._moved > AFTER:  # The messages, or their clock, have stopped.
            return self.finish()
        return self.finish(least_age=AFTER + seconds)

    def finish(self, least_age: float = 0.0) -> list[Snapshot]:
        """Return the snapshots that are under way, as far as they have got."""
        snapshots = []
        while self._pending and self._pending[0].age >= least_age:
            snapshots.append(self.snapshot([*self._pending.popleft().faults.values()]))
        return list(filter(None, snapshots))

    def snapshot(self, faults: Sequence[Fault] = ()) -> Snapshot | None:
        """Return all that is held now; None if no message has come."""
        self._close_chunk()
        if not self._chunks:
            return None
        pipeline = self._pipeline
        settings = replace(
            pipeline.settings,
            sensitivity=pipeline.monitor.sensitivity,
            tolerance=pipeline.monitor.tolerance,
            anchor=self._chunks[0].anchor,
        )
        earlier = list(self._earlier.commands.values())
        return Snapshot(
            pipeline.model, settings, pipeline.sources, earlier, list(self._chunks), faults
        )

    def after_reset(self) -> BlackBox:
        """Return a box for the same pipeline, which has forgotten all but the commands in force."""
        self._close_chunk()
        while self._chunks:
            self._drop_oldest()
        return BlackBox(self._pipeline, self._earlier.commands.items())

    def _close_chunk(self) -> float:
        """Return the seconds that the chunk covers."""
        chunk = self._open
        if not chunk.heads:
            return 0.0
        began = self._chunks[-1].heads[-1] if self._chunks else chunk.heads[2]
        chunk.seconds = max(chunk.heads[-1] - began, 0) * 1e-9
        self._chunks.append(chunk)
        self._seconds, self._size = self._seconds + chunk.seconds, self._size + chunk.size
        self._open = Chunk(None if self._counted else self._pipeline.sampler.next_time)
        return chunk.seconds

    def _forget(self, kept: float) -> None:
        chunks = self._chunks
        while len(chunks) > 1 and (
            self._seconds - chunks[0].seconds > kept or self._size > _MOST_NUMBERS
        ):
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        chunk = self._chunks.popleft()
        self._seconds, self._size = self._seconds - chunk.seconds, self._size - chunk.size
        for kind, message in chunk.commands.items():
            self._earlier.hold(kind, message)
