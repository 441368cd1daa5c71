"""The gamma expansion: Glasserman and Kim (2011), theorem 2.2.

η is a Bessel variate, and the terms left out are one gamma variate with their mean and variance.
"""

from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.numerics.random.bessel import bessel
from esg.numerics.random.draws import Key, new_draws, restart
from esg.numerics.random.variates import gamma_with_moments
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.exact.base import (
    Tail,
    bessel_argument,
    next_variance,
    tail_moments,
)
from esg.simulation.schemes.heston.exact.series import SeriesScheme, first_terms


@kernel
def _draw(v: Array, integral: Array, key: Key, law: Transition, terms: Array, tail: Tail) -> None:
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
    def draw(self, v: Array, integral: Array, key: Key) -> None:
        _draw(v, integral, key, self.law, self.terms, self.tail)
