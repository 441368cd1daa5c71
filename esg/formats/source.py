"""A table of scenarios as lines of text, whether it is a text file or a sheet of a workbook.

A sheet is copied once to a temporary text file, with a line for each of its rows and with all the
digits of each number. Every reader of text can then read workbooks too.
"""

import csv
import datetime as dt
import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from esg.errors import InputError, unknown
from esg.formats.text import Line, lines_of
from esg.io.files import note_input

_ZIP_MARK = b"PK\x03\x04"  # the first bytes of an xlsx workbook
_OLE_MARK = b"\xd0\xcf\x11\xe0"  # and of an xls one


class Source:
    """A text file, or a sheet of a workbook. A workbook of one sheet needs no `sheet`."""

    def __init__(self, path: Path, sheet: str | None = None) -> None:
        self.path = path
        self.sheet = None
        self.text = path  # the file that holds its lines
        if is_workbook(path):
            self.sheet = _sheet_named(path, sheet)
            handle, name = tempfile.mkstemp(prefix="esg-sheet-", suffix=".csv")
            os.close(handle)
            self.text = Path(name)
            weakref.finalize(self, _remove, self.text)
            _copy_sheet(path, self.sheet, self.text)
        elif sheet is not None and path.is_file():
            raise InputError(f"{path}: this is no workbook, so it has no sheet '{sheet}'")

    def __str__(self) -> str:
        return f"{self.path}, sheet '{self.sheet}'" if self.sheet else str(self.path)

    def lines(self, after: int = 0) -> Iterator[Line]:
        """Yield the lines past line number `after` that are neither empty nor comments."""
        yield from lines_of(self.text, after)


def is_workbook(path: Path) -> bool:
    """Return whether a file starts as a workbook does, whatever its name."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(_ZIP_MARK)) in (_ZIP_MARK, _OLE_MARK)
    return False


def sheets_of(path: Path) -> list[str]:
    """Return the names of a workbook's sheets, or none if the file is no workbook."""
    if not is_workbook(path):
        return []
    with _workbook(path) as book:
        return list(book.sheet_names)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    """Open a workbook, and turn the library's errors into one that names the file."""
    from python_calamine import CalamineError, CalamineWorkbook

    note_input(path)
    try:
        with path.open("rb") as file:
            yield CalamineWorkbook.from_filelike(file)
    except CalamineError:
        raise InputError(
            f"{path}: this is no workbook that can be read; unpack it if it is a zip, and save "
            "it again if it is damaged or locked with a password"
        ) from None


def _sheet_named(path: Path, name: str | None) -> str:
    """Return the sheet with a name in any letter case, or without a name the only sheet."""
    sheets = sheets_of(path)
    if name is None and len(sheets) != 1:
        raise InputError(f"{path}: it has the sheets {', '.join(sheets)}; say which with sheet")
    for sheet in sheets:
        if name is None or sheet.casefold() == name.casefold():
            return sheet
    raise InputError(f"{path}: {unknown('sheet', name, sheets)}")


def _copy_sheet(path: Path, name: str, copy: Path) -> None:
    """Write a sheet as text with commas. A failed formula becomes an empty cell."""
    with _workbook(path) as book, copy.open("w", encoding="utf-8-sig", newline="") as file:
        sheet = book.get_sheet_by_name(name)
        if not sheet.height:
            return
        writer = csv.writer(file, lineterminator="\n")
        for row in sheet.iter_rows():
            writer.writerow(map(_as_text, row))


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, dt.date):
        return f"{cell:%Y-%m-%d}"
    return " ".join(str(cell).splitlines())


def _remove(path: Path) -> None:
    with suppress(OSError):  # Windows keeps a file that is open
        path.unlink()
