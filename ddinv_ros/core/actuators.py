"""What healthy actuators make of their commands."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.limits import LARGEST_VALUE, MAX_WINDOW
from ddinv_ros.core.storage import POSITIVE, Stored

UNLIMITED = LARGEST_VALUE
MOST_COUPLED = 3  # Inputs that can share a limit. A mobile base has at most three.
_WHEELS = np.array([[1.0, 1.0], [-1.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Actuators:
    """Each input's limits, in its own unit. They apply in the order of these attributes.

    Attributes:
        dead_band: A command up to this size does nothing.
        dead_loss: What a larger command loses: nothing, or the dead band.
        low, high: Where the input saturates.
        load: All inputs shrink together once `|u| @ load` exceeds 1, as when they share wheels.
        slew: The largest change from one sample to the next.
        by_wheel: Whether `slew` is that of each input alone, where the limit is on two wheels that
            take the sum and the difference of two inputs.
        delay: The samples that pass before a command shows in any output. It shifts nothing:
            the estimate of sample k is that of the command of sample k.
    """

    dead_band: Annotated[Array, Stored(float, 'm', least=0)]
    dead_loss: Annotated[Array, Stored(float, 'm', least=0)]
    low: Annotated[Array, Stored(float, 'm')]
    high: Annotated[Array, Stored(float, 'm')]
    load: Annotated[Array, Stored(float, 'm', least=0)]
    slew: Annotated[Array, Stored(float, 'm', least=POSITIVE)]
    by_wheel: Annotated[bool, Stored(bool)]
    delay: Annotated[Array, Stored(int, 'm', least=0, most=MAX_WINDOW)]

    @classmethod
    def ideal(cls, count: int) -> Actuators:
        """Return actuators that do just what they are told."""
        zero, most = np.zeros(count), np.full(count, UNLIMITED)
        return cls(zero, zero, -most, most, zero, most, False, zero.astype(int))

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse what no fit writes."""
        reversed_ends = (self.low >= self.high).any() or (self.dead_loss > self.dead_band).any()
        if reversed_ends or (self.by_wheel and sizes['m'] != 2):
            raise ModelError('the limits of an actuator contradict each other')

    @property
    def are_limited(self) -> bool:
        """Whether any command is changed."""
        bounded = np.min([-self.low, self.high, self.slew]) < UNLIMITED
        return bool(bounded or self.dead_band.any() or self.load.any())

    def expected(self, commands: Array, previous: Array | None = None) -> Array:
        """Return the inputs that (samples, inputs) commands give, after the input `previous`."""
        reduced = commands - np.copysign(self.dead_loss, commands)
        inputs = np.where(np.abs(commands) <= self.dead_band, 0, reduced)
        inputs = np.minimum(np.maximum(inputs, self.low), self.high)
        if self.load.any():
            inputs /= np.maximum(np.abs(inputs) @ self.load, 1)[:, None]
        if not self.by_wheel:
            return slewed(inputs, self.slew, previous)
        mixing = _WHEELS / self.slew[:, None]
        wheels = slewed(
            inputs @ mixing, np.ones(2), None if previous is None else previous @ mixing
        )
        return np.asarray(wheels @ _WHEELS.T * self.slew / 2)

    def unsettled(self, commands: Array, span: Array, previous: Array | None = None) -> Array:
        """Return the largest error of `expected` after unknown commands, shape (samples, inputs).

        A slew limit carries such an error on for a while. `span` is the width of each input's
        range, and `previous` the result's row before these, both of shape (inputs,).
        """
        rate = np.where(self.slew < UNLIMITED, self.slew, 0)
        most = rate * (span / self.slew).sum() if self.by_wheel else np.where(rate > 0, span, 0)
        error = most if previous is None else previous
        unknown = np.isnan(commands).any(axis=1)
        errors = np.zeros_like(commands)
        if most.any() and (error.any() or unknown.any()):
            for row, change in enumerate(np.where(unknown, 2, -1).tolist()):
                if change > 0 or error.any():
                    errors[row] = error = np.clip(error + change * rate, 0, most)
        return errors


def slewed(targets: Array, most: Array, previous: Array | None = None) -> Array:
    """Follow (samples, channels) targets by steps of at most `most`, and rest where they are NaN.

    A channel whose `previous` value is unknown starts on its target.
    """
    before = targets[:1] if previous is None else previous[None]
    within = np.abs(targets - np.concatenate([before, targets[:-1]])) <= most
    if within.all():
        return targets
    result = targets.copy()
    for channel in np.flatnonzero(~within.all(axis=0) & (most < UNLIMITED)):
        value, step = float(before[0, channel]), float(most[channel])
        values = targets[:, channel].tolist()
        for row, target in enumerate(values):
            if abs(target - value) > step:
                value = values[row] = value + math.copysign(step, target - value)
            elif target == target:
                value = target
        result[:, channel] = values
    return result


def latest_known(rows: Array, otherwise: Array) -> Array:
    """Return each column's last finite value, or else that of `otherwise`, shape (columns,)."""
    known = np.isfinite(rows)
    if known[-1].all():
        return np.asarray(rows[-1])
    last = len(rows) - 1 - known[::-1].argmax(axis=0)
    return np.where(known.any(axis=0), rows[last, np.arange(rows.shape[1])], otherwise)
