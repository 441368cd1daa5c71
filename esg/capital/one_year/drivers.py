"""What the markets look like in the years that lose about the capital, and what each one costs.

The loss is regressed on a cubic in each state variable, with no cross terms, so that it splits into
a sum over markets. A market's part is the mean of its terms near the 99.5% quantile, less their
mean over all years. The report shows what is left as the risks acting together.

An outer draw is one simulated real-world first year, and its state variables describe the markets
at the end of it. A variable of the market "" is what a path-dependent product remembers.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from esg.capital.one_year.nested import NestedBook
from esg.market.compounding import annual_rate_by_power
from esg.models.credit.pace import reference_rating
from esg.models.names import column, split
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.statistics.regression import centre_and_scale

# These sizes are judgements. They keep the time and memory small beside those of the fit.
_MOST_STATES = 2**15  # ordinary states in the regression
_MOST_VALUES = 2**21  # those states times their variables
_PATHS_FOR_MEANS = 2048  # that give each market's mean over all years
_RATE_TERM = 10.0  # years; the zero rate that stands for a curve


class Driver(NamedTuple):
    """One risk's part of the loss near the quantile, with a figure that shows its market's move."""

    risk: str
    measure: str  # what `mean` and `in_tail` are, such as "10-year rate"
    mean: float | None  # over all states at year 1
    in_tail: float | None  # over the states near the quantile
    loss: float


class _Indicator(NamedTuple):
    """A figure that a reader knows, such as a total return, which stands for state variables."""

    risk: str
    measure: str
    variables: slice  # among its market's state variables
    values: Array  # by path
    without: slice = slice(0)  # those of the variables that another indicator stands for


def drivers(book: NestedBook, states: Array, losses: Array, near: Integers) -> list[Driver]:
    """Return the risks, with the largest part of the loss first.

    `states` is by [variable, outer draw] and `losses` by outer draw. `near` has the draws whose
    loss is near the quantile.
    """
    centre, scale = centre_and_scale(states)
    contributions = _contributions(states, centre, scale, losses, near)
    markets = np.array(book.states.markets)
    all_years = book.branches.first_year(np.arange(_PATHS_FOR_MEANS))
    bad_years = book.branches.first_year(near)
    risks = []
    for market in dict.fromkeys(markets[scale > 0].tolist()):  # a constant market is no risk
        parts = contributions[markets == market]
        if not market:
            risks.append(Driver("The path within the year", "", None, None, float(parts.sum())))
            continue
        pairs = zip(_indicators(market, all_years), _indicators(market, bad_years), strict=True)
        for usual, stressed in pairs:
            driver = Driver(
                usual.risk,
                usual.measure,
                mean=float(usual.values.mean()),
                in_tail=float(stressed.values.mean()),
                loss=float(parts[usual.variables].sum() - parts[usual.without].sum()),
            )
            risks.append(driver)
    return sorted(risks, key=lambda driver: -driver.loss)


def _contributions(
    states: Array, centre: Array, scale: Array, losses: Array, near: Integers
) -> Array:
    """Return what each state variable adds to the mean loss at the draws `near`.

    Those draws weigh as much in the regression as all the ordinary ones, so that little is left
    unexplained where it is read.
    """
    ordinary = min(_MOST_STATES, _MOST_VALUES // len(states))
    draws = np.concatenate([np.arange(ordinary), near])
    x = (states[:, draws] - centre[:, None]) * scale[:, None]
    terms = np.concatenate([x, x * x, x * x * x])
    terms -= terms[:, :ordinary].mean(axis=1, keepdims=True)
    root_weights = np.sqrt(np.append(np.ones(ordinary), np.full(len(near), ordinary / len(near))))
    target = (losses[draws] - losses[:ordinary].mean()) * root_weights
    # The cut-off, a judgement, drops directions in which variables all but repeat each other.
    coefficients = np.linalg.lstsq((terms * root_weights).T, target, rcond=1e-7)[0]
    by_power = (coefficients * terms[:, ordinary:].mean(axis=1)).reshape(3, -1)
    return by_power.sum(axis=0)


def _risk_name(market: str) -> str:
    """Return a market in a reader's words, such as "USD interest rates" for `USD.nominal`."""
    currency, local_name = split(market)
    words = {"nominal": "interest rates", "real": "real rates", "cpi": "inflation"}
    if currency:
        return f"{currency} {words.get(local_name, 'exchange rate')}"
    name = words.get(local_name, local_name.replace("_", " "))
    return name[0].upper() + name[1:]


def _rate_indicators(market: str, paths: Paths) -> Iterator[_Indicator]:
    """Yield the long zero rate at year 1, and the rates' volatility if that is random."""
    rates, risk = paths.model.rates()[market], _risk_name(market)
    rate = annual_rate_by_power(paths.bond(_RATE_TERM, 1.0, market), _RATE_TERM)
    level = _Indicator(risk, f"{_RATE_TERM:g}-year rate", slice(None), rate)
    if not rates.has_random_variance():
        yield level
        return
    # The home rates have the deflator before their factors.
    position = rates.factors().index("variance") + (1 if market == "nominal" else 0)
    variance = slice(position, position + 1)
    yield level._replace(without=variance)
    volatility = np.sqrt(paths.values[column(market, "variance")][-1])
    yield _Indicator(f"{risk} volatility", "volatility over today's", variance, volatility)


def _indicators(market: str, paths: Paths) -> Iterator[_Indicator]:
    """Yield a market's indicator at year 1. One with a stochastic variance has two."""
    model, risk, all_variables = paths.model, _risk_name(market), slice(None)
    if market in model.rates():
        yield from _rate_indicators(market, paths)
    elif market in model.indices():
        index = model.index(market)
        change = paths.total_return(market, 1.0) / index.spot - 1
        measure = "total return" if market in model.assets else "change"
        if index.factors() == ("variance",):
            volatility = np.sqrt(np.maximum(paths.values[column(market, "variance")][-1], 0.0))
            volatility *= index.volatility_scale().at(1.0)
            yield _Indicator(risk, measure, slice(0, 1), change)
            yield _Indicator(f"{risk} volatility", "volatility", slice(1, 2), volatility)
        else:
            yield _Indicator(risk, measure, all_variables, change)
    elif model.credit:
        rating = reference_rating(model.credit.ratings)
        # The rated bond's annual yield less the risk-free one, at five years.
        spread = paths.rated_bond(rating, 5, 1.0) ** -0.2 - paths.bond(5, 1.0) ** -0.2
        yield _Indicator(risk, f"5-year {rating} spread", all_variables, spread)
