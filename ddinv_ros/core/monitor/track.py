"""The fault tracker: it opens a fault at an alarm, revises it, and closes it.

What the open faults explain is taken off the residuals, and the detectors go on watching the
remainder. So a new or much worse fault raises an alarm of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, RowBuffer
from ddinv_ros.core.calibration import TIME_SCALES
from ddinv_ros.core.families.interface import Family
from ddinv_ros.core.monitor.detect import Detectors, beyond
from ddinv_ros.core.monitor.isolate import Effect, EventWindow, Hypothesis, Signature, isolate
from ddinv_ros.core.monitor.records import COMPARED, Fault, Frame, Residuals

_REVIEW = 8  # Samples between two looks at the open faults.
_REVIEWS_A_SECOND = 30.0  # At most, so that an open fault does not overload a fast node.
_SETTLING = 32  # Samples beyond the lookahead in which a fault's first account may be wrong.
_MOST_OPEN = 4
_ERROR, _PLAIN, _QUIET = 2.0, 1.25, 0.6  # Severities.
_LEAST_QUIET, _LONGEST_QUIET = 24, 152  # Samples.
_LINGERING = 0.5  # Seconds. A force may pass through a direction that no joint feels.


@dataclass(eq=False)
class _Event:
    """An open fault.

    Attributes:
        state: That of its own detectors, which watch what the other faults do not explain.
        misfit: The RMS that its hypothesis leaves of each residual, shape (R,).
        settled: The signature that explained it, once it was old enough to tell.
        support: The samples in alarm on which its hypothesis rests.
        age, due, quiet: Samples since the alarm, up to the next isolation, and without evidence.
        severities: The sum of each time scale's severity while it showed, and the count.
    """

    fault: Fault
    hypothesis: Hypothesis
    state: Array
    misfit: Array | float = 0.0
    settled: Signature | None = None
    level: str = 'WARN'
    support: float = 0.0
    age: int = 0
    due: int = 0
    quiet: int = 0
    severities: Array = field(default_factory=lambda: np.zeros(len(TIME_SCALES) + 1))

    @property
    def scale(self) -> int:
        """The shortest time scale that sees this fault without fail, and so would see it end."""
        *sums, reviews = self.severities
        plain = [scale for scale, total in enumerate(sums) if total >= _PLAIN * reviews]
        return plain[0] if plain else min(int(np.argmax(sums)) + 1, len(sums) - 1)

    def note(self, severity: Array) -> None:
        """Take in each time scale's severity at a moment when the fault shows."""
        self.severities += np.append(np.minimum(severity, 2 * _PLAIN), 1)


class Tracked(NamedTuple):
    """The tracker's results for a block of samples.

    Attributes:
        severity: Each input's, shape (samples, inputs).
        undisturbed: Whether only actuators were at fault, if anything, shape (samples,).
        events: Each fault that began, was revised or ended, in order.
    """

    severity: Array
    undisturbed: Array
    events: list[Fault]


