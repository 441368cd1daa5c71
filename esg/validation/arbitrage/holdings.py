"""What can be bought in some scenarios, valued from delivered columns and today's market alone.

A holding is bought at each date and sold at the next. Its two legs, the price paid and the price
received, are deflated and divided by today's price, so that without arbitrage each has a mean of 1.

A bill is the zero-coupon bond that matures at the next date. A bond of term τ is bought with τ and
one period to run, and sold with τ left. With D the deflator, P(t, τ) the bond's price and Δ the
period, its legs are

    bought = D(t) P(t, τ + Δ) / P(0, t + Δ + τ),    sold = D(t + Δ) P(t + Δ, τ) / P(0, t + Δ + τ).

The martingale correction scales a holding by a factor at each date, so that its sample mean is
exactly 1. What is rolled in bills gets no factor of its own, and is said to follow the corrected
bill.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from esg.models.model import Model
from esg.models.names import component_of, qualified, split
from esg.numerics.arrays import Array
from esg.scenarios.description import Grid, Universe
from esg.scenarios.migration import is_one_period
from esg.scenarios.run import Run

FUND_TERM = 10.0  # of the bonds in the mixed fund, in years
MOST_TERMS = 6  # of the bonds tested on a curve beside the fund's; each costs a pass over a block
# The mixed fund in parts, as the report states them. It stands for an insurer's general account.
_BOND_PARTS, _ASSET_PARTS, _CASH_PARTS, _INDEX_LINKED_PARTS = 5, 3, 1, 1


class Delivered(Protocol):
    """Some scenarios as a liability model reads them: prices, and none of the model's state.

    Each array is [date, scenario], or [scenario] if `at` gives one time.
    """

    def deflator(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        """Return what one unit of a currency, paid then, counts for today at home."""

    def cash(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        """Return a cash account that starts at 1, in its own currency."""

    def bond(self, term: float, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        """Return the price of the zero-coupon bond with `term` years to run."""

    def swap(
        self, tenor: int, at: ArrayLike | None = None, rates: str = "nominal"
    ) -> tuple[Array, Array]:
        """Return the par rate of a swap with annual payments, and its annuity."""

    def credit_index(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        """Return the total return, from 1, of bonds of one rating and term."""

    def price(self, name: str, at: ArrayLike | None = None) -> Array:
        """Return an underlying's price in its own currency."""

    def total_return(self, name: str, at: ArrayLike | None = None) -> Array:
        """Return an underlying with its dividends reinvested, from its spot."""


class Kind(Enum):
    """What a holding is."""

    BILL = auto()  # the bond that matures at the next date; its value is the deflator itself
    BOND = auto()
    ASSET = auto()
    CASH_ACCOUNT = auto()
    CREDIT_INDEX = auto()
    HEDGED = auto()
    FUND = auto()  # the mix of the holdings that have a weight


class HoldingKey(NamedTuple):
    """What tells one holding from all others, whatever it is called in a report."""

    kind: Kind
    currency: str | None = None
    underlying: str = ""
    term: float = 0.0
    rated: tuple[str, float] | None = None


FUND = HoldingKey(Kind.FUND)


def bill_key(currency: str | None) -> HoldingKey:
    """Return the key of a currency's nominal bill."""
    return HoldingKey(Kind.BILL, currency)


