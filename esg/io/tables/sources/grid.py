"""The cells of a file as they stand, before any of them is given a meaning."""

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
    """Rows of equal length. Empty rows and empty columns are left out."""

    place: str  # the file, and the sheet if it has sheets
    rows: Sequence[Row]
    separator: str | None = None  # None in a workbook
    guessed_encoding: bool = False

    @classmethod
    def of(
        cls, place: str, rows: Sequence[Row], separator: str | None = None, guessed: bool = False
    ) -> "Grid":
        if not isinstance(rows, PackedRows):
            rows = [row for row in rows if any(row.cells) or row.filled()]
            width = max((len(row.cells) for row in rows), default=0)
            check_size(place, len(rows), width)
            for _, cells in rows:
                if len(cells) < width:
                    cells.extend([""] * (width - len(cells)))
        return cls(place, without_empty_columns(rows), separator, guessed)

    def at(self, line: int) -> str:
        return f"{self.place}, {'row' if self.separator is None else 'line'} {line}"


def without_empty_columns(rows: Sequence[Row]) -> Sequence[Row]:
    return with_columns(rows, used_columns(rows))


@contextmanager
def in_bulk() -> Iterator[None]:
    """Rows hold no cycles, and looking for some among a million takes longer than reading them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def check_size(place: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{place}: {rows:,} rows are past the limit of {MAX_ROWS:,}; split it")
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{place}: {rows * columns:,} cells, with the empty ones, are past the limit of "
            f"{MAX_CELLS:,}; delete what lies outside the table"
        )
