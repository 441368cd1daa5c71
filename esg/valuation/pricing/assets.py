"""The one place where pricers get discount factors, the growth of holdings, and their prices.

A currency is the key of a foreign economy, or None for home. Values are always in the home one.
"""

import re

import numpy as np
from numpy.typing import ArrayLike

from esg.errors import InputError, unknown
from esg.models.credit.jlt import Credit
from esg.models.model import Model
from esg.models.names import is_asset, qualified
from esg.numerics.arrays import Array
from esg.scenarios.migration import check_index_term, clocks
from esg.scenarios.paths import Paths
from esg.scenarios.run import MAX_TERM
from esg.valuation.pricing.market_basis import market_model

# In a fund: an asset or a credit index by its name, or a rolled zero-coupon bond by its term.
Held = str | int
_CREDIT_INDEX = re.compile(r"credit_(.+?)(?:_total_return)?_(\d+(?:\.\d+)?)")


class ForwardPath(Paths):
    """The one path that follows today's forward curves.

    Defaults on it are as today's prices expect, which is not what the clock's mean path gives.
    """

    def survival(self, rating: str, at: ArrayLike | None = None) -> Array:
        credit = credit_of(self.model)
        each = np.array([credit.survival(t, credit.start) for t in self.run.times.tolist()])
        return each[:, [credit.position(rating)]][self._dates(at)]

    def credit_index(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        credit_of(self.model).position(rating)
        check_index_term(self.run, term)
        return self.cash(at)


def discount_factors(paths: Paths, times: ArrayLike, currency: str | None = None) -> Array:
    """[time, scenario]: what 1 of a currency, paid at each time, adds to the value."""
    return paths.deflator(times, currency)


def exchange_rates(paths: Paths, times: ArrayLike, currency: str | None) -> Array | float:
    return paths.price(f"{currency}.fx", times) if currency else 1.0


def spot_rate(model: Model, currency: str | None) -> float:
    return model.index(f"{currency}.fx").spot if currency else 1.0


def price_today(model: Model, times: ArrayLike, currency: str | None = None) -> Array:
    """The mean of `discount_factors`."""
    return spot_rate(model, currency) * model.economy(currency).nominal.curve.discount(times)


def delivered(model: Model, times: ArrayLike, underlying: str) -> Array:
    """The mean of an underlying's price times the `discount_factors` of its own currency."""
    index, pays = model.index(underlying), model.placement(underlying).pays
    kept = model.rates()[pays].curve.discount(times) if pays else index.kept(times)
    return spot_rate(model, model.currency_of(underlying)) * index.spot * kept


def credit_of(model: Model) -> Credit:
    if model.credit is None:
        raise InputError("the model has no credit ratings; add a [credit] table")
    return model.credit


def rated_index(model: Model, name: str) -> tuple[str, float] | None:
    """The rating and term of a credit index, or None for an asset. All else is refused."""
    if name in model.assets:
        return None
    if found := _CREDIT_INDEX.fullmatch(name):
        credit_of(model).position(found[1])
        if not 0 < float(found[2]) <= MAX_TERM:
            raise InputError(f"{name}: the term must be above 0 and at most {MAX_TERM} years")
        return found[1], float(found[2])
    if not is_asset(name):
        raise InputError(f"{name} is not an asset that can be held; name one of [assets]")
    ratings = model.credit.ratings if model.credit else ()
    raise unknown("underlying", name, [*model.assets, *(f"credit_{x}_5" for x in ratings)])


def counted_in(model: Model, name: str) -> str | None:
    """The currency of an asset or a credit index."""
    return None if rated_index(model, name) else model.currency_of(name)


def total_return(paths: Paths, name: str, times: ArrayLike) -> Array:
    """Of an asset or a credit index, in its own currency."""
    rated = rated_index(paths.model, name)
    return paths.credit_index(*rated, times) if rated else paths.total_return(name, times)


def growth(paths: Paths, held: Held, years: int, currency: str | None = None) -> Array:
    """[year, scenario]: what 1 of a currency, invested at the start of each year, becomes."""
    dates = range(years + 1)
    if isinstance(held, int):
        rates = qualified(currency, "nominal")
        return paths.bond(held - 1, dates[1:], rates) / paths.bond(held, dates[:-1], rates)
    if getattr(paths.model.assets.get(held), "displacement", 0.0) > 0:
        raise InputError(
            f"mix: {held} has a displacement above 0, so its index can cross 0 and has no yearly "
            "return; a fund needs a model of it with displacement = 0 or below"
        )
    index, own = total_return(paths, held, dates), counted_in(paths.model, held)
    if own != currency:
        index = index * exchange_rates(paths, dates, own) / exchange_rates(paths, dates, currency)
    return index[1:] / index[:-1]


def jump(before: Model, after: Model, held: Held, currency: str | None = None) -> float:
    """What 1 of a currency in a holding becomes when today's market moves."""

    def price(model: Model) -> float:
        if isinstance(held, int):
            at_home = float(price_today(model, held, currency))
        elif rated := rated_index(model, held):
            at_home = float(price_today(model, rated[1]) * repaid_today(model, *rated)[0])
        else:
            at_home = model.index(held).spot * spot_rate(model, model.currency_of(held))
        return at_home / spot_rate(model, currency)

    return price(market_model(after)) / price(market_model(before))


def repaid_today(model: Model, rating: str, terms: ArrayLike) -> Array:
    """[term]: the share of a promise that issuers of this rating are expected to pay."""
    credit = credit_of(model)
    return credit.discounts(terms)[credit.position(rating)]


def repaid(paths: Paths, at: ArrayLike, term: float) -> Array:
    """[rating today, scenario]: that share as it is expected at a time, `term` years earlier.

    For a list of times the result is [rating today, time, scenario].
    """
    times, credit = np.asarray(at, float), credit_of(paths.model)
    if isinstance(paths, ForwardPath):
        return credit.discounts(times.ravel() + term).reshape(-1, *times.shape, 1)
    dates = np.array([paths.run.date(t) for t in times.ravel().tolist()]).reshape(times.shape)
    moves, count = paths.once("clocks", lambda: clocks(paths))
    clock = paths.once("clock", lambda: np.vstack([np.zeros(len(paths)), moves.cumsum(axis=0)]))
    historical = clock[np.minimum(count, dates)]  # the part that ran at the historical pace
    left = credit.survival(term, paths.values["credit_pace"][dates])
    left = credit.migrated(clock[dates] - historical, left)
    if count:
        left = credit.migrated(historical, left, historical=True)
    return credit.discount(left)


def moves_with_credit(model: Model, currency: str | None) -> bool:
    """Whether a currency's rates or exchange rate are correlated with the pace of defaults."""
    parts = ("nominal", "fx") if currency else ()
    own = {driver for part in parts for driver in model.drivers_of(f"{currency}.{part}")}
    return any(abs(rho) > 1e-9 and "credit" in (a, b) and own & {a, b} for a, b, rho in model.pairs)
