"""What can be bought in a set, valued from delivered columns and today's curves alone."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from esg.models.model import Model
from esg.models.names import component_of, split
from esg.models.prices.options import displacement
from esg.numerics.arrays import Array
from esg.scenarios.migration import is_one_period
from esg.scenarios.run import Run

FUND_TERM = 10.0
MOST_TERMS = 6


class Delivered(Protocol):
    """A block as a liability model reads it, with no factors. The arrays are [date, scenario]."""

    def deflator(self, at: ArrayLike | None = None, currency: str | None = None) -> Array: ...

    def cash(self, at: ArrayLike | None = None, currency: str | None = None) -> Array: ...

    def bond(self, term: float, at: ArrayLike | None = None, rates: str = "nominal") -> Array: ...

    def swap(
        self, tenor: int, at: ArrayLike | None = None, rates: str = "nominal"
    ) -> tuple[Array, Array]: ...

    def credit_index(self, rating: str, term: float, at: ArrayLike | None = None) -> Array: ...

    def price(self, name: str, at: ArrayLike | None = None) -> Array: ...

    def total_return(self, name: str, at: ArrayLike | None = None) -> Array: ...


@dataclass(frozen=True)
class Holding:
    """Something that is bought at each date and sold at the next."""

    name: str
    today: Array  # the price today of what is sold at each date after 0
    index: str = ""  # the asset, or what a bond pays in; "" is money
    rates: str = ""  # that price a bond; "" for an asset
    term: float = 0.0  # that a bond has left when it is sold
    rolled: str = ""  # the name of the strategy that reinvests a bond's proceeds in the next
    weight: float = 0.0  # in the mixed fund
    positive: bool = True  # else it has no returns and no logs
    currency: str | None = None  # that it is counted in, if that is foreign
    account: bool = False  # it is that currency's cash account
    rated: tuple[str, float] | None = None  # the rating and term of a credit index
    bill: str = ""  # the holding that it follows under the martingale correction, if any

    def corrected_through(self) -> dict[str, int]:
        """Return the holdings whose corrections add up to this one's, each with its sign."""
        return {self.bill or self.name: 1}

    @property
    def has_own_factor(self) -> bool:
        """Whether the martingale correction makes its mean exact at each date."""
        return self.name in self.corrected_through()

    def components(self, model: Model) -> set[str]:
        """Those on which its value depends."""
        return components_of(model, self.index, self.currency) | (
            {"credit"} if self.rated and model.credit else set()
        )

    def legs(self, block: Delivered, periods: Array) -> tuple[Array, Array]:
        """Deflated, over `today`: what it fetches at the end of each period, and what it cost."""
        unit = block.deflator(currency=self.currency)
        if self.index:
            unit = unit * block.total_return(self.index)
        elif self.account:
            unit = unit * block.cash(currency=self.currency)
        elif self.rated:
            unit = unit * block.credit_index(*self.rated)
        sold, bought = unit[1:] / self.today[:, None], unit[:-1] / self.today[:, None]
        for period in np.unique(periods).tolist() if self.rates else ():
            price = block.bond(self.term + period, rates=self.rates)[:-1]
            np.multiply(bought, price, out=bought, where=(periods == period)[:, None])
        if self.term:
            sold *= block.bond(self.term, rates=self.rates)[1:]
        return sold, bought


@dataclass(frozen=True, kw_only=True)
class Hedged(Holding):
    """A foreign holding, rolled over, with its currency sold forward one period at a time.

    The forward is the set's own, and so is a foreign bill sold and a home bill bought. Little risk
    is left, which makes this a far sharper test than the holding without its hedge.
    """

    held: Holding
    foreign_bill: Holding
    home_bill: Holding

    def parts(self) -> list[tuple[int, Holding]]:
        """Return the holdings whose returns add up to this one's, each after its sign."""
        return [(1, self.held), (-1, self.foreign_bill), (1, self.home_bill)]

    def corrected_through(self) -> dict[str, int]:
        signs: Counter[str] = Counter()
        for sign, part in self.parts():
            signs[part.bill or part.name] += sign
        return {name: sign for name, sign in signs.items() if sign}

    def components(self, model: Model) -> set[str]:
        return self.held.components(model)

    def legs(self, block: Delivered, periods: Array) -> tuple[Array, Array]:
        returns = [sign * np.divide(*part.legs(block, periods)) for sign, part in self.parts()]
        sold = np.sum(returns, axis=0).cumprod(axis=0)
        return sold, np.vstack([np.ones_like(sold[0]), sold[:-1]])


def periods_of(run: Run) -> Array:
    """The time from each date to the next. Those that differ by rounding alone are the same."""
    periods = np.diff(run.times)
    _, first, which = np.unique(periods.round(9), return_index=True, return_inverse=True)
    return periods[first][which]


