"""Two other ways to draw the next variance: Singor (2009), appendix E. He rejected both.

The variance follows dv = κ(θ − v) dt + σ √v dW_v, and a step takes it from v to v′. Given v, v′ is
C times χ² with d + 2N degrees of freedom, where N is a Poisson count with the mean λ/2. In `law`, C
is `scale`, d is `degrees`, and λ is v · kept/scale. The index takes the step of `trapezoid.py`.

The rows of `path` [row, step, path] are ln M, where M is the index's martingale; the step's value
for ∫v; and v. Of the shocks only row 1 is used, which is the part of the index's noise that is
independent of v′.
"""

import math

import numpy as np
from typing_extensions import override

from esg.errors import InputError
from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.numerics.random.draws import Key, new_draws, next_normal, restart
from esg.numerics.random.quantile_tables import central_tables, look_up
from esg.numerics.random.variates import gamma_with_moments, poisson
from esg.simulation.engine.stepper import Noise, Period
from esg.simulation.schemes.heston.base import HestonScheme, Transition
from esg.simulation.schemes.heston.exact.rejection import RejectionScheme, key_of
from esg.simulation.schemes.heston.qe import TINY
from esg.simulation.schemes.heston.trapezoid import TrapezoidScheme, index_steps


def refuse_positive_rho(scheme: HestonScheme) -> None:
    """Refuse ρ > 0, at which a tail that is heavier than the true one can make E[M′] infinite."""
    if scheme.component.rho > 0:
        raise InputError(
            f"under {scheme.period.run.scheme} an index with rho above 0 could have an infinite "
            "mean; use qe-m"
        )


@kernel
def _gamma_step(path: Array, k: int, key: Key, law: Transition, tilt: float) -> None:
    """Fill v′ of step k, and leave ln E[exp(tilt · v′) | v] in the row of ln M."""
    draws = new_draws()
    for i in range(path.shape[2]):
        restart(draws, key, i)
        mean = law.kept * path[2, k, i] + law.inflow
        # The gamma distribution's scale is the variance over the mean.
        scale = 2 * law.scale * (2 * mean - law.inflow) / (mean + TINY)
        path[2, k + 1, i] = gamma_with_moments(draws, mean, scale * mean)
        path[0, k + 1, i] = -mean / (scale + TINY) * math.log1p(-tilt * scale)


class GammaVariance(RejectionScheme, TrapezoidScheme):
    """The scheme `gamma-variance`: v′ is the gamma variate with its true mean and variance.

    That is his result 8.3. The gamma distribution's transform gives a martingale correction.
    """

    @override
    def largest_scale(self, transition: Transition) -> float:
        return 4 * transition.scale  # the gamma distribution's scale at a large v

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        table = self.rows(self.table, noise)
        for k, tilt in enumerate(table[:, -1].tolist()):
            _gamma_step(path, k, key_of(noise, k), self.transition, tilt)
        index_steps(path, noise.shocks[1], table, True)


@kernel
def _interpolated_step(
    v: Array, v_next: Array, key: Key, law: Transition, low: Array, high: Array, last_count: float
) -> None:
    """Fill v′ from the quantile tables of N = 0 and of N = `last_count`."""
    draws = new_draws()
    for i in range(v.size):
        restart(draws, key, i)
        share = poisson(draws, v[i] * law.kept / law.scale / 2) / last_count
        score = next_normal(draws)
        lower = look_up(low, 0, score)
        v_next[i] = law.scale * (lower + share * (look_up(high, 0, score) - lower))


class InterpolatedNci(RejectionScheme, TrapezoidScheme):
    """The scheme `interpolated-nci`: the quantile of χ² is taken to be linear in N.

    He tabulates it at the counts (1 ± c) λ/2, and leaves c and the v of that λ open. Here c is 1,
    the most that keeps a count from being negative, and v is its mean over the period. Beyond the
    second count the line goes on. There is no martingale correction.
    """

    corrected = False

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        refuse_positive_rho(self)
        law = self.transition
        centrality = float(np.mean(self.mean_variance)) * law.kept / law.scale
        self.last_count = float(max(math.ceil(centrality), 1))
        self.tables = [central_tables(law.degrees + 2 * n, 1) for n in (0, self.last_count)]

    @override
    def advance(self, path: Array, noise: Noise) -> None:
        low, high = self.tables
        for k in range(path.shape[1] - 1):
            v, v_next, key = path[2, k], path[2, k + 1], key_of(noise, k)
            _interpolated_step(v, v_next, key, self.transition, low, high, self.last_count)
        index_steps(path, noise.shocks[1], self.rows(self.table, noise), False)
