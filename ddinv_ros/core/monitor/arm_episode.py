"""The faults of an arm that are active now. One cause moves many joints, so it is one fault."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import TIME_SCALES, Calibration
from ddinv_ros.core.families.arm.arm import Arm
from ddinv_ros.core.families.arm.causes import CONTACT, OUTSIDE, Cause
from ddinv_ros.core.families.arm.dossier import Dossier, Glimpse
from ddinv_ros.core.families.arm.gauge import State
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.detectors import colour
from ddinv_ros.core.monitor.episode import ERROR_SEVERITY, REVIEW
from ddinv_ros.core.monitor.follower import Follower
from ddinv_ros.core.monitor.ledger import Ledger
from ddinv_ros.core.monitor.records import Evidence, Fault

_USUAL_RATE = 100.0
_FORGIVEN = 2.0  # Scales that a residual may need on top of a threshold, for what is guessed.
_QUIET_SEVERITY = 0.5
_LINGERING = 0.5  # Seconds. A force may pass through a direction that no joint feels.
_UNEXPLAINED_LINGERING = 4.0  # Seconds. What is not understood may only be out of sight.
_SECOND_ALARM = 2  # Reviews in a row.


class _Event:
    """A fault as last told, with the evidence on its cause and on its end."""

    def __init__(self, fault: Fault, dossier: Dossier, follower: Follower, period: float) -> None:
        self.fault, self.is_error = fault, False
        self.dossier, self._follower, self._period = dossier, follower, period
        self._involved = np.zeros(len(dossier.peaks), dtype=bool)
        self._fastest = len(TIME_SCALES) - 1  # Of the time scales that it has alarmed.
        self._quiet = 0

    @property
    def is_over(self) -> bool:
        """Whether it has been quiet for long enough, where it would have shown."""
        lingering = _LINGERING if self.dossier.cause.kind else _UNEXPLAINED_LINGERING
        needed = max(lingering / self._period, TIME_SCALES[self._fastest] / REVIEW)
        settled = self.dossier.cause.kind in OUTSIDE or self._follower.is_over
        return settled and self._quiet >= needed

    def alarm(self, severity: Array) -> float:
        """Note (scales, joints) severities, and return the highest that speaks of the present."""
        if (alarmed := severity > 1).any():
            self._fastest = min(self._fastest, int(alarmed.any(axis=1).argmax()))
        self._involved |= alarmed.any(axis=0)
        return float(severity[: self._fastest + 2].max())

    def review(self, glimpse: Glimpse | None, severity: Array, samples: list[Array]) -> None:
        """Take in a review. `samples` are those of `Follower.review`."""
        telling = self.alarm(severity)
        self.dossier.see(glimpse if telling > 1 else None)
        if telling > _QUIET_SEVERITY:
            self._quiet = 0
        elif glimpse and not self.dossier.is_hidden(glimpse, samples[-1][0]):
            self._quiet += 1
        if self._follower.channel != self.dossier.cause.joint:
            self._follower.channel = self.dossier.cause.joint
            self._follower.classify(samples[0][:0])
        self._follower.review(severity.max(axis=1), *samples)

    def record(self, names: tuple[str, ...], links: tuple[str, ...]) -> Fault:
        """Return the fault as it is known now."""
        cause = self.dossier.cause
        kind, size = self._follower.kind if cause.kind else 'unknown', self._follower.size
        if cause.kind in OUTSIDE:
            peak = float(self.dossier.peaks[cause.joint])
            kind, size = cause.kind, peak if cause.kind == CONTACT else cause.mass
        joints = dict.fromkeys([cause.joint, *np.flatnonzero(self._involved).tolist()])
        return replace(
            self.fault,
            channel=names[cause.joint],
            kind=kind,
            size=size,
            level='ERROR' if self.is_error else 'WARN',
            channels=tuple(names[joint] for joint in joints),
            link=None if cause.link is None else links[cause.link],
        )


class ArmEpisode(Ledger[_Event]):
    """Opens, revises and closes faults, as `Episode` does for other machines.

    A payload may stay for hours, so what it does not explain meanwhile is a second fault.

    Attributes:
        span: The recent samples that it needs.
    """

    def __init__(self, model: Model, arm: Arm, calibration: Calibration) -> None:
        super().__init__()
        self._model, self._arm, self._count = model, arm, len(model.inputs)
        self._noise, self._colour = calibration.noise, colour(calibration)[: self._count]
        self._period = REVIEW / (model.rate or _USUAL_RATE)
        self.span = model.window + REVIEW
        self.reset()

    def prepare(self) -> None:
        """Do nothing: no work can be done ahead."""

    def reset(self) -> None:
        """Forget the faults."""
        super().reset()
        self._unexplained = 0

    def open(
        self, time: float, severity: Array, recent: Evidence, thresholds: Array
    ) -> list[Fault]:
        """Start a fault for an alarm. `severity` is (scales, detectors), in thresholds."""
        self._begin(time, self._by_joint(severity))
        self._events[0].dossier.see(self._glimpse(recent))
        self._escalate(severity, recent, thresholds)
        return self._tell(time)

    def review(
        self, time: float, severity: Array, recent: Evidence, thresholds: Array
    ) -> tuple[list[Fault], Array]:
        """Look at the last `REVIEW` samples. Returns the events, and the detectors to empty."""
        limits, glimpse = np.minimum(thresholds[:, : self._count], 1e100), self._glimpse(recent)
        visible = (limits + _FORGIVEN) * (glimpse.scale if glimpse else self._noise)
        samples = [*(part[-REVIEW:] for part in recent[:3]), visible]
        first = self._events[0]
        if glimpse and first.dossier.knows_payload:
            self._look_past_payload(time, glimpse, limits[0], samples)
        if len(self._events) == 1:
            first.review(glimpse, self._by_joint(severity), samples)
            self._escalate(severity, recent, thresholds)

        ended = [event for event in self._events if event.is_over]
        for event in ended:
            event.dossier.conclude()
        told = self._tell(time)
        self._events = [event for event in self._events if event not in ended]
        told += [replace(event.fault, end=time, time=time) for event in ended]
        return told, np.full(severity.shape[1], not self._events)

    def _begin(self, time: float, severity: Array) -> None:
        joint = int(severity.max(axis=0).argmax())
        fault = self._new_fault(time)
        dossier = Dossier(self._arm, self._period, Cause('', joint))
        self._events.append(_Event(fault, dossier, Follower(joint, self._colour, 0), self._period))
        self._events[-1].alarm(severity)

    def _escalate(self, severity: Array, recent: Evidence, thresholds: Array) -> None:
        """Raise the level if the evidence, were it not bounded, is far above a threshold."""
        sudden = np.abs(np.sort(recent.signals[-3:], axis=0)[1]) / thresholds[0]
        self._events[0].is_error |= bool(max(severity.max(), sudden.max()) >= ERROR_SEVERITY)

    def _by_joint(self, severity: Array) -> Array:
        return np.asarray(severity[:, : 2 * self._count].reshape(-1, 2, self._count).max(axis=1))

    def _glimpse(self, recent: Evidence) -> Glimpse | None:
        """Sum up the last `REVIEW` samples; None if none was compared."""
        rows = recent.channels[1 - REVIEW - self._model.window :, self._count :]
        states, weights = np.array(self._arm.gauge.read(rows)), recent.weights[-REVIEW:]
        # The first estimate after a break rests on a row that the monitor did not get.
        known = (weights[:, 0] > 0) & np.isfinite(states).all(axis=(0, 1))
        if not known.any():
            return None
        state = State(*states[..., known].mean(axis=2, keepdims=True))
        scale = np.sqrt((1 / weights[known]).mean(axis=0))
        return Glimpse(state, recent.residual[-REVIEW:][known].mean(axis=0), scale)

    def _look_past_payload(
        self, time: float, glimpse: Glimpse, limits: Array, samples: list[Array]
    ) -> None:
        """Follow what a known payload leaves of the residual, unless the payload has gone."""
        rest = self._events[0].dossier.without_payload(glimpse)
        levels = np.abs([rest.residual, glimpse.residual]) / (rest.scale * limits)
        severity = np.tile(levels[0] * (levels[1].max() > 1), (len(TIME_SCALES), 1))
        self._unexplained = self._unexplained + 1 if severity.max() > 1 else 0
        if len(self._events) == 1 and self._unexplained >= _SECOND_ALARM:
            self._begin(time, severity)
        for second in self._events[1:]:
            second.review(rest, severity, [np.tile(rest.residual, (REVIEW, 1)), *samples[1:]])
            second.is_error |= bool(severity.max() >= ERROR_SEVERITY)

    def _tell(self, time: float) -> list[Fault]:
        """Bring the records up to date, and return those that changed."""
        changed = []
        for event in self._events:
            if (fault := event.record(self._model.inputs, self._arm.links)) != event.fault:
                event.fault = replace(fault, time=time)
                changed.append(event.fault)
        return changed


def undisturbed(times: Array, before: list[Fault], events: list[Fault]) -> Array:
    """Mark the (samples, 1) times with no fault that is, or may yet be, a push or a payload."""
    suspect = (*OUTSIDE, 'unknown')
    marks = np.full(times.shape, not any(fault.kind in suspect for fault in before))
    faults = {fault.number: fault for fault in before}
    for event in events:
        faults[event.number] = event
        acting = any(one.kind in suspect and one.end is None for one in faults.values())
        marks[times >= event.time] = not acting
    return marks
