"""Direct inversion: Malham, Shen and Wiese (2021), theorems 2.1 and 2.4 and algorithm 1.

With τ = σ²Δ/4 and q = 2κ/σ², ∫v = 4X/σ². Under a measure without mean reversion,

    X/τ² = S^(δ/2 + 2η) + Σₙ 4⁻ⁿ S^(Pₙ),

where η is Bessel(δ/2 − 1, √(v v′)/τ) and Pₙ is Poisson((v + v′) 2ⁿ⁻¹/τ). The terms left out are
one gamma variate. Accepting X with probability exp(−q²X/2) brings back the mean reversion.

v and v′ are the variance at the ends of a span of Δ years, under dv = κ(θ − v) dt + σ √v dW_v, and
δ = 4κθ/σ² is `degrees`. Sʰ is the variable with the Laplace transform (√(2b)/sinh √(2b))ʰ, which
`sinh_variate` draws from the quantiles in `table`. The sum starts at n = 0. `draws` is one path's
random generator, which `restart` sets from a `key`.
"""

import math
from typing import Annotated

from pydantic import Field
from typing_extensions import override

from esg.io.spec import Spec, Whole
from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.random.bessel import bessel
from esg.numerics.random.draws import Draws, Key, new_draws, next_uniform, restart
from esg.numerics.random.sinh_law import quantile_table, sinh_variate
from esg.numerics.random.variates import gamma, noncentral_chi_square, poisson
from esg.numerics.vector_maths import log
from esg.simulation.schemes.heston.exact.base import MOST_PARTS, ExactScheme

LOG_TRIALS = 1.5  # a path splits its step until the mean number of trials is below e to this
# A gamma variate is a poor stand-in for a few rare jumps, as over a long step from a small v. So
# the series goes on past `terms` until the next count has this mean, or the rest is this share.
MANY, NEGLIGIBLE = 2.0, 1e-3


@kernel
def _log_trials(reversion: float, degrees: float, qv: float) -> float:
    """Return the log of the mean number of trials from v, over a span with κΔ/2 = `reversion`.

    `qv` is q times v.
    """
    return (degrees * (reversion - math.log1p(reversion)) + qv * reversion / (1 + reversion)) / 2


@inline
def _accepted(
    draws: Draws,
    table: Array,
    terms: int,
    degrees: float,
    start: float,
    end: float,
    reversion: float,
) -> float:
    """Draw X/τ² between v = 2τ · start and v′ = 2τ · end, by trials until one is accepted.

    `reversion` is κΔ/2, which is qτ.
    """
    while True:
        # The trial is accepted if q²X is at most this, which has the chance exp(−q²X/2).
        limit = -2 * log(next_uniform(draws))
        count = bessel(draws, degrees / 2, start * end)
        total = sinh_variate(draws, table, degrees / 2 + 2 * count)
        mean, weight, taken = start + end, 1.0, 0
        while taken < terms or (mean < MANY and mean * weight > NEGLIGIBLE * total):
            total += weight * sinh_variate(draws, table, poisson(draws, mean))
            mean, weight, taken = 2 * mean, weight / 4, taken + 1
        # The rest has mean 2/3 · mean · weight, and variance 8/45 · mean · weight².
        total += 4 / 15 * weight * gamma(draws, 2.5 * mean)
        if not reversion * reversion * total > limit:
            return total


@kernel
def _draw(
    v: Array,
    integral: Array,
    key: Key,
    table: Array,
    terms: int,
    degrees: float,
    kappa: float,
    sigma: float,
    dt: float,
) -> None:
    """Move each v on by `dt`, and add a draw of ∫v to `integral`.

    A path whose trials would mostly be rejected takes the step in parts.
    """
    draws, q = new_draws(), 2 * kappa / sigma**2
    whole_kept, whole_lost = math.exp(-kappa * dt), -math.expm1(-kappa * dt)
    for i in range(v.size):
        restart(draws, key, i)
        left = dt
        while left > 0.0:
            # The split depends on v alone, which is known by now, so the law stays exact.
            parts = 1
            while _log_trials(kappa * left / parts / 2, degrees, q * v[i]) > LOG_TRIALS:
                parts += 1 + parts // 4
            span, kept, lost = left / parts, whole_kept, whole_lost
            if span != dt:
                kept, lost = math.exp(-kappa * span), -math.expm1(-kappa * span)
            # v′ is `scale` times a non-central χ², where scale = σ²(1 − exp(−κ · span))/4κ.
            tau, reversion = sigma**2 * span / 4, kappa * span / 2
            scale = tau * lost / (2 * reversion) if reversion > 1e-100 else tau
            v_next = scale * noncentral_chi_square(draws, degrees, v[i] * kept / scale)[0]
            start, end = v[i] / (2 * tau), v_next / (2 * tau)
            integral[i] += (
                tau * span * _accepted(draws, table, terms, degrees, start, end, reversion)
            )
            v[i], left = v_next, left - span


class DirectInversion(ExactScheme):
    """The scheme `direct-inversion`."""

    class Options(Spec):
        """The keys of `scheme_options`: the least number of terms of the series."""

        terms: Annotated[Whole, Field(ge=1, le=30)] = Field(
            default=2,
            description="The least number of terms of the series for the integrated variance. "
            "A path takes more until its remainder is smooth or negligible.",
        )

    @override
    def check_step(self) -> None:
        model = self.component
        # The acceptance rate over a step, in one part, is about exp(−κ² ∫v/2σ²).
        if model.kappa**2 * self.mean_integral.max() / (2 * model.sigma**2) > MOST_PARTS:
            self.too_steady("nearly every trial would be rejected")

    @override
    def draw(self, v: Array, integral: Array, key: Key) -> None:
        model, table, terms = self.component, quantile_table(), self.options.terms
        _draw(v, integral, key, table, terms, self.law.degrees, model.kappa, model.sigma, self.span)
