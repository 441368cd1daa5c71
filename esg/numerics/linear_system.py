"""The exact transition of dY = A Y dt + B dW, and a square root of its covariance.

The transition is by Van Loan's method: one matrix exponential of twice the size gives both the mean
and the covariance.
"""

import math
from bisect import bisect_right
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from esg.numerics.arrays import Array


def transition(drift: Array, diffusion: Array, t: float) -> tuple[Array, Array]:
    """Return exp(A t), and the covariance of Y(t) given Y(0).

    `drift` is A, and `diffusion` is B C Bᵀ for drivers with the correlation C. Van Loan's block
    exponential holds exp(−A t), which overflows over a long time. So it is taken over a short one
    and doubled up. Nothing divides by a mean reversion.
    """
    size = len(drift)
    if size == 0:
        return np.zeros((0, 0)), np.zeros((0, 0))
    drift_size = float(np.abs(drift).sum(axis=1).max()) * t
    doublings = max(0, math.ceil(math.log2(2 * drift_size))) if drift_size > 0 else 0
    scale = float(np.abs(diffusion).max()) or 1.0
    block = np.zeros((2 * size, 2 * size))
    block[:size, :size], block[size:, size:] = -drift, drift.T
    block[:size, size:] = diffusion / scale
    exponential = expm(block * (t / 2**doublings))
    move = exponential[size:, size:].T
    covariance = move @ exponential[:size, size:] * scale
    for _ in range(doublings):
        covariance = covariance + move @ covariance @ move.T
        move = move @ move
    return move, (covariance + covariance.T) / 2


@lru_cache(maxsize=512)
def scaled_transitions(
    drift: bytes,
    diffusion: bytes,
    size: int,
    times: bytes,
    breaks: tuple[float, ...],
    factors: tuple[float, ...],
) -> tuple[Array, Array]:
    """Return exp(A t) and the covariance at each time, as read-only arrays.

    Every block of paths asks for the same dates, so the answers are cached. The arguments are
    the bytes of arrays, since an array cannot be the key of a cache. `breaks` and `factors` are the
    times and the values of a piecewise constant factor on the loadings.
    """
    a, q = (np.frombuffer(matrix).reshape(size, size) for matrix in (drift, diffusion))
    spans = np.frombuffer(times)
    moves, covariances = np.empty((2, len(spans), size, size))
    move, covariance, reached = np.eye(size), np.zeros((size, size)), 0.0
    by_gap: dict[float, tuple[Array, Array]] = {}  # a regular grid has few distinct gaps
    for position in np.argsort(spans):
        on_the_way = [t for t in breaks if reached < t < spans[position]]
        for end in (*on_the_way, spans[position]):
            factor = factors[bisect_right(breaks, reached)]
            gap, reached = end - reached, end
            if gap not in by_gap:
                by_gap[gap] = transition(a, q, gap)
            step, added = by_gap[gap]
            move, covariance = step @ move, step @ covariance @ step.T + factor**2 * added
        moves[position], covariances[position] = move, covariance
    moves.flags.writeable = covariances.flags.writeable = False
    return moves, covariances


def cholesky(covariance: Array) -> Array:
    """Return a lower triangular L with L Lᵀ = covariance, which may be singular.

    A variable that the earlier ones explain gets a column of zeros, so correlation 1 is exact.
    Only a nearly singular matrix, for which that would be inaccurate, may get a fuller factor.
    """
    deviation = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    divisor = np.where(deviation > 0, deviation, 1.0)
    correlation = covariance / np.outer(divisor, divisor)
    factor = np.zeros_like(correlation)
    for j in range(len(correlation)):
        unexplained = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if unexplained[0] > 1e-13:
            factor[j:, j] = unexplained / math.sqrt(unexplained[0])
    if np.abs(factor @ factor.T - correlation).max(initial=0.0) > 1e-10:
        # A pivot near rounding error spoilt the later ones. This way is stable, if less sparse.
        values, vectors = np.linalg.eigh(correlation)
        factor = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0.0))).T).R.T
        factor = factor * np.where(np.diag(factor) < 0, -1.0, 1.0)
    return np.ascontiguousarray(factor * deviation[:, None])
