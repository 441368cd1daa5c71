"""Chi-square variates by the generalised polar method: Malham and Wiese (2011), section 2.

Algorithm 1 takes 2q uniforms until S = Σ U^2q < 1. Any p of those powers, times −2 ln(S)/S, then
add up to a χ² variate with p/q degrees of freedom, and disjoint sets give independent ones.

With a large q nearly all the powers vanish. So each set is drawn from its largest member down,
in logarithms, until the rest cannot count. The cost is then bounded whatever q is.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.random.draws import Draws, next_normal, next_uniform
from esg.numerics.random.variates import gamma
from esg.numerics.vector_maths import exp, log

ROUNDING = 1e-12  # of the degrees of freedom: relative below 1, absolute above
NEGLIGIBLE = 2.0**-32  # of a sum; the uniforms themselves are no finer
CRITICAL = 4.0  # λ̄ of algorithm 4. Any value is exact, and a small one takes the fewest draws
CRITICAL_MASS = math.exp(-CRITICAL / 2)


class Degrees(NamedTuple):
    """Degrees of freedom as whole + p/q, with p < q."""

    whole: float
    p: float
    q: float

    @classmethod
    def of(cls, degrees: float) -> "Degrees":
        """Round degrees of freedom to a fraction, within `ROUNDING`.

        It takes a small q if there is one, since a sum of p powers takes up to p draws.
        """
        for digits in range(31):
            near = Fraction(degrees).limit_denominator(10**digits)
            if abs(near - Fraction(degrees)) <= ROUNDING * min(degrees, 1.0):
                break
        whole, p = divmod(near.numerator, near.denominator)
        return cls(float(whole), float(p), float(near.denominator))


@inline
def _sum_of_powers(draws: Draws, count: float, power: float, room: float) -> float:
    """Draw Σ U^power over `count` uniforms, largest first. It stops once it is past `room`."""
    total, level = 0.0, 0.0
    while count > 0.0:
        # The largest of `count` uniforms below the last is that one times U^(1/count). `level` is
        # the log of its power.
        level += log(next_uniform(draws)) * (power / count)
        term = exp(level)
        total += term
        if term <= NEGLIGIBLE * total or total >= room:
            break
        count -= 1.0
    return total


@kernel
def fill_fractional(out: Array, draws: Draws, p: float, q: float) -> None:
    """Fill `out` with independent χ² variates of p/q degrees of freedom, by algorithm 1.

    It needs 0 < p < 2q. One turn of the algorithm serves up to 2q/p variates.
    """
    served = int(min(2 * q // p, out.size))
    for first in range(0, out.size, served):
        last = min(first + served, out.size)
        total = 1.0
        while not 0.0 < total < 1.0:
            total = _sum_of_powers(draws, 2 * q - (last - first) * p, 2 * q, 1.0)
            for i in range(first, last):
                if total >= 1.0:
                    break
                out[i] = _sum_of_powers(draws, p, 2 * q, 1.0 - total)
                total += out[i]
        stretch = -2 * log(total) / total
        for i in range(first, last):
            out[i] *= stretch


@inline
def _poisson(draws: Draws, mass_at_zero: float) -> int:
    """Draw a Poisson count by multiplying uniforms, as in algorithm 3."""
    count, product = 0, next_uniform(draws)
    while product > mass_at_zero:
        product *= next_uniform(draws)
        count += 1
    return count


@inline
def _squares(draws: Draws, pairs: int) -> float:
    """Draw the sum of the squares of so many pairs of normals; each pair's is −2 ln U."""
    if pairs == 0:
        return 0.0
    product = 1.0
    for _ in range(pairs):
        product *= next_uniform(draws)
    return -2 * log(product)


@kernel
def whole_part(draws: Draws, degrees: float, centrality: float) -> float:
    """Draw a non-central χ² variate with whole degrees of freedom, by algorithms 2 and 4.

    The degrees may be 0.
    """
    total = 2 * gamma(draws, degrees / 2) if degrees > 0.0 else 0.0
    # χ²(λ) has 2N further degrees of freedom, for N Poisson(λ/2). N is drawn for CRITICAL of λ at a
    # time. Once it is above 0, one shifted normal can carry all the rest of λ.
    while centrality > CRITICAL:
        centrality -= CRITICAL
        count = _poisson(draws, CRITICAL_MASS)
        if count > 0:
            shifted, plain = next_normal(draws) + math.sqrt(centrality), next_normal(draws)
            return total + _squares(draws, count - 1) + shifted * shifted + plain * plain
    return total + _squares(draws, _poisson(draws, exp(-centrality / 2)))
