"""A matrix with names along the top and down the side, such as risk drivers or ratings.

Every label must be a name that the reader knows, be mapped to one by the key `columns`, or be set
aside by the key `ignore`. Rows and columns are matched by their labels, so their order is free.

The side is the column that labels the rows, and the corner is its cell in the row of the columns'
labels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from esg.errors import InputError, unknown, warn
from esg.io.tables.cells import Cell, is_figure, is_value, show
from esg.io.tables.column import Column
from esg.io.tables.header import best_above_data, find_header
from esg.io.tables.hints import setting
from esg.io.tables.labels import fold_with_sign
from esg.io.tables.layout import without_notes
from esg.io.tables.notation import Notation
from esg.io.tables.sources.grid import Grid
from esg.io.tables.sources.rows import Row
from esg.io.tables.table import TableKeys

MAX_LABELS = 2_000
_SAMPLE_ROWS = 20  # that show which column holds the labels


@dataclass(frozen=True)
class LabelledMatrix:
    """A matrix under the reader's names for its labels. The two axes may have different ones."""

    corner: str
    down: list[str]  # the name of each row
    columns: dict[str, Column]  # each with a cell for each of `down`

    @classmethod
    def of(cls, grid: Grid, keys: TableKeys, known: Sequence[str], what: str) -> "LabelledMatrix":
        """Return the matrix in a file. `what` is the word for one of `known`, such as "driver"."""
        if len(grid.rows) > MAX_LABELS or (grid.rows and len(grid.rows[0].cells) > MAX_LABELS):
            raise InputError(f"{grid.place}: past the limit of {MAX_LABELS:,} rows or columns")
        names = _Names(grid, keys, known, what)
        top = _position_of_labels(grid, names)
        header = grid.rows[top]
        rows = [
            row
            for row in without_notes(grid, grid.rows[top + 1 :])
            if any(map(is_figure, row.cells)) or names.find(row.first())
        ]
        if not rows:
            raise InputError(f"{grid.place}: there are no rows under the labels; check the file")

        side, labels, used = _sort_columns(grid, header, rows, names)
        if side is not None:
            row_labels = [show(row.cells[side]) for row in rows]
        elif len(rows) == len(used):  # rows without labels are in the order of the columns
            row_labels = [labels[j] for j in used]
        else:
            raise InputError(
                f"{grid.place}: {len(used)} labels but {len(rows)} rows; label the rows"
            )
        kept = [
            (row, label)
            for row, label in zip(rows, row_labels, strict=True)
            if not keys.ignores(label, 0)
        ]
        used = [j for j in used if not keys.ignores(labels[j], 0)]

        across = names.translate([(header.line, labels[j]) for j in used])
        down = names.translate([(row.line, label) for row, label in kept])
        notation = Notation(grid, rows, keys.decimal)
        lines = [row.line for row, _ in kept]
        columns = {
            name: Column(name, [row.cells[j] for row, _ in kept], lines, notation)
            for j, name in zip(used, across, strict=True)
        }
        return cls("" if side is None else labels[side], down, columns)


class _Names:
    """The translation from a file's labels to the names that the reader knows."""

    def __init__(self, grid: Grid, keys: TableKeys, known: Sequence[str], what: str) -> None:
        self.grid = grid
        self.keys = keys
        self.known = known
        self.what = what
        # Names that differ only in letter case or spacing must be written exactly.
        folded = [fold_with_sign(name) for name in known]
        self._by_folded = {
            form: name for form, name in zip(folded, known, strict=True) if folded.count(form) == 1
        }
        self._exact = set(known)
        mapped = {}
        for given_name, label in keys.columns.items():
            name = self.find(given_name)
            if name is None:
                raise InputError(f"{setting('columns')}: {unknown(what, given_name, known)}")
            mapped[fold_with_sign(str(label))] = name
        # The user's mapping wins, even over a label that is itself a known name.
        self._by_folded |= mapped
        self._exact = {name for name in known if fold_with_sign(name) not in mapped}

    def find(self, label: Cell) -> str | None:
        """Return the name for a label, or None if it is not known."""
        if not isinstance(label, str) or not label:
            return None
        return label if label in self._exact else self._by_folded.get(fold_with_sign(label))

    def translate(self, labels: list[tuple[int, str]]) -> list[str]:
        """Return the name for each line and label of one axis. Each must be known, and be new."""
        names: list[str] = []
        for line, label in labels:
            name = self.find(label)
            if name is None:
                raise InputError(f"{self.grid.at(line)}: {self._unknown(' '.join(label.split()))}")
            if name in names:
                raise InputError(f"{self.grid.at(line)}: {name} is named twice; remove one")
            names.append(name)
        return names

    def _unknown(self, label: str) -> str:
        """Return the message for a label that is not known."""
        garbled = "; if its letters are garbled, set encoding" if self.grid.guessed_encoding else ""
        return (
            f"{unknown(self.what, label, self.known)}; say which it is, as in "
            f"{setting('columns', {self.what.upper(): label})}, or leave it out with "
            f"{setting('ignore', [label])}{garbled}"
        )


def _position_of_labels(grid: Grid, names: _Names) -> int:
    """Return the position of the row above the numbers that has the most known names."""

    def score(row: Row) -> tuple[int, int] | None:
        cells = row.filled()
        if any(map(is_value, cells)):
            return None
        return sum(bool(names.find(cell)) for cell in cells), len(cells)

    def is_data(row: Row) -> bool:
        values = sum(map(is_value, row.filled()))
        return values > 1 or (values == 1 and bool(names.find(row.first())))

    position = find_header(grid.rows, best_above_data(score, is_data)).position
    if position is None:
        raise InputError(
            f"{grid.place}: the matrix has no labels; name the {names.what}s "
            f"({', '.join(names.known)}) along the top and down the side"
        )
    return position


class _ColumnRoles(NamedTuple):
    side: int | None  # the position of the rows' labels, if they have any
    labels: list[str]  # of each column
    used: list[int]  # the positions of the columns of figures


def _sort_columns(grid: Grid, header: Row, rows: list[Row], names: _Names) -> _ColumnRoles:
    """Return which column labels the rows and which hold figures, and warn of any other."""
    labels = [show(cell) for cell in header.cells]
    positions = range(len(labels))
    name_counts = [
        sum(bool(names.find(row.cells[j])) for row in rows[:_SAMPLE_ROWS]) for j in positions
    ]
    numeric = [
        j for j in positions if not name_counts[j] and any(is_figure(row.cells[j]) for row in rows)
    ]
    textual = [j for j in positions if j not in numeric and any(row.cells[j] for row in rows)]
    side = max(textual, key=lambda j: name_counts[j], default=None)
    if side is not None and names.find(labels[side]) and not labels[-1]:
        labels.insert(side, "")  # R writes no corner, so its labels stand one cell too far left
    for row in rows:
        if any(not labels[j] and is_figure(row.cells[j]) for j in numeric):
            raise InputError(
                f"{grid.at(row.line)}: a number stands under no label; add the label, or if "
                "numbers hold commas, separate the columns with semicolons"
            )
    used = [j for j in positions if j in numeric or (j != side and names.find(labels[j]))]
    for j in positions:
        if j not in (side, *used) and labels[j] and not names.keys.ignores(labels[j], j + 1):
            warn(f"{grid.place}: the column '{labels[j]:.60}' holds no numbers, and is not used")
    return _ColumnRoles(side, labels, used)
