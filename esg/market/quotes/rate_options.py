"""What files of swaptions and of caps share: volatilities of a rate, by strike or by offset.

A volatility is normal, log-normal or shifted log-normal. An offset is the strike less the forward
rate. A shift is added to both rate and strike before Black's formula is applied.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from esg.errors import InputError, warn
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.lookup import ColumnLookup
from esg.market.quotes.chains import QuotedValues, bid_and_ask
from esg.market.quotes.common import (
    VOLATILITY,
    QuoteKeys,
    Quotes,
    check_volatilities,
    places,
)
from esg.market.quotes.swaption_strikes import STRIKE_WORDS, strikes_and_offsets
from esg.market.quotes.volatilities import (
    VOLATILITY_WORDS,
    described_volatility,
    read_volatilities,
    stated_type,
)
from esg.numerics.arrays import Array
from esg.options.quotes import VolatilityType

_QUALIFIERS = (
    "normal", "bachelier", "lognormal", "black", "shifted", "shifted lognormal", "atm", "bp", "mid",
)  # fmt: skip
_VOLATILITY = (
    *VOLATILITY,
    *(f"{qualifier} {noun}" for qualifier in _QUALIFIERS for noun in ("volatility", "vol")),
)
_OFFSET = ("offset", "strike offset", "spread", "strike spread", "relative strike")
_TYPE_NAMES = {"normal": "normal", "lognormal": "log-normal", "shifted": "shifted log-normal"}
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
class RateQuotes(Quotes):
    """Options on a rate, with their volatilities as quoted. Rates are decimals, terms years."""

    tenor: Array  # of the rate: the length of a swap, or the period of a cap
    strike: Array  # NaN where the strike is the forward rate plus `offset`
    offset: Array
    shift: Array  # of a shifted log-normal volatility, and otherwise 0
    volatility: Array
    volatility_type: VolatilityType

    @property
    def type_name(self) -> str:
        """The type of the volatilities, as a report spells it."""
        return _TYPE_NAMES[self.volatility_type]


class Terms(NamedTuple):
    """What a file says of each quote, beside its strike and its volatility."""

    expiry: Array
    tenor: Array
    weight: Array
    shift: Array | None = None


def from_long_table(
    columns: ColumnLookup, keys: QuoteKeys, take_terms: Callable[[ColumnLookup, QuoteKeys], Terms]
) -> RateQuotes:
    """Return a quote for each row of a long table."""
    column, asks = _take_volatilities(columns)
    quotes = at_the_money(column, take_terms(columns, keys), keys)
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


def take_shift(columns: ColumnLookup, keys: QuoteKeys) -> Array | None:
    """Take each row's shift, or return None if the table has no column for it."""
    shift = columns.optional("shift", "displacement")
    if shift and keys.shift is not None:
        raise shift.error(0, f"the file has its own shifts; remove {setting('shift')}")
    return shift.rates(keys.strike_unit, key="strike_unit") if shift else None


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


def at_the_money(column: Column, terms: Terms, keys: QuoteKeys) -> RateQuotes:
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
    return RateQuotes(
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


def check_size(quotes: RateQuotes, keys: QuoteKeys) -> None:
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
