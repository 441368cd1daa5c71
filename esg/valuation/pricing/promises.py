"""Products whose payments are fixed today, and which so have a price without any scenario.

Along a path each payment is sold at year 1 for its market value there, which is all that the
one-year capital needs of it, and free of later noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array, Flags, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.books.lines import take
from esg.valuation.pricing import assets
from esg.valuation.pricing.bonds import NEAR, BondFlows
from esg.valuation.pricing.market_basis import market_model, market_ratio
from esg.valuation.product import Basis, Batch, Known, Product, alike, policy_counts


@dataclass(frozen=True, eq=False)
class Promises:
    """The payments of some lines in one currency, by issuers of one rating.

    All arrays are by payment, and for each line's whole count.
    """

    model: Model
    rating: str | None  # None if they cannot default
    currency: str | None
    at_market: bool  # whether they are valued on the market's curve
    quoted: bool  # whether the book gives their market values, which makes `values` exact
    owners: Integers  # the position of each payment's line; it does not fall
    times: Array
    amounts: Array  # as promised
    repaid: Array  # the share of it that is expected today to be paid
    spreads: Array  # continuously compounded
    values: Array  # today, in the home currency

    def amounts_at(self, time: float) -> Array:
        """The amounts that, at the model's bond prices at that time, have their market value.

        What is left then of the spread, and of the gap to the market's curve, is in them. A
        payment that is due by then has its plain amount.
        """
        later = np.maximum(self.times, time)
        weights = np.exp(-self.spreads * (later - time))
        if self.at_market:
            rates = qualified(self.currency, "nominal")
            weights *= market_ratio(self.model, later, rates) / market_ratio(
                self.model, time, rates
            )
        return self.amounts * weights


class Promised(Product):
    """A product that consists of fixed payments, in one currency or in several."""

    _traded: ClassVar[bool] = True

    def issuer(self) -> str | None:
        """Its rating, if it can default."""
        return None

    @classmethod
    def legs(cls, lines: Sequence[Any], model: Model) -> dict[str | None, BondFlows]:
        """By currency, the payments of lines that are priced together, for a count of 1."""
        raise NotImplementedError

    @classmethod
    def market_values(cls, lines: Sequence[Any]) -> Array:
        """By line, for a count of 1 and in its own currency; NaN where none is given."""
        return np.full(len(lines), np.nan)

    @classmethod
    def are_quoted(cls, lines: Sequence[Any]) -> Flags:
        return ~np.isnan(cls.market_values(lines))

    @classmethod
    def reported(cls, lines: Sequence[Any], model: Model) -> Known | None:
        """The cash flows to report, if they are not the payments that it is priced as."""
        return None

    def priced_with(self) -> Basis:
        return _Sold, self.issuer()


def promises(lines: Sequence[Product], model: Model) -> list[Promises]:
    """The payments of a product's lines. The list is empty unless they are all fixed today."""
    if not isinstance(lines[0], Promised):
        return []
    return [
        payments
        for positions, at_market in alike(lines, model)
        for payments in _promises(take(lines, positions), positions, model, at_market)
    ]


def _promises(
    lines: Sequence[Any], positions: Integers, model: Model, at_market: bool
) -> Iterator[Promises]:
    """Those of lines that share a rating, a currency and a curve."""
    first: Promised = lines[0]
    rating, counts = first.issuer(), policy_counts(lines)
    basis = market_model(model) if at_market else model
    for currency, flows in first.legs(lines, model).items():
        repaid = flows.repaid(model, rating)
        values = (
            flows.amounts * repaid * basis.economy(currency).nominal.curve.discount(flows.times)
        )
        spreads = flows.spreads(values, first.market_values(lines))[flows.owners]
        counted = counts[flows.owners]
        values *= counted * np.exp(-spreads * flows.times) * assets.spot_rate(model, currency)
        yield Promises(
            model=model,
            rating=rating,
            currency=currency,
            at_market=at_market,
            quoted=bool(first.are_quoted(lines).all()),
            owners=positions[flows.owners],
            times=flows.times,
            amounts=flows.amounts * counted,
            repaid=repaid,
            spreads=spreads,
            values=values,
        )


