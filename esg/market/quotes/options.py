"""Options on an asset, and zero-coupon inflation caps and floors, as volatilities or prices.

A matrix holds Black volatilities by expiry and strike. A long table has `maturity`, `strike`, and
one of these:

- `volatility`, or bids and asks of it;
- prices under `call` and `put`, or bids and asks of those;
- `price`, or `bid` and `ask`, beside a `type` that says call or put.

It may add `weight`, `forward` and `discount`.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, warn
from esg.io.files import PathLike
from esg.io.tables.cells import PERIOD, Percent, fold, is_date, show, tenor, words
from esg.io.tables.column import Column
from esg.io.tables.corner import DIRECTION_WORDS
from esg.io.tables.hints import for_target, setting
from esg.io.tables.labels import parts, term_unit_of, unit_of
from esg.io.tables.lookup import ColumnLookup, check_brackets
from esg.market.quotes.chains import (
    KINDS,
    PRICE,
    QuotedValues,
    bid_and_ask,
    has_blocks,
    second_listings,
    side_by_side,
)
from esg.market.quotes.common import EXPIRY, VOLATILITY, QuoteKeys, Quotes, places, read_expiries
from esg.market.quotes.layouts import (
    Matrix,
    as_columns,
    as_matrix,
    is_matrix,
    leaning,
    open_quotes,
    row_weights,
)
from esg.market.quotes.volatilities import (
    VOLATILITY_WORDS,
    described_volatility,
    read_volatilities,
)
from esg.numerics.arrays import Array

# The headers that each column may have. The first is its key in the user's `columns`.
MATURITY = (*EXPIRY, "term", "tenor", "years", "months", "days", "time", "t")
STRIKE = ("strike", "strike price", "strike rate", "moneyness", "k")
_VOLATILITY = (*VOLATILITY, "black vol", "black volatility")
_TYPE = ("type", "kind", "option type", "call put", "put call", "cp", "cap floor")
_PRICE_KEYS = ("price", "bid", "call", "put", "cap", "floor", "call_bid", "put_bid")

# For each axis of a matrix, the beginnings of words that speak for it, and how strongly. By these,
# `leaning` scores a label above 0 for expiries, and below 0 for strikes.
STRIKE_CLUES = {
    "expiry": dict.fromkeys(("ter", "ten", "tim", "exp", "mat", "dat", "day", "month", "year"), 2),
    "strike": dict.fromkeys(("strike", "money"), 2) | {"k": 1},
}
# Words in a strike's header: those that fit a level or a share of the spot, and those that do not.
_STRIKE_WORDS = {"spot", "index", "level", "price", "absolute", "k", "s"}
_OTHER_STRIKES = {"delta", "log", "ln", "forward", "fwd", "f", "offset", "spread", "atm", "atmf"}
_LARGEST_MONEYNESS = 10  # a larger share of the spot is taken for a percentage that lacks its sign


@dataclass(frozen=True, kw_only=True)
class OptionQuotes(Quotes):
    """Calls and puts. An inflation option's price is per unit of notional."""

    strike: Array  # a level, a share of the spot, or for inflation a yearly rate
    relative: bool  # whether the strikes are shares of the spot
    kind: NDArray[np.str_]  # "call" or "put" for a price, and "" for a Black volatility
    value: Array
    spread: Array  # the ask less the bid, around the value; 0 where there is one figure
    forward: Array  # NaN where the file does not give it
    discount: Array  # likewise
    forwards_from_parity: bool = False  # whether put-call parity has filled in any forward
    delta: Array | None = None  # of an exchange rate's quotes by delta, with 0 at the money
    convention: str = ""  # the words that say how those deltas became strikes

    @property
    def are_prices(self) -> bool:
        """Whether the values are prices, rather than volatilities."""
        return bool(self.kind[0])


