"""The value at risk and the expected shortfall of losses on Sobol draws, with their errors.

Draw j belongs to replicate j mod `REPLICATES`, and the replicates are independent. Every array here
has one entry for each draw, and the same number for each replicate.
"""

import numpy as np

from esg.numerics.arrays import Array
from esg.statistics.estimates import Figure
from esg.statistics.groups import REPLICATES
from esg.statistics.standard_errors import error_of_replicates

TAIL = 0.005  # Solvency II's capital covers all but this share of one year's outcomes


def mean_of(values: Array) -> Figure:
    """Return the mean over the draws, with the error that the replicates show."""
    means = values.reshape(-1, REPLICATES).mean(axis=0)
    return Figure(float(means.mean()), float(error_of_replicates(means)))


def quantile(losses: Array) -> Figure:
    """Return the loss that a share `TAIL` of the draws exceed.

    The share beyond that loss is a mean, and so has a standard error. The quantiles at two such
    errors on either side are four standard errors of the loss apart, so no density is needed.
    """
    value = float(np.quantile(losses, 1 - TAIL))
    two_errors = 2 * mean_of((losses > value).astype(float)).standard_error
    low, high = np.quantile(losses, [1 - TAIL - two_errors, min(1 - TAIL + two_errors, 1)])
    return Figure(value, float(high - low) / 4)


def shortfall(losses: Array) -> Figure:
    """Return the mean of the worst share `TAIL` of the losses.

    It is written as the quantile plus the mean excess over it. An error in the quantile cancels
    in that form, to first order, so the error is just that of a mean.
    """
    threshold = np.quantile(losses, 1 - TAIL)
    return mean_of(threshold + np.maximum(losses - threshold, 0.0) / TAIL)
