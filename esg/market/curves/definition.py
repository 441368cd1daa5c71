"""The `curve` table of a model file, and the curve that it defines.

The table gives one source of rates: `flat`, `terms` with their rates, a `file`, or a formula. It
may deduct a `credit_adjustment` from them, and extrapolate them by `smith_wilson` or by
`convergence`. An `illiquidity_premium` is added last. A key that would have no effect on the chosen
source is refused.

The two extrapolations run from the last liquid quotes to an ultimate forward rate. Longer quotes
that they leave out still serve to value assets. EIOPA, the European supervisor, publishes rates
that are extrapolated already, so its long rates are not market quotes.
"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from esg.errors import InputError, warn, within
from esg.io.files import PathLike
from esg.io.spec import Number, Origin, Positive, as_table
from esg.io.tables import cells
from esg.io.tables.column import RATE_LIMIT
from esg.io.tables.hints import setting
from esg.io.tables.terms import MAX_YEARS
from esg.market.curves.convergence import Convergence
from esg.market.curves.curve import Curve, fine_terms
from esg.market.curves.illiquidity import Premium, with_premium
from esg.market.curves.keys import CurveKeys
from esg.market.curves.parametric import NelsonSiegel, Svensson
from esg.market.curves.quoted import MAX_DISCOUNT_FACTOR, SAME_TERM, Quoted, describe_quotes
from esg.market.curves.smith_wilson import SmithWilson
from esg.numerics.arrays import Array

# These are judgements. A figure past them is far more likely in the wrong unit than real.
_MAX_RATE = 5.0
_MAX_CREDIT_ADJUSTMENT = 0.02

_SOURCES = ("flat", "terms", "file", "nelson_siegel", "svensson")
_FILE_KEYS = (
    "sheet encoding decimal date_order country volatility_adjustment column term_column date "
    "columns ignore first_term term_unit"
)


def _years_of_text(value: Any) -> Any:
    return (cells.tenor(value) or value) if isinstance(value, str) else value


Term = Annotated[Number, Field(ge=0), BeforeValidator(_years_of_text)]  # years, or text like "6M"


class CurveDefinition(CurveKeys):
    """The keys of a `curve` table. Those that say how to read its figures are inherited."""

    flat: Number | None = Field(default=None, description="One zero rate for all terms.")
    terms: tuple[Term, ...] | None = Field(
        default=None, description='Terms in years, or as text such as "6M".'
    )
    rates: tuple[Number, ...] | None = Field(
        default=None, description="The rate at each of the terms."
    )
    discount_factors: tuple[Positive, ...] | None = Field(
        default=None, description="The discount factor at each of the terms."
    )
    file: str | None = Field(default=None, description="A CSV file or a workbook of rates.")
    nelson_siegel: NelsonSiegel | None = Field(
        default=None, description="The parameters of a Nelson-Siegel curve."
    )
    svensson: Svensson | None = Field(
        default=None, description="The parameters of a Svensson curve."
    )
    credit_adjustment: Number | None = Field(
        default=None, description="A decimal that is deducted from each quote."
    )
    smith_wilson: SmithWilson | None = Field(
        default=None, description="The keys of a Smith-Wilson extrapolation, such as `ufr`."
    )
    convergence: Convergence | None = Field(
        default=None,
        description="The keys of the Solvency II extrapolation of 2027, such as `ufr`.",
    )
    illiquidity_premium: Premium | None = Field(
        default=None,
        description="For IFRS 17, a decimal that is added to the annual zero rates after any "
        "extrapolation. A table by term, such as `{ 20 = 0.005, 60 = 0 }`, is linear between its "
        "terms and level outside. Assets are valued without it.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Require exactly one source of rates, and refuse the keys that do not apply to it."""
        given = [name for name in _SOURCES if getattr(self, name) is not None]
        if len(given) != 1:
            problem = f"has both {given[0]} and {given[1]}" if given else "has no rates or no terms"
            raise InputError(
                f"{problem}; give one of flat, terms with rates, file, nelson_siegel or svensson"
            )
        reason = f"this curve is given by {given[0]}"
        if self.file is None:
            self.refuse(_FILE_KEYS, reason)
        if self.terms is None:
            self.refuse("rates discount_factors", reason)
        if self.file is None and self.terms is None:
            self.refuse("kind frequency", reason)
        if self.flat is not None:
            self.refuse("smith_wilson convergence", reason)
        if self.smith_wilson and self.convergence:
            raise InputError("give smith_wilson or convergence, not both")
        if abs(self.credit_adjustment or 0) > _MAX_CREDIT_ADJUSTMENT:
            raise InputError("credit_adjustment is past 0.02; write a decimal, 0.001 for 10 bp")
        return self

    def build(self, path: Path | None) -> Curve:
        """Return the curve. `path` is where the key `file` points, or None without that key."""
        curve = self._without_premium(path)
        return with_premium(curve, self.illiquidity_premium) if self.illiquidity_premium else curve

    def _without_premium(self, path: Path | None) -> Curve:
        """Return the curve that the source of rates and the extrapolation give."""
        if path:
            from esg.market.curves.files.reader import read_quoted  # most commands read a manifest

            quoted = read_quoted(path, self.with_columns())
            with within(path):
                return self._curve_of(quoted)
        curve = self._curve_of(self._quotes_in_table())
        return curve.replace(quoted_to=None) if self.flat is not None else curve

    def _curve_of(self, quoted: Quoted) -> Curve:
        """Return the curve on these quotes, with the part of it that is volatility adjustment."""
        self._check_quotes(quoted)
        # A curve that is chosen by its country is a supervisor's, and par rates never are.
        extrapolated = quoted.kind != "par" and (quoted.extrapolated or bool(self.country))
        if extrapolated and self.convergence and self.convergence.weights:
            self._object_to_weights(quoted)
        quoted = replace(quoted, frequency=self.frequency or 1, extrapolated=extrapolated)
        source = f"{quoted.source}, {self._how_read(quoted)}"
        if self.interpolation == "spline":
            quoted, source = replace(quoted, interpolation="spline"), f"{source}, cubic spline"
        curve = self._fit(replace(quoted, source=source))
        if curve.interpolation:
            # A table of a formula has nothing to overshoot, but its quotes may have.
            on_quotes = quoted.curve() if self.convergence else curve
            (curve.market_quotes or on_quotes).warn_of_overshoot()
        uses_later_quotes = curve.market_quotes or curve.recipe
        if quoted.eiopa_sign == "name" and quoted.kind != "par" and uses_later_quotes:
            self._doubt_later_quotes()
        # The volatility adjustment's part is the difference from a like fit to the rates without
        # it. An empty `va_spreads` records an adjustment of unknown size.
        if quoted.without_va is None:
            return curve
        if np.isnan(quoted.without_va).any():
            return curve.replace(va_spreads=())
        basic = self._fit(replace(quoted, values=quoted.without_va))
        spreads = curve.zero_rate(curve.terms) - basic.zero_rate(curve.terms)
        return curve.replace(va_spreads=tuple(spreads.tolist()))

    def _object_to_weights(self, quoted: Quoted) -> None:
        """Refuse or warn of `weights` on EIOPA's published rates, whose long end is not quoted.

        It is an error with the key `country` or with the whole workbook. A lone sheet gets only a
        warning, so that model files which an earlier release accepted still open.
        """
        problem = (
            "EIOPA's published rates are extrapolated already, so they cannot give the last "
            "liquid forward rate"
        )
        hint = "give par swap rates out to the last term with a weight"
        if self.country or quoted.eiopa_sign == "workbook":
            raise InputError(f"{problem}; {hint}")
        warn(
            f"{self.file}: {problem}; it is taken from them all the same, so the curve past the "
            "first smoothing point is not the regulation's, and assets are valued on them as if "
            f"they were market quotes; {hint}"
        )

    def _doubt_later_quotes(self) -> None:
        """Warn that long rates which count as market quotes may be EIOPA's extrapolation."""
        if self.convergence and self.convergence.weights:
            uses = "for the last liquid forward rate and for assets"
            hint = "give par swap rates out to the last term with a weight"
        else:
            uses, hint = "for assets", "remove those rows"
        warn(
            f"{self.file}: the rates past the liquid terms are taken as market quotes, {uses}, "
            "though its name suggests EIOPA's rates, which are extrapolated already; if they are "
            f"EIOPA's, {hint}; if not, take 'EIOPA' out of the name of the file or the column"
        )

    def _check_quotes(self, quoted: Quoted) -> None:
        """Refuse keys that do not apply to this kind of quote, and rates out of all range."""
        if quoted.kind != "par":
            self.refuse("frequency", "only par rates have a payment frequency")
        elif self.compounding not in (None, "annual"):
            self.refuse("compounding", "par rates are paid as coupons, not compounded")
        if quoted.kind == "discount":
            self.refuse("credit_adjustment", "these are discount factors, not rates")
        absurd = quoted.values[(quoted.values <= -1) | (quoted.values > _MAX_RATE)]
        if absurd.size:
            raise InputError(
                f"a rate of {100 * absurd[0]:g}% is not above -100% and at most 500%; "
                "check the unit"
            )

    def _how_read(self, quoted: Quoted) -> str:
        """Return the words by which the curve's source records how its figures were read."""
        reading = describe_quotes(quoted.kind, quoted.compounding, quoted.frequency)
        if self.flat is not None:
            reading = quoted.compounding
        return f"{reading} less {self.credit_adjustment:g}" if self.credit_adjustment else reading

    def _fit(self, quoted: Quoted) -> Curve:
        """Return the curve on the quotes less the credit adjustment, extrapolated if so asked."""
        quoted = replace(quoted, values=quoted.values - (self.credit_adjustment or 0))
        if self.smith_wilson:
            with within("smith_wilson"):
                return self.smith_wilson.fit(quoted)
        if self.convergence:
            with within("convergence"):
                return self.convergence.fit(quoted)
        return quoted.curve()

    def _quotes_in_table(self) -> Quoted:
        """Return the quotes that a formula, a flat rate or the table's own lists give."""
        if formula := self.nelson_siegel or self.svensson:
            terms = fine_terms()
            rates = self._as_decimals(formula.rates(terms))
            return Quoted(terms, rates, "zero", self.compounding or "continuous", formula.name)
        if self.flat is not None:
            rates = self._as_decimals(np.array([self.flat]))
            source = f"flat {rates[0]:g}"
            return Quoted(np.ones(1), rates, "zero", self.compounding or "annual", source)
        return self._listed_quotes()

    def _listed_quotes(self) -> Quoted:
        """Return the quotes in `terms` and `rates` or `discount_factors`, in order of term."""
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
            if values.max(initial=0) > MAX_DISCOUNT_FACTOR or (values[terms == 0] != 1).any():
                raise InputError(
                    "discount_factors are the prices of 1, such as 0.97, and 1 at term 0"
                )
        else:
            values = self._as_decimals(values)
        order = np.argsort(terms)
        terms, values = terms[order], values[order]
        _check_terms(terms)
        future = terms > 0
        return Quoted(terms[future], values[future], kind, self.compounding or "annual", "inline")

    def _as_decimals(self, rates: Array) -> Array:
        """Return rates in the table's `unit` as decimals. Without one, refuse a likely percent."""
        largest = max(rates, key=abs, default=0.0)
        if self.unit is None and abs(largest) > RATE_LIMIT:
            raise InputError(
                f"the rate {largest:g} is above {RATE_LIMIT:g} in size and has no unit, so it may "
                f"be in percent; set {setting('unit', 'percent', 'bp', 'decimal')}"
            )
        return np.array([cells.as_decimal(rate, self.unit) for rate in rates])


