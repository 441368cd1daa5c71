"""The adapted non-central chi-square inversion: Singor (2009), section 4.3.

v′ is drawn from its true law, C χ²_d(λ), through tabulated quantiles:

- d > 1: χ²_d(λ) = (Z + √λ)² + χ²_(d−1), with one table.
- d ≤ 1: χ²_d(λ) = χ²_(d+2N) with N Poisson(λ/2), and a table for each N.
- d ≤ 1 and λ past the tables: the first form again, for λ − λ̄, beside a table of χ²_(d−1+2N)
  with N Poisson(λ̄/2). That leaves out only N = 0, which has probability 4e-11.

Each form takes two normals. They are Z_v and a fresh Z′, turned by an angle known at the start
of the step. So they stay independent, the law of v′ is exact, and v′ follows Z_v closely.

The variance follows dv = κ(θ − v) dt + σ √v dW_v, and a step of Δ years takes it from v to v′.
Given v, v′ is C times χ²_d(λ), a non-central chi-square with d = 4κθ/σ² degrees of freedom and the
non-centrality λ = v exp(−κΔ)/C, where C = σ²(1 − exp(−κΔ))/4κ. In `law`, C is `scale`, d is
`degrees` and exp(−κΔ) is `kept`.

The rows of `path` [row, step, path] are ln M, where M is the index's martingale; J, the step's
value for ∫v; and v. The rows of `shocks` are three independent normals: Z_v for the variance, Z⊥
for the part of the index's noise that is independent of it, and the fresh one, Z′. `table` has the
constants of the index's step, from `trapezoid.py`, and `look_up` reads a quantile at a normal
score.
"""

import math

import numpy as np
from typing_extensions import override

from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, inline, interleaved, kernel
from esg.numerics.intrinsics import fma, select
from esg.numerics.random.quantile_tables import central_tables, look_up, mixture_table
from esg.numerics.vector_maths import exp, normal_cdf
from esg.simulation.engine.stepper import Noise, Period
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.trapezoid import ChiSquareScheme, index_move, index_terms

LARGEST_MEAN = 24.0  # λ̄/2
ROWS = 76  # at that mean, a larger count has probability below 1e-16
ROOT_HALF = math.sqrt(0.5)
UNROLLED = 6  # Poisson terms summed for every path at once; few paths need more
RECIPROCALS = 1 / np.maximum(np.arange(ROWS + 1.0), 1.0)


@inline
def _turn(shift: float, rest: float, z_v: float, fresh: float) -> tuple[float, float]:
    """Return (Z + √shift)², and a normal that is independent of Z.

    Both normals mix Z_v with a fresh one. Z takes the share shift/(shift + rest) of Z_v's variance.

    `shift` is a quarter of the variance of the square's linear term, and `rest` is about a quarter
    of that of the tabulated χ². So each part of v′ follows Z_v in proportion to its standard
    deviation.
    """
    norm = 1.0 / math.sqrt(shift + rest)
    root = math.sqrt(shift)
    cosine, sine = root * norm, math.sqrt(rest) * norm
    shifted = fma(cosine, z_v, fma(sine, fresh, root))
    return shifted * shifted, fma(sine, z_v, -cosine * fresh)


@inline
def _move_index(path: Array, shocks: Array, table: Array, k: int) -> None:
    """Fill ln M and J for step k, whose variance is filled already."""
    v, v_next, z = path[2, k], path[2, k + 1], shocks[1, k]
    x, x_next, integral = path[0, k], path[0, k + 1], path[1, k + 1]
    terms = index_terms(table, k)
    for i in range(z.size):
        move, integral[i] = index_move(terms, v[i], v_next[i], z[i])
        x_next[i] = x[i] + move


