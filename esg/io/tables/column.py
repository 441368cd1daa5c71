"""One column of a table, read as texts, numbers, rates, terms or dates.

A column applies the unit that a cell, a key or the header states. Where none does and the figures
leave a doubt, it refuses or warns, and names the file, the line and the key that would settle it.

A key is a setting of the user's, such as `unit`. The title is the text above the table's header. A
bare number is one without a unit in its own cell.
"""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError, warn
from esg.io.tables import cells as parse
from esg.io.tables.cells import Ambiguous, Cell
from esg.io.tables.hints import setting
from esg.io.tables.labels import term_unit_of, unit_of
from esg.io.tables.notation import Notation, plain_floats
from esg.io.tables.scales import stated_scale
from esg.numerics.arrays import Array, Integers
from esg.options.tables import DecimalMark, TermUnit, Unit

# These limits are judgements. Passing one costs the user a key, whereas a wrong unit that stays
# inside one goes unnoticed.
RATE_LIMIT = 0.25  # a larger rate without a unit is more likely a percentage
MAX_TERM = 200.0  # a longer term without a unit is more likely in months or days
MAX_YEARS = 5 * MAX_TERM  # a longer term in any unit is more likely a calendar year
_SAMPLE_CELLS = 100  # that show whether a column holds figures

Units = NDArray[np.str_]  # a `Unit` for each cell, or ""
DayCount = Callable[[dt.date, dt.date], float]  # the years from one date to another
T = TypeVar("T")


def actual_365(start: dt.date, end: dt.date) -> float:
    """Return the years between two dates by the day count Actual/365."""
    return (end - start).days / 365