def _check_terms(terms: Array) -> None:
    """Refuse sorted terms that repeat, that are all 0, or that cannot be in years."""
    repeated = terms[:-1][np.diff(terms) < SAME_TERM]
    if repeated.size:
        raise InputError(f"the term {repeated[0]:g} is given twice; remove one")
    if not terms.any():
        raise InputError("terms needs a term above 0; add one")
    if terms[-1] > MAX_YEARS:
        raise InputError(f'a term of {terms[-1]:g} years; write years, or text such as "90D"')


def resolve_curve(table: Any, origin: Origin) -> Curve:
    """Return the curve for a user's `curve` table, for a stored curve's keys, or for a `Curve`."""
    if isinstance(table, Curve):
        return table
    keys = as_table(table)
    if "discount_factors" in keys and keys.keys() & {"source", "quoted_to"}:
        return Curve.parse(keys)  # as a manifest holds it
    definition = CurveDefinition.parse(keys)
    return definition.build(None if definition.file is None else origin.locate(definition.file))


def read_curve(path: PathLike, **keys: Any) -> Curve:
    """Return the curve in a file. The keywords are the keys of a model file's `curve` table."""
    return CurveDefinition.parse({"file": str(path), **keys}).build(Path(path))


def _resolve_field(table: Any, info: ValidationInfo) -> Curve:
    return resolve_curve(table, Origin.of(info))


CurveField = Annotated[Curve, BeforeValidator(_resolve_field)]  # the type of a spec's key `curve`