@interleaved(4)
@kernel
def _one_table_steps(
    path: Array, shocks: Array, law: Transition, table: Array, quantiles: Array
) -> None:
    """Fill the path for d > 1, where one table of χ²_(d−1) serves every v."""
    scores = np.empty(path.shape[2])
    rest, centrality = (law.degrees - 1) / 2, law.kept / law.scale
    for k in in_turn(table.shape[0]):
        v, v_next, z_v, fresh = path[2, k], path[2, k + 1], shocks[0, k], shocks[2, k]
        for i in range(v.size):
            v_next[i], scores[i] = _turn(centrality * v[i], rest, z_v[i], fresh[i])
        for i in range(v.size):
            v_next[i] = law.scale * (v_next[i] + look_up(quantiles, 0, scores[i]))
        _move_index(path, shocks, table, k)


@interleaved(4)
@kernel
def _poisson_steps(
    path: Array, shocks: Array, law: Transition, table: Array, quantiles: Array, mixture: Array
) -> None:
    """Fill the path for d ≤ 1, with a table for each Poisson count.

    The first counts are found for all paths at once, in a loop that vectorises. The few paths with
    a larger count, or a mean past the tables, are then finished one by one.

    N is found by inversion. `left` is a uniform less the Poisson probabilities so far, `term` is
    the last of those, and `counts` is N once `left` is no longer positive. `mixture` is the table
    of χ²_(d−1+2N).
    """
    paths = path.shape[2]
    left, term, counts = np.empty(paths), np.empty(paths), np.empty(paths)
    unfinished = np.empty(paths + 1, np.uint32)
    half_centrality = 0.5 * law.kept / law.scale
    for k in in_turn(table.shape[0]):
        v, v_next, z_v, fresh = path[2, k], path[2, k + 1], shocks[0, k], shocks[2, k]
        for i in range(paths):
            left[i] = normal_cdf(ROOT_HALF * (z_v[i] + fresh[i]))
        for i in range(paths):
            term[i] = exp(-half_centrality * v[i])
        for i in range(paths):
            mean, mass = half_centrality * v[i], term[i]
            rest, count = left[i] - mass, 0.0
            for n in range(1, UNROLLED + 1):
                count += select(rest > 0.0, 1.0, 0.0)
                mass *= mean * (1.0 / n)
                rest -= mass
            left[i], term[i], counts[i] = select(mean > LARGEST_MEAN, 1.0, rest), mass, count
        waiting = 0
        for i in range(paths):
            score = ROOT_HALF * (z_v[i] - fresh[i])
            v_next[i] = law.scale * look_up(quantiles, int(counts[i]), score)
            # This lists the unfinished paths without a branch: others are written over.
            unfinished[np.uint64(waiting)] = i
            waiting += left[i] > 0.0
        for j in unfinished[:waiting]:
            mean = half_centrality * v[j]
            if mean > LARGEST_MEAN:
                square, score = _turn(2 * (mean - LARGEST_MEAN), 2 * LARGEST_MEAN, z_v[j], fresh[j])
                v_next[j] = law.scale * (square + look_up(mixture, 0, score))
                continue
            rest, mass, row = left[j], term[j], UNROLLED
            while rest > 0.0 and row < ROWS - 1:
                row += 1
                mass *= mean * RECIPROCALS[np.uint64(row)]
                rest -= mass
            v_next[j] = law.scale * look_up(quantiles, row, ROOT_HALF * (z_v[j] - fresh[j]))
        _move_index(path, shocks, table, k)


class AdaptedNci(ChiSquareScheme):
    """The scheme `adapted-nci`, which draws the variance from its true law."""

    extra_normals = 1

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        d = self.transition.degrees
        self.quantiles = (
            [central_tables(d - 1, 1)]
            if d > 1
            else [central_tables(d, ROWS), mixture_table(d - 1, LARGEST_MEAN)]
        )

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        arguments = (path, noise.shocks, self.transition, self.rows(self.table, noise))
        if self.transition.degrees > 1:
            _one_table_steps(*arguments, self.quantiles[0])
        else:
            _poisson_steps(*arguments, self.quantiles[0], self.quantiles[1])
