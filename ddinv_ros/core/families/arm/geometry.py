"""Fitting a chain's lengths, tilts and gains to a few hundred samples, by variable projection."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.chain import GRAVITY, Chain
from ddinv_ros.core.families.arm.differentiator import State
from ddinv_ros.core.families.arm.dynamics import Motion, pseudo_inertias

# What is plausible before the data is seen, as standard deviations.
_LENGTH = 0.5  # Metres.
_TILT = 0.3  # Radians.
_LOG_GAIN = 1.0
_MOMENTS = 3 / GRAVITY * np.repeat([_LENGTH, 1, 1 / _LENGTH], [6, 3, 1])  # For a unit of torque.

_BEST_FIT = 1e-3  # Of an effort's size. No joint counts as more exact than this.
_PROBE = 1e-5
_CONVERGED = 0.3  # In log-likelihood.


def plausible_inertias(chain: Chain, torques: Array) -> Array:
    """Return the (links, 10) prior standard deviations that (joints,) RMS torques suggest."""
    return np.outer((chain.carries * torques[:, None]).max(axis=0), _MOMENTS)


class Fit(NamedTuple):
    """A chain with the parameters that suit it best.

    Attributes:
        joints: The inputs that the chain's joints stand for.
        noise: Each joint's RMS residual.
        cost: The negative logarithm of the posterior probability.
    """

    joints: list[int]
    chain: Chain
    gains: Array
    inertias: Array
    noise: Array
    cost: float


class Freedom(NamedTuple):
    """What a refinement may change."""

    gains: bool = True
    lengths: bool = True
    gravity: bool = False
    axes: bool = False


class Posterior:
    """The posterior probability of a chain and its parameters, given samples of an arm's motion.

    Each joint's offset, rotor and friction terms are linear, and are projected out once.

    Args:
        state: The motion.
        efforts: Shape (joints, samples).
        own: The `joint_terms`, shape (joints, samples, 11).
        weights: The factor on each equation, shape (joints, samples).
        count: The effective number of independent samples.

    Attributes:
        unexplained: Each joint's RMS effort that its own terms leave, shape (joints,).
    """

    def __init__(
        self, state: State, efforts: Array, own: Array, weights: Array, count: float
    ) -> None:
        self.state, self.count = state, count
        self._weights = weights[..., None] / np.sqrt(efforts.shape[1])
        own = own * self._weights
        values, vectors = np.linalg.eigh(own.swapaxes(1, 2) @ own)
        self._own = own @ (vectors / np.sqrt(values + 1e-12 * values[:, -1:])[:, None])
        self._sizes = np.sqrt((efforts**2).mean(axis=1))
        self._efforts = self._projected(efforts[..., None], [*range(len(efforts))])
        self.unexplained = np.linalg.norm(self._efforts[..., 0], axis=1)

    def motion(self, joints: list[int], chain: Chain) -> Motion:
        """Return the motion of a chain of these joints."""
        return Motion(chain, *(field[joints] for field in self.state[:3]))

    def fit(self, joints: list[int], chain: Chain, gains: Array, *, free_gains: bool = True) -> Fit:
        """Return the best inertias for a chain, and better (joints,) gains if those are free."""
        return self._solve(joints, chain, gains, free_gains)[0]

    def cost_of(self, loads: Array) -> float:
        """Return the cost of (joints, samples) rigid-body torques, each at its best gain."""
        ours, theirs = self._projected(loads[..., None], [*range(len(loads))]), self._efforts
        explained = (ours * theirs).sum(axis=(1, 2)) ** 2 / ((ours**2).sum(axis=(1, 2)) + 1e-300)
        variance = self.unexplained**2 - explained + (_BEST_FIT * self._sizes) ** 2
        return float(self.count * np.log(variance).sum() / 2)

    def refine(self, fit: Fit, freedom: Freedom, steps: int) -> Fit:
        """Return the fit after Gauss-Newton steps, for as long as they lower its cost."""
        fit, motion, regressor = self._solve(fit.joints, fit.chain, fit.gains, freedom.gains)
        for _ in range(steps):
            step = self._step(fit, freedom, motion, regressor)
            for share in (1, 0.3, 0.05):
                chain, gains = _moved(fit, share * step)
                better = self._solve(fit.joints, chain, gains, freedom.gains)
                if better[0].cost < fit.cost:
                    break
            else:
                break
            before = fit.cost
            fit, motion, regressor = better
            if before - fit.cost < _CONVERGED:
                break
        return fit

    def _projected(self, columns: Array, joints: list[int]) -> Array:
        own, weighted = self._own[joints], columns * self._weights[joints]
        weighted -= own @ (own.swapaxes(1, 2) @ weighted)
        return np.asarray(weighted)

    def _prior(self, joints: list[int], chain: Chain, gains: Array) -> Array:
        return plausible_inertias(chain, self._sizes[joints] / gains).ravel()

    def _solve(
        self, joints: list[int], chain: Chain, gains: Array, free_gains: bool
    ) -> tuple[Fit, Motion, Array]:
        motion = self.motion(joints, chain)
        regressor = self._projected(motion.regressor(), joints)
        grams = regressor.swapaxes(1, 2) @ regressor
        products = (regressor.swapaxes(1, 2) @ self._efforts[joints])[..., 0]
        total, floor = self.unexplained[joints] ** 2, (_BEST_FIT * self._sizes[joints]) ** 2
        variance = 0.1 * total + floor
        for _ in range(4):
            precision, prior = self.count / variance, self._prior(joints, chain, gains)
            normal = np.tensordot(precision * gains**2, grams, 1) + np.diag(prior**-2.0)
            inertias = np.linalg.solve(normal, (precision * gains) @ products)
            square, cross = grams @ inertias @ inertias, products @ inertias
            if free_gains:
                pull = (_LOG_GAIN * gains) ** -2.0
                wanted = precision * cross + pull * gains * (1 - _centred_logs(gains))
                gains = np.clip(wanted / (precision * square + pull), gains / 2, gains * 2)
                mean = np.exp(np.log(gains).mean())  # Only their ratios can be known.
                gains, inertias = gains / mean, inertias * mean
                square, cross, prior = square * mean**2, cross * mean, prior * mean
            variance = np.maximum(total - 2 * gains * cross + gains**2 * square, 0) + floor
        surprises = [inertias / prior, _centred_logs(gains) / _LOG_GAIN, _lengths(chain) / _LENGTH]
        cost = self.count * np.log(variance).sum() + sum(part @ part for part in surprises)
        fit = Fit(
            joints, chain, gains, inertias.reshape(len(joints), -1), np.sqrt(variance), cost / 2
        )
        return fit, motion, regressor

    def _step(self, fit: Fit, freedom: Freedom, motion: Motion, regressor: Array) -> Array:
        """Return the change of [log gains, lengths, turn of gravity, turns of the axes]."""
        joints, count = fit.joints, len(fit.joints)
        inertias = pseudo_inertias(fit.inertias)
        torques = motion.efforts(inertias)
        sizes = [count, 3 * count, 3, 3 * count]
        free = np.flatnonzero(np.repeat(freedom, sizes))
        slopes = np.zeros((*torques.shape, sum(sizes)))
        slopes[range(count), :, range(count)] = torques
        if freedom.lengths:
            slopes[..., count : 4 * count] = motion.length_slopes(inertias)
        for turn in free[free >= 4 * count]:
            probed = _moved(fit, _PROBE * np.eye(sum(sizes))[turn])[0]
            slopes[..., turn] = (self.motion(joints, probed).efforts(inertias) - torques) / _PROBE

        weights = (np.sqrt(self.count) / fit.noise)[:, None, None]
        columns = np.concatenate([regressor, self._projected(slopes[..., free], joints)], axis=2)
        columns = (columns * (weights * fit.gains[:, None, None])).reshape(torques.size, -1)
        errors = (weights * self._efforts[joints]).ravel()
        errors = errors - columns[:, : fit.inertias.size] @ fit.inertias.ravel()
        present = np.concatenate(
            [_centred_logs(fit.gains), _lengths(fit.chain), np.zeros(3 + 3 * count)]
        )
        spreads = np.repeat([_LOG_GAIN, _LENGTH, _TILT, _TILT], sizes)
        pull = np.append(self._prior(joints, fit.chain, fit.gains), spreads[free]) ** -2.0
        solution = np.linalg.solve(
            columns.T @ columns + np.diag(pull),
            columns.T @ errors - pull * np.append(fit.inertias, present[free]),
        )
        step = np.zeros(sum(sizes))
        step[free] = solution[fit.inertias.size :]
        return step


def _moved(fit: Fit, step: Array) -> tuple[Chain, Array]:
    """Return the chain and the gains after a step from `Posterior._step`."""
    chain, count = fit.chain, len(fit.joints)
    shifts, turns = np.split(step[count:].reshape(-1, 3), [count])
    placements = chain.placements.copy()
    placements[:, :3, 3] += shifts
    directions = np.vstack([chain.gravity, chain.axes])
    if turns.any():
        directions = Rotation.from_rotvec(turns).apply(directions)
    moved = replace(chain, placements=placements, gravity=directions[0], axes=directions[1:])
    return moved, fit.gains * np.exp(np.clip(step[:count], -1, 1))


def _lengths(chain: Chain) -> Array:
    return chain.placements[:, :3, 3].ravel()


def _centred_logs(gains: Array) -> Array:
    logs = np.log(gains)
    return np.asarray(logs - logs.mean())
