"""The gamma expansion with Poisson conditioning: Choi and Kwok (2023), arXiv:2301.02800.

Given v and v′, the Poisson count that drew v′ has the Bessel law, so it serves as η. The terms
left out are one inverse Gaussian variate, whose small jumps are like theirs.
"""

from esg.numerics.arrays import Array
from esg.numerics.compiler import kernel
from esg.numerics.random.draws import Key, new_draws, restart
from esg.numerics.random.variates import inverse_gaussian
from esg.simulation.schemes.heston.base import Transition
from esg.simulation.schemes.heston.exact.base import Tail, next_variance, tail_moments
from esg.simulation.schemes.heston.exact.series import SeriesScheme, first_terms


@kernel
def _draw(v: Array, integral: Array, key: Key, law: Transition, terms: Array, tail: Tail) -> None:
    draws = new_draws()
    for i in range(v.size):
        restart(draws, key, i)
        v_next, count = next_variance(draws, law, v[i])
        ends, shape = v[i] + v_next, law.degrees / 2 + 2 * count
        mean, variance = tail_moments(tail, ends, shape)
        total = inverse_gaussian(draws, mean, variance) + first_terms(draws, terms, ends, shape)
        v[i], integral[i] = v_next, integral[i] + total


class PoissonGamma(SeriesScheme):
    def draw(self, v: Array, integral: Array, key: Key) -> None:
        _draw(v, integral, key, self.law, self.terms, self.tail)
