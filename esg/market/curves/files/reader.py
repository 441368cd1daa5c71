"""A curve's quotes from a file: EIOPA's, the Bank of England's, or any table of terms and rates."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from esg.errors import InputError, warn, within
from esg.io.tables.cells import fold, is_date, is_missing, show, tenor, words
from esg.io.tables.column import RATE_LIMIT, Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import term_unit_of
from esg.io.tables.shapes.dated import DatedTable
from esg.io.tables.sources.grid import Grid
from esg.io.tables.table import Table, open_file
from esg.market.curves.files import conventions as meaning
from esg.market.curves.files import eiopa
from esg.market.curves.files.dated import check_maturities, from_history, is_history
from esg.market.curves.files.layout import locate
from esg.market.curves.keys import CurveKeys
from esg.market.curves.quoted import Kind, Quoted, check_count
from esg.numerics.arrays import Array

if TYPE_CHECKING:
    from esg.io.tables.sources.workbook import Workbook


def read_quoted(path: Path, keys: CurveKeys) -> Quoted:
    content = open_file(path, keys)
    spot = None
    if isinstance(content, Grid):
        grid = content
    else:
        with within(content.place):
            eiopa.refuse_shocked(keys.sheet or "")
        if content.find(eiopa.WITHOUT_VA) and _is_eiopas_own(keys.sheet):
            return eiopa.read_workbook(content, keys)
        if keys.sheet is None and all("qb" in words(name) for name in content.names):
            meaning.refuse_weights(content.place, *content.names)
        # The Bank of England numbers it 4 for gilts, and 2 for overnight swaps.
        spot = next((one for one in content.names if re.fullmatch(r"\dspotcurve", fold(one))), None)
        grid = _sheet(content, keys.sheet or spot)
    if eiopa.is_eiopa(grid):
        return eiopa.read_sheet(grid, keys, path.name)
    if keys.volatility_adjustment:
        raise InputError(
            f"{grid.place}: only EIOPA's workbook holds curves with and without volatility "
            f"adjustment; remove {setting('volatility_adjustment')}"
        )
    if dated := _bank_of_england(grid, keys, spot):
        keys = keys.replace(unit="percent", compounding="continuous", kind="zero")
        terms, values, day = from_history(dated, keys)
        # The Bank's curves always start and end where that day's bonds do.
        filled = [i for i, cell in enumerate(values.cells) if cell != ""]
        span = range(filled[0], filled[-1] + 1)
        return _quoted(terms.take(span), values.take(span), day, keys, path.name)
    if (dated := DatedTable.find(grid, keys)) and is_history(dated, keys):
        terms, values, day = from_history(dated, keys)
        return _quoted(*_published(terms, values, values.present()), day, keys, path.name)
    return _from_table(Table.of(grid, keys), keys, path.name)


def _is_eiopas_own(sheet: str | None) -> bool:
    """As against a sheet that the user has added to the workbook."""
    return sheet is None or fold(sheet).startswith("rfr") or fold(sheet) in ("shocks", "va")


def _sheet(book: "Workbook", wanted: str | None) -> Grid:
    grid = book.sheet(wanted)
    for name in book.names:
        if grid.place.endswith(f"'{name}'"):
            with within(book.place):
                eiopa.refuse_shocked(name)
    return grid


def _bank_of_england(grid: Grid, keys: CurveKeys, spot: str | None) -> DatedTable | None:
    """The table of one of the Bank's sheets: a title, `years:`, and a row for each date."""
    top = next((i for i, row in enumerate(grid.rows[:8]) if row.cells[0] == "years:"), 0)
    title = " ".join(show(cell) for row in grid.rows[:top] for cell in row.filled())
    if not re.search(r"\bUK\b.*\b(spot|forward)\b", title):
        return None
    with within(grid.place):
        if "forward" in title:
            remedy = f", {setting('sheet', spot)}" if spot else " of the Bank's workbook"
            raise InputError(f"these are instantaneous forward rates; use the spot curve{remedy}")
        keys.agree("the Bank of England's", unit="percent", compounding="continuous", kind="zero")
        rows = [row for row in grid.rows[top + 1 :] if is_date(row.cells[0])]
        if not rows:
            raise InputError("there are no dated rows; use the workbook as published")
    return DatedTable.of(grid, keys, [grid.rows[top]], rows)


def _from_table(table: Table, keys: CurveKeys, name: str) -> Quoted:
    if any(map(tenor, keys.columns)):
        raise InputError(f"{table.place}: a term in {setting('columns')} needs dates down the side")
    sheet = table.place.rpartition(name)[2]
    meaning.refuse_weights(table.place, name, sheet, table.title, *table.names[:3])
    terms, values, day = locate(table, keys)
    check_maturities(terms, values, keys)
    meaning.check_signs(values, keys)
    filled = [i for i, cell in enumerate(values.cells) if cell != ""] or [0]
    # Among several curves, one may start later or end sooner.
    if sum(column.is_numeric() for column in table.columns) > 2:
        terms, values = _published(terms, values, range(filled[0], filled[-1] + 1))
    terms = _counted(terms, values, keys, headed=table.header is not None)
    chosen = bool(keys.column or keys.term_column or keys.country)
    if table.header and is_date(values.name):
        top = Column("", [values.name], [table.header.line], table.notation)
        day, chosen = day or top.dates()[0], True
    label = values.name if len(table.columns) > 2 and not day else ""
    quoted = _quoted(terms, values, day, keys, name, label)
    if table.header:
        meaning.name_unread(terms, values, keys, chosen)
    else:
        meaning.name_lone_header(terms, table.title.rpartition("\n")[2], keys)
    return quoted


