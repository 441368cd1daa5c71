"""A user's table of bounds on means and percentiles."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from esg.errors import InputError, within
from esg.io.files import PathLike
from esg.io.tables import cells
from esg.io.tables.column import Column
from esg.io.tables.columns import Columns
from esg.io.tables.hints import setting
from esg.io.tables.table import Table, TableFile, read_table

_VARIABLE = ("variable", "series", "asset", "name")
_PERCENTILE = ("percentile", "statistic", "quantile", "calibration point")
_HORIZON = ("horizon", "year", "years", "time")
_LEAST = ("at_least", "min", "minimum", "lower", "lower bound", "low")
_MOST = ("at_most", "max", "maximum", "upper", "upper bound", "high")


class CriteriaFile(TableFile):
    variable: str = ""  # for the rows that name none


@dataclass(frozen=True)
class Criterion:
    variable: str  # "" if the file does not say
    horizon: float
    level: float | None  # 0.05 for the 5th percentile, and None for the mean
    bound: float
    at_most: bool  # else at least
    path: Path
    place: str


def read_criteria(given: PathLike | Mapping[str, Any]) -> list[Criterion]:
    """From a file, or from `file` with the keys that say how to read it.

    A long table has a bound on each row. The other form has a column for each horizon.
    """
    named_keys = given if isinstance(given, Mapping) else {"file": given}
    with within("criteria"):
        keys = CriteriaFile.parse({k: str(x) if k == "file" else x for k, x in named_keys.items()})
    path = Path(keys.file)
    table = read_table(path, keys, (*_VARIABLE, *_PERCENTILE, *_HORIZON))
    if table.header is None and len(table) > 1:  # horizons along the top look like figures
        table = Table(table.rows[0], table.rows[1:], table.notation)
    columns = Columns(table, keys)
    named = columns.optional(*_VARIABLE)
    names = [name or keys.variable for name in (named.texts() if named else [""] * len(table))]
    horizons = [one for one in columns.rest if cells.is_value(one.name)]
    others = [one for one in columns.rest if one not in horizons]
    side = columns.take(*_PERCENTILE)
    if side is None and horizons and len(others) == 1:  # a corner may say anything
        side = columns.use(others[0], "percentile")
    if side is None:
        raise columns.lacks(*_PERCENTILE)
    read = _wide(table, columns, side, horizons) if horizons else _long(columns)
    levels = _levels(side)
    found = [
        Criterion(names[i], horizon, levels[i], bound, _side(side, i, levels, at_most), path, place)
        for i, horizon, bound, at_most, place in read
    ]
    columns.finish()
    if not found:
        raise InputError(f"{table.place}: it holds no bound; fill one in")
    return found


_Bounds = Iterator[tuple[int, float, float, bool | None, str]]  # row, horizon, bound, side, place


def _wide(table: Table, columns: Columns, side: Column, horizons: list[Column]) -> _Bounds:
    assert table.header
    top = Column("", [x.name for x in horizons], [table.header.line] * len(horizons), side.notation)
    for other in (one for one in columns.rest if one not in horizons and one.is_numeric()):
        raise InputError(
            f"{table.notation.grid.at(table.header.line)}: '{other.name:.60}' is not a horizon "
            f"such as 5 or 5Y; correct it, or set {setting('ignore', [table.handle(other)])}"
        )
    for column, horizon in zip(horizons, _horizons(top), strict=True):
        columns.rest.remove(column)
        for i, bound in enumerate(column.numbers(blank=math.nan).tolist()):
            if not math.isnan(bound):
                yield i, horizon, bound, None, column.place(i)


def _long(columns: Columns) -> _Bounds:
    horizon = columns.need(*_HORIZON)
    ends = {False: columns.optional(*_LEAST), True: columns.optional(*_MOST)}
    if not any(ends.values()):
        raise columns.lacks("at_least", wanted="a bound, at_least or at_most")
    bounds = {key: one.numbers(blank=math.nan).tolist() for key, one in ends.items() if one}
    for i, time in enumerate(_horizons(horizon)):
        given = {key: values[i] for key, values in bounds.items() if not math.isnan(values[i])}
        if not given:
            raise columns.table.error(i, "the row has no bound; give one, or remove the row")
        if given.get(False, -math.inf) > given.get(True, math.inf):
            raise columns.table.error(i, "the lower bound is above the upper one; correct it")
        place = columns.table.notation.grid.at(horizon.lines[i])
        yield from ((i, time, bound, at_most, place) for at_most, bound in given.items())


def _horizons(column: Column) -> list[float]:
    times = column.terms().tolist()
    if 0 in times:
        raise column.error(times.index(0), "a horizon must be after time 0")
    return times


def _levels(column: Column) -> list[float | None]:
    """In percent, with or without the sign."""
    words = {"mean": None, "average": None, "median": 0.5}
    texts = [cells.fold(text) for text in column.texts()]
    numeric = [i for i, text in enumerate(texts) if text not in words]
    figures = column.take(numeric)
    bare = [i for i, x in enumerate(figures.cells) if not cells.show(x).endswith("%")]
    shares = figures.rates("percent", limit=math.inf)
    if bare and shares[bare].max() < 0.01:
        raise figures.error(bare[0], "this may be a share or a percentage; write it as 2.5%")
    for i, share in enumerate(shares):
        if not 0 < share < 1:
            raise figures.error(i, "a percentile lies between 0 and 100, or is the word mean")
    levels = dict(zip(numeric, shares.tolist(), strict=True))
    return [levels[i] if i in levels else words[text] for i, text in enumerate(texts)]


def _side(column: Column, i: int, levels: list[float | None], at_most: bool | None) -> bool:
    """Where the file does not say, the tails must be at least as wide as its figures."""
    if at_most is not None:
        return at_most
    if (level := levels[i]) is None or level == 0.5:
        raise column.error(
            i,
            "a mean or a median is in neither tail, so its bound has no side; use a long table, "
            "with the columns percentile, horizon, at_least and at_most",
        )
    return level < 0.5
