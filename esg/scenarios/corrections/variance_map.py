"""A rising map that gives a sample of variances their true mean and variance.

The affine map of Singor (2009), section 5.2.3, goes negative when it must widen the sample. So v,
scaled to mean 1, is blended with a constant to narrow it, and with its scaled square to widen it.
"""

import numpy as np

from esg.errors import warn
from esg.numerics.arrays import Array

FLAT = 1e-10  # a variance whose squared coefficient of variation is below this is a constant


def quadratic_map(name: str, powers: Array, mean: Array, variance: Array) -> Array:
    """Return non-negative (c₀, c₁, c₂) such that c₀ + c₁ v + c₂ v² has this mean and variance.

    `powers` holds the sample means of v, v², v³ and v⁴, and `name` is the column of v.
    """
    m1, m2, m3, m4 = powers
    wanted = _ratio(variance, mean**2) + np.zeros_like(m1)
    have = _ratio(m2, m1**2) - 1
    random = (wanted > FLAT) & (have > FLAT)
    kept = np.where(random, np.sqrt(np.minimum(_ratio(wanted, have), 1.0)), 1.0)
    # The blend's squared coefficient of variation is have + 2 · slope · w + bend · w².
    cross = _ratio(m3, m1 * m2) - 1
    slope, bend = cross - have, _ratio(m4, m2**2) - 1 - 2 * cross + have
    gap = np.where(random, np.maximum(wanted - have, 0.0), 0.0)
    weight = _ratio(gap, slope + np.sqrt(np.maximum(slope**2 + bend * gap, 0.0)))
    missed = (weight > 1) | ((wanted > 10 * FLAT) & ~random)
    if m1.shape[-1] == 1 and missed.any():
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
    rest = np.maximum(matched - constant, 0.0)  # below 0 by rounding only
    return _ratio(2 * rest, linear + np.sqrt(linear**2 + 4 * square * rest))


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)
