"""The reading of terms in years, from cells such as `10`, `10Y`, `120m` or `30d`, or from dates.

A bare number is one without a unit in its own cell. It is in the unit that the user states, else in
the one that the header names, else in years. A date is counted from the valuation date.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from esg.io.tables import cells as parse
from esg.io.tables.cell_run import CellRun
from esg.io.tables.hints import setting
from esg.io.tables.labels import term_unit_of
from esg.numerics.arrays import Array
from esg.options.tables import TermUnit

# These limits are judgements. Passing one costs the user a key, whereas a wrong unit that stays
# inside one goes unnoticed.
MAX_TERM = 200.0  # a longer term without a unit is more likely in months or days
MAX_YEARS = 5 * MAX_TERM  # a longer term in any unit is more likely a calendar year

DayCount = Callable[[dt.date, dt.date], float]  # the years from one date to another


def actual_365(start: dt.date, end: dt.date) -> float:
    """Return the years between two dates by the day count Actual/365."""
    return (end - start).days / 365


def read_terms(
    run: CellRun, unit: TermUnit | None, date: dt.date | None, day_count: DayCount, allow_past: bool
) -> Array:
    """Return the years in each cell, and refuse a negative term unless `allow_past` is set."""
    if unit == "hundredths":
        run = replace(run, cells=[parse.digits_of_years(cell) or cell for cell in run.cells])
    stated = unit or term_unit_of(run.name)
    years = run.plain_numbers(small=stated != "days")
    # A larger number may be a date, or in another unit, so it needs the full parser too.
    unread = np.flatnonzero(~(years <= MAX_TERM)).tolist()
    if unit != "years":
        _check_decimal_point(run, unread)
    years /= parse.PER_YEAR[stated or "years"]
    years[unread] = run.read_each(unread, lambda i: _term(run, i, stated, date, day_count))
    if (years < 0).any() and not allow_past:
        i = int((years < 0).argmax())
        problem = f"lies before the valuation date {date}" if run.date_at(i) else "is negative"
        raise run.error(i, f"the term {run.quoted(i)} {problem}; correct or remove it")
    return years


def _check_decimal_point(run: CellRun, positions: list[int]) -> None:
    """Refuse terms in years whose decimal point may have been left out, as in `025Y`.

    The Bank of Canada writes every term in hundredths of a year. Others write `05Y` beside
    `1Y`. Zeros that only pad all terms to one width raise no doubt.
    """
    cells = list(run.cells) if positions else []
    written = map(parse.digits_of_years, {cells[i] for i in positions})
    digits = sorted(filter(None, written))
    padded = [text for text in digits if text.startswith("0") and int(text)]
    are_quarters = all(len(text) > 2 and int(text) % 25 == 0 for text in digits)
    if are_quarters and (padded or len(digits) > 1):
        doubtful, hint = digits[0], f"set {setting('term_unit', 'hundredths', 'years')}"
    elif padded and len(padded[0]) > min(map(len, digits)):
        doubtful, hint = padded[0], f"write the point, or set {setting('term_unit', 'years')}"
    else:
        return
    i = next(i for i in positions if parse.digits_of_years(cells[i]) == doubtful)
    fraction = int(doubtful) / 10 ** (2 if are_quarters else len(doubtful) - 1)
    raise run.error(i, f"the term may be {int(doubtful)} years or {fraction:g}; {hint}")


def _term(
    run: CellRun, i: int, unit: TermUnit | None, start: dt.date | None, day_count: DayCount
) -> float:
    """Return the years in cell i, be it a term with its unit, a date or a bare number."""
    years = parse.tenor(run.cells[i])
    if years is None:
        if day := run.date_at(i):
            if start is None:
                raise run.error(
                    i,
                    f"{run.quoted(i)} is a date, and a term needs the valuation date too; "
                    f"set {setting('date', 'YYYY-MM-DD')}",
                )
            return day_count(start, day)
        years = _bare_term(run, i, unit)
    if years > MAX_YEARS:
        problem = "is not a number of years from now; write the term, or a whole date"
        raise run.error(i, f"{run.quoted(i)} {problem}")
    return years


def _bare_term(run: CellRun, i: int, unit: TermUnit | None) -> float:
    """Return the years in cell i, which must be a number without a unit of its own."""
    wanted = "a term such as 10, 10Y, 120M or a date"
    value, cell_unit = run.number_at(i, None, small=unit != "days", wanted=wanted)
    if cell_unit:
        raise run.error(i, f"{run.quoted(i)} is not {wanted}; correct it")
    if unit is None and value > MAX_TERM:
        hint = f"set {setting('term_unit', 'months', 'days')}"
        if parse.serial_date(run.cells[i]):
            hint = f"if it is a spreadsheet's date, add 'date' to the header, else {hint}"
        problem = f"years is past {MAX_TERM:g}, so it may be in another unit"
        raise run.error(i, f"a term of {run.quoted(i)} {problem}; {hint}")
    return value / parse.PER_YEAR[unit or "years"]
