"""Learning what healthy actuators make of their commands.

A limit is judged by how well the limited commands predict the outputs on held-out data. The
estimator's own error would not do: clipping eases its target, whether the robot clips or not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ddinv_ros.core.actuators import MOST_COUPLED, UNLIMITED, Actuators
from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.prediction import Prediction

# A gain is the log of the held-out error without a limit over the error with it.
_LEAST_GAIN = 0.08
_SLEW_GRID = np.geomspace(0.005, 0.5, 9)  # Shares of the largest step.
_DEAD_GRID = np.geomspace(0.01, 0.4, 7)  # Shares of the largest command.
_ROUNDS = 3
_WHEELS = 'wheels'  # This limit replaces each input's slew limit, and so is tried after them.
# A slight curve also fits as a limit, so the commands must have gone well beyond a true one.
_PLAIN_EFFECT, _LEAST_AFFECTED = 0.2, 5

# A limit: its trial values, and the actuators that a value gives.
_Limit = tuple[list[Array], Callable[[Actuators, Array], Actuators]]


def learn_actuators(data: Experiments) -> Actuators:
    """Return the limits that earn their place, and each input's delay."""
    prediction = Prediction(data)
    ideal = Actuators.ideal(len(data.u))
    if not prediction.is_possible:
        return ideal
    limits = dict(_limits(prediction.commands))
    chosen: dict[str, Array] = {}

    def built(values: dict[str, Array]) -> Actuators:
        actuators = ideal
        for name, (_, apply) in limits.items():
            actuators = apply(actuators, values[name]) if name in values else actuators
        return actuators

    def error(values: dict[str, Array]) -> float:
        return prediction.error(built(values))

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
            lambda x: error({**chosen, name: np.exp(x)}),
            simplex[0],
            method='Nelder-Mead',
            options=options,
        )
        return np.asarray(np.exp(found.x))

    for _ in range(_ROUNDS):
        before = set(chosen)
        starts = {
            name: min((error({**chosen, name: value}), index) for index, value in enumerate(values))
            for name, (values, _) in limits.items()
            if name not in chosen
        }
        for name in sorted(starts, key=lambda name: (name == _WHEELS, starts[name])):
            start = limits[name][0][starts[name][1]]
            # A limit on several inputs takes the place of theirs, and so gets a longer hearing.
            rival = error(chosen if len(start) == 1 else {})
            if error({**chosen, name: start}) < rival - _LEAST_GAIN / 16:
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

    def setter(index: int, **signs: float) -> Callable[[Actuators, Array], Actuators]:
        def apply(actuators: Actuators, value: Array) -> Actuators:
            changes = {name: getattr(actuators, name).copy() for name in signs}
            for name, sign in signs.items():
                changes[name][index] = sign * value[0]
            return replace(actuators, **changes)

        return apply

    for i in range(len(size)):
        yield f'saturation {i}', (_between(0, size[i]), setter(i, low=-1, high=1))
        if low[i] < 0 < high[i]:
            yield f'low {i}', (_between(0, -low[i]), setter(i, low=-1))
        if high[i] > 0:
            yield f'high {i}', (_between(max(low[i], 0), high[i]), setter(i, high=1))
        if 0 < step[i] < UNLIMITED:
            yield f'slew {i}', (list(step[i] * _SLEW_GRID[:, None]), setter(i, slew=1))
        if low[i] <= 0 <= high[i]:
            bands = list(size[i] * _DEAD_GRID[:, None])
            yield f'dead band {i}', (bands, setter(i, dead_band=1, dead_loss=0))
            yield f'dead loss {i}', (bands, setter(i, dead_band=1, dead_loss=1))
    if len(size) == 2 and step.all():
        slews = [share * step * [1, ratio] for share in _SLEW_GRID[::2] for ratio in (0.7, 2, 5)]
        yield (
            _WHEELS,
            (slews, lambda actuators, slew: replace(actuators, slew=slew, by_wheel=True)),
        )
    if 1 < len(size) <= MOST_COUPLED:
        shapes = [np.ones(len(size)), *(1 + np.eye(len(size)))]
        loads = [shape / (share * size) for share in (0.3, 0.5, 0.8, 1.2, 1.7) for shape in shapes]
        yield 'load', (loads, lambda actuators, load: replace(actuators, load=load))


def _between(low: float, high: float) -> list[Array]:
    return list(np.linspace(low, high, 11)[2:-1, None])
