"""Windows and linear filters over (samples, channels) arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtbsv
from scipy.linalg.lapack import dtbtrs

Array: TypeAlias = NDArray[Any]

_BLOCK_VALUES = 1 << 16  # Blocks of this many floats stay in the processor's cache.
_NORMAL_90 = 1.645


def windows(signal: Array, depth: int) -> Array:
    """Return the transposed Hankel matrix of a (samples, channels) signal, as a view.

    Row k is `signal[k:k+depth]`, flattened, for the shape (samples - depth + 1, depth * channels).
    """
    samples, channels = signal.shape
    if samples < depth or channels == 0:
        return np.empty((max(samples - depth + 1, 0), depth * channels))
    flat = np.ascontiguousarray(signal, dtype=float)
    # Twenty times cheaper than sliding_window_view, which matters once a message.
    return np.ndarray((samples - depth + 1, depth * channels), float, flat, 0, (8 * channels, 8))


def delayed(signal: Array, lag: int) -> Array:
    """Return a (samples, channels) signal `lag` samples later, in its shape, with NaN at first."""
    return np.pad(signal, [(lag, 0), (0, 0)], constant_values=np.nan)[: len(signal)]


def finite_runs(signal: Array) -> Iterator[slice]:
    """Yield the stretches of a (samples, channels) signal in which every value is finite."""
    finite = np.isfinite(signal)
    if finite.all():
        yield slice(0, len(signal))
        return
    edges = np.flatnonzero(np.diff(finite.all(axis=1), prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        yield slice(start, stop)


def convolve(weights: Array, signal: Array) -> Array:
    """Apply (rows, depth * channels) weights to each whole window of a (samples, channels) signal.

    The result has the shape (samples - depth + 1, rows).
    """
    hankel = windows(signal, weights.shape[1] // signal.shape[1])
    result = np.empty((len(hankel), len(weights)))
    columns = np.ascontiguousarray(weights.T)
    step = max(16, _BLOCK_VALUES // weights.shape[1])
    for start in range(0, len(hankel), step):
        block = slice(start, start + step)
        np.dot(np.ascontiguousarray(hankel[block]), columns, out=result[block])
    return result


def recurse(feedback: Array, drive: Array, initial: Array) -> Array:
    """Solve `x[k] = feedback @ x[k-N..k-1] + drive[k]` from the (N, channels) `initial` rows.

    The recursion is a banded triangular system, which BLAS solves without a Python loop.
    """
    if not feedback.any():
        return drive
    past, channels = initial.shape
    step = max(4 * past, _BLOCK_VALUES // feedback.size)
    equations = np.hstack([-feedback, np.zeros((channels, channels))])
    bandwidth = equations.shape[1] - 1
    pattern = np.zeros((channels, bandwidth + 1))
    for channel, equation in enumerate(equations):
        pattern[channel, channels - 1 - channel :] = equation[: past * channels + channel + 1]
    band = np.tile(pattern, (past + min(step, len(drive)), 1))
    band[: initial.size] = 0  # Each block starts with rows that are already solved.
    result = np.vstack([initial, drive])
    for start in range(0, len(drive), step):
        block = result[start : start + past + step].ravel()
        block[:] = dtbsv(bandwidth, band[: len(block)].T, block, trans=1, diag=1)
    return result[past:]


def companion(feedback: Array) -> Array:
    """Return the (mN, mN) companion matrix R of `x[k] = feedback @ x[k-N..k-1]`, for m channels."""
    channels, size = feedback.shape
    return np.vstack([np.eye(size, k=channels)[:-channels], feedback]) if size else np.eye(0)


def ordinary_step(signals: list[Array]) -> Array:
    """Return a large but ordinary step of (samples, channels) signals, shape (channels,)."""
    stride = 1 + sum(map(len, signals)) // 10_000
    values = np.vstack([part[1::stride] for part in signals])
    steps = np.abs(values - np.vstack([part[:-1:stride] for part in signals]))
    result = np.zeros(values.shape[1])
    for channel, known in enumerate(np.isfinite(steps).T):
        if known.any():
            # A channel that mostly rests has no large steps to show, only a range.
            low, high = np.quantile(values[known, channel], [0.01, 0.99])
            usual, largest = np.quantile(steps[known, channel], [0.98, 1])
            result[channel] = max(usual, min((high - low) / 20, largest or np.inf))
    return result


def rms(signal: Array) -> Array:
    """Return the root mean square of a (samples, channels) signal, shape (channels,)."""
    return np.asarray(np.sqrt(np.einsum('ij,ij->j', signal, signal) / len(signal)))


def robust_spread(signal: Array) -> Array:
    """Return the RMS of a (samples, channels) signal without its outliers, shape (channels,).

    It is the 90th percentile of the magnitude, over that of unit normal noise.
    """
    return np.asarray(np.quantile(np.abs(signal), 0.9, axis=0) / _NORMAL_90)


def smoothed(signal: Array, state: Array, length: float) -> Array:
    """Return the exponential average a of a (samples, ...) signal s, in the same shape.

    a[k] = a[k-1] + (s[k] - a[k-1]) / length, from a[-1] = state. This is `scipy.signal.lfilter`,
    whose import would double the time that the node takes to start.
    """
    drive = signal / length
    drive[0] += (1 - 1 / length) * state
    band = np.full((2, len(signal)), 1 / length - 1, order='F')
    solved = dtbtrs(band, drive.reshape(len(signal), -1), uplo='L', diag='U')[0]
    return np.asarray(solved).reshape(signal.shape)


def running_means(signal: Array, spans: Sequence[int], count: int) -> Array:
    """Return the means over each span up to the last `count` rows, (count, spans, channels).

    NaN counts as 0. The signal needs max(spans) rows before those.
    """
    sums = np.cumsum(np.where(np.isnan(signal), 0, signal), axis=0)
    means = [(sums[-count:] - sums[-count - span : -span]) / span for span in spans]
    return np.stack(means, axis=1) if means else np.zeros((count, 0, signal.shape[1]))


class RowBuffer:
    """Keeps the last rows of several arrays that grow together. Before the first they are NaN.

    Args:
        depth: How many rows before the latest block stay.
        like: Arrays with the shape of a row of each.
    """

    def __init__(self, depth: int, like: Sequence[Array]) -> None:
        self._depth = self._end = depth
        self._arrays = [np.full((depth, *array.shape[1:]), np.nan) for array in like]

    def append(self, block: Sequence[Array]) -> None:
        """Add a (rows, ...) block to each array. All blocks have the same number of rows."""
        count, depth = len(block[0]), self._depth
        if self._end + count > len(self._arrays[0]):  # With room to spare, this is seldom.
            room = [np.empty((depth + count, *array.shape[1:])) for array in self._arrays]
            kept = zip(self.last(depth), room, strict=True)
            self._arrays, self._end = [np.concatenate(pair) for pair in kept], depth
        for array, rows in zip(self._arrays, block, strict=True):
            array[self._end : self._end + count] = rows
        self._end += count

    def last(self, count: int, skipped: int = 0) -> list[Array]:
        """Return a (count, ...) view of each array, which ends `skipped` rows before the last."""
        return [array[self._end - skipped - count : self._end - skipped] for array in self._arrays]
