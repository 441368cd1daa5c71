"""Swaption volatilities, from a matrix, a long table or a cube.

- A matrix holds quotes at the money, by expiry and tenor.
- A long table has `expiry`, `tenor`, and `volatility` or `bid` and `ask`. It may add `weight`,
  `shift`, and either `strike` or `offset`.
- A cube has `expiry`, `tenor`, and a column for each strike, such as `-50bp`, `ATM` and `+50bp`.

The expiry is the option's, and the tenor is the length of the swap that starts then. An offset is
the strike less the forward swap rate. A shift is added to both rate and strike before Black's
formula is applied.
"""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from esg.errors import InputError, warn
from esg.io.files import PathLike
from esg.io.tables.cells import PERIOD, is_value
from esg.io.tables.column import Column
from esg.io.tables.corner import DIRECTION_WORDS
from esg.io.tables.hints import for_target, setting
from esg.io.tables.lookup import ColumnLookup, check_brackets
from esg.io.tables.table import Table
from esg.market.quotes.chains import QuotedValues, bid_and_ask
from esg.market.quotes.common import (
    EXPIRY,
    VOLATILITY,
    QuoteKeys,
    Quotes,
    check_volatilities,
    places,
)
from esg.market.quotes.layouts import (
    Matrix,
    as_columns,
    as_matrix,
    concatenated,
    is_matrix,
    open_quotes,
    row_weights,
)
from esg.market.quotes.swaption_sides import CLUES, rows_of
from esg.market.quotes.swaption_strikes import STRIKE_WORDS, is_strike, strikes_and_offsets
from esg.market.quotes.volatilities import (
    VOLATILITY_WORDS,
    described_volatility,
    read_volatilities,
    stated_type,
    with_conventions,
)
from esg.numerics.arrays import Array
from esg.options.quotes import VolatilityType

# The headers that each column may have. The first is its key in the user's `columns`.
_EXPIRY = (*EXPIRY, "option tenor", "option term", "option maturity", "option")
_TENOR = (
    "tenor", "swap tenor", "swap term", "term", "length", "swap length", "swap", "tail",
    "swap maturity", "underlying tenor",
)  # fmt: skip
_QUALIFIERS = (
    "normal", "bachelier", "lognormal", "black", "shifted", "shifted lognormal", "atm", "bp", "mid",
)  # fmt: skip
_VOLATILITY = (
    *VOLATILITY,
    *(f"{qualifier} {noun}" for qualifier in _QUALIFIERS for noun in ("volatility", "vol")),
)
_OFFSET = ("offset", "strike offset", "spread", "strike spread", "relative strike")
_NOT_A_STRIKE = ("atm", "atmf", "forward", "fwd", "rate")  # as in `ATM strike`, the forward rate

# A median normal volatility under this, which is below the lowest of the yen, is likely per day.
_LEAST_YEARLY = 0.001
_LARGEST_SHIFT = 0.25  # markets use 1% to 3%, so a larger one was meant in percent


class _Sizes(NamedTuple):
    """Sizes past which a volatility is taken to have a wrong unit or type. They are judgements."""

    usual: tuple[float, float]  # the range of the median quote
    largest: float  # of any one quote


_NORMAL = _Sizes((1e-4, 0.05), 0.1)
_LOGNORMAL = _Sizes((0.03, 3.0), 10.0)


@dataclass(frozen=True, kw_only=True)
class SwaptionQuotes(Quotes):
    """Swaptions with their volatilities as quoted. Rates are decimals, and terms are years."""

    tenor: Array
    strike: Array  # NaN where the strike is the forward rate plus `offset`
    offset: Array
    shift: Array  # of a shifted log-normal volatility, and otherwise 0
    volatility: Array
    volatility_type: VolatilityType


class _Terms(NamedTuple):
    """What a file says of each quote, beside its strike and its volatility."""

    expiry: Array
    tenor: Array
    weight: Array
    shift: Array | None = None


def read_swaptions(path: PathLike, keys: QuoteKeys | None = None) -> SwaptionQuotes:
    """Return the quotes that pass the filters. Volatilities are normal unless stated otherwise."""
    keys = keys or QuoteKeys()
    with for_target(keys.target):
        quotes = _read_all(Path(path), keys)
        quotes = quotes.without(np.isnan(quotes.volatility), "blank").by_weight().by_expiry(keys)
        quotes = _with_whole_tenors(quotes.inside(quotes.tenor, keys.tenors, "tenors"))
        _check_size(quotes, keys)
        contract = (quotes.expiry, quotes.tenor, quotes.strike, quotes.offset)
        return quotes.distinct(contract, quotes.volatility)


def _read_all(path: Path, keys: QuoteKeys) -> SwaptionQuotes:
    """Return the quotes of a file in any layout, unfiltered and with NaN for a blank."""
    table = open_quotes(path, keys, ["expiry", "tenor", "volatility", *_EXPIRY, *_TENOR])
    is_cube = _is_cube(table)
    if is_matrix(table) and not is_cube:
        return _from_matrix(as_matrix(table, keys), keys)
    columns = as_columns(*with_conventions(table, keys))
    return _from_cube(columns, keys) if is_cube else _from_long_table(columns, keys)


