"""A curve's quotes from a file: EIOPA's, the Bank of England's, or any table of terms and rates.

The content decides which layout a file has. Once the cells of one curve are found, they are read as
terms and values, and checked for the slips that would give a plausible but wrong curve.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from esg.errors import InputError, warn, within
from esg.io.tables.cells import fold, is_date, is_missing, show, tenor, words
from esg.io.tables.column import RATE_LIMIT, Column
from esg.io.tables.header import find_header, first_that
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import term_unit_of
from esg.io.tables.shapes.dated import DatedTable
from esg.io.tables.sources.grid import Grid
from esg.io.tables.table import Table, open_file
from esg.market.curves.files import conventions, eiopa
from esg.market.curves.files.dated import CurveCells, check_maturities, from_history, is_history
from esg.market.curves.files.layout import locate_curve
from esg.market.curves.keys import CurveKeys
from esg.market.curves.provenance import file_source
from esg.market.curves.quoted import MAX_DISCOUNT_FACTOR, SAME_TERM, Quoted, check_count
from esg.numerics.arrays import Array
from esg.options.curves import Kind

if TYPE_CHECKING:
    from esg.io.tables.sources.workbook import Workbook

# A judgement: real curves do not turn by 2 percentage points at one term, and a slipped digit
# mostly does.
_SPIKE = 0.02


def read_quoted(path: Path, keys: CurveKeys) -> Quoted:
    """Return the quotes of the one curve in a file that the keys pick."""
    content = open_file(path, keys)
    if isinstance(content, Grid):
        return _from_grid(content, keys, path.name)
    with within(content.place):
        eiopa.refuse_shocked(keys.sheet)
    if eiopa.is_eiopa_workbook(content, keys.sheet):
        return eiopa.read_workbook(content, keys)
    if keys.sheet is None and all("qb" in words(name) for name in content.names):
        conventions.refuse_weights(content.place, *content.names)
    spot_sheet = _bank_of_england_sheet(content)
    grid = content.sheet(keys.sheet or spot_sheet)
    with within(content.place):
        eiopa.refuse_shocked(grid.sheet)
    return _from_grid(grid, keys, path.name, spot_sheet)


def _from_grid(
    grid: Grid, keys: CurveKeys, file_name: str, spot_sheet: str | None = None
) -> Quoted:
    """Return the quotes in a text file or in one sheet, in whichever layout it has."""
    if eiopa.is_eiopa(grid):
        return eiopa.read_sheet(grid, keys, file_name)
    if keys.volatility_adjustment:
        raise InputError(
            f"{grid.place}: only EIOPA's workbook holds curves with and without volatility "
            f"adjustment; remove {setting('volatility_adjustment')}"
        )
    if dated := _bank_of_england_table(grid, keys, spot_sheet):
        keys = keys.replace(unit="percent", compounding="continuous", kind="zero")
        curve = from_history(dated, keys)
        # The Bank's curves start and end where that day's bonds do, so blank ends get no warning.
        return _read_cells(curve.take(_filled_span(curve.values)), keys, file_name)
    dated = DatedTable.find(grid, keys)
    if dated and is_history(dated, keys):
        curve = from_history(dated, keys)
        return _read_cells(_keep_only(curve, curve.values.present()), keys, file_name)
    return _from_table(Table.of(grid, keys), keys, file_name)


def _bank_of_england_sheet(book: "Workbook") -> str | None:
    """Return the name of the Bank's sheet of spot rates: number 4 for gilts, and 2 for swaps."""
    return next((name for name in book.names if re.fullmatch(r"\dspotcurve", fold(name))), None)


