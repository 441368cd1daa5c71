"""A portfolio from a table: each row is a product, and each column one of its keys."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, get_args, get_origin

import numpy as np

from esg.errors import InputError, warn
from esg.market.curves.keys import UnitKey
from esg.numerics.arrays import Array
from esg.scenarios.run import MAX_YEARS
from esg.spec import Origin
from esg.tables.cells import PERIOD, TermUnit, fold
from esg.tables.column import Column
from esg.tables.columns import Columns
from esg.tables.grid import Grid, in_bulk
from esg.tables.remedy import listing
from esg.tables.table import Table, TableFile
from esg.valuation.product import Product, redefines
from esg.valuation.products.fixed import AssetHolding, Bond, CashFlows

_NAME = ("name", "id", "policy", "policy_id", "model_point", "point", "point_id")
_OTHER_NAMES = {"count": ("policy_count", "policies", "number_of_policies")}
_RATES = ("fee", "cap", "floor", "guaranteed_rate", "past_rates", "lapse_rate")
_TERMS = ("maturity", "expiry", "tenor", "swap_term", "bond_term")
_SCHEDULES = ("reserve", "benefit")


class ModelPointFile(TableFile):
    unit: UnitKey | None = None  # of the rate columns
    term_unit: TermUnit | None = None


@in_bulk()
def read_model_points(
    kind: type[Product], common: dict[str, Any], file: ModelPointFile, origin: Origin
) -> list[Product]:
    """A blank cell, like a key without a column, takes the value in the product's own table."""
    keys = [key for key in kind.model_fields if key not in ("name", "type", *kind._shared)]
    if not redefines(kind, "discounting"):
        keys.remove("discounting")
    values, grid, lines = _read_columns(kind, keys, common, file, origin)
    for key in (*keys, *kind._shared):  # read a common file once, not for every row
        given = common.get(key)
        if (
            isinstance(given, dict)
            and ("file" in given or key in kind._shared)
            and key not in values
        ):
            first = {k: cells[0] for k, cells in values.items() if cells[0] is not None}
            try:
                common = {**common, key: getattr(kind.parse({**common, **first}, origin), key)}
            except InputError as error:
                if str(error).startswith((*common.keys() - first.keys(),)):
                    raise
                raise InputError(f"{grid.at(lines[0])}: {error}") from None
    points = []
    for line, *cells in zip(lines, *values.values(), strict=True):
        row = dict(zip(values, cells, strict=False))
        if None in cells:
            row = {key: cell for key, cell in row.items() if cell is not None}
        try:
            points.append(kind.parse(common | row, origin))
        except InputError as error:
            raise InputError(f"{grid.at(line)}: {error}") from None
    if len({*values.get("currency", ())}) == 1 and "currency" not in common:
        for point in points:
            point._labelled = not redefines(kind, "currency") and point.currency is not None
    return points


def _read_columns(
    kind: type[Product],
    keys: list[str],
    common: dict[str, Any],
    file: ModelPointFile,
    origin: Origin,
) -> tuple[dict[str, list[Any]], Grid, list[int]]:
    """Each key's values, and the rows' places. The cells are let go before points are made."""
    table = file.read(origin, expect=[*_NAME, *keys])
    if table.header is None:
        raise InputError(f"{table.place}: there is no header; name each column after a key")
    columns = Columns(table, file)
    values: dict[str, list[Any]] = {"name": _names(table, columns.take(*_NAME))}
    for key in keys:
        if key in _SCHEDULES or (key == "amounts" and issubclass(kind, CashFlows)):
            cells = _schedules(key, columns, file)
        elif key in ("currency", "side") and not redefines(kind, key):
            cells = _labels(kind, key, columns)
        elif key == "mix":
            cells = _mixes(columns, common.get(key))
        else:
            cells = _lists(kind, key, columns, file) or _cells(kind, key, columns, file)
        if cells:
            values[key] = cells
    columns.finish()
    for key in keys:
        if kind.model_fields[key].is_required() and key not in {*values, *common}:
            raise columns.lacks(key, wanted=f"{key}, which the product does not give either")
    return values, replace(table.notation.grid, rows=[]), [row.line for row in table.rows]


def _labels(kind: type[Product], key: str, columns: Columns) -> list[Any]:
    """Tables of policies have columns such as `size`, or a `side` that means something else."""
    asset_table = issubclass(kind, Bond | CashFlows | AssetHolding)
    if key == "side" and not asset_table and not columns.is_mapped(key):
        found = columns.table.find(key, among=columns.rest)
        if not found or not {"asset", "liability"} & set(map(str.lower, found.texts())):
            return []
    names = (key, "ccy") if key == "currency" and asset_table else (key,)
    if (column := (columns.optional if asset_table else columns.take)(*names)) is None:
        return []
    return [(text.lower() if key == "side" else text) or None for text in column.texts()]


def _names(table: Table, column: Column | None) -> list[str]:
    if column is None:
        return [f"line {row.line}" for row in table.rows]
    names = column.texts()
    counts = Counter(names)
    if len(counts) == len(names) and "" not in counts:
        return names
    for i, name in reversed(list(enumerate(names))):
        if not name or counts[name] > 1:
            problem = f"'{name}' is a duplicate name" if name else "the name is missing"
            raise column.error(i, f"{problem}; give each row its own")
    return names