@dataclass(frozen=True, eq=False)
class Column:
    """A run of cells, each with the line that it stands in.

    It is usually a column of the file, but may be a row or the whole body of a matrix. Where a
    method takes `blank`, that value stands in for an empty or `n/a` cell; without it, such a cell
    is an error.
    """

    name: str  # the header, or "" if there is none
    cells: Sequence[Cell]
    lines: Sequence[int]
    notation: Notation
    labels: Sequence[str] = ()  # for cells from several columns: the header of each

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def file(self) -> str:
        """The file and sheet that the column is from, as a message names them."""
        return self.notation.grid.place

    def place(self, i: int) -> str:
        """Return the file, the line and the column of cell i, as a message names them."""
        line = self.notation.grid.at(self.lines[i])
        name = self.labels[i] if self.labels else self.name
        return f"{line}, column '{name:.60}'" if name else line

    def error(self, i: int, problem: str) -> InputError:
        """Return the error for cell i, which names the file, the line and the column."""
        return InputError(f"{self.place(i)}: {problem}")

    def refuse(self, is_wrong: NDArray[np.bool_], problem: str) -> None:
        """Raise the error for the first cell at which `is_wrong` holds, if there is one."""
        if is_wrong.any():
            raise self.error(int(is_wrong.argmax()), problem)

    def take(self, positions: Sequence[int]) -> "Column":
        """Return the column of only the cells at these positions."""
        # For many cells, going through the column once is quicker than looking each one up.
        all_cells = list(self.cells) if len(positions) > len(self) // 8 else self.cells
        return replace(
            self,
            cells=[all_cells[i] for i in positions],
            lines=[self.lines[i] for i in positions],
            labels=[self.labels[i] for i in positions] if self.labels else (),
        )

    def distinct(self) -> tuple["Column", Integers]:
        """Return the column without repeats, and for each cell its position in that column.

        A long column with few different cells is read much faster in this form.
        """
        cells: list[Any] = list(self.cells)
        if self.notation.grid.is_sheet:  # 0.5 and 50% are equal numbers there, but differ in unit
            cells = [(type(cell), cell) for cell in cells]
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        positions = np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))
        # Codes are given in order, so a cell is the first of its kind where their maximum rises.
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(positions), prepend=-1))
        return self.take(firsts.tolist()), positions

    def first_date(self) -> int | None:
        """Return the position of the first cell that is a date, or None if there is none."""
        distinct, positions = self.distinct()
        for code, cell in enumerate(distinct.cells):
            if parse.is_date(cell):
                return int((positions == code).argmax())
        return None

    def is_numeric(self) -> bool:
        """Return whether any of the first filled cells is a number, a term or a date."""
        filled = (cell for cell in self.cells if cell != "")
        return any(map(parse.is_figure, islice(filled, _SAMPLE_CELLS)))

    def counts_from(self, start: int) -> bool:
        """Return whether the cells are `start`, `start` + 1, and so on, as row numbers are."""
        return all(parse.show(cell) == str(i) for i, cell in enumerate(self.cells, start))

    def is_row_index(self) -> bool:
        """Return whether this is 0, 1, 2, … without a header, which is how pandas numbers rows."""
        return not self.name and self.counts_from(0)

    def present(self) -> list[int]:
        """Return the positions of the cells that are neither blank nor a mark such as `n/a`."""
        cells = list(self.cells)
        blanks = set(filter(parse.is_missing, set(cells)))
        return [i for i, cell in enumerate(cells) if cell not in blanks]

    def texts(self) -> list[str]:
        """Return the cells as texts, with a warning if their accents rest on a guessed encoding."""
        texts = [cell if isinstance(cell, str) else parse.show(cell) for cell in self.cells]
        joined = "\n".join(texts)
        if parse.may_hold_error(joined):
            for i, text in enumerate(texts):
                if parse.is_error(text):
                    raise self.error(i, f"{self._quoted(i)} is a spreadsheet's error; correct it")
        if self.notation.grid.guessed_encoding and not joined.isascii():
            accented = next(text for text in texts if not text.isascii())
            warn(
                f"{self.file} is not UTF-8 and is read as Windows-1252; if "
                f"'{accented:.40}' is wrong, name the code page: {setting('encoding', 'cp1250')}"
            )
        return texts

    def numbers(self, blank: float | None = None) -> Array:
        """Return amounts, counts or prices. A `%` or `bp` in a cell or in the header is applied.

        A scale in the title only gets a warning, since it does not say which columns it means.
        """
        if scale := stated_scale(self.notation.title):
            warn(
                f"{self.file}: the title says '{scale}', but the figures are taken "
                "as they stand; convert them, unless all other amounts are in that unit too"
            )
        header_unit = unit_of(self.name)
        values, cell_units = self._as_written(blank, small=header_unit == "percent")
        return _in_decimals(values, cell_units, header_unit)

    def percentages(self, blank: float | None = None) -> Array:
        """Return numbers per 100, such as bond prices: `98.5` and `98.5%` both give 98.5."""
        values, cell_units = self._as_written(blank, small=True)
        values[cell_units == "decimal"] *= 100  # a workbook's 0.985, shown as 98.5%
        values[cell_units == "bp"] /= 100
        return values

    def rates(
        self,
        unit: Unit | None = None,
        *,
        limit: float = RATE_LIMIT,
        blank: float | None = None,
        key: str = "unit",
    ) -> Array:
        """Return rates or volatilities as decimals.

        A cell's own `%` or `bp` comes first, then `unit`, then the header. With none of them, a
        value past `limit` puts the figures in the title's unit, or is refused if the title has
        none. Smaller figures are decimals, but are refused if the title or other cells have a unit.
        A refusal proposes to set `key`.
        """
        stated = unit or unit_of(self.name)
        values, cell_units = self._as_written(blank, small=stated != "bp")
        bare_sizes = np.where(cell_units == "", np.abs(values), 0.0)
        if bare_sizes.any() and stated is None:
            stated = self._unstated_unit(bare_sizes, cell_units, limit, key)
        elif bare_sizes.any() and not unit and bare_sizes.max() < min(limit, 1) / 4:
            warn(
                f"{self.file}: the values under '{self.name}' are read in {stated} "
                f"but look like decimals; if they are, set {setting(key, 'decimal')}"
            )
        return _in_decimals(values, cell_units, stated)

    def _unstated_unit(self, bare_sizes: Array, cell_units: Units, limit: float, key: str) -> Unit:
        """Return the unit of rates for which neither a key nor the header gives one, or refuse.

        `bare_sizes` holds the absolute value of each cell without a unit, and 0 for the others.
        The title's unit is believed only if the figures are too large to be decimals.
        """
        likely_units = ["percent", "bp", "decimal"]
        if bare_sizes.max() > 100 * limit:
            likely_units = ["bp", "percent", "decimal"]
        hint = f"set {setting(key, *likely_units)}"
        title_unit = unit_of(self.notation.title)
        too_large = bare_sizes > limit
        if too_large.any():
            if title_unit:
                return title_unit
            i = int(too_large.argmax())
            raise self.error(
                i,
                f"{self._quoted(i)} is above {limit:g} in size and has no unit, so it may be in "
                f"{likely_units[0]}; {hint}",
            )
        if title_unit or np.isin(cell_units, ("percent", "bp")).any():
            i = int((bare_sizes > 0).argmax())
            doubt = f"the title speaks of {title_unit}" if title_unit else "other cells have one"
            raise self.error(i, f"{self._quoted(i)} has no unit but {doubt}; {hint}")
        return "decimal"

    def terms(
        self,
        unit: TermUnit | None = None,
        date: dt.date | None = None,
        day_count: DayCount = actual_365,
        *,
        allow_past: bool = False,
    ) -> Array:
        """Return terms in years, from `10`, `10Y`, `120m` or `30d`, or from dates.

        A bare number is in `unit`, else in the unit that the header names, else in years. A date
        is counted from the valuation `date` by `day_count`. A negative term is refused, unless the
        caller says with `allow_past` that it deals with those.
        """
        if unit == "hundredths":
            cells = [parse.digits_of_years(cell) or cell for cell in self.cells]
            if cells != list(self.cells):
                return replace(self, cells=cells).terms(unit, date, day_count)
        stated = unit or term_unit_of(self.name)
        years = self._plain(small=stated != "days")
        # A larger number may be a date, or in another unit, so it needs the full parser too.
        unread = np.flatnonzero(~(years <= MAX_TERM)).tolist()
        if unit != "years":
            self._check_decimal_point(unread)
        years /= parse.PER_YEAR[stated or "years"]
        years[unread] = self._read_each(unread, lambda i: self._term(i, stated, date, day_count))
        if (years < 0).any() and not allow_past:
            i = int((years < 0).argmax())
            problem = f"lies before the valuation date {date}" if self._date(i) else "is negative"
            raise self.error(i, f"the term {self._quoted(i)} {problem}; correct or remove it")
        return years

    def _check_decimal_point(self, positions: list[int]) -> None:
        """Refuse terms in years whose decimal point may have been left out, as in `025Y`.

        The Bank of Canada writes every term in hundredths of a year. Others write `05Y` beside
        `1Y`. Zeros that only pad all terms to one width raise no doubt.
        """
        cells = list(self.cells) if positions else []
        written = map(parse.digits_of_years, {cells[i] for i in positions})
        digits = sorted(filter(None, written))
        padded = [text for text in digits if text.startswith("0") and int(text)]
        are_quarters = all(len(text) > 2 and int(text) % 25 == 0 for text in digits)
        if are_quarters and (padded or len(digits) > 1):
            doubtful, hint = digits[0], f"set {setting('term_unit', 'hundredths', 'years')}"
        elif padded and len(padded[0]) > min(map(len, digits)):
            doubtful, hint = padded[0], f"write the point, or set {setting('term_unit', 'years')}"
        else:
            return
        i = next(i for i in positions if parse.digits_of_years(cells[i]) == doubtful)
        fraction = int(doubtful) / 10 ** (2 if are_quarters else len(doubtful) - 1)
        raise self.error(i, f"the term may be {int(doubtful)} years or {fraction:g}; {hint}")

    def _term(
        self, i: int, unit: TermUnit | None, start: dt.date | None, day_count: DayCount
    ) -> float:
        """Return the years in cell i, be it a term with its unit, a date or a bare number."""
        years = parse.tenor(self.cells[i])
        if years is None:
            if day := self._date(i):
                if start is None:
                    raise self.error(
                        i,
                        f"{self._quoted(i)} is a date, and a term needs the valuation date too; "
                        f"set {setting('date', 'YYYY-MM-DD')}",
                    )
                return day_count(start, day)
            years = self._bare_term(i, unit)
        if years > MAX_YEARS:
            problem = "is not a number of years from now; write the term, or a whole date"
            raise self.error(i, f"{self._quoted(i)} {problem}")
        return years

    def _bare_term(self, i: int, unit: TermUnit | None) -> float:
        """Return the years in cell i, which must be a number without a unit of its own."""
        wanted = "a term such as 10, 10Y, 120M or a date"
        value, cell_unit = self._number(i, None, small=unit != "days", wanted=wanted)
        if cell_unit:
            raise self.error(i, f"{self._quoted(i)} is not {wanted}; correct it")
        if unit is None and value > MAX_TERM:
            hint = f"set {setting('term_unit', 'months', 'days')}"
            if parse.serial_date(self.cells[i]):
                hint = f"if it is a spreadsheet's date, add 'date' to the header, else {hint}"
            problem = f"years is past {MAX_TERM:g}, so it may be in another unit"
            raise self.error(i, f"a term of {self._quoted(i)} {problem}; {hint}")
        return value / parse.PER_YEAR[unit or "years"]

    def dates(self) -> list[dt.date]:
        """Return the date in each cell, which may also be Excel's count of days."""
        days = [self._date(i) or parse.serial_date(cell) for i, cell in enumerate(self.cells)]
        if None in days:
            i = days.index(None)
            raise self.error(i, f"{self._quoted(i)} is not a date; write it as YYYY-MM-DD")
        return [day for day in days if day]

    def refuse_foreign_dates(self) -> None:
        """Refuse a column whose cells all have the shape of dates that cannot be read."""
        if all(map(parse.is_foreign_date, islice(self.cells, _SAMPLE_CELLS))):
            problem = f"these dates, such as {self._quoted(0)}, are not understood"
            raise self.error(0, f"{problem}; write them as YYYY-MM-DD")

    @cached_property
    def _header_says_date(self) -> bool:
        has_word = bool({"date", "datum"} & set(parse.words(self.name)))
        return has_word and not term_unit_of(self.name)

    def _date(self, i: int) -> dt.date | None:
        """Return the date in cell i or None, and refuse one whose day and month are in doubt."""
        if self._header_says_date and (day := parse.serial_date(self.cells[i])):
            return day
        try:
            return parse.date(self.cells[i], self.notation.date_order)
        except Ambiguous:
            if self.notation.proven_order:
                return parse.date(self.cells[i], self.notation.proven_order)
        hint = setting("date_order", "dmy", "mdy")
        raise self.error(i, f"{self._quoted(i)} may have the day or the month first; set {hint}")

    def _read_each(self, positions: Iterable[int], read: Callable[[int], T]) -> list[T]:
        """Return `read(i)` for each position. A text that is repeated is read only once."""
        cells, results = list(self.cells), []
        cache: dict[str, T] = {}
        for i in positions:
            cell = cells[i]
            if not isinstance(cell, str):
                results.append(read(i))
                continue
            if cell not in cache:
                cache[cell] = read(i)
            results.append(cache[cell])
        return results

    def _as_written(self, blank: float | None, small: bool) -> tuple[Array, Units]:
        """Return each cell's number as it is written, and the unit that is written with it.

        `small` says that no value is in the thousands, so that `2,076` has a decimal comma.
        """
        values = self._plain(small)
        cell_units = np.full(len(self), "", "U7")
        unread = np.flatnonzero(np.isnan(values))
        if unread.size:
            parsed = self._read_each(unread.tolist(), lambda i: self._number(i, blank, small))
            values[unread] = [value for value, _ in parsed]
            cell_units[unread] = [unit or "" for _, unit in parsed]
        return values, cell_units

    def _plain(self, small: bool) -> Array:
        """Return the numbers that are written plainly, and NaN for all other cells."""
        notation = self.notation
        if notation.decimal == ",":
            return np.full(len(self), math.nan)
        is_settled = small or notation.decimal == "."  # as `_decimal_mark` would find for 1.234
        return plain_floats(list(self.cells), lambda: is_settled or notation.has_decimal_points)

    def _number(
        self, i: int, blank: float | None, small: bool, wanted: str = "a number"
    ) -> tuple[float, Unit | None]:
        """Return the number and unit in cell i, or raise an error that asks for `wanted`."""
        cell, decimal = self.cells[i], self.notation.decimal
        if cell == "" and blank is not None:
            return blank, "decimal"
        try:
            parsed = parse.number(cell, decimal)
        except Ambiguous:
            parsed = parse.number(cell, self._decimal_mark(i, small))
        if parsed:
            return parsed
        if parse.is_error(cell):
            raise self.error(
                i, f"{self._quoted(i)} is a spreadsheet's error, not {wanted}; correct it"
            )
        if not parse.is_missing(cell):
            with_key = f" with {setting('decimal', decimal)}" if decimal else ""
            raise self.error(i, f"{self._quoted(i)} is not {wanted}{with_key}; correct it")
        if blank is None:
            content = f"holds {self._quoted(i)}" if cell else "is empty"
            raise self.error(i, f"the cell {content}; fill in {wanted}, or remove the row")
        return blank, "decimal"

    def _decimal_mark(self, i: int, small: bool) -> DecimalMark:
        """Return the decimal mark for a cell such as `1,234`, or refuse it if nothing shows one."""
        mark: DecimalMark = "," if "," in str(self.cells[i]) else "."
        if small:
            return mark
        if self.notation.proven_decimal:
            return self.notation.proven_decimal
        if mark == "." and self.notation.has_decimal_points:
            return mark
        raise self.error(
            i,
            f"in {self._quoted(i)} the mark may set off decimals or thousands; "
            f"name the decimal mark with {setting('decimal', '.', ',')}",
        )

    def _quoted(self, i: int) -> str:
        return repr(parse.show(self.cells[i])[:60])


def _in_decimals(values: Array, cell_units: Units, stated: Unit | None) -> Array:
    """Convert the values to decimals in place. A cell without a unit is in the `stated` one."""
    units: tuple[Unit, ...] = ("percent", "bp")
    for unit in units:
        in_unit = (cell_units == unit) | ((cell_units == "") & (stated == unit))
        if in_unit.any():
            distinct, positions = np.unique(values[in_unit], return_inverse=True)
            decimals = np.array([parse.as_decimal(value, unit) for value in distinct])
            values[in_unit] = decimals[positions]
    return values
