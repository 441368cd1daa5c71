"""The two layouts of a quote file: a matrix, or a long table with a column for each thing.

A matrix has labels down its side and along its top, and a corner that may name the two, as
`expiry/tenor` does. A transposed matrix gives plausible but wrong quotes, so much of this module
is about telling its two axes apart.

The side is the first column, and the corner is the top left cell. Throughout, `rows` is the name of
the axis that runs down the side, such as "expiry", and `axes` holds the names of both.
`keys.target` is set only if the command reads other quote files too, for which a setting that does
not fit this one may be meant.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, unknown, warn
from esg.io.tables.cells import fold, is_value, show
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import parts, unit_of, without_brackets
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.table import Table, read_table
from esg.market.quotes.common import MAX_QUOTES, QuoteKeys
from esg.numerics.arrays import Array

# For each of a matrix's two axes, the beginnings of words that speak for it, and how strongly.
Clues = Mapping[str, Mapping[str, int]]


@dataclass(frozen=True)
class Matrix:
    """The labels down the side and along the top of a table, and the cells between them."""

    down: Column
    across: Column
    body: Column  # row by row; its name is the whole corner

    @property
    def place(self) -> str:
        """The file, and any sheet, for messages."""
        return self.body.file

    @property
    def corner(self) -> str:
        """The text in the top left cell."""
        return self.body.name

    @property
    def corner_names_both(self) -> bool:
        """Whether the corner has two halves, one for the side and one for the top."""
        return self.down.name != self.body.name

    def expiries_first(self, rows: str) -> tuple[Column, Column]:
        """Return the labels of the expiries and those of the other axis, given what runs down."""
        return (self.down, self.across) if rows == "expiry" else (self.across, self.down)

    def per_cell(self, labels: Column, values: NDArray) -> NDArray:
        """Return a value for each cell, given one for each of the labels `down` or `across`."""
        if labels is self.down:
            return np.repeat(values, len(self.across))
        return np.tile(values, len(self.down))

    def warn_of_empty_columns(self) -> None:
        """Warn of each column that has a label and no figure."""
        width = len(self.across)
        for j, label in enumerate(self.across.cells):
            if all(cell == "" for cell in self.body.cells[j::width]):
                warn(f"{self.place}: the column '{show(label)}' is empty")

    def rows_by_keys(self, keys: QuoteKeys, axes: Sequence[str]) -> str | None:
        """Return which of two axes runs down the side, if the user's `rows` or `columns` say."""
        if keys.rows:
            if keys.rows not in axes:
                raise InputError(f"{self.place}: {setting('rows')} is {' or '.join(axes)} here")
            return keys.rows
        for ours, theirs in keys.columns.items():
            names_side = fold(self.down.name) == fold(str(theirs))
            names_top = fold(self.across.name) == fold(str(theirs))
            if not (names_side or names_top):
                problem = f"its corner has no '{theirs}'"
            elif ours not in axes:
                problem = str(unknown("side", ours, axes))
            else:
                return ours if names_side else axes[1 - axes.index(ours)]
            message = f"{self.place} is a matrix, and {setting('columns')} does not fit: {problem}"
            if not keys.target:
                raise InputError(message)
            warn(message)  # the mapping may be meant for another file of the same command
        return None

    def rows_by_corner(self, clues: Clues) -> str | None:
        """Return which of two axes runs down the side, if the corner speaks more for one."""
        lean = leaning(self.down.name, clues)
        if self.corner_names_both:
            lean -= leaning(self.across.name, clues)
        if not lean:
            return None
        first, second = clues
        return first if lean > 0 else second

    def ambiguity(self, axes: Sequence[str]) -> InputError:
        """Return the error for a matrix that does not show which of two axes runs down."""
        reason = f", as the corner '{self.corner:.60}' does not settle it" if self.corner else ""
        return InputError(
            f"{self.place}: either side of the matrix could hold the {axes[1]}s{reason}; "
            f"say what runs down the side with {setting('rows', *axes)}"
        )

    def weights(self, keys: QuoteKeys, clues: Clues, rows: str) -> Array:
        """Return each cell's weight: 1, or that in the user's matrix with the same labels."""
        if keys.weights is None:
            return np.ones(len(self.body))
        other = Matrix(*read_table(keys.weights, keys.replace(sheet=None)).matrix())
        if other.corner_names_both and other.rows_by_corner(clues) not in (None, rows):
            raise InputError(
                f"{other.place}: the corner '{other.corner:.60}' has the sides the other way "
                f"round from the quotes, whose rows are each one {rows}; transpose the weights"
            )
        for of_quotes, of_weights in ((self.down, other.down), (self.across, other.across)):
            if _lower_texts(of_quotes) != _lower_texts(of_weights):
                raise InputError(
                    f"{keys.weights}: the labels must be those of the quotes, in the same order: "
                    f"{listing(map(show, of_quotes.cells))}"
                )
        other.warn_of_empty_columns()
        weights = other.body.numbers(blank=0.0)
        if (weights < 0).any():
            i = int((weights < 0).argmax())
            raise other.body.error(i, f"the weight {weights[i]:g} is negative; correct it")
        return weights


