"""Schedules: amounts for years 1, 2, …, from a list in the book file or a column of a table.

A table without a column of years is taken to be in order from year 1. It is refused if another of
its columns could say otherwise.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo

from esg.errors import InputError, warn
from esg.io.spec import Origin
from esg.io.tables.cells import PERIOD, is_date, number, tenor, words
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.labels import term_unit_of, without_brackets
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.scales import is_scale
from esg.io.tables.table import TableFile
from esg.numerics.arrays import Integers
from esg.scenarios.run import MAX_YEARS

_YEAR = ("year", "years", "t", "term", "time")
_LEAP_DAYS = 0.01  # years; yearly dates are this close to a whole year apart
_CALENDAR_YEAR = 1000  # a time from here on is a calendar year, and no number of years from now


class _ScheduleFile(TableFile):
    """A table with amounts by year, and the keys that say where they are."""

    column: str | int | None = Field(
        default=None,
        description="The column of amounts. [default: the one named as the key, or the only "
        "other one]",
    )
    first_term: Literal[1] | None = Field(
        default=None,
        description="Set it to 1 if the years count from 0, so that the row numbered 0 is year 1.",
    )


def _read(keys: _ScheduleFile, key: str, origin: Origin, signed: bool) -> list[float]:
    """Return the schedule of `key` from a file. Only a `signed` one may have negative amounts."""
    table = keys.read(origin, expect=[str(keys.column or key), *_YEAR])
    if len(table) > MAX_YEARS:
        raise InputError(f"{table.place}: {len(table):,} years are past the limit of {MAX_YEARS}")
    if keys.column is not None:
        keys = keys.replace(columns={key: keys.column, **keys.columns})
    columns = ColumnLookup(table, keys)
    column = columns.take(key, f"{key}s", "amount")
    years = columns.take(*_YEAR, known=PERIOD) or _years(columns)
    if column is None:
        others = [other for other in columns.unclaimed if other.is_numeric()] or columns.unclaimed
        if len(others) != 1:
            raise columns.lacks(key)
        column = columns.use(others[0], key)
        if any(map(is_scale, words(without_brackets(column.name)))):
            warn(
                f"{table.place}: the figures under '{column.name:.60}' are taken as they stand; "
                f"to confirm that, set {setting('columns', {key: table.handle(column)})}"
            )
    if years is None:
        for other in columns.unclaimed:
            if _may_be_years(other):
                raise columns.doubt(other, ["year"])
    columns.finish()
    amounts = column.numbers()
    if not signed and (amounts < 0).any():
        row = int((amounts < 0).argmax())
        raise column.error(row, f"{amounts[row]:g} is negative; correct it")
    if years is not None:
        amounts = amounts[_order(years, keys)]
    return amounts.tolist()


def _years(columns: ColumnLookup) -> Column | None:
    """Return the column that counts the years under another header or none, if there is one."""
    if columns.table.header is None and len(columns.table.columns) == 2 and columns.unclaimed:
        return columns.use(columns.unclaimed[0], "year")
    counters = [column for column in columns.unclaimed if _names_year(column) and _counts(column)]
    if len(counters) == 1:
        return columns.use(counters[0], "year", PERIOD)
    return None


def _names_year(column: Column) -> bool:
    """Return whether a header is like `Policy year`, and not like `Remaining years`."""
    last = "".join(words(column.name)[-1:])
    # The endings rule out plurals, such as "years", "Jahre" and "jaren".
    return PERIOD.get(last) == "years" and not last.endswith(("s", "re", "ren"))


def _counts(column: Column) -> bool:
    """Return whether a column has each of 1, 2, 3, … once."""
    values = set()
    for cell in column.cells:
        parsed = number(cell, ".") or number(cell, ",")
        values.add(parsed[0] if parsed else 0)
    return values == set(range(1, len(column) + 1))


def _may_be_years(column: Column) -> bool:
    """Return whether a column may put the rows in another order or at other times than 1, 2, …."""
    if not column.is_numeric() or len(set(column.cells)) < 2:
        return False
    if len(set(column.cells)) < len(column):
        return _names_year(column)
    try:
        if all(map(is_date, column.cells)):
            times = np.array([day.toordinal() / 365.25 for day in column.dates()])
        else:
            times = column.terms("days") * 365 if _is_bare(column) else column.terms()
    except InputError:
        return False
    steps = np.diff(np.sort(times))
    header_words, unit = set(words(column.name)), term_unit_of(column.name)
    is_time = bool(unit or header_words & {*_YEAR, "period", "date"} or not _is_bare(column))
    in_years = unit in (None, "years")
    if not is_time and not np.allclose(steps, 1):
        return False
    if in_years and header_words & {"left", "remaining", "outstanding"}:
        return not np.allclose(np.diff(times), -1)  # counting down, the rows are in order
    if not in_years or not np.allclose(np.diff(times), 1, atol=_LEAP_DAYS):
        return True
    # The rows are in order. They may still start at another year than 1, unless they are dated.
    return bool(is_time and abs(times[0] - 1) > _LEAP_DAYS and times[0] < _CALENDAR_YEAR)


def _is_bare(column: Column) -> bool:
    """Return whether a column has only plain numbers, with no tenor such as 5Y and no date."""
    return not any(tenor(cell) or is_date(cell) for cell in column.cells)


def _order(years: Column, keys: _ScheduleFile) -> Integers:
    """Return the positions of the rows by year, and refuse years that are not 1, 2, 3, …."""
    numbers = years.terms()
    if keys.first_term:
        if numbers.min() != 0:
            raise years.error(0, f"the years do not count from 0; remove {setting('first_term')}")
        numbers = numbers + 1
    order = np.argsort(numbers, kind="stable")
    for wanted, i in enumerate(order, 1):
        if numbers[i] != wanted:
            hint = "give each year once, from 1"
            if numbers[i] == 0:
                hint += f", or if this row is the first year, set {setting('first_term', 1)}"
            raise years.error(i, f"year {numbers[i]:g} stands where {wanted} should; {hint}")
    return order


def _resolve(value: Any, info: ValidationInfo, signed: bool = False) -> Any:
    """Return a schedule as a list for pydantic to check, having read any file that it names."""
    if isinstance(value, dict):
        value = _read(_ScheduleFile.parse(value), info.field_name or "", Origin.of(info), signed)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list) and {*map(type, value)} == {float} and min(value) >= 0:
        return value  # a short cut, since a table of model points may have a million such lists
    if not isinstance(value, list | tuple):
        return value
    # The items are checked here, and not by pydantic, so that the message can speak of years.
    for year, amount in enumerate(value, 1):
        if isinstance(amount, str | bool):
            raise InputError(f"year {year} must be a number (got {amount!r})")
        if isinstance(amount, int | float) and amount < 0 and not signed:
            raise InputError(f"year {year} is negative ({amount:g}); correct it")
    return value


def _resolve_signed(value: Any, info: ValidationInfo) -> Any:
    return _resolve(value, info, signed=True)


_Amounts = Annotated[tuple[float, ...], Field(min_length=1, max_length=MAX_YEARS)]
Schedule = Annotated[_Amounts, BeforeValidator(_resolve)]
SignedSchedule = Annotated[_Amounts, BeforeValidator(_resolve_signed)]


def last_year(schedule: tuple[float, ...]) -> int:
    """Return the last year with an amount, and at least 1. Later zeros need no scenarios."""
    return next((year for year in range(len(schedule), 1, -1) if schedule[year - 1]), 1)
