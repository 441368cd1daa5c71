"""The top of a user's scenario file: its titles, its header and its first scenario.

These show the file's layout, its style of text, its variables and its dates. The reader of outside
files and the export by template both start here. A key column is known by its role, such as
"scenario", "time" or "class", whatever the file calls it. The role "marker" is the first column of
a Prophet .fac file, whose header, such as `!6`, counts the key columns.
"""

import datetime as dt
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import NamedTuple

from esg.errors import InputError, unknown
from esg.formats.days import formats_of, read_day
from esg.formats.outside import NotUnderstood
from esg.formats.source import Source, sheets_of
from esg.formats.tables.layouts import (
    CSV,
    FAC,
    INTERCHANGEABLE,
    MOODYS,
    PROPHET,
    TABLE_LAYOUTS,
    XLSX,
    TableLayout,
)
from esg.formats.text import (
    MAX_TITLE_LINES,
    SAMPLE_LINES,
    SEPARATORS,
    Line,
    Style,
    month_of,
    style_of,
)
from esg.io.tables.header import find_header, first_that
from esg.io.tables.hints import listing

# The role of each key column's name, in lower case.
_ROLES = {
    **{
        name.lower(): role
        for layout in TABLE_LAYOUTS.values()
        for role, name in layout.keys.items()
    },
    "term": "term",
    "parameter": "parameter",
}
# The roles that make a line a header, each with those that are keys too if they are there.
_HEADER_ROLES: tuple[tuple[set[str], set[str]], ...] = (
    ({"class", "measure"}, {"marker", "scenario", "economy", "term"}),
    ({"scenario", "parameter"}, set()),
    ({"scenario", "time"}, {"step"}),
    ({"scenario", "step"}, set()),
)
# The headers that count years, and so are the key "time" of a file that has no other.
YEAR_HEADERS = ("year", "projection year", "projection_year")

# These bounds are judgements, which keep the search short in a file that is something else.
_MAX_LABEL_LENGTH = 200
_MAX_FIRST_DATE = 100  # a first date above this is no count from time 0


class DateForm(Enum):
    """How a file writes its dates."""

    MONTH = auto()  # calendar months, held as month counts
    YEAR = auto()  # calendar years
    DAY = auto()  # calendar days, held as years from the first
    STEP = auto()  # steps from time 0, without a unit
    TIME = auto()  # years from time 0


class Row(NamedTuple):
    """The cells of a line, with the line's number."""

    line: int
    cells: list[str]


class _Header(NamedTuple):
    """A line that has been recognised as a header."""

    separator: str
    cells: list[str]
    roles: dict[str, int]


