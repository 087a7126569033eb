"""Learning what healthy actuators make of their commands.

A limit is scored by how well the limited commands predict the outputs on held-out data. The
estimator's own error would not do: clipping eases its target, whether the robot clips or not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.optimize import minimize

from ddinv_ros.core.actuators import MOST_COUPLED, UNLIMITED, Actuators
from ddinv_ros.core.arrays import Array, rms, robust_spread, windows
from ddinv_ros.core.design.experiments import Experiments, excerpt
from ddinv_ros.core.design.hankel import FOLDS, Hankel
from ddinv_ros.core.design.ridge import Regression, tail_weights

# A gain is the log of the held-out error without a limit over the error with it.
_LEAST_GAIN = 0.08
_SLEW_GRID = np.geomspace(0.005, 0.5, 9)  # Shares of the largest step.
_DEAD_GRID = np.geomspace(0.01, 0.4, 7)  # Shares of the largest command.
_ROUNDS = 3
_WHEELS = 'wheels'  # This limit replaces each input's slew limit, and so is tried after them.
# A slight curve also fits as a limit, so the commands must have gone well beyond a true one.
_PLAIN_EFFECT, _LEAST_AFFECTED = 0.2, 5

_MOST_SAMPLES = 2000
_MOST_REGRESSORS = 96
_LONGEST_DELAY = 100
_LAGS = 6
_AHEAD = 6  # One sample ahead, the outputs alone predict a ramp as well as its limit does.
_DEAD_TIME = 0.02  # The gain that the samples within a delay may bring, as a share of the whole.
_LEAST_ROWS = 2  # For each regressor.
_PENALTY = 1e-7
_NEGLIGIBLE = 1e-8  # A squared error, in an output's variance.


class _Limit(NamedTuple):
    """A limit that the actuators might have.

    Attributes:
        starts: The values from which its search may start.
        apply: Returns the actuators with this limit at a value.
        inputs: The indices of the inputs that it can change.
    """

    starts: list[Array]
    apply: Callable[[Actuators, Array], Actuators]
    inputs: list[int]


def learn_actuators(data: Experiments) -> Actuators:
    """Return the limits that cut the held-out error of the outputs, and each input's delay."""
    prediction = _Prediction(data)
    ideal = Actuators.ideal(len(data.u))
    if not prediction.is_possible:
        return ideal
    limits = dict(_limits(prediction.commands))
    chosen: dict[str, Array] = {}

    def built(values: dict[str, Array]) -> Actuators:
        actuators = ideal
        for name, limit in limits.items():
            actuators = limit.apply(actuators, values[name]) if name in values else actuators
        return actuators

    def error(name: str, values: dict[str, Array]) -> float:
        return prediction.error(built(values), limits[name].inputs)

    def gain(name: str, values: dict[str, Array]) -> float:
        without = {key: value for key, value in values.items() if key != name}
        free, held = (built(some).expected(prediction.commands) for some in (without, values))
        if (np.abs(free - held) > _PLAIN_EFFECT * np.abs(free)).sum() < _LEAST_AFFECTED:
            return 0.0
        return prediction.gain(built(without), built(values))

    def refined(name: str, start: Array) -> Array:
        simplex = np.log(start) + 0.2 * np.eye(len(start) + 1, len(start), -1)
        options = {'initial_simplex': simplex, 'xatol': 0.005, 'maxfev': 25 * len(start)}
        found = minimize(
            lambda x: error(name, {**chosen, name: np.exp(x)}),
            simplex[0],
            method='Nelder-Mead',
            options=options,
        )
        return np.asarray(np.exp(found.x))

    for _ in range(_ROUNDS):
        before = set(chosen)
        starts = {
            name: min(
                (error(name, {**chosen, name: start}), start.tolist()) for start in limit.starts
            )
            for name, limit in limits.items()
            if name not in chosen
        }
        for name in sorted(starts, key=lambda name: (name == _WHEELS, starts[name])):
            start = np.array(starts[name][1])
            # A limit on several inputs replaces theirs, so at first it need only beat having none.
            rival = error(name, chosen if len(start) == 1 else {})
            if error(name, {**chosen, name: start}) < rival - _LEAST_GAIN / 16:
                trial = {**chosen, name: refined(name, start)}
                chosen = trial if gain(name, trial) > _LEAST_GAIN else chosen
        for name in list(chosen):
            chosen[name] = refined(name, chosen[name])
        for name in sorted(chosen, key=lambda name: gain(name, chosen)):
            if gain(name, chosen) < _LEAST_GAIN:
                del chosen[name]
        if set(chosen) == before:
            break
        prediction.reweight(built(chosen))
    actuators = built(chosen)
    return replace(actuators, delay=prediction.delays(actuators))


