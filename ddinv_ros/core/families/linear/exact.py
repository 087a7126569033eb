"""The paper's estimator, for clean data from a plant whose zeros are stable."""

from __future__ import annotations

from functools import cache, reduce

import numpy as np
from scipy.linalg import orth

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.candidate import Candidate
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.hankel import FOLDS, Hankel, stacked_factor
from ddinv_ros.core.design.ridge import first_near_best, ladder
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.families.linear.certificate import Analysis, excitation_order
from ddinv_ros.core.families.linear.inversion import Factored, Inverse
from ddinv_ros.core.limits import MAX_RECURSION
from ddinv_ros.core.model import Model

_NOISY_SEARCH = 20  # The longest past and lookahead tried when noise hides the plant's own.
_CLEAN_WINDOWS_PER_COLUMN = 100


def design_exact(
    data: Experiments, analysis: Analysis, past: int | None, lookahead: int | None
) -> Candidate:
    """Fit the exact design, at the least window that works unless one is given."""
    past, lookahead = _window(data, analysis, past, lookahead)
    hankel = Hankel(data.signals, past + lookahead + 1, whole=True)
    columns = 1 + hankel.depth * hankel.channels
    clean = analysis.plant.clean
    needed = len(data.u) * hankel.depth + 1 + (analysis.plant.order or 0) if clean else 2 * columns
    if len(hankel) < needed:
        raise FitError(
            f'too little data for past {past} and lookahead {lookahead}: record at least '
            f'{needed + hankel.depth} samples without a gap, or shorten the window'
        )
    if len(data.u) * past > MAX_RECURSION:
        raise FitError(f'inputs times past is above the limit of {MAX_RECURSION}: shorten past')

    if clean:  # Any exciting windows span the same trajectories; more add nothing.
        parts = [hankel.factor(hankel.spread(_CLEAN_WINDOWS_PER_COLUMN * columns))]
    else:
        folds = [hankel.fold(fold) for fold in range(FOLDS)]
        parts = [
            hankel.factor(fold, noisy=True) * np.sqrt(sum(map(len, fold)) / len(hankel))
            for fold in folds
        ]

    @cache
    def combined(without: int | None) -> Factored:
        kept = [part for fold, part in enumerate(parts) if fold != without]
        return Factored(data, hankel, reduce(stacked_factor, kept))

    @cache
    def solve(without: int | None) -> Inverse:
        return combined(without).invert(past, lookahead, analysis.tolerance)

    excitation, weakest = excitation_order(combined(None))
    if weakest:
        raise FitError(
            f'poor excitation: input {weakest} is persistently exciting of order {excitation}, '
            f'and this window needs {hankel.depth}; record it with noise or steps of its own'
        )
    if clean and solve(None).misfit.max() > min(1e-3, 1e4 * analysis.tolerance):
        raise FitError(
            f'past {past} is too short for a plant of order {analysis.plant.order}: '
            'give at least that, or leave it out'
        )
    model = _in_user_units(data, solve(None), past, lookahead)
    return Candidate(
        model,
        lambda fold: model if clean else _in_user_units(data, solve(fold), past, lookahead),
        hankel,
    )


def _window(
    data: Experiments, analysis: Analysis, past: int | None, lookahead: int | None
) -> tuple[int, int]:
    plant = analysis.plant
    if analysis.undetermined:
        raise FitError(not_invertible(analysis))
    if plant.order is not None and plant.least_lookahead is not None:
        if lookahead is not None and lookahead < plant.least_lookahead:
            raise FitError(
                f"lookahead {lookahead} is below the plant's delay: give at least "
                f'{plant.least_lookahead}, or leave it out'
            )
        return (
            max(plant.order, 1) if past is None else past,
            plant.least_lookahead if lookahead is None else lookahead,
        )
    if past is not None and lookahead is not None:
        return past, lookahead

    samples = sum(map(len, data.signals))
    longest = int(np.clip(samples // (20 * len(data.mean)), 1, _NOISY_SEARCH))
    pasts = ladder(longest)[1:] if past is None else [past]
    lookaheads = ladder(longest) if lookahead is None else [lookahead]
    hankel = Hankel(data.signals, pasts[-1] + lookaheads[-1] + 1)
    factored = Factored(data, hankel, hankel.factor(hankel.spread(20_000)))

    def shortest(windows: list[tuple[int, int]]) -> tuple[int, int]:
        misfits = [factored.invert(*window, analysis.tolerance).misfit.mean() for window in windows]
        return windows[first_near_best(np.array(misfits), 0.1)]

    _, lookahead = shortest([(pasts[-1], tried) for tried in lookaheads])
    return shortest([(tried, lookahead) for tried in pasts])


def not_invertible(analysis: Analysis) -> str:
    """Say which inputs the outputs do not determine."""
    return (
        f'the plant cannot be inverted: the outputs do not determine '
        f'{", ".join(analysis.undetermined)}; record a sensor that responds to each separately'
    )


def _in_user_units(data: Experiments, inverse: Inverse, past: int, lookahead: int) -> Model:
    depth = past + lookahead + 1
    u_mean, u_spread = data.mean[data.u], data.spread[data.u]
    past_mean, past_spread = np.tile(u_mean, past), np.tile(u_spread, past)

    def on_outputs(weights: Array, spread: Array) -> tuple[Array, Array]:
        """Unscale weights on [1, y], whose rows produce channels of this spread."""
        matrix = spread[:, None] * weights[:, 1:] / np.tile(data.spread[data.y], depth)
        return matrix, spread * weights[:, 0] - matrix @ np.tile(data.mean[data.y], depth)

    feedback = u_spread[:, None] * inverse.feedback / past_spread
    feedforward, constant = on_outputs(inverse.feedforward, u_spread)
    explained, explained_constant = on_outputs(inverse.past_from_outputs, past_spread)
    hidden = past_spread[:, None] * inverse.hidden
    hidden = orth(hidden) if hidden.size else hidden
    visible = np.eye(len(hidden)) - hidden @ hidden.T
    mismatch = np.column_stack([np.eye(len(hidden)), -explained, -explained_constant - past_mean])
    return Model(
        M_u=feedback,
        M_y=feedforward,
        offset=u_mean + constant - feedback @ past_mean,
        past=past,
        lookahead=lookahead,
        inputs=data.inputs,
        outputs=data.outputs,
        method='exact',
        input_constraint=visible @ mismatch,
    )
