"""A table with dates down the side, and a time series in each other column.

Above the dates stands one header, or a block of them such as a description, a unit and a code. A
series then has a label from each of those rows.

The side is the column of the dates, which need not be the first.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from esg.errors import InputError
from esg.io.tables.cells import Cell, fold, is_date, is_figure, is_value, serial_date, show, words
from esg.io.tables.column import Column
from esg.io.tables.header import find_header, first_that
from esg.io.tables.layout import title_of, without_notes
from esg.io.tables.notation import Notation
from esg.io.tables.sources.grid import Grid
from esg.io.tables.sources.rows import Row
from esg.io.tables.table import Table, TableKeys

MAX_DATES = 100_000
_SAMPLE_ROWS = 150  # in which the dates must start
_DATE_HEADERS = {"date", "datum", "period"}
_RUN_OF_DATES = 4  # rows that must be dated, so that a date in the title does not count


@dataclass(frozen=True)
class DatedTable:
    """The series in a file, with their labels and dates."""

    headers: Sequence[Row]  # the last stands right above the dates
    table: Table
    side: int  # the position of the dates, from 0

    @classmethod
    def find(cls, grid: Grid, keys: TableKeys) -> "DatedTable | None":
        """Return the table if a column has a header and then only dates, and else None.

        The key `columns` may name that column as `date`. Otherwise it is the column whose dates
        start nearest to the top of the file, and of several such the leftmost.
        """
        rows = grid.rows[:_SAMPLE_ROWS]
        if len(rows) < 2:
            return None
        allowed = _allowed_sides(rows, keys.columns.get("date"))

        def sides_under(header: int) -> list[int]:
            return [side for side in allowed if _heads_dates(rows, header, side)]

        last = find_header(range(len(rows) - 1), first_that(sides_under), _SAMPLE_ROWS).position
        if last is None:
            return None
        side = sides_under(last)[0]
        # The block of headers reaches up as far as its rows are about as wide as the last full one.
        is_corner_alone = len(rows[last].filled()) == 1
        widest = rows[last - 1] if is_corner_alone else rows[last]
        first, least_width = last, max(len(widest.filled()) - 1, 2)
        while first and _width(rows[first - 1], side) >= least_width:
            first -= 1
        headers = rows[first : last + 1]
        if is_corner_alone:
            headers = _with_names_beside_corner(headers, side)
        return cls.of(
            grid,
            keys,
            headers=headers,
            rows=without_notes(grid, grid.rows[last + 1 :]),
            side=side,
            title=title_of(rows[:first]),
        )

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
        """Return the table of a file whose headers and dated rows are known."""
        notation = Notation(grid, [*headers, *rows], keys.decimal, keys.date_order, title)
        return cls(headers, Table(headers[-1], rows, notation), side)

    @cached_property
    def dates(self) -> list[dt.date]:
        """The date of each row, in the file's order."""
        if len(self.table) > MAX_DATES:
            raise InputError(
                f"{self.table.place}: {len(self.table):,} dates are past the limit of {MAX_DATES:,}"
            )
        return self.table.columns[self.side].dates()

    @property
    def corner(self) -> str:
        """The header of the dates."""
        return self.table.names[self.side]

    @cached_property
    def series(self) -> list[int]:
        """The positions of the columns, other than the dates, that have a label or a cell."""
        return [
            j
            for j, column in enumerate(self.table.columns)
            if j != self.side and (self.labels(j) or any(cell != "" for cell in column.cells))
        ]

    def labels(self, position: int) -> list[Cell]:
        """Return the filled headers of the column at a position, from top to bottom."""
        return [row.cells[position] for row in self.headers if row.cells[position] != ""]

    def position_of(self, header: str | int) -> int:
        """Return the position from 0 of the column that a user names by a header or a position.

        The headers above a column's last one are tried first, and count if exactly one column has
        that text. Otherwise the name is looked up in the last header row, or as a position from 1.
        """
        matches = [j for j in self.series if str(header) in map(show, self.labels(j)[:-1])]
        if len(matches) == 1:
            return matches[0]
        return self.table.position(self.table.column(header)) - 1

    def has_values(self, i: int) -> bool:
        """Return whether row i has any figure. The row of a holiday is often there but blank."""
        return any(is_figure(self.table.rows[i].cells[j]) for j in self.series)

    def row(self, day: dt.date, positions: Sequence[int], name: str) -> Column:
        """Return the cells of some series on one date. `name` is what their headers share."""
        dated_rows = zip(self.table.rows, self.dates, strict=True)
        row, *repeats = (row for row, row_date in dated_rows if row_date == day)
        if repeats:
            place = self.table.notation.grid.at(repeats[0].line)
            raise InputError(f"{place}: {day} again; remove one row")
        names = self.table.names
        return Column(
            name,
            cells=[row.cells[j] for j in positions],
            lines=[row.line] * len(positions),
            notation=self.table.notation,
            labels=[names[j] for j in positions],
        )


def _width(row: Row, side: int) -> int:
    """Return how many cells of a row are filled, counting that over the dates even if blank."""
    return len(row.filled()) + (row.cells[side] == "")


def _with_names_beside_corner(headers: Sequence[Row], side: int) -> list[Row]:
    """Complete a block of headers whose last row holds only the corner, as pandas writes it.

    That row gets a name for each series. The name joins the labels that tell the series apart, and
    is the topmost label if none do.
    """
    *above, last = headers
    positions = [j for j in range(len(last.cells)) if j != side]
    telling = [row for row in above if len({row.cells[j] for j in positions}) > 1] or above[:1]
    names = list(last.cells)
    for j in positions:
        names[j] = " ".join(show(row.cells[j]) for row in telling).strip()
    return [*(row for row in above if row not in telling), Row(last.line, names)]


def _allowed_sides(rows: Sequence[Row], named: str | int | None) -> list[int]:
    """Return the positions of the columns that the user's header or position allows, or all."""
    positions = range(len(rows[0].cells))
    if named is None:
        return list(positions)
    wanted = fold(str(named))
    by_position = [j for j in positions if str(j + 1) == wanted]
    by_header = [j for j in positions if any(fold(row.cells[j]) == wanted for row in rows)]
    return by_position or by_header


def _heads_dates(rows: Sequence[Row], header: int, side: int) -> bool:
    """Return whether the row at `header` names several columns, and heads dates at `side`."""
    name, start = rows[header].cells[side], header + 1
    allows_serial = bool(_DATE_HEADERS & set(words(name)))

    def is_dated(cell: Cell) -> bool:
        return is_date(cell) or (allows_serial and serial_date(cell) is not None)

    if not is_dated(rows[start].cells[side]):
        return False
    if is_value(name):
        return False
    if set(rows[header].filled()) <= {name}:
        # It is a title, unless it is the word for a date under a row that names the other columns.
        least_width = max(_width(rows[start], side), 2)
        has_names_above = header > 0 and _width(rows[header - 1], side) >= least_width
        if not (fold(name) in _DATE_HEADERS and has_names_above):
            return False
    run = rows[start : start + _RUN_OF_DATES]
    cells = [row.cells[side] for row in run if any(map(is_value, row.cells))]
    if len(rows) <= start + _RUN_OF_DATES and len(cells) > 1 and not is_value(cells[-1]):
        cells.pop()  # the total under a short table
    return all(map(is_dated, cells))
