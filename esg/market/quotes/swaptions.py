"""Swaption volatilities, from an expiry-by-tenor matrix, a long table or a cube."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from esg.errors import InputError, warn
from esg.io.files import PathLike
from esg.io.tables.cells import PERIOD, is_value
from esg.io.tables.column import Column
from esg.io.tables.columns import Columns, check_brackets
from esg.io.tables.hints import for_target, setting
from esg.io.tables.shapes.corner import DIRECTION_WORDS
from esg.io.tables.table import Table
from esg.market.quotes import strikes
from esg.market.quotes.chains import Figures, bid_and_ask
from esg.market.quotes.common import (
    EXPIRY,
    VOLATILITY,
    QuoteKeys,
    Quotes,
    VolatilityType,
    check_volatilities,
    places,
)
from esg.market.quotes.layouts import (
    Matrix,
    as_columns,
    as_matrix,
    is_matrix,
    open_quotes,
    row_weights,
)
from esg.market.quotes.sides import CLUES, rows_of
from esg.market.quotes.volatilities import (
    KNOWN,
    described_volatility,
    stated_type,
    volatilities,
    with_conventions,
)
from esg.numerics.arrays import Array

_EXPIRY = (*EXPIRY, "option tenor", "option term", "option maturity", "option")
_TENOR = (
    "tenor",
    "swap tenor",
    "swap term",
    "term",
    "length",
    "swap length",
    "swap",
    "tail",
    "swap maturity",
    "underlying tenor",
)
_TYPES = (
    "normal",
    "bachelier",
    "lognormal",
    "black",
    "shifted",
    "shifted lognormal",
    "atm",
    "bp",
    "mid",
)
_VOLATILITY = (*VOLATILITY, *(f"{kind} {name}" for kind in _TYPES for name in VOLATILITY[:2]))
_OFFSET = ("offset", "strike offset", "spread", "strike spread", "relative strike")
_AT_THE_MONEY = ("atm", "atmf", "forward", "fwd", "rate")
# The range of a typical quote, and the most for any one.
_NORMAL = (1e-4, 0.05), 0.1
_LOGNORMAL = (0.03, 3.0), 10.0
_LEAST_YEARLY = 0.001  # below the lowest normal volatilities of the yen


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
    with for_target(keys.target):
        return _read(Path(path), keys)


def _read(path: Path, keys: QuoteKeys) -> SwaptionQuotes:
    table = open_quotes(path, keys, ["expiry", "tenor", "volatility", *_EXPIRY, *_TENOR])
    if _is_cube(table):
        quotes = _cube(as_columns(*with_conventions(table, keys)), keys)
    elif is_matrix(table):
        quotes = _matrix(as_matrix(table, keys), keys)
    else:
        quotes = _long(as_columns(*with_conventions(table, keys)), keys)
    quotes = quotes.without(np.isnan(quotes.volatility), "blank").by_weight().by_expiry(keys)
    quotes = quotes.inside(quotes.tenor, keys.tenors, "tenors")
    years = np.round(quotes.tenor)
    quotes.refuse(
        (years < 1) | (np.abs(quotes.tenor - years) > 1e-6),
        "a tenor of {:.4g} years is not a whole number from 1, and swaps here pay annually; remove "
        f"it or use {setting('tenors')}, or if tenors run down a matrix, set "
        f"{setting('rows', 'tenor')}",
        quotes.tenor,
    )
    _check_size(quotes, keys)
    terms = (quotes.expiry, years, quotes.strike, quotes.offset)
    return replace(quotes, tenor=years).distinct(terms, quotes.volatility)


def _matrix(matrix: Matrix, keys: QuoteKeys) -> SwaptionQuotes:
    rows = matrix.rows_by_keys(keys, list(CLUES)) or rows_of(matrix)
    expiries, tenors = (matrix.down, matrix.across)[:: 1 if rows == "expiry" else -1]
    if not keys.rows:
        check_brackets(matrix.body, {*KNOWN, *PERIOD, *DIRECTION_WORDS}, setting("rows", rows))
    return _quotes(
        matrix.body,
        keys,
        matrix.spread(expiries, expiries.terms(keys.term_unit, keys.date)),
        matrix.spread(tenors, tenors.terms(keys.term_unit)),
        matrix.weights(keys, CLUES, rows),
    )


def _long(columns: Columns, keys: QuoteKeys) -> SwaptionQuotes:
    column = None if columns.is_mapped("bid") else columns.take(*_VOLATILITY, known=KNOWN)
    pair = None if column else bid_and_ask(columns, ["", *_VOLATILITY], KNOWN)
    if (column := column or (pair[0] if pair else described_volatility(columns))) is None:
        raise columns.lacks(*VOLATILITY)
    quotes = _quotes(column, keys, *_contracts(columns, keys))
    offsets = columns.is_mapped(*_OFFSET)
    if not offsets and (
        found := columns.optional(
            "strike", "strike rate", known=strikes.KNOWN, unlike=_AT_THE_MONEY
        )
    ):
        strike, offset = strikes.strikes_and_offsets(found, keys)
    elif found := columns.optional(*_OFFSET, known=strikes.KNOWN):
        strike, offset = strikes.strikes_and_offsets(found, keys, offsets=True)
    elif found := columns.take("k", "moneyness", known=strikes.KNOWN):
        strike, offset = strikes.strikes_and_offsets(found, keys)
    else:
        strike, offset = quotes.strike, quotes.offset
    quotes = replace(quotes, strike=strike, offset=offset)
    columns.finish(misspelt=False)
    if pair:
        usual = _usual(quotes.volatility_type)
        mid = Figures.mid(*pair, lambda side: volatilities(side, keys, usual))
        quotes = replace(quotes, volatility=mid.value).without_gaps(mid.value, mid.reason)
    return quotes


def _contracts(columns: Columns, keys: QuoteKeys) -> tuple[Array, Array, Array, Array | None]:
    """The expiry, tenor, weight and shift of each row."""
    shift = columns.optional("shift", "displacement")
    if shift and keys.shift is not None:
        raise shift.error(0, f"the file has its own shifts; remove {setting('shift')}")
    return (
        columns.need(*_EXPIRY, known=PERIOD).terms(keys.term_unit, keys.date),
        columns.need(*_TENOR, known=PERIOD).terms(keys.term_unit),
        row_weights(columns, keys),
        shift.rates(keys.strike_unit, key="strike_unit") if shift else None,
    )


def _is_cube(table: Table) -> bool:
    """Two columns of terms, and then one for each strike."""
    struck = [one for one in table.columns if strikes.is_strike(one.name)]
    others = [one for one in table.columns if one.name and not is_value(one.name)]
    numbered = any(not one.name.isalpha() for one in struck)  # ATM alone may be the forward rate
    return numbered and sum(one.is_numeric() and one not in struck for one in others) > 1


def _cube(columns: Columns, keys: QuoteKeys) -> SwaptionQuotes:
    table = columns.table
    expiry, years, weight, shift = _contracts(columns, keys)
    struck = [
        columns.use(one, "volatility") for one in list(columns.rest) if strikes.is_strike(one.name)
    ]
    if not struck:
        raise columns.lacks(*VOLATILITY)
    columns.finish(misspelt=False)
    names, header = [one.name for one in struck], table.header or table.rows[0]
    top = [header.cells[table.position(one) - 1] for one in struck]
    labels = Column("", top, [header.line] * len(top), table.notation, names)
    strike, offset = strikes.strikes_and_offsets(labels, keys)
    body = Column(
        "",
        [cell for one in struck for cell in one.cells],
        [line for one in struck for line in one.lines],
        table.notation,
        [name for name in names for _ in range(len(table))],
    )
    expiry, years, weight = (np.tile(one, len(struck)) for one in (expiry, years, weight))
    shift = None if shift is None else np.tile(shift, len(struck))
    quotes = _quotes(body, keys, expiry, years, weight, shift)
    quotes = replace(quotes, strike=strike.repeat(len(table)), offset=offset.repeat(len(table)))
    _check_levels(quotes, table.title)
    return quotes


def _check_levels(cube: SwaptionQuotes, title: str) -> None:
    """Brokers also quote a smile as what it adds to the volatility at the money."""
    quoted, central = ~np.isnan(cube.volatility), np.isnan(cube.strike) & (cube.offset == 0)
    middle, wings = cube.volatility[quoted & central], cube.volatility[quoted & ~central]
    small = len(middle) and len(wings) and np.median(wings) < np.median(middle) / 2
    if small or (not len(middle) and re.search(r"(?i)\bvol\w* spreads?", title)):
        raise InputError(
            f"{cube.source}: the figures away from the money look like spreads over the "
            "volatility at the money; add that to them"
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
    kind = keys.volatility_type or stated_type(column) or ("shifted" if shifted else "normal")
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
        volatility=volatilities(column, keys, _usual(kind)),
        volatility_type="shifted" if shifted else kind,
    )


def _usual(kind: VolatilityType) -> tuple[float, float]:
    return (_NORMAL if kind == "normal" else _LOGNORMAL)[0]


def _check_size(quotes: SwaptionQuotes, keys: QuoteKeys) -> None:
    """The other type is proposed where the figures would fit it, if need be in percent."""
    normal, middle = quotes.volatility_type == "normal", np.median(quotes.volatility)
    other: VolatilityType = "lognormal" if normal else "normal"
    (low, high), flag = _usual(other), setting("volatility_type", other)
    before = f"if it is {other}, set {flag}, or else " * bool(low <= middle <= high)
    after = f", or if it is {other} in percent, set {flag} and {setting('unit', 'percent')}"
    after *= bool(normal and low <= middle / 100 <= high)
    what = "a normal volatility" if normal else "a log-normal volatility"
    check_volatilities(
        quotes, quotes.volatility, *(_NORMAL if normal else _LOGNORMAL), what, before, after
    )
    if normal and middle < _LEAST_YEARLY and not keys.volatility_per:
        warn(
            f"{quotes.source}: volatilities of {middle * 1e4:.2g} bp a year look like those of a "
            f"day; set {setting('volatility_per', 'day', 'year')}"
        )
