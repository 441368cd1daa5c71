"""Two schemes that truncate the gamma expansion of ∫v, given v and v′.

    ∫v = Σₙ Gamma(Nₙ + δ/2 + 2η)/γₙ,  with Nₙ Poisson((v + v′) λₙ)

In Glasserman and Kim (2011), theorem 2.2, η is a Bessel variate, and the terms left out are one
gamma variate with their mean and variance.

Choi and Kwok (2023), arXiv:2301.02800, note that the Poisson count that drew v′ has that Bessel
law, so it serves as η. Their terms left out are one inverse Gaussian variate, whose small jumps are
like those of the terms.

v and v′ are the variance at the ends of a span of Δ years, under dv = κ(θ − v) dt + σ √v dW_v, and
δ = 4κθ/σ² is `degrees`. `terms` has the rate λₙ and the scale 1/γₙ of each term that is kept, as
two columns, and `tail` has the moments of the rest. `law` is the law of v′ given v. `draws` is one
path's random generator, which `restart` sets from a `key`.
"""

import math
from typing import Annotated

from pydantic import Field
from typing_extensions import override

from esg.io.spec import Spec, Whole
from esg.models.indices.heston import Heston
from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.numerics.random.bessel import bessel
from esg.numerics.random.draws import Draws, Key, new_draws, restart
from esg.numerics.random.variates import gamma, gamma_with_moments, inverse_gaussian, poisson
from esg.simulation.engine.stepper import Period
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.exact.base import (
    ExactScheme,
    Tail,
    bessel_argument,
    expansion_tail,
    expansion_terms,
    next_variance,
    tail_moments,
)

Terms = Annotated[Whole, Field(ge=1, le=1000)]
LEAST_TERMS, MOST_TERMS = 10, 200  # when the user leaves it open


@kernel
def first_terms(draws: Draws, terms: Array, ends: float, shape: float) -> float:
    """Draw the sum of the terms that are kept, given the ends v + v′ and the shape δ/2 + 2η."""
    total = 0.0
    for n in range(terms.shape[0]):
        total += terms[n, 1] * gamma(draws, shape + poisson(draws, ends * terms[n, 0]))
    return total


class SeriesScheme(ExactScheme):
    """A scheme that keeps the first terms of the expansion, and matches moments of the rest."""

    class Options(Spec):
        """The keys of `scheme_options`: how many terms are kept."""

        terms: Terms | None = Field(
            default=None,
            description="The terms of the series for the integrated variance that are drawn "
            "before its remainder. The default is 10, or up to 200 if the step is long for the "
            "variance.",
        )

    def __init__(self, component: Heston, period: Period) -> None:
        super().__init__(component, period)
        count = self.options.terms or self._enough_terms()
        self.terms = expansion_terms(self.component, self.span, count)
        self.tail = expansion_tail(self.component, self.span, count)

    def _enough_terms(self) -> int:
        """Return the terms after which two moments describe the rest well.

        That is so once the rest's mean is as large as its deviation.
        """
        level = float(self.mean_variance.mean()) / (self.component.sigma**2 * self.span)
        per_term = 6 * level + 1.5 * self.law.degrees  # what each term adds to mean²/variance
        return max(math.ceil(1 / max(per_term, 1 / MOST_TERMS)), LEAST_TERMS)


@kernel
def _draw_with_bessel(
    v: Array, integral: Array, key: Key, law: Transition, terms: Array, tail: Tail
) -> None:
    """Move each v on by one span, and add to `integral` a draw of ∫v given both ends."""
    draws, half = new_draws(), law.degrees / 2
    for i in range(v.size):
        restart(draws, key, i)
        v_next = next_variance(draws, law, v[i])[0]
        shape = half + 2 * bessel(draws, half, bessel_argument(law, v[i], v_next))
        ends, v[i] = v[i] + v_next, v_next
        mean, variance = tail_moments(tail, ends, shape)
        integral[i] += first_terms(draws, terms, ends, shape)
        integral[i] += gamma_with_moments(draws, mean, variance)


class GammaExpansion(SeriesScheme):
    """The scheme `gamma-expansion`, of Glasserman and Kim."""

    @override
    def draw(self, v: Array, integral: Array, key: Key) -> None:
        _draw_with_bessel(v, integral, key, self.law, self.terms, self.tail)


@kernel
def _draw_with_poisson(
    v: Array, integral: Array, key: Key, law: Transition, terms: Array, tail: Tail
) -> None:
    """Move each v on by one span, and add to `integral` a draw of ∫v given both ends."""
    draws = new_draws()
    for i in range(v.size):
        restart(draws, key, i)
        v_next, count = next_variance(draws, law, v[i])
        ends, shape = v[i] + v_next, law.degrees / 2 + 2 * count
        mean, variance = tail_moments(tail, ends, shape)
        total = inverse_gaussian(draws, mean, variance) + first_terms(draws, terms, ends, shape)
        v[i], integral[i] = v_next, integral[i] + total


class PoissonGamma(SeriesScheme):
    """The scheme `poisson-gamma`, of Choi and Kwok."""

    @override
    def draw(self, v: Array, integral: Array, key: Key) -> None:
        _draw_with_poisson(v, integral, key, self.law, self.terms, self.tail)
