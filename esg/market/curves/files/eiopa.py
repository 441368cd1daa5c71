"""EIOPA's risk-free rates: the monthly workbook, one of its sheets, or the curves' parameters.

A sheet has a column for each country. Under the country's name stand a code with the date, and
parameters such as the last liquid point (LLP), the ultimate forward rate (UFR), alpha and the
volatility adjustment (VA). Then follow annually compounded zero rates, as decimals, by year.

A file of parameters has two columns for each country instead, such as `Euro_Maturities` and
`Euro_Values`. They hold the Smith-Wilson weights Qb, from which the unrounded curve follows.
"""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from esg.errors import InputError, unknown, warn, within
from esg.io.tables import cells
from esg.io.tables.cells import fold, is_value, show
from esg.io.tables.column import Column
from esg.io.tables.header import best_above_data, find_header
from esg.io.tables.hints import listing, setting
from esg.io.tables.notation import Notation
from esg.io.tables.sources.grid import Grid
from esg.io.tables.sources.rows import Row
from esg.io.tables.table import Table
from esg.market.curves.keys import CurveKeys
from esg.market.curves.provenance import eiopa_source, file_source
from esg.market.curves.quoted import Quoted
from esg.market.curves.smith_wilson import SmithWilsonFit

if TYPE_CHECKING:
    from esg.io.tables.sources.workbook import Workbook

WITHOUT_VA, WITH_VA = "RFR_spot_no_VA", "RFR_spot_with_VA"  # the names of the sheets
# Countries change their names between issues, and users abbreviate them.
_SAME_COUNTRY = (
    {"czechrepublic", "czechia"},
    {"turkey", "turkiye"},
    {"euro", "eur"},
    {"unitedkingdom", "uk"},
    {"unitedstates", "us", "usa"},
)


def is_eiopa(grid: Grid) -> bool:
    """Return whether a sheet has the parameters that EIOPA lists above its rates."""
    return {"llp", "ufr", "alpha"} <= {fold(row.cells[0]) for row in grid.rows[:20]}


def is_named_for_eiopa(*names: str) -> bool:
    """Return whether the user's name for a file or a column suggests that its rates are EIOPA's."""
    return any("EIOPA" in name for name in names)


def is_eiopa_workbook(book: "Workbook", sheet: str | None) -> bool:
    """Return whether this is EIOPA's workbook, and `sheet` is None or one of its own sheets."""
    if not book.find(WITHOUT_VA):
        return False
    return sheet is None or fold(sheet).startswith("rfr") or fold(sheet) in ("shocks", "va")


def find_country(name: str, known: Sequence[str]) -> int | None:
    """Return the position of a country among `known`, under any of its names, or else None."""
    forms = next((names for names in _SAME_COUNTRY if fold(name) in names), {fold(name)})
    return next((j for j, country in enumerate(known) if fold(country) in forms), None)


