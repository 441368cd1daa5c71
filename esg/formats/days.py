"""Calendar dates in scenario files: how they are spelt, and the times in years that they stand for.

A date format is one of `strftime`, such as `%m/%d/%Y`. In `%-m` and `%-d`, a number has no 0 in
front. Dates that lie whole months apart count a twelfth of a year for each month. Any others count
their days, with 365 to a year.
"""

import datetime as dt
import re
from calendar import monthrange
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from esg.formats.text import month_count
from esg.numerics.arrays import Array
from esg.scenarios.run import whole

ISO = "%Y-%m-%d"
_DAYS_PER_YEAR = 365
_USUAL_FORMATS = (
    *(ISO, "%Y/%m/%d", "%Y-%m-%d %H:%M:%S", "%Y-%m", "%d.%m.%Y", "%d-%b-%Y", "%d %b %Y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
)
_DIGIT_FORMATS = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d"}  # by the length of a cell of digits alone


def read_day(cell: str, date_format: str) -> dt.date | None:
    """Return the date in a cell, or None. The ISO form always counts, as a workbook gives that."""
    for attempt in (date_format.replace("%-", "%"), ISO):
        with suppress(ValueError, re.error):
            return dt.datetime.strptime(cell, attempt).date()
    return None


def spell_day(day: dt.date, date_format: str) -> str:
    """Return a date as text. `%-m` and `%-d` are filled here, since Windows does not know them."""
    return day.strftime(date_format.replace("%-m", str(day.month)).replace("%-d", str(day.day)))


def formats_of(cells: Sequence[str]) -> list[str]:
    """Return the usual formats that spell all these dates. Two mean that day and month may swap."""
    if not cells:
        return []
    candidates: Sequence[str] = _USUAL_FORMATS
    if re.fullmatch(r"(19|2\d)\d\d(\d\d){0,2}", cells[0]):
        candidates = [_DIGIT_FORMATS[len(cells[0])]]
    formats = []
    for padded in candidates:
        days = [day for cell in cells if (day := read_day(cell, padded))]
        for spelling in (padded, padded.replace("%m", "%-m").replace("%d", "%-d")):
            if [spell_day(day, spelling).lower() for day in days] == [*map(str.lower, cells)]:
                formats.append(spelling)
                break
    return formats


def is_month_end(day: dt.date) -> bool:
    """Return whether a day is the last of its month."""
    return day.day == monthrange(day.year, day.month)[1]


def day_in_month(month: int, day: int = 31) -> dt.date:
    """Return a day of the month with a `month_count`, or its last day if the month is shorter."""
    year, earlier_months = divmod(month, 12)
    return dt.date(year, earlier_months + 1, min(day, monthrange(year, earlier_months + 1)[1]))


def years_from(start: dt.date, days: Sequence[dt.date]) -> Array:
    """Return the years from `start` to each of some days."""
    months = [month_count(day.year, day.month) for day in days]
    same_day = [day_in_month(month, start.day) for month in months] == list(days)
    if same_day or all(map(is_month_end, [start, *days])):
        return (np.array(months) - month_count(start.year, start.month)) / 12
    return np.array([(day - start).days for day in days]) / _DAYS_PER_YEAR


def days_at(start: dt.date, times: Sequence[float]) -> list[dt.date]:
    """Return the day at each of some times in years. It undoes `years_from`."""
    if any(whole(12 * time) is None for time in times):
        return [start + dt.timedelta(round(_DAYS_PER_YEAR * time)) for time in times]
    first = month_count(start.year, start.month)
    day = 31 if is_month_end(start) else start.day
    return [day_in_month(first + round(12 * time), day) for time in times]
