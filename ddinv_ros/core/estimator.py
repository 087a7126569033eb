"""The streaming form of a model: one output sample in, one input estimate out."""

from __future__ import annotations

from collections.abc import Sequence
from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.model import Model

_STEPS_BETWEEN_MOVES = 256


class Estimator:
    """Runs a model sample by sample, and keeps its past-input buffer.

    Args:
        model: The model to run.
        initial_inputs: A (past, inputs) guess of the inputs before the first estimate.
    """

    def __init__(self, model: Model, initial_inputs: ArrayLike | None = None) -> None:
        self._model = model
        self._guess = model.starting_guess(initial_inputs)
        self._output_count = len(model.outputs)
        self._terms = model.terms or None
        self._arm = model.arm

        # A buffer row is [y, terms, û, 1], so a window is one slice and a step is one product.
        # The window slides down the buffer, and all its views are made here, once.
        inputs, depth = len(model.inputs), model.window
        fed_back = inputs if model.M_u.any() else 0
        edges = np.cumsum([self._output_count, len(model.terms), fed_back])
        self._rows = np.ones((depth + _STEPS_BETWEEN_MOVES, edges[-1] + 1))
        self._outputs, terms, self._estimates, _ = np.split(self._rows, edges, axis=1)
        self._slots = [
            (
                self._outputs[row],
                self._rows[max(row + 1 - depth, 0) : row + 1].ravel(),
                self._estimates[row - model.lookahead] if fed_back else None,
            )
            for row in range(len(self._rows))
        ]
        self._term_slots = list(terms)

        weights = np.zeros((inputs, depth, edges[-1] + 1))
        on_outputs, on_terms, on_estimates, on_one = np.split(weights, edges, axis=2)
        on_outputs[:] = model.M_y.reshape(on_outputs.shape)
        on_terms[:] = model.M_terms.reshape(on_terms.shape)
        if fed_back:
            on_estimates[:, : model.past] = model.M_u.reshape(inputs, model.past, inputs)
        on_one[:, 0, 0] = model.offset
        self._product = weights.reshape(inputs, -1).dot
        self._first_full_row = depth - 1
        self._row_count = len(self._rows)
        self.reset()

    def reset(self) -> None:
        """Empty the buffers and start again from the initial guess."""
        self._row = 0
        self._rows[:, :-1] = 0
        if self._estimates.size:
            self._estimates[: self._model.past] = self._guess

    def step(self, y_k: Sequence[float] | Array) -> Array | None:
        """Take the (outputs,) sample y[k], and return a fresh (inputs,) estimate of u[k - L].

        Returns None for the first `past + lookahead` calls. A non-finite sample, or an estimate
        that has diverged to infinity, also returns None and resets the estimator.
        """
        row = self._row
        output_slot, window, estimate_slot = self._slots[row]
        try:
            if len(y_k) != self._output_count:
                raise ValueError
            output_slot[...] = y_k
        except (TypeError, ValueError):
            output_slot[...] = self._as_sample(y_k)
        if self._terms is not None:
            previous = self._slots[row - 1][0] if row else output_slot
            self._term_slots[row][...] = self._terms.evaluate(output_slot, previous)
        self._row = row + 1
        if row < self._first_full_row:
            if not np.isfinite(output_slot).all():
                self.reset()
            return None
        estimate: Array = self._product(window)
        if not isfinite(estimate[0]):  # A non-finite value spreads to every element.
            self.reset()
            return None
        if self._arm is not None:
            estimate += self._arm.at(self._outputs[row - self._first_full_row : row + 1])[0]
        if estimate_slot is not None:
            estimate_slot[...] = estimate
        if self._row == self._row_count:
            self._row = self._first_full_row
            self._rows[: self._row] = self._rows[self._row_count - self._row :]
        return estimate

    def _as_sample(self, y_k: object) -> Array:
        sample = np.asarray(y_k, dtype=float).ravel()
        if sample.size != self._output_count:
            raise DdinvError(
                f'a sample has {sample.size} values: pass {self._output_count}, '
                f'for {", ".join(self._model.outputs)}'
            ) from None
        return sample
