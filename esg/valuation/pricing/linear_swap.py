"""Swap rates made linear in the log bonds, for control variates, after Plat and Pelsser (2009).

Each is linearised around the factors' mean under the payment date's forward measure. An average
of them is then normal there, and a call on it has a Bachelier price.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from esg.models.rates.base import GaussianRates
from esg.numerics.arrays import Array, Integers
from esg.numerics.compiler import kernel
from esg.numerics.intrinsics import fma
from esg.scenarios.paths import Paths


class Tangent(NamedTuple):
    """A par rate where the factors are at some centre, and its slopes there."""

    rate: Array
    by_bond: Array  # [..., term], in the log of each bond
    by_factor: Array  # [..., factor]

    @classmethod
    def of(cls, levels: Array, durations: Array, centre: Array) -> "Tangent":
        bonds = np.exp(levels - centre @ durations.T)
        annuity = bonds.sum(axis=-1, keepdims=True)
        rate = (1 - bonds[..., -1:]) / annuity
        by_bond = -rate * bonds / annuity
        by_bond[..., -1:] -= bonds[..., -1:] / annuity
        return cls(rate[..., 0], by_bond, -by_bond @ durations)


def correction_shift(paths: Paths, by_bond: Array, dates: Integers, rates: str) -> Array:
    """[row, scenario or 1]: how far a correction of the bonds moves a sum of linearised rates.

    A control must move with its payoff. `by_bond` is [row, fixing, term], `dates` [row, fixing].
    """
    if rates not in paths.bond_factors:
        return np.zeros((len(dates), 1))
    logs = paths.bond_factors[rates].at(np.arange(1.0, by_bond.shape[-1] + 1))
    return paths.spread(np.einsum("rft,rftg->rg", by_bond, logs[dates]))


@dataclass(frozen=True)
class LinearAverage:
    """For each payment year t: constant + Σ slopes[lag] · X(t − lag)."""

    constant: Array  # [year]
    slopes: Array  # [year, lag, factor]
    by_bond: Array  # [year, lag, term]
    fixings: Integers  # [year, lag]
    mean: Array  # [year], under that year's forward measure
    deviation: Array

    @classmethod
    def of(cls, rates: GaussianRates, term: int, weights: Array, history: Array) -> "LinearAverage":
        """`weights` are by lag, and `history` is what past rates add to each year's average."""
        years = len(history)
        grid = np.arange(years + 1.0)
        lags = np.arange(min(len(weights), years + 1))
        fixing = np.arange(1, years + 1)[:, None] - lags
        shares, fixing = (fixing >= 0) * weights[lags], np.maximum(fixing, 0)
        moves, covariances = rates.transitions(grid)
        covariance = covariances[fixing, :-1, :-1]
        centre = -covariances[fixing, :-1, -1]
        centre = centre - np.einsum("tlij,lj->tli", covariance, rates.durations(grid)[lags])

        levels, durations = rates.bond_coefficients(grid, np.arange(1.0, term + 1))
        swap = Tangent.of(levels[fixing], durations, centre)
        slopes, by_bond = swap.by_factor * shares[..., None], swap.by_bond * shares[..., None]
        mean = (swap.rate * shares).sum(axis=1) + history
        # Going back in time, `later` carries what the later fixings load on X at this one.
        variance, later = np.zeros(years), np.zeros((years, len(rates.factors())))
        for lag in lags:
            own = slopes[:, lag]
            variance += np.einsum("ti,tij,tj->t", own, covariance[:, lag], own + 2 * later)
            later = (later + own) @ moves[1, :-1, :-1]
        constant = mean - np.einsum("tli,tli->t", slopes, centre)
        return cls(constant, slopes, by_bond, fixing, mean, np.sqrt(np.maximum(variance, 0.0)))

    def values(self, paths: Paths, rates: str) -> Array:
        """[year, scenario]."""
        years = range(len(self.constant) + 1)
        dates = np.array([paths.run.date(year) for year in years])[self.fixings]
        result = np.zeros((len(self.constant), len(paths)))
        result += self.constant[:, None] + correction_shift(paths, self.by_bond, dates, rates)
        add_lagged(result, self.slopes, np.ascontiguousarray(paths.factors(rates, years)))
        return result


@kernel
def add_lagged(result: Array, slopes: Array, series: Array) -> None:
    """result[t] += Σ slopes[t, lag, f] · series[f, t + 1 − lag], as far back as year 0."""
    for t in range(slopes.shape[0]):
        total = result[t]
        for lag in range(min(slopes.shape[1], t + 2)):
            for f in range(slopes.shape[2]):
                slope, x = slopes[t, lag, f], series[f, t + 1 - lag]
                for i in range(total.size):
                    total[i] = fma(slope, x[i], total[i])
