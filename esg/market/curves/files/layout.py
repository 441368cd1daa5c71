"""Where a table keeps a curve: which cells are its terms, and which its values."""

import datetime as dt
from dataclasses import replace

import numpy as np

from esg.errors import InputError, unknown, within
from esg.io.tables import cells
from esg.io.tables.cells import fold, is_value, show, words
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import UNIT_HEADERS, term_unit_of, unit_of
from esg.io.tables.sources.grid import Row
from esg.io.tables.table import Table
from esg.market.curves.files.conventions import RATE_WORDS, TERM_WORDS
from esg.market.curves.files.dated import choose_date
from esg.market.curves.files.eiopa import find_country
from esg.market.curves.keys import CurveKeys
from esg.market.curves.quoted import check_count

_SAMPLE = 200  # cells of a column that show what it holds


def locate(table: Table, keys: CurveKeys) -> tuple[Column, Column, dt.date | None]:
    """The terms, the values, and the date of the curve if the table has one."""
    if _runs_across(table):
        return _from_rows(table, keys)
    terms = _term_column(table, keys)
    position, day = table.columns.index(terms), None
    if dates := _date_column(table, terms, keys):
        days = dates.dates()
        day = choose_date(days, table.place, keys)
        table = table.with_rows(i for i, own in enumerate(days) if own == day)
    with within(table.place):
        check_count(len(table))
    values = _value_column(table, position, keys)
    return _with_units(table, table.columns[position], keys), _with_remarks(table, values), day


def _with_units(table: Table, terms: Column, keys: CurveKeys) -> Column:
    """Terms whose unit has a column of its own: `6, M` is `6M`."""
    for one in table.headed(UNIT_HEADERS):
        joined = [f"{show(a)} {show(b)}" for a, b in zip(terms.cells, one.cells, strict=True)]
        wanted = not keys.term_unit and not keys.ignores(one.name, table.position(one))
        if wanted and any(map(cells.tenor, joined)):
            pairs = zip(joined, terms.cells, strict=True)
            return replace(terms, cells=[new if cells.tenor(new) else old for new, old in pairs])
    return terms


def _date_column(table: Table, terms: Column, keys: CurveKeys) -> Column | None:
    """In a long table, the date of the curve that each row belongs to."""
    if "date" in keys.columns and (named := table.column(keys.columns["date"])) is not terms:
        return named
    dated = (one for one in table.columns if one is not terms and _holds_dates(one))
    return next(filter(_repeats, dated), None)


def _with_remarks(table: Table, values: Column) -> Column:
    """A column that says `percent` or `continuous` in every row counts as the title does."""
    remarks = [
        f"{one.name} {show(one.cells[0])}"
        for one in table.columns
        if one.cells[0] != "" and not one.is_numeric() and len(set(one.cells)) == 1
    ]
    title = "\n".join([values.notation.title, *remarks])
    return replace(values, notation=replace(values.notation, title=title)) if remarks else values


def _holds_dates(column: Column) -> bool:
    return all(cells.is_date(cell) for cell in column.cells[:_SAMPLE])


def _repeats(column: Column) -> bool:
    return len(set(column.cells)) < len(column)


def _names_term(name: str) -> bool:
    parts = set(words(name))
    if any(word[0].isdigit() for word in parts):  # such as `Year end 2025`
        return False
    return bool(parts & TERM_WORDS or term_unit_of(name)) and not parts & RATE_WORDS


def _runs_across(table: Table) -> bool:
    """Terms along the top, and under them a row for each curve."""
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
    if _holds_dates(side):  # without a header over the dates
        day = choose_date(side.dates(), table.place, keys)
        rows = [row for row, own in zip(rows, side.dates(), strict=True) if own == day]
    if len(rows) > 1 or keys.column or keys.country:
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


def _term_column(table: Table, keys: CurveKeys) -> Column:
    if keys.term_column is not None:
        return table.column(keys.term_column)
    numeric = [column for column in table.columns if _is_usable(table, column, keys)]
    if len(numeric) < 2:
        raise InputError(f"{table.place}: a curve needs a column of terms and one of rates")
    usable = [one for one in numeric if not (_holds_dates(one) and _repeats(one))] or numeric
    marked = [
        one for one in usable if all(cells.tenor(cell) is not None for cell in one.cells[:_SAMPLE])
    ]
    named = sorted((one for one in usable if _names_term(one.name)), key=_holds_dates)
    if marked or named:
        return (marked or named)[0]
    if len(usable) > 2 and _is_index(usable[0], table) and _may_be_terms(usable[1], keys):
        raise InputError(
            f"{table.place}: the first column may hold terms or row numbers; "
            f"set {setting('term_column', table.handle(usable[1]), 1)}"
        )
    return usable[0]


def _is_usable(table: Table, column: Column, keys: CurveKeys) -> bool:
    return column.is_numeric() and not keys.ignores(column.name, table.position(column))


def _is_index(column: Column, table: Table) -> bool:
    """Row numbers under a blank header, as pandas writes them."""
    return table.header is not None and not column.name and column.counts_from(0)


def _may_be_terms(column: Column, keys: CurveKeys) -> bool:
    try:
        years = column.take(range(min(len(column), _SAMPLE))).terms("days", dt.date.min) * 365
    except InputError:
        return _holds_dates(column)
    return keys.first_term is None and years.max() >= 1 and len(set(years)) == len(years)


def _value_column(table: Table, terms: int, keys: CurveKeys) -> Column:
    if keys.column is not None:
        keys.refuse("country", f"{table.place}: {setting('column')} already chooses the curve")
        if (column := table.column(keys.column)) is table.columns[terms]:
            raise InputError(f"{table.place}: column {keys.column} holds the terms; choose another")
        return column
    others = [
        (j, one)
        for j, one in enumerate(table.columns)
        if j != terms and _is_usable(table, one, keys) and not _holds_dates(one)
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
            return others[days.dates().index(choose_date(days.dates(), table.place, keys))][1]
    for one in table.columns:  # the rates are missing, so what is left is something else
        if set(words(one.name)) & RATE_WORDS and not one.present():
            raise _which_column(table, [own.name or str(j + 1) for j, own in others] + [one.name])
    if len(others) > 1 and others[0][0] == 0 and _is_index(others[0][1], table):
        del others[0]
    likely = [one for _, one in others if len(others) == 1 or not _is_beside_the_point(one)]
    if len(likely) == 1 and (len(others) == 1 or set(words(likely[0].name)) & RATE_WORDS):
        return likely[0]
    raise _which_column(table, [one.name or str(j + 1) for j, one in others])


def _is_beside_the_point(column: Column) -> bool:
    """A second term, a row number or an index level."""
    if unit_of(column.name):
        return False
    if column.counts_from(0) or _names_term(column.name):
        return True
    try:
        return bool(
            (
                np.abs(column.take(range(min(len(column), _SAMPLE))).numbers(blank=np.inf)) > 1000
            ).all()
        )
    except InputError:
        return False


def _which_column(table: Table, names: list[str]) -> InputError:
    key = "country" if table.names[0] and fold(table.names[0]) == "country" else "column"
    return InputError(
        f"{table.place}: there are several columns of values ({listing(names)}); "
        f"choose one, as in {setting(key, names[0])}"
    )