@dataclass(frozen=True)
class Holding:
    """Something that is bought at each date and sold at the next."""

    kind: Kind
    name: str
    today: Array  # the price today of what is sold at each date after 0
    index: str = ""  # the asset, or the price index that a bond pays in; "" is money
    rates: str = ""  # that price a bill or a bond
    term: float = 0.0  # that a bond has left when it is sold
    rolled_name: str = ""  # of the strategy that reinvests a bond's proceeds in the next one
    weight: float = 0.0  # in the mixed fund
    positive: bool = True  # False if it can fall below 0, and so has no returns and no logs
    currency: str | None = None  # that it is counted in, if that is foreign
    rated: tuple[str, float] | None = None  # the rating and term of a credit index
    follows: HoldingKey | None = None  # the bill whose martingale correction it takes, if any

    @property
    def key(self) -> HoldingKey:
        """What identifies it."""
        return HoldingKey(self.kind, self.currency, self.index, self.term, self.rated)

    @property
    def matures(self) -> bool:
        """Whether it is a bill or a bond, whose proceeds must be rolled over into a new one."""
        return self.kind in (Kind.BILL, Kind.BOND)

    def corrected_through(self) -> dict[HoldingKey, int]:
        """Return the holdings whose corrections add up to this one's, each with its sign."""
        return {self.follows or self.key: 1}

    @property
    def has_own_factor(self) -> bool:
        """Whether the martingale correction makes its mean exact at each date."""
        return self.key in self.corrected_through()

    def components(self, model: Model) -> set[str]:
        """Return the names of the model's components on which its value depends."""
        names = components_of(model, self.index, self.currency)
        return names | {"credit"} if self.rated else names

    def legs(self, block: Delivered, periods: Array) -> tuple[Array, Array]:
        """Return what it fetches at the end of each period, and what it cost at the start.

        Both are [period, scenario], deflated and over `today`. `periods` has their lengths.
        """
        # `unit` becomes the deflated value, at home, of one unit of what the holding pays in.
        unit = block.deflator(currency=self.currency)
        if self.index:
            unit = unit * block.total_return(self.index)
        elif self.kind is Kind.CASH_ACCOUNT:
            unit = unit * block.cash(currency=self.currency)
        elif self.rated:
            unit = unit * block.credit_index(*self.rated)
        sold, bought = unit[1:] / self.today[:, None], unit[:-1] / self.today[:, None]
        if self.matures:
            for period in np.unique(periods).tolist():
                price = block.bond(self.term + period, rates=self.rates)[:-1]
                np.multiply(bought, price, out=bought, where=(periods == period)[:, None])
        if self.kind is Kind.BOND:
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

    @property
    @override
    def key(self) -> HoldingKey:
        return self.held.key._replace(kind=Kind.HEDGED)

    @override
    def corrected_through(self) -> dict[HoldingKey, int]:
        signs: Counter[HoldingKey] = Counter()
        for sign, part in self.parts():
            signs[part.follows or part.key] += sign
        return {key: sign for key, sign in signs.items() if sign}

    @override
    def components(self, model: Model) -> set[str]:
        return self.held.components(model)

    @override
    def legs(self, block: Delivered, periods: Array) -> tuple[Array, Array]:
        """Return the hedged value at the end of each period and at its start, from 1 today.

        A period's gross return is that of the holding, less the foreign bill's, plus the home
        bill's.
        """
        returns = [sign * np.divide(*part.legs(block, periods)) for sign, part in self.parts()]
        sold = np.sum(returns, axis=0).cumprod(axis=0)
        return sold, np.vstack([np.ones_like(sold[0]), sold[:-1]])


def period_lengths(grid: Grid) -> Array:
    """Return the years from each date to the next, made equal where only rounding differs."""
    periods = np.diff(grid.times)
    _, first, which = np.unique(periods.round(9), return_index=True, return_inverse=True)
    return periods[first][which]


def components_of(model: Model, underlying: str, currency: str | None = None) -> set[str]:
    """Return the components on which an underlying's deflated price depends.

    Without an underlying, they are those of one unit of the currency.

    They are the home rates, the underlying itself, the rates of its currency, and the exchange
    rates that lead there from home. An exchange rate or a price index also depends on the rates of
    what it prices.
    """
    if not underlying:
        return components_of(model, f"{currency}.fx") if currency else {"nominal"}
    place = model.placement(underlying)
    return {"nominal", component_of(underlying), place.rates, *place.chain, place.pays or "nominal"}


def spread_terms(terms: Iterable[float]) -> set[float]:
    """Return up to MOST_TERMS of some terms, picked evenly from the shortest to the longest."""
    ordered = sorted(terms)
    picks = np.unique(np.linspace(0, len(ordered) - 1, min(len(ordered), MOST_TERMS)).round())
    return {ordered[int(i)] for i in picks}