class FaultTracker:
    """Follows the faults of one robot. Its verdicts do not depend on how samples are cut up.

    Attributes:
        detectors: They may be replaced at any time by others of the same shape.
    """

    def __init__(self, family: Family, detectors: Detectors) -> None:
        self.detectors, self._family, self._signatures = detectors, family, family.signatures()
        model = family.model
        self._inputs, self._settled = model.inputs, model.lookahead + _SETTLING
        self._review = max(_REVIEW, round((model.rate or 0) / _REVIEWS_A_SECOND))
        self._lingering = _LINGERING * (model.rate or 0)
        self._numbers = count(1)
        self.reset()

    def reset(self) -> None:
        """Forget the samples so far, and the faults."""
        self._events: list[_Event] = []
        self._state = self.detectors.rest()
        self._past: RowBuffer | None = None
        self._since_review = self._unseen = 0
        self._shown: Array = np.zeros(len(self._inputs))  # The severities at the last review.

    @property
    def active(self) -> list[Fault]:
        """The faults that have not ended."""
        return [event.fault for event in self._events]

    def update(self, frame: Frame, residuals: Residuals) -> Tracked:
        """Take in the residuals of a block. `frame` ends with its samples."""
        total = len(residuals.value)
        block = [*frame.rows(slice(-total, None))[:-1], *residuals, np.zeros(total)]
        if self._past is None:
            self._past = RowBuffer(self._family.horizon + self._family.history, block)
        self._past.append(block)
        self._unseen = total
        severity, undisturbed = np.zeros((total, len(self._inputs))), np.ones(total, dtype=bool)
        told: list[Fault] = []
        while self._unseen:
            first = total - self._unseen
            undisturbed[first:] = all(event.hypothesis.is_actuator for event in self._events)
            shown = self._follow(told) if self._events else self._watch(told)
            severity[first : first + len(shown)] = shown
        return Tracked(severity, undisturbed, told)

    def _watch(self, told: list[Fault]) -> Array:
        """Run the detectors up to the first alarm, and return the inputs' severities until then."""
        unseen, self._unseen = self._unseen, 0
        residuals = self._window(unseen, 0).residuals
        severity, state = self.detectors.run(residuals, self._state)
        if severity.max() > 1:
            taken = int((severity > 1).any(axis=(1, 2)).argmax()) + 1
            self._unseen = unseen - taken
            severity, state = self.detectors.run(residuals.rows(slice(taken)), self._state)
            self._open(state, severity[-1], told)
        else:
            self._state = state
        return np.asarray(severity[..., : len(self._inputs)].max(axis=1))

    def _follow(self, told: list[Fault]) -> Array:
        """Go on to the next review, and return the inputs' severities until then."""
        taken = min(self._review - self._since_review, self._unseen)
        self._unseen, self._since_review = self._unseen - taken, self._since_review + taken
        shown = np.tile(self._shown, (taken, 1))
        if self._since_review == self._review:
            self._since_review = 0
            self._look(told)
        return shown

    def _look(self, told: list[Fault]) -> None:
        """Review the open faults, and look for a new one in what they leave."""
        recent, events = self._window(self._review, 0), list(self._events)
        effects = {event: _widened(event, recent) for event in events}
        self._shown = np.zeros(len(self._inputs))
        remainder = 0.0
        if events[-1].age >= self._settled and len(events) < _MOST_OPEN:
            residuals = _less(recent, list(effects.values())).residuals
            severity, self._state = self.detectors.run(residuals, self._state)
            remainder, self._shown = severity.max(), severity[..., : len(self._inputs)].max((0, 1))
        for event in events:
            own = _less(recent, [effect for other, effect in effects.items() if other is not event])
            is_absent = _is_absent(effects[event], own.residuals, recent.residuals)
            if self._reviewed(event, own, is_absent) and remainder < _QUIET:
                self._revise(event, told)
            needed = min(_LEAST_QUIET + 2 * TIME_SCALES[event.scale], _LONGEST_QUIET)
            if event.quiet >= max(needed, self._lingering) and event in self._events:
                self._close(event, told)
        if remainder > 1:
            self._open(self._state, severity.max(axis=0), told)
        self._tell(told)

    def _reviewed(self, event: _Event, recent: EventWindow, is_absent: bool) -> bool:
        """Run a fault's own detectors, and say whether it is due for isolation."""
        severity, event.state = self.detectors.run(recent.residuals, event.state)
        by_scale = severity.max(axis=2).mean(axis=0)
        telling = by_scale[: event.scale + 1].max()
        event.age += self._review
        if telling > _QUIET:
            event.quiet = 0
            event.note(by_scale)
        elif is_absent and (recent.residuals.validity == COMPARED).any():
            event.quiet += self._review
        involved = np.isin(self._inputs, event.fault.channels)
        self._shown = np.maximum(self._shown, involved * severity.max())
        if telling > 1:
            recent.alarmed[:] = 1
            self._escalate(event, recent, by_scale.max())
        is_news = telling > 1 or event.age <= self._settled
        return bool(is_news and event.age >= event.due and event is self._events[-1])

    def _open(self, state: Array, severity: Array, told: list[Fault]) -> None:
        recent = self._unexplained(self._window(self._review, 0), self._events)
        recent.alarmed[:] = 1
        (_, hypothesis), time = isolate(self._signatures, recent), float(recent.frame.times[-1])
        fault = Fault(next(self._numbers), '', 'unknown', time)
        self._events.append(event := _Event(fault, hypothesis, state))
        event.note(severity.max(axis=1))
        self._state, self._since_review = self.detectors.rest(), 0
        self._shown = np.isin(self._inputs, hypothesis.diagnosis.channels) * 1.0
        self._escalate(event, recent, 1.0)
        self._tell(told)

    def _revise(self, event: _Event, told: list[Fault]) -> None:
        """Isolate the youngest fault anew, on all that it has shown."""
        horizon, older = self._family.horizon, self._events[:-1]
        window = self._window(min(event.age + self._review, horizon), event.age)
        recent = self._unexplained(window, older)
        signature, hypothesis = isolate(self._signatures, recent, event.settled)
        new, is_whole = hypothesis.diagnosis, event.age + self._review <= horizon
        event.due = event.age + min(event.age // 2, horizon // 4)
        if not is_whole and event.settled not in (None, signature):
            return None  # The onset, which showed the cause, has left the window.
        event.settled = signature if event.age >= 2 * self._settled else None
        for other in older:
            if new.size is not None and _same_place(other.hypothesis, hypothesis):
                self._close(other, told)  # The same part has got much worse.
                return self._revise(event, told)
        # The last part of a long event may show less than the earlier ones did.
        support = float(recent.alarmed.sum())
        if is_whole or (support >= 0.9 * event.support and 'unknown' not in new.kind):
            event.support = support
            event.hypothesis, effect = hypothesis, hypothesis.effect(recent)
            left = beyond(recent.residuals.value - effect.value, recent.residuals.dead_zone)
            excess = (left**2).mean(axis=0) - np.nanmean(recent.residuals.deviation**2, axis=0)
            event.misfit = np.sqrt(np.fmax(excess, 0))
        return None

    def _escalate(self, event: _Event, recent: EventWindow, severity: float) -> None:
        """Raise the level once the evidence is far above a threshold, and the channel is clear."""
        in_doubt = event.hypothesis.diagnosis.alternatives and event.age < _SETTLING
        if event.level == 'WARN' and not in_doubt and max(severity, *recent.loudness) >= _ERROR:
            event.level = 'ERROR'

    def _close(self, event: _Event, told: list[Fault]) -> None:
        self._tell(told)
        self._events.remove(event)
        for other in self._events:  # Its own window holds both faults for a while.
            other.due = other.age + self._family.horizon * (other.fault.number < event.fault.number)
        told.append(replace(event.fault, end=self._now(), time=self._now()))

    def _tell(self, told: list[Fault]) -> None:
        """Bring the records up to date, and note those that changed."""
        for event in self._events:
            fault = replace(event.fault, level=event.level, **event.hypothesis.diagnosis._asdict())
            if fault != event.fault:
                event.fault = replace(fault, time=self._now())
                told.append(event.fault)

    def _now(self) -> float:
        return float(self._window(1, 0).frame.times[-1])

    def _window(self, samples: int, age: int) -> EventWindow:
        """Return so many samples, up to the last that the detectors have seen."""
        assert self._past is not None
        *fields, alarmed = self._past.last(samples + self._family.history, self._unseen)
        split = len(Frame._fields) - 1
        residuals = Residuals(*fields[split:]).rows(slice(-samples, None))
        frame = Frame(*fields[:split])
        return EventWindow(frame, residuals, alarmed[-samples:], age, self.detectors)

    @staticmethod
    def _unexplained(recent: EventWindow, events: Sequence[_Event]) -> EventWindow:
        return _less(recent, [_widened(event, recent) for event in events])


def _widened(event: _Event, recent: EventWindow) -> Effect:
    """Return a fault's effect, with room for what its hypothesis has left unexplained so far."""
    effect = event.hypothesis.effect(replace(recent, age=event.age))
    return effect._replace(error=effect.error + 3 * event.misfit)


def _is_absent(effect: Effect, own: Residuals, whole: Residuals) -> bool:
    """Say whether some samples speak against a fault: they would show it, and fit better without.

    `own` is the `whole` of the residuals less the other faults, which may mask this one.
    """
    masked = own.dead_zone - whole.dead_zone
    if not effect.shows or (masked.any() and (np.abs(effect.value) + effect.error <= masked).all()):
        return False
    return bool(np.nansum(own.weights() * effect.value * (2 * own.value - effect.value)) <= 0)


def _less(recent: EventWindow, effects: Sequence[Effect]) -> EventWindow:
    """Return the window without these effects, and with their errors in its dead zone."""
    residuals = recent.residuals
    for effect in effects:
        residuals = residuals._replace(
            value=residuals.value - effect.value, dead_zone=residuals.dead_zone + effect.error
        )
    return replace(recent, residuals=residuals)


def _same_place(first: Hypothesis, second: Hypothesis) -> bool:
    ours, theirs = first.diagnosis, second.diagnosis
    same = (ours.channel, ours.part) == (theirs.channel, theirs.part)
    return (
        same and first.is_actuator == second.is_actuator and (first.is_actuator or bool(ours.part))
    )
