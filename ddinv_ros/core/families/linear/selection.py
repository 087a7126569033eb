"""Choosing, on held-out data, the outputs, levels and friction terms of each input's estimate.

A few slow swings can be explained by almost any other slow signal, even on held-out blocks, and
such a coincidence fails on the next trajectory. So the fewer independent values a signal took,
the more of the error it must remove to be let in.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.ridge import PENALTIES, Regression
from ddinv_ros.core.families.linear import motion
from ddinv_ros.core.families.linear.regressors import Regressors, Structure
from ddinv_ros.core.terms import Terms

# A gain is the log of the held-out error without a regressor over the error with it.
_COINCIDENCE = 2.0  # The gain that chance can bring, times the independent samples.
_LINEAR_GAIN = 0.005
_FRICTION_GAIN = 0.05
_ESSENTIAL_GAIN = 0.3  # A level that gains this much is a static gain, and may extrapolate.
_STATIONARY = 100  # Independent samples. An output with that many has shown its whole range.
_TRIAL_LAGS = (-16, -12, *range(-8, 9), 12, 16, 24, 32)
_NEGLIGIBLE_ERROR = 1e-6


class _Option(NamedTuple):
    """Regressors that are taken or left together. `number` is an output, or a friction term."""

    kind: Literal['steps', 'level', 'friction']
    number: int
    width: int
    required_gain: float


def select_structure(
    data: Experiments, past: int, lookahead: int, *, with_friction: bool
) -> Structure:
    """Return what each input's estimate should use. Outputs that are not smooth are always used."""
    structure = Structure.linear(data)
    outputs = [data.unscaled(signal)[1] for signal in data.signals]
    is_position = motion.positions(outputs)
    candidates = motion.friction_candidates(outputs, is_position) if with_friction else Terms()
    regressors = Regressors(data, replace(structure, friction=candidates), past, lookahead)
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
    widths = [sum(o.width for o in columns if o.kind == kind) for kind in ('steps', 'level')]
    errors = regression.errors((len(base) + np.cumsum(widths)).tolist()).min(axis=1)
    penalties = np.maximum(np.array(PENALTIES)[errors.argmin(axis=0)], 1e-9)
    remainders = {penalty: regression.given(len(base), penalty) for penalty in set(penalties)}

    heard = np.tile(~smooth, (len(data.u), 1))
    levels, bounded = np.zeros_like(heard), np.zeros_like(heard)
    used = np.zeros((len(data.u), len(candidates)), dtype=bool)
    masks = {'steps': heard, 'level': levels, 'friction': used}
    for target, penalty in enumerate(penalties):
        trial = _Trial(remainders[penalty], target, penalty, list(columns))
        chosen = trial.choose()
        for option in chosen:
            output = option.number
            masks[option.kind][target, output] = True
            if option.kind == 'level' and level_samples[output] < _STATIONARY:
                essential = trial.gain(option, chosen) > _ESSENTIAL_GAIN
                bounded[target, output] = is_position[output] or not essential
    terms = np.flatnonzero(used.any(axis=0)).tolist()
    return Structure(
        structure.step_spread, heard, levels, bounded, candidates[terms], used[:, terms]
    )


def _options(
    regressors: Regressors,
    smooth: Array,
    candidates: Terms,
    level_samples: Array,
    step_samples: Array,
) -> dict[_Option, Array]:
    """Return the Hankel columns of each option: steps first, then levels, then friction."""
    level_chance, step_chance = _COINCIDENCE / level_samples, _COINCIDENCE / step_samples
    lags = [lag for lag in _TRIAL_LAGS if -regressors.past <= lag <= regressors.lookahead]
    options = {}
    for output in np.flatnonzero(smooth).tolist():
        columns = regressors.lags(lags, np.arange(len(smooth)) == output)
        gain = _LINEAR_GAIN + step_chance[output]
        options[_Option('steps', output, len(columns), gain)] = columns
    for output in np.flatnonzero(smooth).tolist():
        gain = _LINEAR_GAIN + level_chance[output]
        options[_Option('level', output, 1, gain)] = regressors.levels(np.array([output]))
    for term, output in enumerate(candidates.output):
        chance = (step_chance if candidates.differenced[term] else level_chance)[output]
        columns = regressors.friction(term)
        options[_Option('friction', term, len(columns), _FRICTION_GAIN + chance)] = columns
    return options


class _Trial:
    """Tries options for one input, on what the other outputs leave unexplained."""

    def __init__(
        self, remainder: Regression, target: int, penalty: float, options: list[_Option]
    ) -> None:
        self._remainder, self._target = remainder, target
        self._penalties = sorted({min(penalty, 1e-2), 1e-2})
        edges = np.cumsum([option.width for option in options])
        self._columns = dict(zip(options, np.split(np.arange(edges[-1]), edges[:-1]), strict=True))
        self._known: dict[frozenset[_Option], Array] = {}

    def choose(self) -> list[_Option]:
        """Search up from nothing and down from everything linear, and keep the better result.

        The first finds sparse models; the second finds outputs that only help together.
        """
        linear = [option for option in self._columns if option.kind != 'friction']
        friction = [option for option in self._columns if option.kind == 'friction']
        signs = self._grow(self._prune(linear), friction)
        downward = self._prune(list(dict.fromkeys(linear + signs)))
        upward = self._prune(self._grow([], self._columns))
        return min(upward, downward, key=self._cost)

    def gain(self, option: _Option, among: list[_Option]) -> float:
        """Return an option's gain, without the fold that favours it most: one event is no proof."""
        absent = self._fold_squares(set(among) - {option})
        present = self._fold_squares({*among, option})
        return float(np.log((absent.sum() - absent) / (present.sum() - present)).min() / 2)

    def _cost(self, options: list[_Option]) -> float:
        error = np.log(self._fold_squares(options).sum()) / 2
        return float(error + sum(option.required_gain for option in options))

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
            columns = [column for option in sorted(key) for column in self._columns[option]]
            regression = self._remainder.keeping(columns, [self._target])
            squares = regression.fold_squares([len(columns)], self._penalties)[:, :, 0, 0]
            self._known[key] = squares[:, squares.sum(axis=0).argmin()] + _NEGLIGIBLE_ERROR**2
        return self._known[key]
