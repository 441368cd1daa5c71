"""A run of cells read as text, numbers, rates, terms or dates, with errors that name the line."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, warn
from esg.io.tables import cells as parse
from esg.io.tables.cells import Ambiguous, Cell, DateOrder, DecimalMark, TermUnit, Unit
from esg.io.tables.floats import plain_floats
from esg.io.tables.hints import setting
from esg.io.tables.labels import stated_scale, term_unit_of, unit_of
from esg.io.tables.sources.grid import Grid
from esg.io.tables.sources.rows import Row, cells_down
from esg.numerics.arrays import Array, Integers

RATE_LIMIT = 0.25  # a larger rate without a unit is more likely a percentage
MAX_TERM = 200.0  # a longer term without a unit is more likely in months or days
_SHAPES = str.maketrans("23456789", "11111111")
_NUMERIC_DATE = re.compile(r"\n(\d\d?[-/.] ?\d\d?[-/.].*)")
Units = NDArray[np.str_]  # a `Unit` for each cell, or ""
T = TypeVar("T")
DayCount = Callable[[dt.date, dt.date], float]  # the years from one date to another


def actual_365(start: dt.date, end: dt.date) -> float:
    return (end - start).days / 365


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers and dates: as its keys say, or as its own cells prove."""

    grid: Grid
    rows: Sequence[Row]
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    title: str = ""
    header: Row | None = None  # if it is not among the rows

    def _texts(self) -> Iterator[str]:
        """All the cells, each after a line break, a column at a time."""
        width = len(self.rows[0].cells) if self.rows else 0
        pieces = [cells_down(self.rows, position) for position in range(width)]
        for piece in [*pieces, self.header.cells] if self.header else pieces:
            yield "\n".join(["", *(cell for cell in piece if isinstance(cell, str))])

    @cached_property
    def proven_decimal(self) -> DecimalMark | None:
        shapes: set[str] = set()  # millions of numbers are written in few ways
        for text in self._texts():
            shapes.update(text.translate(_SHAPES).split("\n"))
        marks = set(map(parse.decimal_mark, shapes)) - {None}
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def proven_order(self) -> DateOrder | None:
        cells = {cell for text in self._texts() for cell in _NUMERIC_DATE.findall(text)}
        orders = set(map(parse.date_order, cells)) - {None}
        return orders.pop() if len(orders) == 1 else None


