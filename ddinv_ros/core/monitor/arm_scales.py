"""What an arm adds to the scales of its residuals: friction, jolts, and what was never shown."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, windows
from ddinv_ros.core.families.arm.arm import Arm

_SHARP = 3.0  # Noises.
_FOLLOWED = 3.0  # An estimate shows at least a third of a jolt, whenever it errs by the rest.
_BLOCK = 512


class Forgiveness(NamedTuple):
    """(samples, joints) arrays, in the efforts' units.

    Attributes:
        band: This much of a residual is no evidence, since a joint at rest may hold it.
        noise: That of the residual, which is less at rest.
        unknown: The likely error from parameters and poses that training did not show.
        guess: That, and the error from friction and from jolts.
    """

    band: Array
    noise: Array
    unknown: Array
    guess: Array


class ArmScales:
    """Judges rows of [û[n - lookahead], u[n], y[n]].

    Attributes:
        reach: The rows that must precede a block.
    """

    def __init__(self, arm: Arm, past: int, noise: Array) -> None:
        self._arm, self._noise, self._blur = arm, noise, arm.gauge.blur(past)
        self._depth = len(self._blur)
        self.reach = 2 * (self._depth - 1)

    def of(self, rows: Array) -> Forgiveness:
        """Judge all rows but the first `reach`. One that is unknown is forgiven nothing."""
        count, depth = len(self._noise), self._depth
        outputs = rows[depth - 1 :, 2 * count :]
        allowances = [
            self._arm.allowance(outputs[start : start + _BLOCK + depth - 1])
            for start in range(0, len(outputs) - depth + 1, _BLOCK)
        ]
        band, unknown, drift, calm = np.fmax(np.concatenate(allowances, axis=1), 0)
        guess = np.sqrt(unknown**2 + drift**2 + self._jolts(rows) ** 2)
        return Forgiveness(band, self._noise * (1 - calm), unknown, guess)

    def _jolts(self, rows: Array) -> Array:
        """Return the likely error from motion that is sharper than the window can follow.

        Both the effort and the estimate show such motion. A push on a stiff arm shows only in the
        effort, and is not forgiven.
        """
        count, depth, half = len(self._noise), self._depth, self._depth // 2
        missed = self._blur @ windows(rows[:, count : 2 * count], depth).reshape(-1, depth, count)
        sharp = np.fmax(np.abs(missed) - _SHARP * self._noise, 0)
        if not sharp.any():
            return np.asarray(sharp[depth - 1 :])
        lately = windows(sharp, depth).reshape(-1, depth, count).max(axis=1)
        now, before, earlier = (
            rows[self.reach - lag : len(rows) - lag, :count] for lag in (0, half, 2 * half)
        )
        return np.asarray(np.fmin(lately, _FOLLOWED * np.abs(now - 2 * before + earlier)) / 2)


def widened(values: Array, width: int, fill: float = 0.0) -> Array:
    """Return the joints' columns, and then as many more as make up the residuals' width."""
    result = np.full((len(values), width), float(fill))
    result[:, : values.shape[1]] = values
    return result


def beyond(residuals: Array, band: Array) -> Array:
    """Return what lies outside the band."""
    return np.asarray(residuals - np.minimum(np.maximum(residuals, -band), band))
