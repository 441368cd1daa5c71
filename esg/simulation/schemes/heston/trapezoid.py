"""The index's steps under a trapezoid scheme, once the variance has made its own."""

from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, kernel
from esg.simulation.schemes.heston.base import index_move, index_terms


@kernel
def index_steps(path: Array, normals: Array, table: Array, with_correction: bool) -> None:
    """Fill ln M and J. `with_correction`, ln M's row comes in holding ln E[exp(A v′) | v]."""
    for k in in_turn(table.shape[0]):
        terms, z = index_terms(table, k), normals[k]
        logs, before, integrals = path[0, k + 1], path[0, k], path[1, k + 1]
        variances, following = path[2, k], path[2, k + 1]
        if not with_correction:
            logs[:] = 0.0
        for i in range(z.size):
            move, integrals[i] = index_move(terms, variances[i], following[i], z[i])
            logs[i] = before[i] + move - logs[i]
