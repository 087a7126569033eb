"""An arm's training data: its windows, and a first regression that rules out other machines."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, windows
from ddinv_ros.core.design.experiments import Experiments, complete_rows
from ddinv_ros.core.design.hankel import Hankel
from ddinv_ros.core.families.arm.arm import resting
from ddinv_ros.core.families.arm.differentiator import Differentiator, State, derivative_filter
from ddinv_ros.core.families.arm.joints import Joints

_REACHES = (0.004, 0.008, 0.016, 0.03, 0.05, 0.08)  # Seconds to either side.
_DELAYS = (0.002, 0.005, 0.01, 0.02, 0.035)
_MOST_REACH = 128  # Samples.
_USUAL_SPEED = 0.7  # In rad/s. It sets the unit of time where the rate is not known.
_ERROR_BANDWIDTH = 4.0  # Independent values a second in what a model leaves of the efforts.
_LONGEST_SLIDE = 20.0  # A longer one is measured in millimetres.

_UNMOVED = 0.05  # Of the fastest joint's speed.
_AT_REST = 0.9  # The weight that a sample loses where its joint may hold any friction.
_RAMP = 0.03
_LINEAR = 0.75  # Curved terms leave more than this share of a linear machine's squared error.


class Tuning(NamedTuple):
    """The settings of a differentiator. All but the first are in samples.

    Attributes:
        differenced: Whether speeds come from the positions.
        speed, acceleration, sliding: The half-width of each filter.
        ahead: The most samples after the present that a filter may wait for.
        shift: The delay from an effort to the motion that it causes.
        friction_shift: The same delay for the speed on which friction depends.
    """

    differenced: bool
    speed: int
    acceleration: int
    sliding: int
    ahead: int
    shift: float = 0.0
    friction_shift: float = 0.0


class TrainingWindows:
    """The windows of the training data, in the user's units.

    Attributes:
        rate: Samples a second. Unless `timed`, it is assumed from a usual speed of the joints.
        options: The values that each field of a `Tuning` may take.
        usual: A tuning to start with.
    """

    def __init__(
        self,
        data: Experiments,
        joints: Joints,
        slides: Array,
        rate: float | None,
        past: int | None,
        lookahead: int | None,
    ) -> None:
        self.data, self._joints = data, joints
        self._parts = [data.unscaled(signal) for signal in data.signals]
        positions = [y[:, joints.positions] for _, y in self._parts]
        millimetres = np.abs(complete_rows(positions)).max(axis=0) > _LONGEST_SLIDE
        self._units = np.where(
            slides, np.where(millimetres, 1e-3, 1), math.pi / 180 if joints.degrees else 1
        )
        steps = complete_rows([part[4:] - part[:-4] for part in positions]) * self._units / 4
        pace = np.quantile(np.abs(steps), 0.8, axis=0).max() or np.abs(steps).max()
        self.rate = rate or (
            1 / joints.velocity_unit if joints.velocity_unit else _USUAL_SPEED / pace
        )
        self.timed = bool(rate or joints.velocity_unit)

        per_second = min(self.rate, _MOST_REACH / _REACHES[-1])
        reaches = sorted({2, *(max(round(per_second * reach), 1) for reach in _REACHES)})
        delays = [0.0, 0.5, *(per_second * d for d in _DELAYS if per_second * d > 0.7)]
        shifts = sorted({*delays, *(-delay for delay in delays)})
        sources = [True] if joints.velocities is None else [False, True]
        aheads = reaches if lookahead is None else [lookahead]
        self.options: list[list[Any]] = [
            sources,
            [0, *reaches],
            reaches,
            [0, *reaches],
            aheads,
            shifts,
            shifts,
        ]
        middling = max(round(per_second * 0.02), 1)
        self.usual = Tuning(sources[0], middling, reaches[-1], middling, aheads[-1])
        longest = reaches[-1] + math.ceil(shifts[-1])
        self.past = longest if past is None else past
        self.lookahead = reaches[-1] if lookahead is None else lookahead
        self.hankel = Hankel(data.signals, self.past + self.lookahead + 1)

    def differentiator(self, tuning: Tuning) -> Differentiator:
        """Return the differentiator with this tuning, padded to the whole window."""
        joints, order = self._joints, int(tuning.differenced)
        source = joints.positions if order or joints.velocities is None else joints.velocities
        speed_unit = self._units * self.rate * (1 if order else joints.velocity_unit)
        ahead = min(tuning.ahead, self.lookahead)
        filters = [
            np.pad(derivative_filter(self.past, ahead, *settings), (0, self.lookahead - ahead))
            for settings in (
                (0, 0, round(tuning.shift)),
                (order, tuning.speed, tuning.shift),
                (order + 1, tuning.acceleration, tuning.shift),
                (order, tuning.sliding, tuning.friction_shift),
            )
        ]
        units = [self._units, speed_unit, speed_unit * self.rate, speed_unit]
        return Differentiator(
            np.array(filters), np.array([joints.positions, *[source] * 3]), np.array(units)
        )

    def windows(self, starts: list[Array]) -> tuple[Array, Array]:
        """Return the (samples, window, channels) stacks of efforts and outputs that begin there."""
        depth = self.hankel.depth
        efforts, outputs = (
            np.concatenate(
                [
                    windows(part, depth)[rows].reshape(len(rows), depth, part.shape[1])
                    for part, rows in zip(parts, starts, strict=True)
                ]
            )
            for parts in zip(*self._parts, strict=True)
        )
        return efforts, outputs

    def effective_size(self, count: int) -> float:
        """Return the effective sample size of `count` samples from all over the data."""
        return min(count, _ERROR_BANDWIDTH * len(self.hankel) / self.rate)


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
    """Regress (joints, samples) efforts on linear and on trigonometric terms of the motion."""
    position, speed, acceleration, _ = state
    speeds = np.sqrt((speed**2).mean(axis=1))
    least = _UNMOVED * speeds.max()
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
