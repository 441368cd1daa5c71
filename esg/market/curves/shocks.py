"""Shocks to a curve's annual zero rates: the Solvency II standard formula's, or the user's own.

    up, down = solvency2_up(curve), solvency2_down(curve)
    own = RateShock.parse({"file": "shock.csv", "floor": -0.0125}, origin).apply(curve)

A shock acts on the rates without volatility adjustment, and the adjustment is added back after.
A curve read with `volatility_adjustment = true` carries what that takes, also through a manifest.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from esg.errors import InputError, unknown, within
from esg.io.spec import Number, Origin, Spec, check_keys
from esg.io.tables.cells import PERIOD, TermUnit
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.table import TableFile
from esg.market.curves import shocks_2027
from esg.market.curves.curve import Curve
from esg.market.curves.definition import Term
from esg.market.curves.keys import UnitKey
from esg.market.curves.quoted import check_count
from esg.numerics.arrays import Array

# Delegated Regulation (EU) 2015/35, articles 166 and 167. Linear between terms, level outside.
_TERMS = (*range(1, 21), 90)
_UP = (70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20)
_DOWN = (75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20)
_LEAST_RISE = 0.01


def solvency2_factors(terms: Array) -> tuple[Array, Array]:
    """The relative rise and the relative fall at each term."""
    return np.interp(terms, _TERMS, _UP) / 100, np.interp(terms, _TERMS, _DOWN) / 100


def solvency2_up(curve: Curve) -> Curve:
    """Each rate rises by its factor, and by at least one percentage point."""

    def rise(terms: Array, rates: Array) -> Array:
        return rates + np.maximum(solvency2_factors(terms)[0] * np.abs(rates), _LEAST_RISE)

    return _shocked(curve, rise, "Solvency II shock up")


def solvency2_down(curve: Curve) -> Curve:
    """Each positive rate falls by its factor; a negative one stays."""

    def fall(terms: Array, rates: Array) -> Array:
        return rates - solvency2_factors(terms)[1] * np.maximum(rates, 0)

    return _shocked(curve, fall, "Solvency II shock down")


_OF_2016 = {"solvency2-up": solvency2_up, "solvency2-down": solvency2_down}
_OF_2027: dict[str, shocks_2027.Direction] = {
    "solvency2-2027-up": "up",
    "solvency2-2027-down": "down",
}
NAMED = (*_OF_2016, *_OF_2027)


def named(name: str, keys: dict[str, Any], origin: Origin) -> Callable[[Curve], Curve]:
    """`keys` may replace the figures of 2027, and name a file in place of their table."""
    if not isinstance(name, str) or name not in NAMED:
        raise unknown("shock", name, NAMED)
    if name in _OF_2016:
        if keys:
            raise InputError(
                f"{name} takes no table or figures; write your own shock with relative and additive"
            )
        return _OF_2016[name]
    own = shocks_2027.Figures.model_fields
    check_keys(keys, [*own, *shocks_2027.ShockFile.model_fields])
    figures = shocks_2027.Figures.parse({key: keys[key] for key in keys if key in own})
    file = {key: keys[key] for key in keys if key not in own}
    table = shocks_2027.ShockFile.parse(file).table(origin) if file else shocks_2027.TABLE
    return partial(shocks_2027.shocked, _OF_2027[name], table, figures)


def _shocked(curve: Curve, shock: Callable[[Array, Array], Array], note: str) -> Curve:
    if curve.va_spreads == ():
        raise InputError(
            f"the curve ({curve.source}) holds a volatility adjustment, and a shock needs the "
            "rates without it; read EIOPA's whole workbook with volatility_adjustment = true"
        )

    def change(terms: Array, rates: Array) -> Array:
        spreads = curve.va_spread(terms)
        return shock(terms, rates - spreads) + spreads

    return curve.with_rates(change, note, market_change=shock)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


ByTerm = Annotated[tuple[Number, ...], BeforeValidator(_listed), Field(min_length=1)]
_LIMITS = {"relative": 3.0, "additive": 0.25, "floor": 0.25}


class _ShockFile(TableFile):
    unit: UnitKey | None = None
    term_unit: TermUnit | None = None


class RateShock(Spec):
    """r becomes r · (1 + relative) + additive, but does not fall below `floor`.

    A rate that is already below the floor is not lifted to it. Each of the three is one number, or
    a list with one for each of `terms`, linear between them and level outside. With `file`, they
    are the columns of a table that also has `term`.
    """

    terms: tuple[Term, ...] = ()
    relative: ByTerm = (0.0,)
    additive: ByTerm = (0.0,)
    floor: ByTerm | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _from_file(cls, data: Any, handler: Callable[[Any], Self], info: ValidationInfo) -> Self:
        if isinstance(data, dict) and "file" in data:
            own = {key: value for key, value in data.items() if key in _LIMITS}
            file = _ShockFile.parse({key: data[key] for key in data if key not in own})
            data = _read(file, own, Origin.of(info))
        return handler(data)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (np.diff(self.terms) <= 0).any():
            raise InputError("terms must rise, with none given twice")
        for name, limit in _LIMITS.items():
            values = getattr(self, name) or (0.0,)
            if len(values) not in (1, len(self.terms)):
                raise InputError(f"{name}: give one number, or one for each of terms")
            if abs(largest := max(values, key=abs)) > limit:
                raise InputError(f"{name}: {largest:g} is past {limit:g}; write it as a decimal")
        return self

    def apply(self, curve: Curve) -> Curve:
        def shock(terms: Array, rates: Array) -> Array:
            def at(values: tuple[float, ...]) -> Array:
                return np.interp(terms, self.terms if len(values) > 1 else [0.0], values)

            moved = rates * (1 + at(self.relative)) + at(self.additive)
            return np.maximum(moved, np.minimum(at(self.floor), rates)) if self.floor else moved

        return _shocked(curve.with_terms(self.terms), shock, "shock table")


def _read(file: _ShockFile, given: dict[str, Any], origin: Origin) -> dict[str, Any]:
    table = file.read(origin, expect=["term", *_LIMITS])
    with within(table.place):
        check_count(len(table))
    columns = ColumnLookup(table, file)
    names = ("term", "maturity", "tenor", "years", "year")
    terms = columns.need(*names, known=PERIOD).terms(file.term_unit)
    order = np.argsort(terms)
    keys = {"terms": terms[order].tolist()}
    for name, limit in _LIMITS.items():
        if column := (columns.take if name in given else columns.optional)(name):
            if name in given:
                raise InputError(f"{name} is both a key and a column of {table.place}; remove one")
            keys[name] = column.rates(file.unit, limit=min(limit, 1.0))[order].tolist()
    columns.finish(strict=True)
    if not keys.keys() & {"relative", "additive"}:
        raise InputError(f"{table.place}: there is no column relative or additive; add one")
    return keys | given
