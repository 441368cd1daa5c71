"""Implicit Milstein for the variance and IJK for the index: Kahl and Jäckel (2006).

It is Andersen's (2007) equations 8 and 9, with his fix: from below 0, the variance takes a fully
truncated Euler step. M is not a martingale, and is far from one when v is often at 0.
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
