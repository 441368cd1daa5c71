"""Reading each key of a product from the columns of a table of model points.

Every reader returns one of the forms that `ModelPoints` holds, or None if the table lacks the key.

A column is unclaimed until a key takes it, and confirmed if the book names it in `columns`. A newer
key is one that a product gained after tables of it were in use: see `newer_columns`.
"""

import inspect
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, get_args, get_origin

import numpy as np
from pydantic import Field

from esg.errors import InputError, warn
from esg.io.tables.cells import PERIOD, as_decimal, fold, show
from esg.io.tables.column import Column
from esg.io.tables.hints import listing, setting
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.table import TableFile
from esg.market.curves.keys import DateKey, UnitKey
from esg.numerics.arrays import Array
from esg.options.tables import TermUnit
from esg.scenarios.run import MAX_YEARS
from esg.valuation.books.bond_quotes import QUOTE_KEYS, set_aside_dirty_prices, settle_quotes
from esg.valuation.books.maturities import years_to
from esg.valuation.books.newer_columns import check_range, read_or_leave_out
from esg.valuation.product import Product, newer_keys, redefines
from esg.valuation.products.fixed import AssetHolding, Bond, CashFlows
from esg.valuation.products.linear import FxForward, Swap

NAME_HEADERS = ("name", "id", "policy", "policy_id", "model_point", "point", "point_id")
_COUNT_HEADERS = ("count", "policy_count", "policies", "number_of_policies")
# Other headers for a key. They count only if the product's own table does not give the key.
_PUBLISHED_HEADERS = {
    "notional": ("face_value", "face_amount", "par_value", "nominal"),
    "coupon": ("coupon_rate",),
    "maturity": ("maturity_date", "redemption_date", "maturity_year"),
    "expiry": ("expiry_date",),
    "start": ("start_date",),
    "price": ("clean_price",),
}
# Words that make a header another thing than the key which it holds, as in `Claim count`. With any
# other word, as in `Head count` or `Annual fee`, the column may well be the key, and is refused.
_OF_THE_PAST = ("previous", "prior", "former", "old", "original")
_OF_ANOTHER_THING = {
    "count": ("claim", "claims", "child", "children", "dependant", "dependent", "payment", "day"),
    "fee": ("entry", "exit", "surrender", "switch", "switching", "setup", "transfer"),
    "cap": ("market",),
}
_RATES = ("fee", "cap", "floor", "guaranteed_rate", "past_rates", "lapse_rate")
_TERMS = ("maturity", "expiry", "tenor", "swap_term", "bond_term")
_LIKE_A_DECIMAL = 0.0625  # as for a unit in a header: a quarter of the largest decimal rate
_SCHEDULES = ("reserve", "benefit")
_SWITCHES = {
    **dict.fromkeys(("true", "yes", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "no", "n", "0", "0.0"), False),
}


class ModelPointFile(TableFile):
    """The key `model_points`: a table, and the units of its columns."""

    _long: ClassVar[bool] = True

    unit: UnitKey | None = Field(default=None, description="The unit of the columns of rates.")
    term_unit: TermUnit | None = Field(
        default=None, description="The unit of the columns of terms."
    )
    date: DateKey | None = Field(default=None, description="The valuation date, for dated columns.")


