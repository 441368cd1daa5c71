"""Finds the cells of a described table that hold a series, for each scenario and date.

Rows may stand in any order. Each scenario must have each date exactly once, except that one row for
time 0 may stand for all scenarios.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from esg.errors import InputError
from esg.formats.days import read_day, years_from
from esg.formats.described.description import Description, Series
from esg.formats.described.table import Table
from esg.numerics.arrays import Array, Integers

_FIRST_YEAR = 1900  # a time or a step from here on is a calendar date
# Years by which a header in years may miss its step, which allows for three decimals.
_ROUNDED_TIME = 6e-4


@dataclass(frozen=True)
class Placed:
    """The cells of one series."""

    table: Table
    # The spool's row and column of each value. They broadcast to [scenario, date].
    rows: Integers
    columns: Integers
    times: Array  # in years; time 0 may be missing
    scenarios: tuple[str, ...] = ()  # their labels, if the table has any
    start: dt.date | None = None  # the day of time 0, if the dates are calendar dates

    def numbers(self, scenarios: slice) -> Array:
        """Return the file's numbers as [date, scenario], with NaN for time 0 if it has none."""
        numbers = self.table.spool.take(self.rows[scenarios], self.columns).T
        if self.times[0]:
            return np.vstack([np.full(numbers.shape[1], np.nan), numbers])
        return numbers

    def bad_cell(self, scenario: int, date: int, wanted: str) -> InputError:
        """Return the error for the value at a date, which is counted from time 0."""
        rows, columns = np.broadcast_arrays(self.rows, self.columns)
        at = scenario, date - 1 if self.times[0] else date
        return self.table.bad_cell(rows[at], self.table.numeric[columns[at]], wanted)


def place_in_matrix(
    table: Table, all_series: Sequence[Series], description: Description
) -> list[Placed]:
    """Return the cells of each series in a table that has a column for each date."""
    headers = [table.header[position] for position in table.numeric]
    times: Array
    per_year, start = description.outputs_per_year, None
    if per_year and all(table.style.number(header) is None for header in headers):
        times = (np.arange(len(headers)) + int(description.lacks_time_zero(all_series))) / per_year
    else:
        times, start = _times(table, headers, description)
        if (np.diff(times) <= 0).any():
            raise table.error(table.header_line, "the dates of the header must rise; is it one?")
    placed = []
    for series in all_series:
        rows, labels = _rows_in_matrix(table, series, description)
        placed.append(Placed(table, rows[:, None], np.arange(len(headers)), times, labels, start))
    return placed


def _rows_in_matrix(
    table: Table, series: Series, description: Description
) -> tuple[Integers, tuple[str, ...]]:
    """Return a series' row for each scenario, and the scenarios' labels if the table has any."""
    rows = np.flatnonzero(table.marked(description.where | series.entry.where))
    labels: tuple[str, ...] = ()
    if description.scenario_column:
        key = table.key(description.scenario_column)
        labels, ranks = _scenarios(table, key.labels, key.codes[rows])
        order = np.argsort(ranks, kind="stable")
        rows = rows[order]
        repeats = np.diff(ranks[order]) == 0
        if repeats.any():
            raise _given_twice(table, rows[repeats.argmax()], rows[repeats.argmax() + 1])
    else:
        _refuse_counting(table, rows)
    return rows, labels


def _refuse_counting(table: Table, rows: Integers) -> None:
    """Refuse a matrix whose first row or column counts up by 1, and so holds no values."""

    def counts(numbers: Array) -> bool:
        return len(numbers) > 2 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())

    line = int(table.line_numbers[rows[0]])
    if counts(table.spool.take(rows[:1])[0]):
        raise table.error(line, "this row counts the dates; add header = true")
    if counts(table.spool.take(rows[:10], 0)):
        raise table.error(line, "the first column counts the scenarios; add scenario = 1")


def place_in_long(
    table: Table, all_series: Sequence[Series], description: Description
) -> list[Placed]:
    """Return the cells of each series in a table that has a row for each scenario and date."""
    is_stacked = any(series.entry.where for series in all_series)
    by_rows: dict[object, Placed] = {}
    placed = []
    for series in all_series:
        column = table.numeric.index(table.position(series.entry.column or ""))
        # In a stacked table, a variable such as the deflator may be repeated for each term.
        repeated = column if is_stacked else None
        choice = (tuple(series.entry.where.items()), repeated)
        if choice not in by_rows:
            rows = np.flatnonzero(table.marked(description.where | series.entry.where))
            by_rows[choice] = _by_scenario_and_date(table, rows, repeated, description)
        placed.append(replace(by_rows[choice], columns=np.array([column])))
    return placed


