"""Alarms against labels: finds, misses and false alarms an hour, over several sensitivities."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

from scipy.special import gammaincinv

from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.monitor import FaultMonitor
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.recordings.labels import Label
from ddinv_ros.recordings.outcome import Outcome
from ddinv_ros.watch.history import Stretch, covered
from ddinv_ros.watch.records import Block, Settings

SENSITIVITIES = (0.25, 0.5, 0.7, 1.0, 1.4, 2.0, 4.0)
_AFTERMATH = 1.0  # Seconds after a label's end in which an alarm still belongs to it.
_HOUR = 3600.0


class Sweep:
    """Gives a replay's samples to one more monitor for each of the other sensitivities."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self._monitors = {
            sensitivity: FaultMonitor(model, settings.thresholds, sensitivity, settings.tolerance)
            for sensitivity in SENSITIVITIES
            if sensitivity != settings.sensitivity
        }
        self._faults: dict[float, dict[int, Fault]] = {each: {} for each in self._monitors}

    def add(self, block: Block) -> None:
        """Take the next block of the replay."""
        if block.samples is not None:
            for sensitivity, monitor in self._monitors.items():
                events = monitor.update(block.samples).events
                self._faults[sensitivity].update((fault.number, fault) for fault in events)

    @property
    def faults(self) -> dict[float, tuple[Fault, ...]]:
        """The latest record of each fault, by sensitivity."""
        return {each: tuple(faults.values()) for each, faults in self._faults.items()}


class LabelledRun(NamedTuple):
    """One replayed recording, with its labels.

    Attributes:
        start, end: Of the part that was replayed, in seconds.
        alarms: The faults that were raised, by sensitivity.
    """

    outcome: Outcome
    start: float
    end: float
    labels: Sequence[Label]
    alarms: Mapping[float, Sequence[Fault]]

    def first_alarm(self, label: Label, sensitivity: float) -> Fault | None:
        """Return the first alarm that was raised within a label."""
        within = (fault for fault in self.alarms[sensitivity] if _is_within(fault, label))
        return min(within, key=lambda fault: fault.start, default=None)

    def false_alarms(self, sensitivity: float) -> list[Fault]:
        """Return the alarms that were raised outside every label."""
        alarms = self.alarms[sensitivity]
        return [f for f in alarms if not any(_is_within(f, label) for label in self.labels)]

    def hours_in(self, spans: Sequence[Label | Fault]) -> float:
        """Return the replayed hours that lie in any of these labels or faults."""
        clipped = (
            Stretch(max(span.start, self.start), min(span.end or self.end, self.end), '', '')
            for span in spans
        )
        return covered(clipped) / _HOUR


def evaluate(runs: Sequence[LabelledRun], sensitivity: float) -> dict[str, Any]:
    """Return the totals of `ddinv evaluate --json`, which docs/command-line.md describes."""
    lengths = [(run.end - run.start) / _HOUR for run in runs]
    hours = max(sum(lengths) - sum(run.hours_in(run.labels) for run in runs), 0.0)
    sweep = {each: _score(runs, each, hours) for each in sorted({*SENSITIVITIES, sensitivity})}

    def cost(each: float) -> tuple[int, float]:
        # Without the minutes, a monitor that is always in alarm would make a single mistake.
        minutes = int(60 * sum(run.hours_in(run.false_alarms(each)) for run in runs))
        return sweep[each]['missed'] + sweep[each]['false_alarms'] + minutes, abs(math.log(each))

    best = sweep[min(sweep, key=cost)]
    return {
        'hours': hours,
        'hours_recorded': sum(lengths),
        'hours_unwatched': sum(
            (1 - run.outcome.checked) * length for run, length in zip(runs, lengths, strict=True)
        ),
        **sweep[sensitivity],
        'sweep': list(sweep.values()),
        'recommended': best['sensitivity'],
        'recommendation': _recommendation(best),
    }


def poisson_rate(count: int, hours: float) -> dict[str, float | None]:
    """Return the events an hour, with Garwood's exact 95 % interval; None without any time."""
    if hours < 1e-9:
        return dict.fromkeys(('value', 'low', 'high'))
    low = float(gammaincinv(count, 0.025)) if count else 0.0
    high = float(gammaincinv(count + 1, 0.975))
    return {'value': count / hours, 'low': low / hours, 'high': high / hours}


def _score(runs: Sequence[LabelledRun], sensitivity: float, hours: float) -> dict[str, Any]:
    incidents = [
        (label, run.first_alarm(label, sensitivity))
        for run in runs
        for label in run.labels
        if label.kind == 'fault'
    ]
    finds = [(label, alarm) for label, alarm in incidents if alarm]
    delays = [alarm.start - label.start for label, alarm in finds]
    false_alarms = sum(len(run.false_alarms(sensitivity)) for run in runs)
    return {
        'sensitivity': sensitivity,
        'found': len(finds),
        'missed': len(incidents) - len(finds),
        'named': sum(label.channel in (None, alarm.channel, alarm.part) for label, alarm in finds),
        'delay': {'median': median(delays), 'longest': max(delays)} if delays else None,
        'false_alarms': false_alarms,
        'false_per_hour': poisson_rate(false_alarms, hours),
        'hours_in_alarm': sum(run.hours_in(run.alarms[sensitivity]) for run in runs),
    }


def _recommendation(best: dict[str, Any]) -> str:
    advice = f'Use sensitivity {best["sensitivity"]:g}: '
    if best['found'] + best['missed']:
        return advice + 'of those with the fewest misses and false alarms, it is the nearest to 1.'
    return advice + (
        'of those with the fewest false alarms, it is the nearest to 1. No fault is labelled, so '
        'nothing shows what it would miss.'
    )


def _is_within(fault: Fault, label: Label) -> bool:
    return label.start <= fault.start <= label.end + _AFTERMATH
