"""Whether the robot is within what the model has seen."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.facts import RANGE_MARGIN
from ddinv_ros.core.model import Model


class RangeCheck:
    """Holds each output, or the step of one that drifts, to its training range and a margin."""

    def __init__(self, model: Model) -> None:
        self._training, self._arm = model.training, model.arm
        self._previous = np.full((1, len(model.outputs)), np.nan)

    def outside(self, outputs: Array) -> Array:
        """Mark the values of consecutive (samples, outputs) that lie outside."""
        training = self._training
        if self._arm:
            return self._arm.uncharted(outputs)
        if training is None:
            return np.zeros(outputs.shape, dtype=bool)
        steps = outputs - np.concatenate([self._previous, outputs[:-1]])
        self._previous = outputs[-1:]
        values = np.where(training.output_drifts, steps, outputs)
        margin = RANGE_MARGIN * (training.output_high - training.output_low)
        return np.asarray(
            (values < training.output_low - margin) | (values > training.output_high + margin)
        )