def _by_scenario_and_date(
    table: Table, rows: Integers, repeated: int | None, description: Description
) -> Placed:
    """Return the row of each scenario and date among some rows.

    Two rows may have the same keys only if they agree in the spool's column `repeated`, or if it is
    empty in one of them.
    """
    time_key = table.key(description.time)
    used, of_row = np.unique(time_key.codes[rows], return_inverse=True)
    of_label, start = _times(table, [time_key.labels[code] for code in used], description)
    times, date_of_label = np.unique(of_label, return_inverse=True)
    dates = date_of_label[of_row]

    scenario_key = table.key(description.scenario_column or "")
    codes = scenario_key.codes[rows]
    at_start = dates == 0
    shares_start = times[0] == 0 and len(times) > 1 and len(np.unique(codes[at_start])) == 1
    if shares_start:  # that row may have a number of its own, such as 0
        codes = np.where(at_start, codes[~at_start].min(), codes)
    labels, scenarios = _scenarios(table, scenario_key.labels, codes)

    grid = np.full((len(labels), len(times)), -1)
    grid[scenarios, dates] = rows
    if repeated is None:
        clashes = grid[scenarios, dates] != rows
    else:
        values = table.spool.column(repeated)
        filled = ~np.isnan(values[rows])
        grid[scenarios[filled], dates[filled]] = rows[filled]
        clashes = filled & (values[grid[scenarios, dates]] != values[rows])
    if clashes.any():
        first = clashes.argmax()
        raise _given_twice(table, *sorted([rows[first], grid[scenarios[first], dates[first]]]))
    if shares_start:
        grid[:, 0] = grid[:, 0].max()
    if (grid < 0).any():
        scenario, date = np.argwhere(grid < 0)[0]
        label = time_key.labels[used[(date_of_label == date).argmax()]]
        raise InputError(
            f"{table.source}: scenario {labels[scenario]} has no row for {description.time} "
            f"{label}; each scenario needs each date"
        )
    return Placed(table, grid, np.zeros(1, int), times, labels, start)


def _given_twice(table: Table, first: int, second: int) -> InputError:
    return table.error(
        int(table.line_numbers[second]),
        f"this row has the keys of line {table.line_numbers[first]}; if another column tells them "
        'apart, choose its rows, as in where = { stress = "base" }, or name it as term',
    )


def _scenarios(
    table: Table, labels: Sequence[str], codes: Integers
) -> tuple[tuple[str, ...], Integers]:
    """Return the scenarios' labels in order, and the rank of each row's scenario.

    Numbers are sorted. Names keep the order in which they first stand.
    """
    used, ranks = np.unique(codes, return_inverse=True)
    names = [labels[code] for code in used]
    if "" in names:
        raise InputError(f"{table.source}: a row has no scenario")
    numbers = np.array([table.style.number(name) for name in names], float)
    if np.isnan(numbers).any():
        return tuple(names), ranks
    rising, rank_of_name = np.unique(numbers, return_inverse=True)
    return tuple(f"{number:.15g}" for number in rising), rank_of_name[ranks]


def _times(
    table: Table, labels: Sequence[str], description: Description
) -> tuple[Array, dt.date | None]:
    """Return the years to each of some dates, and for calendar dates the day of time 0."""
    start = None
    if date_format := description.date_format:
        days = []
        for label in labels:
            day = read_day(label, date_format)
            if day is None:
                raise InputError(f"{table.source}: '{label:.40}' is no date as {date_format}")
            days.append(day)
        start = description.start or min(days)
        times = years_from(start, days)
    else:
        times = np.array([table.style.number(label) for label in labels], float)
        times -= description.first_step
        no_count = np.isnan(times) | (times.min() >= _FIRST_YEAR)
        if no_count.any():
            raise InputError(
                f"{table.source}: '{labels[int(no_count.argmax())]:.40}' is no time from 0; give "
                "date_format if it is a calendar date, or name its column if it is a key"
            )
        if per_year := description.outputs_per_year:
            times = _steps_as_times(table, times, per_year)
    if times.min() < 0:
        raise InputError(f"{table.source}: '{labels[int(times.argmin())]}' is before time 0")
    return times, start


def _steps_as_times(table: Table, counts: Array, per_year: float) -> Array:
    """Return the years of some steps. Labels with decimals must be those years already."""
    if (counts % 1 == 0).all():
        return counts / per_year
    times = np.round(counts * per_year) / per_year
    if not np.abs(times - counts).max() < _ROUNDED_TIME:
        raise InputError(
            f"{table.source}: its dates are neither whole steps nor years at {per_year:g} steps a "
            "year; correct outputs_per_year"
        )
    return times
