"""The one reader of users' tables: CSV, TSV and xlsx, as people save them.

Let a spec inherit the file's keys, and ask `Columns` for each column by name. Letter case, spacing
and a unit in the header do not matter, and every error names the file, the line and the column:

    class ReserveFile(TableFile):                   # file, sheet, columns, ignore, decimal, …
        unit: UnitKey | None = None

    columns = ColumnLookup(keys.read(origin, expect=["reserve"]), keys)  # or read_table(path, keys)
    reserve = columns.need("reserve").numbers()
    years = columns.need("year", "term").terms()                # our name, and then others for it
    if fee := columns.optional("fee"):                          # None if there is no such column
        fees = fee.rates(keys.unit, blank=0.0)                  # 1.5%, 150bp or 0.015
    columns.finish()                                            # names or refuses all the others

Without a header, `table.header` is None and `table.columns` goes by position. A matrix has its
labels down the first column and along the header:

    down, across, body = read_table(path).matrix()
    expiries, tenors = down.terms(), across.terms()
    vols = body.rates(unit, limit=3.0, blank=math.nan).reshape(len(down), len(across))

`esg.io.tables.shapes.dated` has tables with dates down the side, and `esg.io.tables.shapes.labelled` those with names.

A command wraps its reading in `esg.io.tables.hints.on_command_line()`, so that messages name flags.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from esg.errors import InputError, unknown
from esg.io.files import PathLike, read_bytes
from esg.io.spec import Origin, Spec, Whole
from esg.io.tables.cells import DateOrder, DecimalMark, fold, is_figure, is_value, show
from esg.io.tables.column import Column, Notation
from esg.io.tables.corner import halves
from esg.io.tables.hints import setting
from esg.io.tables.labels import bare_name, parts, signed
from esg.io.tables.layout import check_commas, find_header, joined, without_notes
from esg.io.tables.sources.delimited import read_delimited
from esg.io.tables.sources.grid import MAX_BYTES, Grid, in_bulk
from esg.io.tables.sources.rows import Row, cells_down, line_numbers, used_columns, with_columns

if TYPE_CHECKING:
    from esg.io.tables.sources.workbook import Workbook


class TableKeys(Spec):
    """What settles a file's ambiguities. None of it is needed until a message asks for it."""

    _long: ClassVar[bool] = False  # whether the table may be very long, and is read by column

    sheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    columns: dict[str, str | Whole] = Field(default_factory=dict)  # ours → a header or a position
    ignore: tuple[str | Whole, ...] = ()  # headers, in which * is any text, or positions

    def ignores(self, header: str, position: int) -> bool:
        if str(position) in map(str, self.ignore):
            return True
        patterns = [str(one).lower().replace("[", "[[]") for one in self.ignore]
        # Folding would lose the sign of -50bp.
        alike = [signed(one) for one in patterns if "*" not in one and not is_value(one)]
        return any(fnmatchcase(header.lower(), one) for one in patterns) or signed(header) in alike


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


@in_bulk()
def open_file(path: PathLike, keys: TableKeys) -> "Grid | Workbook":
    """The content decides what a file is, since the name often misleads."""
    data, place = read_bytes(Path(path), MAX_BYTES), str(path)
    if data.startswith(b"PK\x03\x04"):
        from esg.io.tables.sources.workbook import Workbook, is_workbook, only_table, open_zip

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
    return read_delimited(data, place, keys.encoding, keys.decimal, keys._long)


