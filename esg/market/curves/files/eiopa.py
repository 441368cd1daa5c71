"""EIOPA's risk-free rates: the monthly workbook, one of its sheets, or the curves' parameters."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from esg.errors import InputError, unknown, warn, within
from esg.io.tables import cells
from esg.io.tables.cells import fold, is_value, show
from esg.io.tables.column import Column, Notation
from esg.io.tables.hints import listing, setting
from esg.io.tables.sources.grid import Grid
from esg.io.tables.table import Table
from esg.market.curves.keys import CurveKeys
from esg.market.curves.quoted import Quoted
from esg.market.curves.smith_wilson import Fitted

if TYPE_CHECKING:
    from esg.io.tables.sources.workbook import Workbook

WITHOUT_VA, WITH_VA = "RFR_spot_no_VA", "RFR_spot_with_VA"
_RENAMED = (
    {"czechrepublic", "czechia"},
    {"turkey", "turkiye"},
    {"euro", "eur"},
    {"unitedkingdom", "uk"},
    {"unitedstates", "us", "usa"},
)


def is_eiopa(grid: Grid) -> bool:
    """By the parameters that stand between the countries and the rates."""
    return {"llp", "ufr", "alpha"} <= {fold(row.cells[0]) for row in grid.rows[:20]}


def find_country(name: str, known: Sequence[str]) -> int | None:
    """Countries change their names between issues."""
    forms = next((names for names in _RENAMED if fold(name) in names), {fold(name)})
    return next((j for j, own in enumerate(known) if fold(own) in forms), None)


class Sheet:
    """One country's column."""

    def __init__(self, grid: Grid, keys: CurveKeys) -> None:
        starts = (
            i
            for i, row in enumerate(grid.rows)
            if fold(row.cells[0]) in ("llp", "1") and len(row.filled()) > 1
        )
        top = next(starts, 0)
        above = [row for row in grid.rows[:top] if not any(map(is_value, row.cells))]
        named = [row for row in above if not re.search(r"_LLP_\d", show(row.cells[-1]))]
        if not any(row.filled()[-1] != row.cells[0] for row in named):
            raise InputError(f"{grid.place}: not in EIOPA's layout; use the sheet as published")
        header = max(reversed(named), key=lambda row: len(row.filled()))
        rows = grid.rows[top:]
        self._table = Table(header, rows, Notation(grid, rows, keys.decimal))
        self.place, names = grid.place, self._table.names
        self.has_qb = any(fold(name).endswith("maturities") for name in names)
        countries = [re.sub(r"[_ ](maturities|values)$", "", name, flags=re.I) for name in names]
        with within(grid.place):
            self._position = 1 + _choose(countries[1:], keys)
        self.country = countries[self._position]
        # Such as EUR_31_12_2025_SWP_LLP_20_EXT_40_UFR_3.30
        code = " ".join(show(row.cells[self._position]) for row in above)
        found = re.search(r"_(\d\d?_\d\d?_\d{4})_", code)
        self.date = cells.date(found[1].replace("_", "."), "dmy") if found else None

    def parameter(self, name: str) -> float | None:
        """As printed: the UFR in percent, CRA and VA in basis points."""
        found = [i for i, row in enumerate(self._table.rows) if fold(row.cells[0]) == fold(name)]
        column = self._table.columns[self._position].take(found[:1])
        if not column.present() or not is_value(column.cells[0]):
            return None
        return float(column.rates("decimal")[0])

    def _numbered(self, position: int) -> Column:
        rows = [i for i, row in enumerate(self._table.rows) if is_value(row.cells[0])]
        return self._table.columns[position].take(rows)

    def quoted(self, source: str) -> Quoted:
        if self.has_qb:
            return self._from_parameters(source)
        terms, rates = self._numbered(0).terms("years"), self._numbered(self._position)
        if not rates.present():
            raise InputError(f"{self.place}: there are no rates for {self.country}; choose another")
        if (np.diff(terms, prepend=0.0) <= 0).any():
            raise InputError(f"{self.place}: the terms do not rise; use the sheet as published")
        values = rates.rates("decimal")
        for i in np.flatnonzero(np.abs(values) > 1)[:1]:
            raise rates.error(i, "is not a decimal rate; use the sheet as published")
        return Quoted(terms, values, "zero", "annual", source)

    def _from_parameters(self, source: str) -> Quoted:
        """The unrounded curve, from its Smith-Wilson calibration vector."""
        ufr, alpha = self.parameter("UFR"), self.parameter("alpha")
        rows = self._table.rows
        start = next((i for i, row in enumerate(rows) if is_value(row.cells[0])), len(rows))
        pair = self._table.columns[self._position : self._position + 2]
        used = [i for i in pair[0].present() if i >= start]
        if ufr is None or not alpha or len(pair) < 2 or not used:
            raise InputError(f"{self.place}: the parameters of {self.country} are incomplete")
        times, qb = pair[0].take(used).terms("years"), pair[1].take(used).rates("decimal")
        if abs(times.max() - (self.parameter("LLP") or 0)) > 1e-6:
            raise InputError(
                f"{self.place}: the maturities of {self.country} do not end at its last liquid "
                "point; restore the missing rows"
            )
        curve = Fitted(ufr / 100, alpha, times, qb).curve(times, source)
        terms = np.array(curve.terms)
        return Quoted(terms, curve.zero_rate(terms), "zero", "annual", curve.source)