def bonds(universe: Universe, rates: str, times: Array, terms: Iterable[float]) -> list[Holding]:
    """Return the bill of one curve and then its bonds of these terms, to be sold at `times`."""
    currency, kind = split(rates)
    curve, spot = universe.curves[rates], universe.exchange_rate(currency)
    abroad = f"{currency} " if currency else ""
    if kind == "real":
        index, adjective = qualified(currency, "cpi"), f"{abroad}index-linked "
        bill_name, bill_parts, bond_parts = f"{abroad}price index", 0, _INDEX_LINKED_PARTS
    else:
        index, adjective = "", abroad
        bill_name, bill_parts, bond_parts = f"{abroad}deflator", _CASH_PARTS, _BOND_PARTS

    def holding(kind: Kind, name: str, rolled: str, term: float, parts: int) -> Holding:
        return Holding(
            kind,
            name,
            today=spot * curve.discount(times + term),
            index=index,
            rates=rates,
            term=term,
            rolled_name=f"rolled {rolled}",
            weight=0 if currency else parts,
            currency=currency,
        )

    holdings = [holding(Kind.BILL, bill_name, f"{adjective}cash", 0.0, bill_parts)]
    for term in sorted(terms):
        name = f"{term:g}-year {adjective}bond"
        parts = bond_parts if term == FUND_TERM else 0
        holdings.append(holding(Kind.BOND, name, name, term, parts))
    return holdings


def assets(universe: Universe, times: Array) -> Iterator[Holding]:
    """Yield each asset with its dividends. Those that stay positive share the fund equally."""
    in_fund = sum(asset.positive for asset in universe.assets.values())
    for name, asset in universe.assets.items():
        yield Holding(
            Kind.ASSET,
            f"{name} with dividends",
            today=np.full(len(times), asset.spot * universe.exchange_rate(asset.currency)),
            index=name,
            weight=_ASSET_PARTS / in_fund if asset.positive else 0,
            positive=asset.positive,
            currency=asset.currency,
        )


def cash_account(universe: Universe, times: Array, currency: str | None) -> Holding:
    """Return a currency's cash account. A foreign one follows its bill under the correction."""
    today = np.full(len(times), universe.exchange_rate(currency))
    if not currency:
        return Holding(Kind.CASH_ACCOUNT, "cash account", today)
    name = f"{currency} cash account"
    return Holding(Kind.CASH_ACCOUNT, name, today, currency=currency, follows=bill_key(currency))


def credit_index(times: Array, rating: str, term: float, one_period: bool) -> Holding:
    """Return a credit index. If its bonds mature in one period, it follows the home bill."""
    return Holding(
        Kind.CREDIT_INDEX,
        f"{term:g}-year {rating} index",
        today=np.ones(len(times)),
        rated=(rating, term),
        follows=bill_key(None) if one_period else None,
    )


def hedges(holdings: Sequence[Holding]) -> list[Hedged]:
    """Return a hedge of each foreign cash account and 10-year bond whose two bills are given."""
    by_key, hedged = {holding.key: holding for holding in holdings}, []
    for held in holdings:
        is_fund_bond = held.kind is Kind.BOND and held.term == FUND_TERM and not held.index
        if not held.currency or not (held.kind is Kind.CASH_ACCOUNT or is_fund_bond):
            continue
        foreign_bill, home_bill = by_key.get(bill_key(held.currency)), by_key.get(bill_key(None))
        if foreign_bill and home_bill:
            hedged.append(
                Hedged(
                    Kind.HEDGED,
                    f"hedged {held.name}",
                    today=np.ones(len(held.today)),
                    held=held,
                    foreign_bill=foreign_bill,
                    home_bill=home_bill,
                )
            )
    return hedged


def rates_without_index(universe: Universe) -> list[str]:
    """Return the real rates that have no price index for their bonds to pay in."""
    names = []
    for rates in universe.curves:
        currency, kind = split(rates)
        if kind == "real" and qualified(currency, "cpi") not in universe.underlyings:
            names.append(rates)
    return names


def holdings_of(run: Run, universe: Universe) -> list[Holding]:
    """Return all that a set of ours is tested on. A bill comes before whatever follows it."""
    times, terms = run.times[1:], {FUND_TERM, *spread_terms(run.zero_terms)}
    holdings = bonds(universe, "nominal", times, terms)
    holdings += assets(universe, times)
    for rates in universe.curves:
        if rates not in ("nominal", *rates_without_index(universe)):
            holdings += bonds(universe, rates, times, terms)
    holdings += [cash_account(universe, times, currency) for currency in universe.economies]
    for rating, term in universe.credit_indices:
        holdings.append(credit_index(times, rating, term, is_one_period(run, term)))
    return [*holdings, *hedges(holdings)]
