"""The faults that are active now: who is blamed for an alarm, and who else is involved."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.calibration import TIME_SCALES, Calibration
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.blame import Judge
from ddinv_ros.core.monitor.detectors import colour
from ddinv_ros.core.monitor.follower import Follower
from ddinv_ros.core.monitor.isolation import HORIZON
from ddinv_ros.core.monitor.ledger import Ledger
from ddinv_ros.core.monitor.records import Evidence, Fault

REVIEW = 8  # Samples between looks at the active faults.
_BLAME_AGES = (8, 16, 32, 64, 128, 256)  # While two channels fit, the last interval repeats.
_PATIENCE = 32  # Samples for which a fault stays a warning while its channel is in doubt.
ERROR_SEVERITY = 2.0
_LEAK_WINDOW = 64
_LEAK_MARGIN = 0.1


@dataclass
class _Event:
    """A fault as last told, and its channels in alarm. The first of those gets the blame."""

    fault: Fault
    followers: list[Follower]
    rivals: tuple[int, ...] = ()
    involved: tuple[int, ...] = ()
    lead: int = HORIZON  # The samples before the alarm in which the fault may have begun.
    is_error: bool = False


class Episode(Ledger[_Event]):
    """Opens, revises and closes faults."""

    def __init__(self, model: Model, calibration: Calibration, transfer: Array) -> None:
        super().__init__()
        self._names = model.inputs + model.outputs
        self._count = inputs = len(model.inputs)
        self._noise, self._lag = calibration.noise, model.lookahead
        self.judge = Judge(calibration)
        self.span, self.prepare = self.judge.span, self.judge.prepare
        self._spread = spread = model.training.input_spread if model.training else np.ones(inputs)
        self._margin = _LEAK_MARGIN * spread[:, None] / spread
        self._coupling = np.abs(np.fft.rfft(transfer, 4 * transfer.shape[1], axis=1)).max(axis=1)
        self._colour = colour(calibration)[:inputs]

    def open(
        self, time: float, severity: Array, recent: Evidence, thresholds: Array
    ) -> list[Fault]:
        """Start a fault for an alarm. `severity` is (scales, detectors), in thresholds."""
        event = self._begin(time, Follower(0, self._colour, self._lag))
        event.lead = 3 * TIME_SCALES[int(severity.max(axis=1).argmax())] + self._lag + REVIEW
        self._blame(event, severity, recent)
        self._escalate(event, severity, recent, thresholds)
        return self._tell(time)

    def review(
        self, time: float, severity: Array, recent: Evidence, thresholds: Array
    ) -> tuple[list[Fault], Array]:
        """Look at the last `REVIEW` samples. Returns the events, and the detectors to empty."""
        cleared = np.zeros(severity.shape[1], dtype=bool)
        visible = np.minimum(thresholds[:, : self._count], 1e100) * self._noise
        residual, command, weights = (part[-REVIEW:] for part in recent[:3])
        ended = []
        for event in list(self._events):
            for follower in event.followers:
                own = severity[:, self._watched(follower)].max(axis=1)
                follower.review(own, residual, command, weights, visible)
            if all(follower.is_over for follower in event.followers):
                cleared |= np.any([self._watched(one) for one in event.followers], axis=0)
                self._events.remove(event)
                ended.append(replace(event.fault, end=time, time=time))
                continue
            if self._blame_is_due(event) and severity.max() > 1:
                self._blame(event, severity, recent)
            self._separate(time, event)
        if not self._events:
            return ended, np.ones_like(cleared)
        for channel in self._newcomers(np.where(cleared, 0, severity), recent, visible):
            self._events[0].followers.append(Follower(channel, self._colour, self._lag))
        for event in self._events:
            self._escalate(event, severity, recent, thresholds)
        return ended + self._tell(time), cleared

    def _begin(self, time: float, follower: Follower) -> _Event:
        self._events.append(_Event(self._new_fault(time), [follower]))
        return self._events[-1]

    def _tell(self, time: float) -> list[Fault]:
        """Bring the records up to date, and return those that changed."""
        changed = []
        for event in self._events:
            first, names = event.followers[0], self._names
            involved = [*(follower.channel for follower in event.followers), *event.involved]
            fault = replace(
                event.fault,
                channel=names[first.channel],
                kind=first.kind,
                size=first.size,
                level='ERROR' if event.is_error else 'WARN',
                alternatives=tuple(names[rival] for rival in event.rivals if rival not in involved),
                channels=tuple(names[channel] for channel in dict.fromkeys(involved)),
            )
            if fault != event.fault:
                event.fault = replace(fault, time=time)
                changed.append(event.fault)
        return changed

    def _by_input(self, severity: Array) -> Array:
        return np.asarray(severity[:, : 2 * self._count].reshape(-1, self._count).max(axis=0))

    def _blame_is_due(self, event: _Event) -> bool:
        age = event.followers[0].age
        repeats = age % _BLAME_AGES[-1] == 0 and bool(event.rivals)
        alone = len(self._events) == 1 and len(event.followers) == 1
        return alone and (age in _BLAME_AGES or repeats)

    def _blame(self, event: _Event, severity: Array, recent: Evidence) -> None:
        follower = event.followers[0]
        errors = np.nan_to_num(recent.errors)
        errors[: -event.lead - follower.age] = 0  # An old disturbance must not take the blame.
        channels = np.where(np.isfinite(recent.channels), recent.channels, recent.channels[-1])
        blame = self.judge.blame(errors, np.nan_to_num(channels), self._by_input(severity))
        if follower.channel != blame.channel or blame.kind:
            follower.channel, follower.kind, follower.size = blame.channel, blame.kind, blame.size
        follower.classify(recent.residual[-REVIEW:][recent.weights[-REVIEW:, 0] > 0])
        alarmed = severity[:, 2 * self._count : -1].reshape(-1, errors.shape[1]).max(axis=0) > 1
        outputs = self._count + np.flatnonzero(alarmed & blame.is_elsewhere)
        event.rivals, event.involved = blame.rivals, tuple(outputs.tolist())

    def _separate(self, time: float, event: _Event) -> None:
        """Give its own event to an input whose fault, like the first one's, needs no other.

        A robot that stands still has one fault, however many of its inputs are dead.
        """
        first, *others = event.followers
        for other in others:
            apart = other.age >= _PATIENCE and all(
                one.is_explained(self._spread) for one in (first, other)
            )
            if (apart and not first.has_lost_as(other)) or first.is_over:
                event.followers.remove(other)
                self._begin(time, other)

    def _escalate(
        self, event: _Event, severity: Array, recent: Evidence, thresholds: Array
    ) -> None:
        """Raise the level if the evidence, were it not bounded, is far above a threshold."""
        if event.is_error or (event.rivals and event.followers[0].age < _PATIENCE):
            return
        watched = np.any([self._watched(follower) for follower in event.followers], axis=0)
        sudden = np.abs(np.median(recent.signals[-3:], axis=0)) / thresholds[0]
        event.is_error = bool(np.maximum(severity, sudden)[:, watched].max() >= ERROR_SEVERITY)

    def _watched(self, follower: Follower) -> Array:
        """Mark the detectors that speak for a channel."""
        columns = np.arange(2 * len(self._names) + 1)
        if follower.channel >= self._count:
            return np.ones(len(columns), dtype=bool)
        own = columns % self._count == follower.channel
        alone = len(self._events) == 1 and len(self._events[0].followers) == 1
        return np.where(columns < 2 * self._count, own, alone)

    def _newcomers(self, severity: Array, recent: Evidence, visible: Array) -> list[int]:
        """Return the inputs in alarm by more than the known faults can have leaked into them."""
        known = [follower.channel for event in self._events for follower in event.followers]
        alarmed = [int(i) for i in np.flatnonzero(self._by_input(severity) > 1) if i not in known]
        age = self._events[0].followers[0].age
        if not alarmed or max(known) >= self._count or age <= self._lag:
            return []
        window = min(age, _LEAK_WINDOW)
        sources = recent.residual[-2 * window :, known]
        leak = self._margin[:, known] @ rms(sources[-window:])
        leak += self._coupling[:, known] @ sources.std(axis=0)
        latest = recent.residual[-window:]
        shifted = np.abs(latest.mean(axis=0)) > leak + visible[:2].min(axis=0)
        restless = rms(latest) > leak + visible[0]
        return [channel for channel in alarmed if shifted[channel] or restless[channel]]
