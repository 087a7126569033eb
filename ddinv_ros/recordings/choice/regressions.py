"""How much of some channels others explain on held-out data, by quick linear regressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.choice.traces import Trace

_MOST_SAMPLES = 200_000
_MOST_ROWS = 3000
_MEMORY = 2.0  # Seconds.
_WINDOWS = 14  # On each side, at most.
_FOLDS, _BLOCKS = 4, 12
_RIDGE = 1e-4


class Regressions:
    """Each result is the share of a channel's variance that is left unexplained, from 0 to 1."""

    def __init__(self, traces: Mapping[str, Trace], period: float) -> None:
        self._traces = traces
        end = max(trace.times[-1] for trace in traces.values())
        period = max(period, end / _MOST_SAMPLES)
        self._grid = np.arange(0, end + period, period)
        count = len(self._grid)
        reach = min(np.clip(_MEMORY / period, 16, 256), max(count / 40, 2))
        # Means over ever wider windows cover quick and slow plants with few regressors.
        self._edges = np.unique(np.append(0, np.geomspace(1, reach, _WINDOWS).round().astype(int)))
        self._rows = np.arange(0, count, count // _MOST_ROWS + 1)
        self._folds = self._rows * _BLOCKS // count % _FOLDS
        self._windows: dict[str, Array] = {}

    def forward(self, commands: Sequence[str], sensors: Sequence[str]) -> Array:
        """Predict each sensor, or its rate of change if that is easier, from past commands."""
        now = len(self._edges) - 2
        targets = [self._window(name) for name in sensors]
        levels = [window[:, now] for window in targets]
        slopes = [window[:, now] - window[:, max(now - 4, 0)] for window in targets]
        unexplained = self._unexplained(
            [self._window(name)[:, : now + 2] for name in commands], [*levels, *slopes]
        )
        return np.asarray(unexplained.reshape(2, -1).min(axis=0))

    def inverse(self, sensors: Sequence[str], commands: Sequence[str]) -> Array:
        """Reconstruct each command from the sensors before and after it."""
        now = len(self._edges) - 2
        return self._unexplained(
            [self._window(name) for name in sensors],
            [self._window(name)[:, now] for name in commands],
        )

    def _window(self, channel: str) -> Array:
        """Return a channel's means in windows around each row, oldest first."""
        if channel not in self._windows:
            values = self._traces[channel].held(self._grid)
            low, high = np.quantile(values, [0.005, 0.995])
            if low < high:  # One absurd value must not be all of the variance.
                values = np.clip(values, low - (high - low) / 2, high + (high - low) / 2)
            reach = self._edges[-1]
            sums = np.cumsum(np.pad(values - values.mean(), reach, 'edge'))
            edges = np.append(-self._edges[:0:-1], self._edges)
            self._windows[channel] = np.diff(sums[self._rows[:, None] + reach + edges]) / np.diff(
                edges
            )
        return self._windows[channel]

    def _unexplained(self, windows: list[Array], columns: list[Array]) -> Array:
        if not windows or not columns:
            return np.ones(len(columns))
        # Steps between windows keep their weight where the level drifts far, as a position does.
        steps = [part for window in windows for part in (window[:, -1:], np.diff(window))]
        table, targets = _standardised(np.hstack(steps)), _standardised(np.column_stack(columns))
        table = np.column_stack([table, np.ones(len(table))])
        gram, moments = table.T @ table, table.T @ targets
        gram += _RIDGE * len(table) * np.eye(len(gram))
        errors = np.zeros(len(columns))
        for fold in range(_FOLDS):
            held, truth = table[self._folds == fold], targets[self._folds == fold]
            weights = np.linalg.solve(gram - held.T @ held, moments - held.T @ truth)
            estimate = np.clip(held @ weights, targets.min(axis=0), targets.max(axis=0))
            errors += ((estimate - truth) ** 2).sum(axis=0)
        return np.where(targets.any(axis=0), np.minimum(errors / len(table), 1), 1)


def _standardised(table: Array) -> Array:
    spread = table.std(axis=0)
    return np.asarray((table - table.mean(axis=0)) / np.where(spread > 0, spread, np.inf))
