"""The arrays of an older model file, as today's."""

from __future__ import annotations

from ddinv_ros.core.arrays import Array

_MOVED = {'output_timing': 'streams.output_timing', 'usual_slips': 'streams.usual_slips'}
RETIRED_KEYS = (*_MOVED,)


def from_version_1(arrays: dict[str, Array], sizes: dict[str, int]) -> dict[str, Array]:
    """Return the arrays of version 2."""
    return {_MOVED.get(key, key): array for key, array in arrays.items()}
