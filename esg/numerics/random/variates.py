"""Gamma, Poisson, inverse Gaussian and chi-square variates, for parameters of any size.

Counts are floats: a tiny vol-of-vol takes them past the range of integers.

`draws` is one path's random generator, from `draws.py`. The normal score of a probability u is
Φ⁻¹(u).
"""

import math

from esg.numerics.compiler import inline, kernel
from esg.numerics.random.draws import Draws, next_normal, next_uniform
from esg.numerics.vector_maths import exp, log

# Past this, a rejection test is mostly rounding, and the proposal is right to 1e-8 without it.
HUGE = 1e8
# Hörmann's rejection holds from this mean on.
SMALL_MEAN = 10.0


@kernel
def gamma(draws: Draws, shape: float) -> float:
    """Draw a gamma variate of scale 1, by Marsaglia and Tsang (2000). A shape of 0 gives 0."""
    # Below a shape of 1, Gamma(shape) is Gamma(shape + 1) times U^(1/shape) for a uniform U.
    boost = 1.0
    if shape < 1.0:
        boost = exp(log(next_uniform(draws)) / shape) if shape > 1e-300 else 0.0
        if boost == 0.0:
            return 0.0
        shape += 1.0
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        z = next_normal(draws)
        root = 1 + c * z
        if root > 0.0:
            cube, u, square = root * root * root, next_uniform(draws), z * z
            if u < 1 - 0.0331 * square * square or not shape < HUGE:
                return d * cube * boost
            if log(u) < square / 2 + d * (1 - cube + log(cube)):
                return d * cube * boost


@inline
def gamma_with_moments(draws: Draws, mean: float, variance: float) -> float:
    """Draw the gamma variate that has this mean and variance."""
    if variance < 1e-300:
        return mean
    scale = variance / mean
    return scale * gamma(draws, mean / scale)


@inline
def small_poisson_quantile(mean: float, u: float) -> float:
    """Return the Poisson quantile at u by adding up probabilities, in about `mean` turns."""
    count, mass = 0.0, exp(-mean)
    while u > mass and (mass > 1e-20 or count < mean):  # rounding could leave u unspent
        u -= mass
        count += 1.0
        mass *= mean / count
    return count


@inline
def large_poisson_quantile(mean: float, z: float) -> float:
    """Return the Poisson quantile at the normal score z, by Cornish and Fisher's series.

    Its probabilities are off by about 0.01/mean².
    """
    root, square = math.sqrt(mean), z * z
    small = ((square * (7 + 3 * square) - 16) / (810 * root) - z * (2 + square) / 72) / root
    return max((mean + root * z + (2 + square) / 6 + small) // 1.0, 0.0)


@kernel
def poisson(draws: Draws, mean: float) -> float:
    """Draw a Poisson count: by inversion for a small mean, else by Hörmann's rejection (1993)."""
    if mean < SMALL_MEAN:
        return small_poisson_quantile(mean, next_uniform(draws))
    if not mean < HUGE:
        return large_poisson_quantile(mean, next_normal(draws))
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u, height = next_uniform(draws) - 0.5, next_uniform(draws)
        edge = 0.5 - abs(u)
        count = float(math.floor((2 * a / edge + b) * u + mean + 0.43))
        if edge >= 0.07 and height <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0.0 and (edge >= 0.013 or height <= edge):
            hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if log(height * hat) <= count * log(mean) - mean - math.lgamma(count + 1):
                return count


@inline
def inverse_gaussian(draws: Draws, mean: float, variance: float) -> float:
    """Draw the inverse Gaussian variate that has this mean and variance.

    The method is that of Michael, Schucany and Haas (1976), in a form where nothing cancels.
    """
    if mean < 1e-150:
        return mean
    w = next_normal(draws) ** 2 * variance / (2 * mean * mean)
    ratio = 1 + w + math.sqrt(w) * math.sqrt(w + 2)
    return mean / ratio if next_uniform(draws) * (1 + ratio) <= ratio else mean * ratio


@inline
def noncentral_chi_square(draws: Draws, degrees: float, centrality: float) -> tuple[float, float]:
    """Draw a non-central χ² variate, and return it with the Poisson count N behind it.

    Given N, it is a central one with `degrees` + 2N degrees of freedom.
    """
    count = poisson(draws, centrality / 2)
    return 2 * gamma(draws, degrees / 2 + count), count
