"""The sheets of an xlsx workbook, also from inside a zip.

Calamine reads the values. It does not tell a percentage from a plain number, or a failed formula
from a blank, and it lays a sheet out in full however far its last cell is. So the sheet's XML is
scanned for those three things first.
"""

import datetime as dt
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from esg.errors import InputError, unknown
from esg.io.tables.cells import UNCALCULATED, Cell, Percent, clean, fold, is_value
from esg.io.tables.hints import listing, setting
from esg.io.tables.sources.grid import MAX_BYTES, MAX_UNPACKED_BYTES, Grid, Row, check_size

_OPENING = rb"<(?:\w+:)?c\s"
_FILLED = re.compile(_OPENING + rb'[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_UNPLACED = re.compile(rb'<(?:\w+:)?c(?=[\s/>])(?![^>]*\sr="[A-Z]+\d+")')
_TAG = re.compile(rb"<((?:\w+:)?(row|c))(?=[\s/>])([^>]*)>")
_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["']""")
_MAX_SPARSE = 4_000_000  # cells up to the last, in a sheet that is nearly all empty
_FAILED = re.compile(_OPENING + rb'([^>]*\bt="e"[^>]*)>.{0,9000}?<(?:\w+:)?v>([^<]*)', re.S)
_UNCALCULATED = re.compile(
    _OPENING + rb'((?:(?!t="str")[^>])*)><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


@contextmanager
def _readable(place: str) -> Iterator[None]:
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
    with _readable(place):
        archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{place}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MB; "
            "save the table in a file of its own"
        )
    return archive


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def only_table(archive: zipfile.ZipFile, place: str) -> tuple[bytes, str]:
    """The content and name of the one table in a zip, or of EIOPA's term structures."""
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
    with _readable(place):
        return archive.read(names[0]), f"{place}, {names[0]}"


class Workbook:
    def __init__(self, data: bytes, archive: zipfile.ZipFile, place: str) -> None:
        self.place, self._archive = place, archive
        with _readable(place):
            for name in archive.namelist():
                if re.fullmatch(r"xl/[^/]+\.xml", name):
                    archive.read(name)  # fails if it is larger than it claims to be
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [one for one in self._book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        self.names = [one.name for one in sheets]
        self._visible = [one.name for one in sheets if one.visible == SheetVisibleEnum.Visible]

    def find(self, name: str) -> str | None:
        """The sheet of this name, whatever its letter case and spacing."""
        alike = [own for own in self.names if fold(own) == fold(name)]
        return name if name in self.names else alike[0] if len(alike) == 1 else None

    def sheet(self, name: str | None) -> Grid:
        """The named sheet, or else the only one that holds a table."""
        if name is not None:
            if (own := self.find(name)) is None:
                raise InputError(f"{self.place}: {unknown('sheet', name, self.names)}")
            return self._read(own)
        grids = {own: grid for own in self._visible if (grid := self._read(own)).rows}
        tables = [own for own, grid in grids.items() if _has_values(grid)] or list(grids)
        if len(tables) > 1:
            raise InputError(
                f"{self.place}: several sheets hold a table ({listing(tables)}); "
                f"choose one, as in {setting('sheet', tables[0])}"
            )
        return grids[tables[0]] if tables else Grid(self.place, [])

    def _read(self, name: str) -> Grid:
        place = f"{self.place}, sheet '{name}'"
        with _readable(place):
            xml = self._archive.read(self._parts[name])
            check_size(place, 1, xml.count(b"</c>"))
            if _UNPLACED.search(xml):
                xml = _with_places(xml)
            _check_extent(place, xml)
            values = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = {
                line: [_cell(value) for value in row]
                for line, row in enumerate(values, 1)
                if row.count("") < len(row)
            }
            self._mark(rows, xml)
        return Grid.of(place, [Row(line, rows[line]) for line in sorted(rows)])

    def _mark(self, rows: dict[int, list[Cell]], xml: bytes) -> None:
        if styles := b"|".join(b"%d" % style for style in self._percent_styles):
            for found in re.finditer(
                _OPENING + rb'([^>]*\bs="(?:%b)"[^>]*)(?<!/)>(?!</)' % styles, xml
            ):
                cells, j = _locate(rows, found[1])
                if isinstance(value := cells[j], float):
                    cells[j] = Percent(value)
        for found in _FAILED.finditer(xml) if b't="e"' in xml else ():
            cells, j = _locate(rows, found[1])
            cells[j] = found[2].decode(errors="replace")
        for found in _UNCALCULATED.finditer(xml) if b"<f" in xml else ():
            cells, j = _locate(rows, found[1])
            cells[j] = UNCALCULATED

    def _xml(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(part))

    @cached_property
    def _parts(self) -> dict[str, str]:
        """Where in the archive each sheet is."""
        links = {
            one.get("Id"): one.get("Target", "") for one in self._xml("xl/_rels/workbook.xml.rels")
        }
        return {
            sheet.get("name", ""): "xl/" + links[link].lstrip("/").removeprefix("xl/")
            for sheet in self._xml("xl/workbook.xml").iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and link in links
        }

    @cached_property
    def _percent_styles(self) -> list[int]:
        if "xl/styles.xml" not in self._archive.namelist():
            return []
        styles = self._xml("xl/styles.xml")
        formats = {"9", "10"} | {  # built in: 0% and 0.00%
            one.get("numFmtId", "")
            for one in styles.iterfind("{*}numFmts/{*}numFmt")
            if "%" in re.sub(r'"[^"]*"|[\\_*].', "", one.get("formatCode", ""))
        }
        used = styles.iterfind("{*}cellXfs/{*}xf")
        return [i for i, style in enumerate(used) if style.get("numFmtId") in formats]


def _with_places(xml: bytes) -> bytes:
    """Each cell with its `r`, which a writer may leave out for the cell after the last."""
    line = position = 0

    def placed(tag: re.Match[bytes]) -> bytes:
        nonlocal line, position
        given = _PLACE.search(tag[3])
        if tag[2] == b"row":
            line, position = int(given[2]) if given else line + 1, 0
            return tag[0]
        position = _column(given[1].upper()) if given else position + 1
        place = b"%b%d" % (_letters(position), int(given[2]) if given else line)
        return b'<%b r="%b"%b>' % (tag[1], place, _PLACE.sub(b"", tag[3]))

    return _TAG.sub(placed, xml)


def _check_extent(place: str, xml: bytes) -> None:
    filled = _FILLED.findall(xml)
    height = max((int(line) for _, line in filled), default=0)
    width = max(map(_column, {letters for letters, _ in filled}), default=0)
    check_size(place, height, width)
    if height * width > max(_MAX_SPARSE, 20 * len(filled)):
        raise InputError(
            f"{place}: {len(filled):,} cells lie scattered as far as row {height:,} and column "
            f"{_letters(width).decode()}; delete what lies outside the table"
        )


def _letters(position: int) -> bytes:
    rest, last = divmod(position - 1, 26)
    return _letters(rest) + bytes([65 + last]) if position else b""


def _column(letters: bytes) -> int:
    position = 0
    for letter in letters:
        position = position * 26 + letter - 64
    return position


def _locate(rows: dict[int, list[Cell]], attributes: bytes) -> tuple[list[Cell], int]:
    """The row and position of a cell. Calamine leaves out the last ones if they have no value."""
    found = re.search(rb'\br="([A-Z]+)(\d+)"', attributes)
    if not found:
        return [""], 0
    line, position = int(found[2]), _column(found[1])
    cells = rows.setdefault(line, [])
    cells.extend([""] * (position - len(cells)))
    return cells, position - 1


def _cell(value: Any) -> Cell:
    if isinstance(value, dt.datetime):
        return value.date()
    if isinstance(value, dt.date):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return clean(str(value))


def _has_values(grid: Grid) -> bool:
    """More values than the date or version number of a cover sheet."""
    return sum(is_value(cell) for row in grid.rows[:200] for cell in row.filled()) > 2
