"""How the outputs moved in the training data, which limits what can be learned from them."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.design.experiments import complete_rows
from ddinv_ros.core.terms import Terms

STRIDE = 8  # A change over this many samples shows motion that one step would lose in noise.
_SIGN_WIDTHS = (0.003, 0.03, 0.2)  # Of the ramp from -1 to 1, as shares of the RMS velocity.
_MOST_CANDIDATES = 96
_SAME_SIGNAL = 0.95
_MOST_SAMPLES = 100_000


def changes(outputs: list[Array], stride: int = STRIDE) -> list[Array]:
    """Return the change of each output over `stride` samples."""
    return [part[stride:] - part[:-stride] for part in outputs]


def independent_samples(signals: list[Array]) -> Array:
    """Return how many unrelated values each channel took: its length over its correlation time."""
    rows = complete_rows(signals)
    sample = rows[:_MOST_SAMPLES] - rows[:_MOST_SAMPLES].mean(axis=0)
    size = 2 ** (2 * len(sample)).bit_length()
    power = np.abs(np.fft.rfft(sample, size, axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: len(sample)]
    first_lobe = np.logical_and.accumulate(covariance > 0) * covariance
    correlation = first_lobe / np.maximum(covariance[0], 1e-300)
    return np.asarray(len(rows) / np.maximum(2 * (correlation**2).sum(axis=0) - 1, 1))


def positions(outputs: list[Array]) -> Array:
    """Mark the outputs whose velocity is among the outputs too."""
    count = outputs[0].shape[1]
    midway = [part[STRIDE // 2 : -STRIDE // 2] for part in outputs]
    rows = complete_rows([np.hstack(pair) for pair in zip(changes(outputs), midway, strict=True)])
    rows = rows / np.maximum(rms(rows), 1e-300)
    likeness = np.abs(rows[:, :count].T @ rows[:, count:]) / len(rows)
    np.fill_diagonal(likeness, 0)
    return np.asarray((likeness > _SAME_SIGNAL).any(axis=1))


def friction_candidates(outputs: list[Array], is_position: Array) -> Terms:
    """Offer each output, and each output's step, as a velocity if it stops or reverses."""
    few = 2 * len(_SIGN_WIDTHS) * len(is_position) <= _MOST_CANDIDATES
    rows = []
    for differenced, velocity in enumerate(map(complete_rows, (outputs, changes(outputs, 1)))):
        for output, size in enumerate(rms(velocity)):
            low, high = velocity[:, output].min(), velocity[:, output].max()
            rows += [
                (output, bool(differenced), -width * size, width * size)
                for width in (_SIGN_WIDTHS if few else _SIGN_WIDTHS[1:2])
                if (differenced or not is_position[output])
                and low < min(width * size, high)
                and high > -width * size
            ]
    return Terms(*map(np.array, zip(*rows, strict=True))) if rows else Terms()
