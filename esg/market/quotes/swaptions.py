"""Swaption volatilities, from an expiry-by-tenor matrix or a long table."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from esg.errors import InputError
from esg.files import PathLike
from esg.market.quotes.common import (
    EXPIRY,
    VOLATILITY,
    LongTable,
    Matrix,
    QuoteKeys,
    Quotes,
    VolatilityType,
    check_volatilities,
    open_quotes,
    places,
    volatilities,
)
from esg.numerics.arrays import Array
from esg.tables.cells import fold, show, words
from esg.tables.column import Column
from esg.tables.remedy import setting

_TENOR = ("tenor", "swap tenor", "swap term", "term", "length", "swap length", "swap")
_TYPES = ("normal", "bachelier", "lognormal", "black", "shifted", "shifted lognormal", "atm")
_VOLATILITY = (*VOLATILITY, *(f"{kind} {name}" for kind in _TYPES for name in VOLATILITY[:2]))
# The range of a typical quote, and the most for any one.
_NORMAL = (1e-4, 0.05), 0.1
_LOGNORMAL = (0.03, 3.0), 10.0


@dataclass(frozen=True, kw_only=True)
class SwaptionQuotes(Quotes):
    tenor: Array
    strike: Array  # NaN where the strike is the forward rate plus `offset`
    offset: Array
    shift: Array
    volatility: Array
    volatility_type: VolatilityType


def read_swaptions(path: PathLike, keys: QuoteKeys | None = None) -> SwaptionQuotes:
    """The quotes that pass the filters, as decimals. Volatilities are normal unless stated."""
    keys = keys or QuoteKeys()
    layout = open_quotes(Path(path), keys, ["expiry", "tenor", "volatility"])
    quotes = _matrix(layout, keys) if isinstance(layout, Matrix) else _long(layout, keys)
    quotes = quotes.without(np.isnan(quotes.volatility), "blank").by_weight().by_expiry(keys)
    quotes = quotes.inside(quotes.tenor, keys.tenors, "tenors")
    years = np.round(quotes.tenor)
    quotes.refuse(
        (years < 1) | (np.abs(quotes.tenor - years) > 1e-6),
        "a tenor of {:.4g} years is not a whole number from 1, and swaps here pay annually; remove "
        f"it or use {setting('tenors')}, or if tenors run down a matrix, write tenor/expiry in its "
        "corner",
        quotes.tenor,
    )
    _check_size(quotes)
    terms = (quotes.expiry, years, quotes.strike, quotes.offset)
    return replace(quotes, tenor=years).distinct(terms, quotes.volatility)


def _matrix(matrix: Matrix, keys: QuoteKeys) -> SwaptionQuotes:
    expiry, tenor = matrix.down, matrix.across
    if "tenor" in words(expiry.name) and {"expiry", "option"} & set(words(tenor.name)):
        expiry, tenor = (tenor, expiry) if expiry.name != tenor.name else (expiry, tenor)
    return _quotes(
        matrix.body,
        keys,
        matrix.spread(expiry, expiry.terms(keys.term_unit, keys.date)),
        matrix.spread(tenor, tenor.terms(keys.term_unit)),
        matrix.weights(keys),
    )


def _long(table: LongTable, keys: QuoteKeys) -> SwaptionQuotes:
    column, shift = table.find(*_VOLATILITY), table.find("shift", "displacement")
    if not column:
        raise table.lacks("volatility")
    if shift and keys.shift is not None:
        raise shift.error(0, f"the file has its own shifts; remove {setting('shift')}")
    quotes = _quotes(
        column,
        keys,
        table.column(*EXPIRY, "option tenor", "option term").terms(keys.term_unit, keys.date),
        table.column(*_TENOR).terms(keys.term_unit),
        table.weights(keys),
        shift.rates(keys.strike_unit, key="strike_unit") if shift else None,
    )
    if strike := table.find("strike", "strike rate"):
        quotes = replace(quotes, strike=_strikes(strike, keys, math.nan))
    elif offset := table.find("offset", "strike offset", "spread", "strike spread"):
        quotes = replace(quotes, offset=_strikes(offset, keys, 0.0))
    table.warn_of_unused()
    return quotes


def _strikes(column: Column, keys: QuoteKeys, at_the_money: float) -> Array:
    cells = ["" if show(cell).lower() == "atm" else cell for cell in column.cells]
    return replace(column, cells=cells).rates(
        keys.strike_unit, blank=at_the_money, key="strike_unit"
    )


def _quotes(
    column: Column,
    keys: QuoteKeys,
    expiry: Array,
    tenor: Array,
    weight: Array,
    shift: Array | None = None,
) -> SwaptionQuotes:
    place, zeros = column.notation.grid.place, np.zeros(len(column))
    if keys.shift is not None:
        if abs(keys.shift) > 0.25:
            raise InputError(f"{setting('shift', keys.shift)} is too large; write 0.03 for 3%")
        shift = zeros + keys.shift
    shifted = shift is not None and bool(shift.any())
    kind = keys.volatility_type or _stated_type(column.name) or ("shifted" if shifted else "normal")
    if kind == "shifted" and shift is None:
        raise InputError(
            f"{place}: shifted volatilities need a shift; set {setting('shift', 0.03)}"
        )
    if kind == "normal" and shifted:
        raise InputError(f"{place}: normal volatilities have no shift; remove it")
    return SwaptionQuotes(
        source=place,
        place=places(column),
        expiry=expiry,
        tenor=tenor,
        weight=weight,
        strike=zeros + math.nan,
        offset=zeros,
        shift=zeros if shift is None else shift,
        volatility=volatilities(column, keys, (_NORMAL if kind == "normal" else _LOGNORMAL)[0][1]),
        volatility_type="shifted" if shifted else kind,
    )


def _stated_type(header: str) -> VolatilityType | None:
    found = re.search("shifted|lognormal|black|normal|bachelier", fold(header))
    if not found:
        return None
    if found[0] == "shifted":
        return "shifted"
    return "lognormal" if found[0] in ("lognormal", "black") else "normal"


def _check_size(quotes: SwaptionQuotes) -> None:
    if quotes.volatility_type == "normal":
        remedy = f"if it is log-normal, set {setting('volatility_type', 'lognormal')}, or else "
        check_volatilities(quotes, quotes.volatility, *_NORMAL, "a normal volatility", remedy)
    else:
        remedy = f"if it is normal, set {setting('volatility_type', 'normal')}, or else "
        check_volatilities(
            quotes, quotes.volatility, *_LOGNORMAL, "a log-normal volatility", remedy
        )
