"""Where a table keeps a curve: which cells are its terms, and which its values."""

import datetime as dt
from dataclasses import replace

import numpy as np

from esg.errors import InputError, unknown
from esg.market.curves.eiopa import find_country
from esg.market.curves.keys import CurveKeys
from esg.tables import cells
from esg.tables.cells import fold, is_value, show, words
from esg.tables.column import Column
from esg.tables.grid import Row
from esg.tables.remedy import listing, setting
from esg.tables.table import Table

_TERM_WORDS = {
    "term", "terms", "tenor", "tenors", "maturity", "maturities", "expiry", "time", "t", "date",
    "period", "pillar", "duration", "laufzeit", "restlaufzeit", "looptijd", "maturite", "echeance",
}  # fmt: skip
_RATE_WORDS = {"rate", "rates", "zero", "yield", "spot", "discount", "df", "zins", "rente", "taux"}


def locate(table: Table, keys: CurveKeys) -> tuple[Column, Column, dt.date | None]:
    """The terms, the values, and the date of the curve if the table has one."""
    if _runs_across(table):
        return _from_rows(table, keys)
    terms = _term_column(table, keys)
    position, day = table.columns.index(terms), None
    for j, column in enumerate(table.columns):
        if j != position and _holds_dates(column) and _repeats(column):
            day = _choose_date(column, keys)
            table = table.with_rows(i for i, own in enumerate(column.dates()) if own == day)
            break
    return table.columns[position], _value_column(table, position, keys), day


def _holds_dates(column: Column) -> bool:
    return all(cells.is_date(cell) for cell in column.cells)


def _repeats(column: Column) -> bool:
    return len(set(column.cells)) < len(column)


def is_numeric(column: Column) -> bool:
    return any(map(is_value, column.cells[:100]))


def _names_term(name: str) -> bool:
    parts = set(words(name))
    if any(word[0].isdigit() for word in parts):  # such as `Year end 2025`
        return False
    return bool(parts & _TERM_WORDS or cells.term_unit_of(name)) and not parts & _RATE_WORDS


def _runs_across(table: Table) -> bool:
    """Terms along the top, and under them a row for each date or curve."""
    top, *rest = [table.header, *table.rows] if table.header else table.rows
    labels = [cell for cell in top.cells[1:] if cell != ""]
    if not rest or not labels or not all(map(is_value, labels)):
        return False
    if all(cells.tenor(cell) is not None for cell in top.filled()) and len(rest) == 1:
        return True
    if is_value(top.cells[0]):
        return len(rest) == 1 and len(labels) > 2
    if all(map(cells.is_date, labels)) and is_value(rest[0].cells[0]):
        return cells.is_date(rest[0].cells[0]) and not _names_term(show(top.cells[0]))
    return all(not is_value(row.cells[0]) or cells.is_date(row.cells[0]) for row in rest)


def _from_rows(table: Table, keys: CurveKeys) -> tuple[Column, Column, dt.date | None]:
    top, *rest = [table.header, *table.rows] if table.header else table.rows
    first = 0 if is_value(top.cells[0]) else 1
    rows = [row for row in rest if any(map(is_value, row.cells[first:]))]
    if not rows:
        raise InputError(f"{table.place}: there are no values under the terms; check the file")
    side = replace(table, rows=rows).columns[0]
    day = None
    if _holds_dates(side):
        keys.refuse("column country", f"{table.place}: the table has one curve for each date")
        day = _choose_date(side, keys)
        rows = [row for row, own in zip(rows, side.dates(), strict=True) if own == day]
        if len(rows) > 1:
            raise InputError(f"{side.notation.grid.at(rows[1].line)}: {day} again; remove one row")
    elif len(rows) > 1 or keys.column or keys.country:
        names = [show(cell) for cell in side.cells]
        if (wanted := keys.column or keys.country) is None:
            raise _which_column(table, names)
        if (position := find_country(str(wanted), names)) is None:
            raise InputError(f"{table.place}: {unknown('row', wanted, names)}")
        rows = [rows[position]]
    used = [j for j in range(first, len(top.cells)) if top.cells[j] != "" or rows[0].cells[j] != ""]

    def along(row: Row, name: str) -> Column:
        return Column(name, [row.cells[j] for j in used], [row.line] * len(used), table.notation)

    corner = show(top.cells[0]) if first else ""
    return (
        along(top, corner),
        along(rows[0], corner if day or not first else show(rows[0].cells[0])),
        day,
    )


