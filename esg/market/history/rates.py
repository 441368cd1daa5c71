"""A history of curves, as continuous zero rates at the end of each month."""

import re

import numpy as np

from esg.errors import InputError, warn, within
from esg.io.tables.cells import is_missing, words
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.market.curves.files import conventions as meaning
from esg.market.curves.files.by_term import RateHistory
from esg.market.curves.quoted import Quoted, log_discounts
from esg.market.history.dated_rows import open_history, rows_in_window
from esg.market.history.files import HistoryFile, SeriesKeys
from esg.market.history.series import Calendar, Series, date_of
from esg.numerics.arrays import Array, Flags

_ENOUGH = 0.9  # of the dates that the fullest term has


def read_rates(file: HistoryFile) -> Series:
    dated = open_history(file)
    table, history = dated.table, RateHistory.of(dated, file.keys, file.keys.term_unit)
    keys = _as_published(history, file)
    rows, days = rows_in_window(dated, keys)
    years = history.terms.terms(keys.term_unit)
    chosen = _in_range(history, years, keys)
    cells = [[table.rows[i].cells[history.positions[j]] for j in chosen] for i in rows]
    names = [history.terms.labels[j] for j in chosen]

    present = np.array([[not is_missing(cell) for cell in row] for row in cells])
    full = np.flatnonzero(_full_terms(present, names, table.place))
    whole = np.flatnonzero(present[:, full].all(axis=1))
    if not len(whole):
        raise InputError(f"{table.place}: no date has a rate for each term; check the file")
    ends = whole[Calendar(days[whole]).month_ends()]
    figures = Column(
        history.name,
        [cells[i][j] for i in ends for j in full],
        [table.rows[rows[i]].line for i in ends for _ in full],
        table.notation,
        [names[j] for j in full] * len(ends),
    )
    kind = keys.kind or meaning.kind_of(figures, file.path.name)
    basis, terms = meaning.basis_of(figures, keys, kind), years[chosen][full]
    quotes = figures.rates(keys.unit, limit=3.0) if kind == "discount" else figures.rates(keys.unit)
    for i in np.flatnonzero(quotes <= 0 if kind == "discount" else abs(quotes) > 1)[:1]:
        raise figures.error(i, "this figure is out of all range; correct it, or check the unit")

    zeros = np.empty((len(ends), len(terms)))
    for i, row in enumerate(quotes.reshape(zeros.shape)):
        if kind == "zero":
            zeros[i] = -log_discounts(terms, row, basis) / terms
            continue
        with within(f"{table.place}, {date_of(days[ends[i]])}"):
            curve = Quoted(terms, row, kind, basis, "", keys.frequency or 1).curve()
        zeros[i] = -np.log(curve.discount_factors) / terms
    reading = {
        "par": f"par rates (frequency {keys.frequency or 1})",
        "discount": "discount factors",
    }.get(kind, f"{basis} {kind} rates")
    return Series(file.path.name, reading, Calendar(days[ends]), zeros, terms)


def _as_published(history: RateHistory, file: HistoryFile) -> SeriesKeys:
    """What a publisher's codes tell of its figures, where no key says otherwise."""
    names, facts = history.terms.labels, dict[str, object]()
    treasury = {"treasury", "par"} & set(words(file.path.stem))
    if all(re.search(r"\bSR_\d+[YM]", name) for name in names):  # the ECB's spot rates
        facts = {"kind": "zero", "compounding": "continuous", "unit": "percent"}
    elif all(name.startswith("RIFLGFC") for name in names) or (  # H.15's constant maturities
        treasury and all(re.fullmatch(r"[\d.]+ (Mo|Month|Yr)", name, re.I) for name in names)
    ):
        facts = {"kind": "par", "frequency": 2, "unit": "percent"}
    keys = file.keys
    return keys.replace(**{key: fact for key, fact in facts.items() if getattr(keys, key) is None})


def _in_range(history: RateHistory, years: Array, keys: SeriesKeys) -> list[int]:
    """The terms to use, shortest first."""
    place, names = history.dated.table.place, history.terms.labels
    low, high = keys.terms[0] or 0.0, np.inf if keys.terms[1] is None else keys.terms[1]
    chosen = [j for j in np.argsort(years).tolist() if low <= years[j] <= high]
    if not chosen:
        raise InputError(f"{place}: none of its terms is within {setting('terms')}")
    if years[chosen[0]] == 0:
        raise InputError(
            f"{place}: '{names[chosen[0]]}' is a term of 0, which has no zero rate; leave it out "
            f"with {setting('terms', '0.01:')}"
        )
    for k in np.flatnonzero(np.diff(years[chosen]) < 1e-9)[:1]:
        raise InputError(
            f"{place}: '{names[chosen[k]]:.60}' and '{names[chosen[k + 1]]:.60}' have the same "
            f"term; leave one out with {setting('ignore')}"
        )
    return chosen


def _full_terms(present: Flags, names: list[str], place: str) -> Flags:
    """A term that was seldom published would cost the others their dates."""
    counts = present.sum(axis=0)
    full = counts >= _ENOUGH * np.sort(counts)[-min(3, len(counts))]
    if not full.all():
        left = listing(f"'{names[j]:.40}'" for j in np.flatnonzero(~full))
        warn(
            f"{place}: these terms lack more than a tenth of the dates, and are left out: {left}; "
            f"to use them, choose a window with {setting('since')} and {setting('until')}"
        )
    return full
