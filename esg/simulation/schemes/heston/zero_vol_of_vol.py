"""Heston at σ = 0, where every scheme gives way to the exact log-normal step.

The variance then follows dv = κ(θ − v) dt, and the schemes that divide by its volatility σ cannot
be used. The rows of `path` [row, step, path] are ln M, where M is the index's martingale; J, the
step's value for ∫v; and v. The rows of `shocks` are the independent normals Z_v and Z⊥. The index
takes ρ Z_v + √(1 − ρ²) Z⊥, which is its own driver's shock, and so keeps its correlations.
"""

import math

from typing_extensions import override

from esg.models.square_root import decayed_time
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, kernel
from esg.numerics.intrinsics import fma
from esg.numerics.vector_maths import positive
from esg.simulation.engine.stepper import Noise
from esg.simulation.schemes.heston.base import HestonStepper


@kernel
def _steps(
    path: Array, shocks: Array, kappa: float, theta: float, rho: float, dt: float, decayed: float
) -> None:
    """Fill v by its mean equation, J by its integral, and ln M by a normal of variance J.

    `decayed` is (1 − exp(−κΔ))/κ, for a step of Δ = `dt` years.
    """
    kept, inflow = math.exp(-kappa * dt), kappa * theta * decayed
    steady, complement = theta * positive(dt - decayed), math.sqrt(1 - rho * rho)
    for k in in_turn(shocks.shape[1]):
        v, v_next, z_v, z = path[2, k], path[2, k + 1], shocks[0, k], shocks[1, k]
        x, x_next, integral = path[0, k], path[0, k + 1], path[1, k + 1]
        # Each path goes on from its own v, which an earlier period may have made random.
        for i in range(v.size):
            start = positive(v[i])
            v_next[i], integral[i] = fma(kept, start, inflow), fma(decayed, start, steady)
        for i in range(v.size):
            normal = fma(rho, z_v[i], complement * z[i])
            x_next[i] = x[i] + fma(math.sqrt(integral[i]), normal, -0.5 * integral[i])


class ZeroVolOfVol(HestonStepper):
    """Steps a Heston index whose variance is not random, without any error."""

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        model = self.component
        decayed = float(decayed_time(model.kappa, self.dt))
        _steps(path, noise.shocks, model.kappa, model.theta, model.rho, self.dt, decayed)
