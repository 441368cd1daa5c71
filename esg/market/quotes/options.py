"""Options on an asset, and zero-coupon inflation caps and floors: volatilities or prices."""

import math
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, warn
from esg.io.files import PathLike
from esg.io.tables import cells as parse
from esg.io.tables.cells import PERIOD, Percent, fold, show, words
from esg.io.tables.column import Column
from esg.io.tables.columns import Columns, check_brackets
from esg.io.tables.hints import for_target, setting
from esg.io.tables.labels import parts, term_unit_of, unit_of
from esg.io.tables.shapes.corner import DIRECTION_WORDS
from esg.market.quotes.chains import (
    KINDS,
    PRICE,
    Figures,
    bid_and_ask,
    has_blocks,
    side_by_side,
    spare_listings,
)
from esg.market.quotes.common import EXPIRY, VOLATILITY, QuoteKeys, Quotes, places
from esg.market.quotes.layouts import (
    Matrix,
    as_columns,
    as_matrix,
    is_matrix,
    leaning,
    open_quotes,
    row_weights,
)
from esg.market.quotes.volatilities import KNOWN, described_volatility, volatilities
from esg.numerics.arrays import Array

MATURITY = (*EXPIRY, "term", "tenor", "years", "months", "days", "time", "t")
_VOLATILITY = (*VOLATILITY, "black vol", "black volatility")
STRIKE = ("strike", "strike price", "strike rate", "moneyness", "k")
_TYPE = ("type", "kind", "option type", "call put", "put call", "cp", "cap floor")
_PRICES = ("price", "bid", "call", "put", "cap", "floor", "call_bid", "put_bid")
_CLUES = {
    "expiry": dict.fromkeys(("ter", "ten", "tim", "exp", "mat", "dat", "day", "month", "year"), 2),
    "strike": dict.fromkeys(("strike", "money"), 2) | {"k": 1},
}
_OF_STRIKES = {"spot", "index", "level", "price", "absolute", "k", "s"}
_OTHER_STRIKES = {"delta", "log", "ln", "forward", "fwd", "f", "offset", "spread", "atm", "atmf"}
USUAL_VOLATILITY = {False: (0.005, 2.0), True: (0.0005, 0.2)}  # of an asset, and of inflation


@dataclass(frozen=True, kw_only=True)
class OptionQuotes(Quotes):
    """An inflation option's strike is a yearly rate, and its price is per unit of notional."""

    strike: Array
    relative: bool  # the strikes are shares of the spot
    kind: NDArray[np.str_]  # "call" or "put" for a price, and "" for a Black volatility
    value: Array
    spread: Array  # the ask less the bid, around the value; 0 where there is one figure
    forward: Array  # NaN where the file does not give it
    discount: Array
    delta: Array | None = None  # of an exchange rate's quotes by delta, with 0 at the money
    convention: str = ""  # how those became strikes


def read_options(
    path: PathLike, keys: QuoteKeys | None = None, *, inflation: bool = False
) -> OptionQuotes:
    """The quotes that pass the filters on expiry. The filter on strikes needs a model's spot."""
    keys = keys or QuoteKeys()
    with for_target(keys.target):
        return _read(Path(path), keys, inflation)


def _read(path: Path, keys: QuoteKeys, inflation: bool) -> OptionQuotes:
    table = open_quotes(path, keys, ["maturity", "strike", "volatility"])
    if is_matrix(table):
        quotes = _matrix(as_matrix(table, keys), keys, inflation)
    else:
        quotes = _long(as_columns(table, keys), keys, inflation)
    quotes = quotes.without(np.isnan(quotes.value), "blank").by_weight().by_expiry(keys)
    if not inflation:
        problem = "the strike {:g} is not positive; correct or remove it"
        quotes.refuse(quotes.strike <= 0, problem, quotes.strike)
    quotes.refuse(quotes.strike <= -1, "a strike rate must be above -100%; correct it")
    quotes.refuse(quotes.forward <= 0, "the forward is not positive; correct it")
    wrong = (quotes.discount <= 0) | (quotes.discount > 2)
    quotes.refuse(wrong, "{:g} is not a discount factor; correct it", quotes.discount)
    return quotes.distinct((quotes.expiry, quotes.strike, quotes.kind), quotes.value)


