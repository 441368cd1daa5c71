"""The one reader of users' tables: CSV, TSV and xlsx, as people save them.

Let a spec inherit the file's keys, and ask a `ColumnLookup` for each column by name. Letter case,
spacing and a unit in the header do not matter, and every error names the file, line and column:

    class ReserveFile(TableFile):                   # file, sheet, columns, ignore, decimal, …
        unit: UnitKey | None = None

    table = keys.read(origin, expect=["reserve"])   # or read_table(path, keys)
    columns = ColumnLookup(table, keys)
    reserve = columns.need("reserve").numbers()
    years = columns.need("year", "term").terms()    # our name, and then others for it
    if fee := columns.optional("fee"):              # None if there is no such column
        fees = fee.rates(keys.unit, blank=0.0)      # 1.5%, 150bp or 0.015
    columns.finish()                                # names or refuses all the others

Without a header, `table.header` is None and `table.columns` goes by position. A matrix has its
labels down the first column and along the header:

    down, across, body = read_table(path).matrix()
    expiries, tenors = down.terms(), across.terms()
    vols = body.rates(unit, limit=3.0, blank=math.nan).reshape(len(down), len(across))

Tables with dates or with names down the side are in `esg.io.tables.shapes`. A command wraps its
reading in `esg.io.tables.hints.on_command_line()`, so that messages name flags instead of keys.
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
from esg.io.spec import Origin, Spec
from esg.io.tables.cells import fold, is_figure, is_value, show
from esg.io.tables.column import Column
from esg.io.tables.corner import axis_names
from esg.io.tables.hints import setting
from esg.io.tables.labels import bare_name, fold_with_sign, parts
from esg.io.tables.layout import check_commas, find_layout
from esg.io.tables.notation import Notation
from esg.io.tables.sources.delimited import read_delimited
from esg.io.tables.sources.grid import MAX_BYTES, Grid, in_bulk
from esg.io.tables.sources.rows import Row, cells_down, line_numbers, used_columns, with_columns
from esg.options.tables import TableOptions

if TYPE_CHECKING:
    from esg.io.tables.sources.workbook import Workbook

# The first bytes of a file.
_ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx workbook is a zip too
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # an xls workbook, or an encrypted xlsx


class TableKeys(TableOptions, Spec):
    """The checked keys for reading a table, such as `sheet`, `decimal`, `columns` and `ignore`."""

    _long: ClassVar[bool] = False  # whether the table may be very long, and is read by column

    def ignores(self, header: str, position: int) -> bool:
        """Return whether the key `ignore` names a column, by its header or its position from 1.

        A header may be given as a pattern, in which * stands for any text.
        """
        if str(position) in map(str, self.ignore):
            return True
        patterns = [str(entry).lower().replace("[", "[[]") for entry in self.ignore]
        if any(fnmatchcase(header.lower(), pattern) for pattern in patterns):
            return True
        # Values are not compared in folded form, which would lose the sign of -50bp.
        names = [pattern for pattern in patterns if "*" not in pattern and not is_value(pattern)]
        return fold_with_sign(header) in map(fold_with_sign, names)


class TableFile(TableKeys):
    """A table that a TOML file names, with the keys for reading it."""

    file: str = Field(description="A CSV file, a workbook, or a zip that holds one.")

    def read(self, origin: Origin, expect: Iterable[str] = ()) -> "Table":
        """Return the table, and record its hash in `origin`. `expect` names likely columns."""
        return read_table(origin.locate(self.file), self, expect)


def read_table(
    path: PathLike, keys: TableKeys | None = None, expect: Iterable[str] = ()
) -> "Table":
    """Return the table in a file. Column names to `expect` help to tell the header from titles."""
    keys = keys or TableKeys()
    return Table.of(read_grid(path, keys), keys, expect)


def read_grid(path: PathLike, keys: TableKeys) -> Grid:
    """Return the raw cells of a text file, or of the sheet of a workbook that the keys choose."""
    content = open_file(path, keys)
    return content if isinstance(content, Grid) else content.sheet(keys.sheet)


@in_bulk()
def open_file(path: PathLike, keys: TableKeys) -> "Grid | Workbook":
    """Return the cells of a text file, or a workbook. Either may be the only table in a zip.

    The content decides what a file is, since its name often misleads.
    """
    data, place = read_bytes(Path(path), MAX_BYTES), str(path)
    member = None
    if data.startswith(_ZIP_SIGNATURE):
        from esg.io.tables.sources import workbook  # slow to import, and seldom needed

        archive = workbook.open_zip(data, place)
        if not workbook.is_workbook(archive):
            data, member = workbook.only_table(archive, place)
            place = f"{place}, {member}"
            if data.startswith(_ZIP_SIGNATURE):
                archive = workbook.open_zip(data, place)
        if workbook.is_workbook(archive):
            return workbook.Workbook(data, archive, place, member)
    if data.startswith(_OLE_SIGNATURE):
        raise InputError(
            f"{place}: an old xls workbook, or one with a password; save it as plain xlsx or CSV"
        )
    if keys.sheet is not None:
        raise InputError(f"{place}: a text file has no sheets; remove {setting('sheet')}")
    grid = read_delimited(data, place, keys.encoding, keys.decimal, packed=keys._long)
    return replace(grid, member=member)


@dataclass(frozen=True)
class Table:
    """A header and the rows of data under it, without titles, notes and empty rows."""

    header: Row | None
    rows: Sequence[Row]
    notation: Notation

    @classmethod
    @in_bulk()
    def of(cls, grid: Grid, keys: TableKeys, expect: Iterable[str] = ()) -> "Table":
        """Return the table among a file's cells. Column names to `expect` help find its header."""
        mapped = [name for name in keys.columns.values() if not is_value(str(name))]
        title, header, rows = find_layout(grid, {fold(str(name)) for name in (*expect, *mapped)})
        if not rows:
            raise InputError(f"{grid.place}: there are no rows of data; check the file")
        # A column may have been filled in the title or the notes alone.
        used = sorted({*used_columns([header] if header else []), *used_columns(rows)})
        rows = with_columns(rows, used)
        if header:
            header = with_columns([header], used)[0]
            check_commas(grid, header, rows)
        return cls(header, rows, Notation(grid, rows, keys.decimal, keys.date_order, title, header))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def place(self) -> str:
        """The file and sheet, as a message names them."""
        return self.notation.grid.place

    @property
    def title(self) -> str:
        """The text above the header."""
        return self.notation.title

    @property
    def names(self) -> list[str]:
        """The header of each column, or "" where there is none."""
        cells = self.header.cells if self.header else [""] * len(self.rows[0].cells)
        return [" ".join(show(cell).split()) for cell in cells]

    @cached_property
    def lines(self) -> Sequence[int]:
        """Each row's number, as an editor or a spreadsheet shows it."""
        return line_numbers(self.rows)

    @cached_property
    def columns(self) -> list[Column]:
        """The columns from left to right."""
        return [
            Column(name, cells_down(self.rows, j), self.lines, self.notation)
            for j, name in enumerate(self.names)
        ]

    def error(self, i: int, problem: str) -> InputError:
        """Return the error for row i, which names the file and the line."""
        return InputError(f"{self.notation.grid.at(self.rows[i].line)}: {problem}")

    def find(self, *names: str, among: Sequence[Column] | None = None) -> Column | None:
        """Return the column with the first of these names that is there, or None.

        An exact header comes first, then one in other letter case or spacing, and then one with a
        unit, such as `Rate (%)` for `rate`. Two columns that fit equally well are refused.
        """
        columns = self.columns if among is None else among
        for name in names:
            for form, wanted in ((str, name), (fold, fold(name)), (bare_name, fold(name))):
                matches = [column for column in columns if wanted and form(column.name) == wanted]
                if len(matches) > 1:
                    hint = "rename all but one, or give the position of the one to use"
                    if among is not None:
                        spare = [self.position(column) for column in matches[1:]]
                        hint = f"to use the first, set {setting('ignore', spare)}"
                    raise InputError(
                        f"{self.place}: {len(matches)} columns are named '{name}'; {hint}"
                    )
                if matches:
                    return matches[0]
        return None

    def column(self, *names: str | int) -> Column:
        """Return the column with one of these headers, or else at the position `names[0]`."""
        if column := self.find(*map(str, names)):
            return column
        if str(names[0]).isdecimal() and 1 <= int(names[0]) <= len(self.columns):
            return self.columns[int(names[0]) - 1]
        known = [name or str(position) for position, name in enumerate(self.names, 1)]
        raise InputError(f"{self.place}: {unknown('column', names[0], known)}")

    def position(self, column: Column) -> int:
        """Return a column's position from 1, which is how users count."""
        return self.columns.index(column) + 1

    def handle(self, column: Column) -> str | int:
        """Return what a key can call a column: its header if that is unique, else its position."""
        is_unique = column.name and self.names.count(column.name) == 1
        return column.name if is_unique else self.position(column)

    def matrix(self) -> tuple[Column, Column, Column]:
        """Return the labels down the side, those along the top, and the other cells row by row.

        The corner is the top left cell. The body is named after all of it. So are the side and the
        top, unless it has a half for each, as `strike/days` has.
        """
        header, rows = (self.header, self.rows) if self.header else (self.rows[0], self.rows[1:])
        order = _matrix_columns(header, rows)
        header, *rows = (Row(row.line, [row.cells[j] for j in order]) for row in (header, *rows))
        corner, top_labels = show(header.cells[0]), header.cells[1:]
        if not rows or not top_labels:
            raise InputError(f"{self.place}: a matrix needs labels down the side and along the top")
        side_name, top_name = axis_names(corner)
        side = Column(side_name, [row.cells[0] for row in rows], line_numbers(rows), self.notation)
        top = Column(top_name, top_labels, [header.line] * len(top_labels), self.notation)
        body = Column(
            corner,
            cells=[cell for row in rows for cell in row.cells[1:]],
            lines=[row.line for row in rows for _ in top_labels],
            notation=self.notation,
            labels=[show(label) for label in top_labels] * len(rows),
        )
        return side, top, body

    def headed(self, names: Collection[str]) -> list[Column]:
        """Return the columns of text whose header ends in one of these words, as `Tenor unit`.

        A publisher may state the unit or the convention of its figures in such a column.
        """
        return [
            column
            for column in self.columns
            if set(parts(column.name)[-1:]) & set(names) and not column.is_numeric()
        ]

    def with_rows(self, positions: Iterable[int]) -> "Table":
        """Return the table of only the rows at these positions."""
        return replace(self, rows=[self.rows[i] for i in positions])


def _matrix_columns(header: Row, rows: Sequence[Row]) -> list[int]:
    """Return the positions of a matrix's columns: the side first, and none of remarks alone.

    The side is the one column whose header is no number, term or date. Without exactly one such
    column, the file's order stays.
    """
    labels = header.cells
    kept = [
        j
        for j, label in enumerate(labels)
        if j == 0 or is_value(label) or any(is_figure(row.cells[j]) for row in rows)
    ]
    corners = [j for j in kept if not is_value(labels[j])]
    if len(corners) != 1:
        return kept
    return corners + [j for j in kept if j not in corners]
