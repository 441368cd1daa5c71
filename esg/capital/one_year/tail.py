"""The quantile and the expected shortfall of losses on Sobol draws, with their errors."""

import math
from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array
from esg.simulation.engine.samplers import REPLICATES
from esg.valuation.estimator import Estimate

TAIL = 0.005


class Figure(NamedTuple):
    value: float
    standard_error: float

    @classmethod
    def of(cls, estimate: Estimate) -> "Figure":
        return cls(estimate.value, estimate.standard_error)

    def plus(self, other: "Figure") -> "Figure":
        """Of two whose errors are independent."""
        error = math.hypot(self.standard_error, other.standard_error)
        return Figure(self.value + other.value, error)


def mean_of(values: Array) -> Figure:
    """Entry j belongs to replicate j mod 32, and the replicates are independent."""
    means = values.reshape(-1, REPLICATES).mean(axis=0)
    return Figure(float(means.mean()), float(means.std(ddof=1)) / math.sqrt(REPLICATES))


def quantile(losses: Array) -> Figure:
    """The error of the share beyond it, carried over by the quantiles on either side."""
    value = float(np.quantile(losses, 1 - TAIL))
    reach = 2 * mean_of((losses > value).astype(float)).standard_error
    low, high = np.quantile(losses, [1 - TAIL - reach, min(1 - TAIL + reach, 1)])
    return Figure(value, float(high - low) / 4)


def shortfall(losses: Array) -> Figure:
    """The mean of the worst 0.5%. An error in the quantile cancels here, to first order."""
    edge = np.quantile(losses, 1 - TAIL)
    return mean_of(edge + np.maximum(losses - edge, 0.0) / TAIL)
