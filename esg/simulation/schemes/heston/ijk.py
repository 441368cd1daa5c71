"""Implicit Milstein for the variance and IJK for the index: Kahl and Jäckel (2006).

It is Andersen's (2007) equations 8 and 9, with his fix: from below 0, the variance takes a fully
truncated Euler step. M is not a martingale, and is far from one when v is often at 0.

The variance follows dv = κ(θ − v) dt + σ √v dW_v, and a step of Δ years takes it from v to v′. With
v⁺ = max(v, 0), and ρ the correlation of the index with its variance,

    N = √(v⁺Δ) Z_v + σΔ (Z_v² − 1)/4        J = (v⁺ + v′⁺) Δ/2
    v′ = (v + κθΔ + σN)/(1 + κΔ), or v + κθΔ if v < 0
    ln M′ = ln M − J/2 + ρN + √(1 − ρ²) (√(v⁺Δ) + √(v′⁺Δ)) Z⊥/2.

The rows of `path` [row, step, path] are ln M, where M is the index's martingale; J, the step's
value for ∫v; and v. The rows of `shocks` are two independent normals: Z_v for the variance, and Z⊥
for the part of the index's noise that is independent of it. In `law`, `reversion` is κΔ, `inflow`
is κθΔ and `complement` is √(1 − ρ²).
"""

import math

from typing_extensions import override

from esg.errors import warn
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, kernel
from esg.numerics.intrinsics import fma, select
from esg.numerics.vector_maths import positive
from esg.simulation.engine.stepper import Noise
from esg.simulation.schemes.heston.euler import Increments, SignedScheme


@kernel
def _steps(path: Array, shocks: Array, law: Increments) -> None:
    """Fill v by the implicit Milstein step, and ln M by the IJK step."""
    damping, quarter = 1 / (1 + law.reversion), law.sigma * law.dt / 4
    for k in in_turn(shocks.shape[1]):
        for i in range(path.shape[2]):
            v, z_v = path[2, k, i], shocks[0, k, i]
            milstein, before = quarter * fma(z_v, z_v, -1.0), positive(v) * law.dt
            root = math.sqrt(before)
            noise = fma(root, z_v, milstein)
            v_next = select(
                v < 0.0, v + law.inflow, fma(law.sigma, noise, v + law.inflow) * damping
            )
            after = positive(v_next) * law.dt
            integral, orthogonal = (
                (before + after) / 2,
                (root + math.sqrt(after)) / 2 * shocks[1, k, i],
            )
            path[0, k + 1, i] = (
                path[0, k, i] + fma(law.rho, noise, law.complement * orthogonal) - integral / 2
            )
            path[1, k + 1, i], path[2, k + 1, i] = integral, v_next


class Ijk(SignedScheme):
    """The scheme of Kahl and Jäckel, which is here for comparison."""

    corrected = False

    @override
    def has_finite_mean(self, dt: float) -> bool:
        # M′ has the factor exp(ρσΔ Z_v²/4), whose mean is finite only below this bound.
        return self.component.rho * self.component.sigma * dt < 2

    @override
    def check_step(self) -> None:
        super().check_step()
        if self.transition.degrees < 1:
            warn(
                "with 4 · kappa · theta below sigma², the scheme ijk can be far from a "
                "martingale; use it for comparison only"
            )

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        _steps(path, noise.shocks, self.increments())
