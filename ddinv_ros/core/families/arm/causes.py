"""Fault isolation for arms: a contact, a payload, or a fault in one joint.

The residual is the effort that the motion needs less the one that was measured, so it is the
external joint torque. A joint's own fault shows in that joint alone. A push is a force through
the Jacobian, of any strength from moment to moment. A payload is ten more parameters of a tip.
Each is fitted by least squares, and the one that leaves the least variance wins.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.families.arm.arm import Arm, resting
from ddinv_ros.core.families.arm.chain import BASE
from ddinv_ros.core.families.arm.differentiator import State
from ddinv_ros.core.families.arm.dynamics import FIRST_MOMENTS, MASS, PARAMETERS, Motion, point_mass

CONTACT, PAYLOAD, JOINT = 'contact', 'payload', 'joint'

_MODEL_ERROR = 0.002  # The share of the residual's energy that even its true cause may leave.
_LEAST_VARIANCE = 0.2  # Of a normalised residual. A closer fit than this proves nothing more.
_PUSH_COST = 1.5  # A push can mimic the others, so it must explain this many more joints' noise.
_UNEXPLAINED = 0.5  # A cause that leaves more than this share of the energy does not fit.
_STILL = 0.5
_WAVERING = 0.02  # Of the energy of a steady residual.
_LASTING = 1.0  # Seconds. A briefer weight is a push.
_TELLING_LEVER = 0.1  # Metres. A link is named if a push this far out on the next would show.

_REACH = 0.5  # A plausible distance from a link's frame, in metres.
_MISPLACED = 0.25  # How far a joint with a `load_error` of 1 may be misplaced, in metres.
_WEIGHED = 0.1  # The largest relative standard error of a mass that is stated.
_HEAVIEST = 3e4  # A prior on the mass that only keeps it finite.
_RIDGE = 1e-5


class Cause(NamedTuple):
    """The likeliest cause of a residual.

    Attributes:
        kind: CONTACT, PAYLOAD or JOINT; empty if none of them fits.
        joint: The one at fault, or else the one with the largest residual.
        link: The link that is pushed or loaded, if that can be told.
        mass: In kilograms, if that can be told. It is negative for a load that was taken off.
        inertias: What a payload adds to the arm's, shape (links, 10). A brief contact has them too
            if it may be the start of a payload.
    """

    kind: str
    joint: int
    link: int | None = None
    mass: float | None = None
    inertias: Array | None = None


class _Explanation(NamedTuple):
    cause: Cause
    left: float  # The sum of squares that it leaves.
    freedom: int


def explain(arm: Arm, state: State, times: Array, residual: Array, scale: Array) -> Cause:
    """Return the likeliest cause of a (joints, samples) residual, at (samples,) times in seconds.

    `scale` is its standard deviation, in the same shape. Some tens of samples, spread over the
    event, are enough.
    """
    motion = Motion(arm.chain, *state[:3])
    loads = arm.load(motion)
    response, scaled = arm.response(state, loads), residual / scale
    energies = (scaled**2).sum(axis=1)
    total, largest = float(energies.sum()), int(energies.argmax())
    margin = 1 + _PUSH_COST / len(scaled)

    def pushes(scale: Array) -> list[_Explanation]:
        return [
            _push(arm, motion, response / scale, residual / scale, Cause(CONTACT, largest, link))
            for link, _ in arm.chain.outwards
        ]

    # A bad joint that holds still is off by a steady amount, whereas a hand's force varies.
    still = resting(state, arm.speeds)[largest] > _STILL
    steady = np.column_stack([np.ones(len(times)), loads[largest] / arm.sizes[largest]])[still]
    held = residual[largest, still]
    wavering = (
        np.sum(((held - steady @ _regress(steady, held)) / scale[largest, still]) ** 2)
        if still.any()
        else 0
    )
    left = total - energies[largest] + max(wavering - _WAVERING * energies[largest], 0)
    own, pushed = _Explanation(Cause(JOINT, largest), left, len(times)), pushes(scale)
    least = min(_variance(push, scaled) for push in pushed)
    # A push on any link is also one on the links beyond it, right on their axes.
    push = next(push for push in pushed if _variance(push, scaled) <= margin * least)
    best = own if _variance(own, scaled) <= margin * least else push
    cause = best.cause if _fits(best, scaled) else Cause('', largest)

    # A payload has no freedom to make up for errors in the chain, so those go into the scale.
    if best is not own:
        scale = np.hypot(scale, arm.load_uncertainty(rms(residual.T))[:, None])
        scaled = residual / scale
        least = min(_variance(push, scaled) for push in pushes(scale))
    bar = _variance(own, scaled) if best is own else margin * least
    columns = (-(response / scale)[..., None] * motion.regressor()).reshape(
        *scaled.shape, -1, PARAMETERS
    )
    for tip in arm.chain.tips:
        load = fit_payload(arm, tip, columns, scaled)
        fitted = _Explanation(Cause(PAYLOAD, largest, tip, load.mass, load.inertias), load.left, 4)
        if np.ptp(times[load.held]) >= _LASTING and _variance(fitted, scaled) < bar:
            cause, bar = fitted.cause, _variance(fitted, scaled)
        elif np.ptp(times) < 2 * _LASTING and fitted.left < _UNEXPLAINED * (scaled**2).sum():
            cause = cause._replace(inertias=load.inertias)
    return cause


def _fits(fitted: _Explanation, scaled: Array) -> bool:
    return bool(fitted.left - scaled.size < _UNEXPLAINED * max((scaled**2).sum() - scaled.size, 1))


def _variance(fitted: _Explanation, scaled: Array) -> float:
    """Return the variance that an explanation leaves, for each unused degree of freedom."""
    spare = max(scaled.size - fitted.freedom, scaled.shape[1] / 2)
    return (fitted.left + _MODEL_ERROR * float((scaled**2).sum())) / spare + _LEAST_VARIANCE


def _push(arm: Arm, motion: Motion, response: Array, scaled: Array, cause: Cause) -> _Explanation:
    """Fit a force of one direction, with its moment on the link, and its strength in time."""
    link = int(cause.link or 0)
    levers = motion.levers(link) * [_REACH, _REACH, _REACH, 1]
    columns = response[..., None] * levers.reshape(*scaled.shape, -1)
    strength = np.linalg.norm(scaled, axis=0)
    for _ in range(5):
        strength /= max(strength.max(), 1e-300)
        wrench = _regress(columns * strength[:, None], scaled)
        pattern = columns @ wrench
        strength = np.maximum((pattern * scaled).sum(axis=0), 0) / (
            (pattern**2).sum(axis=0) + 1e-300
        )
    # The same force further out must have shown in the next joint.
    force = np.linalg.norm(wrench[3::4]) * strength
    beyond = np.abs(response[arm.chain.parents == link]) * force * _TELLING_LEVER
    told = bool((np.sqrt((beyond**2).mean(axis=1)) > 1).all())
    left = float(((scaled - pattern * strength) ** 2).sum())
    return _Explanation(cause if told else cause._replace(link=None), left, len(strength) + 6)


class Payload(NamedTuple):
    """A load on a tip.

    Attributes:
        inertias: What it adds to the (links, 10) parameters.
        mass: In kilograms, if that can be told.
        held: The samples in which it is there.
        left: The sum of squares that it leaves.
    """

    inertias: Array
    mass: float | None
    held: slice
    left: float


def fit_payload(arm: Arm, tip: int, columns: Array, scaled: Array) -> Payload:
    """Return the load on a tip that best explains (joints, samples) normalised residuals.

    `columns` holds their slopes by the inertial parameters, shape (joints, samples, links, 10).
    """
    sizes, on_tip = point_mass(1.0, np.full(3, _REACH)), columns[:, :, tip]
    # A joint that is misplaced shifts the load, which adds a first moment to the link before it.
    shifts = np.zeros(arm.inertias.shape)
    for link, parent in arm.chain.outwards:
        if arm.chain.carries[tip, link] and parent != BASE:
            shifts[parent, FIRST_MOMENTS] = _MISPLACED * arm.load_error[link]
    loose = shifts > 0
    both = np.concatenate([on_tip * sizes, columns[:, :, loose] * shifts[loose]], axis=2)

    held = slice(None)
    for _ in range(2):
        weights = _regress(both[:, held], scaled[:, held])
        gained = np.append(0, np.cumsum((scaled**2 - (scaled - both @ weights) ** 2).sum(axis=0)))
        stop = max(int((gained - np.minimum.accumulate(gained)).argmax()), 1)
        held = slice(int(gained[:stop].argmin()), stop)
    on_tip, shown = on_tip[:, held].reshape(-1, PARAMETERS), scaled[:, held].ravel()
    body = _weigh(on_tip, shown, sizes * _regress(on_tip * sizes, shown))[0]

    shifts *= abs(body[MASS])
    basis, strengths, turn = np.linalg.svd(
        (columns[:, held][:, :, loose] * shifts[loose]).reshape(len(shown), -1), full_matrices=False
    )
    absorbed = basis * (1 - 1 / np.hypot(1, strengths))
    firm, firmly_shown = (x - absorbed @ (basis.T @ x) for x in (on_tip, shown))
    body, error, left = _weigh(firm, firmly_shown, body)
    shifts[loose] *= (shown - on_tip @ body) @ basis * (strengths / (1 + strengths**2)) @ turn
    shifts[tip] = body
    known = arm.in_kilograms and error < _WEIGHED * abs(body[MASS])
    left += float((scaled**2).sum() - shown @ shown)
    return Payload(shifts, float(body[MASS]) if known else None, held, left)


def _regress(columns: Array, scaled: Array) -> Array:
    """Solve a least-squares problem whose columns are of like size, but may be dependent."""
    flat = columns.reshape(scaled.size, -1)
    gram = flat.T @ flat
    ridge = _RIDGE * np.trace(gram) / len(gram) + 1e-300
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), flat.T @ scaled.ravel())


def _weigh(columns: Array, scaled: Array, body: Array) -> tuple[Array, float, float]:
    """Return a compact body, the standard error of its mass, and the sum of squares that it leaves.

    Taking the body as a point tells its mass even where only its moments turn a joint.
    """
    moment = float(np.linalg.norm(body[FIRST_MOMENTS]))
    mass = body[MASS] if abs(body[MASS]) > moment / (4 * _REACH) else moment / _REACH
    start = np.append(mass, body[FIRST_MOMENTS] / (mass or 1))
    prior = np.array([_HEAVIEST, _REACH, _REACH, _REACH])

    def errors(point: Array) -> Array:
        return np.append(scaled - columns @ point_mass(point[0], point[1:]), point / prior)

    found = least_squares(errors, start, method='lm', ftol=1e-4, max_nfev=80)
    left = float((found.fun[: len(scaled)] ** 2).sum())
    variance = np.linalg.pinv(found.jac.T @ found.jac)[0, 0] * max(left / len(scaled), 1)
    return point_mass(found.x[0], found.x[1:]), float(np.sqrt(variance)), left
