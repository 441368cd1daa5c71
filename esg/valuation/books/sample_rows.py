"""A few rows that stand for a whole table of model points.

A product's rules are written once, as the validators of its class, and checking a row with them
takes about 10 µs. A table is checked on a sample that has a faulty row if the table has one:

- a row for each combination of texts, of the keys in `_checked_together` (of a list, its length),
  and of which numbers are blank, zero or not whole, since that is all that a validator compares;
- for each combination of texts, the rows with the least and the greatest value of each number,
  since a key's own rule is a range.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from esg.numerics.arrays import Array, Integers
from esg.valuation.books.lines import ModelPoints, codes_of, combined, rows_by_code
from esg.valuation.product import Product


def sample_rows(lines: Sequence[Product]) -> Integers:
    """Return the rising positions of the sample: all of them, unless the lines are a table."""
    if not isinstance(lines, ModelPoints):
        return np.arange(len(lines))
    columns = {key: column for key, column in lines.columns.items() if key != "name"}
    text_columns = [column for column in columns.values() if column.dtype == object]
    texts = combined([codes_of(column) for column in text_columns], len(lines))
    with_same_texts = rows_by_code(texts)
    patterns = [codes_of(texts)]
    extremes = []
    for key, column in columns.items():
        if column.dtype == object:
            continue
        if key in lines.kind._checked_together:
            compared = _lengths(column) if column.ndim == 2 else (column,)
            patterns += map(codes_of, compared)
        for values in _measures(lines, key):
            patterns.append(_pattern(values))
            lows = np.where(np.isnan(values), np.inf, values)
            highs = np.where(np.isnan(values), -np.inf, values)
            extremes += [rows[lows[rows].argmin()] for rows in with_same_texts]
            extremes += [rows[highs[rows].argmax()] for rows in with_same_texts]
    _, first_of_each_pattern = np.unique(combined(patterns, len(lines)), return_index=True)
    return np.union1d(first_of_each_pattern, extremes).astype(np.int64)


def _measures(points: ModelPoints[Product], key: str) -> Iterator[Array]:
    """Yield the numbers, by row, on which the rules for a key depend."""
    column = points.columns[key]
    if column.dtype.names:
        common = points.common.get(key)
        given = common if isinstance(common, dict) else {}
        total = np.zeros(len(column))
        for name in column.dtype.names:
            yield column[name]
            share = given.get(name)
            total += np.nan_to_num(column[name], nan=share if isinstance(share, int | float) else 0)
        yield total
    elif column.ndim == 2:
        yield np.fmin.reduce(column, axis=1)
        yield np.fmax.reduce(column, axis=1)
        yield from _lengths(column)
    else:
        yield column


def _lengths(column: Array) -> tuple[Array, Array]:
    """Return the length of each row's list, with and without the zeros at its end."""
    filled = ~np.isnan(column)
    paying = filled & (column != 0)
    last = (column.shape[1] - paying[:, ::-1].argmax(axis=1)) * paying.any(axis=1)
    return filled.sum(axis=1, dtype=float), last.astype(float)


def _pattern(values: Array) -> Integers:
    """Return 0 for a blank, 1 for a zero, 2 for another whole number, and 3 for the rest."""
    pattern = np.where(values == np.floor(values), np.int8(2), np.int8(3))
    pattern[values == 0] = 1
    pattern[np.isnan(values)] = 0
    return pattern
