"""Training data, checked and brought to unit scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.limits import LARGEST_VALUE

_LEAST_SAMPLES = 20
_PIECES, _SHORTEST_PIECE = 10, 200
_DUPLICATE = 1e-12  # One minus the squared correlation.


@dataclass(frozen=True)
class Experiments:
    """Each signal is a (samples, inputs + outputs) array of `(value - mean) / spread`.

    A missing value is NaN. Every design has a constant regressor, so removing the mean only
    improves the conditioning and leaves exact relations exact.
    """

    signals: list[Array]
    mean: Array
    spread: Array
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @classmethod
    def of(cls, raw: list[Array], inputs: Sequence[str], outputs: Sequence[str]) -> Experiments:
        """Scale (samples, inputs + outputs) arrays."""
        rows = complete_rows(raw)
        if len(rows) < _LEAST_SAMPLES:
            raise FitError(
                f'too little data: {len(rows)} samples have every channel; record for longer, '
                'at least some hundreds of samples'
            )
        deviations = rows - rows[0]  # Exactly zero for a constant channel.
        shift = np.ones(len(rows)) @ deviations / len(rows)
        deviations -= shift
        mean, spread = rows[0] + shift, rms(deviations)
        spread[spread == 0] = 1
        del rows, deviations
        signals = [part - mean for part in raw]
        for signal in signals:
            signal /= spread
        return cls(signals, mean, spread, (*inputs,), (*outputs,))

    @property
    def u(self) -> Array:
        """The indices of the inputs' columns, shape (inputs,)."""
        return np.arange(len(self.inputs))

    @property
    def y(self) -> Array:
        """The indices of the outputs' columns, shape (outputs,)."""
        return len(self.inputs) + np.arange(len(self.outputs))

    def unscaled(self, signal: Array) -> tuple[Array, Array]:
        """Return a signal's (samples, inputs) and (samples, outputs), in the user's units."""
        values = signal * self.spread + self.mean
        return values[:, : len(self.inputs)], values[:, len(self.inputs) :]


def complete_rows(signals: Sequence[Array]) -> Array:
    """Return the rows of all experiments that have no missing value, shape (rows, channels)."""
    rows = signals[0] if len(signals) == 1 else np.vstack(signals)
    finite = np.isfinite(rows)
    return rows if finite.all() else np.asarray(rows[finite.all(axis=1)])


def excerpt(signals: Sequence[Array], samples: int) -> Array:
    """Return about so many rows from all over the signals, shape (samples, channels).

    A row of NaN follows each piece. A search on them takes the same time on any amount of data.
    """
    share = samples / sum(map(len, signals))
    count = 1 if share >= 1 else max(_PIECES // len(signals), 1)
    gap = np.full((1, signals[0].shape[1]), np.nan)
    pieces = [
        piece[: max(round(share * len(piece)), _SHORTEST_PIECE)]
        for signal in signals
        for piece in np.array_split(signal, count)
    ]
    return np.vstack([part for piece in pieces for part in (piece, gap)])


def side_by_side(u: Any, y: Any) -> tuple[list[Array], int]:
    """Return a (samples, inputs + outputs) array for each experiment, and the number of inputs."""
    inputs, outputs = _as_experiments(u, 'u'), _as_experiments(y, 'y')
    if [len(part) for part in inputs] != [len(part) for part in outputs]:
        raise FitError(
            f'u has {[len(part) for part in inputs]} samples and y has '
            f'{[len(part) for part in outputs]}: pass (samples, channels) arrays of equal length'
        )
    joined = [np.hstack(pair) for pair in zip(inputs, outputs, strict=True)]
    for part in joined:
        part[~(np.abs(part) < LARGEST_VALUE)] = np.nan
    return joined, inputs[0].shape[1]


def check_channels(data: Experiments) -> list[str]:
    """Refuse channels that rule out any model, and return warnings about useless ones."""
    rows = complete_rows(data.signals)
    covariance = rows.T @ rows / len(rows)
    names = data.inputs + data.outputs
    constant = np.diag(covariance) == 0
    twins = {
        second: first
        for group in (data.u, data.y)
        for first, second in combinations(group, 2)
        if covariance[first, second] ** 2 > 1 - _DUPLICATE
    }
    warnings = []
    for column, name in enumerate(names):
        if not constant[column] and column not in twins:
            continue
        flaw = 'is constant' if constant[column] else f'duplicates {names[twins[column]]}'
        if column in data.u:
            raise FitError(
                f'input {name} {flaw}: record while it varies on its own, or leave it out'
            )
        warnings.append(f'output {name} {flaw}: record a different sensor, or leave it out')
    useful = len(data.outputs) - len(warnings)
    if useful < len(data.inputs):
        raise FitError(
            '; '.join(
                [
                    f'more inputs ({", ".join(data.inputs)}) than useful outputs ({useful} of '
                    f'{", ".join(data.outputs)}): record at least one sensor for each input',
                    *warnings,
                ]
            )
        )
    return warnings


def _as_experiments(values: Any, name: str) -> list[Array]:
    try:
        several = isinstance(values, list | tuple) and (
            np.ndim(values[0]) == 2 or _are_long_vectors(values)
        )
        parts = [np.asarray(part, dtype=float) for part in (values if several else [values])]
    except (TypeError, ValueError, IndexError) as error:
        raise FitError(f'{name} is not numeric: pass a (samples, channels) array') from error
    parts = [part[:, None] if part.ndim == 1 else part for part in parts]
    if any(part.ndim != 2 or part.shape[1] != parts[0].shape[1] for part in parts):
        raise FitError(
            f'{name} has shapes {[part.shape for part in parts]}: pass a (samples, channels) '
            'array, or a list of them with the same channels'
        )
    return parts


def _are_long_vectors(values: Sequence[Any]) -> bool:
    """Tell a list of one-channel experiments from a list of samples."""
    return np.ndim(values[0]) == 1 and len(values[0]) > len(values)
