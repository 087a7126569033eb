"""How much of some channels others explain on held-out data, by quick ridge regressions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.choice.roles import STEERING, Quantity
from ddinv_ros.recordings.choice.traces import Trace
from ddinv_ros.signals.wraps import unwrapped

_MOST_SAMPLES = 200_000
_MOST_ROWS = 3000
_MEMORY = 2.0  # Seconds.
_MOST_WINDOWS = 14  # On each side of a row.
_WINDOWS_OF_A_FAMILY = 120  # Wide robots get fewer windows a channel, which bounds the work.
_FOLDS, _BLOCKS = 4, 12
_RIDGES = (1e-4, 0.1)  # The larger one tames a command that is rarely used, such as a brake.


class Regressions:
    """Each result is the share of each target's variance left unexplained, shape (targets,)."""

    def __init__(self, sensors: Sequence[Trace]) -> None:
        periods = [sensor.period for sensor in sensors]
        end = max(sensor.times[-1] for sensor in sensors)
        # A crowd of slow topics must not blur the quick ones.
        period = max(min(float(np.median(periods)), 2 * min(periods)), end / _MOST_SAMPLES)
        self._grid = np.arange(0, end + period, period)
        count = len(self._grid)
        reach = min(np.clip(_MEMORY / period, 16, 256), max(count / 40, 2))
        width = max(Counter(sensor.family for sensor in sensors).values())
        windows = np.clip(_WINDOWS_OF_A_FAMILY // width, 5, _MOST_WINDOWS)
        # Means over ever wider windows cover quick and slow plants with few regressors.
        later = np.unique(np.geomspace(1, reach, windows).round().astype(int))
        self._edges = np.concatenate([-later[::-1], [0], later])
        self._now = len(later) - 1  # The window that holds just the row's own sample.
        self._rows = np.arange(0, count, count // _MOST_ROWS + 1)
        self._folds = self._rows * _BLOCKS // count % _FOLDS
        self._windows = cache(lambda trace: self._means(self._sampled(trace)))
        self._targets = cache(self._level_and_slope)

    def forward(self, commands: Sequence[Trace], sensors: Sequence[Trace]) -> Array:
        """Predict each sensor, or its rate of change if that is easier, from past commands."""
        windows = [self._windows(command) for command in commands]
        # A car turns at its steering times its speed, whichever way it drives.
        windows += [
            self._means(self._sampled(steering) * self._sampled(speed))
            for steering in commands
            for speed in commands
            if steering.says(STEERING) and speed.quantity is Quantity.VELOCITY
        ][:1]
        targets = [column for sensor in sensors for column in self._targets(sensor)]
        left = self._unexplained([window[:, : self._now + 2] for window in windows], targets)
        return np.asarray(left.reshape(-1, 2).min(axis=1))

    def inverse(self, sensors: Sequence[Trace], commands: Sequence[Trace]) -> Array:
        """Reconstruct each command from the sensors before and after it."""
        targets = [self._targets(command)[0] for command in commands]
        return self._unexplained([self._windows(sensor) for sensor in sensors], targets)

    def _sampled(self, trace: Trace) -> Array:
        if trace.quantity in (Quantity.POSITION, Quantity.UNKNOWN) and not trace.is_named_command:
            trace = replace(trace, values=unwrapped(trace.values))
        values = trace.held(self._grid)
        low, high = np.quantile(values, [0.005, 0.995])
        margin = (high - low) / 2 or np.inf  # One absurd value must not be all of the variance.
        return np.asarray(np.clip(values, low - margin, high + margin))

    def _means(self, values: Array) -> Array:
        """Return the means in the windows around each row, oldest first, shape (rows, windows)."""
        reach = self._edges[-1]
        sums = np.cumsum(np.pad(values - values.mean(), reach, 'edge'))
        at_edges = sums[self._rows[:, None] + reach + self._edges]
        return np.asarray(np.diff(at_edges) / np.diff(self._edges))

    def _level_and_slope(self, trace: Trace) -> tuple[Array, Array]:
        means = self._means(self._sampled(trace))
        level = means[:, self._now].copy()
        return level, level - means[:, self._now * 2 // 3]

    def _unexplained(self, windows: list[Array], columns: list[Array]) -> Array:
        if not windows or not columns:
            return np.ones(len(columns))
        # Steps between windows keep their weight where the level drifts far, as a position does.
        steps = [part for window in windows for part in (window[:, -1:], np.diff(window))]
        table, targets = _standardised(np.hstack(steps)), _standardised(np.column_stack(columns))
        table = np.column_stack([table, np.ones(len(table))])
        gram, moments = table.T @ table, table.T @ targets
        errors = np.zeros((len(_RIDGES), len(columns)))
        for fold in range(_FOLDS):
            held, truth = table[self._folds == fold], targets[self._folds == fold]
            ridges = np.multiply.outer(_RIDGES, len(table) * np.eye(len(gram)))
            weights = np.linalg.solve(gram - held.T @ held + ridges, [moments - held.T @ truth])
            estimate = np.clip(held @ weights, targets.min(axis=0), targets.max(axis=0))
            errors += ((estimate - truth) ** 2).sum(axis=1)
        return np.where(targets.any(axis=0), np.minimum(errors.min(axis=0) / len(table), 1), 1)


def _standardised(table: Array) -> Array:
    spread = table.std(axis=0)
    return np.asarray((table - table.mean(axis=0)) / np.where(spread > 0, spread, np.inf))
