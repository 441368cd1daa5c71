"""A history once it is read, and its changes from one date to the next."""

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from esg.numerics.arrays import Array, Flags, Integers

YEAR = 365.25  # days
MONTH = YEAR / 12
_EPOCH = dt.date(1970, 1, 1)


def day_numbers(dates: list[dt.date]) -> Integers:
    return np.array([(day - _EPOCH).days for day in dates], np.int64)


def date_of(day: int) -> dt.date:
    return _EPOCH + dt.timedelta(int(day))


def calendar_months(days: Integers) -> Integers:
    """Counted from January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


@dataclass(frozen=True, eq=False)
class Calendar:
    days: Integers  # rising, from 1970

    @cached_property
    def spacing(self) -> float:
        """The usual days from one date to the next."""
        return float(np.median(np.diff(self.days))) if len(self.days) > 1 else MONTH

    @cached_property
    def step(self) -> int:
        """In months, and 0 for dates that are closer."""
        return round(self.spacing / MONTH) if self.spacing > 25 else 0

    @cached_property
    def months(self) -> Integers:
        """A monthly figure belongs to its month, whichever day it carries."""
        months = calendar_months(self.days)
        # Dates that are 30 or 31 days apart wander across the turn of the month.
        counted = months[:1] + np.rint((self.days - self.days[:1]) / MONTH).astype(np.int64)
        wanders = self.step and not np.diff(months).all() and np.diff(counted).all()
        return counted if wanders else months

    def month_ends(self) -> Integers:
        """The position of each month's last date. Daily figures that stop early have none."""
        last = np.diff(self.months, append=np.iinfo(np.int32).max) > 0
        if not self.step:
            last &= calendar_months(self.days + max(7, int(self.spacing))) > self.months
        return np.flatnonzero(last)

    def unbroken(self) -> Flags:
        """For each date after the first, whether it follows the one before without a gap."""
        apart = np.diff(self.days)
        if not self.step:
            return apart <= max(7, 1.5 * self.spacing)
        return (np.diff(self.months) == self.step) & (apart > 0.7 * self.step * MONTH)


class Changes(NamedTuple):
    months: Integers  # in which each ends
    spans: Array  # years
    start: Array
    change: Array


@dataclass(frozen=True, eq=False)
class Series:
    """Continuous zero rates by [date, term], or the logarithm of an index by date."""

    source: str
    reading: str  # how the figures were understood
    calendar: Calendar
    values: Array
    terms: Array = field(default_factory=lambda: np.zeros(0))
    averaged: bool = False  # each level is its period's average

    def take(self, positions: Integers) -> "Series":
        days = self.calendar.days[positions]
        return replace(self, calendar=Calendar(days), values=self.values[positions])

    def monthly(self) -> "Series":
        return self.take(self.calendar.month_ends())

    def through(self, month: int) -> "Series":
        return self.take(np.flatnonzero(self.calendar.months <= month))

    def changes(self) -> Changes:
        """None spans a gap."""
        calendar, values = self.calendar, self.values
        kept = np.flatnonzero(calendar.unbroken())
        spans = np.diff(calendar.days)[kept] / YEAR
        start = values[kept]
        return Changes(calendar.months[kept + 1], spans, start, values[kept + 1] - start)

    @property
    def window(self) -> tuple[dt.date, dt.date]:
        return date_of(self.calendar.days[0]), date_of(self.calendar.days[-1])

    @property
    def frequency(self) -> str:
        step, spacing = self.calendar.step, self.calendar.spacing
        if step:
            return {1: "monthly", 3: "quarterly", 12: "yearly"}.get(step, f"every {step} months")
        return "daily" if spacing < 4 else "weekly" if spacing < 9 else f"every {spacing:g} days"
