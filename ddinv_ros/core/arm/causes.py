"""What an arm's residual means: a push, a payload, or a fault in one joint.

The residual is the effort that the motion needs less the one that was measured, so it is the
external joint torque. A joint's own fault shows in that joint alone. A push is a force through
the Jacobian, of any strength from moment to moment. A payload is ten more parameters of a tip.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arm.arm import Arm
from ddinv_ros.core.arm.dynamics import FIRST_MOMENTS, MASS, PARAMETERS, Motion, point_mass
from ddinv_ros.core.arm.gauge import State
from ddinv_ros.core.arrays import Array

CONTACT, PAYLOAD, JOINT = 'contact', 'payload', 'joint'

_MODEL_ERROR = 0.002  # The share of the residual's energy that even its true cause may leave.
_LEAST_VARIANCE = 0.2  # In scales. A closer fit than this proves nothing more.
_PUSH_COST = 1.5  # A push can mimic the others, so it must explain this many more joints' noise.
_UNEXPLAINED = 0.5
_LASTING = 1.0  # Seconds. A briefer weight is a push.
_REACH = 0.5  # A plausible distance from a link's frame, in metres.
_TELLING_LEVER = 0.1  # Metres.
_WEIGHED = 0.15  # The largest relative standard error of a mass that is stated.
_RIDGE = 1e-5


class Cause(NamedTuple):
    """The likeliest cause of a residual.

    Attributes:
        kind: CONTACT, PAYLOAD or JOINT; empty if none of them fits.
        joint: The one at fault, or else the one that shows most.
        link: The link that is pushed or loaded, if that can be told.
        mass: In kilograms, if that can be told. It is negative for a load that was taken off.
    """

    kind: str
    joint: int
    link: int | None = None
    mass: float | None = None


class _Trial(NamedTuple):
    cause: Cause
    left: float  # The sum of squares that it leaves.
    freedom: int


def explain(arm: Arm, state: State, times: Array, residual: Array, scale: Array) -> Cause:
    """Name the cause of (joints, samples) residuals, each with its standard deviation.

    Some tens of samples, spread over the event, are enough.
    """
    joints, samples = residual.shape
    motion, seen = Motion(arm.chain, *state[:3]), residual / scale
    response = arm.response(state, arm.load(motion)) / scale
    energies = (seen**2).sum(axis=1)
    total, loudest = float(energies.sum()), int(energies.argmax())

    def variance(trial: _Trial) -> float:
        spare = max(seen.size - trial.freedom, samples / 2)
        return (trial.left + _MODEL_ERROR * total) / spare + _LEAST_VARIANCE

    margin = 1 + _PUSH_COST / joints
    trials = [_Trial(Cause(JOINT, loudest), total - energies[loudest], samples)]
    for tip in arm.chain.tips:
        columns = -response[..., None] * motion.link_regressor(tip)
        trials += _payload(columns, seen, times, Cause(PAYLOAD, loudest, tip), weighs=arm.weighs)
    best = min(trials, key=variance)

    pushes = [
        _push(arm, motion, response, seen, Cause(CONTACT, loudest, link))
        for link, _ in arm.chain.outwards
    ]
    least = min(map(variance, pushes))
    if margin * least < variance(best):
        # A push on any link is also one on the links beyond it, right on their axes.
        best = next(push for push in pushes if variance(push) <= margin * least)
    fits = best.left - seen.size < _UNEXPLAINED * max(total - seen.size, 1)
    return best.cause if fits else Cause('', loudest)


def _push(arm: Arm, motion: Motion, response: Array, seen: Array, cause: Cause) -> _Trial:
    """Fit a force of one direction, with its moment on the link, and its strength in time."""
    link = int(cause.link or 0)
    levers = motion.levers(link) * [_REACH, _REACH, _REACH, 1]
    columns = response[..., None] * levers.reshape(*seen.shape, -1)
    strength = np.linalg.norm(seen, axis=0)
    for _ in range(5):
        strength /= max(strength.max(), 1e-300)
        wrench = _regress(columns * strength[:, None], seen)
        pattern = columns @ wrench
        strength = np.maximum((pattern * seen).sum(axis=0), 0) / ((pattern**2).sum(axis=0) + 1e-300)
    # The same force further out must have shown in the next joint.
    force = np.linalg.norm(wrench[3::4]) * strength
    beyond = np.abs(response[arm.chain.parents == link]) * force * _TELLING_LEVER
    told = bool((np.sqrt((beyond**2).mean(axis=1)) > 1).all())
    left = float(((seen - pattern * strength) ** 2).sum())
    return _Trial(cause if told else cause._replace(link=None), left, len(strength) + 6)


def _payload(
    columns: Array, seen: Array, times: Array, cause: Cause, *, weighs: bool
) -> list[_Trial]:
    """Fit a mass that is there for one unbroken stretch of the samples, if that lasts."""
    sizes = point_mass(1.0, np.full(3, _REACH))
    held = slice(None)
    for _ in range(2):
        body = sizes * _regress(columns[:, held] * sizes, seen[:, held])
        gained = np.append(0, np.cumsum((seen**2 - (seen - columns @ body) ** 2).sum(axis=0)))
        stop = max(int((gained - np.minimum.accumulate(gained)).argmax()), 1)
        held = slice(int(gained[:stop].argmin()), stop)
    if np.ptp(times[held]) < _LASTING:
        return []
    columns, shown = columns[:, held].reshape(-1, PARAMETERS), seen[:, held].ravel()
    mass, error, left = _weigh(columns, shown, body)
    known = weighs and error < _WEIGHED * abs(mass)
    left += float((seen**2).sum() - shown @ shown)
    return [_Trial(cause._replace(mass=mass if known else None), left, 4)]


def _weigh(columns: Array, seen: Array, body: Array) -> tuple[float, float, float]:
    """Return a compact body's mass, its standard error, and the sum of squares that it leaves.

    Taking the body as a point tells its mass even where only its moments turn a joint.
    """
    moment = float(np.linalg.norm(body[FIRST_MOMENTS]))
    mass = body[MASS] if abs(body[MASS]) > moment / (4 * _REACH) else moment / _REACH
    guess = np.append(mass, body[FIRST_MOMENTS] / (mass or 1))
    pull = np.array([1e-9, *[_REACH**-2] * 3])

    def misfit(guess: Array) -> Array:
        return np.asarray(seen - columns @ point_mass(guess[0], guess[1:]))

    def cost(guess: Array) -> float:
        return float(misfit(guess) @ misfit(guess) + pull @ guess**2)

    for _ in range(12):
        slopes = np.array([misfit(guess - h) - misfit(guess + h) for h in np.eye(4) / 2])
        covariance = np.linalg.pinv(slopes @ slopes.T + np.diag(pull))
        step = covariance @ (slopes @ misfit(guess) - pull * guess)
        before = cost(guess)
        guess = min((guess + share * step for share in (1, 0.3, 0.05, 0)), key=cost)
        if before - cost(guess) < 0.01:
            break
    left = float(misfit(guess) @ misfit(guess))
    return float(guess[0]), float(np.sqrt(covariance[0, 0] * max(left / len(seen), 1))), left


def _regress(columns: Array, seen: Array) -> Array:
    flat = columns.reshape(seen.size, -1)
    gram = flat.T @ flat
    ridge = _RIDGE * np.trace(gram) / len(gram) + 1e-300
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), flat.T @ seen.ravel())
