"""A labelled correlation matrix, in full or as one triangle."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from esg.errors import InputError, unknown
from esg.files import PathLike
from esg.numerics.arrays import Array
from esg.tables.cells import fold, is_value, show
from esg.tables.column import Column, Notation
from esg.tables.grid import Grid, Row
from esg.tables.header import without_notes
from esg.tables.table import TableKeys, read_grid

_ROUNDING = 1e-9
_folded = lru_cache(maxsize=4096)(fold)


def read_correlation_matrix(
    path: PathLike,
    drivers: Sequence[str],
    sheet: str | None = None,
    *,
    encoding: str | None = None,
) -> tuple[list[str], Array]:
    """The drivers that the file names, in the order of `drivers`, and their full matrix."""
    grid = read_grid(path, TableKeys(sheet=sheet, encoding=encoding))
    top = _header(grid, drivers)
    rows = [row for row in without_notes(grid, grid.rows[top + 1 :]) if _has_values(row)]
    if not rows:
        raise InputError(f"{grid.place}: there are no rows under the labels; check the file")
    down, across = _labels(grid, grid.rows[top], rows, drivers)
    notation, lines = Notation(grid, rows), [row.line for row in rows]
    columns = {
        name: Column(name, [row.cells[j] for row in rows], lines, notation)
        for j, name in across.items()
    }
    # A diagonal of 100 proves the unit.
    diagonal = [columns[name].take([i]) for i, name in enumerate(down) if name in columns]
    in_percent = any(cell.rates("decimal", blank=1.0)[0] == 100 for cell in diagonal)

    names = [name for name in drivers if name in columns or name in down]
    matrix = np.full((len(names), len(names)), math.nan)
    for name, column in columns.items():
        values = column.rates("percent" if in_percent else "decimal", blank=math.nan)
        _check_entries(column, values, down)
        matrix[[names.index(other) for other in down], names.index(name)] = values
    return names, _completed(grid, names, matrix)


def _labels(
    grid: Grid, header: Row, rows: list[Row], drivers: Sequence[str]
) -> tuple[list[str], dict[int, str]]:
    """The driver of each row, and the driver of each column by its position."""
    labels, width = [show(cell) for cell in header.cells], len(header.cells)
    numeric = [j for j in range(width) if any(is_value(row.cells[j]) for row in rows)]
    named = [sum(bool(_driver(show(row.cells[j]), drivers)) for row in rows) for j in range(width)]
    texts = [j for j in range(width) if j not in numeric and any(row.cells[j] for row in rows)]
    side = max(texts, key=lambda j: named[j], default=None)
    if side is not None and _driver(labels[side], drivers) and not labels[-1]:
        labels.insert(side, "")  # R writes no corner
    for row in rows:
        if any(not labels[j] and is_value(row.cells[j]) for j in numeric):
            raise InputError(
                f"{grid.at(row.line)}: a number stands under no label; add the label, or if "
                "numbers hold commas, separate the columns with semicolons"
            )
    used = [j for j in range(width) if j in numeric or (j != side and _driver(labels[j], drivers))]
    across = _named(grid, [(header.line, labels[j]) for j in used], drivers)
    down = across
    if side is not None:
        down = _named(grid, [(row.line, show(row.cells[side])) for row in rows], drivers)
    elif len(rows) != len(across):
        raise InputError(f"{grid.place}: {len(across)} labels but {len(rows)} rows; label the rows")
    return down, dict(zip(used, across, strict=True))


def _driver(label: str, drivers: Sequence[str]) -> str | None:
    alike = [name for name in drivers if _folded(name) == _folded(label) != ""]
    return label if label in drivers else alike[0] if len(alike) == 1 else None


def _header(grid: Grid, drivers: Sequence[str]) -> int:
    """The row of labels: of those above the numbers, the last that names the most drivers."""
    counts = {}
    for i, row in enumerate(grid.rows[:100]):
        filled = row.filled()
        if not any(map(is_value, filled)):
            counts[i] = (sum(bool(_driver(show(cell), drivers)) for cell in filled), len(filled), i)
        elif sum(map(is_value, filled)) > 1 or _driver(show(filled[0]), drivers):
            break
    if not counts:
        raise InputError(
            f"{grid.place}: the matrix has no labels; name the drivers ({', '.join(drivers)}) "
            "along the top and down the side"
        )
    return max(counts.values())[-1]


def _has_values(row: Row) -> bool:
    return any(map(is_value, row.cells))


def _named(grid: Grid, labels: list[tuple[int, str]], drivers: Sequence[str]) -> list[str]:
    names: list[str] = []
    for line, label in labels:
        if (name := _driver(label, drivers)) is None:
            shown = " ".join(label.split())
            hint = "; if its letters are garbled, set encoding" if grid.guessed_encoding else ""
            raise InputError(f"{grid.at(line)}: {unknown('driver', shown, drivers)}{hint}")
        if name in names:
            raise InputError(f"{grid.at(line)}: {name} is named twice; remove one")
        names.append(name)
    return names


def _check_entries(column: Column, values: Array, down: list[str]) -> None:
    for i, (name, value) in enumerate(zip(down, values, strict=True)):
        if name == column.name and abs(value - 1) > _ROUNDING:
            raise column.error(i, f"{name} with itself is {value:g}; the diagonal must be 1")
        if abs(value) > 1 + _ROUNDING:
            problem = f"{name} with {column.name} is {value:g}, outside -1 to 1"
            raise column.error(i, f"{problem}; correct it, or write % after a percentage")


def _completed(grid: Grid, names: list[str], given: Array) -> Array:
    np.fill_diagonal(given, 1.0)
    for i, j in np.argwhere(np.abs(given - given.T) > _ROUNDING)[:1]:
        raise InputError(
            f"{grid.place}: not symmetric: {names[i]} with {names[j]} is {given[i, j]:g} but "
            f"{names[j]} with {names[i]} is {given[j, i]:g}; make them agree, or leave one blank"
        )
    matrix = np.fmax(given, given.T)
    for i, j in np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(
            f"{grid.place}: {names[i]} with {names[j]} is blank on both sides of the diagonal; "
            "fill it in, with 0 for no correlation"
        )
    return np.clip(matrix, -1, 1)  # by rounding only
