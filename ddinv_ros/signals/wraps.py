"""Angles and integer counters that wrap around, and the turn by which they do."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array

_ANGLES = (math.tau, 360.0)
TURNS = tuple(sorted([*_ANGLES, *(2.0**bits for bits in (8, 10, 12, 14, 16, 24, 32))]))
_ROUNDING = 1e-3
_SPEED = re.compile(r'speed|veloc|twist|gyro|omega|accel|effort|\b(vel|rates?|rpm|dq|qd|per)\b')
_POSITION = re.compile(r'position|angle|heading|\b(pos|yaw|roll|pitch|theta|q)\b')


def possible_turns(channel: str, seen: float, *, drifts: bool) -> tuple[float, ...]:
    """Return the turns by which a sensor may wrap at run time. A speed has none.

    Args:
        channel: Its name, which often tells a speed from a position.
        seen: The turn by which it wrapped in training; 0 if it did not, or if that is unknown.
        drifts: Whether the model uses only its changes, as it does with a wheel's position.
    """
    if seen:
        return (seen,)
    return TURNS if {'speed': False, 'position': True}.get(_quantity(channel), drifts) else ()


def turn_of(recordings: Sequence[Array], channel: str = '') -> float:
    """Return the turn by which a channel wraps in these recordings of it; 0 if it does not."""
    if _quantity(channel) == 'speed':
        return 0.0
    ordered = np.sort(np.concatenate(recordings))
    outliers = len(ordered) // 1000
    low, high = ordered[outliers], ordered[-1 - outliers]
    pairs = np.hstack([[values[:-1], values[1:]] for values in recordings]).T
    whole = bool((pairs == np.round(pairs)).all())
    for turn in _turns_around(low, high, TURNS, whole=whole)[:1]:
        changes = np.abs(pairs[:, 1] - pairs[:, 0])
        if not (jumps := pairs[changes > turn / 2].tolist()):
            break
        step = float(np.quantile(np.minimum(changes, np.abs(turn - changes)), 0.98))
        wraps = sum(wrap_between(before, after, step, (turn,)) != 0 for before, after in jumps)
        if wraps > len(jumps) / 2:
            return turn
    return 0.0


def unwrapped(values: Array, turn: float | None = None) -> Array:
    """Return one recording of a channel without its wraps. By default the values give the turn."""
    turn = turn_of([values]) if turn is None else turn
    return np.unwrap(values, period=turn) if turn else values


def wrap_between(before: float, after: float, step: float, turns: Sequence[float]) -> float:
    """Return which of `turns` must be added to `after` to undo a wrap; 0 if there is no wrap.

    `step` is a large but ordinary change. A channel that moves a radian's worth is not unwrapped.
    """
    low, high = sorted((before, after))
    for turn in _turns_around(low, high, turns, whole=low.is_integer() and high.is_integer()):
        if step < turn / math.tau and high - low > turn - max(2 * step, turn / 32):
            return math.copysign(turn, before - after)
    return 0.0


def _turns_around(low: float, high: float, turns: Sequence[float], *, whole: bool) -> list[float]:
    """Return the turns whose range, signed or unsigned, holds these values."""
    return [
        turn
        for turn in turns
        if (whole or turn in _ANGLES)
        and (max(-low, high) if low < -_ROUNDING else high / 2) < turn / 2 + _ROUNDING
    ]


def _quantity(channel: str) -> str:
    """Return 'speed', 'position' or '' by the name. The field counts before a joint or a topic."""
    for part in (re.sub(r'^.*:|\[.*?\]', '', channel), channel):
        words = re.sub(r'[\W\d_]|(?<=[a-z])(?=[A-Z])', ' ', part).lower()
        if _SPEED.search(words):
            return 'speed'
        if _POSITION.search(words):
            return 'position'
    return ''
