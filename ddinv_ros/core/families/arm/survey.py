"""A first look at an arm's motion, cheap enough to rule out the machines that are no arms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.arm import resting
from ddinv_ros.core.families.arm.gauge import State

_STILL = 0.05  # Of the fastest joint's speed.
_AT_REST = 0.9  # The weight that a sample loses where its joint may hold any friction.
_RAMP = 0.03
_LINEAR = 0.75  # Curved terms leave more than this share of a linear machine's squared error.


class Survey(NamedTuple):
    """What a regression that knows no geometry shows.

    Attributes:
        speeds: Each joint's typical speed.
        sizes: Each effort's RMS. A joint that did not move may need as much as any.
        moved: Which joints moved at all.
        signs: -1 for a joint whose effort counts the other way than its position.
        curved: Whether any effort is more than linear in the motion.
        linear_error: The NRMSE of a linear regression with dry friction.
    """

    speeds: Array
    sizes: Array
    moved: Array
    signs: Array
    curved: bool
    linear_error: Array


def survey(state: State, efforts: Array) -> Survey:
    """Look at (joints, samples) efforts."""
    position, speed, acceleration, _ = state
    speeds = np.sqrt((speed**2).mean(axis=1))
    least = _STILL * speeds.max()
    moved, speeds = speeds > least, np.maximum(speeds, least)

    sizes = np.sqrt((efforts**2).mean(axis=1))
    sizes = np.where(moved, sizes, sizes.max())

    linear = np.vstack([np.ones(efforts.shape[1]), position, speed, acceleration])
    first, second = np.triu_indices(len(position), 1)
    angles = np.vstack(
        [position, position[first] + position[second], position[first] - position[second]]
    )
    ramps = np.tanh(speed / (_RAMP * speeds[:, None]))
    curved = np.vstack([ramps, linear, np.sin(angles), np.cos(angles), speed**2])
    (_, before), (weights, after) = _regress(linear, efforts), _regress(curved, efforts)
    backwards = moved & (np.diag(weights) < -np.sqrt(after))  # Friction resists motion.
    signs, is_curved = np.where(backwards, -1.0, 1.0), bool((after < _LINEAR * before).any())
    left = _regress(np.vstack([ramps, linear]), efforts)[1] / (efforts.var(axis=1) + 1e-300)
    return Survey(speeds, sizes, moved, signs, is_curved, np.sqrt(left))


def sample_weights(state: State, speeds: Array) -> Array:
    """Return the (joints, samples) factor by which each equation enters a regression."""
    return 1 - _AT_REST * resting(state, speeds)


def _regress(terms: Array, efforts: Array) -> tuple[Array, Array]:
    """Return the (terms, joints) weights, and each joint's mean squared error."""
    gram = terms @ terms.T
    weights = np.linalg.solve(gram + np.diag(1e-6 * np.diag(gram) + 1e-300), terms @ efforts.T)
    return weights, ((weights.T @ terms - efforts) ** 2).mean(axis=1)
