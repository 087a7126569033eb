"""Reading the joints' positions, speeds and accelerations from a window of outputs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, windows
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.storage import Stored

_FIELDS = np.arange(4)[:, None]
_ABSURD = 1e20  # Larger readings would overflow.


class State(NamedTuple):
    """The motion of the joints as (joints, samples) arrays, in radians or metres, and seconds.

    Attributes:
        sliding: The speed on which friction depends. Its filter may be shorter and later.
    """

    position: Array
    speed: Array
    acceleration: Array
    sliding: Array


@dataclass(frozen=True, eq=False)
class Differentiator:
    """Four FIR filters that turn a window of outputs into the fields of a `State`.

    Field r of joint j is `units[r, j] * filters[r] @ window[:, channels[r, j]]`.
    """

    key: ClassVar[str] = 'gauge'

    filters: Annotated[Array, Stored(float, '4 W')]
    channels: Annotated[Array, Stored(int, '4 m', least=0)]
    units: Annotated[Array, Stored(float, '4 m')]

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse filters or channels that do not fit the model's window."""
        if sizes['W'] != sizes['N'] + sizes['L'] + 1 or (self.channels >= sizes['p']).any():
            raise ModelError("the arm's differentiator does not fit the window of outputs")

    def read(self, outputs: Array) -> State:
        """Return the state at every whole window of a (samples, outputs) run."""
        depth = self.filters.shape[1]
        return self.read_windows(windows(outputs, depth).reshape(-1, depth, outputs.shape[1]))

    def read_windows(self, stack: Array) -> State:
        """Return the state at each of a (samples, window, outputs) stack."""
        filtered = (self.filters @ stack).transpose(1, 2, 0)
        fields = filtered[_FIELDS, self.channels] * self.units[..., None]
        return State(*np.minimum(np.maximum(fields, -_ABSURD), _ABSURD))

    def smoothing_error(self, present: int) -> Array:
        """Return the high-pass filter for what the acceleration's smoothing loses, shape (window,).

        It applies to a window of efforts, in which `present` is the index of the estimated sample.
        """
        kernel = self.filters[2]
        for _ in range(2 if self.channels[2, 0] == self.channels[0, 0] else 1):
            kernel = -(np.cumsum(kernel) - kernel / 2)
        return np.asarray(np.eye(len(kernel))[present] - kernel / (kernel.sum() or 1))


def derivative_filter(past: int, lookahead: int, order: int, reach: int, shift: float) -> Array:
    """Return a Savitzky-Golay filter for a derivative per sample, shape (past + lookahead + 1,).

    It fits a polynomial, under a taper, to the samples within `reach` of the time that lies `shift`
    samples after the present. That time may be fractional, or at the edge of the window.
    """
    times = np.arange(-past, lookahead + 1) - min(max(shift, -past), lookahead)
    degree = min(max(min(order + 1 + order % 2, 2 * reach), order, 1), len(times) - 1)
    # At the edge of the window the samples must come from one side.
    radius = max(reach + 1.0, np.sort(np.abs(times))[degree] + 1e-3)
    taper = np.sqrt(np.maximum(1 - (times / radius) ** 2, 0))
    powers = np.vander(times / radius, degree + 1, increasing=True)
    weights = np.linalg.pinv(powers * taper[:, None])[order] * taper
    weights[np.abs(weights) < 1e-9 * np.abs(weights).max()] = 0
    return np.asarray(weights * math.factorial(order) / radius**order)
