"""A fitted arm: the efforts that its motion needs, and how far to trust them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from ddinv_ros.core.arm.chain import Chain
from ddinv_ros.core.arm.dynamics import Motion, pseudo_inertias
from ddinv_ros.core.arm.gauge import Gauge, State
from ddinv_ros.core.arrays import Array
from ddinv_ros.core.stored import POSITIVE, Stored

# Friction is a sum of ramps from -1 to 1. These are their widths, in a joint's typical speed.
_RAMPS = np.array([0.0006, 0.005, 0.025, 0.12, 0.6])
OFFSET, ROTOR, VISCOUS, DRY, LOADED = 0, 1, 2, slice(3, 8), 8
JOINT_TERMS = 9
_RESTING = 0.04  # In a joint's typical speed.
_BLOCK = 512


def joint_terms(state: State, load: Array, speeds: Array) -> Array:
    """Return the (joints, samples, 9) regressors that each joint has to itself.

    `load` is the rigid-body effort, and `speeds` each joint's typical speed.
    """
    terms = np.ones((*load.shape, JOINT_TERMS))
    terms[..., ROTOR], terms[..., VISCOUS] = state.acceleration, state.speed
    terms[..., DRY] = ramps = np.tanh((state.sliding / speeds[:, None])[..., None] / _RAMPS)
    terms[..., LOADED] = ramps[..., 2] * np.abs(load)
    return terms


def resting(state: State, speeds: Array) -> Array:
    """Return 1 where a joint stands still, falling to 0 as it gets going."""
    slowest = np.minimum(np.abs(state.sliding), np.abs(state.speed))
    return np.asarray(np.exp(-((slowest / (_RESTING * speeds[:, None])) ** 2)))


class Allowance(NamedTuple):
    """What a healthy residual may hold besides noise, as (samples, joints) arrays.

    Attributes:
        band: A joint at rest may hold any effort up to this size, for any time.
        spread: The standard deviation that comes from parameters which training did not show.
    """

    band: Array
    spread: Array


@dataclass(frozen=True, eq=False)
class Arm:
    """Input j is `gains[j]` times joint j's rigid-body torque, plus its `joint_terms`.

    Attributes:
        inertias: The ten parameters of each link. Only their sums that move a joint are physical.
        gains: Effort for a unit of torque. All are 1 if the efforts look like torques.
        friction: The weights of `joint_terms`.
        speeds: Each joint's typical speed in training.
        doubt: The covariance of [inertias, friction], flattened, is this times its transpose.
        charted: The least and the greatest position of each joint at which the chain is known.
        sizes: The RMS of each effort, which is how wrong it may be a radian beyond those.
        links: The name of each link, for people.
        weighs: Whether masses come out in kilograms, if the efforts are in newton metres.
    """

    chain: Chain
    gauge: Gauge
    inertias: Annotated[Array, Stored(float, 'm 10')]
    gains: Annotated[Array, Stored(float, 'm')]
    friction: Annotated[Array, Stored(float, 'm 9')]
    speeds: Annotated[Array, Stored(float, 'm', least=POSITIVE)]
    doubt: Annotated[Array, Stored(float, 'm 19 any')]
    charted: Annotated[Array, Stored(float, '2 m')]
    sizes: Annotated[Array, Stored(float, 'm', least=0)]
    links: Annotated[tuple[str, ...], Stored(str, 'm')]
    weighs: Annotated[bool, Stored(bool)]

    def efforts(self, outputs: Array) -> Array:
        """Return a row of efforts for every whole window of a (samples, outputs) run."""
        depth = self.gauge.filters.shape[1]
        starts = range(0, len(outputs) - depth + 1, _BLOCK)
        return np.vstack([self.at(outputs[k : k + _BLOCK + depth - 1]) for k in starts])

    def at(self, outputs: Array) -> Array:
        """Do as `efforts` for a short run, in one piece."""
        state = self.gauge.read(outputs)
        load = self.load(Motion(self.chain, *state[:3]))
        own = joint_terms(state, load, self.speeds) @ self.friction[..., None]
        return np.asarray(load + own[..., 0]).T

    def load(self, motion: Motion) -> Array:
        """Return the (joints, samples) efforts without friction."""
        return motion.efforts(self._pseudo_inertias) * self.gains[:, None]

    def allowance(self, outputs: Array) -> Allowance:
        """Return the allowance at every whole window of a (samples, outputs) run."""
        return self.allowance_at(self.gauge.read(outputs))

    def allowance_at(self, state: State) -> Allowance:
        """Return the allowance in these states."""
        regressor = Motion(self.chain, *state[:3]).regressor() * self.gains[:, None, None]
        load = regressor @ self.inertias.ravel()
        rigid, own = self._doubts
        errors = regressor @ rigid + joint_terms(state, load, self.speeds) @ own
        low, high = self.charted[..., None]
        beyond = np.maximum(low - state.position, state.position - high).max(axis=0).clip(0, 1)
        lost = np.outer(self.sizes, beyond)
        spread = np.sqrt(np.einsum('jsk,jsk->js', errors, errors) + lost**2)
        return Allowance((self.holding(load) * resting(state, self.speeds)).T, spread.T)

    def response(self, state: State, load: Array) -> Array:
        """Return the (joints, samples) effort for one more unit of torque, with its friction."""
        rising = joint_terms(state, np.ones_like(load), self.speeds)[..., LOADED] * np.sign(load)
        return np.asarray(self.gains[:, None] * (1 + self.friction[:, LOADED, None] * rising))

    def holding(self, load: Array) -> Array:
        """Return the (joints, samples) dry friction under these loads."""
        slow = self.friction[:, DRY] @ np.tanh(2 * _RESTING / _RAMPS)
        return np.asarray(np.abs(slow[:, None] + self.friction[:, LOADED, None] * np.abs(load)))

    @cached_property
    def _pseudo_inertias(self) -> Array:
        return pseudo_inertias(self.inertias)

    @cached_property
    def _doubts(self) -> tuple[Array, Array]:
        rigid, own = np.split(self.doubt, [self.inertias.shape[1]], axis=1)
        return rigid.reshape(self.inertias.size, -1), np.ascontiguousarray(own)
