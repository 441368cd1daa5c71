"""Non-central chi-square inversion: van Haastrecht and Pelsser (2010), with their correction.

v′ = C χ²_(d+2N). N is Poisson(λ/2), by inversion, and the χ² comes from a cached quantile function
for each N, by cubic Hermite interpolation. Their grid is even in u and stops short of 1. Here it
is even in the normal score, and holds logarithms, so both tails are whole. Past the cache, where
they reject, Cornish and Fisher's series is inverted, so that v′ always follows Z_v.

The variance follows dv = κ(θ − v) dt + σ √v dW_v, and a step of Δ years takes it from v to v′.
Given v, v′ is C times χ²_d(λ), a non-central chi-square with d = 4κθ/σ² degrees of freedom and the
non-centrality λ = v exp(−κΔ)/C, where C = σ²(1 − exp(−κΔ))/4κ. In `law`, C is `scale`, d is
`degrees` and exp(−κΔ) is `kept`.

The rows of `path` [row, step, path] are ln M, where M is the index's martingale; J, the step's
value for ∫v; and v. The rows of `shocks` are three independent normals: Z_v for the variance, Z⊥
for the part of the index's noise that is independent of it, and the fresh one, Z′. The normal score
of a probability u is Φ⁻¹(u).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special
from typing_extensions import override

from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, inline, kernel
from esg.numerics.random.quantile_tables import REACH, chi_square_quantile
from esg.numerics.random.variates import large_poisson_quantile, small_poisson_quantile
from esg.numerics.vector_maths import exp, normal_cdf
from esg.simulation.engine.stepper import Noise
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.trapezoid import ChiSquareScheme, index_steps

CELLS = 256
WIDTH = 2 * REACH / CELLS
LARGE = 64.0  # from this Poisson mean or gamma shape, the series misplace a chance of under 1e-5
ROOT_HALF = math.sqrt(0.5)


@lru_cache(maxsize=16)
def _cache(shape: float) -> Array:
    """Return [N, grid point, (ln x, its slope per cell)] for quantiles x of Gamma(shape + N)."""
    a = np.maximum(shape + np.arange(max(LARGE - shape, 1.0)), 1e-30)[:, None]
    z = np.linspace(-REACH, REACH, CELLS + 1)
    near_zero = (special.log_ndtr(z) + special.gammaln(a + 1)) / a  # where x itself underflows
    x = chi_square_quantile(2 * a, z) / 2
    logs = np.where(near_zero < -40, near_zero, np.log(np.maximum(x, 1e-300)))
    # A huge shape has a row only so that the cache is not empty.
    log_density = np.where(a < LARGE, a * logs - x - special.gammaln(a), 0.0)
    # The slope of ln x in z is the normal density over the density of ln x.
    slopes = WIDTH * np.exp(-z * z / 2 - log_density) / math.sqrt(2 * math.pi)
    return np.stack([logs, slopes], axis=-1)


@inline
def _interpolate(cache: Array, row: int, z: float) -> float:
    """Return one row's gamma quantile at the normal score z, by cubic Hermite interpolation."""
    place = (min(max(z, -REACH), REACH) + REACH) / WIDTH
    cell = min(int(place), CELLS - 1)
    t, left, rise = place - cell, cache[row, cell, 0], cache[row, cell + 1, 0] - cache[row, cell, 0]
    bend = (1 - t) * (cache[row, cell, 1] - rise) - t * (cache[row, cell + 1, 1] - rise)
    return exp(left + t * (rise + (1 - t) * bend))


@inline
def _large_gamma_quantile(shape: float, z: float) -> float:
    """Return the gamma quantile at the normal score z, by Cornish and Fisher's series."""
    root, square = math.sqrt(shape), z * z
    small = z * (square - 7) / 36 - (square * (3 * square + 7) - 16) / (810 * root)
    return shape + root * z + (square - 1) / 3 + small / root


@kernel
def _steps(path: Array, shocks: Array, law: Transition, cache: Array) -> None:
    """Fill v. The sum of Z_v and a fresh normal gives N, and their difference the χ².

    Over √2, the two are independent standard normals. χ²_(d+2N) is twice Gamma(d/2 + N).
    """
    for k in in_turn(shocks.shape[1]):
        v, v_next, z_v, fresh = path[2, k], path[2, k + 1], shocks[0, k], shocks[2, k]
        for i in range(v.size):
            # Until the next loop, this row holds the uniform that N is found from.
            v_next[i] = normal_cdf(ROOT_HALF * (z_v[i] + fresh[i]))
        for i in range(v.size):
            mean = v[i] * law.kept / (2 * law.scale)
            if mean < LARGE:
                count = small_poisson_quantile(mean, v_next[i])
            else:
                count = large_poisson_quantile(mean, ROOT_HALF * (z_v[i] + fresh[i]))
            shape, z = law.degrees / 2 + count, ROOT_HALF * (z_v[i] - fresh[i])
            if shape < LARGE:
                v_next[i] = 2 * law.scale * _interpolate(cache, int(count), z)
            else:
                v_next[i] = 2 * law.scale * _large_gamma_quantile(shape, z)


class Nci(ChiSquareScheme):
    """The scheme `nci`, which draws the variance from its true law."""

    extra_normals = 1

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        _steps(path, noise.shocks, self.transition, _cache(self.transition.degrees / 2))
        index_steps(path, noise.shocks[1], self.rows(self.table, noise), False)