def _with_whole_tenors(quotes: SwaptionQuotes) -> SwaptionQuotes:
    """Return the quotes with tenors free of rounding error, and refuse any of a broken year."""
    years = np.round(quotes.tenor)
    quotes.refuse(
        (years < 1) | (np.abs(quotes.tenor - years) > 1e-6),
        "a tenor of {:.4g} years is not a whole number from 1, and swaps here pay annually; remove "
        f"it or use {setting('tenors')}, or if tenors run down a matrix, set "
        f"{setting('rows', 'tenor')}",
        quotes.tenor,
    )
    return replace(quotes, tenor=years)


def _from_matrix(matrix: Matrix, keys: QuoteKeys) -> SwaptionQuotes:
    """Return a quote at the money for each cell of a matrix."""
    rows = matrix.rows_by_keys(keys, list(CLUES)) or rows_of(matrix)
    expiries, tenors = matrix.expiries_first(rows)
    if not keys.rows:
        understood = {*VOLATILITY_WORDS, *PERIOD, *DIRECTION_WORDS}
        check_brackets(matrix.body, understood, setting("rows", rows))
    terms = _Terms(
        expiry=matrix.per_cell(expiries, expiries.terms(keys.term_unit, keys.date)),
        tenor=matrix.per_cell(tenors, tenors.terms(keys.term_unit)),
        weight=matrix.weights(keys, CLUES, rows),
    )
    return _at_the_money(matrix.body, terms, keys)


def _from_long_table(columns: ColumnLookup, keys: QuoteKeys) -> SwaptionQuotes:
    """Return a quote for each row of a long table."""
    column, asks = _take_volatilities(columns)
    quotes = _at_the_money(column, _take_terms(columns, keys), keys)
    if strikes := _take_strikes(columns, keys):
        quotes = replace(quotes, strike=strikes[0], offset=strikes[1])
    columns.finish(misspelt=False)
    if asks is None:
        return quotes
    usual = _sizes(quotes.volatility_type).usual
    mid = QuotedValues.mid(column, asks, lambda side: read_volatilities(side, keys, usual))
    return replace(quotes, volatility=mid.value).without_gaps(mid.value, mid.reason)


def _take_volatilities(columns: ColumnLookup) -> tuple[Column, Column | None]:
    """Take the column of volatilities and None, or the columns of their bids and asks."""
    if not columns.is_mapped("bid"):
        column = columns.take(*_VOLATILITY, known=VOLATILITY_WORDS)
        if column:
            return column, None
    if pair := bid_and_ask(columns, ["", *_VOLATILITY], VOLATILITY_WORDS):
        return pair
    column = described_volatility(columns)
    if column is None:
        raise columns.lacks(*VOLATILITY)
    return column, None


def _take_strikes(columns: ColumnLookup, keys: QuoteKeys) -> tuple[Array, Array] | None:
    """Take each row's strike and offset, or return None if the table has no column for them."""
    if not columns.is_mapped(*_OFFSET):
        column = columns.optional("strike", "strike rate", known=STRIKE_WORDS, unlike=_NOT_A_STRIKE)
        if column:
            return strikes_and_offsets(column, keys)
    if column := columns.optional(*_OFFSET, known=STRIKE_WORDS):
        return strikes_and_offsets(column, keys, headed_as_offsets=True)
    if column := columns.take("k", "moneyness", known=STRIKE_WORDS):
        return strikes_and_offsets(column, keys)
    return None


def _take_terms(columns: ColumnLookup, keys: QuoteKeys) -> _Terms:
    """Take the expiry, tenor, weight and any shift of each row."""
    shift = columns.optional("shift", "displacement")
    if shift and keys.shift is not None:
        raise shift.error(0, f"the file has its own shifts; remove {setting('shift')}")
    return _Terms(
        expiry=columns.need(*_EXPIRY, known=PERIOD).terms(keys.term_unit, keys.date),
        tenor=columns.need(*_TENOR, known=PERIOD).terms(keys.term_unit),
        weight=row_weights(columns, keys),
        shift=shift.rates(keys.strike_unit, key="strike_unit") if shift else None,
    )


def _is_cube(table: Table) -> bool:
    """Return whether a table has two columns of terms, and then one for each strike."""
    by_strike = [column for column in table.columns if is_strike(column.name)]
    if all(column.name.isalpha() for column in by_strike):  # ATM alone may be the forward rate
        return False
    named = [column for column in table.columns if column.name and not is_value(column.name)]
    return sum(column.is_numeric() and column not in by_strike for column in named) > 1


