"""The noise-aware design: a ridge regression of the input on a window of outputs.

It has no feedback, so it is always stable, and its lookahead inverts unstable zeros.
"""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.candidate import Candidate, Progress
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.hankel import FOLDS, Hankel
from ddinv_ros.core.design.ridge import (
    PENALTIES,
    Regression,
    first_as_good_as_best,
    first_near_best,
    ladder,
)
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.families.linear.regressors import Regressors, Structure
from ddinv_ros.core.families.linear.selection import select_structure

_LONGEST_PAST = 300
_LONGEST_LOOKAHEAD = 40
_SEARCH_PAST = 40  # While the lookahead and the structure are chosen.
_MOST_REGRESSORS = 1200
_MOST_REGRESSORS_GIVEN = 8000
_ROWS_PER_REGRESSOR = 4
_LOOKAHEAD_SLACK = 0.05
_LOOKAHEAD_FLOOR = 1e-3


def design_robust(
    data: Experiments,
    past: int | None,
    lookahead: int | None,
    progress: Progress,
    *,
    with_friction: bool = False,
    delay: int = 0,
) -> Candidate:
    """Fit the robust design, choosing on held-out folds whatever is not given."""
    _check_window(data, past or 0, lookahead or 0)
    progress('choosing the regressors', 0.15)
    if lookahead is None:
        window = _search_window(data, past, delay)
    else:
        window = (
            min(longest_past(data, lookahead) if past is None else past, _SEARCH_PAST),
            lookahead,
        )
    structure = select_structure(data, *window, with_friction=with_friction)

    tradeoff = np.zeros((0, 2))
    if lookahead is None:
        progress('choosing the lookahead', 0.35)
        lookaheads, errors = lookahead_errors(data, past, delay, structure)
        tradeoff = np.column_stack([lookaheads, errors.mean(axis=1)])
        shortest_good = first_near_best(tradeoff[:, 1], _LOOKAHEAD_SLACK, _LOOKAHEAD_FLOOR)
        lookahead = int(lookaheads[shortest_good])
    longest = longest_past(data, lookahead) if past is None else past

    progress('choosing the past and the regularisation', 0.45)
    regressors = Regressors(data, structure, longest, lookahead)
    # A friction term reaches nine samples back, whatever the outputs need.
    shortest = longest if past is not None else min(9, longest) if structure.friction else 0
    pasts = sorted({max(tried, shortest) for tried in ladder(longest)})
    lags = [*range(lookahead + 1), *range(-1, -longest - 1, -1)]
    columns = np.append(
        regressors.fixed(data.u), regressors.lags(lags, np.max(structure.heard, axis=0))
    )
    regression = Regression.of(regressors.hankel, columns, regressors.targets, reweightings=1)
    hankel = Hankel(regressors.hankel.signals, regressors.hankel.depth, whole=True)
    final = Regression.of(hankel, columns, regressors.targets, 1) if hankel.whole else regression

    # Weights for all the data and then for each fold left out; inputs of one structure share a
    # factorisation, but each has its own past and penalty.
    withouts = [None, *range(FOLDS)]
    weights = np.zeros((len(withouts), len(data.u), len(columns)))
    reach = 0
    for inputs in _alike(structure):
        progress('choosing the past and the regularisation', 0.5 + 0.35 * inputs[0] / len(data.u))
        heard = structure.heard[inputs[0]]
        used = np.append(regressors.fixed(inputs), regressors.lags(lags, heard))
        kept = np.flatnonzero(np.isin(columns, used))
        own = regression.keeping(kept, inputs)
        counts = [len(kept) - int(heard.sum()) * (longest - tried) for tried in pasts]
        squares = own.fold_squares(counts, PENALTIES)
        for index, target in enumerate(inputs):
            best_penalties = squares[..., index].sum(axis=0).argmin(axis=0)
            chosen = first_as_good_as_best(squares[:, best_penalties, range(len(pasts)), index])
            penalty = PENALTIES[best_penalties[chosen]]
            reach = max(reach, pasts[chosen])
            used = kept[: counts[chosen]]
            alone = final.keeping(used, [target])
            for layer, without in zip(weights, withouts, strict=True):
                layer[target, used] = alone.weights(len(used), penalty, without)[0]

    whole, *folds = (regressors.model(columns, layer, reach) for layer in weights)
    return Candidate(whole, folds.__getitem__, hankel, tradeoff)


def _alike(structure: Structure) -> list[list[int]]:
    """Group the inputs that use the same regressors."""
    groups: dict[bytes, list[int]] = {}
    masks = np.hstack([structure.heard, structure.levels, structure.friction_used])
    for target, mask in enumerate(masks):
        groups.setdefault(mask.tobytes(), []).append(target)
    return list(groups.values())


def lookahead_errors(
    data: Experiments, past: int | None = None, beyond: int = 0, structure: Structure | None = None
) -> tuple[Array, Array]:
    """Return lookaheads, and the held-out (lookaheads, inputs) relative errors of a structure.

    They include `beyond`, and go well past it. The structure is linear by default.
    """
    structure = structure or Structure.linear(data)
    past, longest = _search_window(data, past, beyond)
    regressors = Regressors(data, structure, past, longest)
    window = regressors.lags(range(-past, longest + 1), np.max(structure.heard, axis=0))
    columns = np.append(regressors.fixed(data.u), window)
    leads = (columns - 1) // regressors.hankel.channels - past
    order = np.argsort(leads, kind='stable')
    lookaheads = np.array(sorted({*ladder(longest), *range(min(longest, 6)), beyond}))
    counts = np.searchsorted(leads[order], lookaheads, side='right').tolist()
    errors = Regression.of(regressors.hankel, columns[order], regressors.targets).errors(counts)
    return lookaheads, errors.min(axis=0)


def _search_window(data: Experiments, past: int | None, beyond: int) -> tuple[int, int]:
    """Return the past and the longest lookahead with which the lookahead is chosen."""
    budget = _longest_window(data) - 1
    longest = max(min(beyond + _LONGEST_LOOKAHEAD, (budget + 1) // 2), beyond)
    return min(
        _SEARCH_PAST, _SEARCH_PAST if past is None else past, max(budget - longest, 0)
    ), longest


def longest_past(data: Experiments, lookahead: int) -> int:
    """Return the longest past that is worth trying on this much data."""
    return int(np.clip(_longest_window(data, lookahead) - lookahead - 1, 0, _LONGEST_PAST))


def _longest_window(data: Experiments, lookahead: int = 0) -> int:
    """Return the longest window that keeps most of the data, with rows to spare."""
    available = len(Hankel(data.signals, lookahead + 1))
    for past in reversed(ladder(min(_LONGEST_PAST, _MOST_REGRESSORS // len(data.y)))):
        depth = past + lookahead + 1
        rows = len(Hankel(data.signals, depth))
        if rows >= max(0.75 * available, _ROWS_PER_REGRESSOR * depth * len(data.y)):
            return depth
    return lookahead + 1


def _check_window(data: Experiments, past: int, lookahead: int) -> None:
    depth = past + lookahead + 1
    regressors = depth * len(data.y)
    if regressors > _MOST_REGRESSORS_GIVEN:
        raise FitError(
            f'a window of {depth} samples of {len(data.y)} outputs is above the limit of '
            f'{_MOST_REGRESSORS_GIVEN} values: shorten it, or lower the rate'
        )
    needed = max(2 * regressors, 50)
    if len(Hankel(data.signals, depth)) < needed:
        raise FitError(
            f'too little data for past {past} and lookahead {lookahead}: record at least '
            f'{needed + depth} samples without a gap, or shorten the window'
        )
