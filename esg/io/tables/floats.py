"""The common case of a column of numbers, read many times faster than by the full parser."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from esg.numerics.arrays import Array

_THREE_DECIMALS = re.compile(r"\.\d\d\d\n")


def plain_floats(cells: list[Any], has_points: Callable[[], bool]) -> Array:
    """NaN for each cell that needs the full parser. So does 1.234, unless `has_points`."""
    try:
        text = "\n".join(cells) + "\n"
    except TypeError:  # a workbook's, with their formats
        return np.array([cell if type(cell) is float else math.nan for cell in cells], float)
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        found = {cell: _float(cell) for cell in set(cells)}
        values = np.array([found[cell] for cell in cells], float)
    values[np.isinf(values)] = math.nan
    if "_" in text:
        values[["_" in cell for cell in cells]] = math.nan
    if (np.abs(values) >= 1).any() and _THREE_DECIMALS.search(text) and not has_points():
        values[[cell[-4:-3] == "." for cell in cells]] = math.nan
    return values


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
