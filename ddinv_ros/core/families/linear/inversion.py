"""The paper's algebra, on the triangular factor of the stacked Hankel matrix.

Reference: Breukelman, Shinohara, Lee and Sandberg, "Data-Driven Unknown Input Reconstruction
for MIMO Systems with Convergence Guarantees". Matrices here are the transposes of the paper's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import svd

from ddinv_ros.core.arrays import Array, companion
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.hankel import Hankel

ROUNDING = 1e-11  # Singular values of unit-scale data below this are always zero.


@dataclass(frozen=True)
class Inverse:
    """The exact design at one window, for scaled signals.

    With m inputs, N past samples and w rows of Y, the shapes are (m, mN), (m, w), (mN, w),
    (mN, zeros) and (m,).

    Attributes:
        feedback: `M_u = U_f Π (U_p Π)⁺`.
        feedforward: `M_y = (U_f - M_u U_p) Y⁺`, where Y starts with the constant row.
        past_from_outputs: `U_p Y⁺`.
        hidden: An orthonormal basis of the image of `U_p Π`: past inputs that leave no output.
        misfit: The RMS error of each input when the true past inputs are known.
    """

    feedback: Array
    feedforward: Array
    past_from_outputs: Array
    hidden: Array
    misfit: Array

    @property
    def zeros(self) -> Array:
        """The invariant zeros, shape (zeros,): the eigenvalues of R on `hidden`. R has others."""
        if not self.hidden.size:
            return np.zeros(0, dtype=complex)
        restricted = self.hidden.T @ companion(self.feedback) @ self.hidden
        return np.sort_complex(np.linalg.eigvals(restricted))


@dataclass(frozen=True)
class Factored:
    """The R of one QR of Hankel data, which serves every window up to its depth."""

    data: Experiments
    hankel: Hankel
    factor: Array

    def block(self, samples: range, channels: Array) -> Array:
        """Return the columns of R for these places and channels: (rows, samples * channels)."""
        return self.factor[:, self.hankel.columns(samples, channels)]

    def with_constant(self, depth: int, channels: Array) -> Array:
        """Return [1, the first `depth` samples of these channels] in R, shape (rows, columns)."""
        return np.hstack([self.factor[:, :1], self.block(range(depth), channels)])

    def invert(self, past: int, lookahead: int, tolerance: float) -> Inverse:
        """Solve the exact design. Singular values below `tolerance` count as zero."""
        inputs = self.block(range(past + 1), self.data.u)
        split = past * len(self.data.u)
        left, values, right = truncated_svd(
            self.with_constant(past + lookahead + 1, self.data.y), tolerance
        )
        explained = left.T @ inputs
        from_outputs = ((right / values) @ explained).T
        remainder = inputs - left @ explained
        # What Y⁺ amplifies from the rounding of Y ends up in the remainder.
        floor = tolerance * max(1.0, float(np.abs(from_outputs).max()))
        left, values, hidden = truncated_svd(remainder[:, :split], floor)
        present = remainder[:, split:]
        feedback = ((hidden / values) @ (left.T @ present)).T
        if np.linalg.norm(present, axis=0).max() < floor:
            feedback[:] = 0  # Rounding in a nilpotent R would show as a large spectral radius.
        return Inverse(
            feedback,
            from_outputs[split:] - feedback @ from_outputs[:split],
            from_outputs[:split],
            hidden,
            np.linalg.norm(present - remainder[:, :split] @ feedback.T, axis=0),
        )


def truncated_svd(matrix: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Return U, s and V of `matrix ≈ U diag(s) Vᵀ`, keeping singular values above `tolerance`.

    Their shapes are (rows, rank), (rank,) and (columns, rank).
    """
    if not matrix.size:
        return matrix[:, :0], np.zeros(0), matrix.T[:, :0]
    try:
        left, values, right = svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # The fast driver fails to converge on rare matrices.
        left, values, right = svd(matrix, full_matrices=False, lapack_driver='gesvd')
    kept = values > tolerance
    return left[:, kept], values[kept], right[kept].T
