"""A one-year rating transition matrix from a file, as rating agencies print it.

The ratings are not known in advance, so they are taken from the file's own labels. Each row is a
rating at the start of the year, and each column one at its end, unless the corner says `to/from`.
A dash or a blank is a probability of 0, and columns such as totals and counts are left out.

The side is the column of the rows' labels, the top is the row of the columns' labels, and the
corner is the cell in which they meet.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import Field

from esg.errors import InputError, warn, within
from esg.io.spec import Origin, Positive
from esg.io.tables.cells import Cell, fold, is_figure, is_missing, show, tenor, words
from esg.io.tables.column import Column
from esg.io.tables.header import best_above_data, find_header
from esg.io.tables.hints import setting
from esg.io.tables.labels import parts
from esg.io.tables.shapes.labelled import LabelledMatrix
from esg.io.tables.sources.grid import Grid
from esg.io.tables.sources.rows import Row
from esg.io.tables.table import TableFile, TableKeys, read_grid
from esg.numerics.arrays import Array

T = TypeVar("T")

_UNIT = re.compile(r"[ _]*([(\[](in )?(%|pct|percent|bps?)[)\]]|%|[ _](pct|percent|bps?))$", re.I)
_FROM_WORDS = {"from", "initial", "start", "beginning", "old", "von", "van"}
_TO_WORDS = {"to", "final", "end", "ending", "new", "nach", "naar"}
_NO_RATING = re.compile(r".*(total|sum|count|issuers|number|obs).*|n|no")
_DASH = re.compile("[-−–—]+")
_COUNTS = (
    "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven",
    "twelve", "thirteen", "fourteen", "fifteen",
)  # fmt: skip
_ADJECTIVES = {"monthly": 1 / 12, "quarterly": 0.25, "semi": 0.5, "semiannual": 0.5, "annual": 1.0}
_SPAN = re.compile(r"\d+ ?([ymj]|[^\W\d]{2,})")  # `3y` or `3 years`, but not a rating like `2a`
_LONGEST_SPAN = 20  # years; a judgement that a larger count is of something else
_IGNORED = "ignored"  # the one label that is put in the place of all that the user sets aside


class TransitionFile(TableFile):
    """The keys of a file that holds a transition matrix."""

    years: Positive | None = Field(None, description="The time that the matrix spans, if not 1.")


def rating_key(label: str) -> str:
    """Return a rating in the form in which ratings are compared. BBB+ is not BBB."""
    bare = _UNIT.sub("", unicodedata.normalize("NFKC", label))
    return re.sub("[−–—]", "-", "".join(bare.split())).casefold()


def ignores(keys: TableKeys, label: str, position: int = 0) -> bool:
    """Return whether the key `ignore` sets a rating aside, whatever unit follows its label."""
    is_named = rating_key(label) in map(rating_key, map(str, keys.ignore))
    return is_named or keys.ignores(label, position)


def read_transitions(
    keys: Mapping[str, Any],
    origin: Origin,
    build: Callable[[Sequence[str], Sequence[str], Array, float], T],
) -> T:
    """Return what `build` makes of the matrix in a file, with the file named in its errors.

    `build` gets the ratings at the start of the year, those at its end, the figures by [start,
    end], and the years that they span. A figure without a unit is left as it stands, so it may
    still be in percent.
    """
    file = TransitionFile.parse(keys)
    grid = read_grid(origin.locate(file.file), file)
    if file.years is None:
        _check_one_year(grid, Path(file.file).stem)
    years = file.years or 1.0
    spellings = _spellings(grid, file)

    def respelt(cell: Cell) -> Cell:
        if not isinstance(cell, str) or not _is_name(cell):
            return cell
        return _IGNORED if ignores(file, cell) else spellings.get(rating_key(cell), cell)

    # Once each rating has one spelling, this is a labelled matrix like any other.
    grid = replace(grid, rows=[Row(row.line, [*map(respelt, row.cells)]) for row in grid.rows])
    ratings = list(dict.fromkeys(spellings.values()))
    table = LabelledMatrix.of(grid, file.replace(columns={}, ignore=[_IGNORED]), ratings, "rating")
    columns = list(table.columns.values())
    replace(columns[0], cells=table.down).texts()  # it warns of a code page that was guessed
    figures = np.array([_probabilities(column) for column in columns]).T
    negatives = np.argwhere(figures < 0)
    if negatives.size:
        i, j = negatives[0]
        raise columns[j].error(
            i, "a probability cannot be negative; give the matrix, not its generator"
        )
    with within(grid.place):
        if _is_transposed(table.corner):
            return build(list(table.columns), table.down, figures.T, years)
        return build(table.down, list(table.columns), figures, years)


def _check_one_year(grid: Grid, file_name: str) -> None:
    """Refuse a file that speaks of a span other than one year, or warn if it speaks of both.

    Such a span may as well be that of the history behind the matrix, so the user must say.
    """
    texts = [cell for row in grid.rows for cell in row.filled() if isinstance(cell, str)]
    spans = _spans_in([file_name, grid.sheet or "", *texts])
    others = [years for years in spans if years != 1]
    if not others:
        return
    years = min(others)
    problem = (
        f"{grid.place} says '{spans[years]}', which may be the time that the matrix spans; "
        f"set {setting('years', int(years) if years.is_integer() else years, 1)}"
    )
    if 1 not in spans:
        raise InputError(problem)
    warn(f"{problem}. It is read as a matrix for one year")


def _spans_in(texts: list[str]) -> dict[float, str]:
    """Return the spans of time that some texts mention, such as `three-year`, by their years."""
    spans: dict[float, str] = {}
    for text in texts:
        text_words = words(text)
        spans |= {_ADJECTIVES[word]: word for word in text_words if word in _ADJECTIVES}
        for first, second in pairwise([*text_words, ""]):
            count = _COUNTS.index(first) + 1 if first in _COUNTS else first
            for phrase, term in ((first, first), (f"{first} {second}", f"{count} {second}")):
                years = tenor(term) if _SPAN.fullmatch(term) else None
                if years and years <= _LONGEST_SPAN:
                    spans[years] = phrase
    return spans


def _spellings(grid: Grid, keys: TableFile) -> dict[str, str]:
    """Return one spelling of each rating, by its key: the user's, the side's, or else the top's."""
    rows = [row for row in grid.rows if _is_data(row)]
    side = [show(next(filter(_is_name, row.cells), "")) for row in rows]
    top = _labels_along_top(grid, rows, set(map(rating_key, side)))
    spellings = {rating_key(str(label)): name for name, label in keys.columns.items()}
    for label in (*side, *top):
        if label and not ignores(keys, label) and not _NO_RATING.fullmatch(fold(label)):
            spellings.setdefault(rating_key(label), _UNIT.sub("", label))
    return spellings


