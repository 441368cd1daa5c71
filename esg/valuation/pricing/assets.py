"""The one place where pricers get discount factors, the growth of holdings, and their prices.

An argument named `currency` is the key of a foreign economy, or None for the home currency. A
present value is always in the home currency, and a time is in years from today.

Ratings migrate and default on a random credit clock, whose speed is the pace. In a real-world
period they may follow the historical transition matrix, and otherwise the risk-neutral one.
"""

import re

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from esg.errors import InputError, unknown
from esg.models.credit.jlt import Credit
from esg.models.model import Model
from esg.models.names import is_asset, qualified
from esg.numerics.arrays import Array
from esg.scenarios.migration import check_index_term
from esg.scenarios.paths import Paths
from esg.scenarios.run import MAX_TERM
from esg.scenarios.variables import CREDIT_PACE
from esg.valuation.pricing.market_basis import market_model

# In a fund: an asset or a credit index by its name, or a rolled zero-coupon bond by its term.
Held = str | int
# A book may write the column `credit_BBB_total_return_5` as `credit_BBB_5`.
_CREDIT_INDEX = re.compile(r"credit_(.+?)(?:_total_return)?_(\d+(?:\.\d+)?)")
_UNCORRELATED = 1e-9  # a completed correlation matrix may have rounding in place of a 0


