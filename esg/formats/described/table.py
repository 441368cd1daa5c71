"""One table of a described layout, read once so that its rows can be found by their keys.

The numbers go to a spool on the disk. Only the key columns stay in memory, as a code for each row.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from esg.errors import InputError, unknown
from esg.formats.described.description import Column, Description, Where
from esg.formats.outside import VALUES_AT_ONCE
from esg.formats.rows import RowParser, batches
from esg.formats.source import Source
from esg.formats.spool import Spool
from esg.formats.tables.series import among
from esg.formats.text import MAX_TITLE_LINES, SAMPLE_LINES, Line, Style, separator_in, style_of
from esg.io.tables.header import find_header, first_that
from esg.numerics.arrays import Flags, Integers


class Key(NamedTuple):
    """A key column."""

    labels: list[str]  # its distinct cells, in the order in which they first stand
    codes: Integers  # each row's cell, as a position in `labels`


class Table:
    """A text file or a sheet. Its header is read at once, and its rows by `load`."""

    spool: Spool  # [row, numeric column]
    line_numbers: Integers  # of each row

    def __init__(self, source: Source, description: Description) -> None:
        self.source = source
        self._description = description
        top = list(itertools.islice(source.lines(description.skip), SAMPLE_LINES))
        if not top:
            raise InputError(f"{source}: it has no rows")
        first = self._first_line(top)
        self.header_line = first.number if description.has_header else description.skip
        sample = [line for line in top if line.number > self.header_line]
        separator = self._separator(first)
        shown = style_of(source.text, separator, first, sample)
        decimal = "." if source.sheet else description.decimal or shown.decimal
        self.style = Style(separator, decimal)
        if not sample:
            raise self.error(first.number, "no rows follow the header")
        cells = self.style.cells(first.text)
        self.header = cells
        if not description.has_header:
            self.header = [f"column {position}" for position in range(1, len(cells) + 1)]
        # A spreadsheet may leave separators after the last cell of each line.
        rows = (self.style.cells(line.text) for line in sample)
        in_use = [any(column) for column in itertools.zip_longest(cells, *rows)]
        self.width = len(np.trim_zeros(in_use[: len(cells)], "b"))
        self.keys: dict[int, Key] = {}
        self.numeric: list[int] = []

    def _separator(self, line: Line) -> str:
        if self.source.sheet:
            return ","
        return self._description.separator_mark or separator_in(line.text)

    def _first_line(self, top: Sequence[Line]) -> Line:
        """Return the header, or the first row. A header with a key's name may follow any titles."""
        key = self._description.scenario_column
        if not (self._description.has_header and isinstance(key, str)):
            return top[0]

        def has_key(line: Line) -> str:
            return among(key, Style(self._separator(line)).cells(line.text))

        return find_header(top, first_that(has_key), MAX_TITLE_LINES).header or top[0]

    def error(self, line: int, problem: str) -> InputError:
        """Return the error for a problem, with the table and the line in front."""
        return InputError(f"{self.source}, line {line}: {problem}")

    def position(self, column: Column) -> int:
        """Return the position from 0 of a column, which is given by its header or its number."""
        name = among(column, self.header) if isinstance(column, str) else ""
        if name:
            if self.header.count(name) > 1:
                raise self.error(self.header_line, f"'{name}' heads two columns; give its number")
            return self.header.index(name)
        is_number = isinstance(column, int) or not self._description.has_header
        if is_number and str(column).isdecimal() and 0 < int(column) <= len(self.header):
            return int(column) - 1
        raise InputError(f"{self.source}: {unknown('column', column, self.header[:50])}")

    def load(self, keys: Sequence[int], numeric: Sequence[int]) -> None:
        """Read all rows: the columns at the positions `keys` as text, and `numeric` as numbers."""
        if shared := set(keys) & set(numeric):
            raise InputError(
                f"{self.source}: '{self.header[min(shared)]}' is a key, not a variable"
            )
        if not numeric:
            raise InputError(f"{self.source}: it has no column of numbers")
        self.numeric = list(numeric)
        self.spool = Spool(len(numeric))
        parser = RowParser(self.source, self.style, self.header, numeric, keys)
        code_of: list[dict[str, int]] = [{} for _ in keys]
        codes: list[list[Integers]] = [[] for _ in keys]
        line_numbers = []
        size = max(VALUES_AT_ONCE // (4 * len(self.header)), 1)
        for lines in batches(self.source.lines(self.header_line), size):
            parsed = parser.parse(lines)
            self.spool.append(parsed.numbers.T)
            line_numbers.append(np.array([line.number for line in lines]))
            for known, parts, cells in zip(code_of, codes, parsed.texts, strict=True):
                batch = [known.setdefault(cell, len(known)) for cell in cells]
                parts.append(np.array(batch, np.int32))
        self.line_numbers = np.concatenate(line_numbers)
        for position, known, parts in zip(keys, code_of, codes, strict=True):
            self.keys[position] = Key(list(known), np.concatenate(parts))

    def key(self, column: Column) -> Key:
        """Return a key column that was loaded."""
        return self.keys[self.position(column)]

    def marked(self, where: Where) -> Flags:
        """Return which rows have all these cells. A number matches however it is written."""
        chosen = np.ones(self.spool.rows, bool)
        for column, wanted in where.items():
            key = self.key(column)
            fits = np.array([wanted in (label, self.style.number(label)) for label in key.labels])
            if not fits.any():
                raise InputError(f"{self.source}: {unknown(column, wanted, key.labels[:50])}")
            chosen &= fits[key.codes]
        if not chosen.any():
            raise InputError(f"{self.source}: no row has all of {where}")
        return chosen

    def bad_cell(self, row: int, position: int, wanted: str) -> InputError:
        """Return the error for the cell of a row that is not what is `wanted`."""
        line = next(self.source.lines(int(self.line_numbers[row]) - 1))
        parser = RowParser(self.source, self.style, self.header, self.numeric)
        return parser.bad_cell(line, position, wanted)
