"""Euler's step, with the fixes for a negative variance of Lord, Koekkoek and van Dijk (2010).

    v′ = v + κ(θ − v°)Δ + σ √(v⁺Δ) Z_v        ln M′ = ln M − v⁺Δ/2 + √(v⁺Δ) Z

Full truncation has v° = v⁺ (Andersen 2007, equations 6 and 7), and partial truncation v° = v.
Reflection takes |v′|. M is a martingale under all three.

A step of Δ years takes the variance from v to v′, and the index's martingale from M to M′. κ, θ and
σ are the variance's mean reversion, long-run mean and volatility, and v⁺ is max(v, 0).

The rows of `path` [row, step, path] are ln M, the step's value v⁺Δ for ∫v, and v. The rows of
`shocks` are the independent normals Z_v and Z⊥, and Z = ρ Z_v + √(1 − ρ²) Z⊥ has the correlation ρ
with Z_v.
"""

import math
from typing import Literal, NamedTuple

from pydantic import Field
from typing_extensions import override

from esg.errors import InputError
from esg.io.spec import Spec
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, kernel
from esg.numerics.intrinsics import fma, select
from esg.numerics.vector_maths import positive
from esg.simulation.engine.stepper import Noise
from esg.simulation.schemes.heston.base import HestonScheme


class Increments(NamedTuple):
    """The constants of one step of the scheme euler or ijk."""

    dt: float
    reversion: float  # κΔ
    inflow: float  # κθΔ
    sigma: float
    rho: float
    complement: float  # √(1 − ρ²)


class SignedScheme(HestonScheme):
    """A scheme whose variance can go below 0, where the index takes it as 0."""

    def increments(self) -> Increments:
        """Return the constants of a step, in a form that a kernel can take."""
        model, reversion = self.component, self.component.kappa * self.dt
        complement = math.sqrt(1 - model.rho**2)
        return Increments(
            self.dt, reversion, reversion * model.theta, model.sigma, model.rho, complement
        )


@kernel
def _steps(path: Array, shocks: Array, law: Increments, partial: bool, reflected: bool) -> None:
    """Fill the path by Euler steps. With neither flag, the truncation is full."""
    for k in in_turn(shocks.shape[1]):
        v, v_next, z_v, z = path[2, k], path[2, k + 1], shocks[0, k], shocks[1, k]
        x, x_next, integral = path[0, k], path[0, k + 1], path[1, k + 1]
        for i in range(v.size):
            integral[i] = positive(v[i]) * law.dt
        for i in range(v.size):
            root = math.sqrt(integral[i])
            drifted = fma(-law.reversion, select(partial, v[i], positive(v[i])), v[i] + law.inflow)
            moved = fma(law.sigma * root, z_v[i], drifted)
            v_next[i] = select(reflected, abs(moved), moved)
            x_next[i] = x[i] + fma(
                root, fma(law.rho, z_v[i], law.complement * z[i]), -0.5 * integral[i]
            )


class Euler(SignedScheme):
    """Euler's scheme, the baseline. Its bias falls only slowly with the step."""

    class Options(Spec):
        """The keys of `scheme_options`: what is done with a negative variance."""

        boundary: Literal["full-truncation", "partial-truncation", "reflection"] = Field(
            default="full-truncation",
            description="How a negative variance is treated. Full truncation uses 0 in its drift "
            "and its volatility, partial truncation in its volatility alone, and reflection takes "
            "its absolute value.",
        )

    @override
    def check_step(self) -> None:
        # Each step multiplies the mean of v − θ by 1 − κΔ, which is −1 or less from κΔ = 2 on.
        kappa, boundary = self.component.kappa, self.options.boundary
        # Full truncation stops the swing each time that it crosses zero.
        if kappa * self.dt >= 2 and boundary != "full-truncation":
            raise InputError(
                f"euler with {boundary} is unstable, and swings without bound, at kappa = "
                f"{kappa:g} and steps of {self.dt:g} years; set steps_per_year above "
                f"{kappa / 2:g}, or use qe-m"
            )

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        partial = self.options.boundary == "partial-truncation"
        reflected = self.options.boundary == "reflection"
        _steps(path, noise.shocks, self.increments(), partial, reflected)
