"""How large each residual may be on a healthy robot, sample by sample.

A scale has two parts. The noise is random, and grows with the commands as it did in training. The
guess is what the monitor cannot know: just when and how the robot follows a sharp move, a value
that was bridged or mistimed, or the answer to a command beyond those in training.
"""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array, Tail, convolve
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.monitor.novelty import Novelty
from ddinv_ros.core.monitor.residuals import ResidualFilter

FORGIVEN = 2.0  # Guesses. Unlike noise a guess need not average out, so this much is no evidence.


def in_scales(residuals: Array, noise: Array, guess: Array | None) -> Array:
    """Return residuals over their scales."""
    if guess is None:
        return np.asarray(residuals / noise)
    beyond = np.maximum(np.abs(residuals) - FORGIVEN * guess, 0)
    return np.asarray(np.copysign(beyond, residuals) / np.hypot(noise, guess))


def motion(inputs: Array, spans: Array, count: int) -> Array:
    """Return what the noise may grow with, for the last `count` rows of (samples, inputs).

    The columns are 1, the mean squares of the inputs over each span, and those of their steps.
    """
    squares = np.stack([inputs[1:], inputs[1:] - inputs[:-1]], axis=1) ** 2
    sums = np.cumsum(np.fmax(squares, 0), axis=0)
    means = [(sums[-count:] - sums[-count - span : -span]) / span for span in spans.tolist()]
    return np.column_stack([np.ones(count), np.concatenate(means, axis=2).reshape(count, -1)])


def grown(least: Array, growth: Array, features: Array) -> tuple[Array, Array]:
    """Return the noise and the guess that training showed at this `motion`."""
    levels = (features.shape[1] + 1) // 2
    steady = np.maximum(features[:, :levels] @ growth[:, :levels].T, 1)
    moving = np.maximum(features @ growth.T - steady, 0)
    return least * np.sqrt(steady), least * np.sqrt(moving)


class _Echo:
    """Passes the likely errors of some channels through (residuals, lags, channels) weights."""

    def __init__(self, weights: Array) -> None:
        # An error may last, and then its effects add up and not only their squares.
        squares = weights**2
        lasting = weights.sum(axis=1) ** 2 / np.maximum(squares.sum(axis=1), 1e-300)
        self._squares = (squares * np.maximum(lasting, 1)[:, None]).reshape(len(weights), -1)
        self._variances = Tail(weights.shape[1] - 1, weights.shape[2])
        self._is_silent = True

    def of(self, errors: Array) -> Array | None:
        """Return the likely error of each residual; None if there is none."""
        if self._is_silent and not errors.any():
            return None
        variances = self._variances.extended(np.fmax(errors, 0) ** 2)
        self._is_silent = not self._variances.rows.any()
        return np.sqrt(convolve(self._squares, variances))


class Scales:
    """Gives the scales of consecutive samples.

    Attributes:
        reach: The rows of inputs that must precede a block.
    """

    def __init__(self, calibration: Calibration, residuals: ResidualFilter) -> None:
        self._calibration = calibration
        self._least = np.append(calibration.noise, np.ones(len(calibration.forward)))
        self._grows = bool(calibration.growth[:, 1:].any())
        self.reach = int(calibration.spans.max(initial=0)) + 1
        self._effects = residuals.fault_effects(), residuals.reading_effects()
        self.reset()

    def reset(self) -> None:
        """Forget the samples so far."""
        self._echoes = list(map(_Echo, self._effects))
        self._novelty = Novelty(self._calibration)

    def update(
        self, inputs: Array, command_errors: Array, output_errors: Array
    ) -> tuple[Array, Array | None, Array | None]:
        """Return a block's noise, its guess, and the part of that which training did not have.

        `inputs` are the expected ones, from `reach` rows before the block. None is no guess.
        """
        count = len(command_errors)
        novelty = self._novelty.shortfall(inputs[-count:])
        if novelty is not None:
            command_errors = np.hypot(command_errors, novelty / FORGIVEN)
        unusual = None
        for echo, errors in zip(self._echoes, (command_errors, output_errors), strict=True):
            if (part := echo.of(errors)) is not None:
                unusual = part if unusual is None else np.hypot(unusual, part)
        if not self._grows:
            return self._least, unusual, unusual
        features = motion(inputs[-count - self.reach :], self._calibration.spans, count)
        noise, usual = grown(self._least, self._calibration.growth, features)
        return noise, usual if unusual is None else np.hypot(usual, unusual), unusual
