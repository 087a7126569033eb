"""Ridge regressions scored on held-out folds, all from one pass over the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from ddinv_ros.core.arrays import Array, robust_spread
from ddinv_ros.core.design.hankel import FOLDS, Hankel

# Each is the variance of an imagined noise on regressors of unit variance.
PENALTIES = (1e-12, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0)
_TRIAL_PENALTY = 1e-6
_TIE = 1e-3  # A relative difference of squared errors.
_TAIL = 4.0  # Robust spreads. Normal noise hardly ever gets there, and so keeps its full weight.
_NEGLIGIBLE = 1e-3  # Of a target of unit variance.


@dataclass(frozen=True)
class Regression:
    """The Gram matrices of [regressors, targets], for training without each fold and on it alone.

    Attributes:
        training, held_out: Shape (folds, columns, columns), divided by the number of all windows.
        shrink: The factor on each regressor's penalty, which is next to zero for the constant.
    """

    training: Array
    held_out: Array
    shrink: Array

    @classmethod
    def of(
        cls,
        hankel: Hankel,
        regressors: Array,
        targets: Array,
        reweightings: int = 0,
        stride: int = 1,
    ) -> Regression:
        """Gather the Gram matrices of Hankel columns, from every `stride`-th window.

        The columns are given by index, with the shapes (regressors,) and (targets,). Each
        reweighting lowers the weight of the windows whose errors lie in a heavy tail.
        """
        columns = np.concatenate([regressors, targets])
        folds = [[starts[::stride] for starts in hankel.fold(fold)] for fold in range(FOLDS)]
        scale = stride / len(hankel)
        grams = scale * np.array([hankel.gram(fold, columns) for fold in folds])
        shrink = np.where(regressors == 0, 1e-9, 1.0)
        result = cls(grams.sum(axis=0) - grams, grams, shrink)
        for _ in range(reweightings):
            fitted = np.hstack([-result.weights(result.size, _TRIAL_PENALTY), np.eye(len(targets))])
            errors = [hankel.times(fold, columns, fitted) for fold in folds]
            spread = robust_spread(np.vstack(errors))
            kept = grams.copy()
            for gram, fold, error in zip(kept, folds, errors, strict=True):
                weights = tail_weights(error, spread)
                tails = np.split(weights < 1, np.cumsum([len(starts) for starts in fold])[:-1])
                chosen = [starts[tail] for starts, tail in zip(fold, tails, strict=True)]
                gram -= scale * hankel.gram(chosen, columns, 1 - weights[weights < 1])
            result = cls(kept.sum(axis=0) - kept, kept, shrink)
        return result

    @property
    def size(self) -> int:
        """The number of regressors."""
        return len(self.shrink)

    @cached_property
    def total(self) -> Array:
        """The Gram matrix of all the data, shape (columns, columns)."""
        return np.asarray(self.training[0] + self.held_out[0])

    def keeping(self, regressors: Sequence[int] | Array, targets: Sequence[int]) -> Regression:
        """Return the regression of some targets on the (kept,) regressors alone, in that order."""
        kept = np.asarray(regressors, dtype=int)
        columns = np.concatenate([kept, self.size + np.asarray(targets)])
        flat = columns[:, None] * self.training.shape[1] + columns
        training, held_out = (
            grams.reshape(FOLDS, -1).take(flat, axis=1) for grams in (self.training, self.held_out)
        )
        return Regression(training, held_out, self.shrink[kept])

    def given(self, count: int, penalty: float) -> Regression:
        """Return the regression of the other columns, less what the first `count` explain."""
        training, held_out = (np.empty_like(self.training[:, count:, count:]) for _ in range(2))
        for fold, (train, test) in enumerate(zip(self.training, self.held_out, strict=True)):
            weights = dpotrs(self._factor(train, count, penalty), train[:count, count:], lower=1)[0]
            training[fold] = train[count:, count:] - train[count:, :count] @ weights
            remainder = test[:, count:] - test[:, :count] @ weights
            held_out[fold] = remainder[count:] - weights.T @ remainder[:count]
        return Regression(training, held_out, self.shrink[count:])

    def errors(self, counts: Sequence[int], penalties: Sequence[float] = PENALTIES) -> Array:
        """Return held-out RMS errors, (penalties, counts, targets), using the first regressors."""
        return np.asarray(np.sqrt(self.fold_squares(counts, penalties).sum(axis=0)))

    def search(self, counts: Sequence[int]) -> Array:
        """Return `fold_squares` for `PENALTIES`, shape (folds, penalties, counts, targets).

        The search goes each way from the middle penalty, for as long as the least error of any
        target falls. The squares of the penalties that it does not reach are infinite.
        """
        middle = len(PENALTIES) // 2
        first = self.fold_squares(counts, [PENALTIES[middle]])
        squares = np.full((FOLDS, len(PENALTIES), *first.shape[2:]), np.inf)
        squares[:, [middle]] = first
        for way in (range(middle - 1, -1, -1), range(middle + 1, len(PENALTIES))):
            for index in way:
                before = squares.sum(axis=0).min(axis=(0, 1))
                squares[:, [index]] = self.fold_squares(counts, [PENALTIES[index]])
                # A larger penalty is the safer, so a tie does not end the way up.
                slack = _TIE if index > middle else -_TIE
                if (squares[:, index].sum(axis=0).min(axis=0) > before * (1 + slack)).all():
                    break
        return squares

    def fold_squares(self, counts: Sequence[int], penalties: Sequence[float]) -> Array:
        """Return each fold's share of the squared `errors`: (folds, penalties, counts, targets).

        The leading blocks of one Cholesky factor serve every count.
        """
        size = max(counts)
        targets = len(self.training[0]) - self.size
        used = np.repeat(np.arange(size)[:, None] < np.asarray(counts), targets, axis=1)
        repeated = np.arange(len(counts) * targets) % targets
        squares = np.zeros((FOLDS, len(penalties), len(counts) * targets))
        for train, test, fold in zip(self.training, self.held_out, squares, strict=True):
            cross = test[:size, self.size + repeated]
            fold += test.diagonal()[self.size + repeated]
            for index, penalty in enumerate(penalties if size else ()):
                try:
                    lower = self._factor(train, size, penalty)
                except np.linalg.LinAlgError:
                    fold[index] = np.inf
                    continue
                half = dtrtrs(lower, train[:size, self.size :], lower=1)[0]
                weights = dtrtrs(lower, half[:, repeated] * used, lower=1, trans=1)[0]
                fold[index] += (weights * (test[:size, :size] @ weights - 2 * cross)).sum(axis=0)
        return np.asarray(np.abs(squares).reshape(FOLDS, len(penalties), len(counts), targets))

    def weights(self, count: int, penalty: float, without: int | None = None) -> Array:
        """Return (targets, regressors) weights that are zero after the first `count`.

        They are fitted to all the data, or to all but the fold `without`.
        """
        gram = self.total if without is None else self.training[without]
        try:
            lower = self._factor(gram, count, penalty)
        except np.linalg.LinAlgError:  # It was chosen on other rows, where rounding allowed it.
            lower = self._factor(gram, count, penalty + _TRIAL_PENALTY)
        solved = dpotrs(lower, gram[:count, self.size :], lower=1)[0]
        return np.pad(solved.T, [(0, 0), (0, self.size - count)])

    def _factor(self, gram: Array, count: int, penalty: float) -> Array:
        penalised = gram[:count, :count].copy()
        penalised.flat[:: count + 1] += penalty * self.shrink[:count]
        # LAPACK itself: scipy's wrappers take longer than the many small problems do.
        lower, failed = dpotrf(penalised.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError('the penalty is too small for these regressors')
        return np.asarray(lower)


def tail_weights(errors: Array, spread: Array) -> Array:
    """Return the weight w of each row of (rows, targets) errors e, shape (rows,).

    w = min(1, (4 spread / |e|)²) for the row's worst target, which bounds its squared error.
    """
    distance = np.abs(errors / np.maximum(spread, _NEGLIGIBLE)).max(axis=1, initial=0)
    return np.asarray(np.maximum(distance / _TAIL, 1) ** -2)


def ladder(top: int) -> list[int]:
    """Return whole numbers from 0 to `top` that grow by about a third."""
    return sorted({0, top, *(int(1.35**power) for power in range(32) if 1.35**power < 0.9 * top)})


def first_as_good_as_best(fold_squares: Array) -> int:
    """Return the first setting whose (folds, settings) squared errors are as good as the best.

    It may exceed the best by one standard error of the difference. Where the folds disagree,
    that is wide, and a simpler setting wins.
    """
    best = fold_squares[:, [fold_squares.sum(axis=0).argmin()]]
    excess = fold_squares - best
    standard_error = np.sqrt(FOLDS) * excess.std(axis=0, ddof=1)
    allowed = np.clip(standard_error, 0.01 * best.sum(), 0.5 * best.sum()) + 1e-14
    return int(np.argmax(excess.sum(axis=0) <= allowed))


def first_near_best(errors: Array, slack: float, floor: float = 0.0) -> int:
    """Return the first index of (settings,) errors that is at most least * (1 + slack) + floor."""
    return int(np.argmax(errors <= errors.min() * (1 + slack) + floor))
