"""A block of an outside file, behind the same readers as a block of a set.

A file has bonds of a few terms only. Any other term is interpolated in the log prices, and the
tests that rest on such a bond say so and allow for it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from typing_extensions import override

from esg.models.names import is_asset
from esg.numerics.arrays import Array
from esg.scenarios.description import Dates, Universe
from esg.scenarios.variables import (
    DEFLATOR,
    bond_column,
    cash_column,
    credit_index_column,
    index_column,
    swap_column,
)
from esg.validation.arbitrage.holdings import Delivered

NEAR = 1e-4  # years; terms and dates are written to few digits


@dataclass(frozen=True)
class FileBlock(Delivered):
    """Some scenarios of a file. Its indices are rescaled, since a file may start them anywhere."""

    grid: Dates
    universe: Universe
    block: range  # the scenarios, counted from 0 among those that are tested
    values: Mapping[str, Array]  # [date, scenario] under our column names
    terms: Mapping[str, tuple[float, ...]]  # of the bonds in `values`, by their rates

    def on(self, dates: np.ndarray) -> "FileBlock":
        """Return the block at the dates with these rising positions.

        Columns that stop before the last of those dates are left out, with their terms.
        """
        # A slice makes no copy.
        rows = slice(len(dates)) if dates[-1] == len(dates) - 1 else dates
        values = {name: full[rows] for name, full in self.values.items() if len(full) > dates[-1]}
        terms = {
            rates: tuple(term for term in terms if bond_column(rates, term) in values)
            for rates, terms in self.terms.items()
        }
        return replace(self, grid=self.grid.at(dates), values=values, terms=terms)

    def read(self, name: str, at: ArrayLike | None = None) -> Array:
        """Return a column as it stands, at all dates or at the one nearest to the time `at`."""
        if at is None:
            return self.values[name]
        return self.values[name][self.grid.date(np.asarray(at).item())]

    def _from_one(self, name: str, at: ArrayLike | None) -> Array:
        return self.read(name, at) / self.values[name][0]

    @override
    def deflator(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        deflator = self.read(DEFLATOR, at)
        return deflator * self.read(index_column(f"{currency}.fx"), at) if currency else deflator

    @override
    def cash(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        return self._from_one(cash_column(currency), at)

    @override
    def total_return(self, name: str, at: ArrayLike | None = None) -> Array:
        return self.universe.underlyings[name].spot * self._from_one(index_column(name), at)

    @override
    def price(self, name: str, at: ArrayLike | None = None) -> Array:
        """Return an asset's price, or its total return if the file has no price.

        With known dividends, options on either have the same implied volatilities.
        """
        if is_asset(name) and name in self.values:
            return self.read(name, at)
        return self.total_return(name, at)

    @override
    def credit_index(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        return self._from_one(credit_index_column(rating, term), at)

    @override
    def bond(self, term: float, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        """Return a bond's price, interpolated if need be.

        With no bonds to go by it is 1, and the tests leave out what would rest on it.
        """
        terms, log_price = self.terms[rates], np.zeros_like(self.read(DEFLATOR, at))
        for known, weight in zip(terms, interpolation_weights(terms, term).tolist(), strict=True):
            if weight == 1:
                return self.read(bond_column(rates, known), at)
            if weight:
                log_price += weight * np.log(self.read(bond_column(rates, known), at))
        return np.exp(log_price)

    @override
    def swap(
        self, tenor: int, at: ArrayLike | None = None, rates: str = "nominal"
    ) -> tuple[Array, Array]:
        """Return the file's own par rate if it has one, and the annuity from its bonds."""
        bonds = [self.bond(term, at, rates) for term in range(1, tenor + 1)]
        annuity, name = np.sum(bonds, axis=0), swap_column(rates, tenor)
        if name in self.values:
            return self.read(name, at), annuity
        return (1 - bonds[-1]) / annuity, annuity


def is_among(wanted: ArrayLike, terms: tuple[float, ...]) -> np.ndarray:
    """Return, for each wanted term, whether it is one of a file's terms."""
    return (np.abs(np.subtract.outer(wanted, np.array(terms, float))) < NEAR).any(axis=-1)


@lru_cache(maxsize=1024)
def interpolation_weights(terms: tuple[float, ...], wanted: float, linear: bool = False) -> Array:
    """Return the weight of each term's log price in that of the wanted term.

    The log price is 0 at term 0, and follows a natural cubic spline, or straight lines if `linear`.
    Past the last term it stays level.
    """
    knots, unit_prices = np.array([0.0, *terms]), np.eye(len(terms) + 1)
    if not terms or is_among(wanted, terms):
        return (np.abs(knots[1:] - wanted) < NEAR).astype(float)
    if linear or wanted > knots[-1]:
        return np.array([np.interp(wanted, knots, prices) for prices in unit_prices[1:]])
    return CubicSpline(knots, unit_prices, bc_type="natural")(wanted)[1:]
