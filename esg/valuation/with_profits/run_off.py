"""What today's bonds of a with-profits fund pay, and are worth, along each path.

The scenarios discount on the liabilities' curve and know no bond's own spread, so on them a bond's
promises are not worth its market value. Each payment is therefore scaled until it is: the bond is
risk-neutralised. The fund then starts from market values, and still cannot leak.

The bonds of one rating stand for many issuers, who migrate and default by the path's credit clock.

That clock is the random time on which ratings change. A payment's repaid share is the part of it
that is expected to be paid, after defaults and recoveries.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.valuation.pricing import assets
from esg.valuation.pricing.bonds import NEAR, coupon_dates
from esg.valuation.with_profits.early_payments import EarlyPayments, is_early
from esg.valuation.with_profits.fund_bonds import FundBond, RatingClass, by_rating
from esg.valuation.with_profits.portfolio import BondRunOff, ratio


class BondSchedule(NamedTuple):
    """The fund's bonds by rating, at each year's end and before any default."""

    ratings: tuple[str | None, ...]
    payments: Array  # [rating, year − 1]
    book_values: Array  # [rating, year], from today and after that year's payments
    early: EarlyPayments  # those before the end of the first year, which `payments` leaves out

    @classmethod
    def of(cls, bonds: Sequence[FundBond], model: Model, currency: str | None) -> "BondSchedule":
        """Return the schedule of these bonds, scaled so that the paths price them at market."""
        classes = list(by_rating(bonds, model, currency))
        ratings = tuple(rated.rating for rated in classes)
        if any(ratings) and assets.moves_with_credit(model, currency):
            raise InputError(
                f"rated bonds have no price along the paths while {currency}'s rates or exchange "
                "rate are correlated with credit; remove that correlation, or hold a credit index"
            )
        years = int(max((coupon_dates(rated.maturities).max() for rated in classes), default=1))
        payments, book_values = np.zeros((len(classes), years)), np.zeros((len(classes), years + 1))
        by_payment = {}
        for row, rated in enumerate(classes):
            values = rated.payment_values(model, currency)
            payments[row], book_values[row] = _schedule(rated, values, years, model, currency)
            by_payment[rated.rating] = rated.flows.times, values
        return cls(ratings, payments, book_values, EarlyPayments.of(by_payment, model, currency))

    def along(self, paths: Paths, discount_factors: Array) -> BondRunOff:
        """Return the run-off, given discount factors [year − 1, term − 1, scenario]."""
        years, last = len(discount_factors), self.payments.shape[1]
        payments, market_values, book_values = np.zeros((3, years, len(paths)))
        for term in range(last):
            # At each of these year ends, a payment lies `term` years ahead.
            count = min(years, last - term)
            repaid = self._repaid(paths, count, term)
            expected = np.einsum("ry,rys->ys", self.payments[:, term : term + count], repaid)
            if term == 0:
                payments[:count] = expected
                book_values[:count] = np.einsum(
                    "ry,rys->ys", self.book_values[:, 1 : count + 1], repaid
                )
            else:
                market_values[:count] += expected * discount_factors[:count, term - 1]
        payments[0] += self.early.at_year_end(paths)
        return BondRunOff(payments, market_values, book_values)

    def _repaid(self, paths: Paths, years: int, term: int) -> Array:
        """Return [rating, year − 1, scenario]: the share expected of a payment `term` years on."""
        if not any(self.ratings):
            return np.ones((len(self.ratings), years, 1))
        credit = assets.credit_of(paths.model)
        shares = assets.repaid(paths, np.arange(1.0, years + 1), term)
        certain = np.ones(shares.shape[1:])
        return np.array([shares[credit.position(x)] if x else certain for x in self.ratings])


def _neighbouring_year_ends(times: Array) -> tuple[Integers, Integers, Array]:
    """Return the year ends before and after each time, and the share that goes to the later one.

    Splitting a payment's value in this way keeps its duration, and makes results continuous in
    dates. A time in the first year goes to its end.
    """
    later = coupon_dates(times)
    earlier = np.maximum(later - 1, 1)
    early_by = later - times
    return earlier, later, np.where(early_by > NEAR, 1 - early_by, 1.0)


def _schedule(
    rated: RatingClass, values: Array, years: int, model: Model, currency: str | None
) -> tuple[Array, Array]:
    """Return one rating's payments [year − 1], less the early ones, and book values [year].

    `values` has today's market value of each payment.
    """
    dates = np.arange(years + 1.0)
    unit_values = model.economy(currency).nominal.curve.discount(dates)
    if rated.rating:
        unit_values = unit_values * assets.repaid_today(model, rated.rating, dates)

    def by_year(times: Array, amounts: Array) -> Array:
        earlier, later, share = _neighbouring_year_ends(times)
        totals = np.zeros(years + 1)
        totals += np.bincount(earlier, amounts * (1 - share), years + 1)
        totals += np.bincount(later, amounts * share, years + 1)
        return totals

    flows = rated.flows
    payments = by_year(flows.times, np.where(is_early(flows.times), 0.0, values)) / unit_values
    last_payments = np.flatnonzero(np.diff(flows.owners, append=len(rated.notionals)))
    notional_shares = ratio(rated.notionals, flows.amounts[last_payments])
    redemptions = by_year(rated.maturities, values[last_payments] * notional_shares) / unit_values

    # The book value moves in a straight line from today's to the redemption.
    at_book = by_year(rated.maturities, rated.book_values)
    elapsed = ratio(dates[:, None], dates)  # [year, year of maturity]
    amortised = at_book + (redemptions - at_book) * elapsed
    book_values = np.where(dates[:, None] < dates, amortised, 0.0).sum(axis=1)
    # Interest accrued by today is no income of the first year.
    accrued = np.maximum(coupon_dates(rated.maturities) - rated.maturities, 0.0)
    book_values[0] += rated.notionals * rated.coupons @ accrued
    return payments[1:], book_values
