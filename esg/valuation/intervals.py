"""The width of a 95% interval that holds for skewed payoffs too.

The weights below are set by the coverage that `benchmarks/valuation.py coverage` measures.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from esg.numerics.arrays import Array

# A sample that lacks the rare large values has both too low a mean and too low an error. It is
# still skewed, so skewness κ costs degrees of freedom: 1/ν gains SKEW_COST · (κ² − MILD_SKEW²),
# as the miss of Student's interval grows with κ².
MILD_SKEW = 0.1
SKEW_COST = 5.0
MIN_FREEDOM = 2.0
MIN_SKEW_GROUPS = 32  # fewer look skewed by chance
# A small group, corrected on its own, tames an extreme scenario more than the whole set does, so
# the groups spread too little. Their mean then departs from the value; that gap counts as an error.
GAP_WEIGHT = 0.5


def skewness(residuals: Array) -> Array:
    """κ, that of an estimate whose independent parts lie along the last axis."""
    size = np.sqrt((residuals**2).sum(axis=-1, keepdims=True))
    shares = np.divide(residuals, size, out=np.zeros(residuals.shape), where=size > 0)
    return (shares * shares * shares).sum(axis=-1) * (residuals.shape[-1] >= MIN_SKEW_GROUPS)


def freedom_left(freedom: ArrayLike, residuals: Array) -> Array:
    cost = SKEW_COST * np.maximum(skewness(residuals) ** 2 - MILD_SKEW**2, 0.0)
    return np.minimum(freedom, np.maximum(1 / (np.divide(1, freedom) + cost), MIN_FREEDOM))


def half_width(residuals: Array, freedom: ArrayLike, gap: ArrayLike) -> Array:
    freedom = np.minimum(freedom, freedom_left(residuals.shape[-1] - 1, residuals))
    variance = (residuals**2).sum(axis=-1) + np.multiply(GAP_WEIGHT, gap) ** 2
    return special.stdtrit(freedom, 0.975) * np.sqrt(variance)
