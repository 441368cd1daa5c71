"""The quadratic-exponential scheme: Andersen (2007), section 3.2 and proposition 9.

The variance follows dv = κ(θ − v) dt + σ √v dW_v, and a step of Δ years takes it from v to v′. The
scheme gives v′ its true mean m and variance s². With ψ = s²/m² ≤ ψc it is (√r + √a Z_v)², where
r = √(m² − s²/2) and a = m − r. Otherwise it is 0 with probability p = (ψ − 1)/(ψ + 1), and
exponential with mean μ = m(1 + ψ)/2 if not.

The rows of `path` [row, step, path] are ln M, where M is the index's martingale; J, the step's
value for ∫v; and v. The rows of `shocks` are two independent normals: Z_v for the variance, and Z⊥
for the part of the index's noise that is independent of it.

`law` is a `base.Transition`, by which m = kept · v + inflow and s² = 2 · scale · (2m − inflow).
`table` has the constants of the index's step, from `trapezoid.py`. Its last column, the tilt, is
Andersen's A: the martingale correction takes ln E[exp(A v′) | v] from ln M. That is

    A r/(1 − 2Aa) − ln(1 − 2Aa)/2    in the quadratic branch, and
    ln(1 + A m/(1 − Aμ))             in the exponential one.
"""

import math

import numpy as np
from typing_extensions import override

from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array, Flags
from esg.numerics.compiler import in_turn, inline, interleaved, kernel
from esg.numerics.intrinsics import fma, select
from esg.numerics.vector_maths import exponential_from_normal, log, positive
from esg.simulation.engine.stepper import Noise, Period
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.trapezoid import TrapezoidScheme, index_move, index_terms

# Andersen's level of ψ for the switch between the branches. Any from 1 to 2 would do.
PSI_C = 1.5
TINY = 1e-300  # keeps 0/0 away when the variance is stuck at 0


@inline
def _moments(law: Transition, v: float) -> tuple[float, float]:
    """Return the mean m and the variance s² of v′, given v."""
    mean = fma(law.kept, v, law.inflow)
    return mean, 2.0 * law.scale * fma(2.0, mean, -law.inflow)


@inline
def _quadratic(r: float, a: float, z: float) -> float:
    """Return (√r + √a z)²."""
    # The square is multiplied out to save a root, so rounding can take it just below 0.
    return positive(fma(fma(a, z, 2.0 * math.sqrt(r * a)), z, r))


@inline
def draw_variance(
    law: Transition, v: Array, z_v: Array, v_next: Array, branches: tuple[Array, Array, Array]
) -> None:
    """Fill `v_next` with each path's v′, for any parameters, and `branches` with its distribution.

    Both branches are computed and one is selected, in loops that are small enough to pipeline.
    They share three rows, and so their divisions: r or m; 2a or the exponential's mean; and 1 − p,
    which is 0 to mark the quadratic branch.
    """
    centre, spread, alive = branches
    for i in range(v.size):
        m, s2 = _moments(law, v[i])
        m2 = m * m
        quadratic = s2 <= PSI_C * m2
        r, second = math.sqrt(positive(fma(-0.5, s2, m2))), m2 + s2
        inverse = 1.0 / (select(quadratic, m + r, m * second) + TINY)
        centre[i] = select(quadratic, r, m)
        spread[i] = select(quadratic, s2, 0.5 * second * second) * inverse
        alive[i] = select(quadratic, 0.0, fma(2.0 * m2, m * inverse, TINY))
    for i in range(v.size):
        # The exponential branch is μ (ln(1 − p) − ln Φ(−Z_v))⁺, and this is its first term.
        v_next[i] = log(alive[i])
    for i in range(v.size):
        # Below z = −1 the draw is in the mass at 0, since p > Φ(−1) in this branch.
        tail = exponential_from_normal(select(z_v[i] > -1.0, z_v[i], -1.0))
        exponential = spread[i] * positive(v_next[i] + tail)
        squared = _quadratic(centre[i], 0.5 * spread[i], z_v[i])
        v_next[i] = select(alive[i] == 0.0, squared, exponential)


@inline
def _settle(x: Array, owed: Array) -> None:
    """Take the part of the martingale correction that is still owed from ln M, and reset it.

    `x` is ln M, and the part is ln(owed)/2. Each step multiplies `owed` by 1/(1 − 2Aa), or in the
    exponential branch by (1 + A m/(1 − Aμ))², so that one logarithm serves several steps.
    """
    for i in range(x.size):
        x[i] = fma(-0.5, log(owed[i]), x[i])
        owed[i] = 1.0


