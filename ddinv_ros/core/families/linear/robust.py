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

# A term reaches this far back. It also keeps the first samples after a start from the monitor.
_SHORTEST_PAST = 9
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
    """Fit û[k] = M_y y[k-N..k+L] + M_terms t[k-N..k+L] + offset, for scaled data.

    The regressors, the penalties, and a `past` N or `lookahead` L of None are chosen on held-out
    folds. `with_friction` offers the nonlinear terms t. The search for L goes well beyond `delay`,
    the samples that pass before the outputs respond.
    """
    _check_window(data, past or 0, lookahead or 0)
    progress('choosing the regressors', 0.15)
    if lookahead is None:
        window = _search_window(data, past, delay)
    else:
        window = (
            min(longest_past(data, lookahead) if past is None else past, _SEARCH_PAST),
            lookahead,
        )
    structure = select_structure(data, *window, nonlinear=with_friction, delay=delay)

    tradeoff = np.zeros((0, 2))
    if lookahead is None:
        progress('choosing the lookahead', 0.35)
        lookaheads, errors = lookahead_errors(data, past, delay, structure)
        tradeoff = np.column_stack([lookaheads, errors.mean(axis=1)])
        shortest_good = first_near_best(tradeoff[:, 1], _LOOKAHEAD_SLACK, _LOOKAHEAD_FLOOR)
        lookahead = int(lookaheads[shortest_good])

    progress('choosing the past and the regularisation', 0.45)
    tried = ladder(longest_past(data, lookahead)) if past is None else [past]
    pasts, penalties = _past_and_penalty(data, structure, tried, lookahead)
    past = max(*pasts, min(_SHORTEST_PAST, tried[-1]))

    # At the past that was chosen, the windows also cover the start of each recording.
    progress('fitting the estimator', 0.75)
    regressors = Regressors(data, structure, past, lookahead, whole=True)
    own = [regressors.columns([target], pasts[target]) for target in data.u]
    columns = np.unique(np.concatenate(own))
    regression = Regression.of(regressors.hankel, columns, regressors.targets, reweightings=1)
    withouts = [None, *range(FOLDS)]
    weights = np.zeros((len(withouts), len(data.u), len(columns)))
    for target, penalty in enumerate(penalties):
        kept = np.searchsorted(columns, own[target])
        alone = regression.keeping(kept, [target])
        for layer, without in zip(weights, withouts, strict=True):
            layer[target, kept] = alone.weights(len(kept), penalty, without)[0]
    model, *folds = (regressors.model(columns, layer) for layer in weights)
    return Candidate(model, folds.__getitem__, regressors.hankel, tradeoff)


def _past_and_penalty(
    data: Experiments, structure: Structure, tried: list[int], lookahead: int
) -> tuple[list[int], list[float]]:
    """Return, for each input, the shortest tried past as good as any, and its best penalty."""
    longest = tried[-1]
    regressors = Regressors(data, structure, longest, lookahead)
    columns = regressors.columns(data.u, longest)
    regression = Regression.of(regressors.hankel, columns, regressors.targets, reweightings=1)
    pasts, penalties = [0] * len(data.u), [0.0] * len(data.u)
    for inputs in _alike(structure):
        kept = np.flatnonzero(np.isin(columns, regressors.columns(inputs, longest)))
        windowed = int(structure.windowed[inputs[0]].sum())
        counts = [len(kept) - windowed * (longest - length) for length in tried]
        squares = regression.keeping(kept, inputs).search(counts)
        for index, target in enumerate(inputs):
            best = squares[..., index].sum(axis=0).argmin(axis=0)
            chosen = first_as_good_as_best(squares[:, best, range(len(tried)), index])
            pasts[target], penalties[target] = tried[chosen], PENALTIES[best[chosen]]
    return pasts, penalties


def _alike(structure: Structure) -> list[list[int]]:
    """Group the inputs that use the same regressors."""
    groups: dict[bytes, list[int]] = {}
    masks = np.hstack([structure.windowed, structure.levels, structure.terms_used])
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
    columns = regressors.columns(data.u, past)
    leads = (columns - 1) // regressors.hankel.channels - past
    order = np.argsort(leads, kind='stable')
    lookaheads = np.array(sorted({*ladder(longest), *range(min(longest, 6)), beyond}))
    counts = np.searchsorted(leads[order], lookaheads, side='right').tolist()
    squares = Regression.of(regressors.hankel, columns[order], regressors.targets).search(counts)
    return lookaheads, np.sqrt(squares.sum(axis=0).min(axis=0))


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
