"""A statistic against its theory, and the range in which a sound set's estimate falls.

Many statistics are skewed: a sample that lacks the rare large values has too low a mean and too
low a standard error at once, so a plain z rejects sound sets. The gap d to the theory is therefore
judged against the variance that the estimate would have if such values closed the gap:

    d² ≤ t² (SE² + d · reach/n),

where t is the critical value, SE the standard error, `reach` how far those values lie from the
mean, and n the number of draws. A draw is a scenario, or the average of an antithetic pair. This is
Wilson's score interval for rare events, and the usual t test when n is large. The reach is that of
the most extreme draw on the side of those values, or what the model says of its tail if that is
more.

A balanced set is chosen from a pool of `grid.pool` times as many scenarios. It has the error of its
pool, and that of the choice from the pool, which only a few alternative subsamples show. Each part
gets its own t (Banerjee's bound), and the range is never wider than a plain set's.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.special import stdtr, stdtrit

from esg.numerics.arrays import Array
from esg.scenarios.description import Grid
from esg.statistics.running_moments import RunningMoments

# The chance that a sound set fails, shared equally among the checks. It is a judgement: a smaller
# one widens every range. docs/method/measurements.md counts the false alarms.
FALSE_ALARMS = 0.01
MIN_DRAWS = 20  # a judgement: fewer say too little about their own spread
EXCESS = "excess return a year"  # the label of the one point of a check of pooled returns
ROUND_YEARS = (1, 2, 5, 10, 20, 30, 50, 75, 100, 150)
_RELATIVE_ROUNDING = 1e-8  # of a theory's own size; far above the rounding of a sum of doubles


class Statistic(Enum):
    """What a check measures, where later steps must tell checks apart. It is not in the JSON."""

    OTHER = auto()
    VALUE = auto()  # a holding's deflated value at each date, over its price today
    ROLLED_VALUE = auto()  # the same of a holding that is reinvested at each date
    EXCESS_RETURN = auto()  # one-period returns over cash, pooled into a yearly rate
    MEAN_RATE = auto()  # the mean of an interest rate or a growth rate at each date
    POOLED_VARIANCE = auto()  # the variance of one-period innovations, over all periods
    RATE_ERROR = auto()  # of a normal volatility or a spread, which the market quotes in bp
    PERCENT_ERROR = auto()  # of a Black volatility, or a relative error


class Strategy(Enum):
    """The strategies that stand for a whole liability model. It is not in the JSON."""

    OTHER = auto()
    ROLLED_CASH = auto()  # in the home currency
    HEDGED = auto()  # a foreign holding with its currency sold forward
    MIXED_FUND = auto()


@dataclass(frozen=True)
class Check:
    """One statistic at several points, such as dates or contracts.

    Each amount is in the statistic's own unit, and is one number or has an entry for each point.
    """

    family: str  # a key of `results.FAMILIES`
    name: str
    points: Sequence[str]  # the label of each point
    measured: RunningMoments
    theory: Array | float
    allowance: Array | float = 0.0  # for the known bias of a scheme
    noise: Array | float = 0.0  # sampling error that the draws do not show
    reach_down: Array | float = 0.0  # how far below the mean lie the rare values of the model
    reach_up: Array | float = 0.0  # and how far above it
    rounding: float = 1e-9
    certain: bool = False  # the model leaves nothing to chance, so one scenario can be judged
    listed: Sequence[int] | None = None  # the points that tables show beside the worst; None is all
    times: Array | None = None  # of the points, if they are dates
    statistic: Statistic = Statistic.OTHER
    strategy: Strategy = Strategy.OTHER
    holding: Hashable = None  # the same for the checks of one holding's values and of its returns
    least_draws: int = MIN_DRAWS  # for a verdict

    def at(self, positions: np.ndarray) -> "Check":
        """Return a check by date with only the dates at these positions."""
        assert self.times is not None
        times = self.times[positions]

        def chosen(amount: Array | float) -> Array:
            return (np.zeros(len(self.points)) + amount)[positions]

        return replace(
            self,
            points=year_labels(times),
            measured=self.measured.at(positions),
            theory=chosen(self.theory),
            allowance=chosen(self.allowance),
            noise=chosen(self.noise),
            reach_down=chosen(self.reach_down),
            reach_up=chosen(self.reach_up),
            listed=landmarks_of(times),
            times=times,
        )


@dataclass(frozen=True)
class Outcome:
    """A check with its accepted range. Each array has an entry for each point."""

    check: Check
    estimate: Array
    theory: Array
    standard_error: Array
    z: Array
    allowance: Array
    lowest: Array
    highest: Array
    used: Array  # the share of the way from the theory to the end of the range; over 1 fails
    biased: np.ndarray  # True where only the allowance lets the point pass
    judged: bool  # False if the set is too small for a verdict

    @property
    def has_failed(self) -> bool:
        """Whether the check was judged, and some point is out of its range."""
        return self.judged and bool(self.used.max() > 1)


def judge(check: Check, grid: Grid, check_count: int) -> Outcome:
    """Return a check's accepted range at each point, and how much of it the estimate uses.

    `check_count` is the number of checks in the whole validation, for Bonferroni's bound.

    The range is the theory, widened on each side by the margin for sampling error, the rounding and
    the allowance. Where the standard error is 0, z is the gap in units of the rounding, or 0 within
    it.
    """
    measured = check.measured
    theory = np.zeros(len(measured.mean)) + check.theory
    allowance = np.zeros(len(measured.mean)) + check.allowance
    rounding = check.rounding + _RELATIVE_ROUNDING * np.abs(theory)
    error = measured.standard_error(grid)
    if check.certain:
        error = down = up = np.zeros_like(error)
    else:
        # Antithetic pairs cancel in all that is linear in the noise, and leave only rounding.
        error[error < 1e-3 * rounding] = 0.0
        t = critical_value(measured, grid, ends=2 * check_count * len(theory))
        down, up = margins(check, grid, t)
    gap = measured.mean - theory
    sampling_room = np.where(gap < 0, down, up) + rounding
    with np.errstate(invalid="ignore"):
        used = np.nan_to_num(np.abs(gap) / (sampling_room + allowance), nan=np.inf, posinf=np.inf)
        z = np.where((error == 0) & (np.abs(gap) <= rounding), 0.0, gap)
        z /= np.where(error == 0, rounding, error)
    return Outcome(
        check,
        estimate=measured.mean,
        theory=theory,
        standard_error=error,
        z=z,
        allowance=allowance,
        lowest=theory - down - rounding - allowance,
        highest=theory + up + rounding + allowance,
        used=used,
        biased=(np.abs(gap) > sampling_room) & (used <= 1),
        judged=check.certain or measured.draws >= check.least_draws,
    )


def critical_value(measured: RunningMoments, grid: Grid, ends: int) -> float:
    """Return Student's t at which each of so many ends of ranges has its share of false alarms."""
    return float(-stdtrit(max(measured.samples(grid) - 1, 1), FALSE_ALARMS / ends))


