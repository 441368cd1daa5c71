"""The dated table in a history file, and its rows within a window, oldest first."""

import calendar
import datetime as dt
import re
from dataclasses import replace

import numpy as np

from esg.errors import InputError, warn
from esg.io.tables.cells import Cell, date, fold, is_value, show
from esg.io.tables.hints import setting
from esg.io.tables.shapes.dated import DatedTable
from esg.io.tables.sources.grid import Grid, Row
from esg.io.tables.table import read_grid
from esg.market.history.files import HistoryFile, SeriesKeys
from esg.market.history.series import day_numbers
from esg.numerics.arrays import Integers

_YEAR = r"(1[789]\d\d|2[01]\d\d)"
_HEAD = 20  # rows
_HEADERS = ("date", "datum", "month", "quarter", "period", "timeperiod", "year", "jahr", "jaar")


def open_history(file: HistoryFile) -> DatedTable:
    grid = read_grid(file.path, file.keys)
    dated = DatedTable.find(grid, file.keys) or DatedTable.find(_with_dates(grid), file.keys)
    if dated is None:
        raise InputError(
            f"{grid.place}: there is no column of dates under a header; a history has a row for "
            "each date, such as 2025-12-31 or 202512"
        )
    if not dated.series:
        raise InputError(f"{grid.place}: there are dates and no values; check the file")
    return dated


def rows_in_window(dated: DatedTable, keys: SeriesKeys) -> tuple[Integers, Integers]:
    """Their positions in the table, and their days."""
    table, dates = dated.table, dated.dates
    order = sorted(range(len(dates)), key=dates.__getitem__)
    days = day_numbers([dates[i] for i in order])
    for k in np.flatnonzero(np.diff(days) == 0)[:1]:
        first, again = order[k], order[k + 1]
        problem = f"{dates[again]} has two values, here and in line {table.rows[first].line}"
        raise table.error(again, f"{problem}; a date may stand only once, so remove one")
    since, until = keys.since or dt.date.min, keys.until or dt.date.max
    inside = [k for k, i in enumerate(order) if since <= dates[i] <= until]
    if not inside:
        raise InputError(
            f"{table.place}: its dates run from {min(dates)} to {max(dates)}, and none is within "
            f"{setting('since')} and {setting('until')}"
        )
    return np.array(order)[inside], days[inside]


def _period_end(cell: Cell, years: bool) -> dt.date | None:
    """Of 199007, 1990-07, 1990M07, Jul 1990 or 1990Q3, and with `years` of 1990."""
    text = show(cell).lower().removesuffix(".0")
    if found := re.fullmatch(rf"{_YEAR}(?:[-/.m]?(0[1-9]|1[012])|[-/m]([1-9]))", text):
        year, month = int(found[1]), int(found[2] or found[3])
    elif found := re.fullmatch(rf"{_YEAR}[- ]?q([1-4])", text):
        year, month = int(found[1]), 3 * int(found[2])
    elif years and re.fullmatch(_YEAR, text):
        year, month = int(text), 12
    elif re.fullmatch(rf"([^\W\d]+|\d\d?)[-/. ]{_YEAR}", text) and (
        day := date("1-" + re.sub(r"[/. ]", "-", text), "dmy")
    ):
        year, month = day.year, day.month
    else:
        return None
    return dt.date(year, month, calendar.monthrange(year, month)[1])


def _with_dates(grid: Grid) -> Grid:
    """With each month, quarter or year as its last day: under such a header, or else leftmost."""
    headed = [
        j for row in grid.rows[:_HEAD] for j, cell in enumerate(row.cells) if fold(cell) in _HEADERS
    ]
    side = headed[0] if headed else 0
    labels = [row.cells[side] for row in grid.rows]
    ends = [_period_end(label, years=False) for label in labels]
    if headed and not any(ends):
        ends = [_period_end(label, years=True) for label in labels]
    rows = [
        Row(row.line, [*row.cells[:side], end, *row.cells[side + 1 :]]) if end else row
        for row, end in zip(grid.rows, ends, strict=True)
    ]
    first = next((i for i, end in enumerate(ends) if end), len(rows))
    for i in range(first + 1, len(rows) - 1):
        # Kenneth French's files go on with a title, and then the same returns by year.
        title, after = rows[i].filled(), rows[i + 1].filled()
        if len(title) == 1 < len(after) and not any(map(is_value, [*title, *after])):
            if "annual" not in fold(title[0]):
                warn(f"{grid.at(rows[i].line)}: a second table starts here, and is not used")
            return replace(grid, rows=rows[:i])
    return replace(grid, rows=rows)