def _cells(kind: type[Product], key: str, columns: Columns, file: ModelPointFile) -> list[Any]:
    names = (key, *_OTHER_NAMES.get(key, ()))
    annotation = kind.model_fields[key].annotation
    take = columns.take if get_origin(annotation) is tuple else columns.optional
    if (column := take(*names, known=PERIOD if key in _TERMS else ())) is None:
        return []
    if str in (annotation, *get_args(annotation)):
        return [text or None for text in column.texts()]
    if any(isinstance(choice, str) for choice in get_args(annotation)):
        return [text.lower() or None for text in column.texts()]
    return [None if math.isnan(x) else x for x in _numbers(kind, key, column, file).tolist()]


def _numbers(kind: type[Product], key: str, column: Column, file: ModelPointFile) -> Array:
    """NaN for a blank."""
    coupon = key == "coupon" and issubclass(kind, Bond)
    if (
        coupon
        or key in (*_RATES, *kind._rate_keys)
        or (key == "strike" and "underlying" not in kind.model_fields)
    ):
        return _noting_marks(column, column.rates(file.unit, blank=math.nan))
    if key not in (*_TERMS, *kind._term_keys):
        return _amounts(column)
    present, terms = column.present(), np.full(len(column), math.nan)
    terms[present] = column.take(present).terms(file.term_unit)
    return _noting_marks(column, terms)


def _amounts(column: Column) -> Array:
    return _noting_marks(column, column.numbers(blank=math.nan))


def _noting_marks(column: Column, numbers: Array) -> Array:
    """A mark such as NaN may be a value that was lost, so taking it for a blank is said."""
    blanks = np.flatnonzero(np.isnan(numbers)).tolist()
    if marked := [i for i in blanks if column.cells[i] not in ("", "-")]:
        problem = f"'{column.cells[marked[0]]}' is read as a blank ({len(marked)} in this column)"
        warn(f"{column.place(marked[0])}: {problem}")
    return numbers


def _takes_list(annotation: Any) -> bool:
    return get_origin(annotation) is tuple or any(map(_takes_list, get_args(annotation)))


def _lists(kind: type[Product], key: str, columns: Columns, file: ModelPointFile) -> list[Any]:
    """From columns such as `strike_1`, `strike_2`, …"""
    if not _takes_list(kind.model_fields[key].annotation):
        return []
    found = columns.matching(rf"{key.replace('_', '[ _]?')}[ _-]*(\d+)")
    return _rows(key, found, lambda column: _numbers(kind, key, column, file))


def _rows(key: str, found: list[tuple[str, Column]], read: Callable[[Column], Array]) -> list[Any]:
    """A list for each row, from a column for each year. It ends at the first blank."""
    if not found:
        return []
    found = sorted(found, key=lambda pair: int(pair[0]))
    if [int(year) for year, _ in found] != list(range(1, len(found) + 1)):
        place, years = found[0][1].notation.grid.place, listing(year for year, _ in found)
        raise InputError(f"{place}: the columns of {key} must be for years 1, 2, 3, …, not {years}")
    amounts = np.array([read(column) for _, column in found]).T
    blank = np.isnan(amounts)
    for i, year in np.argwhere(blank[:, :-1] & ~blank[:, 1:])[:1]:
        raise found[year][1].error(i, "the cell is empty but a later year is not; fill in 0")
    lengths = (~blank).sum(axis=1).tolist()
    return [row[:size] or None for row, size in zip(amounts.tolist(), lengths, strict=True)]


def _schedules(key: str, columns: Columns, file: ModelPointFile) -> list[Any]:
    """From a column for each year, or from the first year's amount, a term and a run-off."""
    if by_year := columns.matching(rf"(?:{key}|{key.removesuffix('s')}|year|y)?[ _-]*(\d+)y?"):
        columns.expect(key)
        return _rows(key, by_year, _amounts)
    first = columns.optional(key)
    if first is None:
        return []
    terms, run_off = columns.need("term", "years", known=PERIOD), columns.optional("run_off")
    years = terms.terms(file.term_unit)
    for i in np.flatnonzero((years % 1 != 0) | (years < 1) | (years > MAX_YEARS))[:1]:
        raise terms.error(i, f"the term must be a whole number of years, from 1 to {MAX_YEARS}")
    kept = np.ones(len(years))
    if run_off:
        rates = run_off.rates(file.unit, limit=1.0, blank=math.nan)
        kept -= np.nan_to_num(_noting_marks(run_off, rates))
    rows = zip(first.numbers(), kept, years, strict=True)
    return [(amount * ratio ** np.arange(term)).tolist() for amount, ratio, term in rows]


def _mixes(columns: Columns, common: Any) -> list[Any]:
    """From columns `mix_NAME`. An asset without a column keeps its share in the product's table."""
    given = dict(common) if isinstance(common, Mapping) else {}
    spelling = {fold(name): name for name in given}
    shares = {}
    for own, column in columns.matching(r"mix[ _.](.+)"):
        name = own if own in given else spelling.get(fold(own), own)
        if name in shares:
            raise column.error(0, f"the share of {name} has another column too; remove one")
        shares[name] = (_amounts(column) if name in given else column.numbers()).tolist()
    columns.expect(*(f"mix_{name}" for name in given if name not in shares))
    return [
        given
        | {name: share for name, share in zip(shares, row, strict=True) if not math.isnan(share)}
        for row in zip(*shares.values(), strict=True)
    ]
