"""The regressors of the robust design, and the way back from their weights to a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.design.experiments import Experiments, complete_rows
from ddinv_ros.core.design.hankel import Hankel
from ddinv_ros.core.facts import RANGE_MARGIN
from ddinv_ros.core.model import Model
from ddinv_ros.core.terms import Term, Terms

_SMOOTH = 0.3  # An output drifts if its steps are smaller than this share of its spread.
# Friction and drag act at once, so a few taps around the present cover any delay in the drive.
_TERM_LAGS = (-8, -4, -2, -1, 0, 1, 2, 4, 8, 16)


@dataclass(frozen=True)
class Structure:
    """Which regressors a robust model has.

    A smooth output enters by its steps, which is well conditioned and blind to drift. Its level
    is one more regressor, which is kept only if it cuts the held-out error.

    Attributes:
        step_spread: (outputs,) the RMS of each output's scaled step if it is smooth, else 0.
        windowed: (inputs, outputs) mask: whose estimate uses the window of which output.
        levels: The same mask for whose estimate uses the level of which smooth output.
        bounded: The part of `levels` that is held to the range seen.
        terms: Signs of velocities, products and ratios.
        terms_used: The (inputs, terms) mask of whose estimate uses which.
    """

    step_spread: Array
    windowed: Array
    levels: Array
    bounded: Array
    terms: Terms
    terms_used: Array

    @classmethod
    def linear(cls, data: Experiments) -> Structure:
        """Return the structure that spans every linear filter of the outputs."""
        steps = rms(complete_rows([np.diff(part[:, data.y], axis=0) for part in data.signals]))
        step_spread = np.where(steps < _SMOOTH, steps, 0)
        levels = np.tile(step_spread > 0, (len(data.u), 1))
        windowed = np.ones_like(levels)
        return cls(step_spread, windowed, levels, ~windowed, Terms(), levels[:, :0])


class Regressors:
    """A structure laid out as Hankel columns for one window."""

    def __init__(
        self,
        data: Experiments,
        structure: Structure,
        past: int,
        lookahead: int,
        whole: bool = False,
    ) -> None:
        self._data, self._structure = data, structure
        self.past, self.lookahead = past, lookahead
        self._smooth = structure.step_spread > 0
        self._lagged = len(data.mean) + np.arange(len(data.y))
        self._terms = len(data.mean) + len(data.y) + np.arange(len(structure.terms))
        # A product's bounds span three times its range, which is some six standard deviations.
        terms = structure.terms
        self._term_size = np.where(terms.partner < 0, 1 / 2, 1 / 18) * (terms.high - terms.low)
        self.hankel = Hankel(
            [self._extend(part) for part in data.signals], past + lookahead + 1, whole
        )
        self.targets = self.hankel.columns([past], data.u)

    def levels(self, outputs: Array) -> Array:
        """Return the Hankel columns of the present level of these outputs, shape (outputs,)."""
        return self.hankel.columns([self.past], self._data.y[outputs])

    def term(self, term: int) -> Array:
        """Return the Hankel columns of one term, shape (taps,)."""
        oldest = -self.past + int(self._structure.terms.differenced[term])
        taps = [self.past + lag for lag in _TERM_LAGS if oldest <= lag <= self.lookahead]
        return self.hankel.columns(taps, self._terms[[term]])

    def lags(self, lags: Sequence[int], outputs: Array) -> Array:
        """Return the (columns,) that an (outputs,) mask adds at these lags from the present."""
        columns = [np.zeros(0, dtype=int)]
        for lag in lags:
            # A step belongs to the later of its two samples, so the present adds none.
            place = self.past + lag + self._smooth * (lag < 0)
            every = 1 + place * self.hankel.channels + self._lagged
            columns.append(every[outputs & ~self._smooth if lag == 0 else outputs])
        return np.concatenate(columns)

    def columns(self, inputs: Sequence[int] | Array, past: int) -> Array:
        """Return the (columns,) that any of these inputs uses, with the oldest lags last."""
        lags = [*range(self.lookahead + 1), *range(-1, -past - 1, -1)]
        window = self.lags(lags, self._structure.windowed[inputs].max(axis=0))
        levels = self.levels(np.flatnonzero(self._structure.levels[inputs].any(axis=0)))
        terms = np.flatnonzero(self._structure.terms_used[inputs].any(axis=0)).tolist()
        return np.concatenate([[0], levels, *map(self.term, terms), window]).astype(int)

    def model(self, columns: Array, weights: Array) -> Model:
        """Return the model, in the user's units, that has (inputs, columns) weights."""
        data, structure = self._data, self._structure
        spread, mean = data.spread[data.y], data.mean[data.y]
        flat = np.zeros((len(data.u), 1 + self.hankel.depth * self.hankel.channels))
        flat[:, columns] = weights * data.spread[data.u][:, None]
        taps = flat[:, 1:].reshape(len(data.u), self.hankel.depth, -1)

        on_steps = taps[:, :, self._lagged] / np.where(self._smooth, structure.step_spread, 1)
        on_steps[:, :-1] -= on_steps[:, 1:] * self._smooth
        on_levels = taps[:, :, data.y] / spread
        on_outputs = on_steps / spread + on_levels
        offset = data.mean[data.u] + flat[:, 0] - on_outputs.sum(axis=1) @ mean

        # Within the range seen, a bounded level equals the level: its weight only moves over.
        on_bounded = on_levels * structure.bounded[:, None]
        on_outputs -= on_bounded
        bounded = np.flatnonzero(structure.bounded.any(axis=0))
        low, high = self._range
        levels = [Term(output, False, low[output], high[output]) for output in bounded.tolist()]
        terms = Terms.of([*structure.terms, *levels])
        on_terms = taps[:, :, self._terms] / self._term_size
        on_terms = np.concatenate([on_terms, on_bounded[:, :, bounded]], axis=2)
        return Model(
            M_u=np.zeros((len(data.u), self.past * len(data.u))),
            M_y=on_outputs.reshape(len(data.u), -1),
            offset=offset,
            past=self.past,
            lookahead=self.lookahead,
            inputs=data.inputs,
            outputs=data.outputs,
            method='robust',
            terms=terms,
            M_terms=on_terms.reshape(len(data.u), taps.shape[1] * len(terms)),
        )

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        rows = complete_rows(self._data.signals)
        low, high = self._data.unscaled(np.array([rows.min(axis=0), rows.max(axis=0)]))[1]
        margin = RANGE_MARGIN * (high - low)
        return low - margin, high + margin

    def _extend(self, signal: Array) -> Array:
        """Return [u, y, y or its step, terms], each of about unit size."""
        outputs, terms = signal[:, self._data.y], self._structure.terms
        # The first step of a run is never a regressor, so 0 may stand in for it.
        steps = np.nan_to_num(np.diff(outputs, axis=0, prepend=outputs[:1]))
        lagged = np.divide(steps, self._structure.step_spread, out=outputs, where=self._smooth)
        values = np.nan_to_num(terms.along(self._data.unscaled(signal)[1]) / self._term_size)
        return np.hstack([signal, lagged, values])
