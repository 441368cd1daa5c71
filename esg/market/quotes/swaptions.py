"""Swaption volatilities, from a matrix, a long table or a cube.

- A matrix holds quotes at the money, by expiry and tenor.
- A long table has `expiry`, `tenor`, and `volatility` or `bid` and `ask`. It may add `weight`,
  `shift`, and either `strike` or `offset`.
- A cube has `expiry`, `tenor`, and a column for each strike, such as `-50bp`, `ATM` and `+50bp`.

The expiry is the option's, and the tenor is the length of the swap that starts then. An offset is
the strike less the forward swap rate. A shift is added to both rate and strike before Black's
formula is applied.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from esg.errors import InputError
from esg.io.files import PathLike
from esg.io.tables.cells import PERIOD, is_value
from esg.io.tables.column import Column
from esg.io.tables.corner import DIRECTION_WORDS
from esg.io.tables.hints import for_target, setting
from esg.io.tables.lookup import ColumnLookup, check_brackets
from esg.io.tables.table import Table
from esg.market.quotes.common import (
    EXPIRY,
    VOLATILITY,
    QuoteKeys,
    read_expiries,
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
from esg.market.quotes.rate_options import (
    RateQuotes,
    Terms,
    at_the_money,
    check_size,
    from_long_table,
    take_shift,
)
from esg.market.quotes.swaption_sides import CLUES, rows_of
from esg.market.quotes.swaption_strikes import is_strike, strikes_and_offsets
from esg.market.quotes.volatilities import (
    VOLATILITY_WORDS,
    with_conventions,
)

# The headers that each column may have. The first is its key in the user's `columns`.
_EXPIRY = (*EXPIRY, "option tenor", "option term", "option maturity", "option")
_TENOR = (
    "tenor", "swap tenor", "swap term", "term", "length", "swap length", "swap", "tail",
    "swap maturity", "underlying tenor",
)  # fmt: skip


def read_swaptions(path: PathLike, keys: QuoteKeys | None = None) -> RateQuotes:
    """Return the quotes that pass the filters. Volatilities are normal unless stated otherwise."""
    keys = keys or QuoteKeys()
    with for_target(keys.target):
        quotes = _read_all(Path(path), keys)
        quotes = quotes.without(np.isnan(quotes.volatility), "blank").by_weight().by_expiry(keys)
        quotes = _with_whole_tenors(quotes.inside(quotes.tenor, keys.tenors, "tenors"))
        check_size(quotes, keys)
        contract = (quotes.expiry, quotes.tenor, quotes.strike, quotes.offset)
        return quotes.distinct(contract, quotes.volatility)


def _read_all(path: Path, keys: QuoteKeys) -> RateQuotes:
    """Return the quotes of a file in any layout, unfiltered and with NaN for a blank."""
    table = open_quotes(path, keys, ["expiry", "tenor", "volatility", *_EXPIRY, *_TENOR])
    if is_matrix(table) and not is_cube(table):
        return _from_matrix(as_matrix(table, keys), keys)
    columns = as_columns(*with_conventions(table, keys))
    if is_cube(table):
        return _from_cube(columns, keys)
    return from_long_table(columns, keys, _take_terms)


def _with_whole_tenors(quotes: RateQuotes) -> RateQuotes:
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


def _from_matrix(matrix: Matrix, keys: QuoteKeys) -> RateQuotes:
    """Return a quote at the money for each cell of a matrix."""
    rows = matrix.rows_by_keys(keys, list(CLUES)) or rows_of(matrix)
    expiries, tenors = matrix.expiries_first(rows)
    if not keys.rows:
        understood = {*VOLATILITY_WORDS, *PERIOD, *DIRECTION_WORDS}
        check_brackets(matrix.body, understood, setting("rows", rows))
    terms = Terms(
        expiry=matrix.per_cell(expiries, read_expiries(expiries, keys)),
        tenor=matrix.per_cell(tenors, tenors.terms(keys.term_unit)),
        weight=matrix.weights(keys, CLUES, rows),
    )
    return at_the_money(matrix.body, terms, keys)


def _take_terms(columns: ColumnLookup, keys: QuoteKeys) -> Terms:
    """Take the expiry, tenor, weight and any shift of each row."""
    shift = take_shift(columns, keys)
    return Terms(
        expiry=read_expiries(columns.need(*_EXPIRY, known=PERIOD), keys),
        tenor=columns.need(*_TENOR, known=PERIOD).terms(keys.term_unit),
        weight=row_weights(columns, keys),
        shift=shift,
    )


def is_cube(table: Table) -> bool:
    """Return whether a table has two columns of terms, and then one for each strike."""
    by_strike = [column for column in table.columns if is_strike(column.name)]
    if all(column.name.isalpha() for column in by_strike):  # ATM alone may be the forward rate
        return False
    named = [column for column in table.columns if column.name and not is_value(column.name)]
    return sum(column.is_numeric() and column not in by_strike for column in named) > 1


def _from_cube(columns: ColumnLookup, keys: QuoteKeys) -> RateQuotes:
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
    terms = Terms(
        expiry=np.tile(by_row.expiry, count),
        tenor=np.tile(by_row.tenor, count),
        weight=np.tile(by_row.weight, count),
        shift=None if by_row.shift is None else np.tile(by_row.shift, count),
    )
    body = replace(concatenated(by_strike, ""), notation=table.notation)
    quotes = at_the_money(body, terms, keys)
    quotes = replace(quotes, strike=strike.repeat(len(table)), offset=offset.repeat(len(table)))
    _refuse_volatility_spreads(quotes, table.title)
    return quotes


def _refuse_volatility_spreads(cube: RateQuotes, title: str) -> None:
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
