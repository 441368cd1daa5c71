"""The raw cells of a file or a sheet, and the limits on their number.

The limits are far above any real table. They turn a file that would exhaust the memory, such as a
sheet with one stray cell in its last row and column, into an error that says what to do.
"""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from esg.errors import InputError
from esg.io.files import MAX_INPUT_BYTES
from esg.io.tables.sources.rows import PackedRows, Row, used_columns, with_columns

MAX_BYTES = MAX_INPUT_BYTES
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_ROWS = 1_000_000
MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class Grid:
    """A file's cells in rows of equal length. Empty rows and empty columns are left out."""

    place: str  # the file, and the sheet if it has sheets, as a message names them
    rows: Sequence[Row]
    separator: str | None = None  # None in a workbook
    guessed_encoding: bool = False
    sheet: str | None = None  # the name of the sheet, in a workbook
    member: str | None = None  # the name of the file inside a zip

    @classmethod
    def of(
        cls,
        place: str,
        rows: Sequence[Row],
        separator: str | None = None,
        guessed_encoding: bool = False,
    ) -> "Grid":
        """Return the grid of rows that may be empty or differ in length. It pads them in place."""
        if not isinstance(rows, PackedRows):
            # `any` is the quick test, but misses a row of zeros.
            rows = [row for row in rows if any(row.cells) or row.filled()]
            width = max((len(row.cells) for row in rows), default=0)
            check_size(place, len(rows), width)
            for _, cells in rows:
                if len(cells) < width:
                    cells.extend([""] * (width - len(cells)))
        return cls(place, without_empty_columns(rows), separator, guessed_encoding)

    @property
    def is_sheet(self) -> bool:
        """Whether the cells are from a workbook, as against a text file."""
        return self.separator is None

    def at(self, line: int) -> str:
        """Return the place of a line of text or a row of a sheet, as a message names it."""
        return f"{self.place}, {'row' if self.is_sheet else 'line'} {line}"


def without_empty_columns(rows: Sequence[Row]) -> Sequence[Row]:
    """Return the rows with only the columns in which some cell is filled."""
    return with_columns(rows, used_columns(rows))


@contextmanager
def in_bulk() -> Iterator[None]:
    """Pause the garbage collector while many rows are made.

    Rows hold no cycles, and looking for some among a million takes longer than reading them.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def check_size(place: str, rows: int, columns: int) -> None:
    """Refuse a table with more rows or cells than the limits allow."""
    if rows > MAX_ROWS:
        raise InputError(f"{place}: {rows:,} rows are past the limit of {MAX_ROWS:,}; split it")
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{place}: {rows * columns:,} cells, with the empty ones, are past the limit of "
            f"{MAX_CELLS:,}; delete what lies outside the table"
        )