@interleaved(4)
@kernel
def _quadratic_steps(
    path: Array, shocks: Array, law: Transition, table: Array, settles: Flags, corrected: bool
) -> None:
    """Fill the path, for parameters with which ψ never passes ψc.

    `owed` gathers the arguments of the correction's logarithm until a step that `settles`.
    """
    paths = path.shape[2]
    centre, spread, owed = np.empty(paths), np.empty(paths), np.ones(paths)
    for k in in_turn(table.shape[0]):
        v, v_next, z_v, z = path[2, k], path[2, k + 1], shocks[0, k], shocks[1, k]
        x, x_next, integral = path[0, k], path[0, k + 1], path[1, k + 1]
        terms = index_terms(table, k)
        tilt = terms[-1] * corrected
        for i in range(paths):
            m, s2 = _moments(law, v[i])
            # The centre is r, and the spread is a = m − r in a form that does not cancel.
            r = math.sqrt(positive(fma(m, m, -0.5 * s2)))
            centre[i], spread[i] = r, 0.5 * s2 / (m + r + TINY)
        for i in range(paths):
            v_next[i] = _quadratic(centre[i], spread[i], z_v[i])
        for i in range(paths):
            move, integral[i] = index_move(terms, v[i], v_next[i], z[i])
            gain = 1.0 / fma(-2.0 * tilt, spread[i], 1.0)
            x_next[i] = x[i] + fma(-tilt * centre[i], gain, move)
            owed[i] *= gain
        if corrected and settles[k]:
            _settle(x_next, owed)


@interleaved(4)
@kernel
def _steps(
    path: Array, shocks: Array, law: Transition, table: Array, settles: Flags, corrected: bool
) -> None:
    """Fill the path, for any parameters.

    `owed` gathers the arguments of the correction's logarithm until a step that `settles`.
    """
    paths = path.shape[2]
    centre, spread, alive = np.empty(paths), np.empty(paths), np.empty(paths)
    owed = np.ones(paths)
    for k in in_turn(table.shape[0]):
        v, v_next, z_v, z = path[2, k], path[2, k + 1], shocks[0, k], shocks[1, k]
        x, x_next, integral = path[0, k], path[0, k + 1], path[1, k + 1]
        terms = index_terms(table, k)
        tilt = terms[-1] * corrected
        draw_variance(law, v, z_v, v_next, (centre, spread, alive))
        for i in range(paths):
            move, integral[i] = index_move(terms, v[i], v_next[i], z[i])
            gain = 1.0 / fma(-tilt, spread[i], 1.0)
            ratio, quadratic = tilt * centre[i] * gain, alive[i] == 0.0
            x_next[i] = x[i] + (move - select(quadratic, ratio, 0.0))
            owed[i] *= select(quadratic, gain, (1.0 + ratio) * (1.0 + ratio))
        if corrected and settles[k]:
            _settle(x_next, owed)


class Qe(TrapezoidScheme):
    """The QE scheme with its default options, and without the martingale correction."""

    corrected = False

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        # The correction holds a logarithm. Its arguments are multiplied up over a few steps,
        # and it is taken only where the engine may look at ln M.
        self.settles = period.seen()

    @override
    def largest_scale(self, transition: Transition) -> float:
        # In units of the law's scale, with x the mean and d the degrees of freedom,
        # ψ = (4x − 2d)/x² falls as x rises from d. A branch's own scale is 2a or μ. Each is
        # monotone in x, so the largest is at an end of its range: at x = d, at the switch, or in
        # the limit of a large x, where it is 2.
        d = transition.degrees
        if d * PSI_C >= 2:
            sizes = [2 * d / (d + math.sqrt(d * d - d))]
        else:
            switch = (2 + math.sqrt(4 - 2 * d * PSI_C)) / PSI_C
            sizes = [switch * (1 + PSI_C) / 2, 2 * switch * (1 - math.sqrt(1 - PSI_C / 2))]
        return transition.scale * max(2.0, *sizes)

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        # ψ is largest at v = 0, where it is 2 over the degrees of freedom.
        steps = _quadratic_steps if self.transition.degrees * PSI_C >= 2 else _steps
        table, settles = self.rows(self.table, noise), self.rows(self.settles, noise)
        steps(path, noise.shocks, self.transition, table, settles, self.corrected)


class QeMartingale(Qe):
    """The QE scheme with the martingale correction of proposition 9."""

    corrected = True