def margins(check: Check, grid: Grid, t: float) -> tuple[Array, Array]:
    """Return how far below and above its theory a sound estimate can be, at t standard errors.

    Each is the positive root d of the inequality at the top of this module. Rare values above the
    mean are what a sample that is too low lacks, so they set the margin below.
    """
    measured = check.measured
    reach_above = np.maximum(measured.most - measured.centre, check.reach_up)
    reach_below = np.maximum(measured.centre - measured.least, check.reach_down)
    skew = t**2 * np.array([reach_above, reach_below]) / 2
    plain_error = measured.plain_error(grid)
    room = skew / measured.draws + np.hypot(skew / measured.draws, t * plain_error)
    if choice := measured.choice:
        # The same tail probability as t has, at the degrees of freedom of the subsamples.
        choice_t = -stdtrit(choice.subsamples - 1, stdtr(max(measured.draws - 1, 1), -t))
        spread = np.hypot(t * plain_error / np.sqrt(grid.pool), choice_t * choice.error)
        skew = skew / max(choice.draws, measured.draws)
        # No choice can balance a single extreme draw, and the other subsamples may have none.
        extremes = np.array([measured.centre - measured.least, measured.most - measured.centre])
        room = np.fmin(room, skew + np.hypot(skew, spread) + 2 * extremes / measured.draws)
    down, up = room + check.noise
    return down, up


def landmarks(grid: Grid) -> list[int]:
    """Return the positions, among the dates after 0, of the first, the last and the round years."""
    return landmarks_of(grid.times[1:])


def landmarks_of(times: Array) -> list[int]:
    """Return the positions of the first and the last of some times, and of the round years."""
    return sorted({0, len(times) - 1, *np.flatnonzero(np.isin(times, ROUND_YEARS)).tolist()})


def year_labels(times: Array) -> list[str]:
    """Return a label such as "year 10" for each time."""
    return [f"year {t:.5g}" for t in times]


def left_open(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Yield a sentence for each kind of fault that a set of this size cannot show."""
    if not all(outcome.judged for outcome in outcomes):
        yield (
            f"All that is random: the set has fewer than {MIN_DRAWS} independent scenarios "
            "(an antithetic pair counts as one), which is too few for a statistical test."
        )
    blind, unbounded = [], []
    for outcome in outcomes:
        if not outcome.judged:
            continue
        check, accepts_zero = outcome.check, outcome.lowest <= 0
        if check.family == "martingale" and accepts_zero.any():
            blind.append(f"{check.name} from {check.points[int(accepts_zero.argmax())]}")
        if check.family == "drift" and outcome.lowest[0] == -math.inf:
            unbounded.append(check.name)
    if blind:
        yield (
            f"Whether the mean is too low, in the martingale tests of {'; '.join(blind)}. Those "
            "means depend on scenarios too rare for a set of this size. The test of one-period "
            "returns covers the same dates."
        )
    if unbounded:
        yield (
            f"Whether the one-period returns of {'; '.join(unbounded)} are too low: their variance "
            "is infinite in this model. The means of their logarithms are tested instead."
        )
