"""A rating transition matrix from a file."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from esg.errors import InputError, within
from esg.numerics.arrays import Array
from esg.spec import Origin
from esg.tables.cells import fold, is_figure, is_missing, show
from esg.tables.grid import Grid
from esg.tables.labelled import LabelledMatrix
from esg.tables.labels import parts
from esg.tables.table import TableFile, read_grid

T = TypeVar("T")

_UNIT = re.compile(r"[ _]*([(\[](in )?(%|pct|percent|bps?)[)\]]|%|[ _](pct|percent|bps?))$", re.I)
_FROM = {"from", "initial", "start", "beginning", "old", "von", "van"}
_TO = {"to", "final", "end", "ending", "new", "nach", "naar"}
# Columns that agencies print beside the chances.
_NO_RATING = re.compile(r".*(total|sum|count|issuers|number|obs).*|n|no")


def rating_key(label: str) -> str:
    """A rating as labels are compared. Its sign counts: BBB+ is not BBB."""
    return re.sub("[−–—]", "-", "".join(_UNIT.sub("", label).split())).casefold()


def read_transitions(
    keys: Mapping[str, Any],
    origin: Origin,
    build: Callable[[Sequence[str], Sequence[str], Array], T],
) -> T:
    """`build` takes the ratings at the start of the year, those at its end, and the figures."""
    file = TableFile.parse(keys)
    grid = read_grid(origin.locate(file.file), file)
    table = LabelledMatrix.of(grid, file, _labels(grid, file), "rating")
    columns = list(table.columns.values())
    values = np.array([column.rates("decimal", blank=0.0) for column in columns]).T
    for i, j in np.argwhere(values < 0)[:1]:
        raise columns[j].error(i, "a chance cannot be negative; give the matrix, not its generator")
    with within(grid.place):
        if _is_transposed(table.corner):
            return build(list(table.columns), table.down, values.T)
        return build(table.down, list(table.columns), values)


def _labels(grid: Grid, keys: TableFile) -> list[str]:
    """The file's own ratings: those down the side, and those that are only along the top."""
    counts = [sum(map(is_figure, row.cells)) for row in grid.rows]
    rows = [row for row, count in zip(grid.rows, counts, strict=True) if count > 1]
    side = [next((x for x in row.cells if _is_name(x)), "") for row in rows]
    above = [row for row in grid.rows if rows and row.line < rows[0].line]
    tops = [row.filled() for row in above if len(row.filled()) > 1]
    if not tops:
        raise InputError(
            f"{grid.place}: name the ratings along the top and down the side, with letters"
        )
    named = {rating_key(show(label)) for label in side}
    top = max(reversed(tops), key=lambda row: sum(rating_key(show(x)) in named for x in row))
    width = max(sum(is_figure(x) or (x != "" and is_missing(x)) for x in row.cells) for row in rows)
    renamed = {rating_key(str(theirs)) for theirs in keys.columns.values()}
    found: dict[str, str] = {rating_key(ours): ours for ours in keys.columns}
    # The first along the top is the corner, unless there is none.
    corner = len(top) > width or _direction(show(top[0]))
    for label in map(show, [*side, *top[bool(corner) and rating_key(show(top[0])) not in named :]]):
        if label and rating_key(label) not in renamed and not _NO_RATING.fullmatch(fold(label)):
            found.setdefault(rating_key(label), _UNIT.sub("", label))
    return list(found.values())


def _is_name(cell: Any) -> bool:
    return not is_figure(cell) and not is_missing(cell)


def _direction(corner: str) -> list[bool]:
    """For each word of the corner that names a side, whether that is the end of the year."""
    return [word in _TO for word in parts(corner) if word in _FROM | _TO]


def _is_transposed(corner: str) -> bool:
    """A corner names the side first: `to/from` has each rating's chances down its column."""
    return _direction(corner) == [True, False]
