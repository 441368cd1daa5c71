"""Deciding which of a table's bond prices and market values are used.

Tables of bonds had columns named `price` and `market_value` before those were keys, and such a
column may be in any unit. A stored book must still open, so a column that cannot mean what its key
means is left out, with a warning. It is left out whole, since its other rows are in the same unit.
"""

import math
from collections.abc import Mapping

import numpy as np

from esg.errors import warn
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.lookup import ColumnLookup
from esg.numerics.arrays import Array
from esg.valuation.products.fixed import LEAST_PRICE

QUOTE_KEYS = ("market_value", "price")


def settle_quotes(
    figures: dict[str, np.ndarray],
    notionals: Array,
    lookup: ColumnLookup,
    droppable: Mapping[str, Column],
) -> None:
    """Take out of `figures`, which holds an array for each key, the quotes that are not used.

    `droppable` has the columns that may be left out, by key. A bad figure in any other column
    stays, to be refused with its row. Of a bond that has both quotes, the market value is kept,
    since it needs no accrued interest.
    """
    if "market_value" in droppable:
        values = figures["market_value"]
        mismatched = ((values == 0) & (notionals > 0)) | ((values > 0) & (notionals == 0))
        impossible = mismatched | (values < 0)
        if impossible.any():
            row = int(impossible.argmax())
            problem = f"{values[row]:g} cannot be this bond's market value"
            cure = "give the market value of each notional, or a blank for a bond on the curve"
            _warn_of_unused(lookup, droppable["market_value"], row, problem, cure)
            del figures["market_value"]
    if "market_value" in figures and "price" in figures:
        both = ~np.isnan(figures["market_value"]) & ~np.isnan(figures["price"])
        if both.any():
            figures["price"][both] = math.nan
            warn(
                f"{lookup.table.place}: {both.sum():,} row(s) have both a market value and a "
                f"price, and the market value is used; list one column in {setting('ignore')}"
            )
    if "price" in droppable:
        impossible = figures["price"] <= LEAST_PRICE
        if impossible.any():
            row = int(impossible.argmax())
            problem = f"{figures['price'][row]:g} cannot be a price per 100"
            cure = "write each price per 100 of notional, or a blank for a bond on the curve"
            _warn_of_unused(lookup, droppable["price"], row, problem, cure)
            del figures["price"]


def _warn_of_unused(
    lookup: ColumnLookup, column: Column, row: int, problem: str, cure: str
) -> None:
    """Warn that a column is left out because of one row, and say how to have it used."""
    ignore = setting("ignore", [lookup.table.handle(column)])
    warn(
        f"{column.place(row)}: {problem}, so the whole column '{column.name:.60}' is not used; to "
        f"have it used, {cure}; to leave it out, set {ignore}"
    )