def components_of(model: Model, underlying: str, currency: str | None = None) -> set[str]:
    """Those on which an underlying's deflated price depends; without one, a currency's money."""
    if not underlying:
        return components_of(model, f"{currency}.fx") if currency else {"nominal"}
    place = model.placement(underlying)
    return {"nominal", component_of(underlying), place.rates, *place.chain, place.pays or "nominal"}


def spot_rate(model: Model, currency: str | None) -> float:
    return model.index(f"{currency}.fx").spot if currency else 1.0


def some_terms(terms: Iterable[float]) -> set[float]:
    every = sorted(terms)
    picks = np.unique(np.linspace(0, len(every) - 1, min(len(every), MOST_TERMS)).round())
    return {every[int(i)] for i in picks}


def bill_name(currency: str | None) -> str:
    """Name the holding that buys a currency's bond which matures at the next date."""
    return f"{currency} deflator" if currency else "deflator"


def bonds(model: Model, rates: str, times: Array, terms: Iterable[float]) -> Iterator[Holding]:
    """Those of one curve, with cash first: the bond that matures at the next date."""
    currency, kind = split(rates)
    curve, spot = model.rates()[rates].curve, spot_rate(model, currency)
    index = rates.replace("real", "cpi") if kind == "real" else ""
    abroad = f"{currency} " if currency else ""
    linked = abroad + "index-linked " * bool(index)
    for term in (0.0, *sorted(terms)):
        if term:
            name = f"{term:g}-year {linked}bond"
            rolled, weight = f"rolled {name}", (term == FUND_TERM) * (1 if index else 5)
        else:
            name = f"{abroad}price index" if index else bill_name(currency)
            rolled, weight = f"rolled {linked}cash", 0 if index else 1
        today, weight = spot * curve.discount(times + term), 0 if currency else weight
        yield Holding(name, today, index, rates, term, rolled, weight, currency=currency)


def assets(model: Model, times: Array, signed: set[str]) -> Iterator[Holding]:
    """The `signed` ones can fall below 0, and stay out of the fund."""
    for name, asset in model.assets.items():
        currency, positive = model.currency_of(name), name not in signed
        yield Holding(
            f"{name} with dividends",
            np.full(len(times), asset.spot * spot_rate(model, currency)),
            name,
            weight=3 / (len(model.assets) - len(signed)) if positive else 0,
            positive=positive,
            currency=currency,
        )


def account(model: Model, times: Array, currency: str | None) -> Holding:
    today = np.full(len(times), spot_rate(model, currency))
    if not currency:
        return Holding("cash account", today, account=True)
    name = f"{currency} cash account"
    return Holding(name, today, currency=currency, account=True, bill=bill_name(currency))


def credit_index(run: Run, rating: str, term: float) -> Holding:
    name, bill = f"{term:g}-year {rating} index", ""
    if is_one_period(run, term):
        bill = bill_name(None)
    return Holding(name, np.ones(run.periods), rated=(rating, term), bill=bill)


def hedges(holdings: Sequence[Holding]) -> Iterator[Hedged]:
    """Hedge each foreign cash account and 10-year bond, where both bills are among the holdings."""
    named = {holding.name: holding for holding in holdings}
    for held in holdings:
        bills = [named.get(bill_name(currency)) for currency in (held.currency, None)]
        foreign_bill, home_bill = bills
        is_bond = held.term == FUND_TERM and not held.index
        if held.currency and (held.account or is_bond) and foreign_bill and home_bill:
            yield Hedged(
                f"hedged {held.name}",
                np.ones(len(held.today)),
                held=held,
                foreign_bill=foreign_bill,
                home_bill=home_bill,
            )


def unpaid(model: Model) -> list[str]:
    """The real rates that have no price index for their bonds to pay in."""
    real = (name for name in model.rates() if split(name)[1] == "real")
    return [name for name in real if not model.economy(split(name)[0]).inflation]


def holdings_of(run: Run, model: Model, hedged: bool = True) -> list[Holding]:
    """Return all that a set of ours is tested on. A bill comes before whatever follows it."""
    times, terms = run.times[1:], {FUND_TERM, *some_terms(run.zero_terms)}
    found = list(bonds(model, "nominal", times, terms))
    found += assets(model, times, {name for name in model.assets if displacement(model, name)})
    for rates in model.rates():
        if rates not in ("nominal", *unpaid(model)):
            found += bonds(model, rates, times, terms)
    found += [account(model, times, currency) for currency in model.economies]
    for rating in model.credit.ratings if model.credit else ():
        found += [credit_index(run, rating, term) for term in run.credit_terms]
    return [*found, *hedges(found)] if hedged else found
