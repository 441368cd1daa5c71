"""What the markets add to the fit of an exercise rule: state variables, and hedges.

A hedge is given by its gain over each period between some times, as [period, scenario]. Every gain
has a risk-neutral mean of 0 given the start of its period, so it keeps that mean in any amount that
is chosen by then. A `currency` is the key of a foreign economy, or None for the home one.
"""

from collections.abc import Sequence

import numpy as np

from esg.models.names import qualified
from esg.numerics.arrays import Array
from esg.scenarios.paths import Paths
from esg.scenarios.variables import column
from esg.valuation.pricing.assets import counted_in, total_return
from esg.valuation.pricing.convexity import ConvexityControls

# Years left, at the end of a period, of the bond that hedges a product's rate risk. Any term moves
# with the main factor of the rates; this one is in the middle of what guarantees depend on.
BOND_TERM = 10.0


def factors(
    paths: Paths, currency: str | None, underlyings: Sequence[str], times: Array
) -> list[Array]:
    """Return the factors [time, scenario] of a currency's rates, and of some underlyings.

    An underlying brings its own, such as a variance, and those of the rates that set its drift.
    """
    model = paths.model
    all_rates, columns = [qualified(currency, "nominal")], []
    for name in underlyings:
        if name in model.indices():  # a credit index is not
            place = model.placement(name)
            all_rates += filter(None, (place.rates, place.pays))
            columns += [column(name, factor) for factor in model.index(name).factors()]
    dates = [paths.run.date(time) for time in times.tolist()]
    rows = [row for rates in dict.fromkeys(all_rates) for row in paths.factors(rates, times)]
    return rows + [paths.values[name][dates] for name in columns]


def excess_returns(deflated: Array) -> Array:
    """Return the gains of 1 in a holding, from its deflated value with income [time, scenario]."""
    return deflated[1:] / deflated[:-1] - 1


def index_gains(paths: Paths, name: str, times: Array) -> Array:
    """Return the gains on an asset, a credit index, a price index or an exchange rate."""
    model = paths.model
    if name not in model.indices():
        deflators = paths.deflator(times, counted_in(model, name))
        return excess_returns(total_return(paths, name, times) * deflators)
    index, pays = model.index(name), model.placement(name).pays
    deflators = paths.deflator(times, model.currency_of(name))
    deflated = paths.total_return(name, times) * deflators
    start, end = deflated[:-1], deflated[1:]
    if pays:  # what is held is the foreign or real bond that is due at the end of the period
        start = start * _bonds_at_starts(paths, pays, times, 0.0)
    if index.displaced_by() > 0:  # it can cross 0, and so has no returns
        return (end - start) / deflators[:-1] / index.spot
    return end / start - 1


def bond_gains(
    paths: Paths, currency: str | None, times: Array, terms: Sequence[float] = (BOND_TERM,)
) -> list[Array]:
    """Return the gains on a bond for each term that is left at a period's end, if rates move."""
    rates = qualified(currency, "nominal")
    if not paths.model.rates()[rates].factors():
        return []
    deflators = paths.deflator(times, currency)
    gains: list[Array] = []
    for term in terms:
        start = deflators[:-1] * _bonds_at_starts(paths, rates, times, term)
        gains.append(deflators[1:] * paths.bond(term, times[1:], rates) / start - 1)
    return gains


def gaussian_gamma_gains(
    paths: Paths, currency: str | None, times: Array, term: float
) -> list[Array]:
    """Return z² − 1, where z is the standardised innovation of the zero rate of a term.

    Its distribution is known only for Gaussian home rates that are stepped exactly, and for any
    others the list is empty.
    """
    rates = paths.model.nominal.as_gaussian()
    if currency or rates is None or not rates.factors() or paths.run.rate_scheme != "exact":
        return []
    loading = rates.durations([term])[0]
    carried = loading @ rates.transitions(np.diff(times))[0][:, :-1, :-1]  # [period, factor]
    covariance = rates.covariance(times)[:, :-1, :-1]
    variance = np.einsum("i,tij,j->t", loading, covariance[1:], loading)
    variance -= np.einsum("ti,tij,tj->t", carried, covariance[:-1], carried)
    if not (variance > 0).all():
        return []
    state = paths.factors("nominal", times)
    innovations = np.einsum("f,ftp->tp", loading, state[:, 1:])
    innovations -= np.einsum("tf,ftp->tp", carried, state[:, :-1])
    return [innovations**2 / variance[:, None] - 1]


def random_variance_gains(
    paths: Paths, currency: str | None, times: Array, term: float
) -> list[Array]:
    """Return a gamma and a vega hedge on the zero rate of a term, if its variance is stochastic.

    They are the rate's squared innovation less the variance that the period has added to it, and
    the innovation of that stochastic variance. `pricing.convexity` has the method.
    """
    name = qualified(currency, "nominal")
    rates = paths.model.rates()[name]
    gaussian, process = rates.gaussian_part(), rates.variance_process()
    if gaussian is None or process is None:
        return []
    starts, ends = times[:-1, None], times[1:, None]
    loadings = np.tile(gaussian.durations([term]), (len(ends), 1, 1))  # [period, 1, factor]
    carried = loadings @ gaussian.transitions(np.diff(times))[0][:, :-1, :-1]
    before = ConvexityControls.of(rates, times[1:], starts, carried)
    after = ConvexityControls.of(rates, times[1:], ends, loadings)
    if before is None or after is None:
        return []
    first, first_square, _ = before.amounts(paths, currency)
    last, last_square, _ = after.amounts(paths, currency)
    gamma = last_square - first_square - 2 * first * (last - first)
    # Such a variance has constant parameters, and every step keeps its conditional mean.
    (piece,) = process.pieces
    excess = paths.factors(name, times)[rates.factors().index("variance")] - piece.theta
    vega = excess[1:] - excess[:-1] * np.exp(-piece.kappa * (ends - starts))
    deflators, cash = paths.deflator(times, currency), paths.cash(times, currency)
    discount = deflators[1:] / deflators[:-1]
    return [gamma * discount, vega * discount * cash[1:] / cash[:-1]]


def _bonds_at_starts(paths: Paths, rates: str, times: Array, term: float) -> Array:
    """Return the price at each period's start of the bond that has `term` years left at its end."""
    dates = np.array([paths.run.date(time) for time in times.tolist()])
    lengths = np.diff(dates)
    prices = np.empty((len(lengths), len(paths)))
    for length in np.unique(lengths).tolist():
        chosen = lengths == length
        prices[chosen] = paths.bond(term + paths.run.times[length], times[:-1][chosen], rates)
    return prices
