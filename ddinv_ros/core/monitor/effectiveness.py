"""Each actuator's effectiveness: the slope of what it applied over what was expected of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.monitor.records import COMPARED, Residuals

_LEAST_BATCHES, _MOST_BATCHES = 4, 32
_SHORTEST_BATCH, _LONGEST_BATCH = 8, 1 << 15  # Samples. After the longest, old batches go.
_EXERCISED = 2.0  # Standard deviations.
_WIDEST = 0.5  # A wider interval says nothing.
_CONFIDENCE = 0.975


class Effectiveness(NamedTuple):
    """An actuator's effect as a share of that in training, with a 95 % interval."""

    value: float
    low: float
    high: float


class GainEstimator:
    """Estimates the slope Σ w e d / Σ w e² of each residual d over its expected response e.

    It sums over batches, whose scatter gives an interval that holds for coloured residuals too.

    Attributes:
        span: The times of the first and the last sample behind the estimate, if there is any.
    """

    def __init__(self, inputs: int) -> None:
        self._batches = np.zeros((1, 2, inputs))
        self._starts: list[float] = []  # The time at which each batch began.
        self._length, self._filled = _SHORTEST_BATCH, 0
        self.span: tuple[float, float] | None = None

    def update(self, times: Array, residuals: Residuals, used: Array) -> None:
        """Take in the inputs' residuals at (samples,) times, of which a mask marks the `used`."""
        weights, expected = residuals.weights(), residuals.expected
        # An error that does not average out, such as what friction holds at rest, would pass for
        # a slope. And a command within the noise exercises nothing.
        counts = (residuals.dead_zone < _EXERCISED * residuals.deviation) & used[:, None]
        counts &= (residuals.validity == COMPARED) & (expected**2 * weights > _EXERCISED**2)
        products = np.stack([residuals.value, expected], axis=1) * (weights * expected)[:, None]
        products, done = np.where(counts[:, None], products, 0), 0
        while done < len(times):
            if not self._filled:
                self._starts.append(float(times[done]))
            rows = products[done : done + self._length - self._filled]
            self._batches[-1] += rows.sum(axis=0)
            self._filled, done = self._filled + len(rows), done + len(rows)
            if self._filled == self._length:
                self._begin_batch()
        self.span = self._starts[0], float(times[-1])

    def slopes(self) -> tuple[Array, Array, Array]:
        """Return the slopes, their standard errors and the batches behind them, each (inputs,)."""
        products, squares = self._batches.transpose(1, 0, 2)
        total = np.maximum(squares.sum(axis=0), 1e-100)
        slope, shares = products.sum(axis=0) / total, squares / total
        # A command that moves in only a few batches gives only a few measurements.
        batches = 1 / np.maximum((shares**2).sum(axis=0), 1e-100) * (total > 1e-100)
        scatter = ((products / total - slope * shares) ** 2).sum(axis=0)
        return slope, np.sqrt(scatter * batches / np.maximum(batches - 1, 1e-3)), batches

    def effectiveness(self, calibration: Calibration) -> list[Effectiveness | None]:
        """Return each actuator's 1 + slope over that in training; None until it is exercised."""
        slope, error, batches = self.slopes()
        healthy = 1.0 if calibration.gain is None else calibration.gain
        error = np.hypot(error, 0.0 if calibration.gain_error is None else calibration.gain_error)
        values = (1 + slope) / healthy
        half = stdtrit(np.maximum(batches - 1, 1), _CONFIDENCE) * error / healthy
        known = (batches >= _LEAST_BATCHES) & (half < _WIDEST)
        return [
            Effectiveness(value, value - width, value + width) if sure else None
            for value, width, sure in zip(values.tolist(), half.tolist(), known, strict=True)
        ]

    def _begin_batch(self) -> None:
        batches, starts = self._batches, self._starts
        if len(batches) == _MOST_BATCHES and self._length < _LONGEST_BATCH:
            batches, starts = batches[::2] + batches[1::2], starts[::2]
            self._length *= 2
        self._batches = np.concatenate([batches[1 - _MOST_BATCHES :], np.zeros_like(batches[:1])])
        self._starts, self._filled = starts[1 - _MOST_BATCHES :], 0
