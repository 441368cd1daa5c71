"""The value at year 1 of all of a book's fixed payments: bonds, cash flows, swaps and forwards.

They are netted by currency and rating and moved onto a few terms, so that a path costs the same
for any number of bonds. A payment within the year is converted at that time's exchange rate, and
earns cash until the year's end. A bond's own spread pays for risks that the model does not have, so
it is not earned: it only scales each payment to its market value, as in a with-profits fund.

A payment's value today is multiplied, on each path, by its deflated price over today's price, and
by the share of it that is repaid. A pooled product is one whose payments `esg.capital.pooling` has
gathered by currency and rating. `draws` has the number of each path's random numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from esg.capital.pooling import Pooled, has_closed_form, nodes_for, onto_nodes
from esg.models.names import qualified
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.variables import CREDIT_PACE
from esg.valuation.books.book import Book, Holding
from esg.valuation.pricing import assets
from esg.valuation.pricing.between_dates import Bridge, nodes_in_year, onto_nearest, repaid_at
from esg.valuation.pricing.bonds import NEAR

YEAR_END = 1 + NEAR  # a payment up to this time counts as made within the year
Issuer = tuple[str | None, str | None]  # a currency and a rating; None for home and for no default


class _Flows(NamedTuple):
    """Payments with their value today in the home currency, were they not to default."""

    issuer: Issuer
    times: Array
    values: Array


class _Ladder(NamedTuple):
    """Payments' default-free values today, by currency and rating, on a few shared times."""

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
        """Return the flows netted by issuer, and moved onto a few times, the nodes.

        `choose` finds the nodes from all the times, and `move` the values at those nodes. Both work
        in years from `origin`.
        """
        flows = [group for group in flows if len(group.times)]
        if not flows:
            return cls(np.zeros(0), {})
        nodes = choose(np.concatenate([group.times for group in flows]) - origin)
        values: dict[Issuer, Array] = {}
        for group in flows:
            moved = move(group.times - origin, group.values, nodes)
            values[group.issuer] = values.get(group.issuer, 0.0) + moved
        return cls(nodes + origin, values)

    @property
    def currencies(self) -> list[str | None]:
        """The currencies that it has payments in, with None for the home one."""
        return list(dict.fromkeys(currency for currency, _ in self.values))

    def by_rating(self, currency: str | None, node: int, ratings: Sequence[str]) -> Array:
        """Return the values at one node in one currency, in the order of these ratings."""
        zeros = np.zeros(len(self.times))
        return np.array([self.values.get((currency, rating), zeros)[node] for rating in ratings])


@dataclass(frozen=True)
class Payments:
    """Fixed payments, with those of assets positive and those of liabilities negative."""

    today: float  # their value today
    within_year: _Ladder
    later_safe: _Ladder
    later_rated: _Ladder
    bridge: Bridge  # prices the payments that fall between output dates

    def present_values(self, paths: Paths, draws: Integers) -> Array:
        """Return, by path, what is paid by year 1 and what is held then, deflated to today."""
        return self._paid(paths, draws) + self._held_safe(paths) + self._held_rated(paths)

    def _paid(self, paths: Paths, draws: Integers) -> Array:
        """Return, by path, the deflated payments within the year, after any defaults."""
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
        """Return, by path, the deflated value at year 1 of later payments that cannot default."""
        ladder, total = self.later_safe, np.zeros(len(paths))
        for (currency, _), values in ladder.values.items():
            prices = _prices_at_year_end(paths, ladder.times, currency)
            total += np.einsum("t,tp->p", values, prices)
        return total

    def _held_rated(self, paths: Paths) -> Array:
        """Return, by path, the deflated value at year 1 of later payments by rated issuers.

        The issuers migrate over the year, and are then priced at the rating that they have. A
        payment is worth the safe one times recovery + (1 − recovery) · Σₖ mₖ Sₖ, where mₖ is the
        chance of having rating k at year 1, and Sₖ that of surviving from there until it is due.
        """
        ladder, total = self.later_rated, np.zeros(len(paths))
        if not ladder.values:
            return total
        credit = assets.credit_of(paths.model)
        # Migration runs on a random clock, whose speed at year 1 is the column `CREDIT_PACE`.
        moves, historical_periods = paths.clock_moves()
        each_rating = np.eye(len(credit.ratings))[:, :, None]
        migration = credit.migrated(moves.sum(axis=0)[None], each_rating, historical_periods > 0)
        migration = np.ascontiguousarray(migration)  # [rating today, rating at year 1, path]
        prices = {
            currency: _prices_at_year_end(paths, ladder.times, currency)
            for currency in ladder.currencies
        }
        for node, time in enumerate(ladder.times.tolist()):
            survival = credit.survival(time - 1, paths.values[CREDIT_PACE][-1])
            for currency in ladder.currencies:
                values = ladder.by_rating(currency, node, credit.ratings)
                surviving = (np.einsum("r,rkp->kp", values, migration) * survival).sum(axis=0)
                repaid = credit.recovery * values.sum() + (1 - credit.recovery) * surviving
                total += repaid * prices[currency][node]
        return total