def _lower_texts(labels: Column) -> list[str]:
    return [show(cell).lower() for cell in labels.cells]


def leaning(label: str, clues: Clues) -> int:
    """Return above 0 if a label speaks for the first of two axes, and below 0 for the second.

    An axis scores the strength of its strongest clue among the label's words. The result is the
    first axis's score less the second's.
    """
    # "Swaption" starts like "swap", but names the whole matrix.
    words = [word for word in parts(without_brackets(label)) if not word.startswith("swaption")]

    def score(stems: Mapping[str, int]) -> int:
        strengths = [stems[stem] for stem in stems for word in words if word.startswith(stem)]
        if strengths:
            return max(strengths)
        initial = next(iter(stems))[0]
        return int(words == [initial])  # as in the corner e/t

    first, second = clues.values()
    return score(first) - score(second)


def open_quotes(path: Path, keys: QuoteKeys, headers: Sequence[str]) -> Table:
    """Return the table in a file of quotes.

    `headers` help to find the header row, and an error suggests the first three.
    """
    table = read_table(path, keys, headers)
    top = table.header or table.rows[0]
    # A matrix has a quote in each row for every value along its top, and a long table has one.
    count = len(table) * max(sum(map(is_value, top.cells)), 1)
    if count > MAX_QUOTES:
        raise InputError(f"{path}: {count:,} quotes are past the limit of {MAX_QUOTES:,}")
    if table.header is None and len(top.filled()) == len(table.names):  # there is no blank corner
        raise InputError(
            f"{table.place}: there is no header; name the columns of a long table "
            f"({', '.join(headers[:3])}), or write the two sides of a matrix in its corner"
        )
    return table


def is_matrix(table: Table) -> bool:
    """Return whether a table has numbers or terms along its top, and so is not a long one."""
    return table.header is None or any(map(is_value, table.header.cells[1:]))


def as_matrix(table: Table, keys: QuoteKeys) -> Matrix:
    """Return a table as a matrix of volatilities, and refuse settings that are for long tables."""
    matrix = Matrix(*table.matrix())
    if keys.ignore and not keys.target:
        raise InputError(f"{table.place} is a matrix; remove {setting('ignore')}, and use a filter")
    corner = " ".join(parts(matrix.corner))
    if re.search(r"(?<!strike )\b(price|premi)", corner) and "vol" not in corner:
        raise InputError(
            f"{table.place}: the corner '{matrix.corner:.60}' speaks of prices, and a matrix "
            "holds volatilities; give prices in a long table, or correct the corner"
        )
    matrix.warn_of_empty_columns()
    return matrix


def as_columns(table: Table, keys: QuoteKeys) -> ColumnLookup:
    """Return a long table's columns to take by name, and refuse settings that are for a matrix."""
    if keys.rows:
        raise InputError(f"{table.place} is not a matrix; remove {setting('rows')}")
    return ColumnLookup(table, keys, shared=bool(keys.target))


def stacked(columns: Sequence[Column], keys: QuoteKeys, corner: str = "") -> Column:
    """Return columns of one kind as a single column, so that one unit is found for them all.

    The unit is the one that their headers name, or else that of `corner`.
    """
    first = next((column for column in columns if unit_of(column.name)), columns[0])
    unit = unit_of(first.name)
    for other in columns:
        if unit_of(other.name) != unit and not keys.unit:
            raise InputError(
                f"{first.file}: the headers '{first.name:.60}' and "
                f"'{other.name:.60}' do not name the same unit; make them agree, or set "
                f"{setting('unit', unit)}"
            )
    return concatenated(columns, first.name if unit else corner or first.name)


def concatenated(columns: Sequence[Column], name: str) -> Column:
    """Return columns of one table, one under another. Each cell keeps its place for messages."""
    return Column(
        name,
        [cell for column in columns for cell in column.cells],
        [line for column in columns for line in column.lines],
        columns[0].notation,
        [column.name for column in columns for _ in column.cells],
    )


def row_weights(columns: ColumnLookup, keys: QuoteKeys) -> Array:
    """Take the weight of each row of a long table, which is 1 if it has no such column."""
    if keys.weights is not None:
        raise InputError(
            f"{columns.table.place}: {setting('weights')} is for a matrix; "
            "in a long table, add a column named weight"
        )
    column = columns.optional("weight", "weights")
    return column.numbers() if column else np.ones(len(columns.table))
