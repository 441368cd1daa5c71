"""A labelled correlation matrix, in full or as one triangle."""

import math
from collections.abc import Sequence

import numpy as np

from esg.errors import InputError
from esg.io.files import PathLike
from esg.io.tables.column import Column
from esg.io.tables.labels import unit_of
from esg.io.tables.shapes.labelled import LabelledMatrix
from esg.io.tables.sources.grid import Grid
from esg.io.tables.table import TableKeys, read_grid
from esg.numerics.arrays import Array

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
    """The drivers that the file names, in the order of `drivers`, and their full matrix.

    With `keep_blanks`, a pair that is blank on both sides is NaN.
    """
    keys = keys or TableKeys(sheet=sheet, encoding=encoding)
    grid = read_grid(path, keys)
    table = LabelledMatrix.of(grid, keys, drivers, "driver")
    down, columns = table.down, table.columns
    # A diagonal of 100 or of 1 proves the unit. Without one, the corner may state it.
    diagonal = [columns[name].take([i]) for i, name in enumerate(down) if name in columns]
    ones = {cell.rates("decimal", blank=0.0)[0] for cell in diagonal}
    in_percent = 100 in ones or (1 not in ones and unit_of(table.corner) == "percent")

    names = [name for name in drivers if name in columns or name in down]
    matrix = np.full((len(names), len(names)), math.nan)
    for name, column in columns.items():
        values = column.rates("percent" if in_percent else "decimal", blank=math.nan)
        _check_entries(column, values, down)
        matrix[[names.index(other) for other in down], names.index(name)] = values
    return names, _completed(grid, names, matrix, keep_blanks)


def _check_entries(column: Column, values: Array, down: list[str]) -> None:
    for i, (name, value) in enumerate(zip(down, values, strict=True)):
        if name == column.name and abs(value - 1) > _ROUNDING:
            raise column.error(i, f"{name} with itself is {value:g}; the diagonal must be 1")
        if abs(value) > 1 + _ROUNDING:
            problem = f"{name} with {column.name} is {value:g}, outside -1 to 1"
            raise column.error(i, f"{problem}; correct it, or write % after a percentage")


def _completed(grid: Grid, names: list[str], given: Array, keep_blanks: bool) -> Array:
    np.fill_diagonal(given, 1.0)
    for i, j in np.argwhere(np.abs(given - given.T) > _ROUNDING)[:1]:
        raise InputError(
            f"{grid.place}: not symmetric: {names[i]} with {names[j]} is {given[i, j]:g} but "
            f"{names[j]} with {names[i]} is {given[j, i]:g}; make them agree, or leave one blank"
        )
    matrix = np.fmax(given, given.T)
    for i, j in () if keep_blanks else np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(
            f"{grid.place}: {names[i]} with {names[j]} is blank on both sides of the diagonal; "
            "fill it in, with 0 for no correlation, or set complete = true"
        )
    return np.clip(matrix, -1, 1)  # by rounding only
