"""The value at year 1 of all of a book's fixed payments: bonds, cash flows, swaps and forwards.

They are netted by currency and rating and moved onto a few terms, so that a path costs the same
for any number of bonds. A bond keeps its spread, and so earns it over the year. A payment within
the year is converted at that time's exchange rate, and earns cash until the year's end.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from esg.capital.between_dates import Bridge, nodes_in_year, onto_nearest
from esg.capital.pooling import Pooled, has_closed_form, nodes_for, onto_nodes
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.valuation import assets
from esg.valuation.bonds import NEAR
from esg.valuation.book import Book, Holding

YEAR_END = 1 + NEAR
Issuer = tuple[str | None, str | None]  # a currency and a rating; None for home and for no default


class _Flows(NamedTuple):
    """Payments with their value today in the home currency, were they not to default."""

    issuer: Issuer
    times: Array
    values: Array


class _Ladder(NamedTuple):
    """Such values for each currency and rating, on a few times that all of them share."""

    times: Array
    values: dict[Issuer, Array]

    @classmethod
    def of(
        cls,
        flows: Sequence[_Flows],
        choose: Callable[[Array], Array],
        move: Callable[[Array, Array, Array], Array],
        origin: float = 0.0,
    ) -> "_Ladder":
        """`choose` finds the nodes and `move` the values at them, in years from `origin`."""
        flows = [own for own in flows if len(own.times)]
        if not flows:
            return cls(np.zeros(0), {})
        nodes = choose(np.concatenate([own.times for own in flows]) - origin)
        values: dict[Issuer, Array] = {}
        for own in flows:
            moved = move(own.times - origin, own.values, nodes)
            values[own.issuer] = values.get(own.issuer, 0.0) + moved
        return cls(nodes + origin, values)

    @property
    def currencies(self) -> list[str | None]:
        return list(dict.fromkeys(currency for currency, _ in self.values))

    @property
    def is_rated(self) -> bool:
        return any(rating is not None for _, rating in self.values)

    def worth(
        self, node: int, model: Model, prices: dict[str | None, Array], repaid: Array | None
    ) -> Array:
        """By path, the value of one node's payments.

        `prices` are the deflated prices of a safe payment over its price today, by currency.
        `repaid` is [rating today, path], and is None if no payment is rated.
        """
        total = np.zeros(len(next(iter(prices.values()))))
        for (currency, rating), values in self.values.items():
            value = values[node] * prices[currency]
            if rating is not None and repaid is not None:
                value *= repaid[assets.credit_of(model).position(rating)]
            total += value
        return total


@dataclass(frozen=True)
class Payments:
    """Fixed payments, with those of assets positive and those of liabilities negative."""

    today: float  # their value
    within_year: _Ladder
    later: _Ladder
    bridge: Bridge

    def present_values(self, paths: Paths, draws: Integers) -> Array:
        """By path: what is paid by year 1 and what is held then, deflated to today."""
        model, total = paths.model, np.zeros(len(paths))
        early, later = self.within_year, self.later
        seen = self.bridge.at(paths, draws, early.times, early.currencies, early.is_rated)
        for node, (prices, repaid) in enumerate(seen):
            total += early.worth(node, model, prices, repaid)

        deflators = {currency: paths.deflator(1.0, currency) for currency in later.currencies}
        for node, time in enumerate(later.times.tolist()):
            prices = {
                currency: deflator
                * paths.bond(time - 1, 1.0, qualified(currency, "nominal"))
                / assets.price_today(model, time, currency)
                for currency, deflator in deflators.items()
            }
            repaid = assets.repaid(paths, 1.0, time - 1) if later.is_rated else None
            total += later.worth(node, model, prices, repaid)
        return total


def take_payments(book: Book, sample: Callable[[], Paths]) -> tuple[Payments, Book]:
    """The payments of a book's pooled products, and the book of all that is left.

    Payments after year 1 that have no closed form stay in the book. `sample` gives first years,
    from which the volatility of exchange rates is measured if that is needed.
    """
    today, early, later = 0.0, list[_Flows](), list[_Flows]()
    rest: list[Holding] = []
    for holding in book.holdings:
        sign = 1.0 if holding.side == "asset" else -1.0
        if not isinstance(holding.lines[0], Pooled):
            rest.append(holding)
            continue
        for line in holding.lines:
            assert isinstance(line, Pooled)
            payments = line.payments
            issuer, times = (payments.currency, payments.rating), payments.times
            carry = np.exp(payments.spreads * np.minimum(times, 1.0))
            safe = payments.amounts_at(0.0) * assets.price_today(payments.model, times, issuer[0])
            values = sign * safe * carry
            is_early = (times <= YEAR_END) & (values != 0)
            is_later = (times > YEAR_END) & (values != 0)
            today += sign * float(payments.values.sum())
            early.append(_Flows(issuer, np.minimum(times[is_early], 1.0), values[is_early]))
            if has_closed_form(payments):
                later.append(_Flows(issuer, times[is_later], values[is_later]))
            elif is_later.any():
                # The scenarios will value this line today too, with the carry that it has not
                # earned yet. Taking off its closed form leaves only what the correlation adds.
                left = line.weighted(carry * is_later)
                today -= sign * float(left.payments.values.sum())
                rest.append(replace(holding, lines=(left,)))
    within_year = _Ladder.of(early, nodes_in_year, onto_nearest)
    bridge = Bridge.of(within_year.currencies, sample)
    after = _Ladder.of(later, nodes_for, onto_nodes, origin=1.0)
    return Payments(today, within_year, after, bridge), replace(book, holdings=tuple(rest))
