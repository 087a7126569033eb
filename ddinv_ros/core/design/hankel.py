"""Hankel data of several experiments, visited in blocks so that it is never held whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtpqrt

from ddinv_ros.core.arrays import Array, convolve, finite_runs, windows

FOLDS = 5
_LEAST_RECORDINGS = 3
_LARGEST_FOLD = 0.6  # Of all windows. A fit that lacks more says little about the fit to all.
_BLOCK_VALUES = 1 << 15
_WELL_CONDITIONED = 3e-4  # The least that each column adds to those before it.
_LEAST_BLOCK_ROWS = 512


class Hankel:
    """The windows of `depth` samples that have no gap and lie within one experiment.

    Column 0 is the constant 1, which carries the operating point; `columns` locates the rest.
    Fold f is the f-th stretch of every experiment, so a trajectory that was recorded twice is
    held out of both recordings at once.

    Args:
        signals: One (samples, channels) array for each experiment, with NaN in its gaps.
        depth: The samples in a window.
        whole: Make each fold of whole experiments instead, which shows how the next recording
            will differ. Some folds may then be empty. It takes three experiments, none of which
            outweighs the others; the attribute `whole` says whether there were.
    """

    def __init__(self, signals: Sequence[Array], depth: int, whole: bool = False) -> None:
        self.signals = [np.ascontiguousarray(signal) for signal in signals]
        self.depth = depth
        self.channels = signals[0].shape[1]
        self._starts = [
            np.concatenate(
                [np.arange(run.start, run.stop - depth + 1) for run in finite_runs(signal)]
                or [np.arange(0)]
            )
            for signal in signals
        ]
        sizes, totals = np.array([len(starts) for starts in self._starts]), np.zeros(FOLDS)
        self._homes = np.zeros(len(signals), dtype=int)
        for experiment in np.argsort(-sizes, kind='stable'):
            self._homes[experiment] = home = totals.argmin()
            totals[home] += sizes[experiment]
        several = np.count_nonzero(sizes) >= _LEAST_RECORDINGS
        self.whole = bool(whole and several and totals.max() <= _LARGEST_FOLD * len(self))

    def __len__(self) -> int:
        return sum(map(len, self._starts))

    def columns(self, samples: Sequence[int] | Array, channels: Sequence[int] | Array) -> Array:
        """Return the indices of these channels at these places, shape (samples * channels,)."""
        first = np.asarray(samples, dtype=int) * self.channels
        return np.ravel(1 + first[:, None] + np.asarray(channels, dtype=int))

    def fold(self, fold: int) -> list[Array]:
        """Return, for each experiment, the first samples of a fold's windows, shape (windows,)."""
        if self.whole:
            homes = zip(self._starts, self._homes, strict=True)
            return [starts if home == fold else starts[:0] for starts, home in homes]
        return [np.array_split(starts, FOLDS)[fold] for starts in self._starts]

    def row_folds(self, place: int) -> list[Array]:
        """Return, for each experiment, the fold of each sample, shape (samples,).

        A sample has the fold of the window that holds it at `place`, or else of a neighbour.
        """
        folds = [np.full(len(signal), -1) for signal in self.signals]
        for fold in range(FOLDS):
            for result, starts in zip(folds, self.fold(fold), strict=True):
                if len(starts):
                    result[starts[0] + place if result[0] >= 0 else 0 :] = fold
        return [np.maximum(result, 0) for result in folds]

    def spread(self, limit: int) -> list[Array]:
        """Return, for each experiment, the (windows,) first samples of `limit` windows in all."""
        if len(self) <= limit:
            return self._starts
        # At random, because a fixed stride could lock on to a periodic input.
        rng = np.random.default_rng(0)
        return [
            np.sort(rng.choice(starts, len(starts) * limit // len(self), replace=False))
            for starts in self._starts
        ]

    def gram(self, starts: Sequence[Array], columns: Array, weights: Array | None = None) -> Array:
        """Return HᵀWH over these windows, shape (columns, columns). W holds a weight for each."""
        gram, done = np.zeros((len(columns), len(columns))), 0
        for block in self._blocks(starts, columns):
            if weights is not None:
                block *= np.sqrt(weights[done : done + len(block), None])
            gram += block.T @ block
            done += len(block)
        return gram

    def times(self, starts: Sequence[Array], columns: Array, weights: Array) -> Array:
        """Return H Wᵀ over these windows, shape (windows, rows), for (rows, columns) weights W."""
        flat = np.zeros((len(weights), 1 + self.depth * self.channels))
        np.add.at(flat.T, columns, weights.T)
        parts = [
            convolve(flat[:, 1:], signal[rows[0] : rows[-1] + self.depth])[rows - rows[0]]
            for signal, rows in zip(self.signals, starts, strict=True)
            if len(rows)
        ]
        return np.asarray(np.vstack([flat[:, :1].T[:0], *parts]) + flat[:, 0])

    def factor(self, starts: Sequence[Array], *, noisy: bool = False) -> Array:
        """Return the R of H = QR over these windows, shape (columns, columns).

        It is scaled so that each column has its RMS as norm. Every rank and regression of H can be
        read from R, at the full precision of the data. Noise usually keeps H so well conditioned
        that the faster Cholesky factor of HᵀH will do.
        """
        size = 1 + self.depth * self.channels
        rows, columns = max(sum(map(len, starts)), 1), np.arange(size)
        if noisy:
            with suppress(np.linalg.LinAlgError):
                factor = cholesky(self.gram(starts, columns) / rows)
                if np.diag(factor).min() > _WELL_CONDITIONED:
                    return np.asarray(factor)
        factor = np.zeros((size, size), order='F')
        for block in self._blocks(starts, columns):
            factor = stacked_factor(factor, block, triangular=False)
        return np.asarray(np.triu(factor) / np.sqrt(rows))

    def _blocks(self, starts: Sequence[Array], columns: Array) -> Iterator[Array]:
        step = max(_LEAST_BLOCK_ROWS, _BLOCK_VALUES // len(columns))
        every = np.array_equal(columns, np.arange(1 + self.depth * self.channels))
        for signal, first_samples in zip(self.signals, starts, strict=True):
            view = windows(signal, self.depth)
            for index in range(0, len(first_samples), step):
                rows = first_samples[index : index + step]
                if every:
                    unbroken = rows[-1] - rows[0] == len(rows) - 1
                    chosen = view[rows[0] : rows[-1] + 1] if unbroken else view[rows]
                    yield np.concatenate([np.ones((len(rows), 1)), chosen], axis=1)
                else:
                    block = signal.take(rows[:, None] * self.channels + (columns - 1))
                    block[:, columns == 0] = 1
                    yield block


def stacked_factor(factor: Array, rows: Array, triangular: bool = True) -> Array:
    """Return the (n, n) R of a QR of an upper triangular (n, n) factor on top of (any, n) rows."""
    block = min(len(factor), 8 + len(factor) // 32)
    return np.asarray(dtpqrt(len(rows) if triangular else 0, block, factor, rows)[0])