@dataclass(frozen=True, eq=False)
class Column:
    """Where a method takes `blank`, that value stands in for an empty or `n/a` cell.

    Without it, such a cell is an error.
    """

    name: str  # the header, or "" if there is none
    cells: Sequence[Cell]
    lines: Sequence[int]
    notation: Notation
    labels: Sequence[str] = ()  # for cells from several columns: the header of each

    def __len__(self) -> int:
        return len(self.cells)

    def error(self, i: int, problem: str) -> InputError:
        """The error for cell i, which names the file, the line and the column."""
        return InputError(f"{self.place(i)}: {problem}")

    def place(self, i: int) -> str:
        name = self.labels[i] if self.labels else self.name
        return self.notation.grid.at(self.lines[i]) + (f", column '{name:.60}'" if name else "")

    def take(self, positions: Sequence[int]) -> "Column":
        # For many cells, going through the column once is quicker than looking each one up.
        every = list(self.cells) if len(positions) > len(self) // 8 else self.cells
        cells, lines = [every[i] for i in positions], [self.lines[i] for i in positions]
        labels = self.labels and [self.labels[i] for i in positions]
        return replace(self, cells=cells, lines=lines, labels=labels)

    def distinct(self) -> tuple["Column", Integers]:
        """The first cell of each kind, and for every cell the position of its kind among them."""
        cells: list[Any] = list(self.cells)
        if self.notation.grid.separator is None:  # 0.5 and 50% are equal numbers in a workbook
            cells = [(type(cell), cell) for cell in cells]
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        positions = np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(positions), prepend=-1))
        return self.take(firsts.tolist()), positions

    def first_date(self) -> int | None:
        """The position of the first cell that is a date, if there is one."""
        distinct, positions = self.distinct()
        dated = (code for code, cell in enumerate(distinct.cells) if parse.is_date(cell))
        code = next(dated, None)
        return None if code is None else int((positions == code).argmax())

    def is_numeric(self) -> bool:
        """Whether it holds numbers, terms or dates, going by the first that are filled."""
        filled = (cell for cell in self.cells if cell != "")
        return any(map(parse.is_figure, islice(filled, 100)))

    def counts_from(self, start: int) -> bool:
        return all(parse.show(cell) == str(i) for i, cell in enumerate(self.cells, start))

    def present(self) -> list[int]:
        """The positions of the cells that are not blank."""
        cells = list(self.cells)
        blanks = set(filter(parse.is_missing, set(cells)))
        return [i for i, cell in enumerate(cells) if cell not in blanks]

    def texts(self) -> list[str]:
        texts = [cell if isinstance(cell, str) else parse.show(cell) for cell in self.cells]
        joined = "\n".join(texts)
        if parse.may_hold_error(joined):
            for i, text in enumerate(texts):
                if parse.is_error(text):
                    raise self.error(i, f"{self._shown(i)} is a spreadsheet's error; correct it")
        foreign = None if joined.isascii() else next(text for text in texts if not text.isascii())
        if foreign and self.notation.grid.guessed_encoding:
            warn(
                f"{self.notation.grid.place} is not UTF-8 and is read as Windows-1252; if "
                f"'{foreign:.40}' is wrong, name the code page: {setting('encoding', 'cp1250')}"
            )
        return texts

    def numbers(self, blank: float | None = None) -> Array:
        """Amounts, counts and prices. A `%` or `bp` in a cell or in the header is applied."""
        if said := stated_scale(self.notation.title):  # it cannot tell which columns it means
            warn(
                f"{self.notation.grid.place}: the title says '{said}', but the figures are taken "
                "as they stand; convert them, unless all other amounts are in that unit too"
            )
        stated = unit_of(self.name)
        return _in_decimals(*self._numbers(blank, small=stated == "percent"), stated)

    def percentages(self, blank: float | None = None) -> Array:
        """Numbers that are per 100 whether or not they say so: 98.5 and 98.5% are both 98.5."""
        values, own = self._numbers(blank, small=True)
        values[own == "decimal"] *= 100  # a workbook's 0.985, shown as 98.5%
        values[own == "bp"] /= 100
        return values

    def rates(
        self,
        unit: Unit | None = None,
        *,
        limit: float = RATE_LIMIT,
        blank: float | None = None,
        key: str = "unit",
    ) -> Array:
        """Rates or volatilities, as decimals.

        A cell's own `%` or `bp` comes first, then `unit`, then the header. With none of them, a
        value past `limit` is refused, and the message names `key`.
        """
        stated = unit or unit_of(self.name)
        values, own = self._numbers(blank, small=stated != "bp")
        sizes = np.where(own == "", np.abs(values), 0.0)  # of those without a unit
        if sizes.any() and stated is None:
            stated = self._unstated_unit(sizes, own, limit, key)
        elif sizes.any() and not unit and sizes.max() < min(limit, 1) / 4:
            warn(
                f"{self.notation.grid.place}: the values under '{self.name}' are read in {stated} "
                f"but look like decimals; if they are, set {setting(key, 'decimal')}"
            )
        return _in_decimals(values, own, stated)

    def _unstated_unit(self, sizes: Array, own: Units, limit: float, key: str) -> Unit:
        units = ["percent", "bp", "decimal"]
        if sizes.max() > 100 * limit:
            units = ["bp", "percent", "decimal"]
        remedy = f"set {setting(key, *units)}"
        first = int((sizes > 0).argmax())
        large = min(np.flatnonzero(sizes > limit).tolist(), default=None)
        titled = unit_of(self.notation.title)
        if titled and large is not None:
            return titled
        if large is not None:
            problem = f"is above {limit:g} in size and has no unit, so it may be in {units[0]}"
            raise self.error(large, f"{self._shown(large)} {problem}; {remedy}")
        if titled or np.isin(own, ("percent", "bp")).any():
            other = f"the title speaks of {titled}" if titled else "other cells have one"
            raise self.error(first, f"{self._shown(first)} has no unit but {other}; {remedy}")
        return "decimal"

    def terms(
        self,
        unit: TermUnit | None = None,
        date: dt.date | None = None,
        day_count: DayCount = actual_365,
    ) -> Array:
        """Years, from `10`, `10Y`, `120m`, `30d`, or from dates (by `day_count` after `date`).

        A bare number is in `unit`, else in the unit that the header names, else in years.
        """
        stated = unit or term_unit_of(self.name)
        years = self._plain(small=stated != "days")
        # A larger number may be a date, or in another unit, so it needs the full parser.
        rest = np.flatnonzero(~(years <= MAX_TERM)).tolist()
        years /= parse.PER_YEAR[stated or "years"]
        years[rest] = self._each(rest, lambda i: self._term(i, stated, date, day_count))
        for i in np.flatnonzero(years < 0)[:1]:
            early = f"lies before the valuation date {date}" if self._date(i) else "is negative"
            raise self.error(i, f"the term {self._shown(i)} {early}; correct or remove it")
        return years

    def _term(
        self, i: int, unit: TermUnit | None, start: dt.date | None, day_count: DayCount
    ) -> float:
        if (years := parse.tenor(self.cells[i])) is not None:
            return self._within_reach(i, years)
        if day := self._date(i):
            if start is None:
                raise self.error(
                    i,
                    f"{self._shown(i)} is a date, and a term needs the valuation date too; "
                    f"set {setting('date', 'YYYY-MM-DD')}",
                )
            return day_count(start, day)
        wanted = "a term such as 10, 10Y, 120M or a date"
        value, own = self._number(i, None, small=unit != "days", wanted=wanted)
        if own:
            raise self.error(i, f"{self._shown(i)} is not {wanted}; correct it")
        if unit is None and value > MAX_TERM:
            remedy = f"set {setting('term_unit', 'months', 'days')}"
            if parse.serial_date(self.cells[i]):
                remedy = f"if it is a spreadsheet's date, add 'date' to the header, else {remedy}"
            problem = f"years is past {MAX_TERM:g}, so it may be in another unit"
            raise self.error(i, f"a term of {self._shown(i)} {problem}; {remedy}")
        return self._within_reach(i, value / parse.PER_YEAR[unit or "years"])

    def _within_reach(self, i: int, years: float) -> float:
        if years > 5 * MAX_TERM:
            problem = "is not a number of years from now; write the term, or a whole date"
            raise self.error(i, f"{self._shown(i)} {problem}")
        return years

    def dates(self) -> list[dt.date]:
        days = [self._date(i) or parse.serial_date(cell) for i, cell in enumerate(self.cells)]
        if None in days:
            i = days.index(None)
            raise self.error(i, f"{self._shown(i)} is not a date; write it as YYYY-MM-DD")
        return [day for day in days if day]

    @cached_property
    def _is_dated(self) -> bool:
        named = {"date", "datum"} & set(parse.words(self.name))
        return bool(named) and not term_unit_of(self.name)

    def _date(self, i: int) -> dt.date | None:
        if self._is_dated and (day := parse.serial_date(self.cells[i])):
            return day
        try:
            return parse.date(self.cells[i], self.notation.date_order)
        except Ambiguous:
            if self.notation.proven_order:
                return parse.date(self.cells[i], self.notation.proven_order)
        remedy = setting("date_order", "dmy", "mdy")
        raise self.error(i, f"{self._shown(i)} may have the day or the month first; set {remedy}")

    def _each(self, positions: Iterable[int], read: Callable[[int], T]) -> list[T]:
        """`read` at each position. A long column repeats few texts, so each is read once."""
        cells, found = list(self.cells), []
        known: dict[str, T] = {}
        for i in positions:
            if not isinstance(cell := cells[i], str):
                found.append(read(i))
            else:
                found.append(known[cell] if cell in known else known.setdefault(cell, read(i)))
        return found

    def _numbers(self, blank: float | None, small: bool) -> tuple[Array, Units]:
        """Each number as written, and the unit written with it."""
        values, own = self._plain(small), np.full(len(self), "", "U7")
        if len(rest := np.flatnonzero(np.isnan(values))):
            read = self._each(rest.tolist(), lambda i: self._number(i, blank, small))
            values[rest], own[rest] = [x for x, _ in read], [unit or "" for _, unit in read]
        return values, own

    def _plain(self, small: bool) -> Array:
        """The numbers that are written plainly, and NaN for all other cells."""
        if self.notation.decimal == ",":
            return np.full(len(self), math.nan)
        point = small or self.notation.decimal == "."  # as `_decimal_mark` would find for 1.234
        return plain_floats(list(self.cells), lambda: point or self._has_decimal_points())

    def _has_decimal_points(self) -> bool:
        proven = self.notation.proven_decimal
        return proven == "." if proven else self.notation.grid.separator == ","

    def _number(
        self, i: int, blank: float | None, small: bool, wanted: str = "a number"
    ) -> tuple[float, Unit | None]:
        """With `small`, the value is not in the thousands, so 2,076 has a decimal comma."""
        cell, notation = self.cells[i], self.notation
        if cell == "" and blank is not None:
            return blank, "decimal"
        try:
            found = parse.number(cell, notation.decimal)
        except Ambiguous:
            found = parse.number(cell, self._decimal_mark(i, small))
        if found:
            return found
        if parse.is_error(cell):
            raise self.error(
                i, f"{self._shown(i)} is a spreadsheet's error, not {wanted}; correct it"
            )
        if not parse.is_missing(cell):
            mark = f" with {setting('decimal', notation.decimal)}" if notation.decimal else ""
            raise self.error(i, f"{self._shown(i)} is not {wanted}{mark}; correct it")
        if blank is None:
            held = f"holds {self._shown(i)}" if cell else "is empty"
            raise self.error(i, f"the cell {held}; fill in {wanted}, or remove the row")
        return blank, "decimal"

    def _decimal_mark(self, i: int, small: bool) -> DecimalMark:
        own: DecimalMark = "," if "," in str(self.cells[i]) else "."
        if small:
            return own
        if self.notation.proven_decimal:
            return self.notation.proven_decimal
        if own == "." and self._has_decimal_points():
            return own
        raise self.error(
            i,
            f"in {self._shown(i)} the mark may set off decimals or thousands; "
            f"name the decimal mark with {setting('decimal', '.', ',')}",
        )

    def _shown(self, i: int) -> str:
        return repr(parse.show(self.cells[i])[:60])


def _in_decimals(values: Array, own: Units, stated: Unit | None) -> Array:
    units: tuple[Unit, ...] = ("percent", "bp")
    for unit in units:
        if (which := (own == unit) | ((own == "") & (stated == unit))).any():
            distinct, places = np.unique(values[which], return_inverse=True)
            values[which] = np.array([parse.as_decimal(x, unit) for x in distinct])[places]
    return values
