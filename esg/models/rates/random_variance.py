"""The limits of rates with a random variance: moments that become infinite, and long steps.

Such rates are their `gaussian_part()` with every volatility multiplied by √v, where v is their
`variance_process()` and has the last driver. The deflated price of a bond, over its price today, is
then a Heston martingale whose volatility falls to 0 as the bond matures. So its moments follow from
Heston's Riccati equation, and like Heston's they can become infinite in a finite time (Andersen and
Piterbarg, 2007). The deflator D(T) is the deflated price of the bond that is due at T, and the cash
account is 1/D(T).
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from esg.errors import warn
from esg.models.rates.base import GaussianRates, RateModel
from esg.models.square_root import Piece, decayed_time
from esg.numerics.arrays import Array

LAST_HORIZON = 200  # years; no horizon is looked for past it
LONGEST_STEP = 1 / 12  # years; at it, fits to real cubes are within 1 bp of their formula
# A bond's volatility is held constant over each of so many periods. Four times as many move the
# horizons of the fits to real cubes by a year at most.
_PERIODS = 48
_BIAS_EXPIRIES = (1, 10)  # of the swaptions whose bias a warning quotes, in years
_BIAS_TERM = 10.0  # of the zero rate that stands for their swap rate


class Horizons(NamedTuple):
    """The first whole year in which a moment is infinite, or None if none was found."""

    deflator_variance: int | None
    cash_mean: int | None


def _parts(rates: RateModel) -> tuple[GaussianRates, Piece] | None:
    """Return the Gaussian part and the variance's parameters, or None for any other rates."""
    gaussian, variance = rates.gaussian_part(), rates.variance_process()
    if gaussian is None or variance is None or not variance.is_random:
        return None
    return gaussian, variance.at(0.0)


def log_bond_moments(
    rates: RateModel, power: float, times: Array, term: float = 0.0
) -> Array | None:
    """Return ln E[X^power] by time t, where X = D(t) P(t, t + term) / P(0, t + term).

    The mean is under the rates' own risk-neutral measure, and may be infinite. The result is None
    unless the rates have a random variance.
    """
    parts = _parts(rates)
    if parts is None:
        return None
    from esg.models.prices.affine import AffineLaw, Period  # slow to import

    gaussian, variance = parts
    # All arrays are [period, time].
    edges = np.linspace(0.0, times, _PERIODS + 1)
    spans = np.diff(edges, axis=0)
    scales = np.sqrt(np.diff(gaussian.volatility_scale().integrated_square(edges), axis=0) / spans)
    terms = times + term - (edges[:-1] + spans / 2)
    durations = gaussian.zero_rate_loadings(terms.ravel()) * terms.reshape(-1, 1)
    exposures = -(durations @ gaussian.loadings()).reshape(*spans.shape, -1)  # to each driver
    squares = np.einsum("ptd,de,pte->pt", exposures, gaussian.own_correlation(), exposures)
    volatilities = np.sqrt(np.maximum(squares, 0.0))
    with_variance = exposures @ rates.own_correlation()[-1, :-1]
    rhos = np.divide(with_variance, volatilities, out=0 * spans, where=volatilities > 0)
    inflow = variance.kappa * variance.theta
    periods = tuple(
        Period(span, variance.kappa, inflow, variance.sigma, rho, scale)
        for span, rho, scale in zip(spans, rhos, scales * volatilities, strict=True)
    )
    # The periods hold arrays by time, so one distribution stands for those of all the times.
    start = rates.starting_values()["variance"]
    law = AffineLaw(float(times.max()), 0.0, v0=start, periods=periods)
    return law.log_moments(np.full(len(times), power))


def moment_horizons(rates: RateModel, until: float = LAST_HORIZON) -> Horizons | None:
    """Return the years from which two moments are infinite, or None without a random variance."""
    years, firsts = np.arange(1.0, max(until, 1) + 1), []
    for power in (2.0, -1.0):
        moments = log_bond_moments(rates, power, years)
        if moments is None:
            return None
        infinite = years[np.isinf(moments)]
        firsts.append(int(infinite[0]) if infinite.size else None)
    return Horizons(*firsts)


def step_bias(rates: RateModel, step: float, expiry: float) -> float:
    """Return about how much too high steps make a normal volatility at the money, as a decimal.

    Such a volatility is near σ E √V, for the Gaussian part's σ and the average V of the variance up
    to the expiry. A step holds the variance at what is expected at its start, so V varies less than
    it should, and E √V is too high. V is taken to have a gamma distribution.

    `step` is in years, and the expiry is a whole number of steps.
    """
    from scipy.special import poch  # slow to import

    parts = _parts(rates)
    if parts is None:
        return 0.0
    gaussian, variance = parts

    def mean_root(count: int) -> float:
        """Return E √V in so many steps. A step's shock to v counts from the step's end on."""
        length = expiry / count
        of_shock = variance.sigma**2 * decayed_time(2 * variance.kappa, length)
        weights = decayed_time(variance.kappa, length * np.arange(count)) / expiry
        shape = 1 / max(float(of_shock * weights @ weights), 1e-12)  # finite even if V is certain
        return float(poch(shape, 0.5)) / math.sqrt(shape)

    loadings = gaussian.zero_rate_loadings(np.array([_BIAS_TERM]))[0]
    rate_variance = max(float(loadings @ gaussian.covariance(expiry)[0, :-1, :-1] @ loadings), 0.0)
    count = round(expiry / step)
    # A thousand times as many steps stand for none.
    return math.sqrt(rate_variance / expiry) * (mean_root(count) - mean_root(1000 * count))


def warn_of_limits(all_rates: Mapping[str, RateModel], step: float, years: float) -> None:
    """Warn where a run's step or length, both in years, does not suit some of these rates."""
    for name, rates in all_rates.items():
        for problem in _problems(rates, step, years):
            warn(f"{name}: {problem}")


def _problems(rates: RateModel, step: float, years: float) -> Iterator[str]:
    """Yield a sentence on steps that are too long, and one on each horizon that is passed."""
    horizons = moment_horizons(rates, until=years)
    if horizons is None:
        return
    if step > LONGEST_STEP * (1 + 1e-6):
        expiries = dict.fromkeys(max(round(expiry / step), 1) * step for expiry in _BIAS_EXPIRIES)
        biases = " and ".join(
            f"{1e4 * step_bias(rates, step, expiry):.1f} bp for an expiry in year {expiry:.3g}"
            for expiry in expiries
        )
        yield (
            "steps longer than a month bias the smile of the rates. At steps of "
            f"{step:.3g} years it is too flat, and swaption volatilities at the money are too high "
            f"by about {biases}. Bonds are still exact martingales; for options, use "
            "steps_per_year = 12 or more"
        )
    cure = "shorten the run, or fit the model with a higher kappa or a lower sigma_v"
    if horizons.cash_mean and horizons.cash_mean <= years:
        yield (
            f"the run passes year {horizons.cash_mean}, from which the risk-neutral mean "
            "of the cash account is infinite. Deflated values are still right, but later means of "
            f"undiscounted amounts do not settle, unlike their quantiles; to avoid that, {cure}"
        )
    if horizons.deflator_variance and horizons.deflator_variance <= years:
        yield (
            f"the run passes year {horizons.deflator_variance}, from which the variance of "
            "the deflator is infinite. Values of later payments converge slowly, and their "
            f"standard errors may be too low; {cure}"
        )
