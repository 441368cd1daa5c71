"""Options on an asset, and zero-coupon inflation caps and floors: volatilities or prices."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError
from esg.files import PathLike
from esg.market.quotes.common import (
    EXPIRY,
    VOLATILITY,
    LongTable,
    Matrix,
    QuoteKeys,
    Quotes,
    open_quotes,
    places,
    volatilities,
)
from esg.numerics.arrays import Array
from esg.tables import cells as parse
from esg.tables.cells import Percent, fold, show, words
from esg.tables.column import Column
from esg.tables.remedy import setting

_MATURITY = (*EXPIRY, "term", "tenor", "years", "months", "days", "time", "t")
_VOLATILITY = (*VOLATILITY, "black vol", "black volatility")
_PRICE = ("price", "premium", "mid", "mid price", "settlement", "settlement price")
_KINDS = {"call": "call", "c": "call", "cap": "call", "put": "put", "p": "put", "floor": "put"}
_STRIKE_WORDS = {"strike", "strikes", "moneyness", "k"}
_TIME_WORDS = {*_MATURITY, "expiries", "maturities", "date"}
USUAL_VOLATILITY = {False: (0.005, 2.0), True: (0.0005, 0.2)}  # of an asset, and of inflation


@dataclass(frozen=True, kw_only=True)
class OptionQuotes(Quotes):
    """An inflation option's strike is a yearly rate, and its price is per unit of notional."""

    strike: Array
    relative: bool  # the strikes are shares of the spot
    kind: NDArray[np.str_]  # "call" or "put" for a price, and "" for a Black volatility
    value: Array
    forward: Array  # NaN where the file does not give it
    discount: Array


def read_options(
    path: PathLike, keys: QuoteKeys | None = None, *, inflation: bool = False
) -> OptionQuotes:
    """The quotes that pass the filters on expiry. The filter on strikes needs a model's spot."""
    keys = keys or QuoteKeys()
    layout = open_quotes(Path(path), keys, ["maturity", "strike", "volatility"])
    if isinstance(layout, Matrix):
        quotes = _matrix(layout, keys, inflation)
    else:
        quotes = _long(layout, keys, inflation)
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
    strikes, times = _sides(matrix)
    strike, relative = _strikes(strikes, keys, inflation)
    unknown = np.full(len(matrix.body), math.nan)
    return OptionQuotes(
        source=matrix.body.notation.grid.place,
        place=places(matrix.body),
        expiry=matrix.spread(times, times.terms(keys.term_unit, keys.date)),
        weight=matrix.weights(keys),
        strike=matrix.spread(strikes, strike),
        relative=relative,
        kind=np.full(len(matrix.body), ""),
        value=volatilities(matrix.body, keys, USUAL_VOLATILITY[inflation][1]),
        forward=unknown,
        discount=unknown,
    )


def _sides(matrix: Matrix) -> tuple[Column, Column]:
    """The strikes and the maturities, told apart by their labels or else by the corner."""
    down, across = matrix.down, matrix.across

    def timed(side: Column) -> bool:
        return any(
            parse.tenor(c) or parse.date(c, "dmy") or parse.date(c, "mdy") for c in side.cells
        )

    if timed(down) != timed(across):
        return (across, down) if timed(down) else (down, across)
    named = set(words(down.name))
    if bool(named & _STRIKE_WORDS) != bool(named & _TIME_WORDS):
        return (down, across) if named & _STRIKE_WORDS else (across, down)
    raise InputError(
        f"{down.notation.grid.place}: either side of the matrix could hold the strikes; write "
        "strike/years, strike/days or years/strike in its corner"
    )


def _strikes(column: Column, keys: QuoteKeys, inflation: bool) -> tuple[Array, bool]:
    if inflation:
        return column.rates(keys.strike_unit, key="strike_unit"), False
    cells = ["100%" if show(cell).lower() == "atm" else cell for cell in column.cells]
    marked = [isinstance(cell, Percent) or "%" in show(cell) for cell in cells]
    column = replace(column, cells=cells)
    if keys.strike_unit or "moneyness" in words(column.name) or parse.unit_of(column.name):
        return column.rates(keys.strike_unit, limit=10, key="strike_unit"), True
    if any(marked) and not all(marked):
        raise column.error(
            marked.index(False),
            "some strikes are shares of the spot and this one is not; write all the same way",
        )
    return column.numbers(), all(marked)


def _long(table: LongTable, keys: QuoteKeys, inflation: bool) -> OptionQuotes:
    expiry = table.column(*_MATURITY).terms(keys.term_unit, keys.date)
    strikes = table.column("strike", "strike price", "strike rate", "moneyness", "k")
    strike, relative = _strikes(strikes, keys, inflation)
    parts, weight = _values(table, keys, inflation), table.weights(keys)
    forward, discount = (
        column.numbers(blank=math.nan) if column else np.full(len(expiry), math.nan)
        for column in (table.find("forward"), table.find("discount", "discount factor"))
    )
    table.warn_of_unused()
    return OptionQuotes(
        source=strikes.notation.grid.place,
        place=np.concatenate([places(column) for column, _, _ in parts]),
        expiry=np.tile(expiry, len(parts)),
        weight=np.tile(weight, len(parts)),
        strike=np.tile(strike, len(parts)),
        relative=relative,
        kind=np.concatenate([kinds for _, kinds, _ in parts]),
        value=np.concatenate([values for _, _, values in parts]),
        forward=np.tile(forward, len(parts)),
        discount=np.tile(discount, len(parts)),
    )


def _values(
    table: LongTable, keys: QuoteKeys, inflation: bool
) -> list[tuple[Column, list[str], Array]]:
    """Each column of quotes, with the kind and the value of each cell."""
    kinds = table.find("type", "kind", "option type", "call put", "put call", "cp", "cap floor")
    if column := table.find(*_VOLATILITY):
        values = volatilities(column, keys, USUAL_VOLATILITY[inflation][1])
        return [(column, [""] * len(column), values)]
    sides = {
        "call": table.find("call", "call price", "cap", "cap price"),
        "put": table.find("put", "put price", "floor", "floor price"),
    }
    if any(sides.values()):
        return [
            (side, [kind] * len(side), _prices(side, keys)) for kind, side in sides.items() if side
        ]
    column, pair = table.find(*_PRICE), "cap or floor" if inflation else "call or put"
    if not column:
        raise table.lacks(f"volatility, price, {pair}")
    if not kinds:
        raise InputError(
            f"{column.notation.grid.place}: the prices do not say what they are of; add a column "
            f"named type that holds {pair}, or name the price column {pair}"
        )
    names = [fold(cell) for cell in kinds.cells]
    for i, name in enumerate(names):
        if name not in _KINDS:
            raise kinds.error(i, f"{show(kinds.cells[i])[:40]!r} is not {pair}; correct it")
    return [(column, [_KINDS[name] for name in names], _prices(column, keys))]


def _prices(column: Column, keys: QuoteKeys) -> Array:
    if keys.unit in ("percent", "bp"):
        return column.rates(keys.unit, blank=math.nan)
    if keys.unit and parse.unit_of(column.name):
        raise column.error(0, f"the header names another unit; remove {setting('unit')}")
    return column.numbers(blank=math.nan)
