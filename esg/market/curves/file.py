"""A curve's quotes from a file: EIOPA's, the Bank of England's, or any table of terms and rates."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from esg.errors import InputError, warn, within
from esg.market.curves import eiopa
from esg.market.curves.curve import Compounding
from esg.market.curves.inputs import Kind, Quoted, check_count
from esg.market.curves.keys import CurveKeys
from esg.market.curves.layout import is_numeric, locate
from esg.numerics.arrays import Array
from esg.tables.cells import fold, is_date, show, tenor, term_unit_of, words
from esg.tables.column import RATE_LIMIT, Column, Notation
from esg.tables.grid import Grid
from esg.tables.remedy import setting
from esg.tables.table import Table, open_file

if TYPE_CHECKING:
    from esg.tables.workbook import Workbook

_BOE_SPOT = "4. spot curve"


def read_quoted(path: Path, keys: CurveKeys) -> Quoted:
    content = open_file(path, keys)
    if isinstance(content, Grid):
        grid = content
    else:
        with within(content.place):
            eiopa.refuse_shocked(keys.sheet or "")
        if content.find(eiopa.WITHOUT_VA) and _is_eiopas_own(keys.sheet):
            return eiopa.read_workbook(content, keys)
        grid = _sheet(content, keys)
    if eiopa.is_eiopa(grid):
        return eiopa.read_sheet(grid, keys, path.name)
    if keys.volatility_adjustment:
        raise InputError(
            f"{grid.place}: only EIOPA's workbook holds curves with and without volatility "
            f"adjustment; remove {setting('volatility_adjustment')}"
        )
    if table := _bank_of_england(grid, keys):
        keys = keys.replace(unit="percent", compounding="continuous", kind="zero")
        return _from_table(table, keys, path.name, ragged=True)
    return _from_table(Table.of(grid, keys), keys, path.name)


def _is_eiopas_own(sheet: str | None) -> bool:
    """As against a sheet that the user has added to the workbook."""
    return sheet is None or fold(sheet).startswith("rfr") or fold(sheet) in ("shocks", "va")


def _sheet(book: "Workbook", keys: CurveKeys) -> Grid:
    grid = book.sheet(keys.sheet or book.find(_BOE_SPOT))
    for name in book.names:
        if grid.place.endswith(f"'{name}'"):
            with within(book.place):
                eiopa.refuse_shocked(name)
    return grid


def _bank_of_england(grid: Grid, keys: CurveKeys) -> Table | None:
    """The table of one of the Bank's sheets: a title, `years:`, and a row for each date."""
    top = next((i for i, row in enumerate(grid.rows[:8]) if row.cells[0] == "years:"), 0)
    title = " ".join(show(cell) for row in grid.rows[:top] for cell in row.filled())
    if not re.search(r"\bUK\b.*\b(spot|forward)\b", title):
        return None
    with within(grid.place):
        if "forward" in title:
            remedy = setting("sheet", _BOE_SPOT)
            raise InputError(f"these are instantaneous forward rates; use the spot curve, {remedy}")
        keys.agree("the Bank of England's", unit="percent", compounding="continuous", kind="zero")
        rows = [row for row in grid.rows[top + 1 :] if is_date(row.cells[0])]
        if not rows:
            raise InputError("there are no dated rows; use the workbook as published")
    return Table(grid.rows[top], rows, Notation(grid, rows, keys.decimal, keys.date_order))


def _from_table(table: Table, keys: CurveKeys, name: str, ragged: bool = False) -> Quoted:
    terms, values, day = locate(table, keys)
    with within(table.place):
        check_count(len(terms))
    filled = [i for i, cell in enumerate(values.cells) if cell != ""] or [0]
    span = range(filled[0], filled[-1] + 1)
    # Among several curves, one may start later or end sooner. The Bank's always do.
    if len(span) < len(terms) and (ragged or sum(map(is_numeric, table.columns)) > 2):
        if not ragged:
            warn(f"{table.place}: {len(terms) - len(span)} term(s) without a value are left out")
        terms, values = terms.take(span), values.take(span)
    kind = keys.kind or _kind(values, name)
    years = terms.terms(keys.term_unit, keys.date or day)
    numbers = _discount_factors(values, keys) if kind == "discount" else _rates(values, keys)
    order = _rising(terms, years, numbers, kind)
    _check_spikes(values, numbers, order, kind)
    _check_months(terms, years, keys)
    label = values.name if len(table.columns) > 2 and not day else ""
    source = ", ".join(str(part) for part in (name, label, day) if part)
    return Quoted(years[order], numbers[order], kind, _compounding(values, keys), source)


def _kind(values: Column, name: str) -> Kind:
    """What the header says that the values are."""
    parts = set(words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", values.name)))
    if parts & {"df", "dfs", "factor", "factors", "discountfactor", "price"} or parts == {
        "discount"
    }:
        return "discount"
    if parts & {"forward", "forwards", "fwd"}:
        raise InputError(
            f"{values.notation.grid.place}: '{values.name}' speaks of forward rates; if each is "
            f"for the period that ends at its term, set {setting('kind', 'forward')}"
        )
    if "par" in parts and not parts & {"taux", "an"}:
        return "par"
    about = " ".join([*parts, *words(name), *words(values.notation.title)])
    if "swap" in about and not re.search(r"zero|zc|spot|infl|breakeven|cpi|rpi|hicp", about):
        warn(
            f"{values.notation.grid.place} speaks of swaps, and is read as zero rates; "
            f"set {setting('kind', 'par')} for par rates, or {setting('kind', 'zero')} to confirm"
        )
    elif other := {"par", "forward"} & set(words(values.notation.title)):
        warn(
            f"{values.notation.grid.place} is read as zero rates, whatever its title says; "
            f"set {setting('kind', min(other), 'zero')}"
        )
    return "zero"


def _compounding(values: Column, keys: CurveKeys) -> Compounding:
    said = f"{values.name} {values.notation.title}".lower()
    if keys.compounding is None and re.search(r"semi.?annual|quarterly comp|monthly comp", said):
        warn(
            f"{values.notation.grid.place} is read with annual compounding, whatever its title says"
        )
    stated = re.search(r"continuous|(?<![a-z])(cont|cc)(?![a-z])", values.name.lower())
    stated = stated or re.search(r"continuous(ly)?.compound|compounding\W*continuous", said)
    return keys.compounding or ("continuous" if stated else "annual")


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
