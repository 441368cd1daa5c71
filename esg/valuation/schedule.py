"""Amounts for years 1, 2, …: a list in the book file, or a column of a table."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo

from esg.errors import InputError
from esg.scenarios.run import MAX_YEARS
from esg.spec import Origin
from esg.tables.table import TableFile

_YEAR = ("year", "years", "t", "term", "time")


class _ScheduleFile(TableFile):
    column: str | None = None


def _read(keys: _ScheduleFile, key: str, origin: Origin) -> list[float]:
    table = keys.read(origin, expect=[keys.column or key, *_YEAR])
    years = table.find(*_YEAR)
    if table.header is None and len(table.columns) == 2:
        years = table.columns[0]
    others = [column for column in table.columns if column is not years]
    if keys.column:
        column = table.column(keys.column)
    elif (named := table.find(key, f"{key}s")) or len(others) == 1:
        column = named or others[0]
    else:
        raise InputError(f"{table.place}: it is not clear which column to read; set column")
    amounts = column.numbers()
    for i in np.flatnonzero(amounts < 0)[:1]:
        raise column.error(i, f"{amounts[i]:g} is negative; correct it")
    if years is None:
        return amounts.tolist()
    numbers = years.terms()
    order = np.argsort(numbers, kind="stable")
    for wanted, i in enumerate(order, 1):
        if numbers[i] != wanted:
            raise years.error(
                i, f"year {numbers[i]:g} stands where {wanted} should; give each year once, from 1"
            )
    return amounts[order].tolist()


def _resolve(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict):
        value = _read(_ScheduleFile.parse(value), info.field_name or "", Origin.of(info))
    if isinstance(value, np.ndarray):
        value = value.tolist()
    # Checked here, so that the message can speak of years.
    for year, amount in enumerate(value if isinstance(value, list | tuple) else (), 1):
        if isinstance(amount, str | bool):
            raise InputError(f"year {year} must be a number (got {amount!r})")
        if isinstance(amount, int | float) and amount < 0:
            raise InputError(f"year {year} is negative ({amount:g}); correct it")
    return value


Schedule = Annotated[
    tuple[float, ...], Field(min_length=1, max_length=MAX_YEARS), BeforeValidator(_resolve)
]


def last_year(schedule: tuple[float, ...]) -> int:
    """Trailing zeros need no scenarios."""
    return next((year for year in range(len(schedule), 1, -1) if schedule[year - 1]), 1)
