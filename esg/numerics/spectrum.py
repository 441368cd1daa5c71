"""Functions of a matrix as sums over its eigenvalues, also where some of them coincide.

The credit model needs this for exponentials of its generator of rating transitions.
"""

from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array

# Past this condition number of the eigenvectors, rounding would cost a result more than 1e-11.
_WORST_CONDITION = 1e5
_NUDGE = 3e-7  # its square and rounding over it are both near 1e-10 of a result


class Spectrum(NamedTuple):
    """The eigenvalues and vectors of a matrix A, from which any function of it follows.

    f(A) is the real part of left · diag(f(values)) · right.
    """

    values: np.ndarray
    left: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, matrix: Array) -> "Spectrum":
        """Decompose a square matrix. One that lacks eigenvectors gets twice as many values."""
        values, vectors = np.linalg.eig(matrix)
        if np.linalg.cond(vectors) < _WORST_CONDITION:
            return cls(values, vectors, np.linalg.inv(vectors))
        # Too few eigenvectors. Two neighbours on either side have them all, and their mean
        # is off only in the second order (after Davies, 2007).
        nudge = _NUDGE * np.sin(np.arange(1, matrix.size + 1) ** 2).reshape(matrix.shape)
        sides = [np.linalg.eig(matrix + sign * nudge) for sign in (1, -1)]
        return cls(
            np.concatenate([side.eigenvalues for side in sides]),
            np.hstack([side.eigenvectors for side in sides]) / 2,
            np.vstack([np.linalg.inv(side.eigenvectors) for side in sides]),
        )

    def times(self, at_values: np.ndarray, vector: np.ndarray) -> Array:
        """Return f(A) · vector, given f at each eigenvalue.

        Both arguments may have more axes after their first, and those broadcast.
        """
        weights = np.einsum("jl,l...->j...", self.right, vector)
        weights = weights.reshape(weights.shape + (1,) * (at_values.ndim - weights.ndim))
        return np.einsum("kj,j...->k...", self.left, at_values * weights).real