def sale_date(run: Run) -> int:
    """The position of the first output date from year 1 on, or of the last that there is."""
    return min(int(np.searchsorted(run.times, 1 - NEAR)), run.periods)


class _Sold(Batch):
    """Lines of one rating and currency. A payment between dates is sold at the date before.

    Where defaults are correlated with a foreign currency there is no closed form. A bond without
    a market value is then held to its end, and its control is the same bond with defaults as
    expected today.
    """

    mimics = True

    def __init__(self, lines: Sequence[Promised], run: Run, model: Model, controls: bool) -> None:
        super().__init__(lines, run, model, controls)
        # The pricer has given the market's model, if that is the one for these lines.
        self.legs = list(_promises(lines, np.arange(len(lines)), model, at_market=False))
        self.rating = lines[0].issuer()
        owners = np.concatenate([leg.owners for leg in self.legs])
        times = np.concatenate([leg.times for leg in self.legs])
        values = np.concatenate([leg.values for leg in self.legs])
        self.last_date = run.periods
        closed_form = self.rating is None or not assets.moves_with_credit(model, self.currency)
        if closed_form or self.legs[0].quoted:
            self.last_date = sale_date(run)
            expected = np.concatenate([_expected(leg) for leg in self.legs])
            self.known = lines[0].reported(lines, model) or Known(owners, times, values, expected)
        elif times.max() > run.years:
            run.date(float(times.max()))
        elif controls:
            self.means = np.bincount(owners, values).astype(float)[:, None]
        self.dates = run.times[: self.last_date + 1]
        self.times = self.dates[np.flatnonzero(np.bincount(self._sold_at(times)))]

    def _sold_at(self, times: Array) -> Integers:
        return np.searchsorted(self.dates, times + NEAR) - 1

    @cached_property
    def _sales(self) -> list[tuple[Promises, Integers, Array]]:
        """For each leg: where in `times` each payment is sold, and the amount with its spread."""
        return [
            (
                leg,
                np.searchsorted(self.times, self.dates[self._sold_at(leg.times)]),
                leg.amounts * np.exp(-leg.spreads * leg.times),
            )
            for leg in self.legs
        ]

    def read(self, paths: Paths) -> Paths:
        return paths

    def fill(self, shared: Paths, discount: Array, some: slice, values: Array, paid: Array) -> None:
        @cache
        def prices(at: float, term: float, currency: str | None) -> tuple[Array, Array]:
            """Those of a safe payment and of a rated one, in the currency of the batch."""
            safe = shared.bond(term, at, qualified(currency, "nominal"))
            if currency != self.currency:
                safe = safe * assets.exchange_rates(shared, at, currency)
            if self.rating is None:
                return safe, safe
            row = assets.credit_of(shared.model).position(self.rating)
            return safe, safe * assets.repaid(shared, at, term)[row]

        for leg, sales, amounts in self._sales:
            for i in range(*np.searchsorted(leg.owners, [some.start, some.start + len(values)])):
                due, own = sales[i], values[leg.owners[i] - some.start]
                at = self.times[due]
                safe, price = prices(at, max(leg.times[i] - at, 0.0), leg.currency)
                paid[due] += amounts[i] * price
                own[0] += amounts[i] * price * discount[due]
                if self.means.size:
                    own[1] += amounts[i] * leg.repaid[i] * safe * discount[due]


def _expected(leg: Promises) -> Array:
    """What each payment is expected to be, at its forward exchange rate. A spread is no loss."""
    expected = leg.amounts * leg.repaid
    if leg.currency is None:
        return expected
    forward = assets.price_today(leg.model, leg.times, leg.currency)
    return expected * forward / assets.price_today(leg.model, leg.times)
