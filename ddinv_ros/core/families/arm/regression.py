"""The inertias and the friction of an arm whose geometry is known, with their uncertainty."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.hankel import FOLDS
from ddinv_ros.core.families.arm.arm import (
    DRY,
    JOINT_TERMS,
    LOADED,
    OFFSET,
    ROTOR,
    VISCOUS,
    Arm,
    joint_terms,
    resting,
)
from ddinv_ros.core.families.arm.differentiator import State
from ddinv_ros.core.families.arm.dynamics import PARAMETERS, Motion
from ddinv_ros.core.families.arm.geometry import plausible_inertias
from ddinv_ros.core.families.arm.training import TrainingWindows, sample_weights

_MOST_ROWS = 20_000
_BLOCK = 500
_PENALTIES = (100.0, 10.0, 1.0, 0.1)  # Multiples of the prior's precision.
_OUTLYING = 3.0  # RMS residuals.
_STILL = 0.95
_RESTED = 0.05  # The share of the samples that shows a joint's friction at rest.
_USUAL_BREAKAWAY, _MOST_BREAKAWAY = 1.3, 3.0
_STEP_QUANTILE = 2.77  # 95 % of the steps of unit white noise are smaller.
_ALIKE = 0.8  # A quantile over the joints.
_MOST_NOISE_DROP = 0.7
_BEST_FIT = 1e-3
_LOADED_FRICTION = 0.2  # A plausible share of the load.
# The widest ramps can pass for viscous friction, which extrapolates better.
_DRY_SHARES = (0.5, 0.5, 0.5, 0.5, 0.1, 0.03)
_USUAL_SWING = 3.0  # A plausible acceleration over speed, in 1/s.


def regress(draft: Arm, samples: TrainingWindows, moved: Array) -> list[Arm]:
    """Return the arm fitted to all the data, and then one fitted without each fold.

    The draft gives the geometry, the differentiator, and the load on which friction depends. Its
    `load_error` is 1, or 0 where the chain and the gains are known. `moved` marks the joints that
    moved in training, shape (joints,).
    """
    folds = [_Fold(draft, samples, fold) for fold in range(FOLDS)]
    efforts = np.hstack([fold.efforts for fold in folds])
    sizes = np.sqrt((efforts**2).mean(axis=1))
    prior = _prior(draft, draft.sizes)
    effective_size = samples.effective_size(efforts.shape[1]) / efforts.shape[1]

    arm, noise = draft, 0.1 * sizes
    for robust in (False, True):
        grams = np.array([fold.grams(arm, _OUTLYING * noise if robust else None) for fold in folds])
        if robust:  # The first pass has shown how much of each effort can be friction.
            prior = _prior(arm, np.where(moved, 2 * _friction(arm) + 3 * noise, arm.sizes))
        scaled = grams * np.outer(*[np.append(prior, 1)] * 2)
        for _ in range(2):
            normals = np.tensordot(scaled, effective_size / noise**2, (1, 0))
            solution = _solve(normals.sum(axis=0), 1.0)
            squares = _squares(scaled.sum(axis=0), solution)
            noise = np.sqrt(np.maximum(squares, 0) / efforts.shape[1] + (_BEST_FIT * sizes) ** 2)
        arm = _with(arm, solution * prior)

    whole = normals.sum(axis=0)
    penalty = min(
        _PENALTIES,
        key=lambda tried: sum(_squares(one, _solve(whole - one, tried)) for one in normals),
    )
    values, vectors = np.linalg.eigh(whole[:-1, :-1])
    root = prior[:, None] * vectors / np.sqrt(np.maximum(values, 0) + 1)
    rigid = np.where(np.arange(len(prior)) < arm.inertias.size, solution, 0)
    loads = np.sqrt(np.abs(scaled.sum(axis=0)[:, :-1, :-1] @ rigid @ rigid) / efforts.shape[1])
    covariance_factor = np.concatenate(_split(root, len(sizes)), axis=1)
    load_error = draft.load_error * noise / np.hypot(noise, loads)
    arm = _at_rest(
        replace(arm, covariance_factor=covariance_factor, load_error=load_error), folds, noise
    )
    return [_with(arm, _solve(whole - one, penalty) * prior) for one in (0, *normals)]


class _Fold:
    """The samples of one fold, thinned if there are very many."""

    def __init__(self, draft: Arm, samples: TrainingWindows, fold: int) -> None:
        stride = 1 + len(samples.hankel) // _MOST_ROWS
        starts = [rows[::stride] for rows in samples.hankel.fold(fold)]
        self.blocks: list[tuple[State, Array, Array]] = []
        for first in range(0, max(map(len, starts)), _BLOCK):
            efforts, stack = samples.windows([rows[first : first + _BLOCK] for rows in starts])
            state = draft.differentiator.read_windows(stack)
            self.blocks.append(
                (state, efforts[:, samples.past].T.copy(), sample_weights(state, draft.speeds))
            )
        self.efforts = np.hstack([efforts for _, efforts, _ in self.blocks])

    def grams(self, arm: Arm, outlying: Array | None) -> Array:
        """Return each joint's Gram matrix of [rigid terms, all joints' own terms, effort]."""
        joints, rigid = len(arm.gains), arm.inertias.size
        size = rigid + joints * JOINT_TERMS + 1
        grams = np.zeros((joints, size, size))
        for state, efforts, weights in self.blocks:
            regressor = Motion(arm.chain, *state[:3]).regressor() * arm.gains[:, None, None]
            load = regressor @ arm.inertias.ravel()
            own = joint_terms(state, load, arm.speeds, arm.sizes)
            if outlying is not None:  # Huber's weights.
                errors = weights * (efforts - load - (own @ arm.friction[..., None])[..., 0])
                weights = weights / np.sqrt(np.maximum(np.abs(errors) / outlying[:, None], 1))
            rows = np.concatenate([regressor, own, efforts[..., None]], axis=2) * weights[..., None]
            for joint, block in enumerate(rows):
                places = [*range(rigid), *rigid + joint * JOINT_TERMS + np.arange(JOINT_TERMS), -1]
                grams[joint][np.ix_(places, places)] += block.T @ block
        return grams


def _at_rest(arm: Arm, folds: list[_Fold], noise: Array) -> Arm:
    """Return the arm with the `breakaway` and the `noise_drop` that its rests show."""
    parts = []
    for state, efforts, _ in (block for fold in folds for block in fold.blocks):
        load = arm.load(Motion(arm.chain, *state[:3]))
        held = efforts - load - arm.friction[:, OFFSET, None]
        parts.append([held, arm.holding(load) + 1e-100, resting(state, arm.speeds)])
    breakaway, noise_drop = np.full(len(noise), _USUAL_BREAKAWAY), np.zeros(len(noise))
    for joint, (held, friction, rest) in enumerate(np.concatenate(parts, axis=2).swapaxes(0, 1)):
        if (still := rest > _STILL).mean() > _RESTED:
            excess = (np.abs(held[still]) - 2 * noise[joint]) / friction[still]
            breakaway[joint] = np.clip(np.quantile(excess, 0.98), 1, _MOST_BREAKAWAY)
            jitter = np.quantile(np.abs(np.diff(held[still])), 0.95) / _STEP_QUANTILE
            noise_drop[joint] = np.clip(1 - jitter / noise[joint], 0, _MOST_NOISE_DROP)
    # A rest shows only a lower bound, and a recording has few. An arm's joints are much alike.
    breakaway = np.maximum(breakaway, np.quantile(breakaway, _ALIKE))
    return replace(arm, breakaway=breakaway, noise_drop=noise_drop)


def _friction(arm: Arm) -> Array:
    """Return the size of each joint's friction at its typical speed, with no load."""
    steady = State(*np.outer([0, 1, 0, 1], arm.speeds)[..., None])
    terms = joint_terms(steady, steady.position, arm.speeds, arm.sizes)[:, 0]
    return np.asarray(np.abs((terms * arm.friction)[:, VISCOUS:].sum(axis=1)))


