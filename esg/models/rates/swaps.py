"""Swaps on today's curve, as a rate model needs them to price swaptions.

Every swap has a notional of 1 and a fixed leg that pays once a year.
"""

import numpy as np

from esg.market.curves.curve import Curve
from esg.numerics.arrays import Array, Integers


class Swaptions:
    """A list of swaptions, with today's prices of the bonds that their swaps consist of.

    Attributes:
        expiry: The years to each swaption's expiry, at which its swap starts.
        tenor: The whole years that each swap runs.
        strike: Each swap's fixed rate.
        dates: The distinct expiries in rising order.
        date_of: For each swaption, the position of its expiry in `dates`.
        terms: The years after an expiry at which any swap pays: 0, 1, … up to the longest tenor.
        bonds: P(0, expiry + term) as [swaption, term], and 0 past the end of the swap.
    """

    def __init__(self, curve: Curve, expiry: Array, tenor: Array, strike: Array) -> None:
        self.expiry = expiry
        self.tenor: Integers = tenor.astype(int)
        self.strike = strike
        self.dates, self.date_of = np.unique(expiry, return_inverse=True)
        self.terms = np.arange(tenor.max(initial=1) + 1)
        running = self.terms <= self.tenor[:, None]
        self.bonds = curve.discount(self.dates[:, None] + self.terms)[self.date_of] * running

    def __len__(self) -> int:
        return len(self.expiry)

    def payer_payments(self) -> Array:
        """Return the amounts of the bonds that make up each payer swap, as [swaption, term].

        They are 1 at the expiry, minus the strike in each year, and minus 1 more in the last.
        """
        last = self.tenor[:, None]
        payments = -self.strike[:, None] * (self.terms <= last) - (self.terms == last)
        payments[:, 0] = 1.0
        return payments

    def floating_legs(self) -> Array:
        """Return today's value of each swap's floating leg."""
        return self.bonds[:, 0] - self.bonds[np.arange(len(self)), self.tenor]

    def fixed_legs(self) -> Array:
        """Return today's value of each swap's fixed leg."""
        return self.strike * self.bonds[:, 1:].sum(axis=1)


class FrozenSwaps:
    """How each forward swap rate moves with its bonds, with their weights frozen at today's.

    This makes the swap rate linear in the factors of a Gaussian model (Schrager and Pelsser 2006).
    `dates` are the distinct expiries, and `terms` the years from an expiry to each payment.
    """

    def __init__(self, curve: Curve, expiries: Array, tenors: Integers) -> None:
        self.dates, self._date_of = np.unique(expiries, return_inverse=True)
        self.terms = np.arange(1.0, tenors.max(initial=1) + 1)
        bonds = curve.discount(expiries[:, None] + self.terms) * (self.terms <= tenors[:, None])
        last_bond = bonds * (self.terms == tenors[:, None])
        annuity = bonds.sum(axis=1)[:, None]
        rate = (curve.discount(expiries) - last_bond.sum(axis=1))[:, None] / annuity
        # The swap rate's slope in the factors is these weights times the bonds' durations. Dividing
        # by √expiry turns its standard deviation at the expiry into a volatility a year.
        self._weights = (last_bond + rate * bonds) / annuity / np.sqrt(expiries)[:, None]

    def volatilities(self, durations: Array, covariance: Array) -> Array:
        """Return each swaption's normal volatility, under one model or a stack of them.

        `durations` are [term, factor] at `terms`, and `covariance` is [date, factor, factor] at
        `dates`. For a stack, both have the models along a first axis, and so has the result.
        """
        slopes = self._weights @ durations
        at_expiry = covariance.take(self._date_of, axis=-3)
        variance = np.einsum("...i,...ij,...j->...", slopes, at_expiry, slopes)
        return np.sqrt(np.maximum(variance, 0.0))
