"""Where a user's table keeps a curve: which cells are its terms, and which its values.

The terms run down a column or along the top. The table may hold several curves, side by side or
under one another with a column of dates. A key then picks one, and the reader never does.

The side is the first column, and the corner is its cell in the top row. A value is a cell that is a
number, a term or a date, as against a label.
"""

import datetime as dt
from dataclasses import replace

import numpy as np

from esg.errors import InputError, unknown, within
from esg.io.tables.cells import fold, is_date, is_value, show, tenor, words
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.labels import UNIT_HEADERS, term_unit_of, unit_of
from esg.io.tables.sources.rows import Row
from esg.io.tables.table import Table
from esg.market.curves.files.conventions import RATE_WORDS, TERM_WORDS
from esg.market.curves.files.dated import CurveCells, choose_date
from esg.market.curves.files.eiopa import find_country
from esg.market.curves.keys import CurveKeys
from esg.market.curves.quoted import check_count

_SAMPLE = 200  # cells of a column that show what it holds
_LEAST_INDEX_LEVEL = 1000  # a judgement: a column that is all above this holds no rates, even in bp


def locate_curve(table: Table, keys: CurveKeys) -> CurveCells:
    """Return the cells of the one curve in a table that the keys and the headers point to."""
    if _runs_across(table):
        return _curve_along_row(table, keys)
    terms = _term_column(table, keys)
    term_position, day = table.columns.index(terms), None
    if date_column := _date_column(table, terms, keys):
        days = date_column.dates()
        day = choose_date(days, table.place, keys)
        table = table.with_rows(i for i, row_day in enumerate(days) if row_day == day)
    with within(table.place):
        check_count(len(table))
    values = _value_column(table, term_position, keys)
    terms = _with_units(table, table.columns[term_position], keys)
    return CurveCells(terms, _with_remarks(table, values), day)


def _with_units(table: Table, terms: Column, keys: CurveKeys) -> Column:
    """Return the terms joined to any column of their units, so that `6, M` becomes `6 M`."""
    if keys.term_unit:
        return terms
    for units in table.headed(UNIT_HEADERS):
        pairs = zip(terms.cells, units.cells, strict=True)
        joined = [f"{show(count)} {show(unit)}" for count, unit in pairs]
        if not keys.ignores(units.name, table.position(units)) and any(map(tenor, joined)):
            choices = zip(joined, terms.cells, strict=True)
            return replace(terms, cells=[new if tenor(new) else old for new, old in choices])
    return terms


def _with_remarks(table: Table, values: Column) -> Column:
    """Return the values with each constant column of text, such as `percent`, in their title."""
    remarks = [
        f"{column.name} {show(column.cells[0])}"
        for column in table.columns
        if column.cells[0] != "" and not column.is_numeric() and len(set(column.cells)) == 1
    ]
    if not remarks:
        return values
    title = "\n".join([values.notation.title, *remarks])
    return replace(values, notation=replace(values.notation, title=title))


def _date_column(table: Table, terms: Column, keys: CurveKeys) -> Column | None:
    """Return the column that dates each row's curve, in a table of curves under one another."""
    if "date" in keys.columns:
        named = table.column(keys.columns["date"])
        if named is not terms:
            return named
    others = (column for column in table.columns if column is not terms)
    return next(filter(_has_repeated_dates, others), None)


def _holds_dates(column: Column) -> bool:
    return all(map(is_date, column.cells[:_SAMPLE]))


def _has_repeated_dates(column: Column) -> bool:
    return _holds_dates(column) and len(set(column.cells)) < len(column)


def _sample(column: Column) -> Column:
    return column.take(range(min(len(column), _SAMPLE)))


def _names_term(header: str) -> bool:
    """Return whether a header says that its column holds terms."""
    header_words = set(words(header))
    if any(word[0].isdigit() for word in header_words):  # such as `Year end 2025`
        return False
    return bool(header_words & TERM_WORDS or term_unit_of(header)) and not header_words & RATE_WORDS