@dataclass(frozen=True)
class PointColumns:
    """A table's columns, as the keys of one type of product."""

    kind: type[Product]
    common: Mapping[str, Any]  # the keys of the product's own table
    columns: ColumnLookup
    file: ModelPointFile
    _taken: dict[str, Column] = field(default_factory=dict)  # the column of each plain key

    def names(self) -> np.ndarray:
        """Return each row's name, which is its line if the table has no names."""
        column = self.columns.take(*NAME_HEADERS)
        if column is None:
            return np.array([f"line {line}" for line in self.columns.table.lines], object)
        names = column.texts()
        if "" in names or len(set(names)) < len(names):
            counts = Counter(names)
            last = max(i for i, name in enumerate(names) if not name or counts[name] > 1)
            name = names[last]
            problem = f"'{name}' is a duplicate name" if name else "the name is missing"
            raise column.error(last, f"{problem}; give each row its own")
        return np.array(names, object)

    def settle_bond_quotes(self, values: dict[str, np.ndarray]) -> None:
        """Take out of the columns that were read the prices and market values that are not used."""
        if not self._has_bond_quotes():
            return
        # A book that names one of these keys means it, so its bad figures are errors.
        droppable = {
            key: column
            for key, column in self._taken.items()
            if key in QUOTE_KEYS and key in values and key not in self.common
            if not self.columns.is_confirmed(column)
        }
        notionals = values.get("notional", np.full(len(self.columns.table), math.nan))
        if isinstance(common := self.common.get("notional"), int | float):
            notionals = np.where(np.isnan(notionals), common, notionals)
        settle_quotes(values, notionals, self.columns, droppable)

    def _has_bond_quotes(self) -> bool:
        return issubclass(self.kind, Bond) and self.kind.takes_quotes()

    def read(self, key: str) -> np.ndarray | None:
        """Return the column of one key, or None if the table does not give that key."""
        if key == "price" and self._has_bond_quotes():
            set_aside_dirty_prices(self.columns)
        if self._may_be_older_than(key):
            return read_or_leave_out(self.columns, key, lambda: self._read(key))
        return self._read(key)

    def read_table(self, key: str) -> dict[str, np.ndarray]:
        """Return the columns of a key that holds a table, such as `death` and `death.roll_up`."""
        names = [f"{key}.{inner}" for inner in self.kind.table_under(key).model_fields]
        columns = {name: cells for name in names if (cells := self._cells(name)) is not None}
        switch = self.columns.take(key)
        if switch is None:
            return columns
        switches = _switches(switch)
        for name, cells in columns.items():
            contradicts = (switches.astype(float) == 0) & (np.abs(cells.astype(float)) > 0)
            if contradicts.any():
                problem = f"{key} is false, and {name} is given; clear one of them"
                raise switch.error(int(contradicts.argmax()), problem)
        return {key: switches, **columns}

    def _may_be_older_than(self, key: str) -> bool:
        """Return whether the book may date from before a key, and so mean nothing by its column.

        That is not so if the book gives the key, or a plug-in declares it as its own.
        """
        if key in self.common or key not in newer_keys(self.kind):
            return False
        owner = next(base for base in self.kind.__mro__ if key in inspect.get_annotations(base))
        return _is_built_in(owner)

    def _read(self, key: str) -> np.ndarray | None:
        """Return the column of one key in the form that it needs, and refuse any fault in it."""
        if key in _SCHEDULES or (key == "amounts" and issubclass(self.kind, CashFlows)):
            return self._schedules(key)
        if key in ("currency", "side") and not redefines(self.kind, key):
            return self._labels(key)
        if key == "mix":
            return self._mixes()
        lists = self._lists(key)
        return self._cells(key) if lists is None else lists

    def _labels(self, key: str) -> np.ndarray | None:
        """Return the column of `currency` or `side`.

        A table of policies may have a column such as `size`, or a `side` that means something else.
        So only a table of assets is asked about columns that resemble these keys.
        """
        columns = self.columns
        of_assets = issubclass(self.kind, Bond | CashFlows | AssetHolding | Swap | FxForward)
        if key == "side" and not of_assets and not columns.is_mapped(key):
            side = columns.table.find(key, among=columns.unclaimed)
            if not side or not {"asset", "liability"} & set(map(str.lower, side.texts())):
                return None
        names = (key, "ccy") if key == "currency" and of_assets else (key,)
        column = columns.optional(*names) if of_assets else columns.take(*names)
        return None if column is None else _texts(column, lower=key == "side")

    def _cells(self, key: str) -> np.ndarray | None:
        """Return a column with one text, switch or number in each cell, as the key needs."""
        annotation = self.kind.annotation_of(key)
        column = self._column(key, annotation)
        if column is None:
            return None
        self._taken[key] = column
        if str in (annotation, *get_args(annotation)):
            return _texts(column)
        if any(isinstance(choice, str) for choice in get_args(annotation)):
            return _texts(column, lower=True)
        if annotation is bool:
            return _switches(column)
        values = self._numbers(key, column)
        if key == "count" and not redefines(self.kind, key):
            self._say_what_was_counted(column, values)
        return values

    def _column(self, key: str, annotation: Any) -> Column | None:
        """Find the column of a key under any of its headers, and note what must not resemble it."""
        names: tuple[str, ...] = _COUNT_HEADERS if key == "count" else (key,)
        if key not in self.common and _is_built_in(self.kind):
            names += _PUBLISHED_HEADERS.get(key, ())
        known = PERIOD if self._is_term(key) else ()
        if get_origin(annotation) is tuple:
            return self.columns.take(*names, known=known)
        if key in newer_keys(self.kind):
            return self.columns.optional(*names, known=known, insist=False)
        unlike = (*_OF_THE_PAST, *_OF_ANOTHER_THING.get(key, ()))
        return self.columns.optional(*names, known=known, unlike=unlike)

    def _say_what_was_counted(self, column: Column, counts: Array) -> None:
        """Warn of counts under another header than `count`, which may be just for the record."""
        if fold(column.name) == "count" or self.columns.is_confirmed(column):
            return
        handle = self.columns.table.handle(column)
        warn(
            f"{self.columns.table.place}: the column '{column.name:.60}' counts "
            f"{np.nansum(counts):,.10g} policies, and each row's amounts are multiplied by its "
            f"count; to confirm that, set {setting('columns', {'count': handle})}, and if the "
            f"amounts are totals already, {setting('ignore', [handle])}"
        )

    def _is_term(self, key: str) -> bool:
        return key in _TERMS or key in self.kind._term_keys

    def _is_rate(self, key: str) -> bool:
        if key == "strike":
            return "underlying" not in self.kind.model_fields
        return key in _RATES or key in self.kind._rate_keys

    def _numbers(self, key: str, column: Column) -> Array:
        """Return a column of numbers in the unit of its key, with NaN for a blank."""
        numbers = self._in_unit(key, column)
        # Quotes are judged later, beside the notional and each other.
        may_be_left_out = self._may_be_older_than(key) and not self.columns.is_confirmed(column)
        if may_be_left_out and key not in QUOTE_KEYS:
            check_range(self.kind, key, column, numbers)
        return numbers

    def _in_unit(self, key: str, column: Column) -> Array:
        """Return a column as decimal rates, years, prices per 100 or amounts, as its key needs."""
        if self._is_rate(key):
            return _noting_marks(column, self._rates(column))
        if self._is_term(key):
            return _noting_marks(column, self._terms(key, column))
        if key == "price" and self._has_bond_quotes():
            return prices_per_hundred(column)
        return _amounts(column)

    def _rates(self, column: Column) -> Array:
        """Return a column of rates as decimals.

        The key `unit` is for every column of rates, though the user may have meant only one. So
        rates that it makes tiny get a warning.
        """
        unit, rates = self.file.unit, column.rates(self.file.unit, blank=math.nan)
        largest = np.nanmax(np.abs(rates), initial=0.0)
        if unit in ("percent", "bp") and 0 < largest < as_decimal(_LIKE_A_DECIMAL, unit):
            warn(
                f"{self.columns.table.place}: with {setting('unit', unit)}, the column "
                f"'{column.name:.60}' is at most {largest:.4%}; if it holds decimals, remove unit "
                "and write % or bp in the headers of the other columns"
            )
        return rates

    def _terms(self, key: str, column: Column) -> Array:
        """Return a column of terms in years. An end or a start may be a date; a tenor may not."""
        dated = None if key in ("maturity", "expiry", "start") else column.first_date()
        if dated is not None:
            problem = f"'{show(column.cells[dated])}' is a date, and {key} is a length of time"
            raise column.error(dated, f"{problem}; write it in years, such as 10 or 10Y")
        years = years_to(column, self.file.term_unit, self.file.date)
        if self.kind.annotation_of(key) is int and (years % 1 > 0).any():
            first = int((years % 1 > 0).argmax())
            if column.take([first]).first_date() is not None:
                raise column.error(
                    first,
                    f"'{show(column.cells[first])}' is {years[first]:.2f} years away, and this "
                    "product runs for whole years; write the number of years that it should have",
                )
        return years

    def _lists(self, key: str) -> Array | None:
        """Return [row, year] from columns such as `strike_1`, `strike_2`, …, if there are any."""
        if not _takes_list(self.kind.model_fields[key].annotation):
            return None
        by_year = self.columns.matching(rf"{key.replace('_', '[ _]?')}[ _-]*(\d+)")
        return _side_by_side(key, by_year, lambda column: self._numbers(key, column))

    def _schedules(self, key: str) -> Array | None:
        """Return amounts [row, year], with NaN after each row's last year.

        They come from a column for each year, or from the first year's amount, a term and the share
        that runs off each year.
        """
        columns, singular = self.columns, key.removesuffix("s")
        if by_year := columns.matching(rf"(?:{key}|{singular}|year|y)?[ _-]*(\d+)y?"):
            columns.expect(key)
            return _side_by_side(key, by_year, _amounts)
        first = columns.optional(key)
        if first is None:
            return None
        terms, run_off = columns.need("term", "years", known=PERIOD), columns.optional("run_off")
        years = years_to(terms, self.file.term_unit, self.file.date)
        wrong = (years % 1 != 0) | (years < 1) | (years > MAX_YEARS)
        if wrong.any():
            problem = f"the term must be a whole number of years, from 1 to {MAX_YEARS}"
            raise terms.error(int(wrong.argmax()), problem)
        kept = np.ones(len(years))
        if run_off:
            rates = run_off.rates(self.file.unit, limit=1.0, blank=math.nan)
            kept -= np.nan_to_num(_noting_marks(run_off, rates))
        elapsed = np.arange(years.max())
        distinct, positions = np.unique(kept, return_inverse=True)
        amounts = (distinct[:, None] ** elapsed)[positions]
        amounts *= first.numbers()[:, None]
        amounts[elapsed >= years[:, None]] = math.nan
        return amounts

    def _mixes(self) -> np.ndarray | None:
        """Return the shares in the columns `mix_NAME`, as a record for each row.

        An asset without a column keeps its share in the product's own table.
        """
        common = self.common.get("mix")
        given = dict(common) if isinstance(common, Mapping) else {}
        spelling = {fold(name): name for name in given}
        shares: dict[str, Array] = {}
        for header, column in self.columns.matching(r"mix[ _.](.+)"):
            name = header if header in given else spelling.get(fold(header), header)
            if name in shares:
                raise column.error(0, f"the share of {name} has another column too; remove one")
            shares[name] = _amounts(column) if name in given else column.numbers()
        self.columns.expect(*(f"mix_{name}" for name in given if name not in shares))
        if not shares:
            return None
        mixes = np.full(len(self.columns.table), math.nan, [(name, float) for name in shares])
        for name, values in shares.items():
            mixes[name] = values
        return mixes