class CountryColumn:
    """The column of a sheet that the key `country` picks, with its `country` and its `date`."""

    def __init__(self, grid: Grid, keys: CurveKeys) -> None:
        self.place = grid.place
        top = find_header(grid.rows, best_above_data(_count_names, _starts_figures), limit=None)
        rows = grid.rows[len(top.rows) :]
        # The countries must stand to the right of the labels in the first column.
        has_countries = any(
            _count_names(row) and row.filled()[-1] != row.cells[0] for row in top.rows
        )
        if top.header is None or not rows or not has_countries:
            raise InputError(f"{grid.place}: not in EIOPA's layout; use the sheet as published")
        self._table = Table(top.header, rows, Notation(grid, rows, keys.decimal))
        names = self._table.names
        self._has_weights = any(fold(name).endswith("maturities") for name in names)
        countries = [re.sub(r"[_ ](maturities|values)$", "", name, flags=re.I) for name in names]
        with within(grid.place):
            self._position = 1 + _choose_country(countries[1:], keys)
        self.country = countries[self._position]
        # The code is such as EUR_31_12_2025_SWP_LLP_20_EXT_40_UFR_3.30.
        labels = " ".join(show(row.cells[self._position]) for row in top.rows if _is_text(row))
        dated = re.search(r"_(\d\d?_\d\d?_\d{4})_", labels)
        self.date = cells.date(dated[1].replace("_", "."), "dmy") if dated else None

    def parameter(self, name: str) -> float | None:
        """Return a parameter as printed, or None: the UFR in percent, and the VA in bp."""
        rows = [i for i, row in enumerate(self._table.rows) if fold(row.cells[0]) == fold(name)]
        column = self._table.columns[self._position].take(rows[:1])
        if not column.present() or not is_value(column.cells[0]):
            return None
        return float(column.rates("decimal")[0])

    def quoted(self, source: str) -> Quoted:
        """Return the country's annual zero rates, with `source` as the record of their origin."""
        if self._has_weights:
            return self._from_weights(source)
        terms = self._under_parameters(0).terms("years")
        column = self._under_parameters(self._position)
        if not column.present():
            raise InputError(f"{self.place}: there are no rates for {self.country}; choose another")
        if (np.diff(terms, prepend=0.0) <= 0).any():
            raise InputError(f"{self.place}: the terms do not rise; use the sheet as published")
        rates = column.rates("decimal")
        column.refuse(np.abs(rates) > 1, "is not a decimal rate; use the sheet as published")
        return Quoted(terms, rates, "zero", "annual", source, extrapolated=True)

    def _under_parameters(self, position: int) -> Column:
        """Return a column's cells in the rows that start with a term."""
        rows = [i for i, row in enumerate(self._table.rows) if is_value(row.cells[0])]
        return self._table.columns[position].take(rows)

    def _from_weights(self, source: str) -> Quoted:
        """Return the unrounded zero rates that the Smith-Wilson parameters give."""
        ufr, alpha = self.parameter("UFR"), self.parameter("alpha")
        rows = self._table.rows
        start = next((i for i, row in enumerate(rows) if is_value(row.cells[0])), len(rows))
        pair = self._table.columns[self._position : self._position + 2]
        used = [i for i in pair[0].present() if i >= start]
        if ufr is None or not alpha or len(pair) < 2 or not used:
            raise InputError(f"{self.place}: the parameters of {self.country} are incomplete")
        maturities, weights = pair
        times, qb = maturities.take(used).terms("years"), weights.take(used).rates("decimal")
        if abs(times.max() - (self.parameter("LLP") or 0)) > 1e-6:  # equal but for rounding
            raise InputError(
                f"{self.place}: the maturities of {self.country} do not end at its last liquid "
                "point; restore the missing rows"
            )
        curve = SmithWilsonFit(ufr / 100, alpha, times, qb).curve(times, source)
        terms = np.array(curve.terms)
        rates = curve.zero_rate(terms)
        return Quoted(terms, rates, "zero", "annual", curve.source, extrapolated=True)


def _is_text(row: Row) -> bool:
    return not any(map(is_value, row.cells))


def _count_names(row: Row) -> int | None:
    """Return how many names a row holds, or None for a row of values or of EIOPA's codes."""
    if not _is_text(row) or re.search(r"_LLP_\d", show(row.cells[-1])):
        return None
    return len(row.filled())


def _starts_figures(row: Row) -> bool:
    """Return whether a row gives the last liquid points, or the rates of the first year."""
    return fold(row.cells[0]) in ("llp", "1") and len(row.filled()) > 1


def _choose_country(countries: list[str], keys: CurveKeys) -> int:
    """Return the position of the country that the keys name, or of the only one."""
    wanted = keys.country or keys.column
    known = list(dict.fromkeys(filter(None, countries)))
    if wanted is None and len(known) > 1:
        raise InputError(
            f"there is a curve for each of {listing(known, 6)}; "
            f"choose one, as in {setting('country', known[0])}"
        )
    position = find_country(str(wanted or known[0]), countries)
    if position is None:
        raise unknown("country", wanted, known)
    return position


