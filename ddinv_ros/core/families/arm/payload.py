"""Fitting a payload to an arm's residual."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.arm import Arm
from ddinv_ros.core.families.arm.chain import BASE
from ddinv_ros.core.families.arm.dynamics import FIRST_MOMENTS, MASS, PARAMETERS, point_mass

REACH = 0.5  # A plausible distance from a link's frame, in metres.
_MISPLACED = 0.25  # How far a wholly vague joint may be from where the chain has it, in metres.
_WEIGHED = 0.1  # The largest relative standard error of a mass that is stated.
_RIDGE = 1e-5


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


def fit_payload(arm: Arm, tip: int, columns: Array, seen: Array) -> Payload:
    """Fit (joints, samples) residuals in scales, from their (joints, samples, links, 10) slopes."""
    sizes, on_tip = point_mass(1.0, np.full(3, REACH)), columns[:, :, tip]
    # A joint that is misplaced shifts the load, which adds a first moment to the link before it.
    shifts = np.zeros(arm.inertias.shape)
    for link, parent in arm.chain.outwards:
        if arm.chain.carries[tip, link] and parent != BASE:
            shifts[parent, FIRST_MOMENTS] = _MISPLACED * arm.vagueness[link]
    loose = shifts > 0
    both = np.concatenate([on_tip * sizes, columns[:, :, loose] * shifts[loose]], axis=2)

    held = slice(None)
    for _ in range(2):
        weights = regress(both[:, held], seen[:, held])
        gained = np.append(0, np.cumsum((seen**2 - (seen - both @ weights) ** 2).sum(axis=0)))
        stop = max(int((gained - np.minimum.accumulate(gained)).argmax()), 1)
        held = slice(int(gained[:stop].argmin()), stop)
    on_tip, shown = on_tip[:, held].reshape(-1, PARAMETERS), seen[:, held].ravel()
    body = _weigh(on_tip, shown, sizes * regress(on_tip * sizes, shown))[0]

    shifts *= abs(body[MASS])
    basis, strengths, turn = np.linalg.svd(
        (columns[:, held][:, :, loose] * shifts[loose]).reshape(len(shown), -1), full_matrices=False
    )
    absorbed = basis * (1 - 1 / np.hypot(1, strengths))
    firm, firmly_shown = (x - absorbed @ (basis.T @ x) for x in (on_tip, shown))
    body, error, left = _weigh(firm, firmly_shown, body)
    shifts[loose] *= (shown - on_tip @ body) @ basis * (strengths / (1 + strengths**2)) @ turn
    shifts[tip] = body
    known = arm.weighs and error < _WEIGHED * abs(body[MASS])
    left += float((seen**2).sum() - shown @ shown)
    return Payload(shifts, float(body[MASS]) if known else None, held, left)


def regress(columns: Array, seen: Array) -> Array:
    """Solve a least-squares problem whose columns are of like size, but may be dependent."""
    flat = columns.reshape(seen.size, -1)
    gram = flat.T @ flat
    ridge = _RIDGE * np.trace(gram) / len(gram) + 1e-300
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), flat.T @ seen.ravel())


def _weigh(columns: Array, seen: Array, body: Array) -> tuple[Array, float, float]:
    """Return a compact body, the standard error of its mass, and the sum of squares that it leaves.

    Taking the body as a point tells its mass even where only its moments turn a joint.
    """
    moment = float(np.linalg.norm(body[FIRST_MOMENTS]))
    mass = body[MASS] if abs(body[MASS]) > moment / (4 * REACH) else moment / REACH
    guess = np.append(mass, body[FIRST_MOMENTS] / (mass or 1))
    pull = np.array([1e-9, *[REACH**-2] * 3])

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
    return (
        point_mass(guess[0], guess[1:]),
        float(np.sqrt(covariance[0, 0] * max(left / len(seen), 1))),
        left,
    )
