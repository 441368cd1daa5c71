"""Reading a portfolio from a table, in which each row is a product and each column a key.

The table is checked on a few rows that stand for all (see `sample_rows`). Only if one of them is
refused is the first faulty row looked for, so that the error can name its line.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from esg.errors import InputError
from esg.io.spec import Origin
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.sources.grid import in_bulk
from esg.valuation.books.lines import ModelPoints, take
from esg.valuation.books.point_columns import NAME_HEADERS, ModelPointFile, PointColumns
from esg.valuation.books.sample_rows import sample_rows
from esg.valuation.product import Product, redefines

Place = Callable[[int], str]  # the file and the line of a row, for a message


@in_bulk()
def read_model_points(
    kind: type[Product], common: dict[str, Any], file: ModelPointFile, origin: Origin
) -> Sequence[Product]:
    """Return the checked products in a table of model points.

    A blank cell, like a key without a column, takes its value from `common`, which has the keys of
    the product's own table in the book.
    """
    columns, place = _read_columns(kind, common, file, origin)
    labelled = (
        "currency" in columns
        and "currency" not in common
        and not redefines(kind, "currency")
        and len(set(columns["currency"])) == 1
    )
    points = _with_files_read(ModelPoints(kind, common, columns, origin, labelled), place)
    if "_checked_together" not in vars(kind):  # a plug-in, whose rules are not known
        return tuple(_checked(points, row, place) for row in range(len(points)))
    if _has_fault(points):
        _checked(points, _first_fault(points), place)
    return points


def _read_columns(
    kind: type[Product], common: dict[str, Any], file: ModelPointFile, origin: Origin
) -> tuple[dict[str, np.ndarray], Place]:
    """Return each key's column, and the rows' places. The table's cells are freed on return."""
    keys = [key for key in kind.model_fields if key not in ("name", "type", *kind._shared)]
    if not redefines(kind, "discounting"):
        keys.remove("discounting")  # all the points of a product are on one curve
    table = file.read(origin, expect=[*NAME_HEADERS, *keys])
    if table.header is None:
        raise InputError(f"{table.place}: there is no header; name each column after a key")
    reader = PointColumns(kind, common, ColumnLookup(table, file), file)
    columns = {"name": reader.names()}
    for key in keys:
        if key in kind._table_keys:
            columns |= reader.read_table(key)
        elif (column := reader.read(key)) is not None:
            columns[key] = column
    reader.settle_bond_quotes(columns)
    reader.columns.finish(other_words=True)
    for key in keys:
        if kind.model_fields[key].is_required() and key not in {*columns, *common}:
            raise reader.columns.lacks(key, wanted=f"{key}, which the product does not give either")
    grid, lines = replace(table.notation.grid, rows=[]), table.lines
    return columns, lambda row: grid.at(lines[row])


def _with_files_read(points: ModelPoints[Product], place: Place) -> ModelPoints[Product]:
    """Return the points with each common table parsed, so that no row reads a file again."""
    common = dict(points.common)
    for key, given in points.common.items():
        if not isinstance(given, Mapping) or not ("file" in given or key in points.kind._shared):
            continue
        rows = points.blank_rows(key)
        if not len(rows):
            continue
        first = int(rows[0])
        row = points.row(first)
        try:
            common[key] = getattr(points.kind.parse(common | row, points.origin), key)
        except InputError as error:
            if _key_at_fault(error) in common.keys() - row.keys():
                raise  # the fault is in the product's own table, and not in this row
            raise InputError(f"{place(first)}: {error}") from None
    return replace(points, common=common)


def _key_at_fault(error: InputError) -> str | int | None:
    """Return the key for which `Spec.parse` raised an error, or None if it is about several."""
    cause = error.__context__
    if not isinstance(cause, ValidationError):
        return None
    location = cause.errors()[0]["loc"]
    return location[0] if location else None


def _checked(points: ModelPoints[Product], row: int, place: Place) -> Product:
    try:
        return points[row]
    except InputError as error:
        raise InputError(f"{place(row)}: {error}") from None


def _has_fault(points: Sequence[Product]) -> bool:
    """Return whether any of these points would be refused."""
    try:
        for row in sample_rows(points).tolist():
            points[row]  # making the product checks it
    except InputError:
        return True
    return False


def _first_fault(points: ModelPoints[Product]) -> int:
    """Return the position of the first row that is refused, by bisection."""
    low, high = 0, len(points)
    while high - low > 1:
        middle = (low + high) // 2
        if _has_fault(take(points, np.arange(low, middle))):
            high = middle
        else:
            low = middle
    return low
