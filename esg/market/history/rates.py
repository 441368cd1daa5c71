"""A history of yield curves, read as continuously compounded zero rates at each month's end.

The file has a row for each date and a column for each term. Its figures may be of any kind that a
single curve can have, so par rates are bootstrapped date by date. Only dates that have a figure for
every term are used, and a term that was seldom published is left out for the sake of the others.
"""

import re

import numpy as np

from esg.errors import InputError, warn, within
from esg.io.tables.cells import is_missing, words
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.market.compounding import continuous_rate
from esg.market.curves.files import conventions
from esg.market.curves.files.by_term import RateHistory
from esg.market.curves.quoted import (
    MAX_DISCOUNT_FACTOR,
    SAME_TERM,
    Quoted,
    describe_quotes,
    log_discounts,
)
from esg.market.history.dated_rows import open_history, rows_in_window
from esg.market.history.files import HistoryFile, SeriesKeys
from esg.market.history.series import Calendar, Series, date_of
from esg.numerics.arrays import Array, Flags
from esg.options.curves import Kind

# The share of the dates that a term must have. It is a judgement: keeping a term costs all the
# others the dates that it lacks.
_LEAST_COVERAGE = 0.9


def read_rates(file: HistoryFile) -> Series:
    """Return the continuous zero rates in a file, by [month's end, term]."""
    dated = open_history(file)
    table = dated.table
    history = RateHistory.of(dated, file.keys, file.keys.term_unit)
    keys = _with_publishers_conventions(history, file)
    rows, days = rows_in_window(dated, keys)
    all_terms = history.terms.terms(keys.term_unit)
    chosen = _terms_in_range(history, all_terms, keys)
    names = [history.terms.labels[j] for j in chosen]
    cells = [[table.rows[i].cells[history.positions[j]] for j in chosen] for i in rows]

    # `is_present` is by [date, term]. `covered` picks the terms that have enough dates, `complete`
    # the dates that have all those terms, and `month_ends` the last of those in each month.
    is_present = np.array([[not is_missing(cell) for cell in row] for row in cells])
    covered = np.flatnonzero(_is_well_covered(is_present, names, table.place))
    complete = np.flatnonzero(is_present[:, covered].all(axis=1))
    if not complete.size:
        raise InputError(f"{table.place}: no date has a rate for each term; check the file")
    month_ends = complete[Calendar(days[complete]).month_ends()]
    terms, days = all_terms[chosen][covered], days[month_ends]
    figures = Column(
        history.name,
        cells=[cells[i][j] for i in month_ends for j in covered],
        lines=[table.rows[rows[i]].line for i in month_ends for _ in covered],
        notation=table.notation,
        labels=[names[j] for j in covered] * len(month_ends),
    )

    kind = keys.kind or conventions.kind_of(figures, file.path.name)
    basis, frequency = conventions.basis_of(figures, keys, kind), keys.frequency or 1
    quotes = _as_decimals(figures, kind, keys).reshape(len(days), len(terms))
    zero_rates = np.empty_like(quotes)
    for i, day in enumerate(days):
        if kind == "zero":
            zero_rates[i] = -log_discounts(terms, quotes[i], basis) / terms
            continue
        with within(f"{table.place}, {date_of(day)}"):
            curve = Quoted(terms, quotes[i], kind, basis, source="", frequency=frequency).curve()
        zero_rates[i] = continuous_rate(np.array(curve.discount_factors), terms)
    reading = describe_quotes(kind, basis, frequency)
    return Series(file.path.name, reading, Calendar(days), zero_rates, terms)


def _as_decimals(figures: Column, kind: Kind, keys: SeriesKeys) -> Array:
    """Return the quotes as decimals. A rate past 100% or a factor of 0 or less is refused."""
    if kind == "discount":
        quotes = figures.rates(keys.unit, limit=MAX_DISCOUNT_FACTOR)
        is_absurd = quotes <= 0
    else:
        quotes = figures.rates(keys.unit)
        is_absurd = abs(quotes) > 1
    figures.refuse(is_absurd, "this figure is out of all range; correct it, or check the unit")
    return quotes


def _with_publishers_conventions(history: RateHistory, file: HistoryFile) -> SeriesKeys:
    """Return the file's keys, completed by what a publisher's codes tell of its figures."""
    names = history.terms.labels
    is_ecb_spot = all(re.search(r"\bSR_\d+[YM]", name) for name in names)
    is_fed_h15 = all(name.startswith("RIFLGFC") for name in names)  # constant maturities
    is_us_treasury = {"treasury", "par"} & set(words(file.path.stem)) and all(
        re.fullmatch(r"[\d.]+ (Mo|Month|Yr)", name, re.I) for name in names
    )
    known: dict[str, object] = {}
    if is_ecb_spot:
        known = {"kind": "zero", "compounding": "continuous", "unit": "percent"}
    elif is_fed_h15 or is_us_treasury:
        known = {"kind": "par", "frequency": 2, "unit": "percent"}
    unset = {key: value for key, value in known.items() if getattr(file.keys, key) is None}
    return file.keys.replace(**unset)


def _terms_in_range(history: RateHistory, years: Array, keys: SeriesKeys) -> list[int]:
    """Return the positions of the terms that the key `terms` allows, shortest first."""
    place, names = history.dated.table.place, history.terms.labels
    shortest = keys.terms[0] or 0.0
    longest = np.inf if keys.terms[1] is None else keys.terms[1]
    chosen = [j for j in np.argsort(years).tolist() if shortest <= years[j] <= longest]
    if not chosen:
        raise InputError(f"{place}: none of its terms is within {setting('terms')}")
    if years[chosen[0]] == 0:
        raise InputError(
            f"{place}: '{names[chosen[0]]}' is a term of 0, which has no zero rate; leave it out "
            f"with {setting('terms', '0.01:')}"
        )
    repeats = np.flatnonzero(np.diff(years[chosen]) < SAME_TERM)
    if repeats.size:
        first, second = names[chosen[repeats[0]]], names[chosen[repeats[0] + 1]]
        raise InputError(
            f"{place}: '{first:.60}' and '{second:.60}' have the same term; "
            f"leave one out with {setting('ignore')}"
        )
    return chosen


def _is_well_covered(is_present: Flags, names: list[str], place: str) -> Flags:
    """Return for each term whether it has enough dates, and warn of those that have not.

    `is_present` is by [date, term]. The yardstick is the third fullest term, so that one or two
    long series do not oust the rest.
    """
    counts = is_present.sum(axis=0)
    is_covered = counts >= _LEAST_COVERAGE * np.sort(counts)[-min(3, len(counts))]
    if not is_covered.all():
        sparse = listing(f"'{names[j]:.40}'" for j in np.flatnonzero(~is_covered))
        warn(
            f"{place}: these terms lack more than a tenth of the dates, and are left out: "
            f"{sparse}; to use them, choose a window with {setting('since')} and {setting('until')}"
        )
    return is_covered
