"""A portfolio from a table: each row is a product, and each column one of its keys."""

import difflib
import math
import re
from collections import Counter
from typing import Any, get_args

import numpy as np

from esg.errors import InputError, warn
from esg.market.curves.keys import UnitKey
from esg.spec import Origin
from esg.tables.cells import fold
from esg.tables.column import Column
from esg.tables.table import Table, TableFile, bare_name
from esg.valuation.product import Product

_NAME = ("name", "id", "policy", "policy_id", "model_point", "point")
_RATES = ("fee", "cap", "floor", "guaranteed_rate")
_TERMS = ("maturity", "expiry", "tenor", "swap_term", "bond_term")
_SCHEDULES = ("reserve", "benefit")


class ModelPointFile(TableFile):
    unit: UnitKey | None = None  # of the rate columns
    ignore: tuple[str, ...] = ()  # columns that are not keys


def read_model_points(
    kind: type[Product], common: dict[str, Any], file: ModelPointFile, origin: Origin
) -> list[Product]:
    """A blank cell, like a key without a column, takes the value in the product's own table."""
    keys = [key for key in kind.model_fields if key not in ("name", "type")]
    table = file.read(origin, expect=[*_NAME, *keys])
    if table.header is None:
        raise InputError(f"{table.place}: there is no header; name each column after a key")
    columns = _Columns(table)
    names = columns.take(*_NAME)
    values: dict[str, list[Any]] = {"name": _names(table, names)}
    for key in keys:
        if key in _SCHEDULES:
            cells = _schedules(key, columns, file.unit)
        elif key == "mix":
            cells = _mixes(columns)
        else:
            cells = _cells(kind, key, columns.take(key), file.unit)
        if cells:
            values[key] = cells
    columns.check_rest(keys, file.ignore)
    for key in _SCHEDULES:  # read a common file once, not for every row
        if isinstance(common.get(key), dict) and key not in values:
            first = {k: cells[0] for k, cells in values.items() if cells[0] is not None}
            common = {**common, key: getattr(kind.parse({**common, **first}, origin), key)}
    points = []
    for i in range(len(table)):
        row = {key: cells[i] for key, cells in values.items() if cells[i] is not None}
        try:
            points.append(kind.parse({**common, **row}, origin))
        except InputError as error:
            raise table.error(i, str(error)) from None
    return points


class _Columns:
    """A table's columns, and which of them have found no use."""

    def __init__(self, table: Table) -> None:
        self.table, self.rest = table, list(table.columns)

    def take(self, *names: str) -> Column | None:
        column = self.table.find(*names)
        if column in self.rest:
            self.rest.remove(column)
        return column

    def take_matching(self, pattern: str) -> list[tuple[str, Column]]:
        found = [(re.fullmatch(pattern, column.name, re.I), column) for column in self.rest]
        self.rest = [column for match, column in found if not match]
        return [(match[1], column) for match, column in found if match]

    def check_rest(self, keys: list[str], ignore: tuple[str, ...]) -> None:
        ignored = {fold(name) for name in ignore}
        unused = [column.name for column in self.rest if fold(column.name) not in ignored]
        for name in unused:
            # A misspelt column would otherwise give every row the common value.
            if near := difflib.get_close_matches(bare_name(name), [*keys, "run_off"], 1, 0.7):
                raise InputError(
                    f"{self.table.place}: the column '{name}' is not used; if it is '{near[0]}', "
                    "rename it, and if not, list it under ignore"
                )
        if unused:
            warn(f"{self.table.place}: the columns {unused} are not used; list them under ignore")


def _names(table: Table, column: Column | None) -> list[str]:
    if column is None:
        return [f"line {row.line}" for row in table.rows]
    names = column.texts()
    counts = Counter(names)
    for i, name in reversed(list(enumerate(names))):
        if not name or counts[name] > 1:
            problem = f"'{name}' is a duplicate name" if name else "the name is missing"
            raise column.error(i, f"{problem}; give each row its own")
    return names


def _cells(kind: type[Product], key: str, column: Column | None, unit: Any) -> list[Any]:
    if column is None:
        return []
    field = kind.model_fields[key]
    if field.annotation is str:
        return [text or None for text in column.texts()]
    if any(isinstance(choice, str) for choice in get_args(field.annotation)):
        return [text.lower() or None for text in column.texts()]
    present = column.present()
    filled = column.take(present)
    if key in _RATES or (key == "strike" and "underlying" not in kind.model_fields):
        numbers = filled.rates(unit)
    else:
        numbers = filled.terms() if key in _TERMS else filled.numbers()
    cells: list[Any] = [None] * len(column)
    for i, number in zip(present, numbers.tolist(), strict=True):
        cells[i] = number
    return cells


def _schedules(key: str, columns: _Columns, unit: Any) -> list[Any]:
    """From a column for each year, or from the first year's amount, a term and a run-off."""
    table = columns.table
    if by_year := columns.take_matching(rf"(?:{key}|year|y)?[ _-]*(\d+)y?"):
        by_year.sort(key=lambda pair: int(pair[0]))
        if [int(year) for year, _ in by_year] != list(range(1, len(by_year) + 1)):
            raise InputError(f"{table.place}: the columns of {key} must be for years 1, 2, 3, …")
        amounts = np.array([column.numbers(blank=math.nan) for _, column in by_year]).T
        blank = np.isnan(amounts)
        for i, year in np.argwhere(blank[:, :-1] & ~blank[:, 1:])[:1]:
            raise by_year[year][1].error(i, "the cell is empty but a later year is not; fill in 0")
        return [row[~gaps].tolist() or None for row, gaps in zip(amounts, blank, strict=True)]
    first = columns.take(key)
    if first is None:
        return []
    terms, run_off = columns.take("term", "years"), columns.take("run_off")
    if terms is None:
        raise InputError(f"{table.place}: a column {key} needs a column term, its number of years")
    years = terms.terms()
    for i in np.flatnonzero((years % 1 != 0) | (years < 1))[:1]:
        raise terms.error(i, "the term must be a whole number of years, from 1")
    kept = 1 - run_off.rates(unit, limit=1.0, blank=0.0) if run_off else np.ones(len(table))
    rows = zip(first.numbers(), kept, years, strict=True)
    return [(amount * ratio ** np.arange(term)).tolist() for amount, ratio, term in rows]


def _mixes(columns: _Columns) -> list[Any]:
    """From columns `mix_NAME`."""
    found = columns.take_matching(r"mix[ _.](.+?)(?: ?\(?%\)?)?")
    shares = {name: column.numbers().tolist() for name, column in found}
    return [dict(zip(shares, row, strict=True)) for row in zip(*shares.values(), strict=True)]
