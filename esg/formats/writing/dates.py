"""Which of a set's dates are exported, and the months that they fall in."""

import datetime as dt
import re
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

from esg.errors import InputError, warn, within
from esg.formats.layouts.head import month_of
from esg.models.model import Model
from esg.scenarios.run import Run, whole

_DAY = r"\d{4}-(?:0[1-9]|1[0-2])-\d\d"


def month_label(month: int) -> str:
    return f"{month // 12}{month % 12 + 1:02d}"


class Calendar:
    """A date is a position among the run's output dates."""

    def __init__(self, run: Run, model: Model, start: str | None, guess: int | None = None) -> None:
        self.run, self._source = run, model.nominal.curve.source
        self._guess = guess or 12 * dt.date.today().year - 1
        self._start = None if start is None else month_of(start)
        if start is not None and self._start is None:
            raise InputError(f"start: '{start}' is not a month; write it as 2025-12")

    @cached_property
    def start(self) -> int:
        """The month of time 0."""
        if self._start:
            return self._start
        # A curve's source lists its file's name and then its date, which is an item of its own.
        if days := re.findall(rf"(?:, |^EIOPA )({_DAY})(?=[,;]|$)", self._source):
            return month_of(days[-1]) or self._guess
        named = re.search(rf"\b{_DAY}\b", self._source)
        month = (named and month_of(named[0])) or self._guess
        warn(
            f"the curve has no date{' but in the name of its file' * bool(named)}, so time 0 is "
            f"labelled {month_label(month)}; set start to change that"
        )
        return month

    def month(self, date: int) -> int:
        apart = whole(12 * float(self.run.times[date]))
        if apart is None:
            raise InputError(
                f"dates are written as months here, and outputs_per_year = "
                f"{self.run.outputs_per_year:g} falls between months; use 1, 2, 3, 4, 6 or 12"
            )
        return self.start + apart

    def chosen(self, items: Sequence[str]) -> tuple[int, ...]:
        """Each item is a time, a month, FROM:TO, FROM:TO:STEP, or `decembers`. None means all."""
        dates: set[int] = set()
        for item in items or [":"]:
            with within(f"dates: '{item:.40}'"):
                dates |= set(self._dates(item))
        return tuple(sorted(dates))

    def _dates(self, item: str) -> Sequence[int]:
        run = self.run
        if item.lower() == "decembers":
            first = 11 - self.start % 12
            months = range(first, round(12 * run.years) + 1, 12)
            dates: Sequence[int] = [run.date(month / 12) for month in months]
        elif item.count(":") in (1, 2):
            low, high, step = [*item.split(":"), ""][:3]
            stride = run.date(_years(step)) if step else 1
            stop = run.date(self._time(high)) if high else run.periods
            dates = range(run.date(self._time(low or "0")), stop + 1, stride) if stride else []
        else:
            dates = [run.date(self._time(item))]
        if not dates:
            raise InputError("this holds no date of the set")
        return dates

    def _time(self, text: str) -> float:
        month = month_of(text)
        if month is not None and month < self.start:
            raise InputError(f"this is before time 0, which is {month_label(self.start)}")
        return _years(text) if month is None else (month - self.start) / 12


def _years(text: str) -> float:
    if not re.fullmatch(r"\d{1,9}(\.\d+|/[1-9]\d*)?", text):
        raise InputError(
            "write years such as 0.5 or 1/12, a month such as 2026-03, FROM:TO, FROM:TO:STEP, "
            "or decembers"
        )
    return float(Fraction(text))
