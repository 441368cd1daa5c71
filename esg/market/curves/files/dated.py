"""One day's curve out of a history, and telling a history from a curve whose terms are dates."""

import datetime as dt
from collections.abc import Iterable
from itertools import pairwise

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
from esg.numerics.arrays import Integers

_MATURITY_WORDS = {"maturity", "maturities", "expiry", "pillar", "payment", "term", "tenor"}


def choose_date(dates: Iterable[dt.date], place: str, keys: CurveKeys) -> dt.date:
    days = sorted(set(dates))
    if keys.date in days or (keys.date is None and len(days) == 1):
        return keys.date or days[0]
    if keys.date is None:
        raise InputError(
            f"{place}: there is a curve for each of {len(days)} dates, from {days[0]} to "
            f"{days[-1]}; choose one, as in {setting('date', str(days[-1]))}"
        )
    wanted = keys.date
    nearest = min(days, key=lambda day: abs(day - wanted))
    raise InputError(
        f"{place}: there is no curve for {wanted}; the nearest is {setting('date', str(nearest))}"
    )


def is_history(dated: DatedTable, keys: CurveKeys) -> bool:
    """Whether the terms are in the headers, so that each row is a curve."""
    if mapped_terms(keys):
        return True
    if keys.term_column is not None or not dated.series:
        return False
    maturities = bool(_MATURITY_WORDS & set(words(dated.corner)))
    top = [dated.headers[-1].cells[j] for j in dated.series]
    if all(map(is_value, top)):
        return not (maturities and all(map(is_date, top)))
    termed = [j for j in dated.series if has_term(dated, j)]
    if maturities or not termed or 2 * len(termed) < len(dated.series):
        return False
    # `Euribor 6M` may as well name a curve whose terms are the dates.
    if keys.column is not None or len(termed) == len(dated.headers) == 1:
        return False
    # In a long table the dates repeat, and the terms have a column of their own.
    days = dated.table.columns[dated.side].cells
    if len(days) > 1 and 2 * len(set(days)) <= len(days) + 1:
        return False
    if len(termed) == 1:
        return keys.date in (None, *dated.dates) and _gaps(dated.dates).max(initial=0) <= 35
    ahead = keys.date is not None and keys.date < min(dated.dates)
    return not (ahead and _gaps(dated.dates).max(initial=0) > 100)


def _gaps(days: Iterable[dt.date]) -> Integers:
    return np.diff(sorted(day.toordinal() for day in days))


def from_history(dated: DatedTable, keys: CurveKeys) -> tuple[Column, Column, dt.date]:
    """The terms, their values, and the date."""
    place = dated.table.place
    keys.refuse("column country", f"{place}: the table has one curve for each date")
    history = RateHistory.of(dated, keys, keys.term_unit)
    days = [day for i, day in enumerate(dated.dates) if dated.has_values(i)]
    if not days:
        raise InputError(f"{place}: there are no values under the terms; check the file")
    day = choose_date(days, place, keys)
    values = history.on(day)
    _check_terms(history, keys, day)
    if not (keys.unit or unit_of(history.name) or unit_of(dated.table.title)):
        _check_other_days(history, values)
    return history.terms, values, day


def _check_terms(history: RateHistory, keys: CurveKeys, day: dt.date) -> None:
    years, names = history.terms.terms(keys.term_unit, day), history.terms.labels
    order = np.argsort(years, kind="stable").tolist()
    for i, j in pairwise(order):
        if years[j] - years[i] < 1e-9 and names[i] != names[j] and not is_value(names[j]):
            raise InputError(
                f"{history.dated.table.place}: '{names[i]:.60}' and '{names[j]:.60}' have the same "
                f"term; leave out the columns of other curves, as in "
                f"{setting('ignore', [names[j]])}, where * stands for any text"
            )


def _check_other_days(history: RateHistory, values: Column) -> None:
    """Rates near 0 pass for decimals, but those of other days show the unit."""
    rows = history.dated.table.rows
    for row in rows[:: len(rows) // 100 + 1]:
        for cell in (row.cells[j] for j in history.positions[:100]):
            size, unit = number(cell, ".") or number(cell, ",") or (0, None)
            if unit is None and abs(size) > 1.5:
                raise InputError(
                    f"{values.notation.grid.at(row.line)}: {show(cell)} has no unit, so the rates "
                    f"may be in percent; set {setting('unit', 'percent', 'bp', 'decimal')}"
                )


def check_maturities(terms: Column, values: Column, keys: CurveKeys) -> None:
    """One rate on many days is no curve, though the days after the first would pass for terms."""
    if keys.term_column is not None or _MATURITY_WORDS & set(words(terms.name)):
        return
    if keys.kind == "discount" or FACTOR_WORDS & set(words(values.name)):
        return
    if len(terms) < 2 or not all(map(is_date, terms.cells)):
        return
    days = sorted(terms.dates())
    gaps = _gaps(days)
    try:
        termed = term_in(values.name) is not None
    except Ambiguous:
        termed = True
    past = keys.date is not None and keys.date > days[0]
    starts = keys.date in (None, days[0]) and len(values.present()) == len(values)
    regular = gaps.max() <= 35 or (termed and gaps.max() < 1.1 * gaps.min() and gaps.max() < 100)
    if not (past or (starts and regular) or (termed and regular and np.median(gaps) < 5)):
        return
    problem = (
        f"{terms.notation.grid.place}: '{values.name:.60}' looks like the history of one rate, "
        "not a curve"
    )
    own = {"TERM": values.name or 2}
    if keys.column is not None:
        remedy = f"to read all the terms of one date, remove {setting('column')}"
    else:
        remedy = f"if it is, give its term, as in {setting('columns', own)} with a term such as 10Y"
    if past:
        raise InputError(f"{problem}, as it starts before {keys.date}; {remedy}")
    problem += f"; {remedy}; if the dates are maturities, set "
    problem += setting("term_column", terms.name or 1)
    if termed or gaps.sum() < 366:
        raise InputError(problem)
    if keys.date:
        warn(problem)