def _prices_at_year_end(paths: Paths, times: Array, currency: str | None) -> Array:
    """Return a safe payment's deflated price at year 1 over its price today, by [time, path]."""
    rates = qualified(currency, "nominal")
    # The log of a bond's price at year 1 is its level less its durations times the rate factors.
    levels, durations = paths.model.rates()[rates].bond_coefficients([1.0], times - 1)
    levels = levels[0] - np.log(assets.price_today(paths.model, times, currency))
    logs = levels[:, None] - np.einsum("tf,fp->tp", durations, paths.factors(rates, 1.0))
    return np.exp(logs) * paths.deflator(1.0, currency)


def take_payments(book: Book, sample: Callable[[], Paths]) -> tuple[Payments, Book]:
    """Return the payments of a book's pooled products, and the book of all that is left.

    Payments after year 1 that have no closed form stay in the book. `sample` gives first years,
    from which the volatility of exchange rates is measured if that is needed.
    """
    today = 0.0
    early_flows: list[_Flows] = []
    safe_flows: list[_Flows] = []
    rated_flows: list[_Flows] = []
    remaining: list[Holding] = []
    for holding in book.holdings:
        if not isinstance(holding.lines[0], Pooled):
            remaining.append(holding)
            continue
        sign = 1.0 if holding.side == "asset" else -1.0
        for line in holding.lines:
            assert isinstance(line, Pooled)
            payments, times = line.payments, line.payments.times
            issuer = (payments.currency, payments.rating)
            prices = assets.price_today(payments.model, times, payments.currency)
            values = sign * payments.amounts_at(0.0) * prices  # were they not to default
            is_early = (times <= YEAR_END) & (values != 0)
            is_later = (times > YEAR_END) & (values != 0)
            today += sign * float(payments.values.sum())
            early_flows.append(_Flows(issuer, np.minimum(times[is_early], 1.0), values[is_early]))
            if has_closed_form(payments):
                later_flows = safe_flows if payments.rating is None else rated_flows
                later_flows.append(_Flows(issuer, times[is_later], values[is_later]))
            elif is_later.any():
                today -= sign * float(payments.values[is_later].sum())
                remaining.append(replace(holding, lines=(line.weighted(is_later.astype(float)),)))
    within_year = _Ladder.of(early_flows, nodes_in_year, onto_nearest)
    # Rated bonds cost more to price, and are seldom as long, so they get terms of their own.
    taken = Payments(
        today,
        within_year,
        later_safe=_Ladder.of(safe_flows, nodes_for, onto_nodes, origin=1.0),
        later_rated=_Ladder.of(rated_flows, nodes_for, onto_nodes, origin=1.0),
        bridge=Bridge.of(within_year.currencies, sample),
    )
    return taken, replace(book, holdings=tuple(remaining))
