"""How the outputs moved in the training data, and the nonlinear terms that this could show.

Signals come as one (samples, channels) array for each experiment, with NaN in its gaps.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.design.experiments import complete_rows
from ddinv_ros.core.terms import Term, Terms

STRIDE = 8  # A change over this many samples shows motion that one step would lose in noise.
_SIGN_WIDTH = 0.03  # Of the ramp from -1 to 1, as a share of the RMS velocity.
_MOST_PAIRED = 10  # Outputs. The number of pairs grows with the square.
_RATIO_FLOORS = (0.002, 0.02)  # Values of ε, as shares of the denominator's mean square.
_SAME_SIGNAL = 0.95
_MOST_SAMPLES = 100_000


def changes(outputs: list[Array], stride: int = STRIDE) -> list[Array]:
    """Return the change of each output over `stride` samples: (samples - stride, outputs)."""
    return [part[stride:] - part[:-stride] for part in outputs]


def independent_samples(signals: list[Array]) -> Array:
    """Return each channel's effective sample size, shape (channels,).

    It is n / (2 Σ r[k]² - 1), over the autocorrelation r from lag 0 to its first zero.
    """
    rows = complete_rows(signals)
    sample = rows[:_MOST_SAMPLES] - rows[:_MOST_SAMPLES].mean(axis=0)
    size = 2 ** (2 * len(sample)).bit_length()
    power = np.abs(np.fft.rfft(sample, size, axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: len(sample)]
    first_lobe = np.logical_and.accumulate(covariance > 0) * covariance
    correlation = first_lobe / np.maximum(covariance[0], 1e-300)
    return np.asarray(len(rows) / np.maximum(2 * (correlation**2).sum(axis=0) - 1, 1))


def positions(outputs: list[Array]) -> Array:
    """Return the (outputs,) mask of those whose velocity is among the outputs too."""
    count = outputs[0].shape[1]
    midway = [part[STRIDE // 2 : -STRIDE // 2] for part in outputs]
    rows = complete_rows([np.hstack(pair) for pair in zip(changes(outputs), midway, strict=True)])
    rows = rows / np.maximum(rms(rows), 1e-300)
    likeness = np.abs(rows[:, :count].T @ rows[:, count:]) / len(rows)
    np.fill_diagonal(likeness, 0)
    return np.asarray((likeness > _SAME_SIGNAL).any(axis=1))


def signs(outputs: list[Array], is_position: Array) -> list[Term]:
    """Return a friction term for each output, and each output's step, that stops or reverses.

    `is_position` is the (outputs,) mask of those that have a term for their step alone.
    """
    terms = []
    for differenced, speeds in enumerate(map(complete_rows, (outputs, changes(outputs, 1)))):
        width, low, high = _SIGN_WIDTH * rms(speeds), speeds.min(axis=0), speeds.max(axis=0)
        stops = (low < np.minimum(width, high)) & (high > -width)
        offered = np.flatnonzero(stops if differenced else stops & ~is_position).tolist()
        terms += [Term(i, bool(differenced), -width[i], width[i]) for i in offered]
    return terms


def products(outputs: list[Array], is_position: Array) -> list[Term]:
    """Return the drags, products and ratios of the outputs outside the (outputs,) `is_position`.

    Each is bounded to the range that it had, widened on each side by that range's width.
    """
    rows = complete_rows(outputs)
    rows = rows[:: 1 + len(rows) // _MOST_SAMPLES]
    usable, size = np.flatnonzero(~is_position & rows.any(axis=0)).tolist(), rms(rows)
    terms = []
    for a, b in product(usable, repeat=2):
        if a == b or len(usable) <= _MOST_PAIRED:
            floors = [0.0] * (a <= b) + [share * size[b] ** 2 for share in _RATIO_FLOORS if a != b]
            terms += [Term(a, False, -np.inf, np.inf, b, epsilon) for epsilon in floors]
    ranges = (
        (values.min(), values.max())
        for values in (Terms.of([t]).evaluate(rows, rows) for t in terms)
    )
    return [
        term._replace(low=2 * low - high, high=2 * high - low)
        for term, (low, high) in zip(terms, ranges, strict=True)
        if low < high
    ]