def _choose_date(column: Column, keys: CurveKeys) -> dt.date:
    days, place = sorted(set(column.dates())), column.notation.grid.place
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


def _chosen(table: Table, name: str | int) -> Column:
    if found := table.find(str(name)):
        return found
    if str(name).isdecimal() and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    known = [own or str(j + 1) for j, own in enumerate(table.names)]
    raise InputError(f"{table.place}: {unknown('column', name, known)}")


def _term_column(table: Table, keys: CurveKeys) -> Column:
    if keys.term_column is not None:
        return _chosen(table, keys.term_column)
    numeric = [column for column in table.columns if is_numeric(column)]
    if len(numeric) < 2:
        raise InputError(f"{table.place}: a curve needs a column of terms and one of rates")
    usable = [one for one in numeric if not (_holds_dates(one) and _repeats(one))] or numeric
    marked = [one for one in usable if all(cells.tenor(cell) is not None for cell in one.cells)]
    named = sorted((one for one in usable if _names_term(one.name)), key=_holds_dates)
    if marked or named:
        return (marked or named)[0]
    if len(usable) > 2 and _is_index(usable[0], table):
        raise InputError(
            f"{table.place}: the first column may hold terms or row numbers; "
            f"set {setting('term_column', 1, usable[1].name)}"
        )
    return usable[0]


def _is_index(column: Column, table: Table) -> bool:
    """Row numbers under a blank header, as pandas writes them."""
    return table.header is not None and not column.name and _counts_rows(column)


def _counts_rows(column: Column) -> bool:
    return [show(cell) for cell in column.cells] == [str(i) for i in range(len(column))]


def _value_column(table: Table, terms: int, keys: CurveKeys) -> Column:
    if keys.column is not None:
        keys.refuse("country", f"{table.place}: {setting('column')} already chooses the curve")
        if (column := _chosen(table, keys.column)) is table.columns[terms]:
            raise InputError(f"{table.place}: column {keys.column} holds the terms; choose another")
        return column
    others = [
        (j, one)
        for j, one in enumerate(table.columns)
        if j != terms and is_numeric(one) and not _holds_dates(one)
    ]
    if keys.country is not None:
        names = [one.name for _, one in others]
        if (position := find_country(keys.country, names)) is None:
            problem = unknown("country", keys.country, filter(None, names))
            raise InputError(f"{table.place}: {problem}; here a country is a column's name")
        return others[position][1]
    if not others:
        raise InputError(f"{table.place}: there is no column of rates; check the file")
    if all(cells.is_date(one.name) for _, one in others) and table.header:
        names = [one.name for _, one in others]
        days = Column("", names, [table.header.line] * len(names), table.notation)
        if len(names) == len(set(days.dates())):
            return others[days.dates().index(_choose_date(days, keys))][1]
    for one in table.columns:  # the rates are missing, so what is left is something else
        if set(words(one.name)) & _RATE_WORDS and not one.present():
            raise _which_column(table, [own.name or str(j + 1) for j, own in others] + [one.name])
    if len(others) > 1 and others[0][0] == 0 and _is_index(others[0][1], table):
        del others[0]
    likely = [one for _, one in others if len(others) == 1 or not _is_beside_the_point(one)]
    if len(likely) == 1 and (len(others) == 1 or set(words(likely[0].name)) & _RATE_WORDS):
        return likely[0]
    raise _which_column(table, [one.name or str(j + 1) for j, one in others])


def _is_beside_the_point(column: Column) -> bool:
    """A second term, a row number or an index level."""
    if cells.unit_of(column.name):
        return False
    if _counts_rows(column) or _names_term(column.name):
        return True
    try:
        return bool((np.abs(column.numbers(blank=np.inf)) > 1000).all())
    except InputError:
        return False


def _which_column(table: Table, names: list[str]) -> InputError:
    key = "country" if table.names[0] and fold(table.names[0]) == "country" else "column"
    return InputError(
        f"{table.place}: there are several columns of values ({listing(names)}); "
        f"choose one, as in {setting(key, names[0])}"
    )