def _matrix(matrix: Matrix, keys: QuoteKeys, inflation: bool) -> OptionQuotes:
    rows = matrix.rows_by_keys(keys, list(_CLUES)) or _rows(matrix, keys)
    times, strikes = (matrix.down, matrix.across)[:: 1 if rows == "expiry" else -1]
    if not keys.rows:
        check_brackets(
            matrix.body, {*KNOWN, *PERIOD, *_OF_STRIKES, *DIRECTION_WORDS}, setting("rows", rows)
        )
    if not keys.rows and not keys.columns:
        _check_strikes(strikes, setting("rows", rows))
    strike, relative = _strikes(strikes, keys, inflation)
    unknown = np.full(len(matrix.body), math.nan)
    return OptionQuotes(
        source=matrix.body.notation.grid.place,
        place=places(matrix.body),
        expiry=matrix.spread(times, times.terms(keys.term_unit, keys.date)),
        weight=matrix.weights(keys, _CLUES, rows),
        strike=matrix.spread(strikes, strike),
        relative=relative,
        kind=np.full(len(matrix.body), ""),
        value=volatilities(matrix.body, keys, USUAL_VOLATILITY[inflation]),
        spread=np.zeros(len(matrix.body)),
        forward=unknown,
        discount=unknown,
    )


def _rows(matrix: Matrix, keys: QuoteKeys) -> str:
    """What runs down the side: by the labels, or else by the corner."""
    down, across = (
        any(parse.tenor(cell) or parse.is_date(cell) for cell in side.cells)
        for side in (matrix.down, matrix.across)
    )
    rows = matrix.rows_by_corner(_CLUES)
    if down != across:
        rows = "expiry" if down else "strike"
    if rows is None:
        raise matrix.either_way(list(_CLUES))
    times, strikes = (matrix.down, matrix.across)[:: 1 if rows == "expiry" else -1]
    if matrix.halved and leaning(strikes.name, _CLUES) >= 0:
        warn(
            f"{matrix.place}: '{strikes.name:.60}' in the corner is taken to mean the strike; "
            f"to confirm that, set {setting('rows', rows)}"
        )
    timed = down or across or keys.term_unit or term_unit_of(times.name)
    if not timed and leaning(times.name, _CLUES) <= 0:
        warn(
            f"{matrix.place}: the corner '{matrix.body.name:.60}' gives the expiries no unit, so "
            f"they are read as years; set {setting('term_unit', 'years', 'months', 'days')}"
        )
    return rows


def _check_strikes(column: Column, remedy: str) -> None:
    other = _OTHER_STRIKES & set(parts(re.sub(r"(?i)atmf?\W*vol", "", column.name)))
    # A ratio with the strike below the line is upside down, and one to the forward is another.
    ratio = re.search(r"(?i)\b(s|f|spot|forward) ?/ ?(k|strike)\b|\bk ?/ ?f\b", column.name)
    if other := other | ({ratio[0]} if ratio else set()):
        raise InputError(
            f"{column.notation.grid.place}: '{column.name:.60}' speaks of {min(other)}, and "
            "strikes are read as levels or shares of the spot; convert them, or if that is what "
            f"they are, set {remedy}"
        )


def _strikes(
    column: Column, keys: QuoteKeys, inflation: bool, shares: bool = False
) -> tuple[Array, bool]:
    if inflation:
        return column.rates(keys.strike_unit, key="strike_unit"), False
    cells = ["100%" if show(cell).lower() == "atm" else cell for cell in column.cells]
    marked = [isinstance(cell, Percent) or "%" in show(cell) for cell in cells]
    column = replace(column, cells=cells)
    if shares or keys.strike_unit or "moneyness" in words(column.name) or unit_of(column.name):
        return column.rates(keys.strike_unit, limit=10, key="strike_unit"), True
    if any(marked) and not all(marked):
        raise column.error(
            marked.index(False),
            "some strikes are shares of the spot and this one is not; write all the same way",
        )
    return column.numbers(), all(marked)


