"""Shocks to a curve's annual zero rates: the Solvency II standard formula's, or the user's own.

    up, down = solvency2_up(curve), solvency2_down(curve)
    stressed = RateShock.parse({"file": "shock.csv", "floor": -0.0125}, origin).apply(curve)

The standard formula's factors are those of articles 166 and 167 of Delegated Regulation (EU)
2015/35. Its shocks from 2027 work differently, and are in `shocks_2027`.

A shock acts on the rates without volatility adjustment, and the adjustment is added back after.
A curve read with `volatility_adjustment = true` records the adjustment's part of each rate
for this purpose, and keeps it when it is stored with a scenario set.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from esg.errors import InputError, unknown, within
from esg.io.spec import Number, Origin, Spec, check_keys
from esg.io.tables.cells import PERIOD
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.table import TableFile
from esg.market.curves import shocks_2027
from esg.market.curves.curve import Curve, RateChange
from esg.market.curves.definition import Term
from esg.market.curves.keys import UnitKey
from esg.market.curves.quoted import check_count
from esg.numerics.arrays import Array
from esg.options.tables import TermUnit

# The relative changes in percent. They are linear between these terms, and level outside them.
_TERMS = (*range(1, 21), 90)
_UP = (70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20)
_DOWN = (75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20)
_LEAST_RISE = 0.01


def solvency2_factors(terms: Array) -> tuple[Array, Array]:
    """Return the standard formula's relative rise and relative fall at each term, as decimals."""
    return np.interp(terms, _TERMS, _UP) / 100, np.interp(terms, _TERMS, _DOWN) / 100


def solvency2_up(curve: Curve) -> Curve:
    """Return the curve with each rate r raised by its factor times |r|, and by at least 0.01."""

    def rise(terms: Array, rates: Array) -> Array:
        factors, _ = solvency2_factors(terms)
        return rates + np.maximum(factors * np.abs(rates), _LEAST_RISE)

    return _shocked(curve, rise, "Solvency II shock up")


def solvency2_down(curve: Curve) -> Curve:
    """Return the curve with each positive rate lowered by its factor. A negative one stays."""

    def fall(terms: Array, rates: Array) -> Array:
        _, factors = solvency2_factors(terms)
        return rates - factors * np.maximum(rates, 0)

    return _shocked(curve, fall, "Solvency II shock down")


_SHOCKS_OF_2016 = {"solvency2-up": solvency2_up, "solvency2-down": solvency2_down}
_DIRECTIONS_OF_2027: dict[str, shocks_2027.Direction] = {
    "solvency2-2027-up": "up",
    "solvency2-2027-down": "down",
}
NAMED = (*_SHOCKS_OF_2016, *_DIRECTIONS_OF_2027)


def named(name: str, keys: dict[str, Any], origin: Origin) -> Callable[[Curve], Curve]:
    """Return the function that applies the standard formula's shock of this name to a curve.

    For a shock of 2027, `keys` may replace its parameters, and name a file in place of its table.
    """
    if not isinstance(name, str) or name not in NAMED:
        raise unknown("shock", name, NAMED)
    if name in _SHOCKS_OF_2016:
        if keys:
            raise InputError(
                f"{name} takes no table or figures; write your own shock with relative and additive"
            )
        return _SHOCKS_OF_2016[name]
    parameter_names = shocks_2027.ShockParameters.model_fields
    check_keys(keys, [*parameter_names, *shocks_2027.ShockFile.model_fields])
    parameter_keys = {key: value for key, value in keys.items() if key in parameter_names}
    file_keys = {key: value for key, value in keys.items() if key not in parameter_names}
    parameters = shocks_2027.ShockParameters.parse(parameter_keys)
    table = shocks_2027.ShockFile.parse(file_keys).table(origin) if file_keys else shocks_2027.TABLE
    return partial(shocks_2027.shocked, _DIRECTIONS_OF_2027[name], table, parameters)


def _shocked(curve: Curve, shock: RateChange, note: str) -> Curve:
    """Return the curve with a shock applied to its rates without volatility adjustment."""
    if curve.va_spreads == ():
        raise InputError(
            f"the curve ({curve.source}) holds a volatility adjustment, and a shock needs the "
            "rates without it; read EIOPA's whole workbook with volatility_adjustment = true"
        )

    def change(terms: Array, rates: Array) -> Array:
        spreads = curve.va_spread(terms)
        return shock(terms, rates - spreads) + spreads

    return curve.with_rates(change, note, market_change=shock)