def _limits(commands: Array) -> Iterator[tuple[str, _Limit]]:
    """Yield each limit that the commands could show. A later one overrides an earlier one."""
    low, high = np.nanmin(commands, axis=0), np.nanmax(commands, axis=0)
    size = np.maximum(-low, high)
    step = np.nanmax(np.abs(np.diff(commands, axis=0)), axis=0)

    every = list(range(len(size)))

    def single(index: int, starts: Array, **signs: float) -> _Limit:
        def apply(actuators: Actuators, value: Array) -> Actuators:
            changes = {name: getattr(actuators, name).copy() for name in signs}
            for name, sign in signs.items():
                changes[name][index] = sign * value[0]
            return replace(actuators, **changes)

        return _Limit(list(starts[:, None]), apply, [index] if len(size) > MOST_COUPLED else every)

    for i in every:
        yield f'saturation {i}', single(i, _between(0, size[i]), low=-1, high=1)
        if low[i] < 0 < high[i]:
            yield f'low {i}', single(i, _between(0, -low[i]), low=-1)
        if high[i] > 0:
            yield f'high {i}', single(i, _between(max(low[i], 0), high[i]), high=1)
        if 0 < step[i] < UNLIMITED:
            yield f'slew {i}', single(i, step[i] * _SLEW_GRID, slew=1)
        if low[i] <= 0 <= high[i]:
            yield f'dead band {i}', single(i, size[i] * _DEAD_GRID, dead_band=1, dead_loss=0)
            yield f'dead loss {i}', single(i, size[i] * _DEAD_GRID, dead_band=1, dead_loss=1)
    if len(size) == 2 and step.all():
        slews = [share * step * [1, ratio] for share in _SLEW_GRID[::2] for ratio in (0.7, 2, 5)]
        yield _WHEELS, _Limit(slews, lambda old, new: replace(old, slew=new, by_wheel=True), every)
    if 1 < len(size) <= MOST_COUPLED:
        shapes = [np.ones(len(size)), *(1 + np.eye(len(size)))]
        loads = [shape / (share * size) for share in (0.3, 0.5, 0.8, 1.2, 1.7) for shape in shapes]
        yield 'load', _Limit(loads, lambda old, new: replace(old, load=new), every)


def _between(low: float, high: float) -> Array:
    return np.linspace(low, high, 11)[2:-1]