def _published(terms: Column, values: Column, kept: Sequence[int]) -> tuple[Column, Column]:
    if absent := sorted(set(range(len(terms))) - set(kept)):
        names = listing(terms.labels[i] if terms.labels else show(terms.cells[i]) for i in absent)
        place = terms.notation.grid.place
        warn(f"{place}: {len(absent)} term(s) without a value are left out: {names}")
    return terms.take(kept), values.take(kept)


def _counted(terms: Column, values: Column, keys: CurveKeys, headed: bool) -> Column:
    """The terms, where 0, 1, 2, … may be row numbers that stand for years 1, 2, 3, …"""
    place = terms.notation.grid.place
    if len(terms) < 2 or not terms.counts_from(0):
        keys.refuse("first_term", f"{place}: the terms are not 0, 1, 2, …")
        return terms
    if keys.first_term is not None:
        return replace(terms, cells=[float(i + keys.first_term) for i in range(len(terms))])
    if values.take([0]).rates("decimal", blank=0.0)[0] not in (0, 1):
        problem = (
            f"{place}: the terms count from 0, and term 0 has a rate; if that row is the first "
            f"year, set {setting('first_term', 1)}, and if it is today, {setting('first_term', 0)}"
        )
        if headed and not (set(words(terms.name)) & meaning.TERM_WORDS or term_unit_of(terms.name)):
            raise InputError(problem)
        warn(problem)
    return terms


def _quoted(
    terms: Column, values: Column, day: dt.date | None, keys: CurveKeys, name: str, label: str = ""
) -> Quoted:
    with within(terms.notation.grid.place):
        check_count(len(terms))
    kind = keys.kind or meaning.kind_of(values, name)
    years = terms.terms(keys.term_unit, keys.date or day)
    # Term 0 needs no value.
    kept = [i for i, cell in enumerate(values.cells) if years[i] or not is_missing(cell)] or [0]
    terms, values, years = terms.take(kept), values.take(kept), years[kept]
    numbers = _discount_factors(values, keys) if kind == "discount" else _rates(values, keys)
    order = _rising(terms, years, numbers, kind)
    _check_spikes(values, numbers, order, kind)
    _check_months(terms, years, keys)
    source = ", ".join(str(part) for part in (name, label, day or keys.date) if part)
    basis = meaning.basis_of(values, keys, kind)
    return Quoted(years[order], numbers[order], kind, basis, source)


def _rates(values: Column, keys: CurveKeys) -> Array:
    try:
        return values.rates(keys.unit)
    except InputError as error:
        plain = values.rates("decimal")
        if keys.kind is None and plain.min() > 0 and 0.8 < plain.max() < 1.2:
            raise InputError(
                f"{error}; for discount factors set {setting('kind', 'discount')}"
            ) from None
        raise


def _discount_factors(values: Column, keys: CurveKeys) -> Array:
    factors = values.rates(keys.unit, limit=3.0)
    for i in np.flatnonzero(factors <= 0)[:1]:
        raise values.error(i, "a discount factor must be above 0; correct it")
    if keys.kind is None and factors.max() <= RATE_LIMIT:
        raise values.error(0, f"these look like rates; set {setting('kind', 'zero', 'discount')}")
    return factors


def _rising(terms: Column, years: Array, values: Array, kind: Kind) -> list[int]:
    """The rows in order of term, without term 0, where the discount factor is 1 anyway."""
    order: list[int] = []
    for i in np.argsort(years, kind="stable").tolist():
        if years[i] == 0:
            if kind == "discount" and abs(values[i] - 1) > 1e-9:
                raise terms.error(i, "the discount factor at term 0 must be 1; correct it")
        elif not order or years[i] - years[order[-1]] > 1e-9:
            order.append(i)
        elif values[i] != values[order[-1]]:
            raise terms.error(
                i,
                f"the term {show(terms.cells[i])} has another value in line "
                f"{terms.lines[order[-1]]}; keep one curve, with each term once",
            )
    if not order:
        raise terms.error(0, "a curve needs a term above 0; add one")
    return order


def _check_spikes(column: Column, values: Array, order: list[int], kind: Kind) -> None:
    """A slipped decimal point leaves one rate far from both of its neighbours."""
    steps = np.diff(values[order])
    spikes = (steps[:-1] * steps[1:] < 0) & (np.minimum(abs(steps[:-1]), abs(steps[1:])) > 0.02)
    for i in np.flatnonzero(spikes)[:1] if kind != "discount" else ():
        warn(str(column.error(order[i + 1], "over 2 points off both its neighbours; check it")))


def _check_months(terms: Column, years: Array, keys: CurveKeys) -> None:
    """Terms such as 3, 6, 12, 24, 60, 120 pass for years."""
    long, stated = years[years > 12], keys.term_unit or term_unit_of(terms.name)
    if not stated and len(long) > 1 and not (long % 12).any() and not any(map(tenor, terms.cells)):
        warn(
            f"{terms.notation.grid.place}: the terms are read as years but look like months; "
            f"set {setting('term_unit', 'months', 'years')}"
        )
