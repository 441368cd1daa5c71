"""Amounts for years 1, 2, …: a list in the book file, or a column of a table."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo

from esg.errors import InputError, warn
from esg.io.spec import Origin
from esg.io.tables.cells import PERIOD, is_date, number, tenor, words
from esg.io.tables.column import Column
from esg.io.tables.columns import Columns
from esg.io.tables.hints import setting
from esg.io.tables.labels import is_scale, term_unit_of, without_brackets
from esg.io.tables.table import TableFile
from esg.numerics.arrays import Integers
from esg.scenarios.run import MAX_YEARS

_YEAR = ("year", "years", "t", "term", "time")


class _ScheduleFile(TableFile):
    column: str | int | None = None
    first_term: Literal[1] | None = None  # the year of the row that is numbered 0


def _read(keys: _ScheduleFile, key: str, origin: Origin, signed: bool) -> list[float]:
    table = keys.read(origin, expect=[str(keys.column or key), *_YEAR])
    if len(table) > MAX_YEARS:
        raise InputError(f"{table.place}: {len(table):,} years are past the limit of {MAX_YEARS}")
    if keys.column is not None:
        keys = keys.replace(columns={key: keys.column, **keys.columns})
    columns = Columns(table, keys)
    column = columns.take(key, f"{key}s", "amount")
    years = columns.take(*_YEAR, known=PERIOD) or _years(columns)
    if column is None:
        others = [one for one in columns.rest if one.is_numeric()] or columns.rest
        if len(others) != 1:
            raise columns.lacks(key)
        column = columns.use(others[0], key)
        if any(map(is_scale, words(without_brackets(column.name)))):
            warn(
                f"{table.place}: the figures under '{column.name:.60}' are taken as they stand; "
                f"to confirm that, set {setting('columns', {key: table.handle(column)})}"
            )
    for one in columns.rest if years is None else ():
        if _may_be_years(one):
            raise columns.doubt(one, ["year"])
    columns.finish()
    amounts = column.numbers()
    for i in () if signed else np.flatnonzero(amounts < 0)[:1]:
        raise column.error(i, f"{amounts[i]:g} is negative; correct it")
    return (amounts if years is None else amounts[_order(years, keys)]).tolist()


def _years(columns: Columns) -> Column | None:
    """A column that counts years under another name."""
    if columns.table.header is None and len(columns.table.columns) == 2 and columns.rest:
        return columns.use(columns.rest[0], "year")
    found = [one for one in columns.rest if _names_year(one) and _counts(one)]
    if len(found) == 1:
        return columns.use(found[0], "year", PERIOD)
    return None


def _names_year(column: Column) -> bool:
    """`Policy year` numbers the rows, but `Years left` and `Remaining years` count down."""
    last = "".join(words(column.name)[-1:])
    return PERIOD.get(last) == "years" and not last.endswith(("s", "re", "ren"))


def _counts(column: Column) -> bool:
    """Whether it has each of 1, 2, 3, … once."""
    found = {(number(cell, ".") or number(cell, ",") or (0,))[0] for cell in column.cells}
    return found == set(range(1, len(column) + 1))


def _may_be_years(column: Column) -> bool:
    """Whether a column may put the rows in another order, or at other times, than 1, 2, 3, …"""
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
    said, unit = set(words(column.name)), term_unit_of(column.name)
    timed = unit or said & {*_YEAR, "period", "date"} or not _is_bare(column)
    if not timed and not np.allclose(steps, 1):
        return False
    if said & {"left", "remaining", "outstanding"} and unit in (None, "years"):
        return not np.allclose(np.diff(times), -1)  # counting down, the rows are in order
    in_order = np.allclose(np.diff(times), 1, atol=0.01) and unit in (None, "years")
    return not in_order or bool(timed and abs(times[0] - 1) > 0.01 and times[0] < 1000)


def _is_bare(column: Column) -> bool:
    return not any(tenor(cell) or is_date(cell) for cell in column.cells)


def _order(years: Column, keys: _ScheduleFile) -> Integers:
    numbers = years.terms()
    if keys.first_term:
        if numbers.min() != 0:
            raise years.error(0, f"the years do not count from 0; remove {setting('first_term')}")
        numbers = numbers + 1
    order = np.argsort(numbers, kind="stable")
    for wanted, i in enumerate(order, 1):
        if numbers[i] != wanted:
            remedy = "give each year once, from 1"
            if numbers[i] == 0:
                remedy += f", or if this row is the first year, set {setting('first_term', 1)}"
            raise years.error(i, f"year {numbers[i]:g} stands where {wanted} should; {remedy}")
    return order


def _resolve(value: Any, info: ValidationInfo, signed: bool = False) -> Any:
    if isinstance(value, dict):
        value = _read(_ScheduleFile.parse(value), info.field_name or "", Origin.of(info), signed)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list) and {*map(type, value)} == {float} and min(value) >= 0:
        return value  # at once, as a table may have a million
    # Checked here, so that the message can speak of years.
    for year, amount in enumerate(value if isinstance(value, list | tuple) else (), 1):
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
    """Trailing zeros need no scenarios."""
    return next((year for year in range(len(schedule), 1, -1) if schedule[year - 1]), 1)
