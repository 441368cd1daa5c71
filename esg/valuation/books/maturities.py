"""Maturities as tables publish them: terms, dates or calendar years."""

import calendar
import datetime as dt
import math

import numpy as np

from esg.errors import warn
from esg.io.tables.cells import show
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.labels import term_unit_of
from esg.numerics.arrays import Array
from esg.options.tables import TermUnit

_CALENDAR_YEARS = range(1900, 2201)


def years_between(start: dt.date, end: dt.date) -> float:
    """Return whole years counted back from `end`, plus the days left as a share of their year.

    An anniversary is thus a whole number of years away, whatever leap days lie between. With 365
    days to a year it would be a little further, and a bond would get today's coupon once more.
    """
    whole = end.year - start.year
    if _years_before(end, whole) < start:
        whole -= 1
    later, earlier = _years_before(end, whole), _years_before(end, whole + 1)
    return whole + (later - start).days / (later - earlier).days


def _years_before(day: dt.date, years: int) -> dt.date:
    """Return the same day so many years earlier. The end of February stays the end of February."""
    year = day.year - years
    if day.month == 2 and day.day == calendar.monthrange(day.year, 2)[1]:
        return dt.date(year, 2, calendar.monthrange(year, 2)[1])
    return day.replace(year=year)


def years_to(column: Column, term_unit: TermUnit | None, date: dt.date | None) -> Array:
    """Return the years from the valuation `date` to each cell, with NaN for a blank."""
    years, present = np.full(len(column), math.nan), column.present()
    cells = column.take(present)
    if present and _holds_calendar_years(cells, term_unit):
        years[present] = _from_calendar_years(cells, date)
    else:
        years[present] = cells.terms(term_unit, date, years_between)
    return years


def _holds_calendar_years(column: Column, term_unit: TermUnit | None) -> bool:
    if (term_unit or term_unit_of(column.name)) not in (None, "years"):
        return False
    texts = map(show, column.cells)
    return all(text.isdecimal() and int(text) in _CALENDAR_YEARS for text in texts)


def _from_calendar_years(column: Column, date: dt.date | None) -> Array:
    """Return the years to each calendar year's anniversary of `date`, and warn of that reading."""
    if date is None:
        raise column.error(
            0,
            f"'{show(column.cells[0])}' looks like a calendar year, which needs the valuation "
            f"date; set {setting('date', 'YYYY-MM-DD')}, or if it counts days, "
            f"{setting('term_unit', 'days')}",
        )
    years = np.array([int(show(cell)) - date.year for cell in column.cells], float)
    if (years <= 0).any():
        first = int((years <= 0).argmax())
        problem = f"the year {show(column.cells[first])} is not after that of {date}"
        raise column.error(first, f"{problem}; write the whole date, or remove the row")
    warn(
        f"{column.file}: the column '{column.name:.60}' holds calendar years, and "
        f"each is taken to mean {date.day} {date:%B} of that year; for other days, write dates"
    )
    return years
