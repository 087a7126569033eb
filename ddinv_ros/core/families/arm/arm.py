"""A fitted arm: the efforts that its motion needs, and how far to trust them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.chain import Chain
from ddinv_ros.core.families.arm.differentiator import Differentiator, State
from ddinv_ros.core.families.arm.dynamics import Motion, pseudo_inertias
from ddinv_ros.core.storage import POSITIVE, Stored

# Friction is a sum of ramps from -1 to 1. These are their widths, in a joint's typical speed.
_RAMPS = np.array([0.0006, 0.005, 0.025, 0.12, 0.6, 2.5])
OFFSET, ROTOR, VISCOUS, DRY, LOADED, PRELOADED = 0, 1, 2, slice(3, 9), 9, 10
JOINT_TERMS = 11
_RESTING = 0.04  # In a joint's typical speed.
_TURNING = 0.03  # Seconds around a stop in which friction may point either way.
_WARMING = 0.05  # Friction changes by about this share with the temperature of the gears.
_STICKING = 0.1  # At a crawl it also depends, by this share, on how long the joint stood before.
_CRAWLING = 0.3  # In a joint's typical speed.
_BLOCK = 512
_PROBE, _NUDGE = 1e-5, 0.05


def joint_terms(state: State, load: Array, speeds: Array, sizes: Array) -> Array:
    """Return the (joints, samples, 11) regressors that each joint has to itself.

    `load` is the rigid-body effort, and `speeds` and `sizes` each joint's typical speed and effort.
    """
    terms = np.ones((*load.shape, JOINT_TERMS))
    terms[..., ROTOR], terms[..., VISCOUS] = state.acceleration, state.speed
    terms[..., DRY] = ramps = np.tanh((state.sliding / speeds[:, None])[..., None] / _RAMPS)
    terms[..., LOADED] = ramps[..., 2] * np.abs(load)
    terms[..., PRELOADED] = ramps[..., 2] * _preload(load, sizes)
    return terms


def _preload(load: Array, sizes: Array) -> Array:
    """Return the part of a load that is light. Preloaded gears hardly feel that."""
    knee = sizes[:, None] / 2
    return np.asarray(knee * np.tanh(np.abs(load) / knee))


def resting(state: State, speeds: Array, within: float = 0.0) -> Array:
    """Return 1 where a joint stands still `within` so many seconds, falling to 0 otherwise."""
    slowest = np.minimum(np.abs(state.sliding), np.abs(state.speed))
    slowest = np.maximum(slowest - within * np.abs(state.acceleration), 0)
    return np.asarray(np.exp(-((slowest / (_RESTING * speeds[:, None])) ** 2)))


class Uncertainty(NamedTuple):
    """What a healthy residual may hold besides noise, as (samples, joints) arrays.

    Attributes:
        band: A joint at rest may hold any effort up to this size, for any time.
        spread: The standard deviation that comes from parameters which training did not show.
        drift: That which comes from friction, which is never the same twice.
        calm: The share of the noise that is gone because the joint stands still.
    """

    band: Array
    spread: Array
    drift: Array
    noise_drop: Array


@dataclass(frozen=True, eq=False)
class Arm:
    """Input j is `gains[j]` times joint j's rigid-body torque, plus its `joint_terms`.

    Attributes:
        inertias: The ten parameters of each link. Only their sums that move a joint are physical.
        gains: Effort for a unit of torque. All are 1 if the efforts look like torques.
        friction: The weights of `joint_terms`.
        breakaway: Friction at rest over that at a low speed.
        calm: The share of the noise that goes when a joint stands still.
        speeds: Each joint's typical speed in training.
        doubt: The covariance of [inertias, friction], flattened, is this times its transpose.
        charted: The least and the greatest position of each joint at which the chain is known.
        sizes: The RMS of each effort, which is how wrong it may be a radian beyond those.
        vagueness: The share by which each joint's torque from a new load may be wrong. Training
            shows little of the axis and the gain of a joint that has little to carry.
        links: The name of each link, for people.
        weighs: Whether masses come out in kilograms, if the efforts are in newton metres.
    """

    chain: Chain
    differentiator: Differentiator
    inertias: Annotated[Array, Stored(float, 'm 10')]
    gains: Annotated[Array, Stored(float, 'm')]
    friction: Annotated[Array, Stored(float, 'm 11')]
    breakaway: Annotated[Array, Stored(float, 'm', least=0)]
    noise_drop: Annotated[Array, Stored(float, 'm', 0, 0.99, key='calm')]
    speeds: Annotated[Array, Stored(float, 'm', least=POSITIVE)]
    covariance_factor: Annotated[Array, Stored(float, 'm 21 any', key='doubt')]
    valid_range: Annotated[Array, Stored(float, '2 m', key='charted')]
    sizes: Annotated[Array, Stored(float, 'm', least=POSITIVE)]
    load_error: Annotated[Array, Stored(float, 'm', 0, 1, key='vagueness')]
    links: Annotated[tuple[str, ...], Stored(str, 'm')]
    in_kilograms: Annotated[bool, Stored(bool, key='weighs')]

    def efforts(self, outputs: Array) -> Array:
        """Return a row of efforts for every whole window of a (samples, outputs) run."""
        depth = self.differentiator.filters.shape[1]
        starts = range(0, len(outputs) - depth + 1, _BLOCK)
        return np.vstack([self.at(outputs[k : k + _BLOCK + depth - 1]) for k in starts])

    def at(self, outputs: Array) -> Array:
        """Do as `efforts` for a short run, in one piece."""
        return self._efforts_in(self.differentiator.read(outputs)).T

    def load(self, motion: Motion) -> Array:
        """Return the (joints, samples) efforts without friction."""
        return motion.efforts(self._pseudo_inertias) * self.gains[:, None]

    def uncertainty(self, outputs: Array) -> Uncertainty:
        """Return the allowance at every whole window of a (samples, outputs) run."""
        return self.uncertainty_at(self.differentiator.read(outputs))

    def uncertainty_at(self, state: State) -> Uncertainty:
        """Return the allowance in these states."""
        regressor = Motion(self.chain, *state[:3]).regressor() * self.gains[:, None, None]
        load = regressor @ self.inertias.ravel()
        rigid, own = self._covariance_factors
        terms = joint_terms(state, load, self.speeds, self.sizes)
        rest = resting(state, self.speeds, _TURNING)
        crawling = np.exp(-((state.sliding / (_CRAWLING * self.speeds[:, None])) ** 2))
        # At a crawl the band and the drift stand for what is not known of friction.
        uncertain = terms.copy()
        uncertain[..., VISCOUS:] *= 1 - crawling[..., None]
        errors = regressor @ rigid + uncertain @ own
        low, high = self.valid_range[..., None]
        beyond = np.maximum(low - state.position, state.position - high).max(axis=0).clip(0, 1)
        lost = np.outer(self.sizes, beyond)
        spread = np.sqrt(np.einsum('jsk,jsk->js', errors, errors) + lost**2)
        band = self.holding(load) * rest
        sliding = (terms[..., VISCOUS:] @ self.friction[:, VISCOUS:, None])[..., 0]
        drift = np.maximum((_WARMING + _STICKING * crawling) * np.abs(sliding), _WARMING * band)
        restless = np.abs(state.speed) + _TURNING * np.abs(state.acceleration)
        noise_drop = self.noise_drop[:, None] * np.exp(
            -((restless / (_RESTING * self.speeds[:, None])) ** 2)
        )
        return Uncertainty(band.T, spread.T, drift.T, noise_drop.T)

    def outside_range(self, outputs: Array) -> Array:
        """Mark the (samples, outputs) positions at which the chain is not known."""
        channels, marks = self.differentiator.channels[0], np.zeros(outputs.shape, dtype=bool)
        position = outputs[:, channels] * self.differentiator.units[0]
        marks[:, channels] = (position < self.valid_range[0]) | (position > self.valid_range[1])
        return marks

    def slopes(self, outputs: int) -> Array:
        """Return typical (joints, window, outputs) weights of the efforts on errors in outputs."""
        count, differentiator = len(self.gains), self.differentiator
        usual = np.array([self.valid_range.mean(axis=0), self.speeds, 0 * self.speeds, self.speeds])
        probes = np.eye(4 * count, 4 * count + 1).reshape(4, count, -1)
        efforts = self._efforts_in(State(*usual[..., None] + _PROBE * probes))
        by_state = ((efforts[:, :-1] - efforts[:, -1:]) / _PROBE).reshape(count, 4, count)
        reads = np.eye(outputs)[differentiator.channels] * differentiator.units[..., None]
        return np.asarray(
            np.einsum('ifj,fw,fjp->iwp', by_state, differentiator.filters, reads, optimize=True)
        )

    def response(self, state: State, load: Array) -> Array:
        """Return the (joints, samples) effort for one more unit of torque, with its friction."""
        step = _NUDGE * self.sizes[:, None]
        more, less = (self._with_friction(state, load + sign * step) for sign in (1, -1))
        return np.asarray(self.gains[:, None] * (more - less) / (2 * step))

    def load_uncertainty(self, efforts: Array) -> Array:
        """Return the likely error in the efforts of a new load that causes about these."""
        torques = self.load_error * efforts / self.gains
        return np.asarray(np.abs(self.gains) * np.sqrt(torques**2 @ self.chain.carries))

    def holding(self, load: Array) -> Array:
        """Return the most that friction holds at rest, under (joints, samples) loads."""
        slow = self.friction[:, DRY] @ np.tanh(2 * _RESTING / _RAMPS)
        loaded, preloaded = self.friction[:, LOADED:].T[..., None]
        friction = slow[:, None] + loaded * np.abs(load) + preloaded * _preload(load, self.sizes)
        return np.asarray(self.breakaway[:, None] * np.abs(friction))

    def _efforts_in(self, state: State) -> Array:
        return self._with_friction(state, self.load(Motion(self.chain, *state[:3])))

    def _with_friction(self, state: State, load: Array) -> Array:
        own = joint_terms(state, load, self.speeds, self.sizes) @ self.friction[..., None]
        return np.asarray(load + own[..., 0])

    @cached_property
    def _pseudo_inertias(self) -> Array:
        return pseudo_inertias(self.inertias)

    @cached_property
    def _covariance_factors(self) -> tuple[Array, Array]:
        rigid, own = np.split(self.covariance_factor, [self.inertias.shape[1]], axis=1)
        return rigid.reshape(self.inertias.size, -1), np.ascontiguousarray(own)
