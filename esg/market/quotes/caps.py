"""Flat volatilities of interest rate caps and floors, from a matrix or a long table.

- A matrix is by maturity and strike. One of its strikes may be `ATM`.
- A long table has `maturity`, `strike`, and `volatility` or `bid` and `ask`. It may add
  `index_months`, `weight` and `shift`, and have `offset` in place of `strike`.

A cap starts today, and has a caplet for each period of its index rate but the first, whose rate is
already known. Its flat volatility gives its price when it is used for every caplet. A floor with
the same strike has the same one, so a file need not say which is quoted.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from esg.errors import InputError, warn
from esg.io.files import PathLike
from esg.io.tables.cells import PERIOD
from esg.io.tables.hints import for_target, setting
from esg.io.tables.lookup import ColumnLookup
from esg.market.quotes.common import EXPIRY, QuoteKeys
from esg.market.quotes.layouts import (
    Matrix,
    as_columns,
    as_matrix,
    is_matrix,
    open_quotes,
    row_weights,
)
from esg.market.quotes.options import STRIKE_CLUES, rows_beside_strikes
from esg.market.quotes.rate_options import (
    RateQuotes,
    Terms,
    at_the_money,
    check_size,
    from_long_table,
    take_shift,
)
from esg.market.quotes.swaption_strikes import strikes_and_offsets
from esg.market.quotes.swaptions import is_cube
from esg.market.quotes.volatilities import with_conventions
from esg.numerics.arrays import Array

# The headers that each column may have. The first is its key in the user's `columns`.
_MATURITY = ("maturity", *EXPIRY, "cap maturity", "cap term", "cap tenor", "term", "tenor")
_INDEX = ("index_months", "index", "index tenor", "index term", "period", "tenor")

_USUAL_INDEX_MONTHS = 6
# A maturity that was given as a date misses a whole number of periods by weekends, holidays and
# leap days. Three weeks, in years, cover those to 40 years.
_DATE_SLACK = 21 / 365


def read_caps(path: PathLike, keys: QuoteKeys | None = None) -> RateQuotes:
    """Return the quotes that pass the filters. Volatilities are normal unless stated otherwise.

    The `expiry` of each is the cap's maturity, and its `tenor` is the term of the index rate.
    """
    keys = keys or QuoteKeys()
    with for_target(keys.target):
        quotes = _read_all(Path(path), keys)
        quotes = quotes.without(np.isnan(quotes.volatility), "blank").by_weight().by_expiry(keys)
        quotes = _in_whole_periods(quotes)
        check_size(quotes, keys)
        contract = (quotes.expiry, quotes.tenor, quotes.strike, quotes.offset)
        return quotes.distinct(contract, quotes.volatility)


def _read_all(path: Path, keys: QuoteKeys) -> RateQuotes:
    """Return the quotes of a file in either layout, unfiltered and with NaN for a blank."""
    table = open_quotes(path, keys, ["maturity", "strike", "volatility", *_MATURITY])
    if is_cube(table):
        raise InputError(
            f"{table.place}: a matrix of caps has the maturities alone beside its strikes; remove "
            f"the other columns, or if these are swaptions, give them with {setting('swaptions')}"
        )
    if is_matrix(table):
        return _from_matrix(as_matrix(table, keys), keys)
    return from_long_table(as_columns(*with_conventions(table, keys)), keys, _take_terms)


def _from_matrix(matrix: Matrix, keys: QuoteKeys) -> RateQuotes:
    """Return a quote for each cell of a matrix."""
    rows = matrix.rows_by_keys(keys, list(STRIKE_CLUES)) or rows_beside_strikes(matrix, keys)
    maturities, strikes = matrix.expiries_first(rows)
    strike, offset = strikes_and_offsets(strikes, keys, usually_rates=True)
    terms = Terms(
        expiry=matrix.per_cell(maturities, maturities.terms(keys.term_unit, keys.date)),
        tenor=_stated_period(matrix.place, len(matrix.body), keys),
        weight=matrix.weights(keys, STRIKE_CLUES, rows),
    )
    quotes = at_the_money(matrix.body, terms, keys)
    return replace(
        quotes, strike=matrix.per_cell(strikes, strike), offset=matrix.per_cell(strikes, offset)
    )


def _take_terms(columns: ColumnLookup, keys: QuoteKeys) -> Terms:
    """Take the maturity, the index's term, the weight and any shift of each row."""
    maturity = columns.need(*_MATURITY, known=PERIOD).terms(keys.term_unit, keys.date)
    index = columns.optional(*_INDEX, known=PERIOD)
    if index and keys.index_months is not None:
        raise index.error(0, f"the file names its own index; remove {setting('index_months')}")
    if index:
        period = index.terms("months" if columns.is_confirmed(index) else None)
    else:
        period = _stated_period(columns.table.place, len(maturity), keys)
    return Terms(maturity, period, row_weights(columns, keys), take_shift(columns, keys))


def _stated_period(place: str, count: int, keys: QuoteKeys) -> Array:
    """Return the index's term in years for each of `count` quotes, where the file has none."""
    months = keys.index_months
    if months is None:
        months = _USUAL_INDEX_MONTHS
        warn(
            f"{place}: the caps are taken to be on a {months}-month rate; say so, or name "
            f"another, with {setting('index_months', months)}"
        )
    if months not in range(1, 13):
        raise InputError(f"{setting('index_months')} is a whole number from 1 to 12")
    return np.full(count, months / 12)


def _in_whole_periods(quotes: RateQuotes) -> RateQuotes:
    """Return the quotes with terms free of rounding error, and refuse any that no cap has."""
    months = np.round(12 * quotes.tenor)
    quotes.refuse(
        (months < 1) | (months > 12) | (np.abs(12 * quotes.tenor - months) > 0.01),
        "a cap is on a rate of 1 to 12 whole months, not of {:.4g}; write its term as 6M, or if "
        f"these are swaptions, give them with {setting('swaptions')}",
        12 * quotes.tenor,
    )
    periods = np.round(quotes.expiry * 12 / months)
    maturity = periods * months / 12
    quotes.refuse(
        (periods < 2) | (np.abs(quotes.expiry - maturity) > np.minimum(_DATE_SLACK, months / 48)),
        "a maturity of {:.4g} years is not two or more whole periods of {:g} months; correct it, "
        f"or leave it out with {setting('expiries')}",
        quotes.expiry,
        months,
    )
    return replace(quotes, expiry=maturity, tenor=months / 12)
