"""Portfolios of fixed payments as a few lines, so that capital costs little for each bond.

Capital needs a portfolio's value many times over, and never that of a single bond. So its payments
and spreads are worked out once, and are then held as one line for each rating and currency.

A line is a single product or one model point of a portfolio, and a holding is all the lines of one
product of the book. Nodes are a few terms that stand in for many payment dates.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from pydantic import Field, InstanceOf
from typing_extensions import override

from esg.errors import InputError
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array, Flags
from esg.scenarios.run import Run
from esg.valuation.books.book import Book, Holding
from esg.valuation.intrinsic import intrinsic_values
from esg.valuation.notices import warn_of_odd_market_values
from esg.valuation.pricing import assets
from esg.valuation.pricing.bonds import BondFlows
from esg.valuation.pricing.promises import Promised, Promises, promises
from esg.valuation.product import Product

# A bond's price over its forward price is smooth in the term. A polynomial through this many terms
# missed by 2e-8 at most for safe and BBB bonds of up to 30 years, and by 4e-5 for CCC ones of 100.
NODES = 20
_BEND = 1.0  # years; the polynomial is in log(term + this), since prices bend most at short terms
# Bonds without a closed form are simulated payment by payment up to this many dates, and otherwise
# at the nodes. The limit is a judgement, which trades the small error above against time.
MOST_SIMULATED = 60


@dataclass(frozen=True, eq=False)
class _RatedFlows(BondFlows):
    """Payments that keep their expected repayments, which no shock of capital's moves."""

    shares: Array  # by payment: the share of it that is expected to be paid

    @override
    def repaid(self, model: Model, rating: str | None) -> Array:
        return self.shares


class Pooled(Promised):
    """The payments of many lines, in one currency and by issuers of one rating."""

    first: InstanceOf[Product] = Field(repr=False)  # of the lines, which speaks for their curve
    payments: InstanceOf[Promises] = Field(repr=False)
    by_date: InstanceOf[_RatedFlows] = Field(repr=False)  # as one bond, discounted by the spreads

    @classmethod
    def of(cls, payments: Promises, first: Product, side: str) -> "Pooled":
        """Return one line for the payments of many, of which `first` gives the name and curve."""
        times, positions = np.unique(payments.times, return_inverse=True)
        amounts = payments.amounts * np.exp(-payments.spreads * payments.times)
        amounts = np.bincount(positions, amounts).astype(float)
        paying = amounts != 0
        if not paying.any():
            paying[0] = True  # a line needs a date
        shares = np.empty(len(times))
        shares[positions] = payments.repaid
        owners = np.zeros(paying.sum(), np.int64)
        by_date = _RatedFlows(owners, times[paying], amounts[paying], shares[paying])
        line = cls.parse(
            {
                "name": first.name,
                "type": first.type,
                "side": side,
                "currency": first.currency,
                "first": first,
                "payments": payments,
                "by_date": by_date,
            }
        )
        line._labelled = first._labelled
        return line

    def weighted(self, factors: Array) -> "Pooled":
        """Return the same line with each payment multiplied by its factor."""
        old = self.payments
        new = replace(old, amounts=old.amounts * factors, values=old.values * factors)
        return Pooled.of(new, self.first, self.side)

    def markets(self) -> set[str]:
        """Return the rates, the exchange rate and the credit model that its value depends on."""
        markets = {"nominal"}
        if currency := self.payments.currency:
            markets |= {qualified(currency, "nominal"), qualified(currency, "fx")}
        if self.payments.rating is not None:
            markets.add("credit")
        return markets

    @override
    def issuer(self) -> str | None:
        return self.payments.rating

    @override
    def paid_in(self, model: Model) -> str | None:
        return self.payments.currency

    @override
    def payment_times(self) -> Sequence[float]:
        return self.by_date.times.tolist()

    @override
    def reach(self) -> dict[str, float]:
        return {"nominal": float(self.by_date.times[-1])}

    @override
    def is_at_market(self) -> bool:
        return self.first.is_at_market()

    @override
    def has_chosen_curve(self) -> bool:
        return self.first.has_chosen_curve()

    @classmethod
    @override
    def are_quoted(cls, lines: Sequence[Self]) -> Flags:
        return np.array([line.payments.quoted for line in lines])

    @classmethod
    @override
    def are_at_market(cls, lines: Sequence[Self]) -> Flags:
        return np.array([line.payments.at_market for line in lines])

    @classmethod
    @override
    def legs(cls, lines: Sequence[Self], model: Model) -> dict[str | None, BondFlows]:
        flows = [line._to_value(model) for line in lines]
        owners = np.repeat(np.arange(len(lines)), [len(bond.times) for bond in flows])
        times = np.concatenate([bond.times for bond in flows])
        amounts = np.concatenate([bond.amounts for bond in flows])
        shares = np.concatenate([bond.repaid(model, lines[0].issuer()) for bond in flows])
        return {lines[0].payments.currency: _RatedFlows(owners, times, amounts, shares)}

    def _to_value(self, model: Model) -> BondFlows:
        """Return the payments by date, or a few that match them if many would be simulated."""
        flows = self.by_date
        if has_closed_form(self.payments) or len(flows.times) <= MOST_SIMULATED:
            return flows
        discount = model.economy(self.payments.currency).nominal.curve.discount
        nodes = nodes_for(flows.times)
        values = onto_nodes(flows.times, flows.amounts * discount(flows.times), nodes)
        return BondFlows(np.zeros(len(nodes), np.int64), nodes, values / discount(nodes))


