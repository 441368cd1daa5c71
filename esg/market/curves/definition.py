"""The `curve` table of a model file: one source of rates, and at most one way to extend them."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from esg.errors import InputError, within
from esg.io.files import PathLike
from esg.io.spec import Number, Origin, Positive, as_table
from esg.io.tables import cells
from esg.io.tables.column import MAX_TERM, RATE_LIMIT
from esg.io.tables.hints import setting
from esg.market.curves.convergence import Convergence
from esg.market.curves.curve import Curve
from esg.market.curves.keys import CurveKeys
from esg.market.curves.parametric import NelsonSiegel, Svensson, fine_terms
from esg.market.curves.quoted import Quoted
from esg.market.curves.smith_wilson import SmithWilson
from esg.numerics.arrays import Array

_MAX_RATE = 5.0
_SOURCES = ("flat", "terms", "file", "nelson_siegel", "svensson")
_FILE_KEYS = (
    "sheet encoding decimal date_order country volatility_adjustment column term_column date "
    "columns ignore first_term"
)


def _term(value: Any) -> Any:
    return (cells.tenor(value) or value) if isinstance(value, str) else value


Term = Annotated[Number, Field(ge=0), BeforeValidator(_term)]  # years, or text such as "6M"


class CurveTable(CurveKeys):
    flat: Number | None = None
    terms: tuple[Term, ...] | None = None
    rates: tuple[Number, ...] | None = None
    discount_factors: tuple[Positive, ...] | None = None
    file: str | None = None
    nelson_siegel: NelsonSiegel | None = None
    svensson: Svensson | None = None
    credit_adjustment: Number | None = None
    smith_wilson: SmithWilson | None = None
    convergence: Convergence | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name in _SOURCES if getattr(self, name) is not None]
        if len(given) != 1:
            found = f"has both {given[0]} and {given[1]}" if given else "has no rates or no terms"
            raise InputError(
                f"{found}; give one of flat, terms with rates, file, nelson_siegel or svensson"
            )
        reason = f"this curve is given by {given[0]}"
        if self.file is None:
            self.refuse(f"{_FILE_KEYS} term_unit", reason)
        if self.terms is None:
            self.refuse("rates discount_factors", reason)
        if self.file is None and self.terms is None:
            self.refuse("kind frequency", reason)
        if self.flat is not None:
            self.refuse("smith_wilson convergence", reason)
        if self.smith_wilson and self.convergence:
            raise InputError("give smith_wilson or convergence, not both")
        if abs(self.credit_adjustment or 0) > 0.02:
            raise InputError("credit_adjustment is past 0.02; write a decimal, 0.001 for 10 bp")
        return self

    def build(self, path: Path | None) -> Curve:
        if path:
            from esg.market.curves.files.reader import read_quoted  # most commands read a manifest

            quoted = read_quoted(path, self.with_columns())
            with within(path):
                return self._adjusted(quoted)
        curve = self._adjusted(self._given())
        return curve.replace(quoted_to=None) if self.flat is not None else curve

    def _adjusted(self, quoted: Quoted) -> Curve:
        if quoted.kind != "par":
            self.refuse("frequency", "only par rates have a payment frequency")
        elif self.compounding not in (None, "annual"):
            self.refuse("compounding", "par rates are paid as coupons, not compounded")
        if quoted.kind == "discount":
            self.refuse("credit_adjustment", "these are discount factors, not rates")
        for rate in quoted.values[(quoted.values <= -1) | (quoted.values > _MAX_RATE)][:1]:
            raise InputError(
                f"a rate of {100 * rate:g}% is not above -100% and at most 500%; check the unit"
            )
        published = quoted.kind != "par" and (self.country or "EIOPA" in quoted.source)
        if self.convergence and self.convergence.weights and published:
            raise InputError(
                "EIOPA's published rates are extrapolated already, so they cannot give the last "
                "liquid forward rate; give par swap rates out to the last term with a weight"
            )
        quoted = replace(quoted, frequency=self.frequency or 1, extrapolated=bool(published))
        curve = self._fit(replace(quoted, source=f"{quoted.source}{self._reading(quoted)}"))
        if quoted.without_va is None:
            return curve
        if np.isnan(quoted.without_va).any():
            return curve.replace(va_spreads=())
        basic = self._fit(replace(quoted, values=quoted.without_va))
        spreads = curve.zero_rate(curve.terms) - basic.zero_rate(curve.terms)
        return curve.replace(va_spreads=tuple(spreads.tolist()))

    def _reading(self, quoted: Quoted) -> str:
        """How the numbers were understood, for the record."""
        if self.flat is not None:
            said = f", {quoted.compounding}"
        elif quoted.kind == "discount":
            said = ", discount factors"
        elif quoted.kind == "par":
            said = f", par rates (frequency {quoted.frequency})"
        else:
            said = f", {quoted.compounding} {quoted.kind} rates"
        return f"{said} less {self.credit_adjustment:g}" if self.credit_adjustment else said

    def _fit(self, quoted: Quoted) -> Curve:
        quoted = replace(quoted, values=quoted.values - (self.credit_adjustment or 0))
        for name, method in (
            ("smith_wilson", self.smith_wilson),
            ("convergence", self.convergence),
        ):
            if method:
                with within(name):
                    return method.fit(quoted)
        return quoted.curve()

    def _given(self) -> Quoted:
        if formula := self.nelson_siegel or self.svensson:
            terms = fine_terms()
            rates = self._decimals(formula.rates(terms))
            return Quoted(terms, rates, "zero", self.compounding or "continuous", formula.name)
        if self.flat is not None:
            rates = self._decimals(np.array([self.flat]))
            return Quoted(
                np.ones(1), rates, "zero", self.compounding or "annual", f"flat {rates[0]:g}"
            )
        return self._inline()

    def _inline(self) -> Quoted:
        if (self.rates is None) == (self.discount_factors is None):
            raise InputError("with terms, give either rates or discount_factors")
        terms, values = np.array(self.terms), np.array(self.rates or self.discount_factors or ())
        kind = self.kind or ("zero" if self.discount_factors is None else "discount")
        if (kind == "discount") != (self.rates is None):
            raise InputError(f"{setting('kind', kind)} contradicts the list given; remove it")
        if len(terms) != len(values):
            raise InputError(
                f"there are {len(terms)} terms but {len(values)} values; give one each"
            )
        if kind == "discount":
            self.refuse("unit", "discount_factors are decimals")
            if values.max(initial=0) > 3 or (values[terms == 0] != 1).any():
                raise InputError(
                    "discount_factors are the prices of 1, such as 0.97, and 1 at term 0"
                )
        else:
            values = self._decimals(values)
        order = np.argsort(terms)
        terms, values = terms[order], values[order]
        for i in np.flatnonzero(np.diff(terms) < 1e-9)[:1]:
            raise InputError(f"the term {terms[i]:g} is given twice; remove one")
        if not terms.any():
            raise InputError("terms needs a term above 0; add one")
        if terms[-1] > 5 * MAX_TERM:
            raise InputError(f'a term of {terms[-1]:g} years; write years, or text such as "90D"')
        return Quoted(
            terms[terms > 0], values[terms > 0], kind, self.compounding or "annual", "inline"
        )

    def _decimals(self, rates: Array) -> Array:
        largest = max(rates, key=abs, default=0.0)
        if self.unit is None and abs(largest) > RATE_LIMIT:
            raise InputError(
                f"the rate {largest:g} is above {RATE_LIMIT:g} in size and has no unit, so it may "
                f"be in percent; set {setting('unit', 'percent', 'bp', 'decimal')}"
            )
        return np.array([cells.as_decimal(rate, self.unit) for rate in rates])


def resolve_curve(table: Any, origin: Origin) -> Curve:
    if isinstance(table, Curve):
        return table
    keys = as_table(table)
    if "discount_factors" in keys and keys.keys() & {"source", "quoted_to"}:
        return Curve.parse(keys)  # as a manifest holds it
    spec = CurveTable.parse(keys)
    return spec.build(None if spec.file is None else origin.locate(spec.file))


def read_curve(path: PathLike, **keys: Any) -> Curve:
    """The curve in a file. The keywords are the keys of a model file's `curve` table."""
    return CurveTable.parse({"file": str(path), **keys}).build(Path(path))


def _resolve(table: Any, info: ValidationInfo) -> Curve:
    return resolve_curve(table, Origin.of(info))


CurveField = Annotated[Curve, BeforeValidator(_resolve)]
