"""How one file writes its numbers and dates, and the quick way to read numbers written plainly.

`1,234` and `03/04/2025` can each be read in two ways. A key of the user's settles that. Failing
that, another cell of the same file may: `0,5` proves a decimal comma, and `31/12/2025` proves that
the day comes first.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from esg.io.tables import cells as parse
from esg.io.tables.sources.grid import Grid
from esg.io.tables.sources.rows import Row, cells_down
from esg.numerics.arrays import Array
from esg.options.tables import DateOrder, DecimalMark

_DIGITS_TO_ONES = str.maketrans("23456789", "11111111")
_NUMERIC_DATE = re.compile(r"\n(\d\d?[-/.] ?\d\d?[-/.].*)")
_THREE_DECIMALS = re.compile(r"\.\d\d\d\n")


@dataclass(frozen=True)
class Notation:
    """All that a column must know of its table in order to read its cells."""

    grid: Grid
    rows: Sequence[Row]
    decimal: DecimalMark | None = None  # as the user's key gives it
    date_order: DateOrder | None = None  # as the user's key gives it
    title: str = ""  # the text above the header, which may state a unit
    header: Row | None = None  # if it is not among the rows

    @cached_property
    def proven_decimal(self) -> DecimalMark | None:
        """The decimal mark that the cells prove, or None if they prove neither or both."""
        # Millions of numbers have few patterns of digits and marks, so only those are parsed.
        patterns: set[str] = set()
        for text in self._texts():
            patterns.update(text.translate(_DIGITS_TO_ONES).split("\n"))
        marks = set(map(parse.decimal_mark, patterns)) - {None}
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def proven_order(self) -> DateOrder | None:
        """The order of day and month that the cells prove, or None for neither or both."""
        dates = {cell for text in self._texts() for cell in _NUMERIC_DATE.findall(text)}
        orders = set(map(parse.date_order, dates)) - {None}
        return orders.pop() if len(orders) == 1 else None

    @property
    def has_decimal_points(self) -> bool:
        """Whether the cells prove a decimal point or, failing proof, are parted by commas."""
        if self.proven_decimal:
            return self.proven_decimal == "."
        return self.grid.separator == ","

    def _texts(self) -> Iterator[str]:
        """Yield each column, and the header, as one text with a line break before every cell."""
        width = len(self.rows[0].cells) if self.rows else 0
        runs = [cells_down(self.rows, position) for position in range(width)]
        if self.header:
            runs.append(self.header.cells)
        for cells in runs:
            yield "\n".join(["", *(cell for cell in cells if isinstance(cell, str))])


def plain_floats(cells: list[Any], has_points: Callable[[], bool]) -> Array:
    """Return the numbers that Python's `float` reads correctly, and NaN for all other cells.

    This is many times faster than the full parser, which the caller then needs for the NaNs only.
    `1.234` may be in the thousands, so it is read only if `has_points()`, which is slow to find
    out and is therefore asked only when it matters.
    """
    try:
        text = "\n".join(cells) + "\n"
    except TypeError:  # a workbook's cells are numbers already, but a `Percent` carries a unit
        return np.array([cell if type(cell) is float else math.nan for cell in cells], float)
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        by_text = {cell: _float_or_nan(cell) for cell in set(cells)}
        values = np.array([by_text[cell] for cell in cells], float)
    values[np.isinf(values)] = math.nan
    if "_" in text:  # Python reads 1_000, and no spreadsheet does
        values[["_" in cell for cell in cells]] = math.nan
    if (np.abs(values) >= 1).any() and _THREE_DECIMALS.search(text) and not has_points():
        values[[cell[-4:-3] == "." for cell in cells]] = math.nan
    return values


def _float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
