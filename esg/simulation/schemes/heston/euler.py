"""Euler's step, with the fixes for a negative variance of Lord, Koekkoek and van Dijk (2010).

    v′ = v + κ(θ − v°)Δ + σ √(v⁺Δ) Z_v        ln M′ = ln M − v⁺Δ/2 + √(v⁺Δ) Z

Full truncation has v° = v⁺ (Andersen 2007, equations 6 and 7), and partial truncation v° = v.
Reflection takes |v′|. M is a martingale under all three.
"""

import math
from typing import Literal

from esg.errors import InputError
from esg.io.spec import Spec
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, kernel
from esg.numerics.intrinsics import fma, select
from esg.numerics.vector_maths import positive
from esg.simulation.engine.stepper import Noise
from esg.simulation.schemes.heston.signed import Increments, SignedScheme


@kernel
def _steps(path: Array, shocks: Array, law: Increments, partial: bool, reflected: bool) -> None:
    for k in in_turn(shocks.shape[1]):
        v, v_next, z_v, z = path[2, k], path[2, k + 1], shocks[0, k], shocks[1, k]
        x, x_next, integral = path[0, k], path[0, k + 1], path[1, k + 1]
        for i in range(v.size):
            integral[i] = positive(v[i]) * law.dt
        for i in range(v.size):
            root = math.sqrt(integral[i])
            drifted = fma(-law.pull, select(partial, v[i], positive(v[i])), v[i] + law.inflow)
            moved = fma(law.sigma * root, z_v[i], drifted)
            v_next[i] = select(reflected, abs(moved), moved)
            x_next[i] = x[i] + fma(root, fma(law.rho, z_v[i], law.rest * z[i]), -0.5 * integral[i])


class Euler(SignedScheme):
    class Options(Spec):
        boundary: Literal["full-truncation", "partial-truncation", "reflection"] = "full-truncation"

    def check_step(self) -> None:
        kappa, boundary = self.component.kappa, self.options.boundary
        # Full truncation stops the swing each time that it crosses zero.
        if kappa * self.dt >= 2 and boundary != "full-truncation":
            raise InputError(
                f"euler with {boundary} swings without bound at kappa = {kappa:g} and steps of "
                f"{self.dt:g} years; set steps_per_year above {kappa / 2:g}, or use qe-m"
            )

    def advance(self, path: Array, noise: Noise) -> None:
        partial = self.options.boundary == "partial-truncation"
        reflected = self.options.boundary == "reflection"
        _steps(path, noise.shocks, self.increments(), partial, reflected)
