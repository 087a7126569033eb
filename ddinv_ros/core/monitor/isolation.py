"""Which actuator or sensor explains the recent prediction errors.

A fault f on one channel adds `W f` to the white prediction errors, where W is that channel's
part of the forward filter. Each channel is scored by the likeliest of three shapes of f, over
every onset: a step, a step plus a multiple of the channel's own signal, or noise.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array

HORIZON = 256
_NOISE_SPANS = (8, 32, 128, HORIZON)
_NOISE_LEVELS = 10.0 ** np.arange(-1.5, 13, 0.5)
_ONSET_COST = 6.0


class Evidence(NamedTuple):
    """How well one channel explains the errors.

    Attributes:
        score: Twice the log likelihood ratio against no fault.
        explained: The part of the squared errors that it accounts for.
        shape: 'step', 'scaled' or 'noise'.
        size: The height of the step, or the RMS of the noise, in the channel's unit.
    """

    score: float
    explained: float
    shape: str
    size: float


class Suspect:
    """One channel, given its (outputs, lags) weights in the forward filter, oldest lag first."""

    def __init__(self, weights: Array) -> None:
        self._weights = weights
        self.span = HORIZON + weights.shape[1] - 1

    def prepare(self) -> None:
        """Do now the work that the first call of `evidence` would do."""
        self.evidence(np.zeros((HORIZON, len(self._weights))), np.zeros(self.span))

    def evidence(self, errors: Array, signal: Array) -> Evidence:
        """Judge (HORIZON, outputs) errors, given the channel's last `span` values."""
        match = np.zeros(self.span)
        for lag, products in enumerate((errors @ self._weights).T):
            match[lag : lag + HORIZON] += products
        ones, varying = np.ones(self.span), signal - signal[-1]
        step_energy, step_match = self._from_onset(ones, ones), _tail_sums(match)
        step = _ratio(step_match**2, step_energy, step_energy.max())

        # What the channel's own signal explains beyond the step.
        overlap = _ratio(self._from_onset(ones, varying), step_energy, step_energy.max())
        energy = self._from_onset(varying, varying)
        extra_match = _tail_sums(match * varying) - overlap * step_match
        extra = _ratio(extra_match**2, energy - overlap**2 * step_energy, energy.max())
        onset = int(np.argmax(step))
        height = _ratio(step_match, step_energy, step_energy.max())[onset]
        return max(
            _fitted(step[onset], 1, 'step', height),
            _fitted((step + extra).max(), 2, 'scaled', height),
            *(self._as_noise(match, values, vectors) for values, vectors in self._spectra),
        )

    @cached_property
    def _overlaps(self) -> Array:
        """WᵀW over the horizon."""
        products, depth = self._weights.T @ self._weights, self._weights.shape[1]
        overlaps = np.zeros((self.span, self.span))
        for row in range(HORIZON):
            overlaps[row : row + depth, row : row + depth] += products
        return overlaps

    @cached_property
    def _later_overlaps(self) -> Array:
        return np.asarray(np.triu(self._overlaps) - np.diag(np.diag(self._overlaps)) / 2)

    @cached_property
    def _spectra(self) -> list[tuple[Array, Array]]:
        spans = [*_NOISE_SPANS[:-1], self.span]
        return [np.linalg.eigh(self._overlaps[-span:, -span:]) for span in spans]

    def _from_onset(self, first: Array, second: Array) -> Array:
        """Return `firstᵀ WᵀW second` with both set to zero before each possible onset."""
        later = self._later_overlaps
        return _tail_sums(first * (later @ second) + second * (later @ first))

    @staticmethod
    def _as_noise(match: Array, values: Array, vectors: Array) -> Evidence:
        variances = _NOISE_LEVELS[:, None] / max(values.mean(), 1e-200)
        growth = 1 + variances * np.maximum(values, 1e-13 * values[-1])
        explained = (variances * (match[-len(values) :] @ vectors) ** 2 / growth).sum(axis=1)
        scores = explained - np.log(growth).sum(axis=1) - _ONSET_COST
        best = int(np.argmax(scores))
        return Evidence(scores[best], explained[best], 'noise', np.sqrt(variances[best, 0]))


def _fitted(explained: float, parameters: int, shape: str, size: float) -> Evidence:
    score = explained - parameters * (np.log1p(explained) + 2) - _ONSET_COST
    return Evidence(score, explained, shape, size)


def _ratio(top: Array, bottom: Array, scale: float) -> Array:
    """Divide, with 0 where `bottom` is only the rounding of something as large as `scale`."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > max(1e-12 * scale, 0))


def _tail_sums(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]
