"""Learning how the healthy residuals grow with the commands and their motion."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from ddinv_ros.core.arrays import Array

_MOST_ROWS = 4000
_PASSES = 8
_TAIL = 2.5**2  # A larger squared residual, over its variance, counts as this.
_WITHIN_TAIL = 0.978  # The variance that this leaves of normal noise.
_LEAST_VARIANCE = 0.03  # Of the mean. A sensor at rest may have no noise at all.
_LEAST_CALM = 0.5  # A recording that is mostly at rest says nothing of the usual going.
_MOSTLY = 0.75
_LEAST_GAIN = 0.005  # In log likelihood a sample.


def learn_noise(residuals: Array, motion: Array, floor: Array) -> tuple[Array, Array]:
    """Return each residual's least scale, and the weights on `motion` that give its growth.

    The least scale is that under ordinary commands, so a robot that is silent at rest is not held
    to that silence.
    """
    stride = 1 + len(residuals) // _MOST_ROWS
    size = np.maximum(motion.mean(axis=0), 1e-300)
    features = motion[::stride] / size
    weights = []
    for squares in residuals[::stride].T ** 2:
        (steady, plain), (varying, better) = (
            _variance(squares, features[:, :count]) for count in (1, features.shape[1])
        )
        needed = _LEAST_GAIN + 2 * np.count_nonzero(varying) / len(squares)
        weights.append(varying if better - plain > needed else np.eye(len(size))[0] * steady)
    table = np.array(weights)
    steadily = table[:, : (len(size) + 1) // 2].sum(axis=1)
    least = np.max([steadily, np.median(features @ table.T, axis=0), floor**2], axis=0)
    return np.sqrt(least), table / size / least[:, None]


def learn_calm(roughness: Array) -> float:
    """Return the roughness that most of the recording stayed below."""
    return max(float(np.quantile(roughness, _MOSTLY)), _LEAST_CALM)


def _variance(squares: Array, features: Array) -> tuple[Array, float]:
    """Fit the variance by reweighted least squares. Returns its weights and the log likelihood."""
    unit = max(float(squares.mean()), 1e-200)
    squares, variance = squares / unit, np.ones(len(squares))
    for _ in range(_PASSES):
        target = np.minimum(squares / variance, _TAIL) / _WITHIN_TAIL
        design = features / variance[:, None]
        factor = np.linalg.cholesky(design.T @ design + 1e-6 * np.eye(features.shape[1]))
        weights = nnls(factor.T, np.linalg.solve(factor, design.T @ target), maxiter=1000)[0]
        variance = features @ weights
        variance = np.maximum(variance, max(_LEAST_VARIANCE * variance.mean(), 1e-12))
    cost = np.log(variance) + 5 * np.log1p(squares / variance / 3)  # Student's t, of 4 degrees.
    return weights * unit, -float(cost.mean()) / 2
