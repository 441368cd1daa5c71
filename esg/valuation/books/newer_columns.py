"""Leaving out a column that is named like a newer key, and cannot hold that key's values.

Tables had columns such as `price` or `regular_premium` before those were keys, and such a column
may hold anything. A stored book must still open, so the column is left out, with a warning. It is
left out whole, since its other rows are likely to mean the same as the faulty one. A column that
the book confirms in `columns` is meant as the key, so its faults stay errors.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
from pydantic import create_model

from esg.errors import InputError, warn
from esg.io.spec import Spec
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import scales_in
from esg.io.tables.lookup import ColumnLookup
from esg.numerics.arrays import Array

T = TypeVar("T")

# What it means for the figures that a key's column is not used, and what the column should hold.
_NO_QUOTE = "it sets no bond's value"
_EFFECTS = {
    "price": _NO_QUOTE,
    "market_value": _NO_QUOTE,
    "rating": "all of the file's bonds are taken as free of default",
}
_CONTENTS = {
    "price": "each price per 100 of notional, or a blank for a bond on the curve",
    "market_value": "the market value of each notional, or a blank for a bond on the curve",
}


def read_or_leave_out(lookup: ColumnLookup, key: str, read: Callable[[], T]) -> T | None:
    """Return what `read` makes of a newer key's columns, or None if it refuses unconfirmed ones."""
    unclaimed, is_confirmed = list(lookup.unclaimed), lookup.is_mapped_like(key)
    try:
        return read()
    except InputError as error:
        if is_confirmed:
            raise
        claimed = [column for column in unclaimed if column not in lookup.unclaimed]
        if claimed:
            warn_of_unused(lookup, key, claimed, str(error))
        else:  # several columns fit the key, and the error says how to choose
            warn(f"{error}; until then none of them is used, so {_effect(key)}")
        return None


def warn_of_unused(lookup: ColumnLookup, key: str, columns: Sequence[Column], problem: str) -> None:
    """Warn that a key's columns are left out, what follows from it, and how to have them used."""
    names = listing(f"'{column.name:.60}'" for column in columns)
    contents = _CONTENTS.get(key, "a value of that key, or a blank, in each row")
    if any(scales_in(column.name, ()) for column in columns):
        contents += ", with the scale multiplied out and taken out of the header"
    ignore = setting("ignore", [lookup.table.handle(column) for column in columns])
    warn(
        f"{problem}; the whole column {names} is not used, so {_effect(key)}; to have it used, "
        f"write {contents}; to leave it out, set {ignore}"
    )


def _effect(key: str) -> str:
    return _EFFECTS.get(key, f"every row is valued without {key}")


def check_range(kind: type[Spec], key: str, column: Column, numbers: Array) -> None:
    """Refuse a column of numbers, with NaN for a blank, if the key cannot take one of them.

    A key's own rule is a range, perhaps of whole numbers, so three rows stand for all.
    """
    if np.isnan(numbers).all():
        return
    rows = {np.nanargmin(numbers), np.nanargmax(numbers), np.nanargmax(numbers % 1)}
    for row in sorted(map(int, rows)):
        try:
            _key_alone(kind, key).parse({key: float(numbers[row])})
        except InputError as error:
            raise column.error(row, str(error)) from None


@cache
def _key_alone(kind: type[Spec], key: str) -> type[Spec]:
    """Return a spec with just one of the keys of `kind`, under the same rule."""
    declared = kind.model_fields[key]
    fields: dict[str, Any] = {key: (declared.annotation, declared)}
    return create_model(key, __base__=Spec, **fields)
