"""What a replay found."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.monitor.effectiveness import Effectiveness
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.recordings.recording import Episode
from ddinv_ros.watch.history import StatusChange, Stretch
from ddinv_ros.watch.records import Block


@dataclass(frozen=True)
class Outcome:
    """A finished replay. docs/command-line.md describes most fields.

    Attributes:
        start: The recording's, in nanoseconds.
        checked: The share of the replayed time in which the least watched input was watched.
        gaps: The stretches without samples.
        episodes: Those of a table whose time restarts.
        blind_spot: Why a lack of faults would prove nothing, if it would not.
        effectiveness_span: The first and the last second that `effectiveness` covers.
        stream: Rates, clock offsets and the count of each flaw.
        flaws: Those counts that are not zero.
        notes: What was wrong with the recording.
    """

    path: Path
    start: int
    inputs: tuple[str, ...]
    has_commands: bool
    faults: tuple[Fault, ...]
    statuses: tuple[StatusChange, ...]
    blind_spot: str | None
    samples: int
    estimated: int
    compared: int
    nrmse_by_input: tuple[float | None, ...]
    effectiveness: tuple[Effectiveness | None, ...]
    effectiveness_span: tuple[float, float] | None
    stream: dict[str, object]
    flaws: dict[str, int]
    notes: tuple[str, ...]
    checked: float
    gaps: tuple[Stretch, ...]
    episodes: tuple[Episode, ...]

    @property
    def verdict(self) -> str:
        """The outcome in a few words."""
        if self.faults:
            return f'{len(self.faults)} fault' + 's' * (len(self.faults) > 1)
        return f'cannot tell: {self.blind_spot}' if self.blind_spot else 'no fault'

    @property
    def nrmse(self) -> float | None:
        """The mean over the inputs that have one."""
        known = [value for value in self.nrmse_by_input if value is not None]
        return float(np.mean(known)) if known else None

    def place(self, time: float) -> str | None:
        """Say where a time, in seconds, lies in a table of episodes; None in other recordings."""
        if not self.episodes:
            return None
        number = max(sum(episode.start <= time for episode in self.episodes), 1)
        start, line = self.episodes[number - 1]
        return f'{time - start:.2f} s into episode {number}, which begins on line {line}'


class Failure(NamedTuple):
    """A recording that could not be replayed, and the one line that says why."""

    path: Path
    error: str


class Tally:
    """Sums up blocks in constant memory.

    Attributes:
        samples, estimated, compared: How many rows there were, and how many had these results.
        outside: For each output, the samples outside the range that the model has seen.
        faults: The latest record of each, by its number.
        runs: The first and the last time of each run of samples, in seconds.
        longest_step: The most seconds between two samples of one run.
    """

    def __init__(self, inputs: int, outputs: int, longest_step: float = np.inf) -> None:
        self.longest_step = longest_step
        self.runs: list[tuple[float, float]] = []
        self.samples = self.estimated = self.compared = 0
        self.outside = np.zeros(outputs, dtype=int)
        self.faults: dict[int, Fault] = {}
        self._sums = np.zeros((4, inputs))
        self._reference: Array | None = None

    def add(self, block: Block) -> None:
        """Take in a block's rows and faults."""
        self.faults.update({f.number: f for _, f in block.findings if isinstance(f, Fault)})
        self.samples += len(block.times)
        if len(block.times):
            self._extend_runs(block.times)
        self.estimated += int(np.isfinite(block.estimates[:, 0]).sum())
        self.compared += int(np.isfinite(block.residuals).any(axis=1).sum())
        self.outside += block.outside.sum(axis=0)
        error = block.estimates - block.expected
        both = np.isfinite(error).all(axis=1)
        if both.any():
            if self._reference is None:  # Sums about a nearby value keep their precision.
                self._reference = block.expected[both][0]
            centred = block.expected[both] - self._reference
            terms = np.ones_like(centred), error[both] ** 2, centred, centred**2
            self._sums += np.sum(terms, axis=1)

    @property
    def nrmse_by_input(self) -> tuple[float | None, ...]:
        """Each input's RMS error over the spread of what was expected; None if that is constant."""
        count, error, total, squares = self._sums
        variance = squares - total**2 / np.maximum(count, 1)
        return tuple(
            float(np.sqrt(e / v)) if v > 1e-12 * s else None
            for e, v, s in zip(error, variance, squares, strict=True)
        )

    def _extend_runs(self, times: Array) -> None:
        for run in np.split(times, np.flatnonzero(np.diff(times) > self.longest_step) + 1):
            continues = self.runs and run[0] - self.runs[-1][1] <= self.longest_step
            self.runs.append((self.runs.pop()[0] if continues else float(run[0]), float(run[-1])))
