"""Credit spreads by rating and term.

    term,AAA (bp),BBB (bp)
    10,20,175

The ratings may instead run down the side (the first column), or the table may have the columns
`rating`, `term` and `spread`. With terms down the side it may add `weight`.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, unknown
from esg.io.tables.cells import PERIOD, is_value
from esg.io.tables.column import Column
from esg.io.tables.hints import for_target, setting
from esg.io.tables.labels import unit_of
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.table import Table, read_table
from esg.market.quotes.common import QuoteKeys, Quotes, places
from esg.market.quotes.layouts import as_columns, is_matrix, row_weights, stacked
from esg.market.ratings import ignores, rating_key
from esg.numerics.arrays import Array

# The headers that each column may have. The first is its key in the user's `columns`.
_TERM = ("term", "maturity", "tenor", "duration", "years", "year", "months", "expiry", "time", "t")
_RATING = ("rating", "ratings", "credit rating", "grade")
_SPREAD = ("spread", "spreads", "credit spread", "z spread")


@dataclass(frozen=True, kw_only=True)
class SpreadQuotes(Quotes):
    """Spreads of annually compounded zero rates over the risk-free ones, as decimals.

    The expiry is the bond's term.
    """

    rating: NDArray[np.str_]
    spread: Array


class _Cells(NamedTuple):
    """The figures of a table in one column, with the rating, term and weight of each."""

    body: Column
    ratings: list[str | None]  # None for a rating that the user ignores
    terms: Array
    weights: Array


def read_spreads(path: Path, keys: QuoteKeys, ratings: Sequence[str]) -> SpreadQuotes:
    """Return the spreads that pass the filters, each under its name among the model's `ratings`."""
    with for_target(keys.target):
        names = _RatingNames(ratings, keys)
        # The user's `columns` may map ratings too, which are not columns of every layout.
        mapped = {ours: theirs for ours, theirs in keys.columns.items() if not names.match(ours)}
        keys = keys.replace(columns=mapped)
        table = read_table(path, keys, [*_TERM, *_RATING, *_SPREAD, *ratings])
        read_cells = _matrix_cells if is_matrix(table) else _column_cells
        cells = read_cells(table, keys, names)
        used = [i for i, rating in enumerate(cells.ratings) if rating]
        if not used:
            raise InputError(f"{table.place}: there are no spreads of {', '.join(ratings)}")
        body = cells.body.take(used)
        quotes = SpreadQuotes(
            source=table.place,
            place=places(body),
            expiry=cells.terms[used],
            weight=cells.weights[used],
            rating=np.array(cells.ratings)[used].astype(str),
            spread=body.rates(keys.unit, blank=math.nan),
        )
        quotes = quotes.without(np.isnan(quotes.spread), "blank").by_weight().by_expiry(keys)
        _check_size(quotes)
        return quotes.distinct((quotes.expiry, quotes.rating), quotes.spread)


def _check_size(quotes: SpreadQuotes) -> None:
    """Refuse spreads whose size shows a wrong unit: one above 100%, or all below 0.5 bp."""
    units = setting("unit", "bp", "percent", "decimal")
    problem = f"a spread of {{:.0%}} is too large; name the unit with {units}"
    quotes.refuse(np.abs(quotes.spread) > 1, problem, quotes.spread)
    if quotes.spread.max() < 5e-5:
        raise InputError(f"{quotes.source}: no spread reaches 0.5 bp; check them, or set {units}")