def _bank_of_england_table(
    grid: Grid, keys: CurveKeys, spot_sheet: str | None
) -> DatedTable | None:
    """Return the table if this is one of the Bank's sheets: a title, `years:`, and dated rows."""
    top = find_header(grid.rows, first_that(lambda row: row.cells[0] == "years:"), limit=8)
    title = " ".join(show(cell) for row in top.titles for cell in row.filled())
    if top.header is None or not re.search(r"\bUK\b.*\b(spot|forward)\b", title):
        return None
    with within(grid.place):
        if "forward" in title:
            hint = f", {setting('sheet', spot_sheet)}" if spot_sheet else " of the Bank's workbook"
            raise InputError(f"these are instantaneous forward rates; use the spot curve{hint}")
        keys.agree("the Bank of England's", unit="percent", compounding="continuous", kind="zero")
        rows = [row for row in grid.rows[len(top.rows) :] if is_date(row.cells[0])]
        if not rows:
            raise InputError("there are no dated rows; use the workbook as published")
    return DatedTable.of(grid, keys, [top.header], rows)


def _from_table(table: Table, keys: CurveKeys, file_name: str) -> Quoted:
    """Return the quotes in a user's own table of terms and values."""
    if any(map(tenor, keys.columns)):
        raise InputError(f"{table.place}: a term in {setting('columns')} needs dates down the side")
    grid = table.notation.grid
    names = (file_name, grid.member or "", grid.sheet or "", table.title, *table.names[:3])
    conventions.refuse_weights(table.place, *names)
    curve = locate_curve(table, keys)
    check_maturities(curve.terms, curve.values, keys)
    conventions.check_signs(curve.values, keys)
    if sum(column.is_numeric() for column in table.columns) > 2:
        # Among several curves, one may start later or end sooner.
        curve = _keep_only(curve, _filled_span(curve.values))
    values, day = curve.values, curve.date
    terms = _with_first_term(curve.terms, values, keys, has_header=table.header is not None)
    is_chosen = bool(keys.column or keys.term_column or keys.country)
    if table.header and is_date(values.name):
        header = Column("", [values.name], [table.header.line], table.notation)
        day = day or header.dates()[0]
        is_chosen = True
    curve_name = values.name if len(table.columns) > 2 and not day else ""
    quoted = _read_cells(CurveCells(terms, values, day), keys, file_name, curve_name)
    if table.header:
        conventions.check_headers(terms, values, keys, is_chosen)
    else:
        conventions.check_lone_header(terms, table.title.rpartition("\n")[2], keys)
    return quoted


def _filled_span(values: Column) -> range:
    """Return the positions from the first filled cell to the last. With none, it is the first."""
    filled = [i for i, cell in enumerate(values.cells) if cell != ""] or [0]
    return range(filled[0], filled[-1] + 1)


def _keep_only(curve: CurveCells, kept: Sequence[int]) -> CurveCells:
    """Return the curve at these positions, with a warning that names the terms left out."""
    terms = curve.terms
    if absent := sorted(set(range(len(terms))) - set(kept)):
        names = listing(terms.labels[i] if terms.labels else show(terms.cells[i]) for i in absent)
        warn(f"{terms.file}: {len(absent)} term(s) without a value are left out: {names}")
    return curve.take(kept)


def _with_first_term(terms: Column, values: Column, keys: CurveKeys, has_header: bool) -> Column:
    """Return the terms, where 0, 1, 2, … may be row numbers that stand for years 1, 2, 3, ….

    The key `first_term` settles that. Without it, a rate at term 0 raises the doubt.
    """
    if len(terms) < 2 or not terms.counts_from(0):
        keys.refuse("first_term", f"{terms.file}: the terms are not 0, 1, 2, …")
        return terms
    if keys.first_term is not None:
        return replace(terms, cells=[float(i + keys.first_term) for i in range(len(terms))])
    if values.take([0]).rates("decimal", blank=0.0)[0] not in (0, 1):
        problem = (
            f"{terms.file}: the terms count from 0, and term 0 has a rate; if that row is the "
            f"first year, set {setting('first_term', 1)}, and if it is today, "
            f"{setting('first_term', 0)}"
        )
        names_terms = set(words(terms.name)) & conventions.TERM_WORDS or term_unit_of(terms.name)
        if has_header and not names_terms:
            raise InputError(problem)
        warn(problem)
    return terms


