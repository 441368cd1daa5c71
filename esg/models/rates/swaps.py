"""Swaps on today's curve, as a rate model needs them to price swaptions.

Every swap has a notional of 1. Its fixed leg pays once in each period, which is a year for a quoted
swaption. A caplet is a swaption on a swap of one period, whose length is the term of its rate.
"""

from typing import Self

import numpy as np

from esg.market.curves.curve import Curve
from esg.numerics.arrays import Array, Flags, Integers

LEAST_PRICE = 1e-280  # a price under this is about to underflow, and implies no volatility


class Swaptions:
    """A list of swaptions, with today's prices of the bonds that their swaps consist of.

    Attributes:
        expiry: The years to each swaption's expiry, at which its swap starts.
        period: The years between two payments.
        tenor: The whole periods that each swap runs.
        strike: Each swap's fixed payment in a period, which is its fixed rate times the period.
        dates: The distinct expiries in rising order.
        date_of: For each swaption, the position of its expiry in `dates`.
        terms: The years after an expiry at which any swap pays, from 0 in steps of a period.
        bonds: P(0, expiry + term) as [swaption, term], and 0 past the end of the swap.
    """

    def __init__(
        self, curve: Curve, expiry: Array, tenor: Array, strike: Array, period: float = 1.0
    ) -> None:
        self.curve = curve
        self.period = period
        self.expiry = expiry
        self.tenor: Integers = tenor.astype(int)
        self.strike = strike
        self.dates, self.date_of = np.unique(expiry, return_inverse=True)
        self._payment = np.arange(tenor.max(initial=1) + 1)
        self.terms = period * self._payment
        running = self._payment <= self.tenor[:, None]
        self.bonds = curve.discount(self.dates[:, None] + self.terms)[self.date_of] * running

    @classmethod
    def caplets(cls, curve: Curve, fixing: Array, period: float, rate: Array) -> Self:
        """Return the caplets struck at `rate` on the simple rate from each fixing for a period."""
        return cls(curve, fixing, np.ones(len(fixing)), rate * period, period)

    def __len__(self) -> int:
        return len(self.expiry)

    def among(self, chosen: Flags) -> Self:
        """Return the swaptions that are chosen."""
        tenor = self.tenor[chosen].astype(float)
        return type(self)(self.curve, self.expiry[chosen], tenor, self.strike[chosen], self.period)

    def payer_payments(self) -> Array:
        """Return the amounts of the bonds that make up each payer swap, as [swaption, term].

        They are 1 at the expiry, minus the strike in each period, and minus 1 more in the last.
        """
        last = self.tenor[:, None]
        payments = -self.strike[:, None] * (self._payment <= last) - (self._payment == last)
        payments[:, 0] = 1.0
        return payments

    def floating_legs(self) -> Array:
        """Return today's value of each swap's floating leg."""
        return self.bonds[:, 0] - self.bonds[np.arange(len(self)), self.tenor]

    def fixed_legs(self) -> Array:
        """Return today's value of each swap's fixed leg."""
        return self.strike * self.bonds[:, 1:].sum(axis=1)

    def annuities(self) -> Array:
        """Return today's value of each swap's fixed leg at a rate of 1 a year."""
        return self.period * self.bonds[:, 1:].sum(axis=1)

    def offsets(self) -> Array:
        """Return each swap's fixed rate less its forward rate, both as rates a year."""
        return (self.fixed_legs() - self.floating_legs()) / self.annuities()

    def normal_volatilities(self, time_values: Array) -> Array:
        """Return the normal volatilities that these prices out of the money imply, or NaN."""
        from esg.models.prices.formulas import bachelier_volatility  # slow to import

        values, distance = time_values / self.annuities(), np.abs(self.offsets())
        return bachelier_volatility("call", values, 0.0, distance, self.expiry)


class FrozenSwaps:
    """How each forward swap rate moves with its bonds, with their weights frozen at today's.

    This makes the swap rate linear in the factors of a Gaussian model (Schrager and Pelsser 2006).
    `dates` are the distinct expiries, and `terms` the years from an expiry to each payment.
    `tenors` count periods of `period` years.
    """

    def __init__(
        self, curve: Curve, expiries: Array, tenors: Integers, period: float = 1.0
    ) -> None:
        self.dates, self._date_of = np.unique(expiries, return_inverse=True)
        payment = np.arange(1.0, tenors.max(initial=1) + 1)
        self.terms = period * payment
        bonds = curve.discount(expiries[:, None] + self.terms) * (payment <= tenors[:, None])
        last_bond = bonds * (payment == tenors[:, None])
        annuity = bonds.sum(axis=1)[:, None]
        rate = (curve.discount(expiries) - last_bond.sum(axis=1))[:, None] / annuity
        # The swap rate's slope in the factors is these weights times the bonds' durations. Dividing
        # by √expiry turns its standard deviation at the expiry into a volatility a year.
        self._weights = (last_bond + rate * bonds) / annuity / np.sqrt(expiries)[:, None] / period

    def volatilities(self, durations: Array, covariance: Array) -> Array:
        """Return each swaption's normal volatility, under one model or a stack of them.

        `durations` are [term, factor] at `terms`, and `covariance` is [date, factor, factor] at
        `dates`. For a stack, both have the models along a first axis, and so has the result.
        """
        slopes = self._weights @ durations
        at_expiry = covariance.take(self._date_of, axis=-3)
        variance = np.einsum("...i,...ij,...j->...", slopes, at_expiry, slopes)
        return np.sqrt(np.maximum(variance, 0.0))
