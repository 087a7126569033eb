"""Outputs that leave the range that the model has seen, held long enough to be read."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.watch.records import Finding

_HOLD = 1.0  # Seconds.


class Excursions:
    """Turns flags on samples into changes of the set of outputs that are outside."""

    def __init__(self, outputs: int) -> None:
        self._last_outside = np.full((1, outputs), -np.inf)
        self._held: frozenset[int] = frozenset()

    def findings(self, times: Array, outside: Array) -> list[Finding]:
        """Take (samples, outputs) flags, and return each change."""
        if not (self._held or outside.any()):
            return []
        moments = np.vstack([self._last_outside, np.where(outside, times[:, None], -np.inf)])
        last_outside = np.maximum.accumulate(moments)[1:]
        self._last_outside = last_outside[-1:]
        held = outside | (np.abs(times[:, None] - last_outside) < _HOLD)
        findings = []
        for row in [0, *(1 + np.flatnonzero((held[1:] != held[:-1]).any(axis=1)))]:
            if (outputs := frozenset(np.flatnonzero(held[row]).tolist())) != self._held:
                self._held = outputs
                findings.append(Finding(float(times[row]), outputs))
        return findings
