"""What the robot did, less what a healthy one would have done."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, convolve, recurse
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.model import Model

_LONGEST_ECHO = 2000


class Residuals(NamedTuple):
    """Rows for samples n.

    Attributes:
        values: The inverse residuals, and then the forward ones.
        command: Each input as its own inverse residual would show it if its actuator were dead.
        driven: The forward residuals, negated, if all the actuators were dead.
    """

    values: Array
    command: Array
    driven: Array


class ResidualFilter:
    """Turns rows of [û[n - lookahead], expected input[n], y[n]] into two kinds of residual.

    The inverse residuals, one for each input, are applied minus expected at n - lookahead. The
    forward ones, one for each output, are the whitened errors in predicting y[n].

    Attributes:
        depth: The rows behind one residual.
        transfer: (inputs, lags, inputs): how a departure from the expected inputs shows in the
            inverse residuals. Lags run from the oldest to the present.
    """

    def __init__(self, model: Model, calibration: Calibration) -> None:
        self._model, self._calibration = model, calibration
        self._count = count = len(model.inputs)
        response = calibration.ungain @ calibration.response
        self.transfer = response.reshape(count, -1, count)
        self._forward = calibration.forward.reshape(
            len(model.outputs), -1, count + len(model.outputs)
        )
        own = self.transfer * np.eye(count)[:, None, :]
        self._on_inputs = np.vstack([response, own.reshape(count, -1)])
        driving = -self._forward * (np.arange(self._forward.shape[2]) < count)
        self._on_channels = np.vstack([calibration.forward, driving.reshape(len(driving), -1)])
        self._offset = np.append(
            -calibration.ungain @ calibration.response_offset, calibration.forward_offset
        )
        self.depth = max(self.transfer.shape[1], self._forward.shape[1])
        training = model.training
        self._centre = own.sum(axis=1) @ training.input_mean if training else np.zeros(count)
        self._half_spread = training.input_spread / 2 if training else np.ones(count)

    def apply(self, rows: Array, count: int) -> Residuals:
        """Return the residuals of the last `count` rows; NaN where a value behind is missing."""
        inputs, calibration = self._count, self._calibration
        expected = rows[1 - count - self.transfer.shape[1] :, inputs : 2 * inputs]
        filtered = convolve(self._on_inputs, expected)
        inverse = rows[-count:, :inputs] @ calibration.ungain.T - filtered[:, :inputs]
        forward, driven = np.hsplit(
            convolve(self._on_channels, rows[1 - count - self._forward.shape[1] :, inputs:]), 2
        )
        values = np.concatenate([inverse, forward], axis=1) + self._offset
        return Residuals(values, filtered[:, inputs:], driven)

    def activity(self, command: Array) -> Array:
        """Return the smoothed sign of each command about its mean."""
        return np.asarray(
            np.minimum(np.maximum((command - self._centre) / self._half_spread, -1), 1)
        )

    def fault_effects(self) -> Array:
        """Return (residuals, depth, inputs) weights on what the actuators add to their inputs."""
        return _stacked(self.transfer, -self._forward[:, :, : self._count])

    def reading_effects(self) -> Array:
        """Return (residuals, lags, outputs) weights on errors in the outputs."""
        inverse = np.einsum('ij,jkl->ikl', self._calibration.ungain, _unrolled(self._model))
        return _stacked(inverse, self._forward[:, :, self._count :])


def _stacked(inverse: Array, forward: Array) -> Array:
    """Join two filters that both end at the present."""
    depth = max(inverse.shape[1], forward.shape[1])
    return np.concatenate(
        [np.pad(part, [(0, 0), (depth - part.shape[1], 0), (0, 0)]) for part in (inverse, forward)]
    )


def _unrolled(model: Model) -> Array:
    """Return the (inputs, lags, outputs) weights of the estimator without its feedback."""
    if model.arm:
        return model.arm.slopes(len(model.outputs))
    count = len(model.inputs)
    echo = min(model.settling_samples or 0, _LONGEST_ECHO)
    taps = model.M_y.reshape(count, model.window, -1)[:, ::-1]
    drives = np.pad(taps, [(0, 0), (0, echo), (0, 0)]).transpose(2, 1, 0)
    responses = [recurse(model.M_u, drive, np.zeros((model.past, count))) for drive in drives]
    return np.array(responses).transpose(2, 1, 0)[:, ::-1]
