"""A recording through the pipeline, in constant memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.recordings.recording import Message, Recording, RecordingError, Span, steady_rate
from ddinv_ros.watch.pipeline import Block, Pipeline, Settings
from ddinv_ros.watch.stream_words import flaw_counts, stream_notes

_BLOCK = 2048
_LEAST_COMPARED = 0.5


class Replay:
    """Iterate over it once for blocks whose rows all belong to one sample; then read the totals.

    Attributes:
        samples, estimated, compared: How many rows there were, and how many had these results.
        outside: For each output, the samples outside the range that the model has seen.
    """

    def __init__(
        self,
        model: Model,
        recording: Recording,
        settings: Settings,
        span: Span,
        progress: Callable[[Recording, Iterator[Message]], Iterator[Message]] = lambda _, m: m,
    ) -> None:
        if not model.stable:
            raise ModelError(
                f'the model diverges (spectral radius {model.spectral_radius:.4g}): fit it again '
                'with the method auto'
            )
        self.model, self.recording = model, recording
        self._missing = [name for name in model.inputs if not recording.offers(name)]
        self.has_commands = not self._missing
        sources = recording.sources(model.outputs, model.inputs if self.has_commands else ())
        if not (model.rate or settings.rate):
            first = islice(recording.messages(sources[:1], Span()), 1000)
            settings = replace(settings, rate=steady_rate(np.array([m[2] or m[3] for m in first])))
        self.pipeline = Pipeline(model, sources, settings, recording.start)
        self._messages = progress(recording, recording.messages(sources, span))
        self.faults: list[Fault] = []
        self.samples = self.estimated = self.compared = 0
        self.outside = np.zeros(len(model.outputs), dtype=int)
        self._sums = np.zeros((4, len(model.inputs)))
        self._reference: Array | None = None

    def __iter__(self) -> Iterator[Block]:
        lookahead = self.model.lookahead
        waiting = np.zeros((0, 1 + len(self.model.inputs) + len(self.model.outputs)))
        for block in self._blocks():
            # Results come `lookahead` rows after their sample, and none spans a break.
            waiting = np.vstack(
                [waiting, np.column_stack([block.times, block.commands, block.outside])]
            )
            ready = max(len(waiting) - lookahead, 0)
            results = [part[len(part) - ready :] for part in block[2:5]]
            yield self._tally(waiting[:ready], results, block.faults)
            waiting = waiting[ready:]
        yield self._tally(
            waiting, [np.full((len(waiting), len(self.model.inputs)), np.nan)] * 3, []
        )
        if not self.estimated:
            raise RecordingError(
                f'{self.recording.path} gives no estimate: {self._why_no_estimate()}'
            )

    @property
    def nrmse_by_input(self) -> list[float | None]:
        """Each input's RMS error over the spread of its command; None if that is constant."""
        count, error, total, squares = self._sums
        variance = squares - total**2 / np.maximum(count, 1)
        return [
            float(np.sqrt(e / v)) if v > 1e-12 * s else None
            for e, v, s in zip(error, variance, squares, strict=True)
        ]

    @property
    def nrmse(self) -> float | None:
        """The mean of those; None without commands."""
        known = [value for value in self.nrmse_by_input if value is not None]
        return float(np.mean(known)) if known else None

    @property
    def blind_spot(self) -> str | None:
        """Why a lack of faults proves nothing, if it does not."""
        if self._missing:
            return f'the recording has no commands on {", ".join(self._missing)}'
        if not self.pipeline.has_thresholds:
            return 'the model has no calibration, and no --thresholds were given'
        if names := self.pipeline.unwatched:
            return f'the model can detect neither a bias nor a loss in {", ".join(names)}'
        sampler = self.pipeline.sampler
        if silent := sampler.silent_tracks():
            return f'{", ".join(silent)} stopped before the end'
        if self.compared < _LEAST_COMPARED * (due := self.samples + sampler.skipped):
            return f'only {self.compared} of {due} samples could be compared'
        return None

    @property
    def verdict(self) -> str:
        """The outcome in a few words."""
        if self.faults:
            return f'{len(self.faults)} fault' + 's' * (len(self.faults) > 1)
        return f'cannot tell: {self.blind_spot}' if self.blind_spot else 'no fault'

    @property
    def notes(self) -> list[str]:
        """What was wrong with the recording."""
        sampler = self.pipeline.sampler
        notes = [*stream_notes(sampler).values()] if self.recording.has_stamps else []
        notes += [flaw_counts(sampler), *(track.rate_problem for track in sampler.output_tracks)]
        notes += [
            f'{name} is outside what the model has seen in {count} of {self.samples} samples'
            for name, count in zip(self.model.outputs, self.outside, strict=True)
            if count
        ]
        return [*self.recording.warnings, *filter(None, notes)]

    def _blocks(self) -> Iterator[Block]:
        pipeline, push = self.pipeline, self.pipeline.push
        while True:
            messages = list(islice(self._messages, _BLOCK))
            for message in messages:
                push(*message)
            if not messages:
                pipeline.sampler.flush()
            if block := pipeline.evaluate():
                yield block
            if not messages:
                return

    def _tally(self, own: Array, results: Sequence[Array], faults: list[Fault]) -> Block:
        times, commands, outside = np.hsplit(own, [1, 1 + len(self.model.inputs)])
        block = Block(
            times[:, 0], commands, results[0], results[1], results[2], outside > 0, faults
        )
        self.faults = list({f.number: f for f in (*self.faults, *faults)}.values())
        self.samples += len(own)
        self.estimated += int(np.isfinite(block.estimates[:, 0]).sum())
        self.compared += int(np.isfinite(block.residuals[:, 0]).sum())
        self.outside += block.outside.sum(axis=0)
        error = block.estimates - commands
        both = np.isfinite(error).all(axis=1)
        if both.any():
            if self._reference is None:  # Sums about a nearby value keep their precision.
                self._reference = commands[both][0]
            centred = commands[both] - self._reference
            self._sums += np.array(
                [np.ones_like(centred), error[both] ** 2, centred, centred**2]
            ).sum(1)
        return block

    def _why_no_estimate(self) -> str:
        for track in self.pipeline.sampler.output_tracks:
            if track.rate_problem:
                return f'{track.rate_problem}; fit a model at that rate'
            if not track.accepted:
                return f'{track.label} has no usable message; choose another part or recording'
        return (
            f'the model needs {self.model.window} samples without a gap; choose a longer part or '
            'recording'
        )
