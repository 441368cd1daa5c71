"""The value at year 1 of all of a book's fixed payments: bonds, cash flows, swaps and forwards.

They are netted by currency and rating and moved onto a few terms, so that a path costs the same
for any number of bonds. A bond keeps its spread, and so earns it over the year. A payment within
the year is converted at that time's exchange rate, and earns cash until the year's end.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from esg.capital.one_year.between_dates import Bridge, nodes_in_year, onto_nearest, repaid_at
from esg.capital.pooling import Pooled, has_closed_form, nodes_for, onto_nodes
from esg.models.names import qualified
from esg.numerics.arrays import Array, Integers
from esg.scenarios.migration import clocks
from esg.scenarios.paths import Paths
from esg.valuation.books.book import Book, Holding
from esg.valuation.pricing import assets
from esg.valuation.pricing.bonds import NEAR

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

    def by_rating(self, currency: str | None, node: int, ratings: Sequence[str]) -> Array:
        """The values of a node's rated payments in one currency, in the order of these ratings."""
        none = np.zeros(len(self.times))
        return np.array([self.values.get((currency, rating), none)[node] for rating in ratings])


@dataclass(frozen=True)
class Payments:
    """Fixed payments, with those of assets positive and those of liabilities negative."""

    today: float  # their value
    within_year: _Ladder
    later_safe: _Ladder
    later_rated: _Ladder
    bridge: Bridge

    def present_values(self, paths: Paths, draws: Integers) -> Array:
        """By path: what is paid by year 1 and what is held then, deflated to today."""
        return self._paid(paths, draws) + self._held_safe(paths) + self._held_rated(paths)

    def _paid(self, paths: Paths, draws: Integers) -> Array:
        ladder, total = self.within_year, np.zeros(len(paths))
        prices = self.bridge.prices(paths, draws, ladder.times, ladder.currencies)
        for node, (time, price) in enumerate(zip(ladder.times.tolist(), prices, strict=True)):
            repaid = None
            for (currency, rating), values in ladder.values.items():
                value = values[node] * price[currency]
                if rating is not None and values[node]:
                    if repaid is None:
                        repaid = repaid_at(paths, draws, time)
                    value *= repaid[assets.credit_of(paths.model).position(rating)]
                total += value
        return total

    def _held_safe(self, paths: Paths) -> Array:
        ladder, total = self.later_safe, np.zeros(len(paths))
        for (currency, _), values in ladder.values.items():
            prices = _prices_at_year_end(paths, ladder.times, currency)
            total += np.einsum("t,tp->p", values, prices)
        return total

    def _held_rated(self, paths: Paths) -> Array:
        """The issuers migrate over the year, and are then priced at the rating that they have."""
        ladder, total = self.later_rated, np.zeros(len(paths))
        if not ladder.values:
            return total
        credit, (moves, historical_periods) = assets.credit_of(paths.model), clocks(paths)
        each_rating = np.eye(len(credit.ratings))[:, :, None]
        migration = credit.migrated(moves.sum(axis=0)[None], each_rating, historical_periods > 0)
        migration = np.ascontiguousarray(migration)  # [rating today, rating at year 1, path]
        prices = {
            currency: _prices_at_year_end(paths, ladder.times, currency)
            for currency in ladder.currencies
        }
        for node, time in enumerate(ladder.times.tolist()):
            survival = credit.survival(time - 1, paths.values["credit_pace"][-1])
            for currency in ladder.currencies:
                values = ladder.by_rating(currency, node, credit.ratings)
                surviving = (np.einsum("r,rkp->kp", values, migration) * survival).sum(axis=0)
                repaid = credit.recovery * values.sum() + (1 - credit.recovery) * surviving
                total += repaid * prices[currency][node]
        return total


def _prices_at_year_end(paths: Paths, times: Array, currency: str | None) -> Array:
    """[time, path]: the deflated price at year 1 of a safe payment, over its price today."""
    rates = qualified(currency, "nominal")
    levels, durations = paths.model.rates()[rates].bond_coefficients([1.0], times - 1)
    levels = levels[0] - np.log(assets.price_today(paths.model, times, currency))
    logs = levels[:, None] - np.einsum("tf,fp->tp", durations, paths.factors(rates, 1.0))
    return np.exp(logs) * paths.deflator(1.0, currency)


def take_payments(book: Book, sample: Callable[[], Paths]) -> tuple[Payments, Book]:
    """The payments of a book's pooled products, and the book of all that is left.

    Payments after year 1 that have no closed form stay in the book. `sample` gives first years,
    from which the volatility of exchange rates is measured if that is needed.
    """
    today = 0.0
    early: list[_Flows] = []
    safe_flows: list[_Flows] = []
    rated_flows: list[_Flows] = []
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
            carry = np.exp(payments.spreads * np.minimum(times, 1.0))  # the spread that is earned
            safe = payments.amounts_at(0.0) * assets.price_today(payments.model, times, issuer[0])
            values = sign * safe * carry
            is_early = (times <= YEAR_END) & (values != 0)
            is_later = (times > YEAR_END) & (values != 0)
            today += sign * float(payments.values.sum())
            early.append(_Flows(issuer, np.minimum(times[is_early], 1.0), values[is_early]))
            if has_closed_form(payments):
                later = safe_flows if payments.rating is None else rated_flows
                later.append(_Flows(issuer, times[is_later], values[is_later]))
            elif is_later.any():
                today -= sign * float(payments.values[is_later].sum())
                rest.append(replace(holding, lines=(line.weighted(is_later.astype(float)),)))
    within_year = _Ladder.of(early, nodes_in_year, onto_nearest)
    bridge = Bridge.of(within_year.currencies, sample)
    # Rated bonds cost more to price, and are seldom as long, so they get terms of their own.
    later_safe, later_rated = (
        _Ladder.of(flows, nodes_for, onto_nodes, origin=1.0) for flows in (safe_flows, rated_flows)
    )
    pooled = Payments(today, within_year, later_safe, later_rated, bridge)
    return pooled, replace(book, holdings=tuple(rest))