@dataclass(frozen=True)
class Head:
    """What the top of a file shows."""

    source: Source
    style: Style
    titles: tuple[str, ...]  # the lines above the header
    line: int  # the header's number
    header: tuple[str, ...]
    roles: Mapping[str, int]  # the position of each key column
    first_scenario: tuple[Row, ...] = ()
    other_sheets: int = 0  # of its workbook, which have no header of a scenario file

    @classmethod
    def read(cls, path: Path, columns: Mapping[str, str]) -> "Head":
        """Read a file's top. `columns` has its own names of key columns, as {"Trial": "Path"}."""
        sheets = sheets_of(path)
        if len(sheets) < 2:
            return cls._of(Source(path), columns)
        heads = []
        for sheet in sheets:
            with suppress(NotUnderstood):
                heads.append(cls._of(Source(path, sheet), columns))
        if len(heads) != 1:
            raise NotUnderstood(
                f"{path}: {len(heads)} of its sheets ({listing(sheets)}) have the header of a "
                "scenario file, and one is needed"
            )
        return replace(heads[0], other_sheets=len(sheets) - 1)

    @classmethod
    def _of(cls, source: Source, columns: Mapping[str, str]) -> "Head":
        """Read the top of a text file, or of one sheet."""
        lines = source.lines()
        is_header = partial(_as_header, columns=columns)
        top = find_header(lines, first_that(is_header), limit=MAX_TITLE_LINES)
        line = top.header
        header = _as_header(line, columns) if line else None
        if line is None or header is None:
            raise NotUnderstood(
                f"{source}, line 1: no header of a scenario file, such as scenario,time or "
                "Trial,Timestep or SIMULATION,CLASS,MEASURE; if its key columns have other names, "
                "give them as --column Trial=NAME --column Timestep=NAME, or time=NAME for years"
            )
        sample = list(itertools.islice(lines, SAMPLE_LINES))
        head = cls(
            source=source,
            style=style_of(source.text, header.separator, line, sample),
            titles=tuple(title.text.rstrip("\r\n") for title in top.titles),
            line=line.number,
            header=tuple(header.cells),
            roles=header.roles,
        )
        return replace(head, first_scenario=head._first_rows(itertools.chain(sample, lines)))

    @property
    def path(self) -> Path:
        """The file."""
        return self.source.path

    @property
    def date_column(self) -> int:
        """The position of the times or steps in a long file."""
        return self.roles["time"] if "time" in self.roles else self.roles["step"]

    @property
    def date_cells(self) -> list[str]:
        """The times, steps or calendar dates of a long file's first scenario."""
        return [row.cells[self.date_column] for row in self.first_scenario]

    def calendar(self) -> tuple[str, list[dt.date]] | None:
        """Return the format and the days of a long file's calendar dates, or None if it counts."""
        cells = self.date_cells
        formats = formats_of(cells)
        readings = [[day for cell in cells if (day := read_day(cell, form))] for form in formats]
        if any(days != readings[0] for days in readings):
            raise self.not_understood(
                f"in dates such as '{cells[-1]}', the day or the month may come first"
            )
        return (formats[0], readings[0]) if formats else None

    @property
    def layout(self) -> TableLayout:
        """The layout that the key columns show."""
        if "class" in self.roles:
            return FAC if "marker" in self.roles else PROPHET
        return MOODYS if self.is_wide or "step" in self.roles else CSV

    @property
    def is_wide(self) -> bool:
        """Whether the file has a column for each date, and not for each variable."""
        return "class" in self.roles or "parameter" in self.roles

    @property
    def data_columns(self) -> list[int]:
        """The positions of the named columns that are not keys: the dates, or the variables."""
        keys = set(self.roles.values())
        return [column for column, name in enumerate(self.header) if name and column not in keys]

    def error(self, problem: str, line: int | None = None) -> InputError:
        """Return the error for a problem at a line, which by default is the header's."""
        return InputError(f"{self.source}, line {line or self.line}: {problem}")

    def not_understood(self, problem: str, line: int | None = None) -> NotUnderstood:
        """Return the same error for a problem that a description of the layout may settle."""
        return NotUnderstood(str(self.error(problem, line)))

    def check_layout(self, wanted: str | None) -> None:
        """Refuse the file if the user named a layout, and the file has another."""
        actual = self.layout.name
        if wanted == XLSX.name and self.source.sheet:
            return
        if wanted and not any({wanted, actual} <= pair for pair in INTERCHANGEABLE):
            raise self.error(f"this is the layout {actual}, not {wanted}")

    def dates(self) -> tuple[DateForm, list[float]]:
        """Return the form of the dates in a wide file's header, and their rising values."""
        for column in range(max(self.roles.values()), len(self.header)):
            if not self.header[column] and any(row.cells[column] for row in self.first_scenario):
                raise self.error(f"column {column + 1} has values, and no date")
        cells = [self.header[column] for column in self.data_columns]
        if cells and self._month(cells[0]) is not None:
            return DateForm.MONTH, self._rising(cells, [self._month(cell) for cell in cells])
        dates = self._rising(cells, [self.style.number(cell) for cell in cells])
        if not dates or dates[0] <= _MAX_FIRST_DATE:
            return (DateForm.TIME if self.layout.has_classes else DateForm.STEP), dates
        if not (1900 <= dates[0] < 3000 and all(date % 1 == 0 for date in dates)):
            raise self.error(
                f"'{cells[0]}' is no first date; write a month such as 202512, a year, or 0"
            )
        return DateForm.YEAR, dates

    def _month(self, cell: str) -> int | None:
        """Return the month in a cell. A spreadsheet may have saved 202512 as 202512.0."""
        number = self.style.number(cell)
        return month_of(cell if number is None else f"{number:.10g}")

    def _rising(self, cells: Sequence[str], readings: Sequence[float | None]) -> list[float]:
        """Return the dates that were read from header cells, unless one is none or out of order."""
        dates: list[float] = []
        for cell, date in zip(cells, readings, strict=True):
            if date is None or (dates and date <= dates[-1]):
                raise self.error(
                    f"the column '{cell:.60}' is no key, nor a date after the one before it"
                )
            dates.append(date)
        return dates

    def _first_rows(self, lines: Iterator[Line]) -> tuple[Row, ...]:
        """Return the rows up to the next scenario's number or, without one, until keys repeat."""
        rows: list[Row] = []
        seen_keys = set()
        scenario = self.roles.get("scenario")
        for line in lines:
            cells = self.style.cells(line.text)
            if len(cells) != len(self.header):
                problem = f"{len(cells)} cells, where the header has {len(self.header)}"
                raise self.error(problem, line.number)
            if scenario is not None and rows and cells[scenario] != rows[0].cells[scenario]:
                break
            keys = tuple(cells[column] for column in self.roles.values())
            if keys in seen_keys:
                if scenario is None:
                    break
                raise self.not_understood("this row is given twice", line.number)
            seen_keys.add(keys)
            rows.append(Row(line.number, cells))
        return tuple(rows)


