"""One day's curve out of a history, and telling a history from a curve whose terms are dates.

Both have a column of dates, the side, whose header is the corner. In a history they are the days of
observation, and the terms are in the headers. In a single curve they are the maturities. To mistake
one for the other would give a plausible but wrong curve, so the headers and the spacing of the
dates are both weighed.
"""

import datetime as dt
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from esg.errors import InputError, warn
from esg.io.tables.cells import Ambiguous, is_date, is_value, number, show, words
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.labels import term_in, unit_of
from esg.io.tables.shapes.dated import DatedTable
from esg.market.curves.files.by_term import RateHistory, has_term, mapped_terms
from esg.market.curves.files.conventions import FACTOR_WORDS
from esg.market.curves.keys import CurveKeys
from esg.market.curves.quoted import SAME_TERM
from esg.numerics.arrays import Integers

_MATURITY_WORDS = {"maturity", "maturities", "expiry", "pillar", "payment", "term", "tenor"}
# The most days between observations of each frequency, with room for weekends and holidays.
_DAILY, _MONTHLY, _QUARTERLY = 5, 35, 100
_LARGEST_DECIMAL = 1.5  # a judgement: no rate or discount factor in a history is above this
_SAMPLE = 100  # rows, and columns, of a history that show its unit


class CurveCells(NamedTuple):
    """The cells of one curve in a file."""

    terms: Column
    values: Column
    date: dt.date | None  # of the curve, if the file gives one

    def take(self, positions: Iterable[int]) -> "CurveCells":
        """Return only the terms and values at these positions."""
        kept = list(positions)
        return CurveCells(self.terms.take(kept), self.values.take(kept), self.date)


def choose_date(dates: Iterable[dt.date], place: str, keys: CurveKeys) -> dt.date:
    """Return the date that the key `date` picks among those of a file, or else its only one."""
    days, wanted = sorted(set(dates)), keys.date
    if wanted is None:
        if len(days) == 1:
            return days[0]
        raise InputError(
            f"{place}: there is a curve for each of {len(days)} dates, from {days[0]} to "
            f"{days[-1]}; choose one, as in {setting('date', str(days[-1]))}"
        )
    if wanted in days:
        return wanted
    nearest = min(days, key=lambda day: abs(day - wanted))
    raise InputError(
        f"{place}: there is no curve for {wanted}; the nearest is {setting('date', str(nearest))}"
    )


def is_history(dated: DatedTable, keys: CurveKeys) -> bool:
    """Return whether the terms are in the headers, so that each dated row is a curve."""
    if mapped_terms(keys):
        return True
    if keys.term_column is not None or not dated.series:
        return False
    says_maturity = bool(_MATURITY_WORDS & set(words(dated.corner)))
    headers = [dated.headers[-1].cells[j] for j in dated.series]
    if all(map(is_value, headers)):
        return not (says_maturity and all(map(is_date, headers)))
    with_term = sum(has_term(dated, j) for j in dated.series)
    if says_maturity or 2 * with_term < len(dated.series):
        return False
    # A lone `Euribor 6M` may as well name a curve whose terms are the dates.
    if keys.column is not None or with_term == len(dated.headers) == 1:
        return False
    # In a long table the dates repeat, and the terms have a column of their own.
    days = dated.table.columns[dated.side].cells
    if len(days) > 1 and 2 * len(set(days)) <= len(days) + 1:
        return False
    # What is left goes by the dates. One rate's history has them at most a month apart. A curve's
    # maturities all lie after its date, and some are over a quarter apart.
    if with_term == 1:
        return keys.date in (None, *dated.dates) and _longest_gap(dated) <= _MONTHLY
    all_in_future = keys.date is not None and keys.date < min(dated.dates)
    return not (all_in_future and _longest_gap(dated) > _QUARTERLY)


def _longest_gap(dated: DatedTable) -> int:
    return int(_gaps(dated.dates).max(initial=0))


def _gaps(days: Iterable[dt.date]) -> Integers:
    """Return the days from each date to the next, in the calendar's order."""
    return np.diff(sorted(day.toordinal() for day in days))