def read_sheet(grid: Grid, keys: CurveKeys, file_name: str) -> Quoted:
    """Return the rates in a sheet that was saved or copied out of the workbook."""
    column = CountryColumn(grid, keys)
    with within(grid.place):
        _check_keys(keys, column.date)
        has_va = bool(column.parameter("VA"))
        if keys.volatility_adjustment not in (None, has_va):
            raise InputError(
                f"this curve {'has a' if has_va else 'shows no'} volatility adjustment; remove "
                f"{setting('volatility_adjustment')}, or use EIOPA's whole workbook"
            )
    source = file_source(file_name, column.country, column.date or keys.date)
    quoted = column.quoted(f"{source}, with VA" if has_va else source)
    quoted = replace(quoted, eiopa_sign="sheet")
    if not has_va:
        return quoted
    # The curve without VA is not here, and a shock needs it.
    return replace(quoted, without_va=np.full_like(quoted.values, np.nan))


def read_workbook(book: "Workbook", keys: CurveKeys) -> Quoted:
    """Return a country's rates from the workbook. Those with VA carry the ones without it too."""
    with within(book.place):
        wants_va = _wants_va(keys)
    column = CountryColumn(book.sheet(WITHOUT_VA), keys)
    day = _date_in_menu(book) or column.date
    with within(book.place):
        _check_keys(keys, day)
    source = eiopa_source(column.country, day or keys.date)
    basic = replace(column.quoted(f"{source}, without VA"), eiopa_sign="workbook")
    if not wants_va:
        return basic
    column = CountryColumn(book.sheet(WITH_VA), keys)
    va_in_bp = column.parameter("VA")
    if va_in_bp is None:
        warn(f"{book.place}: EIOPA gives no volatility adjustment for {column.country}")
    adjusted = column.quoted(f"{source}, with a VA of {va_in_bp or 0:.0f} bp")
    if not np.array_equal(adjusted.terms, basic.terms):
        raise InputError(f"{book.place}: the two sheets' terms differ; use the file as published")
    return replace(adjusted, without_va=basic.values, eiopa_sign="workbook")


def refuse_shocked(sheet: str | None) -> None:
    """Refuse the name of one of the workbook's sheets of shocked rates."""
    if sheet and re.fullmatch(r"spot(no|with)vashock(up|down)", fold(sheet)):
        raise InputError(
            f"sheet '{sheet}' holds formulas, and their stored values are wrong in many issues; "
            f"remove {setting('sheet')}, and apply the shock as a stress in `esg batch`"
        )


def _wants_va(keys: CurveKeys) -> bool:
    """Return whether the key `volatility_adjustment` or `sheet` asks for the rates with VA."""
    if keys.sheet is None:
        return bool(keys.volatility_adjustment)
    if fold(keys.sheet) not in (fold(WITHOUT_VA), fold(WITH_VA)):
        raise unknown("sheet of rates", keys.sheet, [WITHOUT_VA, WITH_VA])
    has_va = fold(keys.sheet) == fold(WITH_VA)
    if keys.volatility_adjustment not in (None, has_va):
        raise InputError(
            f"{setting('sheet', keys.sheet)} contradicts {setting('volatility_adjustment')}; "
            "remove one"
        )
    return has_va


def _date_in_menu(book: "Workbook") -> dt.date | None:
    """Return the date in the first cell of the workbook's menu. Titles elsewhere can be stale."""
    rows = book.sheet("Main_Menu").rows if book.find("Main_Menu") else []
    return cells.date(rows[0].cells[0], "dmy") if rows else None


def _check_keys(keys: CurveKeys, day: dt.date | None) -> None:
    """Refuse keys that contradict EIOPA's conventions, its layout or the file's date."""
    keys.agree("EIOPA's", unit="decimal", compounding="annual", kind="zero", term_unit="years")
    keys.refuse("term_column first_term ignore", "the layout is EIOPA's")
    if keys.date and day and keys.date != day:
        raise InputError(
            f"these are the rates of {day}, not of {keys.date}; "
            f"use that month's file, or correct {setting('date')}"
        )
