"""Which joints the training motion left unknown."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.arm import Arm
from ddinv_ros.core.families.arm.gauge import State

_LEAST_TURN, _LEAST_SLIDE = 0.35, 0.01  # Radians and metres.
_UNKNOWN = 0.25  # Of an effort's size.
_EXTRAPOLATED = 2.0  # A chain found from the data holds this many of a joint's ranges beyond it.
_EVERYWHERE = 1e30


def charted(state: State, *, known: bool) -> Array:
    """Return the (2, joints) positions between which the chain can be relied on."""
    low, high = state.position.min(axis=1), state.position.max(axis=1)
    margin = _EXTRAPOLATED * (high - low)
    margin[known | (high - low + 2 * margin > 2 * np.pi)] = _EVERYWHERE
    return np.array([low - margin, high + margin])


def motion_warnings(arm: Arm, state: State, names: Sequence[str]) -> list[str]:
    """Name the joints that moved little, only one way, or only in step with others."""
    low, high = np.quantile(state.position, [0.01, 0.99], axis=1)
    poor = high - low < np.where(arm.chain.slides, _LEAST_SLIDE, _LEAST_TURN)
    backwards, forwards = np.quantile(state.speed, [0.02, 0.98], axis=1) / arm.speeds
    poor |= (backwards > -0.1) | (forwards < 0.1)

    shuffled = np.random.default_rng(0).permutation(state.position.shape[1])
    for joint in np.flatnonzero(~poor):
        # The same motion of this joint, at other moments of the others'.
        fields = np.array(state)
        fields[:, joint] = fields[:, joint, shuffled]
        spread = arm.allowance_at(State(*fields)).spread
        poor[joint] = (np.sqrt((spread**2).mean(axis=0)) > _UNKNOWN * arm.sizes).any()
    if not poor.any():
        return []
    listed = ', '.join(name for name, one in zip(names, poor, strict=True) if one)
    return [
        f'too little motion of {listed}: faults are found only near the recorded poses; record '
        'each of these joints moving widely, both ways, and out of step with the others'
    ]
