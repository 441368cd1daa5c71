"""Which of a set's dates are exported, and the calendar months that they fall in.

A set counts time in years from 0. Some layouts label dates by month, and users may choose dates by
month, so time 0 needs one: that of the `start` option, or else that of the nominal curve.
"""

import datetime as dt
import re
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

from esg.errors import InputError, warn, within
from esg.formats.text import month_count, month_label, month_of
from esg.models.model import Model
from esg.scenarios.run import Run, whole


class Calendar:
    """Converts between dates, which are positions among a run's output dates, and month counts.

    `start` is the month of time 0 as the user wrote it. `guess` is the month to fall back on if
    neither the user nor the curve gives one; by default it is the last December.
    """

    def __init__(self, run: Run, model: Model, start: str | None, guess: int | None = None) -> None:
        self.run = run
        self._curve = model.nominal.curve
        self._guess = guess or month_count(dt.date.today().year - 1, 12)
        self._given_start = None if start is None else month_of(start)
        if start is not None and self._given_start is None:
            raise InputError(f"start: '{start}' is not a month; write it as 2025-12")

    @cached_property
    def start(self) -> int:
        """The month of time 0. It is found only when needed, since a guess gives a warning."""
        if self._given_start:
            return self._given_start
        observed = self._curve.valuation_month
        month = self._guess
        # A file's name may hold digits that are no year, and `month_of` knows which are.
        if observed:
            month = month_of(f"{observed.year}-{observed.month:02d}") or self._guess
        if not observed or observed.from_file_name:
            exception = " but in the name of its file" if observed else ""
            warn(
                f"the curve has no date{exception}, so time 0 is "
                f"labelled {month_label(month)}; set start to change that"
            )
        return month

    def month(self, date: int) -> int:
        """Return the month in which an output date falls."""
        months_on = whole(12 * float(self.run.times[date]))
        if months_on is None:
            raise InputError(
                f"dates are written as months here, and outputs_per_year = "
                f"{self.run.outputs_per_year:g} falls between months; use 1, 2, 3, 4, 6 or 12"
            )
        return self.start + months_on

    def chosen(self, items: Sequence[str]) -> tuple[int, ...]:
        """Return the rising dates that the `dates` option chooses, or all if it is empty.

        Each item is a time in years, a month, FROM:TO, FROM:TO:STEP, or `decembers`.
        """
        dates: set[int] = set()
        for item in items or [":"]:
            with within(f"dates: '{item:.40}'"):
                of_item = self._dates_of(item)
                if not of_item:
                    raise InputError("this holds no date of the set")
            dates.update(of_item)
        return tuple(sorted(dates))

    def _dates_of(self, item: str) -> Sequence[int]:
        """Return the dates of one item of the `dates` option."""
        run = self.run
        if item.lower() == "decembers":
            months_to_december = 11 - self.start % 12
            months = range(months_to_december, round(12 * run.years) + 1, 12)
            return [run.date(month / 12) for month in months]
        if item.count(":") not in (1, 2):
            return [run.date(self._time(item))]
        low, _, others = item.partition(":")
        high, _, step = others.partition(":")
        if step and not run.is_even:
            raise InputError("the set's dates are not evenly spaced, so list them without a STEP")
        stride = run.date(_years(step)) if step else 1
        last = run.date(self._time(high)) if high else run.periods
        if not stride:
            return []
        return range(run.date(self._time(low or "0")), last + 1, stride)

    def _time(self, text: str) -> float:
        """Return the years from time 0 to a month, or a time that is written in years."""
        month = month_of(text)
        if month is None:
            return _years(text)
        if month < self.start:
            raise InputError(f"this is before time 0, which is {month_label(self.start)}")
        return (month - self.start) / 12


def _years(text: str) -> float:
    """Return the number of years that is written as a decimal or a fraction."""
    if not re.fullmatch(r"\d{1,9}(\.\d+|/[1-9]\d*)?", text):
        raise InputError(
            "write years such as 0.5 or 1/12, a month such as 2026-03, FROM:TO, FROM:TO:STEP, "
            "or decembers"
        )
    return float(Fraction(text))