def _as_sequence(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


ByTerm = Annotated[tuple[Number, ...], BeforeValidator(_as_sequence), Field(min_length=1)]
# The parts of a user's shock. Past its limit, which is a judgement, a part is likely in percent.
_LIMITS = {"relative": 3.0, "additive": 0.25, "floor": 0.25}


class RateShock(Spec):
    """A user's shock: r becomes r · (1 + relative) + additive, but does not fall below `floor`.

    Each of the three is one number, or a list with one for each of `terms`. With `file`, they are
    the columns of a table that also has `term`.
    """

    terms: tuple[Term, ...] = Field(
        default=(),
        description="The terms at which the other keys are listed. The shock is linear between "
        "them, and level outside.",
    )
    relative: ByTerm = Field(
        default=(0.0,),
        description="The relative change of the annual zero rate: 0.2 raises it by a fifth.",
    )
    additive: ByTerm = Field(
        default=(0.0,), description="What is then added to the rate: 0.01 is 100 bp."
    )
    floor: ByTerm | None = Field(
        default=None,
        description="The lowest shocked rate. A rate that is already below it is not lifted.",
    )

    @model_validator(mode="wrap")
    @classmethod
    def _from_file(cls, data: Any, handler: Callable[[Any], Self], info: ValidationInfo) -> Self:
        if isinstance(data, dict) and "file" in data:
            parts = {key: value for key, value in data.items() if key in _LIMITS}
            file = _RateShockFile.parse({key: data[key] for key in data if key not in parts})
            data = file.shock_keys(parts, Origin.of(info))
        return handler(data)

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse terms that do not rise, a list of the wrong length, and a likely percentage."""
        if (np.diff(self.terms) <= 0).any():
            raise InputError("terms must rise, with none given twice")
        for name, limit in _LIMITS.items():
            values = getattr(self, name) or (0.0,)
            if len(values) not in (1, len(self.terms)):
                raise InputError(f"{name}: give one number, or one for each of terms")
            largest = max(values, key=abs)
            if abs(largest) > limit:
                raise InputError(f"{name}: {largest:g} is past {limit:g}; write it as a decimal")
        return self

    def apply(self, curve: Curve) -> Curve:
        """Return the shocked curve, which is tabulated at the shock's terms too."""
        return _shocked(curve.with_terms(self.terms), self._shocked_rates, "shock table")

    def _shocked_rates(self, terms: Array, rates: Array) -> Array:
        """Return the annual zero rates at these terms after the shock."""

        def at_terms(values: tuple[float, ...]) -> Array:
            return np.interp(terms, self.terms if len(values) > 1 else [0.0], values)

        moved = rates * (1 + at_terms(self.relative)) + at_terms(self.additive)
        if not self.floor:
            return moved
        return np.maximum(moved, np.minimum(at_terms(self.floor), rates))


class _RateShockFile(TableFile):
    """A table with the column term, and some of relative, additive and floor."""

    unit: UnitKey | None = Field(default=None, description="The unit of figures that have none.")
    term_unit: TermUnit | None = Field(
        default=None, description="The unit of terms that are written without one."
    )

    def shock_keys(self, given: dict[str, Any], origin: Origin) -> dict[str, Any]:
        """Return the keys of a `RateShock`: the file's columns, and the parts `given` beside it."""
        table = self.read(origin, expect=["term", *_LIMITS])
        with within(table.place):
            check_count(len(table))
        columns = ColumnLookup(table, self)
        term_names = ("term", "maturity", "tenor", "years", "year")
        terms = columns.need(*term_names, known=PERIOD).terms(self.term_unit)
        order = np.argsort(terms)
        keys = {"terms": terms[order].tolist()}
        for name, limit in _LIMITS.items():
            if name in given:
                if columns.take(name):
                    raise InputError(
                        f"{name} is both a key and a column of {table.place}; remove one"
                    )
            elif column := columns.optional(name):
                keys[name] = column.rates(self.unit, limit=min(limit, 1.0))[order].tolist()
        columns.finish(strict=True)
        if not keys.keys() & {"relative", "additive"}:
            raise InputError(f"{table.place}: there is no column relative or additive; add one")
        return keys | given
