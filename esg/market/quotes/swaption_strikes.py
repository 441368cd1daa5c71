"""The strike of a swaption or a cap, which a file gives as a rate or as an offset from the forward.

Rates can be negative, so the sign does not tell the two apart. Where the header, the title and the
way that the figures are written leave any doubt, the user must say.
"""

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

_RELATIVE_WORDS = {
    "atm", "atmf", "forward", "fwd", "offset", "offsets", "spread", "relative", "rel", "moneyness",
}  # fmt: skip
_SURELY_RELATIVE = {"from", "offset", "relative", "rel"}
# What the header of strikes may hold in brackets.
STRIKE_WORDS = {*_RELATIVE_WORDS, "absolute", "fixed", "rate", "from", "to", "over", "vs"}
_ATM = re.compile(r"(?i)(?:atmf?|fwd|forward) ?(?=[+−-]|$)")  # alone, or before an offset


def is_strike(label: Cell) -> bool:
    """Return whether a header is a strike, such as `-50bp`, `ATM`, `ATM+50` or `2%`."""
    figure = _ATM.sub("", show(label))
    return show(label).lower() in ("atm", "atmf") or (is_value(figure) and tenor(figure) is None)


def strikes_and_offsets(
    column: Column, keys: QuoteKeys, headed_as_offsets: bool = False, usually_rates: bool = False
) -> tuple[Array, Array]:
    """Return the strikes and the offsets, as decimals.

    A strike is NaN where it is the forward rate plus the offset. A blank is at the money.

    The key `strikes` says which of the two the figures are. Without it they are offsets if the
    caller found them under such a header (`headed_as_offsets`), or if they look like offsets.
    A market that quotes `usually_rates` may have 0 and `ATM` along the top without raising a doubt.
    """
    title = "\n".join(filter(is_about_strikes, column.notation.title.split("\n")))
    cells = [_ATM.sub("", cell) if isinstance(cell, str) else cell for cell in column.cells]
    figures = replace(column, cells=cells, notation=replace(column.notation, title=title))
    rates = figures.rates(keys.strike_unit, blank=math.nan, key="strike_unit")
    if keys.strikes:
        are_offsets = keys.strikes == "offset"
    else:
        are_offsets = headed_as_offsets or _look_like_offsets(
            column, rates, title, keys, usually_rates
        )
    if are_offsets:
        return np.full(len(rates), math.nan), np.nan_to_num(rates)
    return rates, np.zeros(len(rates))


def _look_like_offsets(
    column: Column, rates: Array, title: str, keys: QuoteKeys, usually_rates: bool
) -> bool:
    """Return whether the figures are offsets rather than rates, or raise if they may be either."""
    words = {*parts(column.name), *parts(title)}
    figures = set(rates[~np.isnan(rates)].tolist())
    if not figures or "absolute" in words:
        return False
    texts = [show(cell) for cell in column.cells]
    has_atm = any(_ATM.fullmatch(text) for text in texts)
    has_atm_plus = any(_ATM.match(text) and not _ATM.fullmatch(text) for text in texts)
    has_plus_sign = any(text.startswith("+") for text in texts)
    units = (keys.strike_unit, unit_of(column.name), unit_of(title))
    in_bp = "bp" in units or any("bp" in text.lower() for text in texts)
    heads_columns = bool(column.labels)  # as in a table with a column for each strike
    reaches_zero = min(figures) <= 0
    mirrored = min(figures) < 0 and figures == {-rate for rate in figures}
    called_relative = bool(words & _RELATIVE_WORDS)

    # Any one of these combinations shows offsets.
    if (
        has_atm_plus
        or (has_plus_sign and (in_bp or has_atm))
        or (called_relative and (reaches_zero or words & _SURELY_RELATIVE))
        or (mirrored and has_atm)
    ):
        return True
    # These weaker signs only raise a doubt. Without any of them, the figures are rates.
    if (
        has_plus_sign
        or mirrored
        or called_relative
        or ((in_bp or (heads_columns and not usually_rates)) and (reaches_zero or has_atm))
        or unread(column.name, STRIKE_WORDS)
    ):
        where = f" in '{column.name:.60}'" if column.name else ""
        raise InputError(
            f"{column.file}: the strikes{where} may be offsets from the forward "
            f"rate, or rates; set {setting('strikes', 'offset', 'absolute')}"
        )
    return False
