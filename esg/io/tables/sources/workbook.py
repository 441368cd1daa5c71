"""The cells of the sheets of an xlsx workbook, and the one table inside a zip.

Calamine reads the values. It does not tell a percentage from a plain number, or a failed formula
from a blank, and it lays a sheet out in full however far its last cell is. So the sheet's XML is
scanned for those three things too, with patterns, since parsing it whole would be slow. In that
XML a cell is an element `c`, with its address in `r`, its style in `s` and its type in `t`.
"""

import datetime as dt
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from esg.errors import InputError, unknown
from esg.io.tables.cells import UNCALCULATED, Cell, Percent, clean, fold, is_value
from esg.io.tables.hints import listing, setting
from esg.io.tables.sources.grid import MAX_BYTES, MAX_UNPACKED_BYTES, Grid, check_size
from esg.io.tables.sources.rows import Row

_CELL = rb"<(?:\w+:)?c\s"
_FILLED_CELL = re.compile(_CELL + rb'[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_FAILED_CELL = re.compile(_CELL + rb'([^>]*\bt="e"[^>]*)>.{0,9000}?<(?:\w+:)?v>([^<]*)', re.S)
_UNCALCULATED_CELL = re.compile(
    _CELL + rb'((?:(?!t="str")[^>])*)><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_CELL_WITHOUT_ADDRESS = re.compile(rb'<(?:\w+:)?c(?=[\s/>])(?![^>]*\sr="[A-Z]+\d+")')
_ROW_OR_CELL = re.compile(rb"<((?:\w+:)?(row|c))(?=[\s/>])([^>]*)>")
_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["']""")
_BUILT_IN_PERCENT_FORMATS = {"9", "10"}  # 0% and 0.00%

# A sheet is refused if it spans more cells than this, and fewer than one in 20 of them is filled.
_MAX_SPARSE_CELLS = 4_000_000
_MAX_CELLS_PER_FILLED = 20


@contextmanager
def _refusing_damage(place: str) -> Iterator[None]:
    """Turn whatever the libraries raise for a damaged file into one error for the user."""
    try:
        yield
    except (
        zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, CalamineError,
        ElementTree.ParseError,
    ):  # fmt: skip
        raise InputError(
            f"{place}: damaged, incomplete or locked with a password; download or save it again"
        ) from None


def open_zip(data: bytes, place: str) -> zipfile.ZipFile:
    """Return the archive in these bytes, unless it would unpack to more than the limit."""
    with _refusing_damage(place):
        archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{place}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MB; "
            "save the table in a file of its own"
        )
    return archive


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Return whether an archive is itself an xlsx workbook, as against a zip of files."""
    return "xl/workbook.xml" in archive.namelist()


def only_table(archive: zipfile.ZipFile, place: str) -> tuple[bytes, str]:
    """Return the content and the name of the one table in a zip.

    EIOPA's monthly zip holds several workbooks, of which that of the term structures is taken.
    """
    names = [
        name
        for name in archive.namelist()
        if re.search(r"(^|/)[^./~][^/]*\.(xlsx|xlsm|csv|tsv|txt)$", name, re.I)
    ]
    names = [name for name in names if "termstructure" in fold(name.split("/")[-1])] or names
    if not names:
        raise InputError(f"{place}: holds no table in a form that is read; save it as xlsx or CSV")
    if len(names) > 1:
        raise InputError(f"{place}: holds several tables ({listing(names)}); unpack the one to use")
    if archive.getinfo(names[0]).file_size > MAX_BYTES:
        raise InputError(f"{place}: {names[0]} is larger than the limit of {MAX_BYTES // 2**20} MB")
    with _refusing_damage(place):
        return archive.read(names[0]), names[0]


class Workbook:
    """An open workbook. `names` lists its worksheets, which are read only when asked for."""

    def __init__(
        self, data: bytes, archive: zipfile.ZipFile, place: str, member: str | None
    ) -> None:
        self.place = place
        self._member = member  # its name, if it came out of a zip
        self._archive = archive
        with _refusing_damage(place):
            for name in archive.namelist():
                if re.fullmatch(r"xl/[^/]+\.xml", name):
                    archive.read(name)  # fails if it is larger than it claims to be
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [
            sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet
        ]
        self.names = [sheet.name for sheet in sheets]
        self._visible = [
            sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible
        ]

    def find(self, name: str) -> str | None:
        """Return the exact name of the sheet so called in any letter case and spacing, or None."""
        if name in self.names:
            return name
        alike = [other for other in self.names if fold(other) == fold(name)]
        return alike[0] if len(alike) == 1 else None

    def sheet(self, name: str | None) -> Grid:
        """Return the cells of the named sheet, or else of the only visible one with a table."""
        if name is not None:
            exact_name = self.find(name)
            if exact_name is None:
                raise InputError(f"{self.place}: {unknown('sheet', name, self.names)}")
            return self._read(exact_name)
        filled = [grid for grid in map(self._read, self._visible) if grid.rows]
        tables = [grid for grid in filled if _has_values(grid)] or filled
        if len(tables) > 1:
            names = [grid.sheet for grid in tables]
            raise InputError(
                f"{self.place}: several sheets hold a table ({listing(names)}); "
                f"choose one, as in {setting('sheet', names[0])}"
            )
        return tables[0] if tables else Grid(self.place, [])

    def _read(self, name: str) -> Grid:
        """Return the cells of a sheet, after checking that they fit in memory."""
        place = f"{self.place}, sheet '{name}'"
        with _refusing_damage(place):
            xml = self._archive.read(self._sheet_paths[name])
            check_size(place, rows=1, columns=xml.count(b"</c>"))
            if _CELL_WITHOUT_ADDRESS.search(xml):
                xml = _with_addresses(xml)
            _check_extent(place, xml)
            values = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = {
                line: [_as_cell(value) for value in row]
                for line, row in enumerate(values, 1)
                if row.count("") < len(row)
            }
            self._mark_percentages(rows, xml)
            _mark_failed_formulas(rows, xml)
        grid = Grid.of(place, [Row(line, rows[line]) for line in sorted(rows)])
        return replace(grid, sheet=name, member=self._member)

    def _mark_percentages(self, rows: dict[int, list[Cell]], xml: bytes) -> None:
        """Turn each number that the sheet shows as a percentage into a `Percent`."""
        styles = b"|".join(b"%d" % style for style in self._percent_styles)
        if not styles:
            return
        for match in re.finditer(_CELL + rb'([^>]*\bs="(?:%b)"[^>]*)(?<!/)>(?!</)' % styles, xml):
            cells, j = _locate(rows, match[1])
            value = cells[j]
            if isinstance(value, float):
                cells[j] = Percent(value)

    def _xml(self, path: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(path))

    @cached_property
    def _sheet_paths(self) -> dict[str, str]:
        """The path of each sheet's XML in the archive, by the sheet's name."""
        links = self._xml("xl/_rels/workbook.xml.rels")
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        return {
            sheet.get("name", ""): "xl/" + targets[link_id].lstrip("/").removeprefix("xl/")
            for sheet in self._xml("xl/workbook.xml").iterfind("{*}sheets/{*}sheet")
            for attribute, link_id in sheet.items()
            if attribute.endswith("}id") and link_id in targets
        }

    @cached_property
    def _percent_styles(self) -> list[int]:
        """The numbers of the styles that show a value times 100, with a percent sign."""
        if "xl/styles.xml" not in self._archive.namelist():
            return []
        styles = self._xml("xl/styles.xml")
        # A sign in quotes or after a backslash is mere text, and does not scale the value.
        percent_formats = _BUILT_IN_PERCENT_FORMATS | {
            custom.get("numFmtId", "")
            for custom in styles.iterfind("{*}numFmts/{*}numFmt")
            if "%" in re.sub(r'"[^"]*"|[\\_*].', "", custom.get("formatCode", ""))
        }
        used = styles.iterfind("{*}cellXfs/{*}xf")
        return [i for i, style in enumerate(used) if style.get("numFmtId") in percent_formats]


def _mark_failed_formulas(rows: dict[int, list[Cell]], xml: bytes) -> None:
    """Put its error into each cell whose formula failed or was never calculated."""
    if b't="e"' in xml:
        for match in _FAILED_CELL.finditer(xml):
            cells, j = _locate(rows, match[1])
            cells[j] = match[2].decode(errors="replace")
    if b"<f" in xml:
        for match in _UNCALCULATED_CELL.finditer(xml):
            cells, j = _locate(rows, match[1])
            cells[j] = UNCALCULATED


def _with_addresses(xml: bytes) -> bytes:
    """Return a sheet with an address in each cell. A writer may omit that of the next in line."""
    line = position = 0

    def addressed(tag: re.Match[bytes]) -> bytes:
        nonlocal line, position
        name, kind, attributes = tag.groups()
        given = _ADDRESS.search(attributes)
        if kind == b"row":
            line = int(given[2]) if given else line + 1
            position = 0
            return tag[0]
        position = _column_number(given[1].upper()) if given else position + 1
        address = b"%b%d" % (_column_letters(position), int(given[2]) if given else line)
        return b'<%b r="%b"%b>' % (name, address, _ADDRESS.sub(b"", attributes))

    return _ROW_OR_CELL.sub(addressed, xml)


def _check_extent(place: str, xml: bytes) -> None:
    """Refuse a sheet that is too large, or whose few cells lie scattered over a vast area."""
    filled = _FILLED_CELL.findall(xml)
    height = max((int(line) for _, line in filled), default=0)
    width = max(map(_column_number, {letters for letters, _ in filled}), default=0)
    check_size(place, height, width)
    if height * width > max(_MAX_SPARSE_CELLS, _MAX_CELLS_PER_FILLED * len(filled)):
        raise InputError(
            f"{place}: {len(filled):,} cells lie scattered as far as row {height:,} and column "
            f"{_column_letters(width).decode()}; delete what lies outside the table"
        )


def _column_letters(number: int) -> bytes:
    """Return the letters of a column: A for 1, and AA for 27."""
    if not number:
        return b""
    leading, last = divmod(number - 1, 26)
    return _column_letters(leading) + bytes([ord("A") + last])


def _column_number(letters: bytes) -> int:
    """Return the number of a column: 1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = number * 26 + letter - ord("A") + 1
    return number


def _locate(rows: dict[int, list[Cell]], attributes: bytes) -> tuple[list[Cell], int]:
    """Return the row that holds the cell with these attributes, and the cell's position in it.

    Calamine leaves out the last cells if they have no value, so the row is lengthened as needed.
    """
    address = re.search(rb'\br="([A-Z]+)(\d+)"', attributes)
    if not address:
        return [""], 0
    line, number = int(address[2]), _column_number(address[1])
    cells = rows.setdefault(line, [])
    cells.extend([""] * (number - len(cells)))
    return cells, number - 1


def _as_cell(value: Any) -> Cell:
    """Return one of Calamine's values as a date, a float or a clean text."""
    if isinstance(value, dt.datetime):
        return value.date()
    if isinstance(value, dt.date):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return clean(str(value))


def _has_values(grid: Grid) -> bool:
    """Return whether a sheet has more values than the date and version number of a cover sheet."""
    return sum(is_value(cell) for row in grid.rows[:200] for cell in row.filled()) > 2
