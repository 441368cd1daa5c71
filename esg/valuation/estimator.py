"""Means with control variates, and their standard errors, from independent groups of scenarios.

A group is one draw with its twin, or a batch of them in a large set. With Sobol points it is a
replicate, and with whole-set corrections it is corrected on its own. A value is the intercept when
the groups' values are regressed on their controls. Its error is the jackknife's, which holds when
a few extreme groups decide the coefficients.

A balanced set's error has two parts, which stand side by side among the residuals: the choice's,
from its sisters, and the pool's, from the groups. The controls are fitted to the sum of both.
"""

from dataclasses import dataclass

import numpy as np

from esg.numerics.arrays import Array
from esg.valuation.intervals import half_width

MIN_HITS = 30  # a payoff or control seen in fewer scenarios says little about its variance
SPARE_GROUPS = 8  # controls are fitted only with this many groups to spare


@dataclass(frozen=True)
class Estimate:
    value: float
    # One for each group, scaled so that their squares add up to the variance of the value.
    # They add across products and subtract across runs, which carries the correlation along.
    residuals: Array
    freedom: float
    gap: float = 0.0  # the value less the groups' mean, which is 0 without corrections

    @property
    def standard_error(self) -> float:
        return float(np.sqrt((self.residuals**2).sum()))

    @property
    def interval(self) -> tuple[float, float]:
        half = float(half_width(self.residuals, self.freedom, self.gap))
        return self.value - half, self.value + half

    def __add__(self, other: "Estimate") -> "Estimate":
        # Each counts by its variance, so that a small, skewed part does not widen the whole.
        ours, theirs = self.standard_error**2, other.standard_error**2
        cost = ours / self.freedom + theirs / other.freedom
        freedom = (ours + theirs) / cost if cost > 0 else self.freedom
        residuals = self.residuals + other.residuals
        return Estimate(self.value + other.value, residuals, freedom, self.gap + other.gap)

    def __neg__(self) -> "Estimate":
        return Estimate(-self.value, -self.residuals, self.freedom, -self.gap)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + -other


@dataclass(frozen=True)
class Lines:
    """Each line of a portfolio, estimated on its own controls."""

    values: Array
    residuals: Array  # [line, group], as those of an `Estimate`
    coefficients: Array  # [line, control]
    freedom: Array
    gaps: Array
    overshot: Array  # whether the controls were dropped for leading below 0


@dataclass(frozen=True)
class Choice:
    """What choosing a balanced set adds to the errors of its means."""

    deviations: Array  # [line, payoff and then each control, sister]
    pool: int

    def with_tail(self, residuals: Array, fine: Array) -> Array:
        """The residuals, with the pool's part spread as `fine` is, over smaller groups.

        Only that part rests on the set's own scenarios, so only it can suffer from their skew.
        """
        chosen, drawn = np.split(residuals, [self.deviations.shape[-1]], axis=-1)
        wanted, size = (np.linalg.norm(x, axis=-1, keepdims=True) for x in (drawn, fine))
        return np.concatenate([chosen, fine * wanted / np.where(size > 0, size, 1.0)], axis=-1)


def centred(sums: Array, sizes: Array) -> Array:
    """Group means less their overall mean, weighted so that each has one scenario's variance."""
    return (sums / sizes - sums.sum(axis=-1, keepdims=True) / sizes.sum()) * np.sqrt(sizes)


def estimate_lines(
    means: Array,
    sums: Array,
    sizes: Array,
    known: Array,
    priors: Array,
    hits: Array,
    choice: Choice | None = None,
) -> Lines:
    """`means[line]` and `sums[line, :, group]` hold the payoff and then each control.

    `known` has the controls' true means, `priors` their coefficients before any fit, and `hits`
    the number of scenarios in which each is not 0.
    """
    series, misses = centred(sums, sizes), means[:, 1:] - known
    norms = np.sqrt((series[:, 1:] ** 2).sum(axis=-1))
    # A control that a correction or a zero volatility has made constant holds only rounding.
    used = (norms > 1e-9 * np.abs(known) * np.sqrt(sizes.sum())) & (hits >= MIN_HITS)
    used &= np.cumsum(used, axis=1) <= len(sizes) - SPARE_GROUPS
    if choice:
        pooled = series * np.sqrt(sizes / choice.pool / (1 - 1 / len(sizes))) / sizes.sum()
        series = np.concatenate([choice.deviations, pooled], axis=-1)
        norms = np.sqrt((series[:, 1:] ** 2).sum(axis=-1))
    groups = None if choice else sizes
    scales = np.divide(1, norms, out=np.zeros(norms.shape), where=used)
    coefficients, residuals, ranks = _regress(series, groups, misses, scales, priors)
    # A fit can carry a payoff that is seldom seen, and never negative, below 0. Its plain mean is
    # a sound estimate, which a floor would not be.
    overshot = (means[:, 0] < (coefficients * misses).sum(axis=1)) & (sums[:, 0] >= 0).all(axis=1)
    if overshot.any():
        kept = ~overshot[:, None]
        coefficients, residuals, ranks = _regress(
            series, groups, misses, scales * kept, priors * kept
        )
    values = means[:, 0] - (coefficients * misses).sum(axis=1)
    departures = means - sums.sum(axis=-1) / sizes.sum()
    gaps = departures[:, 0] - (coefficients * departures[:, 1:]).sum(axis=1)
    freedom = len(sizes) - 1.0 - ranks
    if choice:
        freedom = _pooled_freedom(residuals, choice.deviations.shape[-1], freedom)
        gaps /= np.sqrt(choice.pool)
    return Lines(values, residuals, coefficients, freedom, gaps, overshot)


def _pooled_freedom(residuals: Array, sisters: int, of_groups: Array) -> Array:
    """Satterthwaite's, for the sum of the choice's variance and the pool's."""
    chosen, drawn = ((x**2).sum(axis=1) for x in np.split(residuals, [sisters], axis=1))
    share = np.divide(chosen, chosen + drawn, out=np.zeros(len(chosen)), where=chosen > 0)
    return 1 / (share**2 / (sisters - 1) + (1 - share) ** 2 / of_groups)


def _regress(
    series: Array, sizes: Array | None, misses: Array, scales: Array, priors: Array
) -> tuple[Array, Array, Array]:
    """Coefficients, residuals and ranks. A control with a scale of 0 keeps its prior.

    Without `sizes`, the series are scaled as residuals already.
    """
    payoff = series[:, 0] - np.einsum("lc,lcg->lg", priors, series[:, 1:])
    left, singular, right = np.linalg.svd(series[:, 1:] * scales[..., None], full_matrices=False)
    live = singular > 1e-7
    right = right * live[..., None]  # [line, direction, group]
    solve = left * scales[..., None] / np.where(live, singular, np.inf)[:, None]
    along = np.einsum("ldg,lg->ld", right, payoff)
    errors = payoff - np.einsum("ld,ldg->lg", along, right)
    coefficients, free = priors + np.einsum("lcd,ld->lc", solve, along), 1 - (right**2).sum(axis=1)
    if sizes is None:
        return coefficients, errors / np.maximum(free, 1e-6), live.sum(axis=1)
    # What each group weighs in the value, and how far it draws the fit to itself.
    weights = np.sqrt(sizes) / sizes.sum() - np.einsum(
        "ld,ldg->lg", np.einsum("lc,lcd->ld", misses, solve), right
    )
    free = np.maximum(free - sizes / sizes.sum(), 1e-6)
    return coefficients, weights * errors / free * np.sqrt(1 - 1 / len(sizes)), live.sum(axis=1)
