"""The dated table in a history file, and its rows within the user's window.

A row may be dated by its day, or by a month, quarter or year such as `202512`, `2025Q4` or `2025`.
Such a period stands for its last day.
"""

import calendar
import datetime as dt
import re
from dataclasses import replace

import numpy as np

from esg.errors import InputError, warn
from esg.io.tables.cells import Cell, date, fold, is_foreign_date, is_value, show
from esg.io.tables.header import find_header, first_that
from esg.io.tables.hints import setting
from esg.io.tables.notation import Notation
from esg.io.tables.shapes.dated import DatedTable
from esg.io.tables.sources.grid import Grid
from esg.io.tables.sources.rows import Row
from esg.io.tables.table import Table, read_grid
from esg.market.history.files import HistoryFile, SeriesKeys
from esg.market.history.series import day_numbers
from esg.numerics.arrays import Integers

_YEAR = r"(1[789]\d\d|2[01]\d\d)"
_PERIOD_HEADERS = {
    "date", "datum", "month", "quarter", "period", "timeperiod", "year", "jahr", "jaar",
}  # fmt: skip


def open_history(file: HistoryFile) -> DatedTable:
    """Return the table in a history file, which must have dates and at least one series."""
    grid = read_grid(file.path, file.keys)
    dated = DatedTable.find(grid, file.keys) or DatedTable.find(_periods_as_dates(grid), file.keys)
    if dated is None:
        undated = [row for row in grid.rows if is_foreign_date(row.cells[0])]
        if undated:
            Table(None, undated, Notation(grid, undated, None)).columns[0].refuse_foreign_dates()
        raise InputError(
            f"{grid.place}: there is no column of dates under a header; a history has a row for "
            "each date, such as 2025-12-31 or 202512"
        )
    if not dated.series:
        raise InputError(f"{grid.place}: there are dates and no values; check the file")
    return dated


def rows_in_window(dated: DatedTable, keys: SeriesKeys) -> tuple[Integers, Integers]:
    """Return the positions and day numbers of the rows from `since` to `until`, oldest first.

    A day number counts the days since 1 January 1970. A date that stands twice is refused, even
    outside the window.
    """
    table, dates = dated.table, dated.dates
    order = sorted(range(len(dates)), key=dates.__getitem__)
    days = day_numbers([dates[i] for i in order])
    repeats = np.flatnonzero(np.diff(days) == 0)
    if repeats.size:
        first, again = order[repeats[0]], order[repeats[0] + 1]
        problem = f"{dates[again]} has two values, here and in line {table.rows[first].line}"
        raise table.error(again, f"{problem}; a date may stand only once, so remove one")
    since, until = keys.since or dt.date.min, keys.until or dt.date.max
    inside = [rank for rank, i in enumerate(order) if since <= dates[i] <= until]
    if not inside:
        raise InputError(
            f"{table.place}: its dates run from {min(dates)} to {max(dates)}, and none is within "
            f"{setting('since')} and {setting('until')}"
        )
    return np.array(order)[inside], days[inside]


def _period_end(cell: Cell, allow_years: bool) -> dt.date | None:
    """Return the last day of 199007, 1990-07, 1990M07, Jul 1990 or 1990Q3, or if allowed 1990."""
    text = show(cell).lower().removesuffix(".0")
    if match := re.fullmatch(rf"{_YEAR}(?:[-/.m]?(0[1-9]|1[012])|[-/m]([1-9]))", text):
        return _last_day(int(match[1]), int(match[2] or match[3]))
    if match := re.fullmatch(rf"{_YEAR}[- ]?q([1-4])", text):
        return _last_day(int(match[1]), 3 * int(match[2]))
    if allow_years and re.fullmatch(_YEAR, text):
        return _last_day(int(text), 12)
    if re.fullmatch(rf"([^\W\d]+|\d\d?)[-/. ]{_YEAR}", text):
        first_day = date("1-" + re.sub(r"[/. ]", "-", text), "dmy")
        return _last_day(first_day.year, first_day.month) if first_day else None
    return None


def _last_day(year: int, month: int) -> dt.date:
    return dt.date(year, month, calendar.monthrange(year, month)[1])


def _period_columns(row: Row) -> list[int]:
    """Return the positions at which a row has a header such as `Month`."""
    return [j for j, cell in enumerate(row.cells) if fold(cell) in _PERIOD_HEADERS]


def _periods_as_dates(grid: Grid) -> Grid:
    """Return the grid with its periods as dates: under a header like `Month`, or else leftmost."""
    header = find_header(grid.rows, first_that(_period_columns), limit=20).header
    side = _period_columns(header)[0] if header else 0
    labels = [row.cells[side] for row in grid.rows]
    ends = [_period_end(label, allow_years=False) for label in labels]
    if header and not any(ends):  # without a header, 1990 could be any figure
        ends = [_period_end(label, allow_years=True) for label in labels]
    rows = [
        Row(row.line, [*row.cells[:side], end, *row.cells[side + 1 :]]) if end else row
        for row, end in zip(grid.rows, ends, strict=True)
    ]
    first_dated = next((i for i, end in enumerate(ends) if end), len(rows))
    return replace(grid, rows=_before_second_table(grid, rows, first_dated))


def _before_second_table(grid: Grid, rows: list[Row], first_dated: int) -> list[Row]:
    """Return the rows up to any further title and header, with a warning that those are unused.

    Kenneth French's files go on with the same returns by year, which deserves no warning.
    """
    for i in range(first_dated + 1, len(rows) - 1):
        title, header = rows[i].filled(), rows[i + 1].filled()
        if len(title) == 1 < len(header) and not any(map(is_value, [*title, *header])):
            if "annual" not in fold(title[0]):
                warn(f"{grid.at(rows[i].line)}: a second table starts here, and is not used")
            return rows[:i]
    return rows
