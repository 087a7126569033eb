"""Inverse dynamics in homogeneous matrices, for all links and all samples at once.

A link with frame T and pseudo-inertia J = ∫ [x; 1] [x; 1]ᵀ dm needs the action T̈ J Tᵀ. A joint
with the twist S, in the frame of the base, supplies the sum of the elements of S times the
actions of all the links that it carries. Gravity is an upward acceleration of the base.

This form takes few numpy calls, which is what counts for one sample at a time. Arrays are
(joints, samples, ...) throughout.
"""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.chain import BASE, Chain

# A link's parameters are the upper triangle of J: second moments, first moments and the mass.
_ROWS, _COLUMNS = (0, 1, 2, 0, 0, 1, 0, 1, 2, 3), (0, 1, 2, 1, 2, 2, 3, 3, 3, 3)
PARAMETERS = len(_ROWS)
FIRST_MOMENTS, MASS = slice(6, 9), 9
_UPPER = np.eye(4)[_ROWS, :, None] * np.eye(4)[_COLUMNS, None, :]
_SPREAD = np.maximum(_UPPER, _UPPER.swapaxes(1, 2)).reshape(PARAMETERS, 16)


def pseudo_inertias(parameters: Array) -> Array:
    """Turn (links, 10) parameters into the (links, 1, 4, 4) matrices that `Motion` takes."""
    return np.asarray(parameters @ _SPREAD).reshape(-1, 1, 4, 4)


def point_mass(mass: float, place: Array) -> Array:
    """Return the (10,) parameters of a mass at a (3,) place in its link's frame, in metres."""
    point = np.append(place, 1)
    return np.asarray(mass * np.outer(point, point)[_ROWS, _COLUMNS])


class Motion:
    """How the links of a chain move, at (joints, samples) positions, speeds and accelerations.

    Attributes:
        frames: T of each link.
        twists: S of each joint.
    """

    def __init__(self, chain: Chain, position: Array, speed: Array, acceleration: Array) -> None:
        self._chain = chain
        self._shape = shape = (*position.shape, 4, 4)
        waves = np.ones((*position.shape, 4))
        waves[..., 1], waves[..., 2], waves[..., 3] = position, np.sin(position), np.cos(position)
        self.frames = frames = (waves @ chain.joint_basis).reshape(shape)
        for link, parent in chain.outwards:
            if parent != BASE:
                frames[link] = frames[parent] @ frames[link]

        inverses = frames.swapaxes(2, 3).copy()
        inverses[..., 3, :3] = 0
        inverses[..., :3, 3:] = -(inverses[..., :3, :3] @ frames[..., :3, 3:])
        self.twists = twists = frames @ chain.generators[:, None] @ inverses

        # Ṫ = W T, where W sums the twists on the way to a link, so T̈ = (Ẇ + W W) T.
        own = twists * speed[..., None, None]
        velocities = self._summed(chain.carries, own)
        change = twists * acceleration[..., None, None] + velocities @ own - own @ velocities
        self._accelerations = (
            self._summed(chain.carries, change) + velocities @ velocities
        ) @ frames
        self._accelerations[..., :3, 3] -= chain.gravity

    def efforts(self, inertias: Array) -> Array:
        """Return the (joints, samples) torques or forces that move these `pseudo_inertias`."""
        actions = self._accelerations @ (inertias @ self.frames.swapaxes(2, 3))
        carried = self._summed(self._chain.carries.T, actions)
        return np.asarray(np.einsum('jsab,jsab->js', self.twists, carried))

    def regressor(self) -> Array:
        """Return the (joints, samples, links * 10) efforts that each parameter causes alone."""
        joints, samples = self._shape[:2]
        regressor = np.zeros((joints, samples, joints, PARAMETERS))
        for link, carriers in enumerate(self._chain.carries > 0):
            regressor[carriers, :, link] = self._of_link(link, carriers).swapaxes(0, 1)
        return regressor.reshape(joints, samples, -1)

    def link_regressor(self, link: int) -> Array:
        """Return the (joints, samples, 10) part of the regressor that belongs to one link."""
        carriers = self._chain.carries[link] > 0
        regressor = np.zeros((*self._shape[:2], PARAMETERS))
        regressor[carriers] = self._of_link(link, carriers).swapaxes(0, 1)
        return regressor

    def levers(self, link: int) -> Array:
        """Return (joints, samples, 3, 4) matrices K: a force f at x on the link gives fᵀ K [x; 1].

        The force is in the frame of the base, and x in that of the link.
        """
        carriers = self._chain.carries[link][:, None, None, None]
        return np.asarray(carriers * (self.twists[..., :3, :] @ self.frames[link]))

    def length_slopes(self, inertias: Array) -> Array:
        """Return the (joints, samples, links * 3) slopes of the efforts by the translations."""
        chain = self._chain
        joints, samples = self._shape[:2]
        masses = inertias[..., 3:]
        forces = self._summed(chain.carries.T, self._accelerations @ masses)
        moments = self._summed(chain.carries.T, self.frames @ masses)
        own = (self.twists @ moments).swapaxes(2, 3)
        slopes = np.zeros((joints, samples, joints, 3))
        for link, parent in chain.outwards:
            if parent == BASE:
                continue
            # All that lies beyond is shifted along axes that turn with the parent.
            axes, turning = self.frames[parent, ..., :3], self._accelerations[parent, ..., :3]
            inner, outer = chain.carries[parent] > 0, chain.carries[:, link] > 0
            twists = self.twists[inner]
            slopes[outer, :, link] = (own[outer] @ turning)[:, :, 0]
            slopes[inner, :, link] = (
                (twists @ moments[link]).swapaxes(2, 3) @ turning
                + forces[link].swapaxes(1, 2) @ twists @ axes
            )[:, :, 0]
        return slopes.reshape(joints, samples, -1)

    def _of_link(self, link: int, carriers: Array) -> Array:
        samples = self._shape[1]
        twists = self.twists[carriers].transpose(1, 2, 0, 3).reshape(samples, -1, 4)
        moved = (twists @ self.frames[link]).reshape(samples, 4, -1)
        products = (self._accelerations[link].swapaxes(1, 2) @ moved).reshape(samples, 4, -1, 4)
        columns = products.swapaxes(1, 2).reshape(-1, 16) @ _SPREAD.T
        return np.asarray(columns).reshape(samples, -1, PARAMETERS)

    @staticmethod
    def _summed(weights: Array, values: Array) -> Array:
        summed: Array = weights.dot(values.reshape(len(weights), -1))
        return summed.reshape(values.shape)
