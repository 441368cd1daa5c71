"""The Bessel distribution: P(n) ∝ yⁿ/(n! Γ(n + a)), which is Bessel(a − 1, 2√y).

Only ratios of probabilities are used, so no Bessel function is needed and none overflows.
a = 0 is allowed: then n ≥ 1, unless y = 0.

The exact Heston schemes need this count to draw the integral of the variance between two known
ends.
"""

import math

import numpy as np

from esg.numerics.arrays import Array
from esg.numerics.compiler import inline, kernel
from esg.numerics.random.draws import Draws, next_uniform
from esg.numerics.random.variates import poisson
from esg.numerics.vector_maths import log

# Below this mode, adding up the probabilities takes few terms. Both methods are exact.
SMALL_CENTRE = 12.0
# A term that is this share of the sum no longer changes a double.
NEGLIGIBLE = 1e-17


@inline
def _centre(a: float, y: float) -> float:
    """Return the root of n(n + a − 1) = y, whose whole part is the mode."""
    order = a - 1
    root = math.sqrt(order * order + 4 * y)
    return 2 * y / (root + order) if order > 0 else (root - order) / 2


@inline
def _log_fall(rate: float, start: float, count: float) -> float:
    """Return ln(rate^count · Γ(start)/Γ(start + count)).

    From 100 on it takes Stirling's series, since two huge log gammas would cancel.
    """
    end = start + count
    if min(start, end) < 100.0:
        return count * math.log(rate) + math.lgamma(start) - math.lgamma(end)
    steep = (end - 0.5) * math.log1p(count / start) - count - count / (12 * start * end)
    return count * math.log1p((rate - start) / start) - steep


@kernel
def bessel(draws: Draws, a: float, y: float) -> float:
    """Draw a Bessel count, as a float.

    It is found by inversion near 0, and else by rejection from a Poisson variate with the same
    mode.
    """
    if y <= 0.0:
        return 0.0
    centre = _centre(a, y)
    if centre < SMALL_CENTRE:
        # The masses are scaled so that those of 0 and 1 are a and y. The first loop finds their
        # total, and the second spends a uniform share of it.
        total, count, mass = a, 1.0, y
        while mass > NEGLIGIBLE * total:
            total += mass
            mass *= y / ((count + 1) * (count + a))
            count += 1.0
        left, last, count, mass = next_uniform(draws) * total - a, count, 0.0, y
        while left > 0.0 and count < last:
            count += 1.0
            left -= mass
            mass *= y / ((count + 1) * (count + a))
        return count
    # Over the Poisson probability, that of n is proportional to (centre + a − 1)ⁿ/Γ(n + a). A count
    # is accepted with that ratio over its value at the mode, where it is largest.
    mode = centre // 1.0
    while True:
        count = poisson(draws, centre)
        if not log(next_uniform(draws)) > _log_fall(centre + a - 1, mode + a, count - mode):
            return count


@kernel
def bessel_probabilities(a: float, y: float) -> tuple[Array, Array]:
    """Return the counts within 9 √mode + 20 of the mode, and the probability of each."""
    if y <= 0.0:
        return np.zeros(1), np.ones(1)
    mode = _centre(a, y) // 1.0
    reach = (9 * math.sqrt(mode) + 20) // 1.0
    counts = np.arange(max(mode - reach, 0.0), mode + reach)
    masses, peak = np.ones(counts.size), int(mode - counts[0])
    for k in range(peak + 1, counts.size):
        masses[k] = masses[k - 1] * y / (counts[k] * (counts[k - 1] + a))
    for k in range(peak - 1, -1, -1):
        masses[k] = masses[k + 1] * counts[k + 1] * (counts[k] + a) / y
    total = masses.sum()
    for k in range(counts.size):
        masses[k] /= total
    return counts, masses
