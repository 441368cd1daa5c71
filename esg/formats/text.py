"""Delimited text as scenario files have it: its style, its lines, and months as labels.

These files can be larger than the memory, so they are read a line at a time. The small tables of
market data go through `esg.io.tables` instead, which reads a file whole.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from esg.errors import InputError
from esg.io.files import open_text

SEPARATORS = "\t;|,"  # the comma is tried last, since labels and numbers may hold one
# These bounds are judgements, which keep a search short in a file that is something else.
MAX_TITLE_LINES = 50
SAMPLE_LINES = 200  # that are searched for a decimal comma

_COMMENT_MARKS = ("# ", "##")  # a bare # would take #N/A for a comment
_FILLER = ',;| "\t\r\n\x1a\0'  # a line of nothing else is empty; \x1a ends a DOS file
MAX_LINE_LENGTH = 2**24  # so that a file without line ends cannot fill the memory
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FORMULA_GUARD = re.compile(r"^'(?=[=+@-])")
_MONTH = re.compile(r"([12]\d{3})-?(0[1-9]|1[0-2])(-?\d\d)?")


class Line(NamedTuple):
    """A line of a file, with its number from 1 for error messages."""

    number: int
    text: str


@dataclass(frozen=True)
class Style:
    """How a file separates its cells and writes its numbers."""

    separator: str = ","
    decimal: str = "."
    newline: str = "\n"
    encoding: str = "utf-8"

    def cells(self, text: str) -> list[str]:
        """Return a line's cells, without spaces or the apostrophe that guards against a formula."""
        try:
            row = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            return [text]
        return [_FORMULA_GUARD.sub("", cell.strip()) for cell in row]

    def number(self, cell: str) -> float | None:
        """Return the number in a cell, or None if it holds anything else, such as `nan`."""
        text = cell.replace(self.decimal, ".")
        return float(text) if _NUMBER.fullmatch(text) else None


def lines_of(path: Path, after: int = 0) -> Iterator[Line]:
    """Yield the lines past line number `after` that are neither empty nor comments."""
    with open_text(path) as file:
        for number, text in enumerate(iter(lambda: file.readline(MAX_LINE_LENGTH), ""), 1):
            if len(text) == MAX_LINE_LENGTH:
                raise InputError(f"{path}, line {number}: too long for a row of scenarios")
            if number > after and is_content(text):
                yield Line(number, text)


def is_content(text: str) -> bool:
    """Return whether a line is neither empty nor a comment."""
    return bool(text.lstrip(_FILLER)) and text[:2] not in _COMMENT_MARKS


def separator_in(text: str) -> str:
    """Return the first of `SEPARATORS` that parts a line's cells, or a comma for a single cell."""
    bare = re.sub(r'"[^"]*"|\([^()]*\)', "", text)
    return next((separator for separator in SEPARATORS if separator in bare), ",")


def style_of(path: Path, separator: str, first: Line, sample: Sequence[Line]) -> Style:
    """Return a file's style, with the decimal mark that a sample of its rows shows."""
    with open_text(path) as file:
        encoding = file.encoding
    # The commas in a label's brackets, as in (Govt,1,3), are no decimal marks.
    rows = (re.sub(r"\([^()]*\)", "", line.text) for line in sample)
    has_decimal_comma = separator != "," and any(re.search(r"\d,\d", row) for row in rows)
    newline = "\r\n" if first.text.endswith("\r\n") else "\n"
    return Style(separator, "," if has_decimal_comma else ".", newline, encoding)


def month_count(year: int, month: int) -> int:
    """Return a calendar month as the count of months since January of the year 0."""
    return 12 * year + month - 1


def month_of(text: str) -> int | None:
    """Return the `month_count` of 2025-12, 202512 or a day in it, or None for other text."""
    match = _MONTH.fullmatch(text)
    return month_count(int(match[1]), int(match[2])) if match else None


def month_label(count: int) -> str:
    """Return a `month_count` as a label such as 202512."""
    return f"{count // 12}{count % 12 + 1:02d}"
