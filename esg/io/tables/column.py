"""One column of a table, read as texts, numbers, rates, terms or dates.

A column applies the unit that a cell, a key or the header states. Where none does and the figures
leave a doubt, it refuses or warns, and names the file, the line and the key that would settle it.

A key is a setting of the user's, such as `unit`. The title is the text above the table's header. A
bare number is one without a unit in its own cell.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.errors import warn
from esg.io.tables import cells as parse
from esg.io.tables.cell_run import CellRun
from esg.io.tables.hints import setting
from esg.io.tables.labels import unit_of
from esg.io.tables.scales import stated_scale
from esg.io.tables.terms import DayCount, actual_365, read_terms
from esg.numerics.arrays import Array, Integers
from esg.options.tables import TermUnit, Unit

# This limit is a judgement. Passing it costs the user a key, whereas a wrong unit that stays inside
# it goes unnoticed.
RATE_LIMIT = 0.25  # a larger rate without a unit is more likely a percentage
_SAMPLE_CELLS = 100  # that show whether a column holds figures

Units = NDArray[np.str_]  # a `Unit` for each cell, or ""


@dataclass(frozen=True, eq=False)
class Column(CellRun):
    """A run of cells that is read as a whole.

    It is usually a column of the file, but may be a row or the whole body of a matrix. Where a
    method takes `blank`, that value stands in for an empty or `n/a` cell; without it, such a cell
    is an error.
    """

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
                    raise self.error(i, f"{self.quoted(i)} is a spreadsheet's error; correct it")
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
                f"{self.quoted(i)} is above {limit:g} in size and has no unit, so it may be in "
                f"{likely_units[0]}; {hint}",
            )
        if title_unit or np.isin(cell_units, ("percent", "bp")).any():
            i = int((bare_sizes > 0).argmax())
            doubt = f"the title speaks of {title_unit}" if title_unit else "other cells have one"
            raise self.error(i, f"{self.quoted(i)} has no unit but {doubt}; {hint}")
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
        return read_terms(self, unit, date, day_count, allow_past)

    def dates(self) -> list[dt.date]:
        """Return the date in each cell, which may also be Excel's count of days."""
        days = [self.date_at(i) or parse.serial_date(cell) for i, cell in enumerate(self.cells)]
        if None in days:
            i = days.index(None)
            raise self.error(i, f"{self.quoted(i)} is not a date; write it as YYYY-MM-DD")
        return [day for day in days if day]

    def refuse_foreign_dates(self) -> None:
        """Refuse a column whose cells all have the shape of dates that cannot be read."""
        if len(self) and all(map(parse.is_foreign_date, islice(self.cells, _SAMPLE_CELLS))):
            problem = f"these dates, such as {self.quoted(0)}, are not understood"
            raise self.error(0, f"{problem}; write them as YYYY-MM-DD")

    def _as_written(self, blank: float | None, small: bool) -> tuple[Array, Units]:
        """Return each cell's number as it is written, and the unit that is written with it.

        `small` says that no value is in the thousands, so that `2,076` has a decimal comma.
        """
        values = self.plain_numbers(small)
        cell_units = np.full(len(self), "", "U7")
        unread = np.flatnonzero(np.isnan(values))
        if unread.size:
            parsed = self.read_each(unread.tolist(), lambda i: self.number_at(i, blank, small))
            values[unread] = [value for value, _ in parsed]
            cell_units[unread] = [unit or "" for _, unit in parsed]
        return values, cell_units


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
