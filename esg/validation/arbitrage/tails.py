"""What a model says of the rare, large moves that a small sample may lack."""

from dataclasses import dataclass

import numpy as np

from esg.models.component import Component
from esg.models.indices.base import BlackScholes, IndexModel
from esg.models.indices.heston import Heston, decayed_time
from esg.models.prices.affine import AffineLaw, Period
from esg.numerics.arrays import Array
from esg.scenarios.run import Run
from esg.validation.checks import landmarks
from esg.validation.dynamics.allowances import has_random_variance

# Where a tail decays exponentially, a variance comes mostly from this many times its scale.
_SCALES = 2.5
_MOST_DATES = 40


@dataclass(frozen=True)
class Tail:
    """Of a deflated index M. Arrays are by date after 0."""

    by_date: Array  # ln E[M²]
    by_period: float  # the same of one period's return, at its largest
    moves: Array  # a large move, as a share of the value

    @classmethod
    def of(cls, index: IndexModel, run: Run) -> "Tail":
        times, period = run.times[1:], float(run.times[1])
        starts = {0.0, *run.times[:-1][landmarks(run)].tolist()}
        by_period = max(log_second_moment(index, t, t + period) for t in starts)
        moves = np.minimum(log_move(index, times), 1.0)
        return cls(log_second_moments(index, times), by_period, moves)

    @classmethod
    def none(cls, run: Run, move: float = 0.0) -> "Tail":
        """Where nothing is known beyond the sample, but perhaps the size of a large move."""
        return cls(np.zeros(run.periods), 0.0, np.full(run.periods, move))

    def times(self, other: "Tail") -> "Tail":
        """Of the product with another, such as an exchange rate."""
        moves = np.maximum(self.moves, other.moves)
        return Tail(self.by_date + other.by_date, self.by_period + other.by_period, moves)

    def including(self, share: float, part: "Tail") -> "Tail":
        """Of a fund that also holds a share of another."""
        return Tail(
            np.maximum(self.by_date, share**2 * part.by_date),
            max(self.by_period, share**2 * part.by_period),
            np.maximum(self.moves, share * part.moves),
        )


def variance_move(index: Component, times: Array) -> Array:
    """The size of a large excursion of v by each time. Its law has a gamma tail."""
    return _heston_scale(index, times, 2)


def log_move(index: IndexModel, times: Array) -> Array:
    """The size of a large move of ln M, from a burst of variance or from a jump."""
    jumps = index.jumps
    jump = abs(jumps.mean) + 2 * jumps.volatility if jumps and jumps.intensity else 0.0
    return np.maximum(_heston_scale(index, times, 1), jump)


def _heston_scale(index: Component, times: Array, power: int) -> Array:
    if not isinstance(index, Heston) or not has_random_variance(index):
        return np.zeros(len(times))
    scales = [one.sigma**power * decayed_time(one.kappa, times) / 2 for *_, one in index.pieces()]
    return _SCALES * np.max(scales, axis=0)


def log_second_moment(index: IndexModel, start: float, end: float) -> float:
    """ln E[(M(end)/M(start))²], which can be infinite. It is 0 for a model that is not known."""
    if isinstance(index, BlackScholes):
        law = AffineLaw(end - start, index.volatility**2 * (end - start), index.jumps)
    elif isinstance(index, Heston):
        periods = [
            Period(high - low, one.kappa, one.kappa * one.theta, one.sigma, one.rho, scale)
            for first, last, one in index.pieces()
            for low, high, scale in (
                (first, min(last, start), 0.0),  # the variance moves, and the index stands still
                (max(first, start), min(last, end), 1.0),
            )
            if high > low
        ]
        law = AffineLaw(end - start, 0.0, index.jumps, index.v0, tuple(periods))
    else:
        return 0.0
    return float(law.log_moments(np.array([2.0]))[0])


def log_second_moments(index: IndexModel, times: Array) -> Array:
    """From time 0. It rises with time, so among many dates a later one stands in for each."""
    chosen = np.unique(np.geomspace(1, len(times), _MOST_DATES).round().astype(int)) - 1
    moments = np.array([log_second_moment(index, 0.0, t) for t in times[chosen].tolist()])
    return moments[np.searchsorted(chosen, np.arange(len(times)))]


def reach(log_moment: Array) -> Array:
    """E[X²] − 1: how far above its mean of 1 lie the values that carry a martingale's mean."""
    with np.errstate(over="ignore"):
        return np.expm1(log_moment)