@dataclass(frozen=True)
class OptionMarket:
    """What differs between the quotes of options on an asset and those on inflation."""

    strikes_are_rates: bool
    # Quotes whose median lies outside this range are taken to have a wrong unit. The ranges are
    # judgements, far wider than any market's.
    usual_volatility: tuple[float, float]
    # The rest are words for messages.
    volatility_name: str
    kinds_name: str
    forward_inputs: str

    def strike_levels(self, quotes: OptionQuotes) -> Array:
        """Return the strikes as levels of the index. A yearly rate k gives (1 + k)^expiry."""
        return (1 + quotes.strike) ** quotes.expiry if self.strikes_are_rates else quotes.strike


ASSET = OptionMarket(
    strikes_are_rates=False,
    usual_volatility=(0.005, 2.0),
    volatility_name="an asset's volatility",
    kinds_name="call or put",
    forward_inputs="the spot, the dividend yield and the curve",
)
INFLATION = OptionMarket(
    strikes_are_rates=True,
    usual_volatility=(0.0005, 0.2),
    volatility_name="an inflation volatility",
    kinds_name="cap or floor",
    forward_inputs="the curves",
)


def read_options(
    path: PathLike, keys: QuoteKeys | None = None, *, inflation: bool = False
) -> OptionQuotes:
    """Return a file's quotes that have a value and a weight, and pass the filters on expiry.

    The filter on strikes is left to the caller, since it needs a model's spot.
    """
    keys = keys or QuoteKeys()
    market = INFLATION if inflation else ASSET
    with for_target(keys.target):
        table = open_quotes(Path(path), keys, ["maturity", "strike", "volatility"])
        if is_matrix(table):
            quotes = _from_matrix(as_matrix(table, keys), keys, market)
        else:
            quotes = _from_long_table(as_columns(table, keys), keys, market)
        quotes = quotes.without(np.isnan(quotes.value), "blank").by_weight().by_expiry(keys)
        _check_terms(quotes, market)
        return quotes.distinct((quotes.expiry, quotes.strike, quotes.kind), quotes.value)


def _check_terms(quotes: OptionQuotes, market: OptionMarket) -> None:
    """Refuse a strike, a forward or a discount factor that no option can have."""
    if market.strikes_are_rates:
        quotes.refuse(quotes.strike <= -1, "a strike rate must be above -100%; correct it")
    else:
        problem = "the strike {:g} is not positive; correct or remove it"
        quotes.refuse(quotes.strike <= 0, problem, quotes.strike)
    quotes.refuse(quotes.forward <= 0, "the forward is not positive; correct it")
    impossible = (quotes.discount <= 0) | (quotes.discount > 2)  # negative rates give more than 1
    quotes.refuse(impossible, "{:g} is not a discount factor; correct it", quotes.discount)


def _from_matrix(matrix: Matrix, keys: QuoteKeys, market: OptionMarket) -> OptionQuotes:
    """Return a volatility for each cell of a matrix, with NaN for a blank."""
    rows = matrix.rows_by_keys(keys, list(STRIKE_CLUES)) or rows_beside_strikes(matrix, keys)
    expiries, strikes = matrix.expiries_first(rows)
    if not keys.rows:
        understood = {*VOLATILITY_WORDS, *PERIOD, *_STRIKE_WORDS, *DIRECTION_WORDS}
        check_brackets(matrix.body, understood, setting("rows", rows))
        if not keys.columns:
            _check_strike_header(strikes, setting("rows", rows))
    strike, relative = _read_strikes(strikes, keys, market)
    count = len(matrix.body)
    not_given = np.full(count, math.nan)
    return OptionQuotes(
        source=matrix.place,
        place=places(matrix.body),
        expiry=matrix.per_cell(expiries, read_expiries(expiries, keys)),
        weight=matrix.weights(keys, STRIKE_CLUES, rows),
        strike=matrix.per_cell(strikes, strike),
        relative=relative,
        kind=np.full(count, ""),
        value=read_volatilities(matrix.body, keys, market.usual_volatility),
        spread=np.zeros(count),
        forward=not_given,
        discount=not_given,
    )


