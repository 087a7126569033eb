"""The result of a design: a model, and the same design fitted without each fold."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ddinv_ros.core.arrays import Array, finite_runs
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.hankel import FOLDS, Hankel
from ddinv_ros.core.model import Model

Progress = Callable[[str, float], None]

_MOST_HELD_OUT = 50_000
_MOST_HELD_OUT_CLEAN = 2500  # Without noise there is no tail of errors to find.


@dataclass(frozen=True)
class Candidate:
    """A design's result.

    Attributes:
        model: Fitted to all the data.
        without_fold: Fits the same design to all but one fold of `hankel`.
        hankel: The windows that it was fitted to; the estimate belongs `lookahead` from their end.
        tradeoff: Rows of (lookahead, held-out NRMSE), if the design chose the lookahead.
    """

    model: Model
    without_fold: Callable[[int], Model]
    hankel: Hankel
    tradeoff: Array = field(default_factory=lambda: np.zeros((0, 2)))

    def estimates(self, data: Experiments, *, clean: bool) -> list[Array]:
        """Return û for each experiment, shape (samples, inputs), in the user's units.

        Each row comes from the fit that lacked its fold. It is NaN where there is no whole window
        or the fit is unstable. Of very long data, only the start of each fold is estimated.
        """
        model = self.model
        estimates = [np.full((len(signal), len(data.u)), np.nan) for signal in data.signals]
        if not model.stable:
            return estimates
        share = min(1, (_MOST_HELD_OUT_CLEAN if clean else _MOST_HELD_OUT) / len(self.hankel))
        run_in = model.past + (0 if clean else min(model.settling_samples or 0, 5000))
        for fold in range(FOLDS):
            fitted = self.without_fold(fold)
            for signal, result, starts in zip(
                data.signals, estimates, self.hankel.fold(fold), strict=True
            ):
                if len(starts) and fitted.stable:
                    rows = starts[: math.ceil(share * len(starts))]
                    rows = rows + self.hankel.depth - 1 - model.lookahead
                    first = max(rows[0] - run_in, 0)
                    u, y = data.unscaled(signal[first : rows[-1] + model.lookahead + 1])
                    result[rows] = _settled_estimates(fitted, u, y)[rows - first]
        return estimates


def _settled_estimates(model: Model, u: Array, y: Array) -> Array:
    """Reconstruct each unbroken run from its true first inputs, which shortens the settling."""
    estimates = np.full(u.shape, np.nan)
    for run in finite_runs(np.hstack([u, y])):
        if run.stop - run.start >= model.window:
            estimates[run] = model.reconstruct(y[run], u[run][: model.past])
    return estimates
