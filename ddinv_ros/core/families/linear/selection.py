"""Choosing, on held-out data, the outputs, levels and nonlinear terms of each input's estimate.

A few slow swings can be explained by almost any other slow signal, even on held-out blocks, and
such a coincidence fails on the next trajectory. So the fewer independent values a signal took,
the more of the error it must remove to be let in.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.experiments import Experiments, excerpt
from ddinv_ros.core.design.ridge import PENALTIES, Regression
from ddinv_ros.core.design.screening import forward_selection, screen
from ddinv_ros.core.families.linear import motion
from ddinv_ros.core.families.linear.regressors import Regressors, Structure
from ddinv_ros.core.terms import Term, Terms

# A gain is the log of the held-out error without a regressor over the error with it.
_COINCIDENCE = 2.0  # The gain that chance can bring, times the independent samples.
_LINEAR_GAIN = 0.005
_SIGN_GAIN = 0.05
_PRODUCT_GAIN = 0.1
_SCREENING_GAIN = 0.02
_ESSENTIAL_GAIN = 0.3  # A level that gains this much is a static gain, and may extrapolate.
_STATIONARY = 100  # Independent samples. An output with that many has shown its whole range.
_TRIAL_LAGS = (-16, -12, *range(-8, 9), 12, 16, 24, 32)
_SCREENED_SAMPLES = 25_000
_SIGN_WIDTHS = (0.1, 1, 6.7)  # Times that of the screened sign.
_SHORTLIST = 10  # The linear options that one input tries, where there are over twice as many.
_NEGLIGIBLE_ERROR = 1e-6


class _Option(NamedTuple):
    """Regressors that are taken or left together. `number` is an output, or a term."""

    kind: Literal['steps', 'level', 'term']
    number: int
    required_gain: float


def select_structure(
    data: Experiments, past: int, lookahead: int, *, nonlinear: bool, delay: int = 0
) -> Structure:
    """Return what each input's estimate should use. Outputs that are not smooth are always used.

    With `nonlinear`, terms are offered too. The outputs follow the inputs by `delay` samples.
    """
    structure = Structure.linear(data)
    outputs = [data.unscaled(signal)[1] for signal in data.signals]
    is_position = motion.positions(outputs)
    screened = _screened_terms(data, outputs, is_position, delay) if nonlinear else {}
    candidates = list(screened)
    regressors = Regressors(data, replace(structure, terms=Terms.of(candidates)), past, lookahead)
    smooth = structure.step_spread > 0
    level_samples = motion.independent_samples(outputs)
    step_samples = motion.independent_samples(motion.changes(outputs))
    columns = _options(regressors, smooth, candidates, level_samples, step_samples)
    if not columns:
        return structure

    base = np.append(0, regressors.lags(range(-past, lookahead + 1), ~smooth))
    regression = Regression.of(
        regressors.hankel, np.concatenate([base, *columns.values()]), regressors.targets
    )
    edges = np.cumsum([len(block) for block in columns.values()])
    blocks = dict(zip(columns, np.split(np.arange(edges[-1]), edges[:-1]), strict=True))
    widths = [sum(len(blocks[o]) for o in blocks if o.kind == kind) for kind in ('steps', 'level')]
    squares = regression.search((len(base) + np.cumsum(widths)).tolist())
    linear_squares = squares.sum(axis=0).min(axis=1)
    penalties = np.maximum(np.array(PENALTIES)[linear_squares.argmin(axis=0)], 1e-9)

    windowed = np.tile(~smooth, (len(data.u), 1))
    levels, bounded = np.zeros_like(windowed), np.zeros_like(windowed)
    used = np.zeros((len(data.u), len(candidates)), dtype=bool)
    masks = {'steps': windowed, 'level': levels, 'term': used}
    for penalty in set(penalties):
        remainder = regression.given(len(base), penalty)
        for target in np.flatnonzero(penalties == penalty).tolist():
            own = {
                option: block
                for option, block in blocks.items()
                if option.kind != 'term' or target in screened[candidates[option.number]]
            }
            trial = _Stepwise(remainder, target, penalty, own)
            chosen = trial.choose(linear_squares[:, target].min() + _NEGLIGIBLE_ERROR**2)
            for option in chosen:
                output = option.number
                masks[option.kind][target, output] = True
                if option.kind == 'level' and level_samples[output] < _STATIONARY:
                    essential = trial.gain(option, chosen) > _ESSENTIAL_GAIN
                    bounded[target, output] = is_position[output] or not essential
    kept = np.flatnonzero(used.any(axis=0))
    terms = Terms.of(candidates[index] for index in kept)
    return Structure(structure.step_spread, windowed, levels, bounded, terms, used[:, kept])


def _screened_terms(
    data: Experiments, outputs: list[Array], is_position: Array, delay: int
) -> dict[Term, list[int]]:
    """Return the signs, products and ratios that pass screening, each with the inputs it helps."""
    u, y = data.unscaled(excerpt(data.signals, _SCREENED_SAMPLES))
    u, y = u[: len(u) - delay], y[delay:]
    found: dict[Term, list[int]] = {}
    # Smoothing hides how sharp a sign should be, so that is left to the full trial.
    for offer, widths in ((motion.signs, _SIGN_WIDTHS), (motion.products, (1,))):
        terms = offer(outputs, is_position)
        winners = screen(y, u, Terms.of(terms).along(y), least_gain=_SCREENING_GAIN)
        for target, indices in enumerate(winners):
            for term, width in product((terms[index] for index in indices), widths):
                variant = term._replace(low=width * term.low, high=width * term.high)
                found.setdefault(variant, []).append(target)
    return found


def _options(
    regressors: Regressors,
    smooth: Array,
    candidates: list[Term],
    level_samples: Array,
    step_samples: Array,
) -> dict[_Option, Array]:
    """Return the Hankel columns of each option: steps first, then levels, then terms."""
    level_chance, step_chance = _COINCIDENCE / level_samples, _COINCIDENCE / step_samples
    lags = [lag for lag in _TRIAL_LAGS if -regressors.past <= lag <= regressors.lookahead]
    options = {}
    for output in np.flatnonzero(smooth).tolist():
        columns = regressors.lags(lags, np.arange(len(smooth)) == output)
        options[_Option('steps', output, _LINEAR_GAIN + step_chance[output])] = columns
    for output in np.flatnonzero(smooth).tolist():
        columns = regressors.levels(np.array([output]))
        options[_Option('level', output, _LINEAR_GAIN + level_chance[output])] = columns
    for index, term in enumerate(candidates):
        chance = (step_chance if term.differenced else level_chance)[term.output]
        gain = _SIGN_GAIN + chance
        if term.partner >= 0:  # A product varies as often as its livelier factor.
            gain = max(_PRODUCT_GAIN, min(chance, level_chance[term.partner]))
        options[_Option('term', index, gain)] = regressors.term(index)
    return options


class _Stepwise:
    """Tries options for one input, on what the outputs that are always used leave unexplained."""

    def __init__(
        self, remainder: Regression, target: int, penalty: float, blocks: dict[_Option, Array]
    ) -> None:
        self._remainder, self._target, self._blocks = remainder, target, blocks
        self._penalties = sorted({min(penalty, 1e-2), 1e-2})
        self._known: dict[frozenset[_Option], Array] = {}

    def choose(self, linear_square: float) -> list[_Option]:
        """Search a shortlist up from nothing and down from all that is linear, and keep the better.

        The first finds sparse models; the second finds outputs that only help together. A plant
        may couple more outputs than the shortlist holds. Then all linear options are kept, whose
        held-out mean square error is `linear_square`.
        """
        linear = dense = [option for option in self._blocks if option.kind != 'term']
        terms = [option for option in self._blocks if option.kind == 'term']
        if len(dense) > 2 * _SHORTLIST:
            costs = np.array([option.required_gain for option in dense])
            blocks = [self._blocks[option] for option in dense]
            best = forward_selection(self._remainder, self._target, blocks, costs, _SHORTLIST)
            linear = [dense[index] for index in sorted(best)]
        extended = self._grow(self._prune(linear), terms)
        downward = self._prune(list(dict.fromkeys(linear + extended)))
        upward = self._prune(self._grow([], linear + terms))
        chosen = min(upward, downward, key=self._cost)
        if dense != linear and _cost(linear_square, dense) < self._cost(chosen):
            return dense
        return chosen

    def gain(self, option: _Option, among: list[_Option]) -> float:
        """Return an option's gain, without the fold that favours it most: one event is no proof."""
        absent = self._fold_squares(set(among) - {option})
        present = self._fold_squares({*among, option})
        return float(np.log((absent.sum() - absent) / (present.sum() - present)).min() / 2)

    def _cost(self, options: list[_Option]) -> float:
        return _cost(self._fold_squares(options).sum(), options)

    def _surplus(self, option: _Option, among: list[_Option]) -> float:
        return self.gain(option, among) - option.required_gain

    def _prune(self, options: list[_Option]) -> list[_Option]:
        kept = list(options)
        for option in sorted(options, key=lambda option: self._surplus(option, options)):
            if self._surplus(option, kept) < 0:
                kept.remove(option)
        return kept

    def _grow(self, options: list[_Option], offered: Iterable[_Option]) -> list[_Option]:
        kept, remaining = list(options), list(offered)
        while remaining:
            best = max(remaining, key=lambda option: self._surplus(option, kept))
            if self._surplus(best, kept) < 0:
                break
            kept.append(best)
            remaining.remove(best)
        return kept

    def _fold_squares(self, options: Iterable[_Option]) -> Array:
        key = frozenset(options)
        if key not in self._known:
            columns = [column for option in sorted(key) for column in self._blocks[option]]
            regression = self._remainder.keeping(columns, [self._target])
            squares = regression.fold_squares([len(columns)], self._penalties)[:, :, 0, 0]
            self._known[key] = squares[:, squares.sum(axis=0).argmin()] + _NEGLIGIBLE_ERROR**2
        return self._known[key]


def _cost(mean_square: float, options: list[_Option]) -> float:
    return float(np.log(mean_square) / 2 + sum(option.required_gain for option in options))
