"""Converts between many lines of delimited text and arrays of numbers, through Arrow.

Arrow is fast, but does not say where a file is wrong. When it refuses some lines, they are bisected
to the first that spoils them, and that line is examined to name the cell.
"""

import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from esg.errors import InputError
from esg.formats.source import Source
from esg.formats.text import Line, Style
from esg.io.csv_output import as_text
from esg.numerics.arrays import Array, Flags, Integers


class ParsedRows(NamedTuple):
    """The cells of some lines, by column."""

    numbers: Array  # [numeric column, row], with NaN for an empty cell
    texts: list[np.ndarray]  # the strings of each text column


class Cells(NamedTuple):
    """A column of text to write, in which few labels repeat."""

    labels: Sequence[str]
    codes: Integers  # each row's cell, as a position in `labels`


@dataclass(frozen=True)
class RowParser:
    """Reads chosen columns from the lines under a header, and words the errors in them."""

    path: Path | Source
    style: Style
    header: Sequence[str]
    numeric: Sequence[int]  # the positions of the columns to read as numbers
    text: Sequence[int] = ()  # and of those to read as text

    def parse(self, lines: Sequence[Line]) -> ParsedRows:
        """Return the chosen columns of these lines, or refuse the first line that is malformed."""
        try:
            return self._parse(lines)
        except pa.ArrowInvalid:
            raise self._diagnosis(self._first_bad_line(lines)) from None

    def error(self, line: Line, problem: str) -> InputError:
        """Return the error for a problem, with the file and the line in front."""
        return InputError(f"{self.path}, line {line.number}: {problem}")

    def bad_cell(self, line: Line, column: int, wanted: str = "a number") -> InputError:
        """Return the error for a cell that is not what is `wanted`."""
        cell = self.style.cells(line.text)[column]
        shown = f"'{cell:.40}'" if cell else "an empty cell"
        return self.error(line, f"{shown} under '{self.header[column]:.100}' is not {wanted}")

    def _parse(self, lines: Sequence[Line]) -> ParsedRows:
        """Return the chosen columns, or raise `ArrowInvalid`."""
        from pyarrow import compute  # slow to import, and an export does without it

        types = {str(column): pa.float64() for column in self.numeric}
        types |= {str(column): pa.string() for column in self.text}
        data = "".join([line.text for line in lines]).encode()
        table = pyarrow.csv.read_csv(
            io.BytesIO(data),
            pyarrow.csv.ReadOptions(
                column_names=[str(column) for column in range(len(self.header))],
                use_threads=False,
                block_size=len(data) + 1,
            ),
            pyarrow.csv.ParseOptions(delimiter=self.style.separator),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                decimal_point=self.style.decimal,
            ),
        )
        if len(table) != len(lines):
            raise pa.ArrowInvalid("a quote runs over several lines")
        numbers = np.array([table[str(column)].to_numpy() for column in self.numeric])
        texts = [compute.utf8_trim_whitespace(table[str(column)]) for column in self.text]
        return ParsedRows(numbers, [np.array(text.to_pylist(), object) for text in texts])

    def _first_bad_line(self, lines: Sequence[Line]) -> Line:
        """Return the first line that Arrow refuses, by bisection."""
        while len(lines) > 1:
            half = lines[: len(lines) // 2]
            try:
                self._parse(half)
                lines = lines[len(half) :]
            except pa.ArrowInvalid:
                lines = half
        return lines[0]

    def _diagnosis(self, line: Line) -> InputError:
        """Return the error that says why Arrow refused a line."""
        cells = self.style.cells(line.text)
        if len(cells) != len(self.header):
            return self.error(line, f"{len(cells)} cells, where the header has {len(self.header)}")
        other_mark = "." if self.style.decimal == "," else ","
        for column in self.numeric:
            cell = cells[column]
            if cell and (self.style.number(cell) is None or other_mark in cell):
                return self.bad_cell(line, column)
        return self.error(line, 'cannot be read; is a quote (") open?')


def batches(lines: Iterator[Line], size: int) -> Iterator[list[Line]]:
    """Yield the lines, `size` at a time."""
    while batch := list(itertools.islice(lines, size)):
        yield batch


def impossible_values(values: Array, is_zero_rate: bool) -> tuple[Flags, str]:
    """Return where values are none that a variable can have, and in words what it needs."""
    if is_zero_rate:
        return ~(np.isfinite(values) & (values > -1)), "a rate above -100%"
    return ~np.isfinite(values), "a number"


def format_labels(cells: Sequence[str], style: Style) -> bytes:
    """Return one line of text cells, without its line end. None can pass for a formula."""
    text = io.StringIO()
    csv.writer(text, delimiter=style.separator).writerow(map(as_text, cells))
    return text.getvalue().removesuffix("\r\n").encode()


def format_numbers(columns: Sequence[Any] | np.ndarray, style: Style) -> bytes:
    """Return columns as lines, with the shortest text that reads back to each double.

    A column may also be `Cells`, such as dates.
    """
    if any(isinstance(column, Cells) for column in columns):
        return _format_with_text(columns, style)
    table = pa.table(list(columns), names=[str(i) for i in range(len(columns))])
    sink = io.BytesIO()
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=style.separator)
    pyarrow.csv.write_csv(table, sink, options)
    text = sink.getvalue()
    if style.decimal == ",":
        text = text.replace(b".", b",")
    if style.newline != "\n":
        text = text.replace(b"\n", style.newline.encode())
    return text


def _format_with_text(columns: Sequence[Any] | np.ndarray, style: Style) -> bytes:
    """Return lines of numbers and `Cells`. Arrow's writer would put all text in quotes."""
    from pyarrow import compute

    texts = []
    for column in columns:
        if isinstance(column, Cells):
            quoted = [format_labels([label], style) if label else b"" for label in column.labels]
            texts.append(pa.array(quoted, pa.string()).take(column.codes))
        else:
            digits = pa.array(column).cast(pa.string()).fill_null("")
            texts.append(compute.replace_substring(digits, ".", style.decimal))
    lines = compute.binary_join_element_wise(*texts, style.separator).to_pylist()
    return style.newline.join([*lines, ""]).encode()
