"""Linear plants to simulate, among them the paper's three examples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, recurse


class LinearPlant(NamedTuple):
    """`x[k+1] = A x[k] + B u[k]` and `y[k] = C x[k] + D u[k]`."""

    A: Array
    B: Array
    C: Array
    D: Array

    def simulate(self, u: Array) -> Array:
        """Return the (samples, outputs) response to (samples, inputs), from rest."""
        rest = np.zeros((1, len(self.A)))
        states = np.vstack([rest, recurse(self.A, u[:-1] @ self.B.T, rest)])
        return np.asarray(states @ self.C.T + u @ self.D.T)


def _strictly_proper(*matrices: list[list[float]]) -> LinearPlant:
    a, b, c = (np.array(matrix, dtype=float) for matrix in matrices)
    return LinearPlant(a, b, c, np.zeros((len(c), b.shape[1])))


_COUPLED: list[list[float]] = [
    [0.25, 0.25, 0, 0.5],
    [0.5, 0, 0, 0.25],
    [-0.25, -0.25, 0, 0],
    [0.25, 0.25, 0, 0],
]

# From Breukelman, Shinohara, Lee and Sandberg, named after their invariant zeros.
PAPER_EXAMPLES = {
    'stable': _strictly_proper(
        [[0.5, 1, 0, 0], [0, 0.6, 0, 0], [0, 0, 0.3, 1], [0, 0, 0, 0.4]],
        [[0, 0], [1, 0], [0, 0], [0, 1]],
        [[-1, 5, 0, 0], [0, 0, -1, 2]],
    ),
    'none': _strictly_proper(
        _COUPLED, [[0, -1], [0, 0], [0, 1], [-1, 0]], [[1, -1, 0, 0], [1, 0, -1, 0]]
    ),
    'unstable': _strictly_proper(
        _COUPLED, [[2, -2], [-1, 2], [2, 0], [0, -1]], [[2, 1, 1, -2], [0, -1, -2, -2]]
    ),
}
