"""A labelled correlation matrix from a file, given in full or as one triangle.

Its labels name risk drivers. The corner is the cell in which the labels of the rows and those of
the columns meet.
"""

import math
from collections.abc import Sequence

import numpy as np

from esg.errors import InputError
from esg.io.files import PathLike
from esg.io.tables.column import Column
from esg.io.tables.labels import unit_of
from esg.io.tables.shapes.labelled import LabelledMatrix
from esg.io.tables.table import TableKeys, read_grid
from esg.numerics.arrays import Array

# Far above the rounding of a spreadsheet's formulas, and far below any digit that is typed.
_ROUNDING = 1e-9


def read_correlation_matrix(
    path: PathLike,
    drivers: Sequence[str],
    sheet: str | None = None,
    *,
    encoding: str | None = None,
    keys: TableKeys | None = None,
    keep_blanks: bool = False,
) -> tuple[list[str], Array]:
    """Return the drivers that a file names, in the order of `drivers`, and their full matrix.

    A pair that is blank on both sides of the diagonal is refused, or with `keep_blanks` is NaN.
    """
    keys = keys or TableKeys.parse({"sheet": sheet, "encoding": encoding})
    grid = read_grid(path, keys)
    table = LabelledMatrix.of(grid, keys, drivers, "driver")
    in_percent = _is_in_percent(table)
    names = [name for name in drivers if name in table.columns or name in table.down]
    rows = [names.index(name) for name in table.down]
    matrix = np.full((len(names), len(names)), math.nan)
    for name, column in table.columns.items():
        values = column.rates("percent" if in_percent else "decimal", blank=math.nan)
        _check_entries(column, values, table.down)
        matrix[rows, names.index(name)] = values
    return names, _mirrored(grid.place, names, matrix, keep_blanks)


def _is_in_percent(table: LabelledMatrix) -> bool:
    """Return whether the diagonal is 100 or, if it is not 1 either, the corner says percent."""
    diagonal = {
        table.columns[name].take([i]).rates("decimal", blank=0.0)[0]
        for i, name in enumerate(table.down)
        if name in table.columns
    }
    return 100 in diagonal or (1 not in diagonal and unit_of(table.corner) == "percent")


def _check_entries(column: Column, values: Array, row_names: list[str]) -> None:
    """Refuse a correlation outside -1 to 1, and a driver's own one that is not 1."""
    for i, (name, value) in enumerate(zip(row_names, values, strict=True)):
        if name == column.name and abs(value - 1) > _ROUNDING:
            raise column.error(i, f"{name} with itself is {value:g}; the diagonal must be 1")
        if abs(value) > 1 + _ROUNDING:
            problem = f"{name} with {column.name} is {value:g}, outside -1 to 1"
            raise column.error(i, f"{problem}; correct it, or write % after a percentage")


def _mirrored(place: str, names: list[str], given: Array, keep_blanks: bool) -> Array:
    """Return the symmetric matrix in which each blank (NaN) is taken from across the diagonal."""
    np.fill_diagonal(given, 1.0)
    conflicts = np.argwhere(np.abs(given - given.T) > _ROUNDING)
    if conflicts.size:
        i, j = conflicts[0]
        raise InputError(
            f"{place}: not symmetric: {names[i]} with {names[j]} is {given[i, j]:g} but "
            f"{names[j]} with {names[i]} is {given[j, i]:g}; make them agree, or leave one blank"
        )
    matrix = np.fmax(given, given.T)
    blanks = np.argwhere(np.isnan(matrix))
    if blanks.size and not keep_blanks:
        i, j = blanks[0]
        raise InputError(
            f"{place}: {names[i]} with {names[j]} is blank on both sides of the diagonal; "
            "fill it in, with 0 for no correlation, or set complete = true"
        )
    return np.clip(matrix, -1, 1)  # this moves an entry by `_ROUNDING` at most