def _choose(countries: list[str], keys: CurveKeys) -> int:
    name, known = keys.country or keys.column, list(dict.fromkeys(filter(None, countries)))
    if name is None and len(known) > 1:
        raise InputError(
            f"there is a curve for each of {listing(known, 6)}; "
            f"choose one, as in {setting('country', known[0])}"
        )
    position = find_country(str(name or known[0]), countries)
    if position is None:
        raise unknown("country", name, known)
    return position


def read_sheet(grid: Grid, keys: CurveKeys, name: str) -> Quoted:
    """A sheet that was saved or copied out of the workbook."""
    sheet = Sheet(grid, keys)
    with within(grid.place):
        _check_keys(keys, sheet.date)
        adjusted = bool(sheet.parameter("VA"))
        if keys.volatility_adjustment not in (None, adjusted):
            raise InputError(
                f"this curve {'has a' if adjusted else 'shows no'} volatility adjustment; remove "
                f"{setting('volatility_adjustment')}, or use EIOPA's whole workbook"
            )
    parts = (name, sheet.country, sheet.date or keys.date, "with VA" * adjusted)
    quoted = sheet.quoted(", ".join(str(part) for part in parts if part))
    # The curve without VA is not here, and a shock needs it.
    return replace(quoted, without_va=np.full_like(quoted.values, np.nan)) if adjusted else quoted


def read_workbook(book: "Workbook", keys: CurveKeys) -> Quoted:
    with within(book.place):
        adjusted = _wants_va(keys)
    sheet = Sheet(book.sheet(WITHOUT_VA), keys)
    day = _date(book) or sheet.date
    with within(book.place):
        _check_keys(keys, day)
    source = f"EIOPA {day or keys.date or 'undated'}, {sheet.country}"
    basic = sheet.quoted(f"{source}, without VA")
    if not adjusted:
        return basic
    sheet = Sheet(book.sheet(WITH_VA), keys)
    size = sheet.parameter("VA")
    if size is None:
        warn(f"{book.place}: EIOPA gives no volatility adjustment for {sheet.country}")
    quoted = sheet.quoted(f"{source}, with a VA of {size or 0:.0f} bp")
    if not np.array_equal(quoted.terms, basic.terms):
        raise InputError(f"{book.place}: the two sheets' terms differ; use the file as published")
    return replace(quoted, without_va=basic.values)


def refuse_shocked(sheet: str) -> None:
    if re.fullmatch(r"spot(no|with)vashock(up|down)", fold(sheet)):
        raise InputError(
            f"sheet '{sheet}' holds formulas, and their stored values are wrong in many issues; "
            f"remove {setting('sheet')}, and apply the shock as a stress in `esg batch`"
        )


def _wants_va(keys: CurveKeys) -> bool:
    if keys.sheet is None:
        return bool(keys.volatility_adjustment)
    if fold(keys.sheet) not in (fold(WITHOUT_VA), fold(WITH_VA)):
        raise unknown("sheet of rates", keys.sheet, [WITHOUT_VA, WITH_VA])
    adjusted = fold(keys.sheet) == fold(WITH_VA)
    if keys.volatility_adjustment not in (None, adjusted):
        raise InputError(
            f"{setting('sheet', keys.sheet)} contradicts {setting('volatility_adjustment')}; "
            "remove one"
        )
    return adjusted


def _date(book: "Workbook") -> dt.date | None:
    """The menu's first cell. Titles elsewhere can be stale."""
    rows = book.sheet("Main_Menu").rows if book.find("Main_Menu") else []
    return cells.date(rows[0].cells[0], "dmy") if rows else None


def _check_keys(keys: CurveKeys, day: dt.date | None) -> None:
    keys.agree("EIOPA's", unit="decimal", compounding="annual", kind="zero", term_unit="years")
    keys.refuse("term_column first_term ignore", "the layout is EIOPA's")
    if keys.date and day and keys.date != day:
        raise InputError(
            f"these are the rates of {day}, not of {keys.date}; "
            f"use that month's file, or correct {setting('date')}"
        )