@dataclass(frozen=True)
class Table:
    """The rows under the header, without titles, notes and empty rows."""

    header: Row | None
    rows: Sequence[Row]
    notation: Notation

    @classmethod
    @in_bulk()
    def of(cls, grid: Grid, keys: TableKeys, expect: Iterable[str] = ()) -> "Table":
        mapped = [name for name in keys.columns.values() if not is_value(str(name))]
        top, start = find_header(grid.rows, {fold(str(name)) for name in (*expect, *mapped)})
        rows = without_notes(grid, grid.rows[start:])
        if not rows:
            raise InputError(f"{grid.place}: there are no rows of data; check the file")
        above = [joined(grid.rows[top:start])] if top < start else []
        used = sorted({*used_columns(above), *used_columns(rows)})
        rows, header = with_columns(rows, used), None
        if above:
            (header,) = with_columns(above, used)
            check_commas(grid, header, rows)
        title = "\n".join(" ".join(map(show, row.filled())) for row in grid.rows[:top])
        return cls(header, rows, Notation(grid, rows, keys.decimal, keys.date_order, title, header))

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
    def lines(self) -> Sequence[int]:
        """Each row's number, as an editor or a spreadsheet shows it."""
        return line_numbers(self.rows)

    @cached_property
    def columns(self) -> list[Column]:
        return [
            Column(name, cells_down(self.rows, j), self.lines, self.notation)
            for j, name in enumerate(self.names)
        ]

    def error(self, i: int, problem: str) -> InputError:
        """The error for row i, which names the file and the line."""
        return InputError(f"{self.notation.grid.at(self.rows[i].line)}: {problem}")

    def find(self, *names: str, among: Sequence[Column] | None = None) -> Column | None:
        """The column with the first of these names that is there. `Rate (%)` is also `rate`."""
        for name in names:
            for form in (str, fold, bare_name):
                wanted = name if form is str else fold(name)
                found = [
                    one
                    for one in (self.columns if among is None else among)
                    if wanted and form(one.name) == wanted
                ]
                if len(found) > 1:
                    spare = [self.position(one) for one in found[1:]]
                    advice = "rename all but one, or give the position of the one to use"
                    if among is not None:
                        advice = f"to use the first, set {setting('ignore', spare)}"
                    raise InputError(
                        f"{self.place}: {len(found)} columns are named '{name}'; {advice}"
                    )
                if found:
                    return found[0]
        return None

    def column(self, *names: str | int) -> Column:
        """By header, or else by position from 1."""
        if found := self.find(*map(str, names)):
            return found
        if str(names[0]).isdecimal() and 1 <= int(names[0]) <= len(self.columns):
            return self.columns[int(names[0]) - 1]
        known = [own or str(j) for j, own in enumerate(self.names, 1)]
        raise InputError(f"{self.place}: {unknown('column', names[0], known)}")

    def position(self, column: Column) -> int:
        return self.columns.index(column) + 1

    def handle(self, column: Column) -> str | int:
        """What a key can call a column: its header, or its position if that would not do."""
        unique = column.name and self.names.count(column.name) == 1
        return column.name if unique else self.position(column)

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
        side, top = halves(corner)
        labels = [show(cell) for cell in header.cells[1:]] * len(rows)
        lines = [row.line for row in rows for _ in range(width)]
        body = [cell for row in rows for cell in row.cells[1:]]
        return (
            Column(side, [row.cells[0] for row in rows], [row.line for row in rows], self.notation),
            Column(top, header.cells[1:], [header.line] * width, self.notation),
            Column(corner, body, lines, self.notation, labels),
        )

    def headed(self, names: Collection[str]) -> list[Column]:
        """The columns of text whose header ends in one of these words, as `Tenor unit` does."""
        return [
            one
            for one in self.columns
            if set(parts(one.name)[-1:]) & set(names) and not one.is_numeric()
        ]

    def with_rows(self, positions: Iterable[int]) -> "Table":
        return replace(self, rows=[self.rows[i] for i in positions])


def _labels_first(header: Row, rows: Sequence[Row]) -> list[int]:
    """A matrix's columns: the one under the corner first, and none that holds only remarks."""
    labels = header.cells
    kept = [
        j
        for j, label in enumerate(labels)
        if j == 0 or is_value(label) or any(is_figure(row.cells[j]) for row in rows)
    ]
    corners = [j for j in kept if not is_value(labels[j])]
    return corners + [j for j in kept if j not in corners] if len(corners) == 1 else kept
