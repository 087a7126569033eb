"""What an arm's residual means: a push, a payload, or a fault in one joint.

The residual is the effort that the motion needs less the one that was measured, so it is the
external joint torque. A joint's own fault shows in that joint alone. A push is a force through
the Jacobian, of any strength from moment to moment. A payload is ten more parameters of a tip.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.families.arm.arm import Arm, resting
from ddinv_ros.core.families.arm.dynamics import PARAMETERS, Motion
from ddinv_ros.core.families.arm.gauge import State
from ddinv_ros.core.families.arm.payload import REACH, fit_payload, regress

CONTACT, PAYLOAD, JOINT = 'contact', 'payload', 'joint'
OUTSIDE = (CONTACT, PAYLOAD)

_MODEL_ERROR = 0.002  # The share of the residual's energy that even its true cause may leave.
_LEAST_VARIANCE = 0.2  # In scales. A closer fit than this proves nothing more.
_PUSH_COST = 1.5  # A push can mimic the others, so it must explain this many more joints' noise.
_UNEXPLAINED = 0.5
_STILL = 0.5
_WAVERING = 0.02  # Of the energy of a steady residual.
_LASTING = 1.0  # Seconds. A briefer weight is a push.
_TELLING_LEVER = 0.1  # Metres.


class Cause(NamedTuple):
    """The likeliest cause of a residual.

    Attributes:
        kind: CONTACT, PAYLOAD or JOINT; empty if none of them fits.
        joint: The one at fault, or else the one that shows most.
        link: The link that is pushed or loaded, if that can be told.
        mass: In kilograms, if that can be told. It is negative for a load that was taken off.
        inertias: What a payload adds to the arm's. A brief push has them if it may yet prove one.
    """

    kind: str
    joint: int
    link: int | None = None
    mass: float | None = None
    inertias: Array | None = None


class _Trial(NamedTuple):
    cause: Cause
    left: float  # The sum of squares that it leaves.
    freedom: int


def explain(arm: Arm, state: State, times: Array, residual: Array, scale: Array) -> Cause:
    """Name the cause of (joints, samples) residuals, each with its standard deviation.

    Some tens of samples, spread over the event, are enough.
    """
    motion = Motion(arm.chain, *state[:3])
    loads = arm.load(motion)
    response, seen = arm.response(state, loads), residual / scale
    energies = (seen**2).sum(axis=1)
    total, loudest = float(energies.sum()), int(energies.argmax())
    margin = 1 + _PUSH_COST / len(seen)

    def pushes(scale: Array) -> list[_Trial]:
        return [
            _push(arm, motion, response / scale, residual / scale, Cause(CONTACT, loudest, link))
            for link, _ in arm.chain.outwards
        ]

    # A bad joint that holds still is off by a steady amount, whereas a hand's force varies.
    still = resting(state, arm.speeds)[loudest] > _STILL
    steady = np.column_stack([np.ones(len(times)), loads[loudest] / arm.sizes[loudest]])[still]
    held = residual[loudest, still]
    wavering = (
        np.sum(((held - steady @ regress(steady, held)) / scale[loudest, still]) ** 2)
        if still.any()
        else 0
    )
    left = total - energies[loudest] + max(wavering - _WAVERING * energies[loudest], 0)
    own, pushed = _Trial(Cause(JOINT, loudest), left, len(times)), pushes(scale)
    least = min(_variance(push, seen) for push in pushed)
    # A push on any link is also one on the links beyond it, right on their axes.
    push = next(push for push in pushed if _variance(push, seen) <= margin * least)
    best = own if _variance(own, seen) <= margin * least else push
    cause = best.cause if _fits(best, seen) else Cause('', loudest)

    # A payload has no freedom to make up for errors in the chain, so those go into the scale.
    if best is not own:
        scale = np.hypot(scale, arm.misplaced(rms(residual.T))[:, None])
        seen = residual / scale
        least = min(_variance(push, seen) for push in pushes(scale))
    bar = _variance(own, seen) if best is own else margin * least
    columns = (-(response / scale)[..., None] * motion.regressor()).reshape(
        *seen.shape, -1, PARAMETERS
    )
    for tip in arm.chain.tips:
        load = fit_payload(arm, tip, columns, seen)
        trial = _Trial(Cause(PAYLOAD, loudest, tip, load.mass, load.inertias), load.left, 4)
        if np.ptp(times[load.held]) >= _LASTING and _variance(trial, seen) < bar:
            cause, bar = trial.cause, _variance(trial, seen)
        elif np.ptp(times) < 2 * _LASTING and trial.left < _UNEXPLAINED * (seen**2).sum():
            cause = cause._replace(inertias=load.inertias)
    return cause


def _fits(trial: _Trial, seen: Array) -> bool:
    return bool(trial.left - seen.size < _UNEXPLAINED * max((seen**2).sum() - seen.size, 1))


def _variance(trial: _Trial, seen: Array) -> float:
    """Return what a trial leaves for each degree of freedom that it does not use."""
    spare = max(seen.size - trial.freedom, seen.shape[1] / 2)
    return (trial.left + _MODEL_ERROR * float((seen**2).sum())) / spare + _LEAST_VARIANCE


def _push(arm: Arm, motion: Motion, response: Array, seen: Array, cause: Cause) -> _Trial:
    """Fit a force of one direction, with its moment on the link, and its strength in time."""
    link = int(cause.link or 0)
    levers = motion.levers(link) * [REACH, REACH, REACH, 1]
    columns = response[..., None] * levers.reshape(*seen.shape, -1)
    strength = np.linalg.norm(seen, axis=0)
    for _ in range(5):
        strength /= max(strength.max(), 1e-300)
        wrench = regress(columns * strength[:, None], seen)
        pattern = columns @ wrench
        strength = np.maximum((pattern * seen).sum(axis=0), 0) / ((pattern**2).sum(axis=0) + 1e-300)
    # The same force further out must have shown in the next joint.
    force = np.linalg.norm(wrench[3::4]) * strength
    beyond = np.abs(response[arm.chain.parents == link]) * force * _TELLING_LEVER
    told = bool((np.sqrt((beyond**2).mean(axis=1)) > 1).all())
    left = float(((seen - pattern * strength) ** 2).sum())
    return _Trial(cause if told else cause._replace(link=None), left, len(strength) + 6)
