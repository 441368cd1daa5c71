"""The rows of a file, as a list or packed column by column, and what works on both.

As a Python string in a list, a cell takes about 65 bytes. When packed, each column is one string,
so a cell takes little more than its characters, and a column is read at the speed of `str.split`.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from esg.io.tables.cells import Cell
from esg.numerics.arrays import Integers

END = "\0"  # after each cell; a file that holds it is not packed
CHUNK_ROWS = 2048  # few enough for their cells to stay in the processor's cache
Chunk = tuple[Sequence[int], list[list[Any]]]  # some rows of a text file: their lines and cells


class Row(NamedTuple):
    """The cells of one line of a file, or of one row of a sheet."""

    line: int  # as an editor or a spreadsheet numbers it
    cells: list[Cell]

    def filled(self) -> list[Cell]:
        """Return the cells that are not blank."""
        return [cell for cell in self.cells if cell != ""]

    def first(self) -> Cell:
        """Return the first cell that is not blank."""
        return self.cells[0] or next(cell for cell in self.cells if cell != "")


@dataclass(frozen=True)
class _PackedColumn:
    """All the cells of one column of the file in one text, with `END` after each."""

    text: str

    @cached_property
    def _ends(self) -> Integers:
        """The position in the text of the `END` after each cell."""
        characters = np.frombuffer(self.text.encode("utf-32-le", "surrogatepass"), np.uint32)
        return np.flatnonzero(characters == ord(END))

    def cell(self, row: int) -> str:
        """Return the cell in a row, without splitting the whole text."""
        start = self._ends[row - 1] + 1 if row else 0
        return self.text[start : self._ends[row]]


@dataclass(frozen=True, eq=False)
class _PackedCells(Sequence[Cell]):
    """The cells of a packed column in some of its rows."""

    column: _PackedColumn
    rows: Integers  # rising

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return replace(self, rows=self.rows[position])
        return self.column.cell(int(self.rows[position]))

    def __iter__(self) -> Iterator[Cell]:
        if len(self) <= CHUNK_ROWS:
            return map(self.column.cell, self.rows.tolist())
        cells = self.column.text.split(END)  # for many cells, quicker than finding each
        first, last = self.rows[0], self.rows[-1]
        if last - first + 1 == len(self):
            return iter(cells[first : last + 1])
        return map(cells.__getitem__, self.rows.tolist())


@dataclass(frozen=True, eq=False)
class PackedRows(Sequence[Row]):
    """Rows that are held column by column. They are of equal length, and none is empty."""

    columns: tuple[_PackedColumn, ...]
    all_lines: Integers  # of every row that the columns hold
    rows: Integers  # those of them that belong to this sequence, rising

    @classmethod
    def of(cls, chunks: Iterable[Chunk], check_size: Callable[[int, int], None]) -> "PackedRows":
        """Return the rows in a file's chunks, packed one chunk at a time.

        `check_size` gets the numbers of rows and columns so far, before short rows are padded.
        """
        pieces: list[list[str]] = []  # by column, and then by chunk
        lines = [np.zeros(0, np.int64)]
        count = 0  # of the rows so far
        for numbers, every_row in chunks:
            filled = list(map(any, every_row))
            rows = list(compress(every_row, filled))
            check_size(count + len(rows), max(len(pieces), *map(len, every_row)))
            texts = [END.join(down) + END for down in zip_longest(*rows, fillvalue="")]
            # A new column is blank in the earlier rows, and one that these rows lack is blank here.
            pieces += [[END * count] for _ in range(len(texts) - len(pieces))]
            texts += [END * len(rows)] * (len(pieces) - len(texts))
            for piece, text in zip(pieces, texts, strict=True):
                piece.append(text)
            lines.append(np.array(numbers)[filled])
            count += len(rows)
        columns = tuple(_PackedColumn("".join(piece)) for piece in pieces)
        return cls(columns, np.concatenate(lines), np.arange(count))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return replace(self, rows=self.rows[position])
        row = int(self.rows[position])
        return Row(int(self.all_lines[row]), [column.cell(row) for column in self.columns])


class _ListedCells(Sequence[Cell]):
    """The cells of one column of a list of rows, without a copy of them."""

    def __init__(self, rows: Sequence[Row], position: int) -> None:
        self._rows, self._position = rows, position

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Cell]:
        return map(itemgetter(self._position), map(itemgetter(1), self._rows))

    def __getitem__(self, i: Any) -> Any:
        if isinstance(i, slice):
            return _ListedCells(self._rows[i], self._position)
        return self._rows[i].cells[self._position]


def cells_down(rows: Sequence[Row], position: int) -> Sequence[Cell]:
    """Return the cells of the column at a position from 0, without copying them."""
    if isinstance(rows, PackedRows):
        return _PackedCells(rows.columns[position], rows.rows)
    return _ListedCells(rows, position)


def line_numbers(rows: Sequence[Row]) -> list[int]:
    """Return the line of each row, without unpacking its cells."""
    if isinstance(rows, PackedRows):
        return rows.all_lines[rows.rows].tolist()
    return [row.line for row in rows]


def without_rows(rows: Sequence[Row], positions: Collection[int]) -> Sequence[Row]:
    """Return all the rows but those at these positions."""
    if isinstance(rows, PackedRows):
        return replace(rows, rows=np.delete(rows.rows, list(positions)))
    return [row for i, row in enumerate(rows) if i not in positions]


def used_columns(rows: Sequence[Row]) -> list[int]:
    """Return the positions of the columns in which some cell is filled."""
    first = rows[0].cells if rows else []
    return [
        j
        for j in range(len(first))
        if first[j] != "" or any(cell != "" for cell in cells_down(rows, j))
    ]


def with_columns(rows: Sequence[Row], positions: Sequence[int]) -> Sequence[Row]:
    """Return the rows with only the columns at these rising positions."""
    if not rows or len(positions) == len(rows[0].cells):
        return rows
    if isinstance(rows, PackedRows):
        return replace(rows, columns=tuple(rows.columns[j] for j in positions))
    return [Row(row.line, [row.cells[j] for j in positions]) for row in rows]
