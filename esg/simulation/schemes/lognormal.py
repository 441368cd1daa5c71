"""The exact Black-Scholes step.

M is the index's martingale, σ its volatility with any scale, Δ the step in years and Z a standard
normal. The rows of `path` [row, step, path] are ln M and σ²Δ, which the engine reads for quanto
drifts.
"""

import math

from typing_extensions import override

from esg.models.indices.base import BlackScholes
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, kernel
from esg.numerics.intrinsics import fma
from esg.simulation.engine.stepper import IndexStepper, Noise


@kernel
def _steps(path: Array, normals: Array, variance: float) -> None:
    """Fill ln M, and the row that holds each step's variance."""
    deviation = math.sqrt(variance)
    for k in in_turn(normals.shape[0]):
        old, new, step_variance, z = path[0, k], path[0, k + 1], path[1, k + 1], normals[k]
        for i in range(z.size):
            new[i] = old[i] + fma(deviation, z[i], -0.5 * variance)
            step_variance[i] = variance


class Lognormal(IndexStepper):
    """Steps ln M by −σ²Δ/2 + σ√Δ Z, which has no error at any step."""

    component: BlackScholes

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        _steps(path, noise.shocks[0], self.component.volatility**2 * self.dt)
