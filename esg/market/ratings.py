"""A rating transition matrix from a file."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from esg.errors import InputError, within
from esg.numerics.arrays import Array
from esg.spec import Origin
from esg.tables.table import TableFile

T = TypeVar("T")


def read_transitions(
    keys: Mapping[str, Any],
    origin: Origin,
    build: Callable[[Sequence[str], Sequence[str], Array], T],
) -> T:
    """`build` takes the labels down the side, those along the top, and the figures."""
    table = TableFile.parse(keys).read(origin)
    if table.header is None or len(table.columns) < 3:
        raise InputError(f"{table.place}: name the ratings along the top and down the side")
    side, *columns = table.columns
    values = np.array([column.rates("decimal", limit=np.inf) for column in columns]).T
    for i, j in np.argwhere(values < 0)[:1]:
        raise columns[j].error(i, "a chance cannot be negative; give the matrix, not its generator")
    with within(table.place):
        return build(side.texts(), [column.name for column in columns], values)
