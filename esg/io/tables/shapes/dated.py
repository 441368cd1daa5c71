"""A table with dates down the side, and a series in each other column.

Above the dates stands one header, or a block of them: a description, a unit, a code. So a series
has a label from each of those rows.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from esg.errors import InputError
from esg.io.tables.cells import Cell, fold, is_date, is_figure, is_value, serial_date, show, words
from esg.io.tables.column import Column, Notation
from esg.io.tables.layout import without_notes
from esg.io.tables.sources.grid import Grid, Row
from esg.io.tables.table import Table, TableKeys

MAX_DATES = 100_000
_SAMPLE_ROWS = 150


@dataclass(frozen=True)
class DatedTable:
    headers: Sequence[Row]  # the last stands right above the dates
    table: Table
    side: int  # the position of the dates, from 0

    @classmethod
    def find(cls, grid: Grid, keys: TableKeys) -> "DatedTable | None":
        """None unless a column has a header and then only dates. `columns` may name it `date`."""
        head = grid.rows[:_SAMPLE_ROWS]
        if len(head) < 2:
            return None
        runs = {j: _first_date(head, j) for j in _sides(head, keys.columns.get("date"))}
        found = [(start, j) for j, start in runs.items() if start]
        if not found:
            return None
        start, side = min(found)
        top = start - 1
        width = len(head[top].filled())
        while top and len(head[top - 1].filled()) >= max(width - 1, 2):
            top -= 1
        rows = without_notes(grid, grid.rows[start:])
        title = "\n".join(" ".join(map(show, row.filled())) for row in head[:top])
        return cls.of(grid, keys, head[top:start], rows, side, title)

    @classmethod
    def of(
        cls,
        grid: Grid,
        keys: TableKeys,
        headers: Sequence[Row],
        rows: Sequence[Row],
        side: int = 0,
        title: str = "",
    ) -> "DatedTable":
        notation = Notation(grid, [*headers, *rows], keys.decimal, keys.date_order, title)
        return cls(headers, Table(headers[-1], rows, notation), side)

    @cached_property
    def dates(self) -> list[dt.date]:
        """In the file's order."""
        if len(self.table) > MAX_DATES:
            raise InputError(
                f"{self.table.place}: {len(self.table):,} dates are past the limit of {MAX_DATES:,}"
            )
        return self.table.columns[self.side].dates()

    @property
    def corner(self) -> str:
        return self.table.names[self.side]

    @cached_property
    def series(self) -> list[int]:
        """The positions of the other columns that have a label or a cell."""
        return [
            j
            for j, column in enumerate(self.table.columns)
            if j != self.side and (self.labels(j) or any(cell != "" for cell in column.cells))
        ]

    def labels(self, position: int) -> list[Cell]:
        return [row.cells[position] for row in self.headers if row.cells[position] != ""]

    def has_values(self, i: int) -> bool:
        """As against a holiday, whose row is there and blank."""
        return any(is_figure(self.table.rows[i].cells[j]) for j in self.series)

    def row(self, day: dt.date, positions: Sequence[int], name: str) -> Column:
        """Some series on one of the dates. `name` is what their headers have in common."""
        row, *others = (r for r, own in zip(self.table.rows, self.dates, strict=True) if own == day)
        if others:
            place = self.table.notation.grid.at(others[0].line)
            raise InputError(f"{place}: {day} again; remove one row")
        cells, names = [row.cells[j] for j in positions], self.table.names
        labels = [names[j] for j in positions]
        return Column(name, cells, [row.line] * len(cells), self.table.notation, labels)


def _sides(head: Sequence[Row], named: str | int | None) -> list[int]:
    everywhere = range(len(head[0].cells))
    if named is None:
        return list(everywhere)
    wanted = fold(str(named))
    found = [j for j in everywhere if any(fold(row.cells[j]) == wanted for row in head)]
    return [j for j in everywhere if str(j + 1) == wanted] or found


def _first_date(head: Sequence[Row], j: int) -> int | None:
    """The row from which a column has dates, under a header and down to the notes."""
    for i in range(1, len(head)):
        above, cell = head[i - 1], head[i].cells[j]
        serial = {"date", "datum", "period"} & set(words(above.cells[j]))
        if not (is_date(cell) or (serial and serial_date(cell))):
            continue
        if is_value(above.cells[j]) or not set(above.filled()) - {above.cells[j]}:
            continue
        below = [row.cells[j] for row in head[i : i + 4] if any(map(is_value, row.cells))]
        if len(head) <= i + 4 and len(below) > 1 and not is_value(below[-1]):
            below.pop()  # a total
        if all(is_date(one) or (serial and serial_date(one)) for one in below):
            return i
    return None
