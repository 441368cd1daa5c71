"""The two layouts of a quote file: a matrix, or a long table with a column for each thing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, unknown, warn
from esg.io.tables.cells import fold, is_value, show
from esg.io.tables.column import Column
from esg.io.tables.columns import Columns
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import parts, unit_of, without_brackets
from esg.io.tables.table import Table, read_table
from esg.market.quotes.common import MAX_QUOTES, QuoteKeys
from esg.numerics.arrays import Array

# The beginnings of words that speak for a side of a matrix, and how surely.
Clues = Mapping[str, Mapping[str, int]]


@dataclass(frozen=True)
class Matrix:
    down: Column
    across: Column
    body: Column  # row by row

    @property
    def place(self) -> str:
        return self.body.notation.grid.place

    @property
    def halved(self) -> bool:
        """Whether the corner names two sides."""
        return self.down.name != self.body.name

    def name_empty_columns(self) -> None:
        width = len(self.across)
        for j, label in enumerate(self.across.cells):
            if all(cell == "" for cell in self.body.cells[j::width]):
                warn(f"{self.place}: the column '{show(label)}' is empty")

    def spread(self, labels: Column, values: NDArray) -> NDArray:
        """One value for each label of a side, repeated for each cell."""
        if labels is self.down:
            return np.repeat(values, len(self.across))
        return np.tile(values, len(self.down))

    def rows_by_keys(self, keys: QuoteKeys, sides: Sequence[str]) -> str | None:
        """Which of two things runs down the side, if `rows` or `columns` says so."""
        if keys.rows:
            if keys.rows not in sides:
                raise InputError(f"{self.place}: {setting('rows')} is {' or '.join(sides)} here")
            return keys.rows
        for ours, theirs in keys.columns.items():
            at = [fold(one.name) == fold(str(theirs)) for one in (self.down, self.across)]
            if ours in sides and any(at):
                return ours if at[0] else sides[1 - sides.index(ours)]
            problem = unknown("side", ours, sides) if any(at) else f"its corner has no '{theirs}'"
            problem = f"{self.place} is a matrix, and {setting('columns')} does not fit: {problem}"
            if not keys.target:
                raise InputError(problem)
            warn(problem)
        return None

    def rows_by_corner(self, clues: Clues) -> str | None:
        """Which of two things runs down the side, if the corner speaks more for one of them."""
        first, second = clues
        lean = leaning(self.down.name, clues)
        lean -= leaning(self.across.name, clues) if self.halved else 0
        return first if lean > 0 else second if lean < 0 else None

    def either_way(self, sides: Sequence[str]) -> InputError:
        said = f", as the corner '{self.body.name:.60}' does not settle it" * bool(self.body.name)
        return InputError(
            f"{self.place}: either side of the matrix could hold the {sides[1]}s{said}; "
            f"say what runs down the side with {setting('rows', *sides)}"
        )

    def weights(self, keys: QuoteKeys, clues: Clues, rows: str) -> Array:
        if keys.weights is None:
            return np.ones(len(self.body))
        other = Matrix(*read_table(keys.weights, keys.replace(sheet=None)).matrix())
        if other.halved and other.rows_by_corner(clues) not in (None, rows):
            raise InputError(
                f"{other.place}: the corner '{other.body.name:.60}' has the sides the other way "
                f"round from the quotes, whose rows are each one {rows}; transpose the weights"
            )
        for mine, theirs in ((self.down, other.down), (self.across, other.across)):
            if [show(c).lower() for c in mine.cells] != [show(c).lower() for c in theirs.cells]:
                raise InputError(
                    f"{keys.weights}: the labels must be those of the quotes, in the same order: "
                    f"{listing(map(show, mine.cells))}"
                )
        other.name_empty_columns()
        weights = other.body.numbers(blank=0.0)
        for i in np.flatnonzero(weights < 0)[:1]:
            raise other.body.error(i, f"the weight {weights[i]:g} is negative; correct it")
        return weights


def leaning(label: str, clues: Clues) -> int:
    """Above 0 if a label speaks for the first of two things, and below 0 for the second."""
    said = [word for word in parts(without_brackets(label)) if not word.startswith("swaption")]

    def score(own: Mapping[str, int]) -> int:
        found = [n for stem, n in own.items() for word in said if word.startswith(stem)]
        initial = len(said) == 1 and said[0] == next(iter(own))[0]  # as in e/t
        return max(found, default=int(initial))

    first, second = map(score, clues.values())
    return first - second


def open_quotes(path: Path, keys: QuoteKeys, names: Sequence[str]) -> Table:
    table = read_table(path, keys, names)
    count = len(table) * max(sum(map(is_value, (table.header or table.rows[0]).cells)), 1)
    if count > MAX_QUOTES:
        raise InputError(f"{path}: {count:,} quotes are past the limit of {MAX_QUOTES:,}")
    if table.header is None and len(table.rows[0].filled()) == len(table.names):
        raise InputError(
            f"{table.place}: there is no header; name the columns of a long table "
            f"({', '.join(names[:3])}), or write the two sides of a matrix in its corner"
        )
    return table


def is_matrix(table: Table) -> bool:
    """A table is long if it has no numbers or terms along its top."""
    return table.header is None or any(map(is_value, table.header.cells[1:]))


def as_matrix(table: Table, keys: QuoteKeys) -> Matrix:
    matrix = Matrix(*table.matrix())
    if keys.ignore and not keys.target:
        raise InputError(f"{table.place} is a matrix; remove {setting('ignore')}, and use a filter")
    said = " ".join(parts(matrix.body.name))
    if re.search(r"(?<!strike )\b(price|premi)", said) and "vol" not in said:
        raise InputError(
            f"{table.place}: the corner '{matrix.body.name:.60}' speaks of prices, and a matrix "
            "holds volatilities; give prices in a long table, or correct the corner"
        )
    matrix.name_empty_columns()
    return matrix


def as_columns(table: Table, keys: QuoteKeys) -> Columns:
    if keys.rows:
        raise InputError(f"{table.place} is not a matrix; remove {setting('rows')}")
    return Columns(table, keys, shared=bool(keys.target))


def stacked(columns: Sequence[Column], keys: QuoteKeys, corner: str = "") -> Column:
    """Columns of one kind, one under another, so that one unit is found for them all."""
    first = max(columns, key=lambda column: bool(unit_of(column.name)))
    for other in columns:
        if unit_of(other.name) != unit_of(first.name) and not keys.unit:
            raise InputError(
                f"{first.notation.grid.place}: the headers '{first.name:.60}' and "
                f"'{other.name:.60}' do not name the same unit; make them agree, or set "
                f"{setting('unit', unit_of(first.name))}"
            )
    return Column(
        first.name if unit_of(first.name) else corner or first.name,
        [cell for column in columns for cell in column.cells],
        [line for column in columns for line in column.lines],
        first.notation,
        [column.name for column in columns for _ in column.cells],
    )


def row_weights(columns: Columns, keys: QuoteKeys) -> Array:
    if keys.weights is not None:
        raise InputError(
            f"{columns.table.place}: {setting('weights')} is for a matrix; "
            "in a long table, add a column named weight"
        )
    column = columns.optional("weight", "weights")
    return column.numbers() if column else np.ones(len(columns.table))
