"""The estimator's nonlinear regressors: signs of velocities, bounded levels, products, ratios."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.storage import Stored


class Term(NamedTuple):
    """One entry of `Terms`, which explains the fields."""

    output: int
    differenced: bool
    low: float
    high: float
    partner: int = -1
    epsilon: float = 0.0


@dataclass(frozen=True, eq=False)
class Terms:
    """Term i is `clip(a·f, low[i], high[i])`, in the user's units. Each array has shape (terms,).

    Attributes:
        output: The index of the output a.
        differenced: Whether a is that output's step from the sample before.
        low, high: The bounds. Narrow, mirrored ones make a smoothed sign of a.
        partner: The index of an output b, or -1 for f = 1. Files of formats 1 and 2 have none.
        epsilon: If positive, f = b / (b² + ε): a ratio a / b that fades out where b is near 0.
            Otherwise f = b, or |b| if b is the output a itself, as in a drag.
    """

    output: Annotated[Array, Stored(int, 'q', least=0)] = field(
        default_factory=lambda: np.zeros(0, dtype=int)
    )
    differenced: Annotated[Array, Stored(bool, 'q')] = field(
        default_factory=lambda: np.zeros(0, dtype=bool)
    )
    low: Annotated[Array, Stored(float, 'q')] = field(default_factory=lambda: np.zeros(0))
    high: Annotated[Array, Stored(float, 'q')] = field(default_factory=lambda: np.zeros(0))
    partner: Annotated[Array, Stored(int, 'q', least=-1)] = None  # type: ignore[assignment]
    epsilon: Annotated[Array, Stored(float, 'q', least=0)] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        for name, default in Term._field_defaults.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(len(self), default))

    @classmethod
    def of(cls, terms: Iterable[Term]) -> Terms:
        """Return these terms as arrays."""
        return cls(*map(np.array, zip(*terms, strict=True)))

    def __len__(self) -> int:
        return len(self.output)

    def __iter__(self) -> Iterator[Term]:
        return map(Term, *(getattr(self, name).tolist() for name in Term._fields))

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse what no fit writes."""
        outside = np.maximum(self.output, self.partner) >= sizes['p']
        if outside.any() or (self.low > self.high).any():
            raise ModelError('a term points outside the outputs, or has its bounds reversed')

    @property
    def are_levels(self) -> Array:
        """The mask of the terms that hold an output to its range, shape (terms,)."""
        return np.asarray((self.low != -self.high) & (self.partner < 0))

    def names(self, outputs: Sequence[str]) -> list[str]:
        """Return each term in words, given the names of the outputs."""
        return [_name(term, outputs) for term in self]

    def evaluate(self, outputs: Array, previous: Array) -> Array:
        """Return the (..., terms) values of (..., outputs) samples, given the ones before them."""
        value = outputs.take(self.output, -1) - self.differenced * previous.take(self.output, -1)
        if self._pairs:
            paired, drag, ratio = self._pairs
            b = outputs.take(self.partner, -1)
            b /= np.where(ratio, b * b + self.epsilon, 1)
            value *= np.where(drag, np.abs(b), np.where(paired, b, 1))
        return np.asarray(np.minimum(np.maximum(value, self.low), self.high))

    def along(self, outputs: Array) -> Array:
        """Return the (samples, terms) values of a (samples, outputs) run. Its first step is 0."""
        return self.evaluate(outputs, np.vstack([outputs[:1], outputs[:-1]]))

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array] | None:
        """The masks of the terms with a partner, of the drags and of the ratios, if any."""
        paired, ratio = self.partner >= 0, self.epsilon > 0
        return (paired, (self.partner == self.output) & ~ratio, ratio) if paired.any() else None


def _name(term: Term, outputs: Sequence[str]) -> str:
    name = 'the change in ' * term.differenced + outputs[term.output]
    if term.partner < 0:
        return f'the sign of {name}' if term.low == -term.high else f'{name} held to the range seen'
    if term.epsilon:
        return f'{name} over {outputs[term.partner]}'
    return f'{name} times {"its size" if term.partner == term.output else outputs[term.partner]}'
