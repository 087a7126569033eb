"""What the actuators did, less what they were told."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, convolve, recurse, windows
from ddinv_ros.core.facts import Calibration
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.detectors import detector_signals

_LONGEST_ECHO = 2000
_NEW_STEP = 1.5  # Times the largest step seen.


class Residuals(NamedTuple):
    """Rows for samples n. The first two belong to the input at n - lookahead.

    Attributes:
        residual: Applied minus commanded, in the inputs' units.
        command: Each command as its own residual would show it if the actuator did nothing.
        innovation: The whitened error in predicting the outputs from the commands.
        allowance: One column: the residual, in spreads of the input, that is excused because a
            command in the window jumped more sharply than any that the filters were learned on.
    """

    residual: Array
    command: Array
    innovation: Array
    allowance: Array


class ResidualFilter:
    """Turns rows of [û[n - lookahead], command[n], y[n]] into residuals.

    Attributes:
        depth: The rows behind one residual.
        transfer: (inputs, lags, inputs): how a departure from the commands shows in the residuals.
    """

    def __init__(self, model: Model, calibration: Calibration) -> None:
        self._model, self._calibration = model, calibration
        self._count = count = len(model.inputs)
        response = calibration.ungain @ calibration.response
        self.transfer = response.reshape(count, -1, count)
        own = self.transfer * np.eye(count)[:, None, :]
        self._on_commands = np.vstack([response, own.reshape(count, -1)])
        self._offset = calibration.ungain @ calibration.response_offset
        self._forward_depth = calibration.forward.shape[1] // (count + len(model.outputs))
        self.depth = max(self.transfer.shape[1], self._forward_depth, 2)
        training = model.training
        self._centre = own.sum(axis=1) @ training.input_mean if training else np.zeros(count)
        self._spread = training.input_spread if training else np.ones(count)

    def apply(self, rows: Array) -> Residuals:
        """Return the residuals of `rows[depth - 1:]`; NaN where a value behind them is missing."""
        count, calibration = self._count, self._calibration
        commands = rows[self.depth - self.transfer.shape[1] :, count : 2 * count]
        filtered = convolve(self._on_commands, commands)
        estimates = rows[self.depth - 1 :, :count]
        innovation = convolve(calibration.forward, rows[self.depth - self._forward_depth :, count:])
        return Residuals(
            estimates @ calibration.ungain.T - filtered[:, :count] - self._offset,
            filtered[:, count:],
            innovation + calibration.forward_offset,
            self._allowance(rows[:, count : 2 * count]),
        )

    def signals(self, residuals: Residuals) -> Array:
        """Return the detectors' inputs."""
        residual, innovation = residuals.residual, residuals.innovation
        if residuals.allowance.any():
            excused = residuals.allowance * self._spread
            residual = residual - np.clip(residual, -excused, excused)
            innovation = innovation * (residuals.allowance == 0)
        return detector_signals(residual, self.activity(residuals.command), innovation)

    def activity(self, command: Array) -> Array:
        """Return the smoothed sign of each command about its mean."""
        return np.asarray(
            np.minimum(np.maximum(2 * (command - self._centre) / self._spread, -1), 1)
        )

    def _allowance(self, commands: Array) -> Array:
        excess = np.abs(commands[1:] - commands[:-1]) - _NEW_STEP * self._calibration.largest_step
        if not (excess > 0).any():
            return np.zeros((len(commands) - self.depth + 1, 1))
        worst = np.fmax.reduce(excess / self._spread, axis=1, initial=0)
        return np.asarray(windows(worst[:, None], self.depth - 1).max(axis=1, keepdims=True) / 2)

    def doubt_weights(self) -> Array:
        """Return weights on a window of squared [output doubt, command doubt].

        Their sum is the error that guessed samples can have put into the worst residual, squared
        and in units of that residual's healthy noise.
        """
        model, calibration, count = self._model, self._calibration, self._count
        forward = calibration.forward.reshape(len(model.outputs), self._forward_depth, -1)
        output_error = calibration.curvature / 2
        through_estimator = np.einsum('ij,jkl->ikl', calibration.ungain, _impulse_response(model))
        noise = calibration.noise[:, None, None]
        effects = [
            (0, through_estimator * output_error / noise),
            (0, forward[:, :, count:] * output_error),
            (1, self.transfer * self._spread / noise),
            (1, forward[:, :, :count] * self._spread),
        ]
        weights = np.zeros((max(effect.shape[1] for _, effect in effects), 2))
        for column, effect in effects:
            recent = weights[-effect.shape[1] :, column]
            np.maximum(recent, (effect**2).sum(axis=2).max(axis=0), out=recent)
        return weights.reshape(1, -1)


def _impulse_response(model: Model) -> Array:
    """Return the (inputs, lags, outputs) weights of the unrolled estimator, oldest first."""
    count = len(model.inputs)
    echo = min(model.settling_samples or 0, _LONGEST_ECHO)
    taps = model.M_y.reshape(count, model.window, -1)[:, ::-1]
    drives = np.pad(taps, [(0, 0), (0, echo), (0, 0)]).transpose(2, 1, 0)
    responses = [recurse(model.M_u, drive, np.zeros((model.past, count))) for drive in drives]
    return np.array(responses).transpose(2, 1, 0)[:, ::-1]