class _Prediction:
    """Regresses y[n] on outputs from a while before and on the limited commands, on an excerpt.

    Attributes:
        commands: Those of the excerpt, in the user's units, with a row of NaN between its pieces.
        is_possible: Whether there is enough data. If not, nothing else may be used.
    """

    def __init__(self, data: Experiments) -> None:
        self._data = data
        self._key: object = None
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
        inputs = self._inputs(actuators, self._data.u.tolist())
        regressors, targets = (
            np.hstack([self._root * self._earlier, inputs]),
            self._root * self._targets,
        )
        errors = (targets - regressors @ _solve(regressors, targets)) / self._root
        self._weigh(tail_weights(errors, np.maximum(robust_spread(errors), rms(errors) / 2)))

    def error(self, actuators: Actuators, inputs: list[int]) -> float:
        """Return the mean over the outputs of the log of the RMS error.

        It is quick while the limits of only these inputs differ from those of the call before:
        all the other regressors are then projected out once.
        """
        others = [index for index in self._data.u.tolist() if index not in inputs]
        key = (others, [np.asarray(v).tobytes() for v in vars(_of(actuators, others)).values()])
        if key != self._key:
            fixed = self._unexplained(self._inputs(actuators, others))
            values, vectors = np.linalg.eigh(fixed.T @ fixed)
            kept = values > _PENALTY * len(fixed)
            basis = np.hstack([self._basis, fixed @ (vectors[:, kept] / np.sqrt(values[kept]))])
            remainder = self._remainder - basis @ (basis.T @ self._remainder)
            self._key, self._fixed = key, (basis, remainder, (remainder**2).sum(axis=0))
        basis, remainder, squares = self._fixed
        own = self._inputs(actuators, inputs)
        shared, cross = basis.T @ own, own.T @ remainder
        gram = own.T @ own - shared.T @ shared
        weights = np.linalg.solve(gram + _PENALTY * len(own) * np.eye(len(gram)), cross)
        left = squares + (weights * (gram @ weights - 2 * cross)).sum(axis=0)
        return float(np.log(np.abs(left) / len(own) + _NEGLIGIBLE).mean() / 2)

    def gain(self, without: Actuators, limited: Actuators) -> float:
        """Return the held-out gain of a limit, without the fold that favours it most."""
        absent, present = self._fold_squares(without), self._fold_squares(limited)
        ratios = (absent.sum(axis=0) - absent) / (present.sum(axis=0) - present)
        return float(np.log(ratios).sum(axis=1).min() / 2)

    def delays(self, actuators: Actuators) -> Array:
        """Return, for each input, how many of its latest samples do not help to predict y."""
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
        self._basis = orth(self._root * self._earlier, 1e-9)
        self._key = None
        self._remainder: Array = self._unexplained(self._root * self._targets)

    def _unexplained(self, columns: Array) -> Array:
        return np.asarray(columns - self._basis @ (self._basis.T @ columns))

    def _inputs(self, actuators: Actuators, inputs: list[int]) -> Array:
        """Return the weighted windows of these limited inputs, shape (rows, depth * inputs)."""
        if not inputs:
            return np.zeros((len(self._rows), 0))
        limited = _of(actuators, inputs).expected(self.commands[:, inputs])
        limited = (limited - self._data.mean[inputs]) / self._data.spread[inputs]
        starts = self._rows - self._skipped - self._depth + 1
        return np.asarray(self._root * windows(limited, self._depth)[starts])

    def _fold_squares(self, actuators: Actuators) -> Array:
        """Return the (folds, outputs) squared errors of fits without each fold."""
        inputs = self._unexplained(self._inputs(actuators, self._data.u.tolist()))
        squares = []
        for fold in np.split(np.arange(len(inputs)), self._edges):
            fitted = _solve(*(np.delete(part, fold, 0) for part in (inputs, self._remainder)))
            squares.append(((self._remainder[fold] - inputs[fold] @ fitted) ** 2).sum(axis=0))
        return np.asarray(np.array(squares) + _NEGLIGIBLE * len(inputs))


def _of(actuators: Actuators, inputs: list[int]) -> Actuators:
    """Return the actuators of these inputs alone. No limit may couple them to the others."""
    arrays = {name: value[inputs] for name, value in vars(actuators).items() if np.ndim(value)}
    return replace(actuators, **arrays)


def _solve(regressors: Array, targets: Array) -> Array:
    gram = regressors.T @ regressors + _PENALTY * len(regressors) * np.eye(regressors.shape[1])
    return np.linalg.solve(gram, regressors.T @ targets)
