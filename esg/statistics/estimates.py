"""Estimates that carry their errors through sums and differences, and their 95% intervals.

The interval is Student's, widened so that it holds for skewed payoffs and corrected sets too. The
weights below are set by the coverage that `benchmarks/valuation.py coverage` measures.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from esg.numerics.arrays import Array
from esg.statistics.standard_errors import error_of_residuals

# A sample that lacks the rare large values has both too low a mean and too low an error. It is
# still skewed, so skewness κ costs degrees of freedom ν: 1/ν gains SKEW_COST · (κ² − MILD_SKEW²),
# as the miss of Student's interval grows with κ².
MILD_SKEW = 0.1
SKEW_COST = 5.0
MIN_FREEDOM = 2.0
MIN_SKEW_GROUPS = 32  # fewer groups look skewed by chance
# A small group, corrected on its own, tames an extreme scenario more than the whole set does, so
# the groups spread too little. Their mean then departs from the value, and this share of that gap
# counts as a further error.
GAP_WEIGHT = 0.5


@dataclass(frozen=True)
class Estimate:
    """A mean over scenarios, with each independent group's part in its error.

    Estimates on the same random numbers can be added and subtracted. Their residuals are too, so
    the error of the result allows for their correlation.
    """

    value: float
    residuals: Array  # by group; their squares add up to the variance of the value
    freedom: float  # the degrees of freedom of that variance
    gap: float = 0.0  # the value less the groups' mean, which is 0 without corrections

    @property
    def standard_error(self) -> float:
        """The standard error of the value, in its own unit."""
        return float(error_of_residuals(self.residuals))

    @property
    def interval(self) -> tuple[float, float]:
        """The lower and upper ends of the value's 95% confidence interval."""
        half = float(half_width(self.residuals, self.freedom, self.gap))
        return self.value - half, self.value + half

    def __add__(self, other: "Estimate") -> "Estimate":
        # Each 1/ν counts by its variance, so that a small, skewed part does not widen the whole.
        variance, other_variance = self.standard_error**2, other.standard_error**2
        cost = variance / self.freedom + other_variance / other.freedom
        freedom = (variance + other_variance) / cost if cost > 0 else self.freedom
        residuals = self.residuals + other.residuals
        return Estimate(self.value + other.value, residuals, freedom, self.gap + other.gap)

    def __neg__(self) -> "Estimate":
        return Estimate(-self.value, -self.residuals, self.freedom, -self.gap)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + -other


class Figure(NamedTuple):
    """A value and its standard error. Unlike an `Estimate`, it knows nothing of correlation."""

    value: float
    standard_error: float

    @classmethod
    def of(cls, estimate: Estimate) -> "Figure":
        """Return the value and the standard error of an estimate."""
        return cls(estimate.value, estimate.standard_error)

    def plus(self, other: "Figure") -> "Figure":
        """Return the sum of two figures whose errors are independent."""
        error = math.hypot(self.standard_error, other.standard_error)
        return Figure(self.value + other.value, error)


def skewness(residuals: Array) -> Array:
    """Return the skewness κ of a mean from its residuals [..., group], or 0 for too few groups."""
    if residuals.shape[-1] < MIN_SKEW_GROUPS:
        return np.zeros(residuals.shape[:-1])
    error = error_of_residuals(residuals)[..., None]
    shares = np.divide(residuals, error, out=np.zeros(residuals.shape), where=error > 0)
    return (shares * shares * shares).sum(axis=-1)


def freedom_after_skew(freedom: ArrayLike, residuals: Array) -> Array:
    """Return the degrees of freedom that the skewness of residuals [..., group] leaves."""
    cost = SKEW_COST * np.maximum(skewness(residuals) ** 2 - MILD_SKEW**2, 0.0)
    return np.minimum(freedom, np.maximum(1 / (np.divide(1, freedom) + cost), MIN_FREEDOM))


def half_width(residuals: Array, freedom: ArrayLike, gap: ArrayLike) -> Array:
    """Return half the width of the 95% interval, from the fields of one or more `Estimate`s."""
    freedom = np.minimum(freedom, freedom_after_skew(residuals.shape[-1] - 1, residuals))
    variance = (residuals**2).sum(axis=-1) + np.multiply(GAP_WEIGHT, gap) ** 2
    return special.stdtrit(freedom, 0.975) * np.sqrt(variance)