def _labels_along_top(grid: Grid, rows: list[Row], side_keys: set[str]) -> list[str]:
    """Return the labels over the figures in `rows`, from the row most like the side's labels."""

    def count_ratings(row: Row) -> int | None:
        if len(row.filled()) < 2:
            return None
        return sum(rating_key(show(cell)) in side_keys for cell in row.cells)

    header = find_header(grid.rows, best_above_data(count_ratings, _is_data), limit=None).header
    if header is None or not rows:
        raise InputError(
            f"{grid.place}: name the ratings along the top and down the side, with letters"
        )
    labels = [show(cell) for cell in header.cells]
    used = [j for j in range(len(labels)) if any(_is_probability(row.cells[j]) for row in rows)]
    # R writes no corner, so its labels stand one cell too far left.
    lacks_corner = labels[used[-1]] == "" and rating_key(labels[0]) in side_keys
    return [labels[j - 1 if lacks_corner else j] for j in used]


def _probabilities(column: Column) -> Array:
    """Return a column's figures. A dash or a blank is 0, but `n/a` is an error."""
    cells = [0.0 if cell == "" or _DASH.fullmatch(show(cell)) else cell for cell in column.cells]
    return replace(column, cells=cells).rates("decimal")


def _is_data(row: Row) -> bool:
    """Return whether a row has several figures, as a row of the matrix does."""
    return sum(map(is_figure, row.cells)) > 1


def _is_probability(cell: Cell) -> bool:
    return is_figure(cell) or bool(_DASH.fullmatch(show(cell)))


def _is_name(cell: Cell) -> bool:
    return not is_figure(cell) and not is_missing(cell)


def _is_transposed(corner: str) -> bool:
    """Return whether the corner, which names the side first, says `to` and then `from`."""
    directions = [word for word in parts(corner) if word in _FROM_WORDS | _TO_WORDS]
    return len(directions) == 2 and directions[0] in _TO_WORDS and directions[1] in _FROM_WORDS
