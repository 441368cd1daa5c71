"""Filling in a correlation matrix so that its determinant is largest (Dempster, 1972).

The inverse then has zeros where entries were missing: those pairs are independent given the rest.
"""

import numpy as np

from esg.numerics.arrays import Array, Flags

# A guard against an impossible matrix. The sweeps stop sooner, once no entry moves.
_SWEEPS = 500


def largest_determinant(given: Array, stated: Flags) -> Array:
    """Return the correlation matrix that keeps the `stated` entries of `given` and fills the rest.

    If no valid completion exists, the result is not positive semi-definite, and the caller must
    check for that.
    """
    if stated.all():
        return given
    matrix, eye = np.where(stated, given, 0.0), np.eye(len(given))
    # A ridge makes the start positive definite, and is taken away as the sweeps make room.
    ridge = max(0.1 - np.linalg.eigvalsh(matrix)[0], 0.0)
    matrix = matrix + ridge * eye
    for _ in range(_SWEEPS):
        moved = _sweep(matrix, stated)
        if ridge:
            cut = min(ridge, 0.9 * np.linalg.eigvalsh(matrix)[0])
            if cut < 1e-14:  # at the edge: singular if the ridge has gone, and impossible if not
                break
            matrix, ridge = matrix - cut * eye, ridge - cut
        elif moved < 1e-13:
            break
    return np.where(stated, given, matrix)


def _sweep(matrix: Array, stated: Flags) -> float:
    """Fill each row's missing entries from its regression on its stated neighbours, in place.

    Return the largest change of any entry.
    """
    moved = 0.0
    for j in np.flatnonzero(~stated.all(axis=1)):
        neighbours = np.flatnonzero(stated[j] & (np.arange(len(matrix)) != j))
        slopes = np.linalg.solve(matrix[np.ix_(neighbours, neighbours)], matrix[neighbours, j])
        row = np.where(stated[j], matrix[j], slopes @ matrix[neighbours])
        moved = max(moved, float(np.abs(row - matrix[j]).max()))
        matrix[j] = matrix[:, j] = row
    return moved
