"""The cells of a column with their places in the file, and the reading of one cell at a time.

What a single cell leaves in doubt, such as its decimal mark or the order of day and month, is
settled by the notation of the whole file, or refused. `column` and `terms` build on this.
"""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from esg.errors import InputError
from esg.io.tables import cells as parse
from esg.io.tables.cells import Ambiguous, Cell
from esg.io.tables.hints import setting
from esg.io.tables.labels import term_unit_of
from esg.io.tables.notation import Notation, plain_floats
from esg.numerics.arrays import Array
from esg.options.tables import DecimalMark, Unit

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class CellRun:
    """A run of cells, each with the line that it stands in."""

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

    @cached_property
    def _header_says_date(self) -> bool:
        has_word = bool({"date", "datum"} & set(parse.words(self.name)))
        return has_word and not term_unit_of(self.name)

    def date_at(self, i: int) -> dt.date | None:
        """Return the date in cell i or None, and refuse one whose day and month are in doubt."""
        if self._header_says_date and (day := parse.serial_date(self.cells[i])):
            return day
        try:
            return parse.date(self.cells[i], self.notation.date_order)
        except Ambiguous:
            if self.notation.proven_order:
                return parse.date(self.cells[i], self.notation.proven_order)
        hint = setting("date_order", "dmy", "mdy")
        raise self.error(i, f"{self.quoted(i)} may have the day or the month first; set {hint}")

    def read_each(self, positions: Iterable[int], read: Callable[[int], T]) -> list[T]:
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

    def plain_numbers(self, small: bool) -> Array:
        """Return the numbers that are written plainly, and NaN for all other cells."""
        notation = self.notation
        if notation.decimal == ",":
            return np.full(len(self), math.nan)
        is_settled = small or notation.decimal == "."  # as `_decimal_mark` would find for 1.234
        return plain_floats(list(self.cells), lambda: is_settled or notation.has_decimal_points)

    def number_at(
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
                i, f"{self.quoted(i)} is a spreadsheet's error, not {wanted}; correct it"
            )
        if not parse.is_missing(cell):
            with_key = f" with {setting('decimal', decimal)}" if decimal else ""
            raise self.error(i, f"{self.quoted(i)} is not {wanted}{with_key}; correct it")
        if blank is None:
            content = f"holds {self.quoted(i)}" if cell else "is empty"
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
            f"in {self.quoted(i)} the mark may set off decimals or thousands; "
            f"name the decimal mark with {setting('decimal', '.', ',')}",
        )

    def quoted(self, i: int) -> str:
        """Return cell i in quotes, as a message shows it."""
        return repr(parse.show(self.cells[i])[:60])
