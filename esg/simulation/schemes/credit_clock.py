"""The credit clock: π by the QE scheme, and ∫π with its first two moments exact at any step.

The trapezoid rule would leave out the part of ∫π that the ends of a step do not explain, and at
annual steps the indices of low ratings would leak by that.

Ratings migrate and default in the time of a random clock ∫π. Its pace follows
dπ = κ(θ − π) dt + σ √π dW, as a Heston variance does, so Andersen's quadratic-exponential scheme
(QE) can step it. The first shock moves π, and the second is the noise in ∫π that the ends of the
step leave.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import expm
from typing_extensions import override

from esg.models.credit.jlt import Credit
from esg.models.square_root import NEGLIGIBLE_SIGMA
from esg.numerics.arrays import Array
from esg.numerics.compiler import in_turn, kernel
from esg.numerics.intrinsics import fma
from esg.numerics.vector_maths import exp, log, positive
from esg.simulation.engine.stepper import Noise, Period, Stepper
from esg.simulation.schemes.heston.qe import TINY, Qe
from esg.simulation.schemes.heston.zero_vol_of_vol import ZeroVolOfVol


@kernel
def _integrate(clock: Array, pace: Array, normals: Array, moments: Array) -> None:
    """Fill the clock ∫π [step, path], given the pace π at every step.

    Each step's integral is log-normal around its regression on the next π. The rows of `moments`
    are the mean of that π, the mean of the integral, the variance of π, their covariance, and the
    variance of the integral; each is a constant and a slope in the last π.
    """
    (m0, m1), (i0, i1), (v0, v1), (c0, c1), (w0, w1) = moments
    for k in in_turn(normals.shape[0]):
        before, after, old, new, z = pace[k], pace[k + 1], clock[k], clock[k + 1], normals[k]
        for i in range(z.size):
            now = before[i]
            covariance, mean = fma(c1, now, c0), fma(i1, now, i0)
            slope = covariance / (fma(v1, now, v0) + TINY)
            centre = positive(mean + slope * (after[i] - fma(m1, now, m0)))
            # What is left grows with the centre, as it does in the true law.
            residual = positive(fma(w1, now, w0) - slope * covariance) / (mean + TINY)
            log_variance = log(1.0 + residual / (centre + 1e-12))
            new[i] = old[i] + centre * exp(fma(math.sqrt(log_variance), z[i], -0.5 * log_variance))


class CreditClock(Stepper):
    """Steps the credit clock.

    Its state is ∫π, a spare row and π, so that a Heston scheme can step π as a variance.
    """

    component: Credit
    extra_normals = 1

    def __init__(self, component: Credit, period: Period) -> None:
        super().__init__(component, period)
        component = self.component  # with this period's κ and θ
        scheme = Qe if component.sigma > NEGLIGIBLE_SIGMA else ZeroVolOfVol
        run = period.run.replace(scheme="qe", scheme_options={})
        self.pace = scheme(component.as_variance(), replace(period, run=run))
        # The means of π and ∫π, their variances and their covariance follow linear equations.
        kappa, square = component.kappa, component.sigma**2
        # The rows and columns are 1, E[π], E[∫π], Var π, Cov(π, ∫π) and Var ∫π.
        equations = [
            [0, 0, 0, 0, 0, 0],
            [kappa * component.theta, -kappa, 0, 0, 0, 0],
            [0, 1, 0, 0, 0, 0],
            [0, square, 0, -2 * kappa, 0, 0],
            [0, 0, 0, 1, -kappa, 0],
            [0, 0, 0, 0, 2, 0],
        ]
        self.moments = expm(np.array(equations, float) * self.dt)[1:, :2].copy()  # of 1 and of π

    @override
    def start(self) -> list[float]:
        return [0.0, 0.0, self.component.start]

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        # The Heston scheme also writes an index into row 0, and the clock then replaces it.
        self.pace.advance(path, noise)
        _integrate(path[0], path[2], noise.shocks[1], self.moments)

    def factors(self, state: Array) -> list[Array]:
        """Return the pace π and the clock ∫π, each [date, path], from the saved state."""
        return [state[2], state[0]]
