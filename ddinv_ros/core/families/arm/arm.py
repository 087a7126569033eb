"""A fitted arm: the efforts that its motion needs, and their uncertainty."""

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
    """Return each joint's offset, rotor and friction regressors, shape (joints, samples, 11).

    `load` is the (joints, samples) rigid-body effort. `speeds` and `sizes` are each joint's typical
    speed and effort, shape (joints,).
    """
    terms = np.ones((*load.shape, JOINT_TERMS))
    terms[..., ROTOR], terms[..., VISCOUS] = state.acceleration, state.speed
    terms[..., DRY] = ramps = np.tanh((state.sliding / speeds[:, None])[..., None] / _RAMPS)
    terms[..., LOADED] = ramps[..., 2] * np.abs(load)
    terms[..., PRELOADED] = ramps[..., 2] * _preload(load, sizes)
    return terms


def _preload(load: Array, sizes: Array) -> Array:
    """Return |load| saturated at half the typical effort: preloaded gears hardly feel that."""
    knee = sizes[:, None] / 2
    return np.asarray(knee * np.tanh(np.abs(load) / knee))


def resting(state: State, speeds: Array, within: float = 0.0) -> Array:
    """Return exp(-(v / v₀)²), which is 1 for a joint at rest, shape (joints, samples).

    v is the least speed that the joint may have `within` so many seconds, and v₀ a small share of
    its typical one in the (joints,) `speeds`.
    """
    slowest = np.minimum(np.abs(state.sliding), np.abs(state.speed))
    slowest = np.maximum(slowest - within * np.abs(state.acceleration), 0)
    return np.asarray(np.exp(-((slowest / (_RESTING * speeds[:, None])) ** 2)))


class Uncertainty(NamedTuple):
    """What a healthy residual may hold besides noise, as (samples, joints) arrays.

    Attributes:
        band: The static friction: a joint at rest may hold any effort up to this size.
        spread: The standard deviation of the effort from uncertain parameters.
        drift: The standard deviation of the effort from changes in friction.
        noise_drop: The share of the noise that is gone because the joint stands still.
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
        noise_drop: The share of the noise that goes when a joint stands still.
        speeds: Each joint's typical speed in training.
        covariance_factor: F, where F Fᵀ is the covariance of [inertias, friction], flattened.
        valid_range: The least and the greatest position of each joint at which the chain is known.
        sizes: The RMS of each effort. It is also the likely error a radian beyond the valid range.
        load_error: The relative error of each joint's torque from a new load. Training shows
            little of the axis and the gain of a joint that has little to carry.
        links: The name of each link, for messages.
        in_kilograms: Whether masses come out in kilograms, if the efforts are in newton metres.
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
        """Return the (windows, joints) efforts at each whole window of (samples, outputs)."""
        depth = self.differentiator.filters.shape[1]
        starts = range(0, len(outputs) - depth + 1, _BLOCK)
        return np.vstack([self.at(outputs[k : k + _BLOCK + depth - 1]) for k in starts])

    def at(self, outputs: Array) -> Array:
        """Return the (windows, joints) efforts for a few (samples, outputs) rows, in one block."""
        return self._efforts_in(self.differentiator.read(outputs)).T

    def load(self, motion: Motion) -> Array:
        """Return the (joints, samples) efforts without friction."""
        return motion.efforts(self._pseudo_inertias) * self.gains[:, None]

    def uncertainty(self, outputs: Array) -> Uncertainty:
        """Return the uncertainty at each whole window of (samples, outputs) rows."""
        return self.uncertainty_at(self.differentiator.read(outputs))

    def uncertainty_at(self, state: State) -> Uncertainty:
        """Return the uncertainty of the efforts in these states."""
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
        extrapolation = np.outer(self.sizes, beyond)
        spread = np.sqrt(np.einsum('jsk,jsk->js', errors, errors) + extrapolation**2)
        band = self.holding(load) * rest
        sliding = (terms[..., VISCOUS:] @ self.friction[:, VISCOUS:, None])[..., 0]
        drift = np.maximum((_WARMING + _STICKING * crawling) * np.abs(sliding), _WARMING * band)
        activity = np.abs(state.speed) + _TURNING * np.abs(state.acceleration)
        noise_drop = self.noise_drop[:, None] * np.exp(
            -((activity / (_RESTING * self.speeds[:, None])) ** 2)
        )
        return Uncertainty(band.T, spread.T, drift.T, noise_drop.T)

    def outside_range(self, outputs: Array) -> Array:
        """Return the (samples, outputs) mask of the positions outside the valid range."""
        channels, marks = self.differentiator.channels[0], np.zeros(outputs.shape, dtype=bool)
        position = outputs[:, channels] * self.differentiator.units[0]
        marks[:, channels] = (position < self.valid_range[0]) | (position > self.valid_range[1])
        return marks

    def slopes(self, outputs: int) -> Array:
        """Return ∂effort/∂output in a typical state, shape (joints, window, outputs)."""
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
        """Return ∂effort/∂torque with friction, under a load, both of shape (joints, samples)."""
        step = _NUDGE * self.sizes[:, None]
        more, less = (self._with_friction(state, load + sign * step) for sign in (1, -1))
        return np.asarray(self.gains[:, None] * (more - less) / (2 * step))

    def load_uncertainty(self, efforts: Array) -> Array:
        """Return the likely error of the (joints,) efforts of a new load, shape (joints,)."""
        torques = self.load_error * efforts / self.gains
        return np.asarray(np.abs(self.gains) * np.sqrt(torques**2 @ self.chain.carries))

    def holding(self, load: Array) -> Array:
        """Return the most effort that friction holds at rest under a load, (joints, samples)."""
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
