"""A user's table of bounds on statistics of the scenarios, in either of two forms.

A long table has a row for each statistic, with a horizon and a lower bound, an upper one or both:

    variable,horizon,percentile,at_least,at_most
    equity,10,5%,,0.94

The column of percentiles may also hold the other statistics of `criteria_measures.py`. The optional
columns `path` and `from` turn a row to the period from that year to the horizon.

A wide table has percentiles down the side and horizons across. Its low percentiles must be at or
below their figures, and its high ones at or above:

    percentile,1,5,10
    2.5%,0.78,0.72,0.79
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field

from esg.errors import InputError, within
from esg.io.files import PathLike
from esg.io.tables import cells
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.table import Table, TableFile, read_table
from esg.validation.real_world.criteria_measures import (
    Measure,
    PathFigure,
    Statistic,
    read_measures,
)

# The headers that each column may have. The first is ours.
_VARIABLE = ("variable", "series", "asset", "name")
_PERCENTILE = ("percentile", "statistic", "quantile", "calibration point")
_HORIZON = ("horizon", "year", "years", "time")
_AT_LEAST = ("at_least", "min", "minimum", "lower", "lower bound", "low")
_AT_MOST = ("at_most", "max", "maximum", "upper", "upper bound", "high")
_PATH = ("path", "over the period")
_START = ("from", "start", "from year")


class CriteriaFile(TableFile):
    """The file of criteria, with the keys that say how to read it."""

    variable: str = Field(
        default="",
        description="The variable of the rows that name none. Without it, that is the only "
        "asset, or else `equity`.",
    )


@dataclass(frozen=True)
class Criterion:
    """One bound on a statistic of a variable, at one horizon or over the period up to it."""

    variable: str  # "" if the file does not say
    horizon: float  # in years
    start: float  # of the period, in years
    measure: Measure
    bound: float
    at_most: bool  # else at least
    path: Path
    place: str  # of the bound in its file, for messages

    def is_breached_by(self, estimate: float) -> bool:
        """Tell whether an estimate lies past the bound, with no room for sampling error."""
        return estimate > self.bound if self.at_most else estimate < self.bound


class _Bound(NamedTuple):
    """A cell of the table that holds a bound."""

    row: int
    horizon: float
    value: float
    at_most: bool | None  # None if the table does not say
    place: str


def read_criteria(given: PathLike | Mapping[str, Any]) -> list[Criterion]:
    """Return the criteria in a file, given as a path or as the keys of `CriteriaFile`."""
    raw_keys = dict(given) if isinstance(given, Mapping) else {"file": given}
    if "file" in raw_keys:
        raw_keys["file"] = str(raw_keys["file"])
    with within("criteria"):
        keys = CriteriaFile.parse(raw_keys)
    path = Path(keys.file)
    table = read_table(path, keys, (*_VARIABLE, *_PERCENTILE, *_HORIZON))
    if table.header is None and len(table) > 1:  # horizons along the top look like figures
        table = Table(table.rows[0], table.rows[1:], table.notation)
    columns = ColumnLookup(table, keys)
    variables = [keys.variable] * len(table)
    if variable_column := columns.optional(*_VARIABLE):
        variables = [name or keys.variable for name in variable_column.texts()]
    horizon_columns = [column for column in columns.unclaimed if cells.is_value(column.name)]
    percentiles = _percentile_column(columns, horizon_columns)
    measures = read_measures(percentiles, columns.optional(*_PATH, insist=False))
    starts = _starts(columns.optional(*_START, insist=False), measures)

    criteria = []
    bounds = _wide(columns, horizon_columns, percentiles) if horizon_columns else _long(columns)
    for row, horizon, value, at_most, place in bounds:
        start, measure = starts[row], measures[row]
        if start >= horizon:
            raise InputError(f"{place}: the period must start before its horizon; correct from")
        if measure.is_share and not 0 <= value <= 1:
            raise InputError(f"{place}: a share lies between 0 and 1; write 5% or 0.05")
        if measure.statistic is Statistic.DEVIATION and value < 0:
            raise InputError(f"{place}: a standard deviation is never negative; correct the bound")
        is_upper = _is_low_tail(percentiles, row, measure) if at_most is None else at_most
        criteria.append(
            Criterion(variables[row], horizon, start, measure, value, is_upper, path, place)
        )
    columns.finish()
    if not criteria:
        raise InputError(f"{table.place}: it holds no bound; fill one in")
    return criteria


def _percentile_column(columns: ColumnLookup, horizon_columns: list[Column]) -> Column:
    """Return the column of percentiles. In the corner of a wide table, it may have any header."""
    others = [column for column in columns.unclaimed if column not in horizon_columns]
    named = columns.take(*_PERCENTILE)
    if named is not None:
        return named
    if horizon_columns and len(others) == 1:
        return columns.use(others[0], "percentile")
    raise columns.lacks(*_PERCENTILE)


def _wide(
    columns: ColumnLookup, horizon_columns: list[Column], percentiles: Column
) -> Iterator[_Bound]:
    """Yield the bounds of a table that has a column for each horizon. A blank cell is none."""
    table = columns.table
    assert table.header
    others = (column for column in columns.unclaimed if column not in horizon_columns)
    if stray := next((column for column in others if column.is_numeric()), None):
        raise InputError(
            f"{table.notation.grid.at(table.header.line)}: '{stray.name:.60}' is not a horizon "
            f"such as 5 or 5Y; correct it, or set {setting('ignore', [table.handle(stray)])}"
        )
    headers = [column.name for column in horizon_columns]
    top_row = Column("", headers, [table.header.line] * len(headers), percentiles.notation)
    for column, horizon in zip(horizon_columns, _horizons(top_row), strict=True):
        columns.unclaimed.remove(column)
        for row, value in enumerate(column.numbers(blank=math.nan).tolist()):
            if not math.isnan(value):
                yield _Bound(row, horizon, value, None, column.place(row))


def _long(columns: ColumnLookup) -> Iterator[_Bound]:
    """Yield the bounds of a table that has a row for each statistic, the lower one first."""
    table, horizon_column = columns.table, columns.need(*_HORIZON)
    lower_column, upper_column = columns.optional(*_AT_LEAST), columns.optional(*_AT_MOST)
    if not lower_column and not upper_column:
        raise columns.lacks("at_least", wanted="a bound, at_least or at_most")
    lower, upper = (
        column.numbers(blank=math.nan).tolist() if column else [math.nan] * len(table)
        for column in (lower_column, upper_column)
    )
    for row, horizon in enumerate(_horizons(horizon_column)):
        if math.isnan(lower[row]) and math.isnan(upper[row]):
            raise table.error(row, "the row has no bound; give one, or remove the row")
        if lower[row] > upper[row]:
            raise table.error(row, "the lower bound is above the upper one; correct it")
        place = table.notation.grid.at(horizon_column.lines[row])
        for value, at_most in ((lower[row], False), (upper[row], True)):
            if not math.isnan(value):
                yield _Bound(row, horizon, value, at_most, place)


def _horizons(column: Column) -> list[float]:
    """Return a column's horizons in years."""
    times = column.terms().tolist()
    if 0 in times:
        raise column.error(times.index(0), "a horizon must be after time 0")
    return times


def _starts(column: Column | None, measures: list[Measure]) -> list[float]:
    """Return the year in which each row's period starts. A blank cell is today."""
    starts = [0.0] * len(measures)
    if column is None:
        return starts
    rows = column.present()
    for row, start in zip(rows, column.take(rows).terms().tolist(), strict=True):
        if start and measures[row].path is PathFigure.LAST:
            raise column.error(
                row, "this row is of the horizon alone; set path to average, highest or lowest"
            )
        starts[row] = start
    return starts


def _is_low_tail(percentiles: Column, row: int, measure: Measure) -> bool:
    """Tell whether a wide table's row is of the low tail, and so holds upper bounds."""
    if measure.level in (0.0, 0.5):
        raise percentiles.error(
            row,
            "this statistic is in neither tail, so its bound has no side; use a long table, "
            "with the columns percentile, horizon, at_least and at_most",
        )
    return measure.level < 0.5
