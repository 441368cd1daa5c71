"""Credit spreads by rating and term."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, unknown
from esg.io.tables.cells import PERIOD, is_value
from esg.io.tables.column import Column
from esg.io.tables.hints import for_target, setting
from esg.io.tables.labels import unit_of
from esg.io.tables.table import Table, read_table
from esg.market.quotes.common import QuoteKeys, Quotes, places
from esg.market.quotes.layouts import as_columns, is_matrix, row_weights, stacked
from esg.market.ratings import ignores, rating_key
from esg.numerics.arrays import Array

_TERM = ("term", "maturity", "tenor", "duration", "years", "year", "months", "expiry", "time", "t")
_RATING = ("rating", "ratings", "credit rating", "grade")
_SPREAD = ("spread", "spreads", "credit spread", "z spread")

Cells = tuple[Column, list[str | None], Array, Array]  # figures; their ratings, terms and weights


@dataclass(frozen=True, kw_only=True)
class SpreadQuotes(Quotes):
    """Of annually compounded zero rates over the risk-free ones. The expiry is the bond's term."""

    rating: NDArray[np.str_]
    spread: Array


def read_spreads(path: Path, keys: QuoteKeys, ratings: Sequence[str]) -> SpreadQuotes:
    with for_target(keys.target):
        names = _Ratings(ratings, keys)
        keys = keys.replace(columns={k: x for k, x in keys.columns.items() if not names.own(k)})
        table = read_table(path, keys, [*_TERM, *_RATING, *_SPREAD, *ratings])
        body, labels, terms, weights = _cells(table, keys, names)
        used = [i for i, label in enumerate(labels) if label]
        if not used:
            raise InputError(f"{table.place}: there are no spreads of {', '.join(ratings)}")
        body = body.take(used)
        quotes = SpreadQuotes(
            source=table.place,
            place=places(body),
            expiry=terms[used],
            weight=weights[used],
            rating=np.array(labels)[used].astype(str),
            spread=body.rates(keys.unit, blank=math.nan),
        )
        quotes = quotes.without(np.isnan(quotes.spread), "blank").by_weight().by_expiry(keys)
        units = setting("unit", "bp", "percent", "decimal")
        problem = f"a spread of {{:.0%}} is too large; name the unit with {units}"
        quotes.refuse(np.abs(quotes.spread) > 1, problem, quotes.spread)
        if quotes.spread.max() < 5e-5:
            raise InputError(f"{table.place}: no spread reaches 0.5 bp; check them, or set {units}")
        return quotes.distinct((quotes.expiry, quotes.rating), quotes.spread)


class _Ratings:
    """The model's name for each of the file's labels."""

    def __init__(self, ratings: Sequence[str], keys: QuoteKeys) -> None:
        self._ratings, self._keys = ratings, keys
        self._mapped = {rating_key(str(x)): self.own(ours) for ours, x in keys.columns.items()}

    def own(self, label: str) -> str | None:
        """CCC is also CCC/C, the bucket that it heads."""
        for form in (rating_key, lambda name: re.sub(r"(/|-(?=\w)).*", "", rating_key(name))):
            if len(found := [one for one in self._ratings if form(one) == form(label)]) == 1:
                return found[0]
        return None

    def of(self, label: str, place: str, position: int = 0) -> str | None:
        """None for one that is to be ignored."""
        bare = re.sub(r"(?i)^spreads?[ _]|[ _]spreads?\b", "", label)
        keys = [rating_key(label), rating_key(bare), *[str(position)] * bool(position)]
        if found := next(filter(None, map(self._mapped.get, keys)), None):
            return found
        if ignores(self._keys, label, position):
            return None
        if found := self.own(bare):
            return found
        raise InputError(
            f"{place}: {unknown('rating', bare, self._ratings)}; say which it is, as in "
            f"{setting('columns', {'RATING': label})}, or leave it out with "
            f"{setting('ignore', [label])}"
        )

    def down(self, column: Column) -> list[str | None]:
        return [self.of(label, column.place(i)) for i, label in enumerate(column.texts())]


def _cells(table: Table, keys: QuoteKeys, names: _Ratings) -> Cells:
    if is_matrix(table):
        down, across, body = table.matrix()
        if all(map(is_value, down.cells)):
            raise InputError(f"{table.place}: name the ratings along the top, or down the side")
        terms = np.tile(across.terms(keys.term_unit, keys.date), len(down))
        labels = [name for name in names.down(down) for _ in across.cells]
        return body, labels, terms, np.ones(len(body))
    spare = [j for j, name in enumerate(table.names, 1) if ignores(keys, name, j)]
    columns, first = as_columns(table, keys.replace(ignore=spare)), table.columns[0]
    side = columns.take(*_TERM, known=PERIOD)
    if not side and re.search(r"^$|[/\\]", first.name) and not names.own(first.name):
        side = columns.use(first, "term", PERIOD)  # under a corner
    if not side:
        raise columns.lacks(*_TERM)
    terms, weights = side.terms(keys.term_unit, keys.date), row_weights(columns, keys)
    if by_row := columns.take(*_RATING):
        named, labels = [columns.need(*_SPREAD)], names.down(by_row)
    else:
        named, labels = [], []
        for column in [one for one in columns.rest if one.is_numeric() or names.own(one.name)]:
            if column.name or not column.counts_from(0):  # pandas' index
                named.append(columns.use(column, "spread"))
                labels += [names.of(column.name, table.place, table.position(column))] * len(table)
        if not named:
            raise InputError(f"{table.place}: give a column of spreads for each rating")
    columns.finish(misspelt=False)
    body = stacked(named, keys, side.name if unit_of(side.name) else "")
    return body, labels, np.tile(terms, len(named)), np.tile(weights, len(named))