def has_closed_form(payments: Promises) -> bool:
    """Return whether payments can be valued without scenarios.

    Rated ones cannot if they have no market value, and their currency moves with credit.
    """
    if payments.rating is None or payments.quoted:
        return True
    return not assets.moves_with_credit(payments.model, payments.currency)


def is_priced_by_its_payments(line: Product) -> bool:
    """Return whether a line is a bond, cash flow, swap or forward without a pricer of its own."""
    return isinstance(line, Promised) and line.priced_with()[0] is Promised.priced_with(line)[0]


def pooled(book: Book, run: Run, model: Model, chosen: Callable[[Product], bool]) -> Book:
    """Return the book with the chosen kinds of product pooled, checked against the run."""
    try:
        holdings = [
            _pooled(holding, model) if chosen(holding.lines[0]) else holding
            for holding in book.holdings
        ]
        result = replace(book, holdings=tuple(holdings))
        intrinsic_values(result, run, model)
    except InputError:
        intrinsic_values(book, run, model)  # this names the model point that is at fault
        raise
    return result


def _pooled(holding: Holding, model: Model) -> Holding:
    """Return a holding with one line for each of its currencies and ratings."""
    groups = promises(holding.lines, model)
    warn_of_odd_market_values(holding, groups)
    lines = tuple(Pooled.of(payments, holding.lines[0], holding.side) for payments in groups)
    return replace(holding, lines=lines, model_points=None)


def nodes_for(terms: Array) -> Array:
    """Return these terms if they are few, and otherwise Chebyshev points that span them."""
    distinct = np.unique(terms)
    if len(distinct) <= NODES:
        return distinct
    low, high = np.log(distinct[[0, -1]] + _BEND)
    nodes = np.exp(low + (high - low) * (chebyshev.chebpts2(NODES) + 1) / 2) - _BEND
    nodes[[0, -1]] = distinct[[0, -1]]
    return nodes


def onto_nodes(terms: Array, values: Array, nodes: Array) -> Array:
    """Return values at the nodes that can stand for these values at these terms.

    Weighted by any polynomial in log(term + 1) of a degree below the number of nodes, both have the
    same sum. So they nearly have when weighted by a bond's price, which is smooth.
    """
    if np.isin(terms, nodes).all():
        return np.bincount(np.searchsorted(nodes, terms), values, len(nodes)).astype(float)
    low, high = np.log(nodes[[0, -1]] + _BEND)

    def polynomials(at: Array) -> Array:
        """Return the Chebyshev polynomials by [degree, term]."""
        scaled = 2 * (np.log(at + _BEND) - low) / (high - low) - 1
        return chebyshev.chebvander(scaled, len(nodes) - 1).T

    return np.linalg.solve(polynomials(nodes), np.einsum("dt,t->d", polynomials(terms), values))
