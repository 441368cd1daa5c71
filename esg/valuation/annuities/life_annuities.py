"""The market value of an income for life, on the date when it starts.

The annuity pays 1 a year in advance, to a life that is alive at the start. Mortality is independent
of the markets, so its value is that of a zero-coupon bond for each payment, times the probability
of living to get it. Model points with the same life and the same start share a row.
"""

import math
from collections.abc import Sequence

import numpy as np

from esg.market.mortality.tables import Mortality
from esg.models.model import Model
from esg.models.names import qualified
from esg.numerics.arrays import Array, Integers
from esg.scenarios.paths import Paths
from esg.valuation.pricing.assets import price_today
from esg.valuation.pricing.decrements import lifetimes
from esg.valuation.product import Product


class LifeAnnuities:
    """The annuities of some model points in one currency, each from its start in whole years."""

    def __init__(
        self, lines: Sequence[Product], mortality: Mortality, starts: Integers, currency: str | None
    ) -> None:
        self.alive, self.starts, _, self.rows = lifetimes(lines, mortality, starts)
        self.currency = currency
        self.rates = qualified(currency, "nominal")

    def prices_today(self, model: Model) -> Array:
        """Return by row the mean of the deflated annuity, in the home currency."""
        terms = np.arange(self.alive.shape[1])
        bonds = price_today(model, np.arange(self.starts.max() + len(terms)), self.currency)
        return (self.alive * bonds[self.starts[:, None] + terms]).sum(axis=1)

    def values(self, paths: Paths, until: float = math.inf) -> Array:
        """Return each annuity's value at its start, as [row, scenario] and in its currency.

        One that starts after `until` is left at 0.
        """
        values = np.zeros((len(self.starts), len(paths)))
        starts = np.unique(self.starts[self.starts <= until])
        rows_by_start = [np.flatnonzero(self.starts == start) for start in starts]
        payments = np.array([self.alive[rows].any(axis=0).sum() for rows in rows_by_start], int)
        bonds = np.ones((len(starts), payments.max(initial=0), len(paths)))
        for term in range(1, bonds.shape[1]):
            needed = payments > term
            bonds[needed, term] = paths.bond(term, starts[needed], self.rates)
        for rows, count, prices in zip(rows_by_start, payments, bonds, strict=True):
            # This is no matrix product, since the last bits of one depend on the number of threads.
            values[rows] = np.einsum("rt,ts->rs", self.alive[rows, :count], prices[:count])
        return values
