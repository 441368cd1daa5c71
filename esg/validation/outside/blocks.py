"""An outside file's dates and values, behind the readers that the tests know."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from esg.models.model import Model
from esg.models.names import column, index_column, is_asset, rates_prefix
from esg.numerics.arrays import Array
from esg.scenarios.paths import credit_column
from esg.scenarios.run import Run

NEAR = 1e-4  # years; terms and dates are written to few digits


class Dates(Run):
    """As much of a run as a file shows. Its dates need not be evenly spaced."""

    grid: tuple[float, ...]

    def on(self, dates: ArrayLike) -> "Dates":
        grid = tuple(self.times[np.asarray(dates)].tolist())
        return self.model_copy(update={"grid": grid, "years": grid[-1]})

    @property
    def times(self) -> Array:
        return np.array(self.grid)

    @property
    def periods(self) -> int:
        return len(self.grid) - 1

    def date(self, t: float) -> int:
        return int(np.abs(self.times - t).argmin())


@dataclass(frozen=True)
class FileBlock:
    """It is `Delivered`. A bond of a term that the file lacks is interpolated."""

    run: Dates
    model: Model
    block: range
    values: Mapping[str, Array]
    terms: Mapping[str, tuple[float, ...]]  # by rates, of the bonds in `values`

    def on(self, dates: np.ndarray) -> "FileBlock":
        """Columns that stop before the last of these dates are left out, with their terms."""
        every = slice(len(dates)) if dates[-1] == len(dates) - 1 else dates
        values = {name: x[every] for name, x in self.values.items() if len(x) > dates[-1]}
        terms = {
            rates: tuple(term for term in terms if bond_column(rates, term) in values)
            for rates, terms in self.terms.items()
        }
        return replace(self, run=self.run.on(dates), values=values, terms=terms)

    def read(self, name: str, at: ArrayLike | None = None) -> Array:
        return self.values[name] if at is None else self.values[name][self.run.date(float(at))]  # type: ignore[arg-type]

    def _from_one(self, name: str, at: ArrayLike | None) -> Array:
        return self.read(name, at) / self.values[name][0]

    def deflator(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        deflator = self.read("deflator", at)
        return deflator * self.read(column(currency, "fx"), at) if currency else deflator

    def cash(self, at: ArrayLike | None = None, currency: str | None = None) -> Array:
        return self._from_one(column(currency, "cash") if currency else "cash", at)

    def total_return(self, name: str, at: ArrayLike | None = None) -> Array:
        return self.model.index(name).spot * self._from_one(index_column(name), at)

    def price(self, name: str, at: ArrayLike | None = None) -> Array:
        """Without a price, the total return has the same implied volatilities."""
        if is_asset(name) and name in self.values:
            return self.read(name, at)
        return self.total_return(name, at)

    def credit_index(self, rating: str, term: float, at: ArrayLike | None = None) -> Array:
        return self._from_one(credit_column(rating, "total_return", term), at)

    def bond(self, term: float, at: ArrayLike | None = None, rates: str = "nominal") -> Array:
        """With no bonds to go by it is 1, and the tests leave out what would rest on it."""
        terms, log = self.terms[rates], np.zeros_like(self.read("deflator", at))
        for known, weight in zip(terms, weights(terms, term).tolist(), strict=True):
            if weight == 1:
                return self.read(bond_column(rates, known), at)
            if weight:
                log += weight * np.log(self.read(bond_column(rates, known), at))
        return np.exp(log)

    def swap(
        self, tenor: int, at: ArrayLike | None = None, rates: str = "nominal"
    ) -> tuple[Array, Array]:
        bonds = [self.bond(term, at, rates) for term in range(1, tenor + 1)]
        annuity, given = np.sum(bonds, axis=0), f"{rates_prefix(rates)}swap_{tenor}"
        return self.read(given, at) if given in self.values else (1 - bonds[-1]) / annuity, annuity


def bond_column(rates: str, term: float) -> str:
    return f"{rates_prefix(rates)}zcb_{term:g}"


def is_among(wanted: ArrayLike, terms: tuple[float, ...]) -> np.ndarray:
    return (np.abs(np.subtract.outer(wanted, np.array(terms, float))) < NEAR).any(axis=-1)


@lru_cache(maxsize=1024)
def weights(terms: tuple[float, ...], wanted: float, straight: bool = False) -> Array:
    """Of each term's log price, by a cubic spline from 0 at term 0, or else by straight lines."""
    knots, each = np.array([0.0, *terms]), np.eye(len(terms) + 1)
    if not terms or is_among(wanted, terms):
        return (np.abs(knots[1:] - wanted) < NEAR).astype(float)
    if straight or wanted > knots[-1]:
        return np.array([np.interp(wanted, knots, row) for row in each[1:]])
    return CubicSpline(knots, each, bc_type="natural")(wanted)[1:]
