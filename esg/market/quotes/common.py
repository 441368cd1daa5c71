"""What all quote files share: their settings, the two layouts, and what was left out."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, warn
from esg.numerics.arrays import Array
from esg.spec import Number, Switch
from esg.tables.cells import TermUnit, Unit, is_value, show, unit_of
from esg.tables.column import Column
from esg.tables.remedy import listing, setting
from esg.tables.table import Table, TableKeys, read_table

Mask = NDArray[np.bool_]
Range = tuple[Number | None, Number | None]
VolatilityType = Literal["normal", "lognormal", "shifted"]

MAX_QUOTES = 100_000
EXPIRY = ("expiry", "maturity", "expiration", "expiry date", "maturity date", "option expiry")
VOLATILITY = ("volatility", "vol", "implied volatility", "implied vol", "iv")
_DATE_SLACK = 10 / 365  # a whole year between dates has leap days and holidays in it


class QuoteKeys(TableKeys):
    """How to read one quote file, and which of its quotes to use. A range includes its ends."""

    date: dt.date | None = None
    unit: Unit | None = None
    strike_unit: Unit | None = None
    term_unit: TermUnit | None = None
    volatility_type: VolatilityType | None = None
    shift: Number | None = None
    weights: Path | None = None
    expiries: Range | None = None
    whole_years: Switch = False
    tenors: Range | None = None
    moneyness: Range | None = None


@dataclass(frozen=True, kw_only=True)
class Quotes:
    """Every array has one entry for each quote."""

    source: str
    place: NDArray[np.object_]  # the file, line and column of each
    expiry: Array
    weight: Array
    left_out: Mapping[str, int] = field(default_factory=dict)  # reason → count

    def __len__(self) -> int:
        return len(self.expiry)

    def refuse(self, bad: Mask, problem: str, *values: Array) -> None:
        """Name the first bad quote. The message's {} take that quote's `values`."""
        for i in np.flatnonzero(bad)[:1]:
            more = f" ({bad.sum() - 1} more like it)" if bad.sum() > 1 else ""
            raise InputError(f"{self.place[i]}: {problem.format(*(v[i] for v in values))}{more}")

    def without(self, dropped: Mask, reason: str) -> Self:
        if not dropped.any():
            return self
        left_out = {**self.left_out, reason: self.left_out.get(reason, 0) + int(dropped.sum())}
        if dropped.all():
            raise InputError(
                f"{self.source}: no quote is left ({describe(left_out)}); "
                "check the file and the filters"
            )
        arrays: dict[str, Any] = {
            one.name: value[~dropped]
            for one in fields(self)
            if isinstance(value := getattr(self, one.name), np.ndarray)
        }
        return replace(self, left_out=left_out, **arrays)

    def inside(self, values: Array, limits: Range | None, key: str) -> Self:
        return self.without(~between(values, limits), f"outside {setting(key)}")

    def by_expiry(self, keys: QuoteKeys) -> Self:
        """The quotes that pass the filters on expiry, after which none may have expired."""
        quotes = self.inside(self.expiry, keys.expiries, "expiries")
        if keys.whole_years:
            years = np.maximum(np.round(quotes.expiry), 1)
            broken = np.abs(quotes.expiry - years) > _DATE_SLACK + years / 1461
            quotes = quotes.without(broken, "expiry not in whole years")
        quotes.refuse(quotes.expiry <= 0, "the expiry is zero; correct or remove the quote")
        return quotes

    def by_weight(self) -> Self:
        self.refuse(self.weight < 0, "the weight {:g} is negative; correct it", self.weight)
        return self.without(self.weight == 0, "weight 0")

    def distinct(self, terms: Iterable[NDArray], value: Array) -> Self:
        """Without repeats, which would count twice. Two values for one contract are an error."""
        first: dict[tuple[str, ...], int] = {}
        repeated = np.zeros(len(self), bool)
        for i, contract in enumerate(zip(*(map(str, term) for term in terms), strict=True)):
            j = first.setdefault(contract, i)
            if (value[i], self.weight[i]) != (value[j], self.weight[j]):
                raise InputError(
                    f"{self.place[i]}: the same contract has another value or weight at "
                    f"{self.place[j].removeprefix(self.source + ', ')}; remove one of the two"
                )
            repeated[i] = i != j
        return self.without(repeated, "repeated")


def between(values: Array, limits: Range | None) -> Mask:
    low, high = limits or (None, None)
    above = values >= (-math.inf if low is None else low - 1e-9)
    return above & (values <= (math.inf if high is None else high + 1e-9))


def describe(left_out: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in left_out.items())


@dataclass(frozen=True)
class _Body(Column):
    """The cells of a matrix, whose errors name the label above the cell."""

    labels: Sequence[str] = ()

    def error(self, i: int, problem: str) -> InputError:
        return Column.error(replace(self, name=self.labels[i % len(self.labels)]), i, problem)


@dataclass(frozen=True)
class Matrix:
    down: Column
    across: Column
    body: Column  # row by row

    @classmethod
    def of(cls, table: Table) -> "Matrix":
        down, across, body = table.matrix()
        labels = [show(cell) for cell in across.cells]
        return cls(down, across, _Body(body.name, body.cells, body.lines, body.notation, labels))

    def spread(self, labels: Column, values: NDArray) -> NDArray:
        """One value for each label of a side, repeated for each cell."""
        if labels is self.down:
            return np.repeat(values, len(self.across))
        return np.tile(values, len(self.down))

    def weights(self, keys: QuoteKeys) -> Array:
        if keys.weights is None:
            return np.ones(len(self.body))
        other = Matrix.of(read_table(keys.weights, keys.replace(sheet=None)))
        for mine, theirs in ((self.down, other.down), (self.across, other.across)):
            if [show(c).lower() for c in mine.cells] != [show(c).lower() for c in theirs.cells]:
                raise InputError(
                    f"{keys.weights}: the labels must be those of the quotes, in the same order: "
                    f"{listing(map(show, mine.cells))}"
                )
        weights = other.body.numbers(blank=0.0)
        for i in np.flatnonzero(weights < 0)[:1]:
            raise other.body.error(i, f"the weight {weights[i]:g} is negative; correct it")
        return weights


class LongTable:
    """One quote to a row. It remembers the columns asked for, to warn of the others."""

    def __init__(self, table: Table) -> None:
        self._table, self._used = table, set[str]()

    def find(self, *names: str) -> Column | None:
        if found := self._table.find(*names):
            self._used.add(found.name)
        return found

    def column(self, *names: str) -> Column:
        return self.find(*names) or self._table.column(*names)

    def lacks(self, wanted: str) -> InputError:
        found = listing(map(repr, self._table.names))
        return InputError(
            f"{self._table.place}: no column of {found} holds quotes; name one {wanted}"
        )

    def weights(self, keys: QuoteKeys) -> Array:
        if keys.weights is not None:
            raise InputError(
                f"{self._table.place}: {setting('weights')} is for a matrix; "
                "in a long table, add a column named weight"
            )
        column = self.find("weight", "weights")
        return column.numbers() if column else np.ones(len(self._table))

    def warn_of_unused(self) -> None:
        if unused := [f"'{name}'" for name in self._table.names if name not in self._used | {""}]:
            warn(f"{self._table.place}: these columns are not used: {listing(unused)}")


def open_quotes(path: Path, keys: QuoteKeys, names: Sequence[str]) -> Matrix | LongTable:
    """A table is long if it has no numbers or terms along its top."""
    table = read_table(path, keys, names)
    matrix = table.header is None or any(map(is_value, table.header.cells[1:]))
    count = len(table) * (len(table.names) - 1 if matrix else 1)
    if count > MAX_QUOTES:
        raise InputError(f"{path}: {count:,} quotes are past the limit of {MAX_QUOTES:,}")
    if table.header is None and len(table.rows[0].filled()) == len(table.names):
        raise InputError(
            f"{table.place}: there is no header; name the columns of a long table "
            f"({', '.join(names)}), or write the two sides of a matrix in its corner"
        )
    return Matrix.of(table) if matrix else LongTable(table)


def places(column: Column) -> NDArray[np.object_]:
    found = [str(column.error(i, "")).removesuffix(": ") for i in range(len(column))]
    return np.array(found, object)


def volatilities(column: Column, keys: QuoteKeys, limit: float) -> Array:
    """NaN for a blank. Sizes are judged later, by the type, and only for the quotes in use."""
    titled = unit_of(column.notation.title)
    return column.rates(keys.unit, limit=limit if titled else math.inf, blank=math.nan)


def check_volatilities(
    quotes: Quotes, values: Array, usual: tuple[float, float], most: float, what: str, remedy: str
) -> None:
    """Refuse any value past `most`, and a set whose middle lies outside the `usual` range."""
    quotes.refuse(values < 0, "the volatility {:g} is negative; correct or remove it", values)
    quotes.refuse(values == 0, "the volatility is 0; correct it, or leave the cell blank")
    middle, units = np.median(values), setting("unit", "percent", "bp", "decimal")
    advice = f"for {what}; {remedy}name the unit with {units}"
    quotes.refuse(
        values > (usual[1] if middle > usual[1] else most), f"{{:g}} is too large {advice}", values
    )
    if middle < usual[0]:
        quotes.refuse(values < usual[0], f"{{:g}} is too small {advice}", values)
