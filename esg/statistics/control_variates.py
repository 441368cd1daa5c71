"""Means with control variates, and their errors, from independent groups of scenarios.

A control is a value along each path whose true mean is known. The groups' payoffs are regressed on
their controls, and the estimate is the fit where each control has its true mean. The error is the
jackknife's over the groups, which holds even when a few extreme groups decide the coefficients.

Many payoffs, called lines, are estimated at once, each on its own controls. An axis named `series`
runs over the payoff and then each control.

Residuals are independent parts of an error, whose squares add up to its variance. A balanced set is
one of several subsamples that a larger pool of scenarios was split into; the others are its
alternative subsamples. Its error has two parts, which stand side by side among the residuals: that
of the choice, from the alternative subsamples, and that of the pool, from the groups. The controls
are fitted to the sum of both.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array, Flags
from esg.statistics.standard_errors import (
    centred_group_means,
    error_of_residuals,
    freedom_of_balanced_set,
)

# These two are judgements. Lower limits would let a control be fitted to noise, and higher ones
# would leave small sets without controls.
MIN_HITS = 30  # a payoff or control that is not 0 in fewer scenarios says little of its variance
SPARE_GROUPS = 8  # controls are fitted only while this many groups are left over
# The next two lie far above rounding (1e-16), and far below any variation that could help.
_CONSTANT = 1e-9  # a control that varies by less than this share of its mean is taken as constant
_COLLINEAR = 1e-7  # the least singular value that counts, among controls scaled to a length of 1
_LEAST_FREE = 1e-6  # of 1 − leverage, so that a group which decides a fit does not divide by 0


@dataclass(frozen=True)
class LineEstimates:
    """The estimate of each line. The first four fields are those of an `Estimate`, by line."""

    values: Array
    residuals: Array  # [line, group]
    freedom: Array
    gaps: Array
    coefficients: Array  # [line, control]
    overshot: Flags  # whether the line's controls were dropped for taking its value below 0


@dataclass(frozen=True)
class ChoiceResiduals:
    """What choosing a balanced set from its pool adds to the errors of its means."""

    residuals: Array  # [line, series, alternative subsample]
    pool: int  # the size of the pool over that of the set

    @property
    def subsamples(self) -> int:
        """The number of alternative subsamples."""
        return self.residuals.shape[-1]

    def with_tail(self, residuals: Array, fine: Array) -> Array:
        """Return an estimate's residuals with the pool's part spread over smaller groups.

        That part keeps its size and takes the shape of `fine` [..., small group], which shows the
        tail. Only it rests on the set's own scenarios, so only it can suffer from their skew.
        """
        of_choice, of_pool = np.split(residuals, [self.subsamples], axis=-1)
        wanted_size = np.linalg.norm(of_pool, axis=-1, keepdims=True)
        size = np.linalg.norm(fine, axis=-1, keepdims=True)
        rescaled = fine * wanted_size / np.where(size > 0, size, 1.0)
        return np.concatenate([of_choice, rescaled], axis=-1)


def estimate_lines(
    means: Array,
    sums: Array,
    sizes: Array,
    known: Array,
    priors: Array,
    hits: Array,
    choice: ChoiceResiduals | None = None,
) -> LineEstimates:
    """Return the mean of each line's payoff, corrected by what its controls miss their means by.

    `means` [line, series] is over the whole set. `sums` [line, series, group] is over each group,
    which has `sizes` scenarios. The other arrays are [line, control]: `known` has the true means,
    `priors` the coefficients to use where none can be fitted, and `hits` the number of scenarios
    in which the control is not 0.
    """
    series = centred_group_means(sums, sizes)
    misses = means[:, 1:] - known
    lengths = error_of_residuals(series[:, 1:])
    # A correction, or a volatility of 0, can make a control constant.
    varies = lengths > _CONSTANT * np.abs(known) * np.sqrt(sizes.sum())
    fitted = varies & (hits >= MIN_HITS)
    fitted &= np.cumsum(fitted, axis=1) <= len(sizes) - SPARE_GROUPS
    if choice:
        of_pool = series * np.sqrt(sizes / choice.pool / (1 - 1 / len(sizes))) / sizes.sum()
        series = np.concatenate([choice.residuals, of_pool], axis=-1)
        lengths = error_of_residuals(series[:, 1:])
    group_sizes = None if choice else sizes
    scales = np.divide(1, lengths, out=np.zeros(lengths.shape), where=fitted)
    fit = _regress(series, group_sizes, misses, scales, priors)

    # A fit can carry a payoff that is seldom seen, and never negative, below 0. Its plain mean is
    # a sound estimate, which a floor would not be.
    never_negative = (sums[:, 0] >= 0).all(axis=1)
    overshot = (means[:, 0] < (fit.coefficients * misses).sum(axis=1)) & never_negative
    if overshot.any():
        kept = ~overshot[:, None]
        fit = _regress(series, group_sizes, misses, scales * kept, priors * kept)

    values = means[:, 0] - (fit.coefficients * misses).sum(axis=1)
    # Groups that are corrected one by one do not average to the whole set. The gap is what that
    # does to the value, and it widens the interval.
    departures = means - sums.sum(axis=-1) / sizes.sum()
    gaps = departures[:, 0] - (fit.coefficients * departures[:, 1:]).sum(axis=1)
    freedom = len(sizes) - 1.0 - fit.ranks
    if choice:
        freedom = freedom_of_balanced_set(fit.residuals, choice.subsamples, freedom)
        gaps /= np.sqrt(choice.pool)
    return LineEstimates(values, fit.residuals, freedom, gaps, fit.coefficients, overshot)


class _Regression(NamedTuple):
    coefficients: Array  # [line, control]
    residuals: Array  # [line, group]; their squares add up to the variance of the line's value
    ranks: Array  # by line: the number of independent controls that were fitted


def _regress(
    series: Array, sizes: Array | None, misses: Array, scales: Array, priors: Array
) -> _Regression:
    """Return the least-squares fit of each line's payoff to its controls, with jackknife errors.

    `series` [line, series, group] is centred. Without `sizes` it is scaled as residuals already.
    `scales` [line, control] brings each control to a length of 1, or is 0 for one that keeps its
    prior. The subscripts are l for line, c for control, g for group and d for a singular direction.
    """
    payoff = series[:, 0] - np.einsum("lc,lcg->lg", priors, series[:, 1:])
    left, singular, right = np.linalg.svd(series[:, 1:] * scales[..., None], full_matrices=False)
    independent = singular > _COLLINEAR
    ranks = independent.sum(axis=1)
    right = right * independent[..., None]
    inverse = left * scales[..., None] / np.where(independent, singular, np.inf)[:, None]
    projection = np.einsum("ldg,lg->ld", right, payoff)
    unexplained = payoff - np.einsum("ld,ldg->lg", projection, right)
    coefficients = priors + np.einsum("lcd,ld->lc", inverse, projection)
    # Leaving a group out enlarges its residual by 1 / (1 − its leverage).
    free = 1 - (right**2).sum(axis=1)
    if sizes is None:
        return _Regression(coefficients, unexplained / np.maximum(free, _LEAST_FREE), ranks)
    free = np.maximum(free - sizes / sizes.sum(), _LEAST_FREE)  # the intercept has leverage too
    # A group weighs in the value through the mean, and through the coefficients times the misses.
    through_fit = np.einsum("ld,ldg->lg", np.einsum("lc,lcd->ld", misses, inverse), right)
    weights = np.sqrt(sizes) / sizes.sum() - through_fit
    residuals = weights * unexplained / free * np.sqrt(1 - 1 / len(sizes))
    return _Regression(coefficients, residuals, ranks)
