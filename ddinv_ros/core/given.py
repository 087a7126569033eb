"""Measured conditions that change what a command does, such as the battery's voltage."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.experiments import complete_rows
from ddinv_ros.core.design.hankel import Hankel
from ddinv_ros.core.design.ridge import Regression
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.storage import Stored

_MARGIN, _LEAST_MARGIN = 0.1, 0.02  # Of a condition's range, and of its size.
_REACH, _MOST_REGRESSORS = 12, 400  # Samples of the outputs on either side of a command.
_GAIN = 0.95  # An effect is kept if it leaves less than this share of the held-out error.
_PENALTY = 1e-7


@dataclass(frozen=True, eq=False)
class GivenEffects:
    """Under conditions c, a command u acts as u + (gain Δc) u + offset Δc, with Δc = c - centre.

    Attributes:
        centre, low, high: The mean of each condition, and its valid range, shape (conditions,).
        gain, offset: Shape (inputs, conditions).
    """

    centre: Annotated[Array, Stored(float, 'c')]
    low: Annotated[Array, Stored(float, 'c')]
    high: Annotated[Array, Stored(float, 'c')]
    gain: Annotated[Array, Stored(float, 'm c')]
    offset: Annotated[Array, Stored(float, 'm c')]

    @classmethod
    def learned(cls, recordings: list[Array], inputs: int, conditions: int) -> GivenEffects:
        """Learn from (samples, inputs + outputs + conditions) recordings.

        The outputs y tell what acted, so each command is regressed on a window of y, on u Δc and on
        Δc. The last two are kept where they win on held-out data.
        """
        rows = complete_rows(recordings)[:, -conditions:]
        if not len(rows):
            raise FitError('no sample has every channel and every condition: record them together')
        centre, low, high = rows.mean(axis=0), rows.min(axis=0), rows.max(axis=0)
        margin = np.maximum(_MARGIN * (high - low), _LEAST_MARGIN * np.abs(centre))
        weights = np.zeros((inputs, 2 * conditions))
        for target, own in enumerate(weights):
            parts = []
            for part in recordings:
                command, change = part[:, [target]], (part[:, -conditions:] - centre) * (high > low)
                parts.append(
                    np.hstack([command * change, change, command, part[:, inputs:-conditions]])
                )
            own[:] = -_regressed(parts, len(own))
        return cls(centre, low - margin, high + margin, *np.hsplit(weights, 2))

    def applied(self, commands: Array, given: Array) -> Array:
        """Return what (samples, inputs) commands amount to under (samples, conditions)."""
        change = given - self.centre
        return np.asarray(commands * (1 + change @ self.gain.T) + change @ self.offset.T)

    def outside(self, given: Array) -> Array:
        """Mark the (samples, conditions) values that lie outside their valid range."""
        return np.asarray((given < self.low) | (given > self.high))


def _regressed(parts: list[Array], count: int) -> Array:
    """Return the (count,) weights of the first columns in explaining the next one.

    A window of the columns after that is always among the regressors.
    """
    rows = complete_rows(parts)
    mean, spread = rows.mean(axis=0), np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1)
    outputs = np.arange(count + 1, len(mean))
    reach = min(_REACH, _MOST_REGRESSORS // len(outputs) // 2, len(rows) // (20 * len(outputs)))
    hankel = Hankel([(part - mean) / spread for part in parts], 2 * reach + 1)
    base = np.append(0, hankel.columns(range(hankel.depth), outputs))
    columns = np.append(base, hankel.columns([reach], range(count)))
    regression = Regression.of(hankel, columns, hankel.columns([reach], [count]), reweightings=1)
    remainder = regression.given(len(base), _PENALTY)

    def error(used: list[int]) -> float:
        return float(remainder.keeping(used, [0]).errors([len(used)], [_PENALTY])[0, 0, 0])

    kept: list[int] = []
    while others := [column for column in range(count) if column not in kept]:
        best = min(others, key=lambda column: error([*kept, column]))
        if error([*kept, best]) > _GAIN * error(kept):
            break
        kept.append(best)
    weights = np.zeros(count)
    if kept:
        weights[kept] = remainder.keeping(kept, [0]).weights(len(kept), _PENALTY)[0]
    return np.asarray(weights * spread[count] / spread[:count])
