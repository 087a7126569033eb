"""Finding, quickly, the few of many candidate regressors that are worth a full trial.

A gain is the log of the RMS error without a regressor over the error with it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array, rms, windows
from ddinv_ros.core.design.experiments import complete_rows
from ddinv_ros.core.design.hankel import Hankel
from ddinv_ros.core.design.ridge import Regression

_SMOOTHING = 4  # Samples in a running mean, so that a few taps stand for a whole window.
_TAPS = np.array([-4, 0, 4, 8, 16])  # Samples from a target to its regressors, in order.
_CANDIDATE_TAPS = 3  # Those nearest to the present.
_MOST_WINNERS = 3  # For one target.
_MOST_ROWS = 2500
_PENALTY = 1e-5
_NEGLIGIBLE = 1e-12  # A squared error, in a target's variance.


def screen(
    signals: Array, targets: Array, candidates: Array, *, least_gain: float = 0.1
) -> list[list[int]]:
    """Return, for each target, the candidates that help to explain it, the best first.

    The arrays share their rows, may have any units, and are NaN in gaps and between recordings.

    Args:
        signals: (samples, channels), which every regression has.
        targets: (samples, targets).
        candidates: (samples, candidates).
        least_gain: What each winner must gain on held-out folds, after the winners before it.
    """
    joined = np.hstack([signals, candidates, targets])
    places, now = _TAPS - _TAPS[0], -_TAPS[0]
    depth = places[-1] + 1
    if not candidates.size or len(Hankel([joined], depth + _SMOOTHING)) < 20:
        return [[] for _ in targets.T]
    smooth = windows(joined, _SMOOTHING).reshape(-1, _SMOOTHING, joined.shape[1]).mean(axis=1)
    smooth -= complete_rows([smooth]).mean(axis=0)
    smooth /= np.maximum(rms(complete_rows([smooth])), 1e-100)

    hankel = Hankel([smooth], depth)
    edges = np.cumsum([signals.shape[1], candidates.shape[1]])
    known, offered, wanted = np.split(np.arange(joined.shape[1]), edges)
    base = np.append(0, hankel.columns(places, known))
    near = places[np.argsort(np.abs(_TAPS), kind='stable')[:_CANDIDATE_TAPS]]
    columns = np.append(base, hankel.columns(near, offered))
    stride = max(2, len(hankel) // _MOST_ROWS)
    remainder = Regression.of(hankel, columns, hankel.columns([now], wanted), stride=stride)
    remainder = remainder.given(len(base), _PENALTY)
    blocks = list(np.arange(remainder.size).reshape(len(near), -1).T)

    winners = []
    for target in range(len(wanted)):
        order = forward_selection(remainder, target, blocks, np.zeros(len(blocks)), _MOST_WINNERS)
        nested = remainder.keeping(np.concatenate([blocks[index] for index in order]), [target])
        counts = [len(near) * count for count in range(len(order) + 1)]
        errors = nested.errors(counts, [_PENALTY]).ravel()
        gains = -np.diff(np.log(errors**2 + _NEGLIGIBLE)) / 2
        winners.append(order[: np.logical_and.accumulate(gains > least_gain).sum()])
    return winners


def forward_selection(
    regression: Regression, target: int, blocks: Sequence[Array], costs: Array, count: int
) -> list[int]:
    """Return the indices of `count` blocks of regressors, each the best after those before it.

    The best has the largest gain on all the data, less its entry in the (blocks,) `costs`. Each
    step is one block of a pivoted Cholesky factorisation, so no regression is ever solved.
    """
    gram, goal = regression.total, regression.size + target
    real = np.arange(max(map(len, blocks))) < np.array([[len(block)] for block in blocks])
    padded = np.zeros(real.shape, dtype=int)
    padded[real] = np.concatenate(blocks)
    own = gram[padded[:, :, None], padded[:, None]] * (real[:, :, None] & real[:, None])
    own += _PENALTY * np.eye(real.shape[1])
    cross, factor = gram[goal].copy(), gram[:0]
    chosen: list[int] = []
    for _ in range(min(count, len(blocks))):
        shared = (cross[padded] * real)[..., None]
        left = cross[goal] - (shared * np.linalg.solve(own, shared)).sum(axis=(1, 2))
        scores = np.log(np.maximum(left, _NEGLIGIBLE)) / 2 + costs
        scores[chosen] = np.inf
        chosen.append(int(scores.argmin()))
        block = blocks[chosen[-1]]
        rows = gram[block] - factor[:, block].T @ factor
        values, vectors = np.linalg.eigh(rows[:, block])
        rows = (vectors / np.sqrt(np.abs(values) + _PENALTY)).T @ rows
        factor = np.vstack([factor, rows])
        cross -= rows[:, goal] @ rows
        parts = (rows[:, padded] * real).swapaxes(0, 1)
        own -= parts.swapaxes(1, 2) @ parts
    return chosen