def _read_cells(curve: CurveCells, keys: CurveKeys, file_name: str, curve_name: str = "") -> Quoted:
    """Return the quotes in a curve's cells, as decimals by rising term."""
    with within(curve.terms.file):
        check_count(len(curve.terms))
    kind = keys.kind or conventions.kind_of(curve.values, file_name)
    years = curve.terms.terms(keys.term_unit, keys.date or curve.date)
    # Term 0 needs no value.
    kept = [i for i, cell in enumerate(curve.values.cells) if years[i] or not is_missing(cell)]
    kept = kept or [0]
    terms, values, day = curve.take(kept)
    years = years[kept]
    figures = _discount_factors(values, keys) if kind == "discount" else _rates(values, keys)
    order = _in_order_of_term(terms, years, figures, kind)
    if kind != "discount":
        _warn_of_spike(values, figures, order)
    _warn_if_months(terms, years, keys)
    return Quoted(
        years[order],
        figures[order],
        kind,
        compounding=conventions.basis_of(values, keys, kind),
        source=file_source(file_name, curve_name, day or keys.date),
        eiopa_sign="name" if eiopa.is_named_for_eiopa(file_name, curve_name) else None,
    )


def _rates(values: Column, keys: CurveKeys) -> Array:
    """Return the rates as decimals. If they are refused and reach about 1, hint at discounts."""
    try:
        return values.rates(keys.unit)
    except InputError as error:
        figures = values.rates("decimal")
        if keys.kind is None and figures.min() > 0 and 0.8 < figures.max() < 1.2:
            raise InputError(
                f"{error}; for discount factors set {setting('kind', 'discount')}"
            ) from None
        raise


def _discount_factors(values: Column, keys: CurveKeys) -> Array:
    """Return the discount factors, unless they are so small that they may be discount rates."""
    factors = values.rates(keys.unit, limit=MAX_DISCOUNT_FACTOR)
    values.refuse(factors <= 0, "a discount factor must be above 0; correct it")
    if keys.kind is None and factors.max() <= RATE_LIMIT:
        raise values.error(0, f"these look like rates; set {setting('kind', 'zero', 'discount')}")
    return factors


def _in_order_of_term(terms: Column, years: Array, figures: Array, kind: Kind) -> list[int]:
    """Return the positions by rising term, without exact repeats and without term 0."""
    order: list[int] = []
    for i in np.argsort(years, kind="stable").tolist():
        if years[i] == 0:
            if kind == "discount" and abs(figures[i] - 1) > 1e-9:  # more than rounding
                raise terms.error(i, "the discount factor at term 0 must be 1; correct it")
        elif not order or years[i] - years[order[-1]] > SAME_TERM:
            order.append(i)
        elif figures[i] != figures[order[-1]]:
            raise terms.error(
                i,
                f"the term {show(terms.cells[i])} has another value in line "
                f"{terms.lines[order[-1]]}; keep one curve, with each term once",
            )
    if not order:
        raise terms.error(0, "a curve needs a term above 0; add one")
    return order


def _warn_of_spike(column: Column, rates: Array, order: list[int]) -> None:
    """Warn of the first rate far above or below both neighbours, as a slipped digit leaves it."""
    steps = np.diff(rates[order])
    before, after = steps[:-1], steps[1:]
    is_spike = (before * after < 0) & (np.minimum(abs(before), abs(after)) > _SPIKE)
    if is_spike.any():
        position = order[is_spike.argmax() + 1]
        warn(f"{column.place(position)}: over 2 points off both its neighbours; check it")


def _warn_if_months(terms: Column, years: Array, keys: CurveKeys) -> None:
    """Warn of bare terms such as 3, 6, 12, 24, 60, 120, whose long ones are all multiples of 12."""
    if keys.term_unit or term_unit_of(terms.name):
        return
    long_terms = years[years > 12]
    if len(long_terms) > 1 and not (long_terms % 12).any() and not any(map(tenor, terms.cells)):
        warn(
            f"{terms.file}: the terms are read as years but look like months; "
            f"set {setting('term_unit', 'months', 'years')}"
        )
