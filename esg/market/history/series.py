"""A history once it is read: its dates, its values, and their changes from one date to the next.

Days and months are counted from January 1970, as NumPy counts them. A history may have gaps, and no
change is ever taken across one, since it would pass for one period's extreme move.
"""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array, Flags, Integers

YEAR = 365.25  # days
MONTH = YEAR / 12
_EPOCH = dt.date(1970, 1, 1)
_SHORTEST_MONTH = 25  # days between month-ends, when weekends and holidays have moved them
_LONGEST_CLOSURE = 7  # days for which a market's holidays may interrupt daily figures


def day_numbers(dates: list[dt.date]) -> Integers:
    """Return each date as the days since 1 January 1970."""
    return np.array([(day - _EPOCH).days for day in dates], np.int64)


def date_of(day: int) -> dt.date:
    """Return the date that lies so many days after 1 January 1970."""
    return _EPOCH + dt.timedelta(int(day))


def calendar_months(days: Integers) -> Integers:
    """Return the month in which each day lies, counted from January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def first_days(months: Integers) -> Integers:
    """Return the first day of each month, where both are counted from January 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


@dataclass(frozen=True, eq=False)
class Calendar:
    """The dates of a history, and the frequency that they show."""

    days: Integers  # rising, from 1970

    @cached_property
    def spacing(self) -> float:
        """The median of the days from one date to the next. A lone date counts as monthly."""
        return float(np.median(np.diff(self.days))) if len(self.days) > 1 else MONTH

    @cached_property
    def step(self) -> int:
        """The spacing in whole months, or 0 for daily or weekly dates."""
        return round(self.spacing / MONTH) if self.spacing > _SHORTEST_MONTH else 0

    @cached_property
    def months(self) -> Integers:
        """The month that each figure belongs to, whichever day of it the figure carries."""
        months = calendar_months(self.days)
        # Dates that are 30 or 31 days apart wander across the turn of the month, so that one month
        # gets two of them. Such dates are counted off from the first instead.
        counted = months[:1] + np.rint((self.days - self.days[:1]) / MONTH).astype(np.int64)
        wanders = self.step and not np.diff(months).all() and np.diff(counted).all()
        return counted if wanders else months

    def month_ends(self) -> Integers:
        """Return the position of each month's last date.

        A month whose daily or weekly figures stop well before its end has none.
        """
        is_last = np.diff(self.months, append=np.iinfo(np.int32).max) > 0
        if not self.step:
            reach = max(_LONGEST_CLOSURE, int(self.spacing))
            is_last &= calendar_months(self.days + reach) > self.months
        return np.flatnonzero(is_last)

    def unbroken(self) -> Flags:
        """Return for each date after the first whether it follows the one before without a gap."""
        apart = np.diff(self.days)
        if not self.step:
            return apart <= max(_LONGEST_CLOSURE, 1.5 * self.spacing)  # a missed date doubles it
        # The end of one month and the start of the next are not a whole period apart.
        return (np.diff(self.months) == self.step) & (apart > 0.7 * self.step * MONTH)


class Changes(NamedTuple):
    """The changes of a history over each period without a gap, by period."""

    months: Integers  # in which each ends
    spans: Array  # years
    start: Array  # the values at its start
    change: Array


@dataclass(frozen=True, eq=False)
class Series:
    """A history: continuous zero rates by [date, term], or the logarithm of an index by date."""

    source: str  # the name of the file
    reading: str  # how the figures were understood, for a report
    calendar: Calendar
    values: Array
    terms: Array = field(default_factory=lambda: np.zeros(0))  # in years; none for an index
    averaged: bool = False  # whether each level is its period's average
    from_returns: bool = False  # whether the levels were compounded from returns

    def take(self, positions: Integers) -> "Series":
        """Return the history on only the dates at these positions."""
        days = self.calendar.days[positions]
        return replace(self, calendar=Calendar(days), values=self.values[positions])

    def monthly(self) -> "Series":
        """Return the history on the last date of each month."""
        return self.take(self.calendar.month_ends())

    def through(self, month: int) -> "Series":
        """Return the history up to the end of a month, counted from January 1970."""
        return self.take(np.flatnonzero(self.calendar.months <= month))

    def changes(self) -> Changes:
        """Return the changes from each date to the next, without those that span a gap."""
        calendar, values = self.calendar, self.values
        starts = np.flatnonzero(calendar.unbroken())
        return Changes(
            months=calendar.months[starts + 1],
            spans=np.diff(calendar.days)[starts] / YEAR,
            start=values[starts],
            change=values[starts + 1] - values[starts],
        )

    @property
    def window(self) -> tuple[dt.date, dt.date]:
        """The first date and the last."""
        return date_of(self.calendar.days[0]), date_of(self.calendar.days[-1])

    @property
    def frequency(self) -> str:
        """The spacing of the dates in words, such as `monthly`, for a report."""
        step, spacing = self.calendar.step, self.calendar.spacing
        if step:
            return {1: "monthly", 3: "quarterly", 12: "yearly"}.get(step, f"every {step} months")
        if spacing < 4:
            return "daily"
        return "weekly" if spacing < 9 else f"every {spacing:g} days"