class _RatingNames:
    """Finds the model's name for each of a file's labels of ratings."""

    def __init__(self, ratings: Sequence[str], keys: QuoteKeys) -> None:
        self._ratings = ratings
        self._keys = keys
        self._mapped = {
            rating_key(str(theirs)): self.match(ours) for ours, theirs in keys.columns.items()
        }

    def match(self, label: str) -> str | None:
        """Return the model's one rating that is spelt like a label, or None.

        Failing that, it is the one whose bucket starts with the same rating, so CCC matches CCC/C.
        """
        for form in (rating_key, _head_of_bucket):
            matches = [rating for rating in self._ratings if form(rating) == form(label)]
            if len(matches) == 1:
                return matches[0]
        return None

    def of_label(self, label: str, place: str, position: int = 0) -> str | None:
        """Return a label's rating, or None if the user ignores it; raise if it is unknown.

        `position` is that of its column from 1, by which the user may map or ignore it too.
        """
        bare = re.sub(r"(?i)^spreads?[ _]|[ _]spreads?\b", "", label)
        handles = [rating_key(label), rating_key(bare)]
        if position:
            handles.append(str(position))
        for handle in handles:
            if rating := self._mapped.get(handle):
                return rating
        if ignores(self._keys, label, position):
            return None
        if rating := self.match(bare):
            return rating
        raise InputError(
            f"{place}: {unknown('rating', bare, self._ratings)}; say which it is, as in "
            f"{setting('columns', {'RATING': label})}, or leave it out with "
            f"{setting('ignore', [label])}"
        )

    def of_column(self, column: Column) -> list[str | None]:
        """Return the rating of each label in a column, with None for those that are ignored."""
        return [self.of_label(label, column.place(i)) for i, label in enumerate(column.texts())]


def _head_of_bucket(name: str) -> str:
    """Return the first rating of a bucket such as CCC/C or CCC-C, in the form that is compared."""
    return re.sub(r"(/|-(?=\w)).*", "", rating_key(name))


def _matrix_cells(table: Table, keys: QuoteKeys, names: _RatingNames) -> _Cells:
    """Return the cells of a table with terms along the top and ratings down the side."""
    down, across, body = table.matrix()
    if all(map(is_value, down.cells)):
        raise InputError(f"{table.place}: name the ratings along the top, or down the side")
    terms = np.tile(across.terms(keys.term_unit, keys.date), len(down))
    ratings = [rating for rating in names.of_column(down) for _ in across.cells]
    return _Cells(body, ratings, terms, np.ones(len(body)))


def _column_cells(table: Table, keys: QuoteKeys, names: _RatingNames) -> _Cells:
    """Return the cells of a table with terms down the side, and ratings by row or by column."""
    ignored = [j for j, name in enumerate(table.names, 1) if ignores(keys, name, j)]
    columns = as_columns(table, keys.replace(ignore=ignored))
    term_column = _take_terms(columns, names)
    terms = term_column.terms(keys.term_unit, keys.date)
    weights = row_weights(columns, keys)
    rating_column = columns.take(*_RATING)
    if rating_column:
        figures = [columns.need(*_SPREAD)]
        ratings = names.of_column(rating_column)
    else:
        figures, ratings = _take_rating_columns(columns, names)
    columns.finish(misspelt=False)
    corner = term_column.name if unit_of(term_column.name) else ""
    body = stacked(figures, keys, corner)
    return _Cells(body, ratings, np.tile(terms, len(figures)), np.tile(weights, len(figures)))


def _take_terms(columns: ColumnLookup, names: _RatingNames) -> Column:
    """Take the column of terms, by its header or else as the first column.

    The first counts only if its header is blank or names two axes, as `term/rating` does.
    """
    if column := columns.take(*_TERM, known=PERIOD):
        return column
    first = columns.table.columns[0]
    is_corner = re.search(r"^$|[/\\]", first.name) and not names.match(first.name)
    if not is_corner:
        raise columns.lacks(*_TERM)
    return columns.use(first, "term", PERIOD)


def _take_rating_columns(
    columns: ColumnLookup, names: _RatingNames
) -> tuple[list[Column], list[str | None]]:
    """Take a column of spreads for each rating; return them, and the rating of each cell."""
    table = columns.table
    figures, ratings = [], list[str | None]()
    for column in list(columns.unclaimed):
        holds_spreads = column.is_numeric() or names.match(column.name)
        if holds_spreads and not column.is_row_index():
            figures.append(columns.use(column, "spread"))
            rating = names.of_label(column.name, table.place, table.position(column))
            ratings += [rating] * len(table)
    if not figures:
        raise InputError(f"{table.place}: give a column of spreads for each rating")
    return figures, ratings