def _all_rows(table: Table) -> list[Row]:
    """Return the rows with the header, since a row of terms may or may not be taken for one."""
    return [table.header, *table.rows] if table.header else list(table.rows)


def _runs_across(table: Table) -> bool:
    """Return whether the terms stand along the top, with a row for each curve under them."""
    top, *rows = _all_rows(table)
    corner = top.cells[0]
    labels = [cell for cell in top.cells[1:] if cell != ""]
    if not rows or not labels or not all(map(is_value, labels)):
        return False
    # Terms such as 1Y and 2Y above one row.
    if all(tenor(cell) is not None for cell in top.filled()) and len(rows) == 1:
        return True
    if is_value(corner):  # two long rows of numbers, as against a few short ones
        return len(rows) == 1 and len(labels) > 2
    if all(map(is_date, labels)) and is_value(rows[0].cells[0]):  # the dates may name curves
        return is_date(rows[0].cells[0]) and not _names_term(show(corner))
    # Otherwise each row must start with its curve's name or date, and not with a term.
    return all(not is_value(row.cells[0]) or is_date(row.cells[0]) for row in rows)


def _curve_along_row(table: Table, keys: CurveKeys) -> CurveCells:
    """Return the curve in the row that the keys pick by its date or its name, or the only row."""
    top, *rows = _all_rows(table)
    has_side = not is_value(top.cells[0])
    first = 1 if has_side else 0
    rows = [row for row in rows if any(map(is_value, row.cells[first:]))]
    if not rows:
        raise InputError(f"{table.place}: there are no values under the terms; check the file")
    side = replace(table, rows=rows).columns[0]
    day = None
    if _holds_dates(side):  # a history without a header over its dates
        days = side.dates()
        day = choose_date(days, table.place, keys)
        rows = [row for row, row_day in zip(rows, days, strict=True) if row_day == day]
    elif keys.date and not (keys.column or keys.country):
        side.refuse_foreign_dates()
    row, wanted = rows[0], keys.column or keys.country
    if len(rows) > 1 or wanted:
        names = [show(cell) for cell in side.cells]
        if wanted is None:
            raise _which_curve(table, names)
        position = find_country(str(wanted), names)
        if position is None:
            raise InputError(f"{table.place}: {unknown('row', wanted, names)}")
        row = rows[position]
    used = [j for j in range(first, len(top.cells)) if top.cells[j] != "" or row.cells[j] != ""]

    def as_column(source: Row, name: str) -> Column:
        cells = [source.cells[j] for j in used]
        return Column(name, cells, [source.line] * len(used), table.notation)

    corner = show(top.cells[0]) if has_side else ""
    name = show(row.cells[0]) if has_side and not day else corner
    return CurveCells(as_column(top, corner), as_column(row, name), day)


def _term_column(table: Table, keys: CurveKeys) -> Column:
    """Return the column of terms: by its key, its cells such as `10Y`, its header, or its place."""
    if keys.term_column is not None:
        return table.column(keys.term_column)
    numeric = [column for column in table.columns if _is_usable(table, column, keys)]
    if len(numeric) < 2:
        raise InputError(f"{table.place}: a curve needs a column of terms and one of rates")
    candidates = [column for column in numeric if not _has_repeated_dates(column)] or numeric
    for column in candidates:
        if all(tenor(cell) is not None for cell in column.cells[:_SAMPLE]):
            return column
    if named := [column for column in candidates if _names_term(column.name)]:
        return min(named, key=_holds_dates)  # numbers are preferred, as they need no valuation date
    is_numbered = len(candidates) > 2 and _is_row_index(candidates[0], table)
    if is_numbered and _may_be_terms(candidates[1], keys):
        raise InputError(
            f"{table.place}: the first column may hold terms or row numbers; "
            f"set {setting('term_column', table.handle(candidates[1]), 1)}"
        )
    if not keys.ignores(table.names[0], 1):  # the rows may be days, and the terms in the headers
        table.columns[0].refuse_foreign_dates()
    return candidates[0]