def _prior(arm: Arm, friction: Array) -> Array:
    """Return each parameter's prior standard deviation, given each joint's friction effort."""
    own = np.outer(friction, np.ones(JOINT_TERMS))
    own[:, OFFSET] = arm.sizes
    own[:, VISCOUS] /= arm.speeds
    own[:, ROTOR] = arm.sizes / (arm.speeds * _USUAL_SWING)
    own[:, DRY] *= _DRY_SHARES
    own[:, LOADED:] = _LOADED_FRICTION
    return np.append(plausible_inertias(arm.chain, arm.sizes / np.abs(arm.gains)), own)


def _solve(normal: Array, penalty: float) -> Array:
    return np.linalg.solve(normal[:-1, :-1] + penalty * np.eye(len(normal) - 1), normal[:-1, -1])


def _squares(gram: Array, solution: Array) -> Array:
    extended = np.append(solution, -1)
    return np.asarray(gram @ extended @ extended)


def _split(parameters: Array, joints: int) -> list[Array]:
    parts = np.split(parameters, [joints * PARAMETERS])
    return [part.reshape(joints, -1, *parameters.shape[1:]) for part in parts]


def _with(arm: Arm, parameters: Array) -> Arm:
    inertias, friction = _split(parameters, len(arm.gains))
    return replace(arm, inertias=inertias, friction=friction)
