"""The kind and size of an actuator fault, from how its residual depends on the command."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array

_DECISIVE = 16.0  # In units of the noise variance.
_LEAST_SAMPLES = 8
_TOTAL_LOSS = 0.9
_NOISE = 1.5  # The variance, in that of training, that is no misfit.
_CLOSE = 0.03


class Hypothesis(NamedTuple):
    """`residual = offset + slope * command`, with the squared error that this leaves."""

    kind: str
    size: float
    offset: float
    slope: float
    error: float


def moments(residual: Array, command: Array, weights: Array) -> Array:
    """Return (inputs, 4, 4) sums of products; those of two stretches add up.

    The factors are 1, the command and the residual, each over the residual's scale, and a mark
    that counts the samples.
    """
    root = np.sqrt(weights)
    columns = np.array([root, root * command, root * residual, root > 0])
    return np.asarray(np.einsum('ani,bni->iab', columns, columns))


def is_close(hypothesis: Hypothesis, sums: Array) -> bool:
    """Say whether a hypothesis leaves next to nothing but noise."""
    return bool(hypothesis.error - _NOISE * sums[3, 3] < _CLOSE * sums[2, 2])


def plausible(sums: Array, colour: float) -> list[Hypothesis]:
    """Return the hypotheses that one input's `moments` leave open, best first.

    `colour` is how many samples of its residual count as one. An empty list means that none fits.
    """
    weight, command_sum, residual_sum, _ = sums[0]
    count = sums[3, 3]
    if count < _LEAST_SAMPLES:
        return []

    def hypothesis(kind: str, size: float, offset: float, slope: float) -> Hypothesis:
        weights = np.array([-offset, -slope, 1, 0])
        return Hypothesis(kind, size, offset, slope, float(weights @ sums @ weights))

    bias, position = residual_sum / weight, (residual_sum + command_sum) / weight
    loss = -sums[1, 2] / sums[1, 1] if sums[1, 1] > 0 else 0.0
    hypotheses = [hypothesis('bias', bias, bias, 0), hypothesis('stuck', position, position, -1)]
    if 0 < loss < _TOTAL_LOSS:  # Losing everything is being stuck at zero.
        hypotheses.append(hypothesis('loss_of_effectiveness', loss, 0, -loss))
    hypotheses.sort(key=lambda item: item.error)
    least = hypotheses[0].error
    misfit = max(least - _NOISE * count, 0)
    if misfit > 0.5 * (sums[2, 2] - least):
        return []
    margin = _DECISIVE * colour + misfit / 2
    return [item for item in hypotheses if item.error < least + margin]