def from_history(dated: DatedTable, keys: CurveKeys) -> CurveCells:
    """Return the cells of the one curve in a history that the key `date` picks."""
    place = dated.table.place
    keys.refuse("column country", f"{place}: the table has one curve for each date")
    history = RateHistory.of(dated, keys, keys.term_unit)
    days = [day for i, day in enumerate(dated.dates) if dated.has_values(i)]
    if not days:
        raise InputError(f"{place}: there are no values under the terms; check the file")
    day = choose_date(days, place, keys)
    values = history.on(day)
    _check_terms_differ(history, keys, day)
    if not (keys.unit or unit_of(history.name) or unit_of(dated.table.title)):
        _check_other_days_are_decimals(history)
    return CurveCells(history.terms, values, day)


def _check_terms_differ(history: RateHistory, keys: CurveKeys, day: dt.date) -> None:
    """Refuse two differently named columns with one term, which belong to different curves."""
    years, names = history.terms.terms(keys.term_unit, day), history.terms.labels
    for i, j in pairwise(np.argsort(years, kind="stable").tolist()):
        if years[j] - years[i] < SAME_TERM and names[i] != names[j] and not is_value(names[j]):
            raise InputError(
                f"{history.dated.table.place}: '{names[i]:.60}' and '{names[j]:.60}' have the same "
                f"term; leave out the columns of other curves, as in "
                f"{setting('ignore', [names[j]])}, where * stands for any text"
            )


def _check_other_days_are_decimals(history: RateHistory) -> None:
    """Refuse a history in percent without a unit. One day's rates near 0 pass for decimals."""
    table = history.dated.table
    for row in table.rows[:: len(table) // _SAMPLE + 1]:
        for j in history.positions[:_SAMPLE]:
            cell = row.cells[j]
            value, unit = number(cell, ".") or number(cell, ",") or (0, None)
            if unit is None and abs(value) > _LARGEST_DECIMAL:
                raise InputError(
                    f"{table.notation.grid.at(row.line)}: {show(cell)} has no unit, so the rates "
                    f"may be in percent; set {setting('unit', 'percent', 'bp', 'decimal')}"
                )


def check_maturities(terms: Column, values: Column, keys: CurveKeys) -> None:
    """Refuse or warn of one rate's history, whose dates would pass for the terms of a curve.

    The dates look like a history if they start before the valuation date. They do so too if they
    are close or evenly spaced, and either the first is the valuation date and none lacks a value,
    or they are daily under a header with a term of its own. Without the key `date`, the first
    counts as the valuation date.
    """
    if not _has_unexplained_dates(terms, values, keys):
        return
    days = sorted(terms.dates())
    gaps = _gaps(days)
    has_own_term = _names_a_term(values.name)  # as `10Y yield` does
    starts_in_past = keys.date is not None and keys.date > days[0]
    has_value_today = keys.date in (None, days[0]) and len(values.present()) == len(values)
    is_even = gaps.max() < 1.1 * gaps.min() and gaps.max() < _QUARTERLY
    is_regular = gaps.max() <= _MONTHLY or (has_own_term and is_even)
    is_daily_rate = has_own_term and np.median(gaps) < _DAILY
    if not (starts_in_past or (is_regular and (has_value_today or is_daily_rate))):
        return

    problem = f"{terms.file}: '{values.name:.60}' looks like the history of one rate, not a curve"
    if keys.column is not None:
        hint = f"to read all the terms of one date, remove {setting('column')}"
    else:
        mapping = setting("columns", {"TERM": values.name or 2})
        hint = f"if it is, give its term, as in {mapping} with a term such as 10Y"
    if starts_in_past:
        raise InputError(f"{problem}, as it starts before {keys.date}; {hint}")
    confirmation = setting("term_column", terms.name or 1)
    message = f"{problem}; {hint}; if the dates are maturities, set {confirmation}"
    if has_own_term or gaps.sum() < 366:  # a curve seldom ends within a year
        raise InputError(message)
    if keys.date:  # without it, reading the dates as terms fails anyway
        warn(message)


def _has_unexplained_dates(terms: Column, values: Column, keys: CurveKeys) -> bool:
    """Return whether the terms are dates that neither a key nor a header shows to be maturities."""
    if keys.term_column is not None or _MATURITY_WORDS & set(words(terms.name)):
        return False
    if keys.kind == "discount" or FACTOR_WORDS & set(words(values.name)):
        return False
    return len(terms) > 1 and all(map(is_date, terms.cells))


def _names_a_term(header: str) -> bool:
    try:
        return term_in(header) is not None
    except Ambiguous:
        return True