def prices_per_hundred(column: Column) -> Array:
    """Return bond prices, with NaN for a blank. Both 98.5% and 98.5 are a price of 98.5."""
    return _noting_marks(column, column.percentages(blank=math.nan))


def _is_built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "esg"


def _texts(column: Column, lower: bool = False) -> np.ndarray:
    distinct, positions = column.distinct()
    texts = [(text.lower() if lower else text) or None for text in distinct.texts()]
    return np.array(texts, object)[positions]


def _switches(column: Column) -> np.ndarray:
    """Return True, False or None for each cell, and refuse any other word."""
    distinct, positions = column.distinct()
    texts = distinct.texts()
    for i, text in enumerate(texts):
        if text and text.lower() not in _SWITCHES:
            raise distinct.error(i, f"'{text:.60}' is neither true nor false; write one of them")
    return np.array([_SWITCHES.get(text.lower()) for text in texts], object)[positions]


def _amounts(column: Column) -> Array:
    return _noting_marks(column, column.numbers(blank=math.nan))


def _noting_marks(column: Column, numbers: Array) -> Array:
    """Return the numbers, and warn if a mark such as NaN, perhaps a lost value, was a blank."""
    blanks = column.take(np.flatnonzero(np.isnan(numbers)).tolist())
    if marked := [i for i, cell in enumerate(blanks.cells) if cell not in ("", "-")]:
        problem = f"'{blanks.cells[marked[0]]}' is read as a blank ({len(marked)} in this column)"
        warn(f"{blanks.place(marked[0])}: {problem}")
    return numbers


def _takes_list(annotation: Any) -> bool:
    return get_origin(annotation) is tuple or any(map(_takes_list, get_args(annotation)))


def _side_by_side(
    key: str, by_year: list[tuple[str, Column]], read: Callable[[Column], Array]
) -> Array | None:
    """Return [row, year] from a column for each year. Each row's list ends at its first blank."""
    if not by_year:
        return None
    by_year = sorted(by_year, key=lambda pair: int(pair[0]))
    if [int(year) for year, _ in by_year] != list(range(1, len(by_year) + 1)):
        place, years = by_year[0][1].file, listing(year for year, _ in by_year)
        raise InputError(f"{place}: the columns of {key} must be for years 1, 2, 3, …, not {years}")
    amounts = np.array([read(column) for _, column in by_year]).T
    blank = np.isnan(amounts)
    gaps = np.argwhere(blank[:, :-1] & ~blank[:, 1:])
    if len(gaps):
        row, year = gaps[0]
        raise by_year[year][1].error(row, "the cell is empty but a later year is not; fill in 0")
    return amounts
