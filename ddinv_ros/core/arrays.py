"""Windows and linear filters over (samples, channels) arrays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtbsv

Array: TypeAlias = NDArray[Any]

_BLOCK_VALUES = 1 << 16  # Blocks of this many floats stay in the processor's cache.
_NORMAL_90 = 1.645


def windows(signal: Array, depth: int) -> Array:
    """Return the transposed Hankel matrix as a view: row k is `signal[k:k+depth]`, flattened."""
    samples, channels = signal.shape
    if samples < depth or channels == 0:
        return np.empty((max(samples - depth + 1, 0), depth * channels))
    flat = np.ascontiguousarray(signal, dtype=float)
    # Twenty times cheaper than sliding_window_view, which matters once a message.
    return np.ndarray((samples - depth + 1, depth * channels), float, flat, 0, (8 * channels, 8))


def finite_runs(signal: Array) -> Iterator[slice]:
    """Yield the stretches of rows in which every value is finite."""
    finite = np.isfinite(signal)
    if finite.all():
        yield slice(0, len(signal))
        return
    edges = np.flatnonzero(np.diff(finite.all(axis=1), prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        yield slice(start, stop)


def convolve(weights: Array, signal: Array) -> Array:
    """Apply (rows, depth * channels) weights to every whole window of `signal`."""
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
    """Return R, which advances the stacked past of `x[k] = feedback @ x[k-N..k-1]` by a step."""
    channels, size = feedback.shape
    return np.vstack([np.eye(size, k=channels)[:-channels], feedback]) if size else np.eye(0)


def ordinary_step(signals: list[Array]) -> Array:
    """Return, for each channel, a change between samples that is large but no outlier."""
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
    """Return the root mean square of each column."""
    return np.asarray(np.sqrt(np.einsum('ij,ij->j', signal, signal) / len(signal)))


def robust_spread(signal: Array) -> Array:
    """Return each column's RMS as normal noise would have it, whatever a tenth of the rows do."""
    return np.asarray(np.quantile(np.abs(signal), 0.9, axis=0) / _NORMAL_90)


class Tail:
    """Keeps the last rows of a stream, for filters that reach back before a block."""

    def __init__(self, rows: int, columns: int, fill: float = 0.0) -> None:
        self.rows = np.full((rows, columns), fill)

    def extended(self, block: Array) -> Array:
        """Return the kept rows and then the block, and keep the last of those."""
        joined = np.concatenate([self.rows, block])
        self.rows = joined[len(block) :]
        return joined
