"""What all policies of a with-profits fund share: its assets and rules, deaths, and lapses."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from esg.errors import InputError
from esg.market.curves.keys import UnitKey
from esg.numerics.arrays import Array, Integers
from esg.spec import NonNegative, Number, Origin, Spec, Whole
from esg.tables.cells import PERIOD
from esg.tables.columns import Columns
from esg.tables.table import TableFile
from esg.valuation.product import Rate, Years

Share = Annotated[NonNegative, Field(le=1)]
Age = Annotated[Whole, Field(ge=0, le=150)]


class _File(TableFile):
    unit: UnitKey | None = None


def _from_file(read: Callable[[_File, Origin], Any]) -> BeforeValidator:
    def resolve(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, Mapping) and "file" in value:
            return read(_File.parse(value), Origin.of(info))
        return value

    return BeforeValidator(resolve)


class LadderBond(Spec):
    """A government bond with annual coupons, the next a year from now."""

    notional: NonNegative
    coupon: Rate
    maturity: Years
    book_value: NonNegative | None = None  # the notional, if it was bought at par


def _ladder(file: _File, origin: Origin) -> list[dict[str, float]]:
    columns = Columns(file.read(origin, expect=LadderBond.model_fields), file)
    found = {
        "notional": columns.need("notional", "nominal").numbers(),
        "coupon": columns.need("coupon").rates(file.unit),
        "maturity": columns.need("maturity", "term", known=PERIOD).terms(),
    }
    if book := columns.optional("book_value"):
        found["book_value"] = book.numbers()
    columns.take("name", "id", "isin")
    columns.finish(strict=True)
    return [dict(zip(found, row, strict=True)) for row in np.transpose([*found.values()]).tolist()]


class FundHolding(Spec):
    """Of an asset or a credit index, in the fund's currency."""

    asset: str
    market_value: NonNegative
    book_value: NonNegative | None = None  # by default the market value
    target: Share | None = None  # of the fund's market value; by default its share today


class Fund(Spec):
    bonds: Annotated[tuple[LadderBond, ...], _from_file(_ladder)] = ()
    holdings: tuple[FundHolding, ...] = ()
    share: Share  # of the book return, for the policyholders
    buffer: NonNegative = 0.0
    release: Share = 0.125  # at least this much of the buffer goes out each year
    realised: Share = 0.1  # of the holdings' unrealised gains and losses, each year
    bond_term: Years = 10
    expected_term: Years = 10  # policyholders expect the zero rate of this term

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(x.notional for x in self.bonds) and not any(
            x.market_value for x in self.holdings
        ):
            raise InputError("the fund is empty; give it bonds or holdings")
        return self

    def ladder(self) -> Array:
        """[notional or coupon or book value, year of maturity]."""
        rows = np.zeros((3, max([self.bond_term, *(bond.maturity for bond in self.bonds)]) + 1))
        for bond in self.bonds:
            book = bond.notional if bond.book_value is None else bond.book_value
            rows[:, bond.maturity] += bond.notional, bond.notional * bond.coupon, book
        return rows


class Mortality(Spec):
    """The chance of dying within a year, at each age from `first_age`."""

    first_age: Age = 0
    rates: tuple[Share, ...] = Field(min_length=1)

    def check(self, age: int, years: int) -> None:
        """A table that ends in 1 covers every later age."""
        rates = self.rates[age - self.first_age :][:years]
        if age < self.first_age or (len(rates) < years and rates[-1:] != (1,)):
            last = self.first_age + len(self.rates) - 1
            raise InputError(
                f"mortality covers the ages {self.first_age} to {last}, and {age} to "
                f"{age + years - 1} are needed; extend it"
            )

    def over(self, ages: Integers, years: int) -> Array:
        """[life, year], for ages that have been checked."""
        places = ages[:, None] - self.first_age + np.arange(years)
        return np.array([*self.rates, 1.0])[np.minimum(places, len(self.rates))]


def _mortality(file: _File, origin: Origin) -> dict[str, Any]:
    columns = Columns(file.read(origin, expect=["age", "qx"]), file)
    side = columns.need("age", "x")
    ages = side.numbers()
    rates = columns.need("qx", "q", "rate", "mortality").rates(file.unit, limit=1.0)
    columns.finish()
    for i in np.flatnonzero(np.diff(ages) != 1)[:1]:
        raise side.error(i + 1, "give each whole age once, in rising order")
    return {"first_age": float(ages[0]), "rates": rates.tolist()}


MortalityField = Annotated[Mortality, _from_file(_mortality)]


class LapseLaw(Spec):
    """The extra lapse rate at each gap of the credited over the expected rate; level outside.

    The default is the middle of the French regulator's range, at second hand.
    """

    gaps: tuple[Rate, ...] = Field(default=(-0.05, -0.01, 0.01, 0.03), min_length=1, max_length=20)
    rates: tuple[Annotated[Number, Field(ge=-1, le=1)], ...] = (0.3, 0.0, 0.0, -0.05)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.gaps) != len(self.rates) or (np.diff(self.gaps) <= 0).any():
            raise InputError("give rising gaps, and one of rates for each")
        return self

    def pieces(self) -> tuple[tuple[float, float, float], ...]:
        """The lowest gap, highest gap and slope of those that slope, and at least one."""
        slopes = (np.diff(self.rates) / np.diff(self.gaps)).tolist()
        pieces = zip(map(float, self.gaps), map(float, self.gaps[1:]), slopes, strict=False)
        return tuple(piece for piece in pieces if piece[2]) or ((0.0, 0.0, 0.0),)


def _switched(value: Any) -> Any:
    return ({} if value else {"gaps": [0], "rates": [0]}) if isinstance(value, bool) else value


LapseField = Annotated[LapseLaw, BeforeValidator(_switched)]
