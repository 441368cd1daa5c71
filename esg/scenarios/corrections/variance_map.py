"""A rising map that gives a sample of variances their true mean and variance.

The affine map of Singor (2009), section 5.2.3, goes negative when it must widen the sample. So v,
scaled to mean 1, is blended with a constant to narrow it, and with its scaled square to widen it.
"""

import numpy as np

from esg.errors import warn
from esg.numerics.arrays import Array

# A variance whose squared coefficient of variation is below this counts as a constant. It is a
# judgement, set well above the rounding of a difference of sample moments.
FLAT = 1e-10


def quadratic_map(name: str, powers: Array, mean: Array, variance: Array) -> Array:
    """Return non-negative (c₀, c₁, c₂) such that c₀ + c₁ v + c₂ v² has this mean and variance.

    `powers` holds the sample means of v, v², v³ and v⁴, each as [date, group]. `name` is the column
    of v, for the warning that a sample is too narrow to be widened enough.
    """
    m1, m2, m3, m4 = powers
    # Dispersion is the squared coefficient of variation, which scaling to the mean leaves alone.
    true_dispersion = _ratio(variance, mean**2) + np.zeros_like(m1)
    dispersion = _ratio(m2, m1**2) - 1
    is_random = (true_dispersion > FLAT) & (dispersion > FLAT)

    # To narrow the sample, keep only this share of v, and make up the mean with a constant.
    kept = np.where(is_random, np.sqrt(np.minimum(_ratio(true_dispersion, dispersion), 1.0)), 1.0)

    # To widen it, give v² the weight w that closes the gap: 2 · slope · w + curvature · w² = gap.
    # That is the variance of (1 − w) v/m1 + w v²/m2, less the dispersion. `cross` is the covariance
    # of v/m1 and v²/m2.
    cross = _ratio(m3, m1 * m2) - 1
    slope = cross - dispersion
    curvature = _ratio(m4, m2**2) - 1 - 2 * cross + dispersion
    gap = np.where(is_random, np.maximum(true_dispersion - dispersion, 0.0), 0.0)
    weight = _ratio(gap, slope + np.sqrt(np.maximum(slope**2 + curvature * gap, 0.0)))

    # The target is out of reach if v² alone is too narrow, or if a random v has a constant sample.
    missed = (weight > 1) | ((true_dispersion > 10 * FLAT) & ~is_random)
    is_whole_set = m1.shape[-1] == 1  # groups serve only the standard errors
    if is_whole_set and missed.any():
        warn(
            f"moment_matching: {name} has too few scenarios away from 0 to reach its true "
            f"variance, at {missed.sum()} dates; use more scenarios"
        )
    weight = np.minimum(weight, 1.0)
    constant = np.where(m1 > 0, 1 - kept, 1.0)
    return mean * np.array([constant, _ratio(kept * (1 - weight), m1), _ratio(weight, m2)])


def mapped(coefficients: Array, v: Array) -> Array:
    """Return c₀ + c₁ v + c₂ v²."""
    constant, linear, square = coefficients
    return constant + v * (linear + v * square)


def unmapped(coefficients: Array, matched: Array) -> Array:
    """Return the non-negative v that `mapped` takes to these values."""
    constant, linear, square = coefficients
    excess = np.maximum(matched - constant, 0.0)  # below 0 by rounding only
    return _ratio(2 * excess, linear + np.sqrt(linear**2 + 4 * square * excess))


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Return the quotient where the denominator is positive, and 0 elsewhere."""
    zeros = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.divide(numerator, denominator, out=zeros, where=denominator > 0)
