"""What a model says of the rare, large moves that a small sample may lack.

A check widens its range by how far from the mean such values lie, which `checks.py` calls their
reach. The figures here only size that widening, so they are orders of magnitude and not prices.

M is an index with its dividends, deflated and divided by its value today, so it is a martingale
from 1. A random variance v follows dv = κ (θ − v) dt + σ √v dW.
"""

from dataclasses import dataclass

import numpy as np

from esg.models.component import Component
from esg.models.indices.base import IndexModel
from esg.models.square_root import decayed_time
from esg.numerics.arrays import Array
from esg.scenarios.description import Grid
from esg.validation.checks import landmarks

# Where a tail decays exponentially, a variance comes mostly from this many times its scale.
_SCALES = 2.5
_MOST_DATES = 40  # at which a second moment is worked out, since each solves a Riccati equation


@dataclass(frozen=True)
class Tail:
    """How heavy the tail of a deflated index M is. Arrays are by date after 0."""

    by_date: Array  # ln E[M²]
    by_period: float  # the same of one period's return, at its largest
    moves: Array  # a large move, as a share of the value

    @classmethod
    def of(cls, index: IndexModel, grid: Grid) -> "Tail":
        """Return the tail that an index's model gives it on some dates."""
        times, period = grid.times[1:], float(grid.times[1])
        starts = {0.0, *grid.times[:-1][landmarks(grid)].tolist()}
        by_period = max(log_second_moment(index, start, start + period) for start in starts)
        moves = np.minimum(log_move(index, times), 1.0)
        return cls(log_second_moments(index, times), by_period, moves)

    @classmethod
    def none(cls, grid: Grid, move: float = 0.0) -> "Tail":
        """Return a tail of which nothing is known but, perhaps, the size of a large move."""
        return cls(np.zeros(grid.periods), 0.0, np.full(grid.periods, move))

    def times(self, other: "Tail") -> "Tail":
        """Return the tail of the product with another index, such as an exchange rate."""
        moves = np.maximum(self.moves, other.moves)
        return Tail(self.by_date + other.by_date, self.by_period + other.by_period, moves)

    def including(self, share: float, part: "Tail") -> "Tail":
        """Return the tail of a fund that also holds a share of another index."""
        return Tail(
            np.maximum(self.by_date, share**2 * part.by_date),
            max(self.by_period, share**2 * part.by_period),
            np.maximum(self.moves, share * part.moves),
        )


def variance_move(component: Component, times: Array) -> Array:
    """Return the size of a large excursion, by each time, of a variance with its gamma tail."""
    variance = component.variance_process()
    if variance is None or not variance.is_random:
        return np.zeros(len(times))
    scales = [piece.sigma**2 * decayed_time(piece.kappa, times) / 2 for piece in variance.pieces]
    return _SCALES * np.maximum(np.max(scales, axis=0), variance.jump_mean)


def log_move(index: IndexModel, times: Array) -> Array:
    """Return the size of a large move of ln M by each time, from a burst of variance or a jump.

    The jump is two standard deviations beyond the size of the mean jump.
    """
    jumps = index.jump_process()
    jump = abs(jumps.mean) + 2 * jumps.volatility if jumps and jumps.intensity else 0.0
    return np.maximum(_burst(index, times), jump)


def _burst(index: IndexModel, times: Array) -> Array:
    """Return the move of ln M that a large excursion of its variance brings.

    With D = (1 − exp(−κt))/κ and the index's scale λ, it is a multiple of λσD/2. A large jump in
    the variance adds its size times λ²D to the variance of ln M, and moves ln M by the root of
    that.
    """
    variance = index.variance_process()
    if variance is None or not variance.is_random:
        return np.zeros(len(times))
    moves = []
    for piece in variance.pieces:
        decayed = decayed_time(piece.kappa, times)
        moves.append(piece.scale * _SCALES * (piece.sigma * decayed / 2))
        moves.append(piece.scale * np.sqrt(_SCALES * variance.jump_mean * decayed))
    return np.max(moves, axis=0)


def log_second_moment(index: IndexModel, start: float, end: float) -> float:
    """Return ln E[(M(end)/M(start))²], which can be infinite.

    It is 0 for a model that does not say, whose tail is then known from the sample alone.
    """
    moment = index.log_second_moment(start, end)
    return 0.0 if moment is None else moment


def log_second_moments(index: IndexModel, times: Array) -> Array:
    """Return ln E[M²] at each time. It rises, so among many dates a later one stands in."""
    chosen = np.unique(np.geomspace(1, len(times), _MOST_DATES).round().astype(int)) - 1
    moments = np.array([log_second_moment(index, 0.0, t) for t in times[chosen].tolist()])
    return moments[np.searchsorted(chosen, np.arange(len(times)))]


def reach(log_moment: Array) -> Array:
    """Return E[X²] − 1: how far above its mean of 1 lie the values that carry a martingale.

    `log_moment` is ln E[X²]. If each scenario is weighted by its share X of the mean, then the
    average value is E[X²].
    """
    with np.errstate(over="ignore"):
        return np.expm1(log_moment)
