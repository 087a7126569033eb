"""The fault signatures of arms: a contact, a payload or a joint's fault, and a frozen encoder."""

from __future__ import annotations

from functools import partial

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.arm import Arm
from ddinv_ros.core.families.arm.causes import CONTACT, JOINT, PAYLOAD, Cause, explain
from ddinv_ros.core.families.arm.differentiator import State
from ddinv_ros.core.families.arm.dynamics import Motion, pseudo_inertias
from ddinv_ros.core.families.arm.joints import joint_names
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.isolate import Effect, EventWindow, Hypothesis, Shape, alone, effect_of
from ddinv_ros.core.monitor.records import Diagnosis

STILL_SAMPLES = 8  # A reading that repeats for so long stands still.

_AVERAGED, _MOST_OBSERVATIONS = 8, 48  # Samples in an observation; observations of an event.
_FIRST_LOOK = 0.1  # Seconds.
_SETTLED = 2.0  # Seconds, after which a payload is known well enough to see past it.
_UNPROVEN = 5.0  # Seconds for which a brief weight may yet prove a payload in another pose.
_PAYLOAD_ERROR = 0.1  # Of a payload's largest effort on a joint.
_FADED = 0.7  # Of what a payload's residual was while it showed.


class TorqueSignature:
    """The efforts do not match the motion. The pattern over the joints tells why."""

    def __init__(self, model: Model, arm: Arm, period: float) -> None:
        self._model, self._arm, self._period, self._count = model, arm, period, len(model.inputs)

    def score(self, recent: EventWindow) -> Hypothesis:
        """Return a contact, a payload, one joint's fault, or a fault of unknown kind."""
        names, loudness = self._model.inputs, recent.loudness[: self._count]
        residuals, loudest = recent.residuals, int(loudness.argmax())
        rows = np.flatnonzero((recent.alarmed > 0) & np.isfinite(residuals.value[:, 0]))
        if len(rows) < _AVERAGED or recent.age * self._period < _FIRST_LOOK:
            return Hypothesis(
                Diagnosis(names[loudest], channels=(names[loudest],)), 1, _anything, False
            )
        groups = rows[len(rows) % _AVERAGED :].reshape(-1, _AVERAGED)
        peaks = residuals.value[groups, : self._count].mean(axis=1)
        peaks = peaks[np.abs(peaks).argmax(axis=0), range(self._count)]
        groups = groups[:: -(-len(groups) // _MOST_OBSERVATIONS)]
        state = State(*np.array(self._states(recent))[..., groups].mean(axis=-1))
        torques = residuals.value[groups, : self._count].mean(axis=1).T
        scale = np.sqrt((1 / residuals.weights()[groups, : self._count]).mean(axis=1)).T
        times = np.searchsorted(rows, groups[:, 0]) * self._period
        cause = explain(self._arm, state, times, torques, scale)

        name = names[cause.joint]
        if cause.kind == JOINT:
            shape = Shape.of(recent, cause.joint, self._model.lookahead)
            diagnosis = shape.diagnosis(name)._replace(part=joint_names(names)[cause.joint])
            leaks = np.arange(2 * self._count) < self._count
            return Hypothesis(
                diagnosis, 1, lambda r: effect_of(shape, r, alone(cause.joint), leaks)
            )
        involved = dict.fromkeys([name, *(names[joint] for joint in np.flatnonzero(loudness > 1))])
        size = {CONTACT: float(peaks[cause.joint]), PAYLOAD: cause.mass}
        diagnosis = Diagnosis(
            name,
            cause.kind or 'unknown',
            size.get(cause.kind, float(torques[cause.joint].mean())),
            tuple(involved),
            link=None if cause.link is None else self._arm.links[cause.link],
        )
        if cause.inertias is None:
            return Hypothesis(diagnosis, 1, _anything, False)
        least = scale.min(axis=1)
        faded = _FADED * np.median((np.abs(torques.T) / least).max(axis=1)) * least
        effect = partial(self._of_load, cause, np.abs(peaks), faded, recent.age)
        return Hypothesis(diagnosis, 1, effect, False)

    def _states(self, recent: EventWindow) -> State:
        rows = len(recent.alarmed) + self._model.window - 1
        return self._arm.differentiator.read(recent.frame.outputs[-rows:])

    def _of_load(
        self, cause: Cause, peaks: Array, faded: Array, age: int, recent: EventWindow
    ) -> Effect:
        """Return the effect of a weight, which a pose may hide.

        `peaks` and `faded` are its largest and its barely telling torques so far, shape (joints,).
        """
        arm, state, seen = self._arm, self._states(recent), recent.residuals.value
        motion = Motion(arm.chain, *state[:3])
        torques = motion.efforts(pseudo_inertias(np.asarray(cause.inertias)))
        carried = np.nan_to_num(-arm.response(state, arm.load(motion)) * torques).T
        value = np.pad(carried, [(0, 0), (0, self._count)])
        shows = bool((np.abs(carried) > faded).any() or recent.levels(value).max() > 1.5)
        if cause.kind != PAYLOAD or age * self._period < _SETTLED:
            unproven = cause.kind != PAYLOAD and (recent.age - age) * self._period > _UNPROVEN
            return _anything(recent)._replace(shows=shows or unproven)
        largest = np.maximum(peaks, np.abs(carried).max(axis=0))
        torque = _PAYLOAD_ERROR * largest / np.abs(arm.gains)
        # A load that is misplaced by a little is so for the joints that barely feel it, too.
        error = np.hypot(
            arm.gains * np.hypot(torque, _PAYLOAD_ERROR * torque.max()),
            arm.load_uncertainty(largest),
        )
        is_gone = ((seen / recent.residuals.deviation) ** 2).sum(axis=1, keepdims=True) < (
            (value / recent.residuals.deviation) ** 2
        ).sum(axis=1, keepdims=True) / 2
        return Effect(
            np.where(is_gone, 0, value), np.pad(2 * error, (0, self._count)) + 0 * value, shows
        )


class EncoderSignature:
    """A joint's position reading has stopped, although the joint cannot have."""

    def __init__(self, model: Model, arm: Arm) -> None:
        self._model, self._positions = model, arm.differentiator.channels[0]

    def score(self, recent: EventWindow) -> Hypothesis | None:
        """Return the frozen encoder, if there is one. Every torque is then unreliable."""
        readings = recent.frame.outputs[-STILL_SAMPLES:, self._positions]
        loudness = recent.loudness[len(self._positions) :] * (np.ptp(readings, axis=0) == 0)
        if loudness.max() < 1:
            return None
        joint = int(loudness.argmax())
        output, value = int(self._positions[joint]), float(readings[-1, joint])
        name, part = self._model.outputs[output], joint_names(self._model.inputs)[joint]

        def effect(later: EventWindow) -> Effect:
            return _anything(later)._replace(shows=bool(later.frame.outputs[-1, output] != value))

        return Hypothesis(
            Diagnosis(name, 'sensor_frozen', value, (name,), part=part), 0, effect, False
        )


def _anything(recent: EventWindow) -> Effect:
    """Return the effect of a cause that may do anything from one moment to the next."""
    size = np.abs(np.nan_to_num(recent.residuals.value))
    return Effect(0 * size, size, True)