def _from_cube(columns: ColumnLookup, keys: QuoteKeys) -> SwaptionQuotes:
    """Return a quote for each cell of a cube, one strike after another."""
    table = columns.table
    by_row = _take_terms(columns, keys)
    by_strike = [
        columns.use(column, "volatility")
        for column in list(columns.unclaimed)
        if is_strike(column.name)
    ]
    if not by_strike:
        raise columns.lacks(*VOLATILITY)
    columns.finish(misspelt=False)
    header = table.header or table.rows[0]
    labels = [header.cells[table.position(column) - 1] for column in by_strike]
    names = [column.name for column in by_strike]
    strikes = Column("", labels, [header.line] * len(labels), table.notation, names)
    strike, offset = strikes_and_offsets(strikes, keys)
    count = len(by_strike)
    terms = _Terms(
        expiry=np.tile(by_row.expiry, count),
        tenor=np.tile(by_row.tenor, count),
        weight=np.tile(by_row.weight, count),
        shift=None if by_row.shift is None else np.tile(by_row.shift, count),
    )
    body = replace(concatenated(by_strike, ""), notation=table.notation)
    quotes = _at_the_money(body, terms, keys)
    quotes = replace(quotes, strike=strike.repeat(len(table)), offset=offset.repeat(len(table)))
    _refuse_volatility_spreads(quotes, table.title)
    return quotes


def _refuse_volatility_spreads(cube: SwaptionQuotes, title: str) -> None:
    """Refuse a smile that is quoted, as brokers do, by what it adds to the quote at the money.

    The sign of it is a median away from the money of under half that at the money. In a cube
    without quotes at the money, only the title can tell.
    """
    is_quoted = ~np.isnan(cube.volatility)
    is_central = np.isnan(cube.strike) & (cube.offset == 0)
    centre = cube.volatility[is_quoted & is_central]
    wings = cube.volatility[is_quoted & ~is_central]
    if len(centre):
        are_spreads = len(wings) > 0 and np.median(wings) < np.median(centre) / 2
    else:
        are_spreads = bool(re.search(r"(?i)\bvol\w* spreads?", title))
    if are_spreads:
        raise InputError(
            f"{cube.source}: the figures away from the money look like spreads over the "
            "volatility at the money; add that to them"
        )


def _at_the_money(column: Column, terms: _Terms, keys: QuoteKeys) -> SwaptionQuotes:
    """Return a quote at the money for each cell of a column of volatilities.

    A caller whose file has strikes puts them in afterwards.
    """
    zeros = np.zeros(len(column))
    shift = terms.shift
    if keys.shift is not None:
        if abs(keys.shift) > _LARGEST_SHIFT:
            raise InputError(f"{setting('shift', keys.shift)} is too large; write 0.03 for 3%")
        shift = zeros + keys.shift
    volatility_type = _volatility_type(column, shift, keys)
    return SwaptionQuotes(
        source=column.file,
        place=places(column),
        expiry=terms.expiry,
        tenor=terms.tenor,
        weight=terms.weight,
        strike=np.full(len(column), math.nan),
        offset=zeros,
        shift=zeros if shift is None else shift,
        volatility=read_volatilities(column, keys, _sizes(volatility_type).usual),
        volatility_type=volatility_type,
    )


def _volatility_type(column: Column, shift: Array | None, keys: QuoteKeys) -> VolatilityType:
    """Return the type that the user or the file states, checked against any shift."""
    place = column.file
    stated = keys.volatility_type or stated_type(column)
    if stated == "shifted" and shift is None:
        raise InputError(
            f"{place}: shifted volatilities need a shift; set {setting('shift', 0.03)}"
        )
    if shift is None or not shift.any():
        return stated or "normal"
    if stated == "normal":
        raise InputError(f"{place}: normal volatilities have no shift; remove it")
    return "shifted"


def _sizes(volatility_type: VolatilityType) -> _Sizes:
    return _NORMAL if volatility_type == "normal" else _LOGNORMAL


def _check_size(quotes: SwaptionQuotes, keys: QuoteKeys) -> None:
    """Refuse volatilities of the wrong size, and propose the other type if they would fit it."""
    is_normal = quotes.volatility_type == "normal"
    median = np.median(quotes.volatility)
    other: VolatilityType = "lognormal" if is_normal else "normal"
    low, high = _sizes(other).usual
    flag = setting("volatility_type", other)
    first_advice = last_advice = ""
    if low <= median <= high:
        first_advice = f"if it is {other}, set {flag}, or else "
    if is_normal and low <= median / 100 <= high:
        last_advice = (
            f", or if it is {other} in percent, set {flag} and {setting('unit', 'percent')}"
        )
    what = "a normal volatility" if is_normal else "a log-normal volatility"
    usual, largest = _sizes(quotes.volatility_type)
    check_volatilities(quotes, quotes.volatility, usual, largest, what, first_advice, last_advice)
    if is_normal and median < _LEAST_YEARLY and not keys.volatility_per:
        warn(
            f"{quotes.source}: volatilities of {median * 1e4:.2g} bp a year look like those of a "
            f"day; set {setting('volatility_per', 'day', 'year')}"
        )
