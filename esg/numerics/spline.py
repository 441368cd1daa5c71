"""Spline interpolation as weights on the values. scipy has it, but takes 0.3 s to import."""

import numpy as np

from esg.numerics.arrays import Array


def spline_weights(knots: Array, at: Array, degree: int) -> Array:
    """Return the weights [point, knot] that interpolate values at the knots to the points `at`.

    The spline is the not-a-knot one of an odd degree, and the points must lie within the knots.
    """
    skipped, ends = (degree + 1) // 2, degree + 1
    edges = np.concatenate([[knots[0]] * ends, knots[skipped:-skipped], [knots[-1]] * ends])

    def basis(points: Array) -> Array:
        """Return the B-splines [point, spline] at these points, by de Boor's recursion."""
        spans = np.minimum(np.searchsorted(edges, points, "right"), len(knots)) - 1
        values = np.eye(len(edges) - 1)[spans]
        for k in range(1, ends):
            widths = edges[k:] - edges[:-k]
            rise = (points[:, None] - edges[:-k]) / np.where(widths > 0, widths, np.inf)
            values = rise[:, :-1] * values[:, :-1] + (1 - rise[:, 1:]) * values[:, 1:]
        return values

    # Not by BLAS, whose rounding would depend on the other points.
    return np.einsum("pb,bk->pk", basis(at), np.linalg.inv(basis(knots)))