def rows_beside_strikes(matrix: Matrix, keys: QuoteKeys) -> str:
    """Return "expiry" or "strike" for what runs down a matrix's first column.

    If only one axis has labels such as 6M or dates, it holds the expiries. Otherwise the corner,
    which is the top left cell, must say.
    """
    terms_down, terms_across = _has_terms(matrix.down), _has_terms(matrix.across)
    rows = matrix.rows_by_corner(STRIKE_CLUES)
    if terms_down != terms_across:
        rows = "expiry" if terms_down else "strike"
    if rows is None:
        raise matrix.ambiguity(list(STRIKE_CLUES))
    expiries, strikes = matrix.expiries_first(rows)
    if matrix.corner_names_both and leaning(strikes.name, STRIKE_CLUES) >= 0:
        warn(
            f"{matrix.place}: '{strikes.name:.60}' in the corner is taken to mean the strike; "
            f"to confirm that, set {setting('rows', rows)}"
        )
    has_unit = terms_down or terms_across or keys.term_unit or term_unit_of(expiries.name)
    if not has_unit and leaning(expiries.name, STRIKE_CLUES) <= 0:
        warn(
            f"{matrix.place}: the corner '{matrix.corner:.60}' gives the expiries no unit, so "
            f"they are read as years; set {setting('term_unit', 'years', 'months', 'days')}"
        )
    return rows


def _has_terms(labels: Column) -> bool:
    return any(tenor(cell) or is_date(cell) for cell in labels.cells)


def _check_strike_header(column: Column, confirmation: str) -> None:
    """Refuse a header that speaks of strikes by delta, in logarithms, or against the forward.

    `confirmation` is the setting with which the user can overrule this.
    """
    suspect = _OTHER_STRIKES & set(parts(re.sub(r"(?i)atmf?\W*vol", "", column.name)))
    # A ratio with the strike below the line is upside down, and K/F is not a share of the spot.
    ratio = re.search(r"(?i)\b(s|f|spot|forward) ?/ ?(k|strike)\b|\bk ?/ ?f\b", column.name)
    if ratio:
        suspect.add(ratio[0])
    if suspect:
        raise InputError(
            f"{column.file}: '{column.name:.60}' speaks of {min(suspect)}, and "
            "strikes are read as levels or shares of the spot; convert them, or if that is what "
            f"they are, set {confirmation}"
        )


def _read_strikes(
    column: Column, keys: QuoteKeys, market: OptionMarket, as_moneyness: bool = False
) -> tuple[Array, bool]:
    """Return the strikes, and whether they are shares of the spot."""
    if market.strikes_are_rates:
        return column.rates(keys.strike_unit, key="strike_unit"), False
    cells = ["100%" if show(cell).lower() == "atm" else cell for cell in column.cells]
    column = replace(column, cells=cells)
    header_says_so = "moneyness" in words(column.name) or unit_of(column.name)
    if as_moneyness or keys.strike_unit or header_says_so:
        return column.rates(keys.strike_unit, limit=_LARGEST_MONEYNESS, key="strike_unit"), True
    in_percent = [isinstance(cell, Percent) or "%" in show(cell) for cell in cells]
    if any(in_percent) and not all(in_percent):
        raise column.error(
            in_percent.index(False),
            "some strikes are shares of the spot and this one is not; write all the same way",
        )
    return column.numbers(), all(in_percent)


