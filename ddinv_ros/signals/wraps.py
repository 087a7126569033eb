"""Angles and integer counters that wrap. Only the values tell, so a CSV column is no different."""

from __future__ import annotations

import math

import numpy as np

from ddinv_ros.core.arrays import Array

_ANGLES = (math.tau, 360.0)
_TURNS = sorted([*_ANGLES, *(2.0**bits for bits in (8, 10, 12, 14, 16, 24, 32))])
_ROUNDING = 1e-3


def wrap_between(before: float, after: float, step: float) -> float:
    """Return the turn that must be added to `after` to undo a wrap; 0 if there is none.

    `step` is a large but ordinary change. A channel that moves a radian's worth is not unwrapped.
    """
    low, high = sorted((before, after))
    for turn in _turns_around(low, high, whole=low.is_integer() and high.is_integer()):
        if step < turn / math.tau and high - low > turn - max(2 * step, turn / 32):
            return math.copysign(turn, before - after)
    return 0.0


def unwrapped(readings: Array) -> Array:
    """Return a whole recording of one channel without its wraps, if it has any."""
    whole = bool((readings == np.round(readings)).all())
    for turn in _turns_around(readings.min(), readings.max(), whole=whole)[:1]:
        smooth = np.unwrap(readings, period=turn)
        if len(smooth) > 1 and np.quantile(np.abs(np.diff(smooth)), 0.98) < turn / math.tau:
            return smooth
    return readings


def _turns_around(low: float, high: float, *, whole: bool) -> list[float]:
    """Return the turns whose range, signed or unsigned, holds these values."""
    return [
        turn
        for turn in _TURNS
        if (whole or turn in _ANGLES)
        and (max(-low, high) if low < -_ROUNDING else high / 2) < turn / 2 + _ROUNDING
    ]