def _long(columns: Columns, keys: QuoteKeys, inflation: bool) -> OptionQuotes:
    expiry = columns.need(*MATURITY, known=PERIOD).terms(keys.term_unit, keys.date)
    shares = columns.is_mapped("moneyness")
    strikes = columns.need(*STRIKE, known=_OF_STRIKES | _OTHER_STRIKES)
    if not columns.is_confirmed(strikes):
        _check_strikes(strikes, setting("columns", {"strike": strikes.name}))
    strike, relative = _strikes(strikes, keys, inflation, shares)
    (kinds, sides), weight = _values(columns, keys, inflation), row_weights(columns, keys)
    forward, discount = (
        column.numbers(blank=math.nan) if column else np.full(len(expiry), math.nan)
        for column in (
            columns.optional("forward", "forward price", unlike=("delta", "vol", "volatility")),
            columns.optional("discount", "discount factor", unlike=("rate", "yield", "spread")),
        )
    )
    columns.finish(misspelt=False)
    spare = spare_listings(columns, (expiry, strike, kinds[0]), strike, sides)
    quotes = OptionQuotes(
        source=strikes.notation.grid.place,
        place=np.concatenate([places(side.column) for side in sides]),
        expiry=np.tile(expiry, len(sides)),
        weight=np.tile(weight, len(sides)),
        strike=np.tile(strike, len(sides)),
        relative=relative,
        kind=np.concatenate(kinds),
        value=np.concatenate([np.where(spare, math.nan, side.value) for side in sides]),
        spread=np.concatenate([side.spread for side in sides]),
        forward=np.tile(forward, len(sides)),
        discount=np.tile(discount, len(sides)),
    )
    reasons = [np.where(spare, "listed twice", side.reason) for side in sides]
    return quotes.without_gaps(quotes.value, np.concatenate(reasons))


def _values(
    columns: Columns, keys: QuoteKeys, inflation: bool
) -> tuple[list[NDArray[np.str_]], list[Figures]]:
    """Each column of quotes, or pair of bids and asks, and the kind of each of its rows."""
    rows, pair = len(columns.table), "cap or floor" if inflation else "call or put"
    kinds = columns.take(*_TYPE)
    prices = partial(_prices, keys=keys)
    read = partial(volatilities, keys=keys, usual=USUAL_VOLATILITY[inflation])
    if columns.is_mapped(*_VOLATILITY) or not (columns.is_mapped(*_PRICES) or has_blocks(columns)):
        if column := columns.take(*_VOLATILITY, known=KNOWN):
            return [np.full(rows, "")], [Figures.single(column, read(column))]
        if both := bid_and_ask(columns, _VOLATILITY, KNOWN):
            return [np.full(rows, "")], [Figures.mid(*both, read)]
    if sides := side_by_side(columns, prices):
        return [np.full(rows, kind) for kind in sides], list(sides.values())
    if not columns.is_mapped("bid") and (column := columns.take(*PRICE)):
        figures = Figures.single(column, prices(column))
    elif both := bid_and_ask(columns, ["", "price"]):
        figures = Figures.mid(*both, prices)
    elif column := described_volatility(columns):
        return [np.full(rows, "")], [Figures.single(column, read(column))]
    else:
        raise columns.lacks(*VOLATILITY, wanted=f"volatility, price, bid and ask, {pair}")
    if not kinds:
        raise columns.lacks(*_TYPE, wanted=f"the type, {pair}, that each price is of")
    names = [fold(cell).removesuffix("s") for cell in kinds.cells]
    for i, name in enumerate(names):
        if name not in KINDS:
            raise kinds.error(i, f"{show(kinds.cells[i])[:40]!r} is not {pair}; correct it")
    return [np.array([KINDS[name] for name in names])], [figures]


def _prices(column: Column, keys: QuoteKeys) -> Array:
    if keys.unit in ("percent", "bp"):
        return column.rates(keys.unit, blank=math.nan)
    if keys.unit and unit_of(column.name):
        raise column.error(0, f"the header names another unit; remove {setting('unit')}")
    return column.numbers(blank=math.nan)
