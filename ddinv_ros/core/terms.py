"""Saturated regressors: the smoothed sign of a velocity, or a position held to its seen range."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.stored import Stored


@dataclass(frozen=True, eq=False)
class Terms:
    """Term i is `clip(v, low[i], high[i])`; v is an output, or its step from the sample before."""

    output: Annotated[Array, Stored(int, 'q', least=0)] = field(
        default_factory=lambda: np.zeros(0, dtype=int)
    )
    differenced: Annotated[Array, Stored(bool, 'q')] = field(
        default_factory=lambda: np.zeros(0, dtype=bool)
    )
    low: Annotated[Array, Stored(float, 'q')] = field(default_factory=lambda: np.zeros(0))
    high: Annotated[Array, Stored(float, 'q')] = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.output)

    def __getitem__(self, chosen: list[int]) -> Terms:
        return Terms(
            self.output[chosen], self.differenced[chosen], self.low[chosen], self.high[chosen]
        )

    def __add__(self, other: Terms) -> Terms:
        return Terms(*(np.append(mine, vars(other)[name]) for name, mine in vars(self).items()))

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse what no fit writes."""
        if (self.output >= sizes['p']).any() or (self.low > self.high).any():
            raise ModelError('a term points outside the outputs, or has its bounds reversed')

    @property
    def are_levels(self) -> Array:
        """Which terms hold an output to its range. The others are signs, with mirrored bounds."""
        return np.asarray(self.low != -self.high)

    def evaluate(self, outputs: Array, previous: Array) -> Array:
        """Return the terms for one sample or for rows of samples, given the ones before them."""
        value = outputs.take(self.output, -1) - self.differenced * previous.take(self.output, -1)
        return np.asarray(np.minimum(np.maximum(value, self.low), self.high))

    def along(self, outputs: Array) -> Array:
        """Return the terms for a (samples, outputs) run. The first sample has no step."""
        return self.evaluate(outputs, np.vstack([outputs[:1], outputs[:-1]]))