def _from_long_table(columns: ColumnLookup, keys: QuoteKeys, market: OptionMarket) -> OptionQuotes:
    """Return a quote for each row, or two where calls and puts stand side by side."""
    expiry = read_expiries(columns.need(*MATURITY, known=PERIOD), keys)
    as_moneyness = columns.is_mapped("moneyness")
    strikes = columns.need(*STRIKE, known=_STRIKE_WORDS | _OTHER_STRIKES)
    if not columns.is_confirmed(strikes):
        _check_strike_header(strikes, setting("columns", {"strike": strikes.name}))
    strike, relative = _read_strikes(strikes, keys, market, as_moneyness)
    kinds, sides = _take_values(columns, keys, market)
    weight = row_weights(columns, keys)
    forwards = columns.optional("forward", "forward price", unlike=("delta", "vol", "volatility"))
    discounts = columns.optional("discount", "discount factor", unlike=("rate", "yield", "spread"))
    not_given = np.full(len(expiry), math.nan)
    forward = forwards.numbers(blank=math.nan) if forwards else not_given
    discount = discounts.numbers(blank=math.nan) if discounts else not_given
    columns.finish(misspelt=False)
    listed_twice = second_listings(columns, (expiry, strike, kinds[0]), strike, sides)
    quotes = OptionQuotes(
        source=strikes.file,
        place=np.concatenate([places(side.column) for side in sides]),
        expiry=np.tile(expiry, len(sides)),
        weight=np.tile(weight, len(sides)),
        strike=np.tile(strike, len(sides)),
        relative=relative,
        kind=np.concatenate(kinds),
        value=np.concatenate([np.where(listed_twice, math.nan, side.value) for side in sides]),
        spread=np.concatenate([side.spread for side in sides]),
        forward=np.tile(forward, len(sides)),
        discount=np.tile(discount, len(sides)),
    )
    reasons = [np.where(listed_twice, "listed twice", side.reason) for side in sides]
    return quotes.without_gaps(quotes.value, np.concatenate(reasons))


def _take_values(
    columns: ColumnLookup, keys: QuoteKeys, market: OptionMarket
) -> tuple[list[NDArray[np.str_]], list[QuotedValues]]:
    """Take one column of quotes, or one each of calls and puts.

    The result is two lists with an entry for each of those columns: the kind of each row, as
    `OptionQuotes.kind` has it, and the values. Volatilities are preferred to prices, unless the
    user has mapped prices alone in `columns`, or the table is a chain whose headers stand twice.
    """
    rows = len(columns.table)
    no_kind = np.full(rows, "")
    types = columns.take(*_TYPE)
    as_prices = partial(_read_prices, keys=keys)
    as_volatilities = partial(read_volatilities, keys=keys, usual=market.usual_volatility)
    if columns.is_mapped(*_VOLATILITY) or not (
        columns.is_mapped(*_PRICE_KEYS) or has_blocks(columns)
    ):
        if column := columns.take(*_VOLATILITY, known=VOLATILITY_WORDS):
            return [no_kind], [QuotedValues.single(column, as_volatilities)]
        if pair := bid_and_ask(columns, _VOLATILITY, VOLATILITY_WORDS):
            return [no_kind], [QuotedValues.mid(*pair, as_volatilities)]
    if by_kind := side_by_side(columns, as_prices):
        return [np.full(rows, kind) for kind in by_kind], list(by_kind.values())
    if not columns.is_mapped("bid") and (column := columns.take(*PRICE)):
        prices = QuotedValues.single(column, as_prices)
    elif pair := bid_and_ask(columns, ["", "price"]):
        prices = QuotedValues.mid(*pair, as_prices)
    elif column := described_volatility(columns):
        return [no_kind], [QuotedValues.single(column, as_volatilities)]
    else:
        wanted = f"volatility, price, bid and ask, {market.kinds_name}"
        raise columns.lacks(*VOLATILITY, wanted=wanted)
    if not types:
        raise columns.lacks(*_TYPE, wanted=f"the type, {market.kinds_name}, that each price is of")
    return [_read_kinds(types, market)], [prices]


def _read_kinds(column: Column, market: OptionMarket) -> NDArray[np.str_]:
    """Return "call" or "put" for each cell of a column of types."""
    names = [fold(cell).removesuffix("s") for cell in column.cells]
    for i, name in enumerate(names):
        if name not in KINDS:
            text = show(column.cells[i])[:40]
            raise column.error(i, f"{text!r} is not {market.kinds_name}; correct it")
    return np.array([KINDS[name] for name in names])


def _read_prices(column: Column, keys: QuoteKeys) -> Array:
    """Return prices with NaN for a blank. Those in percent or basis points become decimals."""
    if keys.unit in ("percent", "bp"):
        return column.rates(keys.unit, blank=math.nan)
    if keys.unit and unit_of(column.name):
        raise column.error(0, f"the header names another unit; remove {setting('unit')}")
    return column.numbers(blank=math.nan)
