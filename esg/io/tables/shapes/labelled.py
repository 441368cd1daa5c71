"""A matrix with names along the top and down the side, such as drivers or ratings."""

from collections.abc import Sequence
from dataclasses import dataclass

from esg.errors import InputError, unknown, warn
from esg.io.tables.cells import Cell, is_figure, is_value, show
from esg.io.tables.column import Column, Notation
from esg.io.tables.hints import setting
from esg.io.tables.labels import signed
from esg.io.tables.layout import without_notes
from esg.io.tables.sources.grid import Grid, Row
from esg.io.tables.table import TableKeys

MAX_LABELS = 2_000


@dataclass(frozen=True)
class LabelledMatrix:
    """Under our names for its labels. The two sides need not have the same ones."""

    corner: str
    down: list[str]
    columns: dict[str, Column]  # each with a cell for each of `down`

    @classmethod
    def of(cls, grid: Grid, keys: TableKeys, known: Sequence[str], what: str) -> "LabelledMatrix":
        """Each label must be one of `known`, be mapped to one by `columns`, or be ignored."""
        if len(grid.rows) > MAX_LABELS or (grid.rows and len(grid.rows[0].cells) > MAX_LABELS):
            raise InputError(f"{grid.place}: past the limit of {MAX_LABELS:,} rows or columns")
        names = _Names(grid, keys, known, what)
        top = _header(grid, names)
        rows = [
            row
            for row in without_notes(grid, grid.rows[top + 1 :])
            if any(map(is_figure, row.cells)) or names.find(row.first())
        ]
        if not rows:
            raise InputError(f"{grid.place}: there are no rows under the labels; check the file")
        header = grid.rows[top]
        side, labels, used = _layout(grid, header, rows, names)
        if side is None and len(rows) != len(used):
            raise InputError(
                f"{grid.place}: {len(used)} labels but {len(rows)} rows; label the rows"
            )
        sides = [labels[j] for j in used] if side is None else [show(r.cells[side]) for r in rows]
        kept = [
            (row, label)
            for row, label in zip(rows, sides, strict=True)
            if not keys.ignores(label, 0)
        ]
        used = [j for j in used if not keys.ignores(labels[j], 0)]
        across = names.of([(header.line, labels[j]) for j in used])
        down = names.of([(row.line, label) for row, label in kept])
        notation, lines = Notation(grid, rows, keys.decimal), [row.line for row, _ in kept]
        columns = {
            name: Column(name, [row.cells[j] for row, _ in kept], lines, notation)
            for j, name in zip(used, across, strict=True)
        }
        return cls("" if side is None else labels[side], down, columns)


class _Names:
    """Our name for each of the file's labels."""

    def __init__(self, grid: Grid, keys: TableKeys, known: Sequence[str], what: str) -> None:
        self.grid, self.keys, self.known, self.what = grid, keys, known, what
        folded = [signed(name) for name in known]
        self._names = {
            f: name for f, name in zip(folded, known, strict=True) if folded.count(f) == 1
        }
        self._exact = {name: name for name in known}
        mapped = {}
        for ours, theirs in keys.columns.items():
            if (name := self.find(ours)) is None:
                raise InputError(f"{setting('columns')}: {unknown(what, ours, known)}")
            mapped[signed(str(theirs))] = name
        self._names |= mapped
        self._exact = {name: name for name in known if signed(name) not in mapped}

    def find(self, label: Cell) -> str | None:
        if not isinstance(label, str) or not label:
            return None
        return self._exact.get(label) or self._names.get(signed(label))

    def of(self, labels: list[tuple[int, str]]) -> list[str]:
        names: list[str] = []
        for line, label in labels:
            if (name := self.find(label)) is None:
                raise InputError(f"{self.grid.at(line)}: {self._unknown(' '.join(label.split()))}")
            if name in names:
                raise InputError(f"{self.grid.at(line)}: {name} is named twice; remove one")
            names.append(name)
        return names

    def _unknown(self, label: str) -> str:
        garbled = "; if its letters are garbled, set encoding" if self.grid.guessed_encoding else ""
        return (
            f"{unknown(self.what, label, self.known)}; say which it is, as in "
            f"{setting('columns', {self.what.upper(): label})}, or leave it out with "
            f"{setting('ignore', [label])}{garbled}"
        )


def _layout(
    grid: Grid, header: Row, rows: list[Row], names: _Names
) -> tuple[int | None, list[str], list[int]]:
    """The position of the side's labels, the label of each column, and the columns of figures."""
    labels, width = [show(cell) for cell in header.cells], len(header.cells)
    named = {j: sum(bool(names.find(row.cells[j])) for row in rows[:20]) for j in range(width)}
    numeric = [
        j for j in range(width) if not named[j] and any(is_figure(row.cells[j]) for row in rows)
    ]
    texts = [j for j in range(width) if j not in numeric and any(row.cells[j] for row in rows)]
    side = max(texts, key=lambda j: named[j], default=None)
    if side is not None and names.find(labels[side]) and not labels[-1]:
        labels.insert(side, "")  # R writes no corner
    for row in rows:
        if any(not labels[j] and is_figure(row.cells[j]) for j in numeric):
            raise InputError(
                f"{grid.at(row.line)}: a number stands under no label; add the label, or if "
                "numbers hold commas, separate the columns with semicolons"
            )
    used = [j for j in range(width) if j in numeric or (j != side and names.find(labels[j]))]
    for j in range(width):
        if j not in (side, *used) and labels[j] and not names.keys.ignores(labels[j], j + 1):
            warn(f"{grid.place}: the column '{labels[j]:.60}' holds no numbers, and is not used")
    return side, labels, used


def _header(grid: Grid, names: _Names) -> int:
    """The row of labels: of those above the numbers, the last that has the most known names."""
    counts = {}
    for i, row in enumerate(grid.rows[:100]):
        filled = row.filled()
        if not any(map(is_value, filled)):
            counts[i] = (sum(bool(names.find(cell)) for cell in filled), len(filled), i)
        elif sum(map(is_value, filled)) > 1 or names.find(filled[0]):
            break
    if not counts:
        raise InputError(
            f"{grid.place}: the matrix has no labels; name the {names.what}s "
            f"({', '.join(names.known)}) along the top and down the side"
        )
    return max(counts.values())[-1]
