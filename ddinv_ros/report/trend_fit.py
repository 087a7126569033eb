"""Whether an actuator weakens from one recording to the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from ddinv_ros.core.arrays import Array

LEAST_POINTS = 3
_LEAST_ERROR = 1e-4  # Keeps a noise-free recording from taking all the weight.


class Line(NamedTuple):
    """A fitted effectiveness at the first and the last time, as shares of that in training.

    `margin` is half the width of the 95 % interval of `last - first`.
    """

    first: float
    last: float
    margin: float


def fit_line(times: Array, values: Array, errors: Array) -> Line | None:
    """Fit a straight line to values with standard errors; None if there are too few.

    All three have shape (recordings,), and the times rise. Recordings differ by more than their
    own errors, through load and floor, so each is weighted by 1 / (error² + τ²). τ² is the least
    that brings χ² down to its degrees of freedom (the Paule-Mandel estimate).
    """
    if len(times) < LEAST_POINTS:
        return None
    progress = (times - times[0]) / (times[-1] - times[0])
    variances, freedom = np.maximum(errors, _LEAST_ERROR) ** 2, len(times) - 2

    def fitted(tau_squared: float) -> tuple[Array, Array]:
        weights = (variances + tau_squared) ** -0.5
        return np.polyfit(progress, values, 1, w=weights, cov='unscaled')

    def excess(tau_squared: float) -> float:
        misfit = values - np.polyval(fitted(tau_squared)[0], progress)
        return float(np.sum(misfit**2 / (variances + tau_squared))) - freedom

    tau_squared = brentq(excess, 0, len(values) * np.var(values)) if excess(0) > 0 else 0.0
    (change, first), covariance = fitted(tau_squared)
    margin = stdtrit(freedom, 0.975) * np.sqrt(covariance[0, 0])
    return Line(float(first), float(first + change), float(margin))
