"""Learning the fault monitor's two filters from stretches of held-out [û, u, y]."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.experiments import Experiments, complete_rows
from ddinv_ros.core.design.hankel import Hankel
from ddinv_ros.core.design.ridge import Regression, first_near_best, ladder
from ddinv_ros.core.model import Model

_LONGEST_RESPONSE = 160
_LONGEST_FORWARD = 40
_MOST_REGRESSORS = 480
_ROWS_PER_REGRESSOR = 10
_PENALTIES = (1e-9, 1e-6, 1e-4, 1e-2, 1.0)
_SINGULAR_GAIN = 0.1
_REWEIGHTINGS = 2
_OUTPUTS_GAIN = 1.05

# Returns fields of a Calibration, fitted without one fold or, for None, to all the data.
Filter = Callable[[int | None], dict[str, Any]]


def _longest(held_out: list[Array], channels: int, limit: int, spare: int = 0) -> int:
    """Return the most lags that the stretches support."""
    for lags in reversed(ladder(min(limit, _MOST_REGRESSORS // channels))):
        rows = sum(max(len(part) - lags - spare - 1, 0) for part in held_out)
        if rows >= max(_ROWS_PER_REGRESSOR * lags * channels, sum(map(len, held_out)) / 2):
            return lags
    return 0


def _best(regression: Regression, counts: list[int]) -> tuple[int, float, float]:
    """Return the index of the shortest count that is near the best, its penalty and its error."""
    errors = np.exp(np.log(regression.errors(counts, _PENALTIES) + 1e-7).mean(axis=2))
    chosen = first_near_best(errors.min(axis=0), 0.002)
    return chosen, _PENALTIES[int(errors[:, chosen].argmin())], float(errors[:, chosen].min())


def learn_response(model: Model, data: Experiments, held_out: list[Array]) -> Filter:
    """Regress û - u on a window of u, so that what the data leaves open stays the identity."""
    count, lookahead = len(data.u), model.lookahead
    mean, spread = data.mean[data.u], data.spread[data.u]
    limit = 0 if _is_exact(model) else min(_LONGEST_RESPONSE, 2 * model.past + 32)
    longest = _longest(held_out, count, limit, lookahead)
    scaled = [
        np.hstack([(u - mean) / spread, (estimate - u) / spread])
        for estimate, u, _ in (np.hsplit(part, [count, 2 * count]) for part in held_out)
    ]
    hankel = Hankel(scaled, longest + lookahead + 1)
    newest_first = hankel.columns(np.arange(hankel.depth)[::-1], data.u)
    regression = Regression.of(
        hankel, np.append(0, newest_first), hankel.columns([longest], count + data.u), _REWEIGHTINGS
    )
    depths = [past + lookahead + 1 for past in ladder(longest)]
    chosen, penalty, _ = _best(regression, [1 + count * depth for depth in depths])
    depth = depths[chosen]

    def fitted(without: int | None) -> dict[str, Any]:
        weights = regression.weights(1 + count * depth, penalty, without)
        taps = weights[:, 1 : 1 + count * depth].reshape(count, depth, count)[:, ::-1].copy()
        taps[:, depth - 1 - lookahead] += np.eye(count)
        left, gains, right = np.linalg.svd(taps.sum(axis=1))
        # A direction that a constant does not reach is left as it is, not blown up.
        visible = gains > _SINGULAR_GAIN
        ungain = (right[visible].T / gains[visible]) @ left[:, visible].T
        ungain += left[:, ~visible] @ left[:, ~visible].T
        taps *= spread[:, None, None] / spread
        return {
            'response': taps.reshape(count, -1),
            'response_offset': mean + spread * weights[:, 0] - taps.sum(axis=1) @ mean,
            'ungain': spread[:, None] * ungain / spread,
        }

    return fitted


def learn_forward(
    model: Model, data: Experiments, held_out: list[Array], drifting: Array
) -> Filter:
    """Regress y[n] on the outputs before it and the commands up to it."""
    count, channels = len(data.u), len(data.mean)
    differenced = np.append(np.zeros(count, dtype=bool), drifting)
    values = [part[1:, count:] - differenced * part[:-1, count:] for part in held_out]
    rows = complete_rows(values)
    mean = rows.mean(axis=0)
    spread = np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), data.spread)
    limit = (model.plant.order or 0) + 1 if _is_exact(model) else _LONGEST_FORWARD
    longest = _longest(held_out, channels, limit, 1)
    hankel = Hankel([(part - mean) / spread for part in values], longest + 1)
    earlier = hankel.columns(np.arange(longest)[::-1], np.arange(channels))
    columns = np.concatenate([[0], hankel.columns([longest], data.u), earlier])
    targets = hankel.columns([longest], data.y)
    regression = Regression.of(hankel, columns, targets, _REWEIGHTINGS)
    orders = ladder(longest)
    chosen, penalty, error = _best(regression, [1 + count + channels * order for order in orders])
    width = channels

    # Earlier outputs make every bad reading echo, so they must earn their place.
    kept = np.flatnonzero((columns == 0) | ((columns - 1) % channels < count))
    plain = regression.keeping(kept, range(len(targets)))
    choice = _best(plain, [1 + count + count * order for order in orders])
    if choice[2] < _OUTPUTS_GAIN * error:
        regression, columns, width, (chosen, penalty, _) = plain, columns[kept], count, choice
    order = orders[chosen]

    def fitted(without: int | None) -> dict[str, Any]:
        flat = np.zeros((len(data.y), 1 + hankel.depth * channels))
        flat[:, columns] = -regression.weights(1 + count + width * order, penalty, without)
        flat[:, targets] = np.eye(len(data.y))
        on_values = flat[:, 1:].reshape(len(data.y), -1, channels)[:, longest - order :] / spread
        taps = np.pad(on_values, [(0, 0), (1, 0), (0, 0)])
        taps[:, :-1] -= on_values * differenced
        return {
            'forward': taps.reshape(len(data.y), -1),
            'forward_offset': flat[:, 0] - on_values.sum(axis=1) @ mean,
        }

    return fitted


def _is_exact(model: Model) -> bool:
    return model.method == 'exact' and model.plant.clean
