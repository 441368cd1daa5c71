"""Products whose payments are fixed today, and which so have a price without any scenario.

Along a path each payment is sold for its market value, at year 1 or on the last output date up to
its own if that is earlier. That is all that the one-year capital needs of it, and free of later
noise. The exception is an unquoted rated bond in a currency that is correlated with credit, which
has no closed form and is held to its end.

A line is a single product or one model point, and a leg is its payments in one currency. A quoted
line has its market value in the book, and a spread that discounts its payments to that value.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
from typing_extensions import override

from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array, Flags, Integers
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.valuation.books.lines import take
from esg.valuation.pricing import assets
from esg.valuation.pricing.bonds import NEAR, BondFlows
from esg.valuation.pricing.market_basis import market_model, market_ratio
from esg.valuation.product import Basis, Batch, Known, Product, policy_counts, split_into_batches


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
        """Return the amounts that, at the model's bond prices at a time, have their market value.

        They include what is then left of the spread, and of the gap to the market's curve. A
        payment that is due by then has its plain amount.
        """
        later = np.maximum(self.times, time)
        weights = np.exp(-self.spreads * (later - time))
        if self.at_market:
            rates = qualified(self.currency, "nominal")
            at_time = market_ratio(self.model, time, rates)
            weights *= market_ratio(self.model, later, rates) / at_time
        return self.amounts * weights


class Promised(Product):
    """A product that consists of fixed payments, in one currency or in several."""

    _traded: ClassVar[bool] = True

    def issuer(self) -> str | None:
        """Return the rating of its issuer, or None if it cannot default."""
        return None

    @classmethod
    def legs(cls, lines: Sequence[Any], model: Model) -> dict[str | None, BondFlows]:
        """Return by currency the payments of lines that are priced together, for a count of 1."""
        raise NotImplementedError

    @classmethod
    def market_values(cls, lines: Sequence[Any]) -> Array:
        """Return each line's quoted value, for a count of 1 and in its currency, or else NaN."""
        return np.full(len(lines), np.nan)

    @classmethod
    @override
    def are_quoted(cls, lines: Sequence[Any]) -> Flags:
        return ~np.isnan(cls.market_values(lines))

    @classmethod
    def reported(cls, lines: Sequence[Any], model: Model) -> Known | None:
        """Return the cash flows to report, or None if they are those that it is priced as."""
        return None

    @override
    def priced_with(self) -> Basis:
        return _PromiseBatch, self.issuer()


def promises(lines: Sequence[Product], model: Model) -> list[Promises]:
    """Return the payments of a product's lines, or an empty list unless they are fixed today."""
    if not isinstance(lines[0], Promised):
        return []
    return [
        payments
        for positions, at_market in split_into_batches(lines, model)
        for payments in _promises(take(lines, positions), positions, model, at_market)
    ]


def _promises(
    lines: Sequence[Any], positions: Integers, model: Model, at_market: bool
) -> Iterator[Promises]:
    """Yield the payments, in each currency, of lines that share a rating and a curve."""
    first: Promised = lines[0]
    rating, counts = first.issuer(), policy_counts(lines)
    basis = market_model(model) if at_market else model
    for currency, flows in first.legs(lines, model).items():
        repaid = flows.repaid(model, rating)
        curve = basis.economy(currency).nominal.curve
        values = flows.amounts * repaid * curve.discount(flows.times)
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
    """Return the position of the first output date from year 1 on, or else of the last date."""
    return min(int(np.searchsorted(run.times, 1 - NEAR)), run.periods)


class _PromiseBatch(Batch):
    """Fixed payments of one rating and currency.

    Along a path, a payment is sold at its market value on the last output date up to its own, and
    at year 1 at the latest. Where defaults are correlated with a foreign currency, that value has
    no closed form. A bond without a quote is then held to its end, and its control is the same bond
    with defaults as they are expected today. Payments that run past an imported set's curve are
    held to their end too.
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
        on_curve = (model.prices_exactly(leg.times, leg.currency, self.rating) for leg in self.legs)
        if self.legs[0].quoted or (closed_form and all(on_curve)):
            self.last_date = sale_date(run)
            expected = np.concatenate([_expected(leg) for leg in self.legs])
            self.known = lines[0].reported(lines, model) or Known(owners, times, values, expected)
        elif times.max() > run.years:
            run.date(float(times.max()))  # this refuses a run that is too short
        elif controls:
            self.means = np.bincount(owners, values).astype(float)[:, None]
        self.dates = run.times[: self.last_date + 1]
        self.times = self.dates[np.flatnonzero(np.bincount(self._sold_at(times)))]

    def _sold_at(self, times: Array) -> Integers:
        """Return the position of the output date on which a payment at each time is sold."""
        return np.searchsorted(self.dates, times + NEAR) - 1

    @cached_property
    def _sales(self) -> list[tuple[Promises, Integers, Array]]:
        """Each leg, with the position in `times` of each sale and each amount after its spread."""
        return [
            (
                leg,
                np.searchsorted(self.times, self.dates[self._sold_at(leg.times)]),
                leg.amounts * np.exp(-leg.spreads * leg.times),
            )
            for leg in self.legs
        ]

    @override
    def read(self, paths: Paths) -> Paths:
        return paths

    @override
    def fill(
        self, shared: Paths, discount: Array, chunk: slice, values: Array, paid: Array
    ) -> None:
        @cache
        def prices(at: float, term: float, currency: str | None) -> tuple[Array, Array]:
            """Return the prices of a safe and of a rated payment of 1, in the batch's currency."""
            safe = shared.bond(term, at, qualified(currency, "nominal"))
            if currency != self.currency:
                safe = safe * assets.exchange_rates(shared, at, currency)
            if self.rating is None:
                return safe, safe
            row = assets.credit_of(shared.model).position(self.rating)
            return safe, safe * assets.repaid(shared, at, term)[row]

        for leg, sales, amounts in self._sales:
            first, end = np.searchsorted(leg.owners, [chunk.start, chunk.start + len(values)])
            for payment in range(first, end):
                due, amount = sales[payment], amounts[payment]
                line_values = values[leg.owners[payment] - chunk.start]
                sold_at = self.times[due]
                safe, price = prices(sold_at, max(leg.times[payment] - sold_at, 0.0), leg.currency)
                paid[due] += amount * price
                line_values[0] += amount * price * discount[due]
                if self.means.size:
                    line_values[1] += amount * leg.repaid[payment] * safe * discount[due]


def _expected(leg: Promises) -> Array:
    """Return each payment's expected amount, at its forward exchange rate. A spread is no loss."""
    expected = leg.amounts * leg.repaid
    if leg.currency is None:
        return expected
    forward = assets.price_today(leg.model, leg.times, leg.currency)
    return expected * forward / assets.price_today(leg.model, leg.times)
