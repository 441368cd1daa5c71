"""Deciding which of a table's bond prices and market values are used.

A column named `price` or `market_value` may be older than those keys, and in any unit. One whose
figures cannot mean what its key means is left out with a warning, as `newer_columns` explains.
"""

import math
import re
from collections.abc import Mapping

import numpy as np

from esg.errors import warn
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.lookup import ColumnLookup
from esg.numerics.arrays import Array
from esg.valuation.books.newer_columns import warn_of_unused
from esg.valuation.products.fixed import LEAST_PRICE

QUOTE_KEYS = ("market_value", "price")
_PRICE = re.compile(r"price|(?<![a-z])px(?![a-z])|^dirty$", re.I)
_WITH_ACCRUED = re.compile(r"dirty|full|gross|all.?in|(incl[a-z]*|with|plus)[\W_]*accr", re.I)


def set_aside_dirty_prices(lookup: ColumnLookup) -> None:
    """Keep prices with accrued interest from being read, or proposed, as the clean `price`.

    One that the key `columns` gives for `price` is read all the same, with a warning.
    """
    hint = (
        "write the notional times the dirty price over 100 in a column 'market_value', which "
        "includes accrued interest"
    )
    for column in filter(_is_dirty_price, list(lookup.unclaimed)):
        lookup.unclaimed.remove(column)
        warn(
            f"{column.file}: the column '{column.name:.60}' is not used, so it sets no bond's "
            f"value, since the key price is clean; to have it used, {hint}; to leave it out, set "
            f"{setting('ignore', [lookup.table.handle(column)])}"
        )
    mapped = lookup.mapped("price", "clean_price")
    if mapped and _is_dirty_price(mapped):
        warn(
            f"{mapped.file}: the column '{mapped.name:.60}' is read as price, which is clean, so "
            f"if it holds dirty prices, accrued interest is counted twice; instead, {hint}"
        )


def _is_dirty_price(column: Column) -> bool:
    return bool(_PRICE.search(column.name) and _WITH_ACCRUED.search(column.name))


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
            column = droppable["market_value"]
            problem = f"{column.place(row)}: {values[row]:g} cannot be this bond's market value"
            warn_of_unused(lookup, "market_value", [column], problem)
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
            column = droppable["price"]
            problem = f"{column.place(row)}: {figures['price'][row]:g} cannot be a price per 100"
            warn_of_unused(lookup, "price", [column], problem)
            del figures["price"]
