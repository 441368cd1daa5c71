"""Chi-square quantiles, tabulated for linear interpolation.

The grid is even in the normal score z = Φ⁻¹(u), so in u it crowds into both tails, where the
quantile bends, and a cell is found without a search. It is halved until the error is met.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from esg.numerics.arrays import Array
from esg.numerics.compiler import inline
from esg.numerics.intrinsics import fma

# The tables span |z| ≤ 8, which a normal leaves once in 10¹⁵ draws. Below that a look-up takes the
# first value, and above it extends the last cell.
REACH = 8.0
TOLERANCE = 1e-5  # at the middle of each cell, in standard deviations, or absolute if that is < 1
HUGE_DEGREES = 1e7  # past this, Wilson and Hilferty's cube is within the tolerance


def chi_square_quantile(degrees: float | Array, z: Array) -> Array:
    """Return the χ² quantile at the probability Φ(z). It is 0 for no degrees of freedom.

    It is found from the nearer tail, so that neither tail loses digits.
    """
    shape, score = np.broadcast_arrays(np.asarray(degrees, float) / 2, z)
    result = np.zeros(shape.shape)
    huge = shape > HUGE_DEGREES / 2
    lower, upper = (shape > 0) & ~huge & (score < 0), (shape > 0) & ~huge & (score >= 0)
    result[lower] = special.gammaincinv(shape[lower], special.ndtr(score[lower]))
    result[upper] = special.gammainccinv(shape[upper], special.ndtr(-score[upper]))
    c = 1 / (9 * shape[huge])
    result[huge] = shape[huge] * (1 - c + score[huge] * np.sqrt(c)) ** 3
    return 2 * result


def _tabulate(quantile: Callable[[Array], Array], deviation: Array) -> Array:
    """Return quantile functions [row, grid point] on a grid that is fine enough for `TOLERANCE`.

    `quantile` gives every row at some normal scores, and `deviation` is each row's standard
    deviation.
    """
    cells = 512
    table = quantile(np.linspace(-REACH, REACH, cells + 1))
    while True:
        middles = quantile((np.arange(cells) + 0.5) * (2 * REACH / cells) - REACH)
        errors = np.abs((table[:, 1:] + table[:, :-1]) / 2 - middles).max(axis=1)
        worst = float((errors / np.maximum(deviation, 1.0)).max())
        if worst <= TOLERANCE:
            return table
        finer = np.empty((len(table), 2 * cells + 1))
        finer[:, 0::2], finer[:, 1::2] = table, middles
        table, cells = finer, 2 * cells
        # Halving a cell quarters the error of a straight line, which saves the last check.
        if worst / 3.9 <= TOLERANCE:
            return table


@lru_cache(maxsize=16)
def central_tables(degrees: float, rows: int) -> Array:
    """Return tables for `look_up`, whose row n is of χ² with `degrees` + 2n degrees of freedom."""
    row_degrees = degrees + 2.0 * np.arange(rows)
    return _tabulate(
        lambda z: chi_square_quantile(row_degrees[:, None], z), np.sqrt(2 * row_degrees)
    )


@lru_cache(maxsize=16)
def mixture_table(degrees: float, mean: float) -> Array:
    """Return a table of one row for `look_up`, of χ² with `degrees` + 2N degrees of freedom.

    N is a Poisson count with this mean, given that it is at least 1.
    """
    counts = np.arange(1.0, mean + 14 * np.sqrt(mean) + 20)
    weights = np.exp(counts * np.log(mean) - special.gammaln(counts + 1))
    weights, shapes = weights / weights.sum(), degrees / 2 + counts
    # The score is smooth in the cube root of x, so a spline through it inverts to 1e-9.
    roots = np.geomspace(1e-4, np.cbrt(12 * mean + 200), 2000)
    halves = roots[:, None] ** 3 / 2
    below = special.gammainc(shapes, halves) @ weights
    above = special.gammaincc(shapes, halves) @ weights
    scores = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))

    from scipy.interpolate import CubicSpline

    inverse = CubicSpline(scores, roots)
    return _tabulate(lambda z: inverse(z)[None, :] ** 3, np.sqrt([8 * mean]))


@inline
def look_up(tables: Array, row: int, z: float) -> float:
    """Return one row's quantile at the normal score z, by linear interpolation."""
    cells = tables.shape[1] - 1
    position = (max(z, -REACH) + REACH) * (cells / (2 * REACH))
    cell = np.uint64(min(int(position), cells - 1))
    left = tables[np.uint64(row), cell]
    right = tables[np.uint64(row), cell + np.uint64(1)]
    return fma(position - np.int64(cell), right - left, left)
