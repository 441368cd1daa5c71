"""The one reader of users' tables: CSV, TSV and xlsx, as people save them.

Let a spec inherit the file's keys, and ask for columns by name. Letter case, spacing and a unit in
the header do not matter, and every error names the file, the line and the column:

    class ReserveFile(TableFile):                   # file, sheet, encoding, decimal, date_order
        column: str = "reserve"

    table = keys.read(origin, expect=[keys.column])             # or read_table(path, keys)
    reserve = table.column(keys.column).numbers()
    years = table.column("year", "term").terms()                # the first name that is there
    names = table.column("policy").texts()
    if fee := table.find("fee"):                                # None if there is no such column
        fees = fee.rates(blank=0.0)                             # 1.5%, 150bp or 0.015
    raise table.column("age").error(i, "is past 120; correct it")

Without a header, `table.header` is None and `table.columns` goes by position. A matrix has its
labels down the first column and along the header:

    down, across, body = read_table(path).matrix()
    expiries, tenors = down.terms(), across.terms()
    vols = body.rates(unit, limit=3.0, blank=math.nan).reshape(len(down), len(across))

A command wraps its reading in `esg.tables.remedy.on_command_line()`, so that messages name flags.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from esg.errors import InputError, unknown
from esg.files import PathLike, read_bytes
from esg.spec import Origin, Spec
from esg.tables.cells import DateOrder, DecimalMark, fold, is_value, show
from esg.tables.column import Column, Notation
from esg.tables.delimited import read_delimited
from esg.tables.grid import MAX_BYTES, Grid, Row, without_empty_columns
from esg.tables.header import bare_name, check_commas, find_header, joined, without_notes
from esg.tables.remedy import setting

if TYPE_CHECKING:
    from esg.tables.workbook import Workbook


class TableKeys(Spec):
    """What settles a file's ambiguities. None of it is needed until a message asks for it."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None


class TableFile(TableKeys):
    """A table named in a TOML file."""

    file: str

    def read(self, origin: Origin, expect: Iterable[str] = ()) -> "Table":
        return read_table(origin.locate(self.file), self, expect)


def read_table(
    path: PathLike, keys: TableKeys | None = None, expect: Iterable[str] = ()
) -> "Table":
    """The table in a file. Column names to `expect` help to tell the header from title rows."""
    keys = keys or TableKeys()
    return Table.of(read_grid(path, keys), keys, expect)


def read_grid(path: PathLike, keys: TableKeys) -> Grid:
    content = open_file(path, keys)
    return content if isinstance(content, Grid) else content.sheet(keys.sheet)


def open_file(path: PathLike, keys: TableKeys) -> "Grid | Workbook":
    """The content decides what a file is, since the name often misleads."""
    data, place = read_bytes(Path(path), MAX_BYTES), str(path)
    if data.startswith(b"PK\x03\x04"):
        from esg.tables.workbook import Workbook, is_workbook, only_table, open_zip

        if not is_workbook(archive := open_zip(data, place)):
            data, place = only_table(archive, place)
        if data.startswith(b"PK\x03\x04") and is_workbook(archive := open_zip(data, place)):
            return Workbook(data, archive, place)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{place}: an old xls workbook, or one with a password; save it as plain xlsx or CSV"
        )
    if keys.sheet is not None:
        raise InputError(f"{place}: a text file has no sheets; remove {setting('sheet')}")
    return read_delimited(data, place, keys.encoding, keys.decimal)


@dataclass(frozen=True)
class Table:
    """The rows under the header, without titles, notes and empty rows."""

    header: Row | None
    rows: Sequence[Row]
    notation: Notation

    @classmethod
    def of(cls, grid: Grid, keys: TableKeys, expect: Iterable[str] = ()) -> "Table":
        top, start = find_header(grid.rows, {fold(name) for name in expect})
        rows = without_notes(grid, grid.rows[start:])
        if not rows:
            raise InputError(f"{grid.place}: there are no rows of data; check the file")
        header = None
        if top < start:
            header, *rows = without_empty_columns([joined(grid.rows[top:start]), *rows])
            check_commas(grid, header, rows)
        else:
            rows = without_empty_columns(rows)
        title = "\n".join(" ".join(map(show, row.filled())) for row in grid.rows[:top])
        written = [header, *rows] if header else rows
        return cls(header, rows, Notation(grid, written, keys.decimal, keys.date_order, title))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def place(self) -> str:
        """The file and sheet, for a message."""
        return self.notation.grid.place

    @property
    def title(self) -> str:
        """The text above the header."""
        return self.notation.title

    @property
    def names(self) -> list[str]:
        cells = self.header.cells if self.header else [""] * len(self.rows[0].cells)
        return [" ".join(show(cell).split()) for cell in cells]

    @cached_property
    def columns(self) -> list[Column]:
        lines = [row.line for row in self.rows]
        return [
            Column(name, [row.cells[j] for row in self.rows], lines, self.notation)
            for j, name in enumerate(self.names)
        ]

    def error(self, i: int, problem: str) -> InputError:
        """The error for row i, which names the file and the line."""
        return InputError(f"{self.notation.grid.at(self.rows[i].line)}: {problem}")

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that is there. `Rate (%)` is also `rate`."""
        for name in names:
            for form in (str, fold, bare_name):
                wanted = name if form is str else fold(name)
                found = [one for one in self.columns if wanted and form(one.name) == wanted]
                if len(found) > 1:
                    raise InputError(
                        f"{self.place}: {len(found)} columns are named '{name}'; rename all but one"
                    )
                if found:
                    return found[0]
        return None

    def column(self, *names: str) -> Column:
        if found := self.find(*names):
            return found
        if self.header is None:
            raise InputError(f"{self.place}: there is no header; add one that names '{names[0]}'")
        raise InputError(f"{self.place}: {unknown('column', names[0], filter(None, self.names))}")

    def matrix(self) -> tuple[Column, Column, Column]:
        """The labels down the side, those along the top, and the other cells row by row.

        Each carries the corner's name, or its own half of a corner such as `strike/days`.
        """
        header, rows = (self.header, self.rows) if self.header else (self.rows[0], self.rows[1:])
        order = _labels_first(header, rows)
        header, *rows = (Row(row.line, [row.cells[j] for j in order]) for row in (header, *rows))
        corner, width = show(header.cells[0]), len(header.cells) - 1
        if not rows or not width:
            raise InputError(f"{self.place}: a matrix needs labels down the side and along the top")
        halves = re.split(r"[/\\]", corner)
        side, top = halves if len(halves) == 2 else (corner, corner)
        body = [cell for row in rows for cell in row.cells[1:]]
        return (
            Column(side, [row.cells[0] for row in rows], [row.line for row in rows], self.notation),
            Column(top, header.cells[1:], [header.line] * width, self.notation),
            Column(corner, body, [row.line for row in rows for _ in range(width)], self.notation),
        )

    def with_rows(self, positions: Iterable[int]) -> "Table":
        return replace(self, rows=[self.rows[i] for i in positions])


def _labels_first(header: Row, rows: Sequence[Row]) -> list[int]:
    """A matrix's columns: the one under the corner first, and none that holds only remarks."""
    labels = header.cells
    kept = [
        j
        for j, label in enumerate(labels)
        if j == 0 or is_value(label) or any(is_value(row.cells[j]) for row in rows)
    ]
    corners = [j for j in kept if not is_value(labels[j])]
    return corners + [j for j in kept if j not in corners] if len(corners) == 1 else kept
