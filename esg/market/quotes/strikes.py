"""A swaption's strike: a rate, or an offset from the forward rate."""

import math
import re
from dataclasses import replace

import numpy as np

from esg.errors import InputError
from esg.io.tables.cells import Cell, is_value, show, tenor
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.labels import parts, unit_of, unread
from esg.market.quotes.common import QuoteKeys
from esg.market.quotes.volatilities import is_about_strikes
from esg.numerics.arrays import Array

_RELATIVE = {
    "atm",
    "atmf",
    "forward",
    "fwd",
    "offset",
    "offsets",
    "spread",
    "relative",
    "rel",
    "moneyness",
}
KNOWN = {*_RELATIVE, "absolute", "fixed", "rate", "from", "to", "over", "vs"}
_ATM = re.compile(r"(?i)(?:atmf?|fwd|forward) ?(?=[+−-]|$)")


def is_strike(label: Cell) -> bool:
    """A header such as `-50bp`, `ATM`, `ATM+50` or `2%`."""
    rest = _ATM.sub("", show(label))
    return show(label).lower() in ("atm", "atmf") or (is_value(rest) and tenor(rest) is None)


def strikes_and_offsets(
    column: Column, keys: QuoteKeys, offsets: bool | None = None
) -> tuple[Array, Array]:
    """The strike, which is NaN where it is the forward rate plus the offset, and the offset."""
    title = "\n".join(filter(is_about_strikes, column.notation.title.split("\n")))
    cells = [_ATM.sub("", cell) if isinstance(cell, str) else cell for cell in column.cells]
    bare = replace(column, cells=cells, notation=replace(column.notation, title=title))
    rates = bare.rates(keys.strike_unit, blank=math.nan, key="strike_unit")
    if keys.strikes:
        offsets = keys.strikes == "offset"
    elif offsets is None:
        offsets = _are_offsets(column, rates, title, keys)
    if offsets:
        return np.full(len(rates), math.nan), np.nan_to_num(rates)
    return rates, np.zeros(len(rates))


def _are_offsets(column: Column, rates: Array, title: str, keys: QuoteKeys) -> bool:
    said, texts = {*parts(column.name), *parts(title)}, [show(cell) for cell in column.cells]
    quoted = set(rates[~np.isnan(rates)].tolist())
    if not quoted or "absolute" in said:
        return False
    at_the_money = [bool(_ATM.fullmatch(text)) for text in texts]
    plus = any(text.startswith("+") for text in texts)
    in_bp = "bp" in (keys.strike_unit, unit_of(column.name), unit_of(title)) or any(
        "bp" in text.lower() for text in texts
    )
    if any(_ATM.match(text) and not alone for text, alone in zip(texts, at_the_money, strict=True)):
        return True
    if plus and (in_bp or any(at_the_money)):
        return True
    if said & _RELATIVE and (min(quoted) <= 0 or {"from", "offset", "relative", "rel"} & said):
        return True
    mirrored = min(quoted) < 0 and quoted == {-rate for rate in quoted}
    if mirrored and any(at_the_money):
        return True
    low = min(quoted) <= 0 and bool(in_bp or column.labels)
    doubtful = plus or mirrored or low or said & _RELATIVE
    if doubtful or unread(column.name, KNOWN) or ((column.labels or in_bp) and any(at_the_money)):
        where = f" in '{column.name:.60}'" if column.name else ""
        raise InputError(
            f"{column.notation.grid.place}: the strikes{where} may be offsets from the forward "
            f"rate, or rates; set {setting('strikes', 'offset', 'absolute')}"
        )
    return False