def _as_header(line: Line, columns: Mapping[str, str]) -> _Header | None:
    """Return a line as a header, under the first separator that shows key columns, or None."""
    for separator in SEPARATORS:
        cells = _with_brackets_joined(Style(separator).cells(line.text), separator)
        if roles := _key_columns(cells, columns):
            return _Header(separator, cells, roles)
    return None


def _with_brackets_joined(cells: Sequence[str], separator: str) -> list[str]:
    """Return the cells with any label rejoined that had no quotes, as SpotRate(Govt; 1; 3)."""
    labels: list[str] = []
    for cell in cells:
        last = labels[-1] if labels else ""
        if len(last) < _MAX_LABEL_LENGTH and last.count("(") > last.count(")"):
            labels[-1] += f"{separator} {cell}"
        else:
            labels.append(cell)
    return labels


def _key_columns(header: Sequence[str], columns: Mapping[str, str]) -> dict[str, int]:
    """Return the position of each key column by its role, or nothing if this is no header."""
    role_of = dict(_ROLES)
    for ours, theirs in columns.items():
        if ours.lower() not in _ROLES:
            raise unknown("key column", ours, _ROLES)
        role_of[theirs.lower()] = _ROLES[ours.lower()]
    roles: dict[str, int] = {}
    for column, name in enumerate(header):
        role = "marker" if re.fullmatch(r"!\d+", name) else role_of.get(name.lower())
        if role:
            roles.setdefault(role, column)
    years = [column for column, name in enumerate(header) if name.lower() in YEAR_HEADERS]
    if years and not roles.keys() & {"time", "step"}:
        roles["time"] = years[0]
    if len(header) > len(FAC.keys) and header[0] == FAC.keys["marker"]:
        # The marker counts the keys, so one with an unknown name is told by its place.
        taken = set(roles.values())
        by_place = {role: column for column, role in enumerate(FAC.keys) if column not in taken}
        roles = by_place | roles
    for required, optional in _HEADER_ROLES:
        if required <= roles.keys():
            return {role: column for role, column in roles.items() if role in required | optional}
    return {}
