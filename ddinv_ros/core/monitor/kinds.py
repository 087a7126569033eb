"""The kind and size of an actuator fault, from how its residual depends on the command."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array

_DECISIVE = 16.0  # In units of the noise variance.
_LEAST_SAMPLES = 8
_TOTAL_LOSS = 0.9


class Hypothesis(NamedTuple):
    """`residual = offset + slope * command`, with the squared error that this leaves."""

    kind: str
    size: float
    offset: float
    slope: float
    error: float


def moments(residual: Array, command: Array) -> Array:
    """Return the sums of products of [1, command, residual]; those of two stretches add up."""
    columns = np.array([np.ones(len(residual)), command, residual])
    return np.asarray(columns @ columns.T)


def plausible(sums: Array, noise: float, colour: float) -> list[Hypothesis]:
    """Return the hypotheses that the evidence leaves open, best first.

    `noise` is the RMS of the healthy residual, and `colour` is how many of its samples count as
    one. An empty list means that none fits.
    """
    count, command_sum, residual_sum = sums[0]
    if count < _LEAST_SAMPLES:
        return []

    def hypothesis(kind: str, size: float, offset: float, slope: float) -> Hypothesis:
        weights = np.array([-offset, -slope, 1])
        return Hypothesis(kind, size, offset, slope, float(weights @ sums @ weights))

    bias, position = residual_sum / count, (residual_sum + command_sum) / count
    loss = -sums[1, 2] / sums[1, 1] if sums[1, 1] > 0 else 0.0
    hypotheses = [hypothesis('bias', bias, bias, 0), hypothesis('stuck', position, position, -1)]
    if 0 < loss < _TOTAL_LOSS:  # Losing everything is being stuck at zero.
        hypotheses.append(hypothesis('loss_of_effectiveness', loss, 0, -loss))
    hypotheses.sort(key=lambda item: item.error)
    least = hypotheses[0].error
    misfit = max(least - 1.5 * count * noise**2, 0)
    if misfit > 0.5 * (sums[2, 2] - least):
        return []
    margin = _DECISIVE * colour * noise**2 + misfit / 2
    return [item for item in hypotheses if item.error < least + margin]
