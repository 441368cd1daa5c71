"""Writes tables as the sheets of an Excel workbook, a row at a time, so memory does not grow."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from esg.errors import InputError
from esg.formats.rows import Cells
from esg.formats.text import Style

EXCEL_ROWS = 1_048_576
EXCEL_COLUMNS = 16_384


class Sheet(NamedTuple):
    """A table to write."""

    name: str
    header: Sequence[str]  # which may be empty
    batches: Iterable[Sequence[Any]]  # each has the columns of some rows: arrays, or `Cells`
    key_columns: int = 0  # that stay in view
    first_row: int = 0


def write_sheets(path: Path, sheets: Iterable[Sheet]) -> None:
    """Write a workbook. Its numbers have 16 digits, and no text can pass for a formula."""
    import xlsxwriter
    from xlsxwriter import exceptions

    # Its scratch file is several times the workbook, so it goes on the disk that was checked.
    with tempfile.TemporaryDirectory(prefix=".xlsx-", dir=path.parent) as scratch:
        settings = {"constant_memory": True, "use_zip64": True, "tmpdir": scratch}
        book = xlsxwriter.Workbook(path, settings)
        bold = book.add_format({"bold": True})
        try:
            for sheet in sheets:
                _fill(book.add_worksheet(sheet.name), sheet, bold)
            book.close()
        except exceptions.FileCreateError as error:
            raise OSError(f"the workbook could not be written: {error}") from error
        except exceptions.XlsxInputError as error:
            raise InputError(f"a sheet cannot have that name: {error}") from None


def _fill(worksheet: Any, sheet: Sheet, bold: Any) -> None:
    """Write a table's header and rows, and refuse one that Excel cannot hold."""
    row = sheet.first_row
    if sheet.header:
        worksheet.freeze_panes(row + 1, sheet.key_columns)
        for column, name in enumerate(sheet.header):
            worksheet.write_string(row, column, name, bold)
        row += 1
    for columns in sheet.batches:
        for cells in zip(*map(_cells_of, columns), strict=True):
            if row >= EXCEL_ROWS or len(cells) > EXCEL_COLUMNS:
                raise InputError(f"the sheet '{sheet.name}' is past Excel's limits; write text")
            for column, cell in enumerate(cells):
                if isinstance(cell, str):
                    worksheet.write_string(row, column, cell)
                elif cell is not None:
                    worksheet.write_number(row, column, cell)
            row += 1


def _cells_of(column: Any) -> list[float | str | None]:
    """Return a column's cells. A label that is a number, such as a step, becomes that number."""
    if not isinstance(column, Cells):
        cells: list[float | str | None] = column.tolist()
        return cells
    numbers = [Style().number(label) for label in column.labels]
    return [
        column.labels[code] or None if numbers[code] is None else numbers[code]
        for code in column.codes.tolist()
    ]
