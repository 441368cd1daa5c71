"""A rating transition matrix from a file."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from esg.errors import InputError, within
from esg.io.spec import Origin
from esg.io.tables.cells import Cell, fold, is_figure, is_missing, show
from esg.io.tables.column import Column
from esg.io.tables.labels import parts
from esg.io.tables.shapes.labelled import LabelledMatrix
from esg.io.tables.sources.grid import Grid, Row
from esg.io.tables.table import TableFile, TableKeys, read_grid
from esg.numerics.arrays import Array

T = TypeVar("T")

_UNIT = re.compile(r"[ _]*([(\[](in )?(%|pct|percent|bps?)[)\]]|%|[ _](pct|percent|bps?))$", re.I)
_FROM = {"from", "initial", "start", "beginning", "old", "von", "van"}
_TO = {"to", "final", "end", "ending", "new", "nach", "naar"}
# Columns that agencies print beside the chances.
_NO_RATING = re.compile(r".*(total|sum|count|issuers|number|obs).*|n|no")
_DASH = re.compile("[-−–—]+")
_IGNORED = "ignored"


def rating_key(label: str) -> str:
    """A rating as labels are compared. Its sign counts: BBB+ is not BBB."""
    bare = _UNIT.sub("", unicodedata.normalize("NFKC", label))
    return re.sub("[−–—]", "-", "".join(bare.split())).casefold()


def ignores(keys: TableKeys, label: str, position: int = 0) -> bool:
    """As `TableKeys.ignores`, whatever unit follows the rating."""
    named = rating_key(label) in map(rating_key, map(str, keys.ignore))
    return named or keys.ignores(label, position)


def read_transitions(
    keys: Mapping[str, Any],
    origin: Origin,
    build: Callable[[Sequence[str], Sequence[str], Array], T],
) -> T:
    """`build` takes the ratings at the start of the year, those at its end, and the figures."""
    file = TableFile.parse(keys)
    grid = read_grid(origin.locate(file.file), file)
    names = _names(grid, file)

    def spelt(cell: Cell) -> Cell:
        if not isinstance(cell, str) or not _is_name(cell):
            return cell
        return _IGNORED if ignores(file, cell) else names.get(rating_key(cell), cell)

    grid = replace(grid, rows=[Row(row.line, [*map(spelt, row.cells)]) for row in grid.rows])
    plain = file.replace(columns={}, ignore=[_IGNORED])
    table = LabelledMatrix.of(grid, plain, list(dict.fromkeys(names.values())), "rating")
    columns = list(table.columns.values())
    replace(columns[0], cells=table.down).texts()  # it warns of a code page that was guessed
    values = np.array([_chances(column) for column in columns]).T
    for i, j in np.argwhere(values < 0)[:1]:
        raise columns[j].error(i, "a chance cannot be negative; give the matrix, not its generator")
    with within(grid.place):
        if _is_transposed(table.corner):
            return build(list(table.columns), table.down, values.T)
        return build(table.down, list(table.columns), values)


def _names(grid: Grid, keys: TableFile) -> dict[str, str]:
    """One spelling for each of the file's ratings, by its key; that down the side comes first."""
    counts = [sum(map(is_figure, row.cells)) for row in grid.rows]
    rows = [row for row, count in zip(grid.rows, counts, strict=True) if count > 1]
    side = [next((x for x in row.cells if _is_name(x)), "") for row in rows]
    above = [row for row in grid.rows if rows and row.line < rows[0].line]
    tops = [row.cells for row in above if len(row.filled()) > 1]
    if not tops:
        raise InputError(
            f"{grid.place}: name the ratings along the top and down the side, with letters"
        )
    named = {rating_key(show(label)) for label in side}
    header = max(reversed(tops), key=lambda row: sum(rating_key(show(x)) in named for x in row))
    chances = [j for j in range(len(header)) if any(_is_chance(row.cells[j]) for row in rows)]
    shift = header[chances[-1]] == "" and rating_key(show(header[0])) in named  # R has no corner
    top = [header[j - shift] for j in chances]
    found = {rating_key(str(theirs)): ours for ours, theirs in keys.columns.items()}
    for label in map(show, [*side, *top]):
        if label and not ignores(keys, label) and not _NO_RATING.fullmatch(fold(label)):
            found.setdefault(rating_key(label), _UNIT.sub("", label))
    return found


def _chances(column: Column) -> Array:
    """A dash or a blank is 0. `n/a` is not."""
    cells = [0.0 if cell == "" or _DASH.fullmatch(show(cell)) else cell for cell in column.cells]
    return replace(column, cells=cells).rates("decimal")


def _is_chance(cell: Cell) -> bool:
    return is_figure(cell) or bool(_DASH.fullmatch(show(cell)))


def _is_name(cell: Cell) -> bool:
    return not is_figure(cell) and not is_missing(cell)


def _is_transposed(corner: str) -> bool:
    """A corner names the side first: `to/from` has each rating's chances down its column."""
    return [word in _TO for word in parts(corner) if word in _FROM | _TO] == [True, False]