def _is_usable(table: Table, column: Column, keys: CurveKeys) -> bool:
    return column.is_numeric() and not keys.ignores(column.name, table.position(column))


def _is_row_index(column: Column, table: Table) -> bool:
    """Return whether a column holds row numbers under a blank header, as pandas writes them."""
    return table.header is not None and column.is_row_index()


def _may_be_terms(column: Column, keys: CurveKeys) -> bool:
    """Return whether a column holds dates, or distinct numbers that reach 1 as no rates do."""
    try:
        numbers = _sample(column).terms("days", dt.date.min) * 365  # days admit large numbers
    except InputError:
        return _holds_dates(column)
    return keys.first_term is None and numbers.max() >= 1 and len(set(numbers)) == len(numbers)


def _value_column(table: Table, term_position: int, keys: CurveKeys) -> Column:
    """Return the column of values: by the key `column`, `country` or `date`, or the only one."""
    terms = table.columns[term_position]
    if keys.column is not None:
        keys.refuse("country", f"{table.place}: {setting('column')} already chooses the curve")
        column = table.column(keys.column)
        if column is terms:
            raise InputError(f"{table.place}: column {keys.column} holds the terms; choose another")
        return column
    candidates = [
        column
        for column in table.columns
        if column is not terms and _is_usable(table, column, keys) and not _holds_dates(column)
    ]
    names = [column.name for column in candidates]
    if keys.country is not None:
        position = find_country(keys.country, names)
        if position is None:
            problem = unknown("country", keys.country, filter(None, names))
            raise InputError(f"{table.place}: {problem}; here a country is a column's name")
        return candidates[position]
    if not candidates:
        raise InputError(f"{table.place}: there is no column of rates; check the file")
    if table.header and all(map(is_date, names)):
        days = Column("", names, [table.header.line] * len(names), table.notation).dates()
        if len(set(days)) == len(days):
            return candidates[days.index(choose_date(days, table.place, keys))]
    return _only_rates(table, candidates)


def _only_rates(table: Table, candidates: list[Column]) -> Column:
    """Return the one of these columns that holds rates, or ask the user to choose."""

    def names_of(columns: list[Column]) -> list[str]:
        return [column.name or str(table.position(column)) for column in columns]

    for column in table.columns:
        if _names_rates(column) and not column.present():
            # The rates are missing, so what is left is something else.
            raise _which_curve(table, names_of([*candidates, column]))
    first = table.columns[0]
    if len(candidates) > 1 and candidates[0] is first and _is_row_index(first, table):
        candidates = candidates[1:]
    if len(candidates) == 1:
        return candidates[0]
    likely = [column for column in candidates if not _cannot_be_rates(column)]
    if len(likely) == 1 and _names_rates(likely[0]):
        return likely[0]
    raise _which_curve(table, names_of(candidates))


def _names_rates(column: Column) -> bool:
    return bool(set(words(column.name)) & RATE_WORDS)


def _cannot_be_rates(column: Column) -> bool:
    """Return whether a column is a second one of terms, or holds row numbers or index levels."""
    if unit_of(column.name):
        return False
    if column.counts_from(0) or _names_term(column.name):
        return True
    try:
        sizes = np.abs(_sample(column).numbers(blank=np.inf))
    except InputError:
        return False
    return bool((sizes > _LEAST_INDEX_LEVEL).all())


def _which_curve(table: Table, names: list[str]) -> InputError:
    """Return the error that asks the user to choose among several curves."""
    key = "country" if fold(table.names[0]) == "country" else "column"
    return InputError(
        f"{table.place}: there are several columns of values ({listing(names)}); "
        f"choose one, as in {setting(key, names[0])}"
    )
