"""How well the commands predict the outputs, once some limits have been applied to them."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.actuators import Actuators
from ddinv_ros.core.arrays import Array, rms, robust_spread, windows
from ddinv_ros.core.design.experiments import Experiments, excerpt
from ddinv_ros.core.design.hankel import FOLDS, Hankel
from ddinv_ros.core.design.ridge import Regression, tail_weights

_MOST_SAMPLES = 2000
_MOST_REGRESSORS = 96
_LONGEST_DELAY = 100
_LAGS = 6
_AHEAD = 6  # One sample ahead, the outputs alone predict a ramp as well as its limit does.
_DEAD_TIME = 0.02  # The gain that the samples within a delay may bring, as a share of the whole.
_LEAST_ROWS = 2  # For each regressor.
_PENALTY = 1e-7
_NEGLIGIBLE = 1e-8  # A squared error, in an output's variance.


class Prediction:
    """Regresses y[n] on outputs from a while before and on the limited commands, on an excerpt.

    Attributes:
        commands: Those of the excerpt, in the user's units, with a row of NaN between its pieces.
        is_possible: Whether there is enough data. If not, nothing else may be used.
    """

    def __init__(self, data: Experiments) -> None:
        self._data = data
        self._signal = signal = excerpt(data.signals, _MOST_SAMPLES)
        self.commands = data.unscaled(signal)[0]
        self._lags = int(np.clip(_MOST_REGRESSORS // signal.shape[1], 2, _LAGS))
        self._skipped = max(int(self.delays(Actuators.ideal(len(data.u))).min()) - 2, 0)
        self._depth = _AHEAD + self._lags
        hankel = Hankel([signal], self._skipped + self._depth)
        self.is_possible = len(hankel) > _LEAST_ROWS * self._depth * signal.shape[1]
        if not self.is_possible:
            return
        folds = [hankel.fold(fold)[0] for fold in range(FOLDS)]
        self._edges = np.cumsum([len(fold) for fold in folds])[:-1]
        self._rows = np.concatenate(folds) + hankel.depth - 1
        outputs = signal[:, data.y][self._rows[:, None] - [0, *range(_AHEAD, self._depth)]]
        self._targets = outputs[:, 0]
        self._earlier = np.c_[np.ones(len(outputs)), outputs[:, 1:].reshape(len(outputs), -1)]
        self._weigh(np.ones(len(self._rows)))
        self.reweight(Actuators.ideal(len(data.u)))

    def reweight(self, actuators: Actuators) -> None:
        """Lower the weight of the samples that these actuators leave in a heavy tail."""
        regressors = np.hstack([self._earlier, self._inputs(actuators)])
        fitted = _solve(self._root * regressors, self._root * self._targets)
        errors = self._targets - regressors @ fitted
        self._weigh(tail_weights(errors, np.maximum(robust_spread(errors), rms(errors) / 2)))

    def error(self, actuators: Actuators) -> float:
        """Return the mean over the outputs of the log of the RMS error."""
        inputs = self._unexplained(self._root * self._inputs(actuators))
        errors = self._remainder - inputs @ _solve(inputs, self._remainder)
        return float(
            np.log(np.einsum('ij,ij->j', errors, errors) / len(errors) + _NEGLIGIBLE).mean() / 2
        )

    def gain(self, without: Actuators, limited: Actuators) -> float:
        """Return the held-out gain of a limit, without the fold that favours it most."""
        absent, present = self._fold_squares(without), self._fold_squares(limited)
        ratios = (absent.sum(axis=0) - absent) / (present.sum(axis=0) - present)
        return float(np.log(ratios).sum(axis=1).min() / 2)

    def delays(self, actuators: Actuators) -> Array:
        """Return, for each input, how many of its latest samples tell nothing about the outputs."""
        data, signal = self._data, self._signal
        limited = (actuators.expected(self.commands) - data.mean[data.u]) / data.spread[data.u]
        known = int(np.isfinite(signal).all(axis=1).sum())
        longest = int(np.clip(min(known // 20, 200) // len(data.u), 1, _LONGEST_DELAY))
        hankel = Hankel([np.hstack([limited, signal[:, data.y]])], max(longest, self._lags) + 1)
        if len(hankel) < known / 2:
            return np.zeros(len(data.u), dtype=int)
        now = hankel.depth - 1
        earlier = np.append(0, hankel.columns(range(now - self._lags, now), data.y))
        commands = hankel.columns(range(now - longest, now + 1), data.u)
        regression = Regression.of(
            hankel, np.append(earlier, commands), hankel.columns([now], data.y), reweightings=1
        ).given(len(earlier), _PENALTY)
        delays, places = [], np.arange(len(commands))
        for own in (places % len(data.u) == index for index in data.u):
            ordered = regression.keeping([*places[~own], *places[own]], range(len(data.y)))
            counts = np.count_nonzero(~own) + np.arange(longest + 2)
            squares = ordered.errors(counts.tolist(), [1e-4])[0] ** 2
            errors = np.log(squares + _NEGLIGIBLE).sum(axis=1)
            enough = errors - errors.min() <= _DEAD_TIME * (errors[0] - errors.min())
            delays.append((longest + 1 - int(enough.argmax())) % (longest + 1))
        return np.array(delays)

    def _weigh(self, weights: Array) -> None:
        self._root = np.sqrt(weights)[:, None]
        left, values, _ = np.linalg.svd(self._root * self._earlier, full_matrices=False)
        self._basis = left[:, values > 1e-9 * values[0]]
        self._remainder = self._unexplained(self._root * self._targets)

    def _unexplained(self, columns: Array) -> Array:
        return np.asarray(columns - self._basis @ (self._basis.T @ columns))

    def _inputs(self, actuators: Actuators) -> Array:
        data = self._data
        limited = (actuators.expected(self.commands) - data.mean[data.u]) / data.spread[data.u]
        return np.asarray(
            windows(limited, self._depth)[self._rows - self._skipped - self._depth + 1]
        )

    def _fold_squares(self, actuators: Actuators) -> Array:
        """Return the (folds, outputs) squared errors of fits without each fold."""
        inputs = self._unexplained(self._root * self._inputs(actuators))
        squares = []
        for fold in np.split(np.arange(len(inputs)), self._edges):
            fitted = _solve(*(np.delete(part, fold, 0) for part in (inputs, self._remainder)))
            squares.append(((self._remainder[fold] - inputs[fold] @ fitted) ** 2).sum(axis=0))
        return np.asarray(np.array(squares) + _NEGLIGIBLE * len(inputs))


def _solve(regressors: Array, targets: Array) -> Array:
    gram = regressors.T @ regressors + _PENALTY * len(regressors) * np.eye(regressors.shape[1])
    return np.linalg.solve(gram, regressors.T @ targets)