class ForwardPath(Paths):
    """The one path that follows today's forward curves.

    Defaults on it are as today's prices expect, which is not what the clock's mean path gives.
    """

    @override
    def survival(self, rating: str, at: ArrayLike | None = None) -> Array:
        credit = credit_of(self.model)
        by_date = np.array([credit.survival(t, credit.start) for t in self.run.times.tolist()])
        return by_date[:, [credit.position(rating)]][self._dates(at)]

    @override
    def credit_index(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        credit_of(self.model).position(rating)  # this refuses an unknown rating
        check_index_term(self.run, term)
        return self.cash(at)


def discount_factors(paths: Paths, times: ArrayLike, currency: str | None = None) -> Array:
    """Return the present value [time, scenario] of 1 of a currency, paid at each time."""
    return paths.deflator(times, currency)


def exchange_rates(paths: Paths, times: ArrayLike, currency: str | None) -> Array | float:
    """Return the price at home [time, scenario] of 1 of a currency; just 1.0 for the home one."""
    return paths.price(f"{currency}.fx", times) if currency else 1.0


def spot_rate(model: Model, currency: str | None) -> float:
    """Return today's price at home of 1 of a currency."""
    return model.index(f"{currency}.fx").spot if currency else 1.0


def price_today(model: Model, times: ArrayLike, currency: str | None = None) -> Array:
    """Return today's price of 1 of a currency at each time: the mean of `discount_factors`."""
    return spot_rate(model, currency) * model.economy(currency).nominal.curve.discount(times)


def prepaid_forward(model: Model, times: ArrayLike, underlying: str) -> Array:
    """Return today's price of an underlying that is delivered at each time, without its income.

    That is the mean of its price times the `discount_factors` of its own currency.
    """
    index, pays = model.index(underlying), model.placement(underlying).pays
    after_income = model.rates()[pays].curve.discount(times) if pays else index.kept(times)
    return spot_rate(model, model.currency_of(underlying)) * index.spot * after_income


def credit_of(model: Model) -> Credit:
    """Return the model's credit component, and refuse a model without one."""
    return model.required_credit()


def rated_index(model: Model, name: str) -> tuple[str, float] | None:
    """Return the rating and the term of a credit index, or None for an asset; refuse all else."""
    if name in model.assets:
        return None
    if match := _CREDIT_INDEX.fullmatch(name):
        rating, term = match[1], float(match[2])
        credit_of(model).position(rating)  # this refuses an unknown rating
        if not 0 < term <= MAX_TERM:
            raise InputError(f"{name}: the term must be above 0 and at most {MAX_TERM} years")
        return rating, term
    if not is_asset(name):
        raise InputError(f"{name} is not an asset that can be held; name one of [assets]")
    ratings = model.credit.ratings if model.credit else ()
    examples = [f"credit_{rating}_5" for rating in ratings]
    raise unknown("underlying", name, [*model.assets, *examples])


def counted_in(model: Model, name: str) -> str | None:
    """Return the currency of an asset or a credit index."""
    return None if rated_index(model, name) else model.currency_of(name)


def total_return(paths: Paths, name: str, times: ArrayLike) -> Array:
    """Return an asset or a credit index with its income [time, scenario], in its own currency."""
    rated = rated_index(paths.model, name)
    return paths.credit_index(*rated, times) if rated else paths.total_return(name, times)


def growth(
    paths: Paths, held: Held, periods: int, currency: str | None = None, per_year: int = 1
) -> Array:
    """Return what 1 of a currency, invested for one period, becomes: [period − 1, scenario].

    There are `per_year` periods in a year. A bond is bought with its whole term to run, and sold a
    period later.
    """
    dates = np.arange(periods + 1) / per_year
    if isinstance(held, int):
        rates = qualified(currency, "nominal")
        sold = paths.bond(held - 1 / per_year, dates[1:], rates)
        return sold / paths.bond(held, dates[:-1], rates)
    asset = paths.model.assets.get(held)
    if asset is not None and asset.displaced_by() > 0:
        raise InputError(
            f"mix: {held} has a displacement above 0, so its index can cross 0 and has no yearly "
            "return; a fund needs a model of it with displacement = 0 or below"
        )
    index = total_return(paths, held, dates)
    asset_currency = counted_in(paths.model, held)
    if asset_currency != currency:
        at_home = index * exchange_rates(paths, dates, asset_currency)
        index = at_home / exchange_rates(paths, dates, currency)
    return index[1:] / index[:-1]


def jump(before: Model, after: Model, held: Held, currency: str | None = None) -> float:
    """Return what 1 of a currency in a holding becomes when today's market moves."""

    def price(model: Model) -> float:
        if isinstance(held, int):
            at_home = float(price_today(model, held, currency))
        elif rated := rated_index(model, held):
            rating, term = rated
            at_home = float(price_today(model, term) * repaid_today(model, rating, term)[0])
        else:
            at_home = model.index(held).spot * spot_rate(model, model.currency_of(held))
        return at_home / spot_rate(model, currency)

    return price(market_model(after)) / price(market_model(before))


def repaid_today(model: Model, rating: str, terms: ArrayLike) -> Array:
    """Return, by term, the share of a promise that issuers of a rating are expected to pay."""
    credit = credit_of(model)
    return credit.discounts(terms)[credit.position(rating)]


def repaid(paths: Paths, at: ArrayLike, term: float) -> Array:
    """Return the share of a promise that is expected to be paid, as seen along each path.

    The promise is due `term` years after the time `at`, and the share allows for defaults both
    before and after that time. The result is [rating today, scenario], or for a list of times
    [rating today, time, scenario].
    """
    times, credit = np.asarray(at, float), credit_of(paths.model)
    if isinstance(paths, ForwardPath):
        return credit.discounts(times.ravel() + term).reshape(-1, *times.shape, 1)
    dates = np.array([paths.run.date(t) for t in times.ravel().tolist()]).reshape(times.shape)
    moves, historical_periods = paths.once("clocks", paths.clock_moves)
    clock = paths.once("clock", lambda: np.vstack([np.zeros(len(paths)), moves.cumsum(axis=0)]))
    historical = clock[np.minimum(historical_periods, dates)]  # what ran at the historical pace
    # Survival over the term is known by the rating at the date. It is carried back to the rating
    # today: first over the risk-neutral migration, and then over any historical one before that.
    survival = credit.survival(term, paths.values[CREDIT_PACE][dates])
    survival = credit.migrated(clock[dates] - historical, survival)
    if historical_periods:
        survival = credit.migrated(historical, survival, historical=True)
    return credit.discount(survival)


def moves_with_credit(model: Model, currency: str | None) -> bool:
    """Return whether a foreign currency's rates or exchange rate are correlated with defaults."""
    if not currency:
        return False
    drivers = {*model.drivers_of(f"{currency}.nominal"), *model.drivers_of(f"{currency}.fx")}
    return any(
        abs(rho) > _UNCORRELATED and "credit" in (first, second) and drivers & {first, second}
        for first, second, rho in model.pairs
    )
