"""The standard error of a mean, for each way of sampling.

| Sampling | What is independent | Function |
|---|---|---|
| Plain, or antithetic pairs | each draw | `error_of_draws` |
| Sobol points | each replicate, which is scrambled on its own | `error_of_replicates` |
| Corrected, or with control variates | each group | `error_of_residuals` |
| Balanced | the choice, and the pool that it was made from | `error_of_balanced_set` |

A balanced set is one of several subsamples that a larger pool was split into. Its mean misses the
pool's as much as those of the alternative subsamples do, and the pool's misses the true mean.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from esg.numerics.arrays import Array


def error_of_draws(squares: Array, draws: int) -> Array:
    """Return the error of a mean of independent draws, from their sum of squares about it."""
    return np.sqrt(squares / (draws - 1) / draws)


def error_of_plain_sums(total: float, squares: float, draws: int) -> float:
    """Return what `error_of_draws` does, from the sum of the draws and the sum of their squares.

    Rounding spoils this where the draws hardly vary, so it is only for comparisons.
    """
    mean, mean_square = total / draws, squares / draws
    return math.sqrt(max(mean_square - mean**2, 0.0) / (draws - 1))


def error_of_replicates(means: Array) -> Array:
    """Return the error of the mean of independent replicates, from their means [..., replicate]."""
    return means.std(axis=-1, ddof=1) / np.sqrt(means.shape[-1])


def error_of_residuals(residuals: Array, axis: int = -1) -> Array:
    """Return the error from independent parts, scaled so that their squares add up to its own."""
    return np.sqrt((residuals**2).sum(axis=axis))


def centred_group_means(sums: Array, sizes: Array) -> Array:
    """Return each group's mean less the overall mean, scaled to the variance of one scenario.

    `sums` and the result are [..., group], and `sizes` has the scenarios in each group.
    """
    overall = sums.sum(axis=-1, keepdims=True) / sizes.sum()
    return (sums / sizes - overall) * np.sqrt(sizes)


def subsample_residuals(means: Array, share: float, pool: int) -> Array:
    """Return what choosing a balanced set adds to an error, as residuals [subsample, ...].

    `means` [subsample, ...] has a statistic on each alternative subsample, and `share` is the size
    of one of those over the size of the set. The residuals add and subtract as the statistics do,
    and their squares add up to the variance of the choice.
    """
    count = len(means)
    # If the subsamples make up the whole pool, their mean is the pool's and the variance is exact.
    # If not, the pool was halved before, and their mean costs a degree of freedom.
    freedom = count - 1 if pool > count else count
    return (means - means.mean(axis=0)) * np.sqrt(share / freedom)


def error_of_balanced_set(plain_error: Array, choice_error: Array, pool: int) -> Array:
    """Return the error of a set chosen from `pool` times as many scenarios.

    `plain_error` is that of an unchosen set of the same size, and `choice_error` is that which
    `subsample_residuals` show.
    """
    return np.hypot(plain_error / np.sqrt(pool), choice_error)


def freedom_of_balanced_set(residuals: Array, subsamples: int, of_pool: ArrayLike) -> Array:
    """Return Satterthwaite's degrees of freedom for the choice's variance plus the pool's.

    Each row of `residuals` has those of the alternative subsamples, and then those of the pool,
    whose own degrees of freedom are `of_pool`.
    """
    choice_variance = (residuals[:, :subsamples] ** 2).sum(axis=1)
    pool_variance = (residuals[:, subsamples:] ** 2).sum(axis=1)
    share = np.zeros(len(residuals))
    np.divide(
        choice_variance, choice_variance + pool_variance, out=share, where=choice_variance > 0
    )
    return 1 / (share**2 / (subsamples - 1) + (1 - share) ** 2 / np.asarray(of_pool))
