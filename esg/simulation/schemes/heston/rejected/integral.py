"""∫v from its first two moments given both ends: Singor (2009), appendix F. He rejected it.

The variance follows dv = κ(θ − v) dt + σ √v dW_v, and v′ is drawn from its true law. ∫v is then
the gamma or the log-normal variate with its true mean and variance given v and v′: his result 8.6.

He finds those by differentiating the transform. Here they come from the gamma expansion of
`exact/base.py`. Given its Bessel count η, both are linear in v + v′ and in the shape δ/2 + 2η,
where δ is the degrees of freedom. So the mean and the variance of η complete them.
"""

import math
from typing import ClassVar

from typing_extensions import override

from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.random.bessel import bessel_probabilities
from esg.numerics.random.draws import Key, new_draws, next_normal, restart
from esg.numerics.random.variates import gamma_with_moments
from esg.simulation.engine.stepper import Period
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.exact.base import (
    ExactScheme,
    Tail,
    bessel_argument,
    expansion_tail,
    next_variance,
    tail_moments,
)
from esg.simulation.schemes.heston.rejected.variance import refuse_positive_rho

# The moments of η take about 18 √η terms. At this η that is 2,000 for each path and step.
_LARGEST_USUAL_COUNT = 1e4


@inline
def _moments(law: Transition, series: Tail, v: float, v_next: float) -> tuple[float, float]:
    """Return the mean and the variance of ∫v given both ends. `series` is the whole expansion."""
    counts, chances = bessel_probabilities(law.degrees / 2, bessel_argument(law, v, v_next))
    count_mean, count_variance = 0.0, 0.0
    for n in range(counts.size):
        count_mean += chances[n] * counts[n]
    for n in range(counts.size):
        count_variance += chances[n] * (counts[n] - count_mean) ** 2
    mean, variance = tail_moments(series, v + v_next, law.degrees / 2 + 2 * count_mean)
    return mean, variance + (2 * series.mean_by_shape) ** 2 * count_variance


@kernel
def _draw(
    v: Array, integral: Array, key: Key, law: Transition, series: Tail, lognormal: bool
) -> None:
    """Move each v on by one span, and add to `integral` a draw with the two moments of ∫v."""
    draws = new_draws()
    for i in range(v.size):
        restart(draws, key, i)
        v_next = next_variance(draws, law, v[i])[0]
        mean, variance = _moments(law, series, v[i], v_next)
        v[i] = v_next
        if not lognormal:
            integral[i] += gamma_with_moments(draws, mean, variance)
        elif mean * mean > 1e-300:
            of_log = math.log1p(variance / (mean * mean))
            integral[i] += mean * math.exp(math.sqrt(of_log) * next_normal(draws) - of_log / 2)


class GammaIntegral(ExactScheme):
    """The scheme `gamma-integral`. It has no martingale correction."""

    corrected = False
    lognormal: ClassVar[bool] = False

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        refuse_positive_rho(self)
        if self.mean_variance.max() / (2 * self.law.scale) > _LARGEST_USUAL_COUNT:
            self.too_steady("the moments of the variance's integral would take too long")
        self.series = expansion_tail(self.component, self.span, 0)

    @override
    def draw(self, v: Array, integral: Array, key: Key) -> None:
        _draw(v, integral, key, self.law, self.series, self.lognormal)


class LognormalIntegral(GammaIntegral):
    """The scheme `lognormal-integral`. It has no martingale correction."""

    lognormal = True
