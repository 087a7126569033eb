"""The fault monitor. Its verdicts do not depend on how the samples are cut into blocks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array, convolve
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.detectors import NEVER, PERSISTENCE, averages
from ddinv_ros.core.monitor.episode import REVIEW, Episode, Recent
from ddinv_ros.core.monitor.faults import Draft
from ddinv_ros.core.monitor.promises import calibration_for, unwatched
from ddinv_ros.core.monitor.ranges import RangeCheck
from ddinv_ros.core.monitor.records import Comparison, Fault, Samples
from ddinv_ros.core.monitor.residuals import ResidualFilter

_TOLERATED_DOUBT = 2.0  # What guessed samples may add at worst, in healthy variances.


class _Tail:
    """Keeps the last rows of a stream, for filters that reach back before a block."""

    def __init__(self, rows: int, columns: int, fill: float = 0.0) -> None:
        self.rows = np.full((rows, columns), fill)

    def extended(self, block: Array) -> Array:
        joined = np.concatenate([self.rows, block])
        self.rows = joined[len(block) :]
        return joined


class Monitor:
    """Compares estimates with commands, and follows the faults that this shows.

    Attributes:
        sensitivity: Divides every threshold.
    """

    def __init__(
        self, model: Model, thresholds: Sequence[float] = (), sensitivity: float = 1.0
    ) -> None:
        calibration = calibration_for(model, thresholds)
        self.has_thresholds = bool((calibration.thresholds < NEVER).any())
        self._unwatched = [not thresholds and name in unwatched(model) for name in model.inputs]
        self._range, self._window = RangeCheck(model), model.window
        self._output_unit = np.where(calibration.curvature > 0, calibration.curvature / 2, np.inf)
        self._command_unit = model.training.input_spread if model.training else 1.0
        self._count_of_faults = 0
        self.sensitivity = sensitivity
        self._thresholds = calibration.thresholds
        self._count = len(model.inputs)
        self._outputs = len(model.outputs)
        self._filter = ResidualFilter(model, calibration)
        self._doubt_weights = self._filter.doubt_weights()
        self._episode = Episode(model, calibration, self._filter.transfer)
        self.reset()

    def prepare(self) -> None:
        """Do now the work that would otherwise stall the first alarm."""
        self._episode.judge.prepare()

    def reset(self) -> None:
        """Forget the samples so far, and the faults."""
        count, outputs, span = self._count, self._outputs, self._episode.judge.span
        self._episode.followers.clear()
        self._rows = _Tail(self._filter.depth - 1, 2 * count + outputs, np.nan)
        self._doubts = _Tail(self._doubt_weights.shape[1] // 2 - 1, 2)
        self._all = _Tail(span, count + 2 * outputs)
        self._compared = _Tail(span, 2 * count)
        self._averages = np.zeros_like(self._thresholds)
        self._severity_sum = np.zeros_like(self._thresholds)
        self._streak = 0
        self._since_review = 0
        self._open: dict[int, tuple[Draft, Fault | None]] = {}
        self._credit, self._comparing = 0, False

    @property
    def run_in(self) -> int:
        """The samples of commands and outputs that must precede a comparison."""
        return self._filter.depth

    @property
    def active(self) -> list[Fault]:
        """The faults that have not ended."""
        return [fault for _, fault in self._open.values() if fault]

    @property
    def obstacles(self) -> list[str]:
        """For each input, why the lack of a fault proves nothing now; empty if it does."""
        if not self.has_thresholds:
            return ['the model has no calibration, so set the parameter thresholds'] * self._count
        if not self._comparing:
            return ['too few samples could be compared'] * self._count
        blind = 'the model can detect neither a bias nor a loss in this input'
        return [blind * unseen for unseen in self._unwatched]

    def update(self, samples: Samples) -> Comparison:
        """Take a block of consecutive samples."""
        doubts = [
            (samples.output_uncertainty / self._output_unit).max(axis=1),
            (samples.command_uncertainty / self._command_unit).max(axis=1),
        ]
        rows = np.hstack([samples.estimates, samples.commands, samples.outputs])
        residual, severity, drafts = self._compare(samples.times, rows, np.array(doubts).T)
        compared = int(np.isfinite(residual[:, 0]).sum())
        most = 2 * (self.run_in + self._window)
        self._credit = max(0, min(most, self._credit + 4 * compared - len(residual)))
        self._comparing = self._credit > (0 if self._comparing else most // 2)
        for draft in drafts:
            self._count_of_faults += 1
            self._open[self._count_of_faults] = draft, None
        events = []
        for number, (draft, told) in list(self._open.items()):
            fault = Fault(number, **vars(draft), channels=(draft.channel,))
            events += [fault] * (fault != told)
            self._open[number] = draft, fault
            if fault.end is not None:
                del self._open[number]
        outside = self._range.outside(samples.outputs)
        return Comparison(samples.commands, residual, severity, outside, events)

    def _compare(
        self, times: Array, rows: Array, doubts: Array
    ) -> tuple[Array, Array, list[Draft]]:
        """Take a block of consecutive samples.

        Args:
            times: When each sample's verdict can be known.
            rows: [û[n - lookahead], command[n], y[n]]. NaN is unknown, and breaks the stream.
            doubts: For each sample, how far its outputs and its commands were guessed.
        """
        count, outputs, span = self._count, self._outputs, self._episode.judge.span
        residuals = self._filter.apply(self._rows.extended(rows))
        signals = self._filter.signals(residuals)
        doubt = convolve(self._doubt_weights, self._doubts.extended(doubts**2))[:, 0]
        trusted = np.isfinite(signals.sum(axis=1) + residuals.innovation[:, 0]) & (
            doubt < _TOLERATED_DOUBT
        )
        residuals.residual[~trusted] = np.nan
        residuals.innovation[~trusted] = 0
        places = np.flatnonzero(trusted)
        context = np.concatenate([residuals.innovation, rows[:, count:]], axis=1)
        everything = self._all.extended(context)
        compared = self._compared.extended(np.concatenate(residuals[:2], axis=1)[places])

        signals = signals[places]
        severity = np.full((len(rows), count), np.nan)
        faults: list[Draft] = []
        done = 0
        while done < len(places):
            levels, due = self._advance(signals[done:])
            by_input = levels[:, :, : 2 * count].max(axis=0).reshape(-1, 2, count).max(axis=1)
            severity[places[done : done + len(by_input)]] = by_input
            done += len(by_input)
            if due:
                last = places[done - 1]
                errors, seen = np.hsplit(everything[last + 1 :][:span], [outputs])
                residual, command = np.hsplit(compared[done:][:span], 2)
                recent = Recent(residual, command, errors, _held(seen))
                faults += self._decide(float(times[last]), levels[:, -1], recent)
        return residuals.residual, severity, faults

    def _advance(self, signals: Array) -> tuple[Array, bool]:
        """Run the detectors up to the next decision. Returns severities, and if one is due."""
        thresholds = self._thresholds / self.sensitivity
        following = bool(self._episode.followers)
        if following:
            signals = signals[: REVIEW - self._since_review]
        values = averages(signals, self._averages, thresholds)
        levels = np.abs(values) / thresholds[:, None]
        if following:
            taken = len(signals)
            self._severity_sum += levels.sum(axis=1)
            self._since_review += taken
            due = self._since_review == REVIEW
        else:
            taken, due = self._until_alarm(levels.max(axis=0).max(axis=1) > 1)
        self._averages = values[:, taken - 1].copy()
        return levels[:, :taken], due

    def _until_alarm(self, above: Array) -> tuple[int, bool]:
        previous = -1
        for index in np.flatnonzero(above).tolist():
            self._streak = self._streak + 1 if index == previous + 1 else 1
            previous = index
            if self._streak == PERSISTENCE:
                self._streak = 0
                return index + 1, True
        if not above[-1]:
            self._streak = 0
        return len(above), False

    def _decide(self, time: float, levels: Array, recent: Recent) -> list[Draft]:
        if not self._episode.followers:
            return [self._episode.open(time, levels, recent)]
        faults, cleared = self._episode.review(
            time, self._severity_sum / REVIEW, recent, self._thresholds / self.sensitivity
        )
        self._averages[:, cleared] = 0
        self._severity_sum[:] = 0
        self._since_review = 0
        return faults


def _held(values: Array) -> Array:
    """Replace unknown values by the latest row, which is known."""
    return np.where(np.isfinite(values), values, values[-1])
