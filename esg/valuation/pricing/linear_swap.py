"""Swap rates made linear in the log bonds, for control variates, after Plat and Pelsser (2009).

Each is linearised around the factors' mean under the payment date's forward measure. An average
of them is then normal there, and a call on it has a Bachelier price.

With bond prices P₁ … Pₙ to the yearly payments and the annuity A = Σ Pₖ, the par rate is
S = (1 − Pₙ) / A. Its slope in log Pₖ is −S Pₖ / A, less a further Pₙ / A for the last bond. Under
Gaussian rates each log bond is linear in the model's factors X, and so is the linearised rate.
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
    """A par swap rate at one point of the rate model's factors, and its slopes there."""

    rate: Array
    by_bond: Array  # [..., term], in the log of each bond
    by_factor: Array  # [..., factor]

    @classmethod
    def of(cls, levels: Array, durations: Array, centre: Array) -> "Tangent":
        """Return the tangent where the factors are at `centre` [..., factor].

        The log price of the bond to each yearly payment is `levels` [..., term] less `durations`
        [term, factor] times the factors.
        """
        bonds = np.exp(levels - centre @ durations.T)
        annuity = bonds.sum(axis=-1, keepdims=True)
        rate = (1 - bonds[..., -1:]) / annuity
        by_bond = -rate * bonds / annuity
        by_bond[..., -1:] -= bonds[..., -1:] / annuity
        return cls(rate[..., 0], by_bond, -by_bond @ durations)


def correction_shift(paths: Paths, by_bond: Array, dates: Integers, rates: str) -> Array:
    """Return how far a correction of the bond prices moves each sum of linearised rates.

    A control must move with its payoff when a set is corrected. `by_bond` [row, fixing, term] has
    the slopes in the log bonds, and `dates` [row, fixing] the position of each fixing's date. The
    result is [row, scenario], or [row, 1] if all scenarios move alike.
    """
    if rates not in paths.bond_factors:
        return np.zeros((len(dates), 1))
    logs = paths.bond_factors[rates].at(np.arange(1.0, by_bond.shape[-1] + 1))
    return paths.per_scenario(np.einsum("rft,rftg->rg", by_bond, logs[dates]))


@dataclass(frozen=True)
class LinearAverage:
    """A moving average of linearised swap rates, for each payment year t from 1.

    It is constant + Σ slopes[lag] · X(t − lag), where X is the vector of the rate model's factors.
    """

    constant: Array  # [year]
    slopes: Array  # [year, lag, factor]
    by_bond: Array  # [year, lag, term]
    fixings: Integers  # [year, lag]: the year in which each rate is fixed
    mean: Array  # [year], under that year's forward measure
    deviation: Array  # [year]: the standard deviation

    @classmethod
    def of(cls, rates: GaussianRates, term: int, weights: Array, history: Array) -> "LinearAverage":
        """Return the average of the swap rates of one term.

        `weights` are by lag in years, and `history` is what past rates add to each year's average.
        """
        years = len(history)
        grid = np.arange(years + 1.0)
        lags = np.arange(min(len(weights), years + 1))
        fixing = np.arange(1, years + 1)[:, None] - lags  # [year, lag]: the year of each rate
        shares = (fixing >= 0) * weights[lags]  # rates before today are in `history` instead
        fixing = np.maximum(fixing, 0)
        # Both are for the factors and, in the last row and column, the integral of the rate.
        moves, covariances = rates.transitions(grid)
        covariance = covariances[fixing, :-1, :-1]
        # The factors' mean at each fixing: under its own forward measure, and then the payment's.
        centre = -covariances[fixing, :-1, -1]
        centre = centre - np.einsum("tlij,lj->tli", covariance, rates.durations(grid)[lags])

        levels, durations = rates.bond_coefficients(grid, np.arange(1.0, term + 1))
        swap = Tangent.of(levels[fixing], durations, centre)
        slopes, by_bond = swap.by_factor * shares[..., None], swap.by_bond * shares[..., None]
        mean = (swap.rate * shares).sum(axis=1) + history
        # Going back in time, `later` carries what the later fixings load on X at this one.
        variance, later = np.zeros(years), np.zeros((years, len(rates.factors())))
        for lag in lags:
            slope = slopes[:, lag]
            variance += np.einsum("ti,tij,tj->t", slope, covariance[:, lag], slope + 2 * later)
            later = (later + slope) @ moves[1, :-1, :-1]
        constant = mean - np.einsum("tli,tli->t", slopes, centre)
        return cls(constant, slopes, by_bond, fixing, mean, np.sqrt(np.maximum(variance, 0.0)))

    def values(self, paths: Paths, rates: str) -> Array:
        """Return the average [year − 1, scenario] along paths of the named rates."""
        years = range(len(self.constant) + 1)
        dates = np.array([paths.run.date(year) for year in years])[self.fixings]
        result = np.zeros((len(self.constant), len(paths)))
        result += self.constant[:, None] + correction_shift(paths, self.by_bond, dates, rates)
        add_lagged(result, self.slopes, np.ascontiguousarray(paths.factors(rates, years)))
        return result


@kernel
def add_lagged(result: Array, slopes: Array, series: Array) -> None:
    """Add Σ slopes[t, lag, f] · series[f, t + 1 − lag] to result[t], as far back as year 0."""
    for t in range(slopes.shape[0]):
        total = result[t]
        for lag in range(min(slopes.shape[1], t + 2)):
            for f in range(slopes.shape[2]):
                slope, x = slopes[t, lag, f], series[f, t + 1 - lag]
                for i in range(total.size):
                    total[i] = fma(slope, x[i], total[i])
