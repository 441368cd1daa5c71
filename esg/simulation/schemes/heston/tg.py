"""The truncated Gaussian scheme: Andersen (2007), section 3.1 and proposition 8.

The variance follows dv = κ(θ − v) dt + σ √v dW_v, and a step of Δ years takes it from v to v′. In
v′ = (μ + ς Z_v)⁺, μ and ς are chosen to give v′ its true mean m and variance s². μ/m and ς/s depend
on ψ = s²/m² alone, so they are tabulated once.

The rows of `path` [row, step, path] are ln M, where M is the index's martingale; J, the step's
value for ∫v; and v. The rows of `shocks` are two independent normals: Z_v for the variance, and Z⊥
for the part of the index's noise that is independent of it.

`law` is a `base.Transition`, by which m = kept · v + inflow and s² = 2 · scale · (2m − inflow).
`table` has the constants of the index's step, from `trapezoid.py`. Its last column, the tilt, is
Andersen's A: the martingale correction takes ln E[exp(A v′) | v] from ln M. With r = μ/ς,

    E[exp(A v′) | v] = exp(Aμ + A²ς²/2) Φ(r + Aς) + Φ(−r).
"""

import math
from functools import cache

import numpy as np
from scipy import special
from typing_extensions import override

from esg.numerics.arrays import Array
from esg.numerics.coefficients import MILLS_P, MILLS_Q
from esg.numerics.compiler import in_turn, inline, kernel
from esg.numerics.intrinsics import fma, polynomial, select
from esg.numerics.vector_maths import exp, log, positive
from esg.simulation.engine.stepper import Noise
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.trapezoid import TrapezoidScheme, index_steps

# The table is even in ln ψ. Below it nothing is cut off, and above it everything is, but for a
# chance of 1e-16.
LOW, HIGH, CELLS = -4.25, 37.75, 21_504
TINY = 1e-300


@cache
def moment_factors() -> Array:
    """Return Andersen's f_μ = μ/m and f_σ = ς/s, as two columns on the grid of ln ψ.

    Interpolated, they give the mean of v′ to 1e-5.
    """
    log_psi = np.linspace(LOW, HIGH, CELLS + 1)

    def fit(r: Array) -> tuple[Array, Array]:
        """Return ln ψ and m/ς, given r = μ/ς."""
        mean = np.exp(-r * r / 2) / math.sqrt(2 * math.pi) + r * special.ndtr(r)
        return np.log((r * mean + special.ndtr(r)) / mean**2 - 1), mean

    grid = np.linspace(9.0, -9.0, 2**17)
    r = np.interp(log_psi, fit(grid)[0], grid)
    mean = fit(r)[1]
    factors = np.column_stack([r / mean, np.exp(-log_psi / 2) / mean])
    factors[0] = 1.0
    return factors


@inline
def _cdf_parts(z: float, whole: float, tail: float) -> tuple[float, float]:
    """Return exp(whole) · Φ(z) as an exponent and a factor, where tail = whole − z²/2.

    The value is factor · exp(exponent). Kept apart, the two neither overflow nor underflow.
    """
    size = min(abs(z), 1e9)
    mills = polynomial(size, MILLS_P) / polynomial(size, MILLS_Q)
    return select(z < 0.0, tail, whole), select(z < 0.0, mills, 1.0 - mills * exp(-z * z / 2))


@kernel
def _steps(
    path: Array, normals: Array, law: Transition, table: Array, factors: Array, corrected: bool
) -> None:
    """Fill v. If `corrected`, leave ln E[exp(A v′) | v] in the row of ln M.

    `normals` is Z_v, and `factors` are the `moment_factors`.
    """
    paths = path.shape[2]
    centre, spread, place = np.empty(paths), np.empty(paths), np.empty(paths)
    exponent, factor = np.empty(paths), np.empty(paths)
    for k in in_turn(table.shape[0]):
        v, v_next, z = path[2, k], path[2, k + 1], normals[k]
        for i in range(paths):
            m = fma(law.kept, v[i], law.inflow)
            s2 = 2.0 * law.scale * fma(2.0, m, -law.inflow)
            centre[i], spread[i] = m, math.sqrt(s2)
            place[i] = positive(log(s2 / fma(m, m, TINY)) - LOW) * (CELLS / (HIGH - LOW))
        for i in range(paths):
            # `place` is ln ψ in cells of the table. The factors there turn m and s into μ and ς.
            cell = np.uint64(min(int(place[i]), CELLS - 1))
            share, above = place[i] - np.int64(cell), cell + np.uint64(1)
            centre[i] *= fma(share, factors[above, 0] - factors[cell, 0], factors[cell, 0])
            spread[i] *= fma(share, factors[above, 1] - factors[cell, 1], factors[cell, 1])
        for i in range(paths):
            v_next[i] = select(place[i] < CELLS, positive(fma(spread[i], z[i], centre[i])), 0.0)
        if corrected:
            # Equation 39 in logarithms, since A μ is huge when the vol-of-vol is tiny.
            tilt, correction = table[k, -1], path[0, k + 1]
            for i in range(paths):
                r, t = centre[i] / (spread[i] + TINY), tilt * spread[i]
                centre[i] = r
                exponent[i], factor[i] = _cdf_parts(r + t, t * (r + t / 2), -r * r / 2)
            for i in range(paths):
                # These two arrays now take the exponent and the factor of the second term, Φ(−r).
                centre[i], spread[i] = _cdf_parts(-centre[i], 0.0, -centre[i] * centre[i] / 2)
            for i in range(paths):
                # Add the two terms, on the larger of their exponents.
                gap = exponent[i] - centre[i]
                ratio, larger = exp(-abs(gap)), gap > 0.0
                total = select(larger, factor[i] + ratio * spread[i], spread[i] + ratio * factor[i])
                exponent[i], factor[i] = select(larger, exponent[i], centre[i]), total
            for i in range(paths):
                correction[i] = select(place[i] < CELLS, exponent[i] + log(factor[i]), 0.0)


class Tg(TrapezoidScheme):
    """The scheme `tg`, without a martingale correction."""

    corrected = False

    @override
    def has_finite_mean(self, dt: float) -> bool:
        return True  # v′ has a normal tail, so E[exp(A v′)] is finite for any A

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        table = self.rows(self.table, noise)
        _steps(path, noise.shocks[0], self.transition, table, moment_factors(), self.corrected)
        index_steps(path, noise.shocks[1], table, self.corrected)


class TgMartingale(Tg):
    """The scheme `tg-m`, with the martingale correction of proposition 8."""

    corrected = True
