"""The payments of many bonds, their market values and their spreads, on plain arrays.

A payment at time t is worth amount · P(t) · R(t) · exp(−spread · t). P is the market's curve and R
the share that issuers of the bond's rating are expected to repay. The spread is continuously
compounded. It is solved so that the bond is worth its market value, and is 0 without one.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from esg.errors import InputError
from esg.models.model import Model
from esg.numerics.arrays import Array, Integers
from esg.valuation.pricing import assets
from esg.valuation.pricing.market_basis import market_model

NEAR = 1e-6  # years; a time typed to seven digits is on its date
# A market value over the bond's value on the curve. Credit and liquidity seldom take it outside
# this range, and an amount in thousands or a price in the wrong column always does.
PLAUSIBLE_RATIOS = (0.25, 1.5)
# Newton's method converges quadratically, so a miss of 1e-13 in the log of a value takes about
# five steps. The limit on steps is met only by a value that is out of all range.
_TOLERANCE = 1e-13
_MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class BondFlows:
    """The payments of some bonds, as arrays by payment and in the order of the bonds.

    Every bond has at least one payment. An argument named `market_values` is by bond, includes
    accrued interest, and is NaN for a bond without a market value.
    """

    owners: Integers  # by payment: the position of its bond
    times: Array
    amounts: Array

    @classmethod
    def of(cls, notional: Array, coupon: Array, maturity: Array) -> Self:
        """Return the payments of bonds whose whole coupons fall due yearly back from maturity."""
        counts = np.where(coupon != 0, coupon_dates(maturity), 1)
        owners, ends = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
        years_left = ends[owners] - 1 - np.arange(len(owners))
        amounts = (notional * coupon)[owners]
        amounts[ends - 1] += notional
        return cls(owners, maturity[owners] - years_left, amounts)

    def by_bond(self, by_payment: Array) -> Array:
        """Return the sum over each bond's payments."""
        return np.bincount(self.owners, by_payment).astype(float)

    def repaid(self, model: Model, rating: str | None) -> Array:
        """Return the share of each payment that is expected to be paid: 1 without a rating."""
        if rating is None:
            return np.ones(len(self.times))
        credit = assets.credit_of(model).model_dump_json()
        return _repaid(_Repayment(credit, rating, self.times.tobytes(), model))

    def values(
        self,
        model: Model,
        rating: str | None = None,
        currency: str | None = None,
        market_values: Array | None = None,
    ) -> Array:
        """Return each payment's market value today, in its own currency."""
        values = self._without_spread(model, rating, currency)
        if market_values is None:
            return values
        return self._discounted(values, self.spreads(values, market_values))

    def repriced(
        self,
        before: Model,
        after: Model,
        rating: str | None,
        currency: str | None,
        market_values: Array,
    ) -> Array:
        """Return each bond's market value once the market has moved, at the same spread."""
        spreads = self.spreads(self._without_spread(before, rating, currency), market_values)
        moved = self._discounted(self._without_spread(after, rating, currency), spreads)
        return np.where(np.isnan(market_values), np.nan, self.by_bond(moved))

    def spreads(self, values: Array, market_values: Array) -> Array:
        """Return for each bond the rate that discounts its payments' values to its market value.

        The rate is continuously compounded, and is 0 for a bond without a market value.
        """
        spreads = np.zeros(len(market_values))
        priced = market_values > 0
        if not priced.any():
            return spreads
        wanted, discounted = np.log(market_values[priced]), values
        # The log of the value is convex in the spread, so Newton's method cannot go astray.
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                worth = self.by_bond(discounted)[priced]
                misses = np.log(worth) - wanted
                if np.abs(misses).max() <= _TOLERANCE:
                    return spreads
                spreads[priced] += misses * worth / self.by_bond(discounted * self.times)[priced]
                discounted = self._discounted(values, spreads)
        missed = market_values[priced][~(np.abs(misses) <= _TOLERANCE)]
        raise InputError(f"no spread makes the bond worth {missed[0]:g}; check its market value")

    def modified_durations(self, market_values: Array) -> Array:
        """Return each bond's modified duration in years, or 0 if it is worth nothing.

        It is taken at the annually compounded yield that gives the promised payments that market
        value.
        """
        # This yield y is continuously compounded, so 1 plus the annual one is exp(y).
        yields = self.spreads(self.amounts, market_values)
        weighted = self.by_bond(self._discounted(self.amounts, yields) * self.times)
        zeros = np.zeros(len(weighted))
        return np.divide(weighted, market_values, zeros, where=market_values > 0) * np.exp(-yields)

    def _without_spread(self, model: Model, rating: str | None, currency: str | None) -> Array:
        curve = market_model(model).economy(currency).nominal.curve
        return self.amounts * self.repaid(model, rating) * curve.discount(self.times)

    def _discounted(self, values: Array, spreads: Array) -> Array:
        return values * np.exp(-spreads[self.owners] * self.times)


def coupon_dates(maturity: Array) -> Integers:
    """Return how many yearly dates, counted back from each maturity, lie after today."""
    return np.maximum(np.ceil(maturity - NEAR), 1).astype(np.int64)


def dirty_values(
    notional: Array, coupon: Array, maturity: Array, market_value: Array, price: Array
) -> Array:
    """Return each bond's market value, as given or from its clean price; NaN without either."""
    accrued = coupon * np.maximum(coupon_dates(maturity) - maturity, 0.0)
    return np.where(np.isnan(price), market_value, notional * (price / 100 + accrued))


@dataclass(frozen=True)
class _Repayment:
    """All that expected repayments depend on, in a form that can be the key of a cache."""

    credit: str
    rating: str
    times: bytes
    model: Model = field(compare=False)


@lru_cache(maxsize=64)
def _repaid(wanted: _Repayment) -> Array:
    """Return the share of each payment that is expected to be paid.

    The result is cached, since it costs more than all else in a bond's value and most shocks leave
    it as it is.
    """
    terms, positions = np.unique(np.frombuffer(wanted.times), return_inverse=True)
    shares = assets.repaid_today(wanted.model, wanted.rating, terms)[positions]
    shares.flags.writeable = False
    return shares
