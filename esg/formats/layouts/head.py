"""The shape of a scenario file, as a layout has it or as a user's file shows it.

A long file has a row for each scenario and date, and a column for each variable. A wide one has a
row for each scenario and variable, and a column for each date.
"""

import csv
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from esg.errors import InputError, unknown
from esg.io.files import open_text

_PROPHET_KEYS = {
    "scenario": "SIMULATION",
    "economy": "ECONOMY",
    "class": "CLASS",
    "measure": "MEASURE",
    "term": "OS_TERM",
}
# Each layout's key columns, by their roles.
KEYS = {
    "csv": {"scenario": "scenario", "time": "time"},
    "xlsx": {"scenario": "scenario", "time": "time"},
    "moodys": {"scenario": "Trial", "step": "Timestep"},
    "prophet": _PROPHET_KEYS,
    "fac": {"marker": "!6", **_PROPHET_KEYS},
}
ROW_MARKER = "*"
_ROLES = {name.lower(): role for keys in KEYS.values() for role, name in keys.items()}
_ROLES |= {"term": "term", "parameter": "parameter"}
_COMMENTS = ("# ", "##")  # and not #N/A
_MAX_LINE = 2**24
_MAX_TITLE_LINES = 50
_MAX_FIRST_DATE = 100  # above this it is no count from time 0
_MONTH = re.compile(r"([12]\d{3})-?(0[1-9]|1[0-2])(-?\d\d)?")


class Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class Style:
    separator: str = ","
    decimal: str = "."
    newline: str = "\n"
    encoding: str = "utf-8"

    def cells(self, text: str) -> list[str]:
        """Without spaces around them, or the apostrophe that keeps a label from being a formula."""
        try:
            row = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            return [text]
        return [re.sub(r"^'(?=[=+@-])", "", cell.strip()) for cell in row]

    def number(self, cell: str) -> float | None:
        text = cell.replace(self.decimal, ".")
        return (
            float(text)
            if re.fullmatch(r"[+-]?(\d++\.?\d*+|\.\d+)([eE][+-]?\d+)?", text, re.A)
            else None
        )


def lines_of(path: Path, after: int = 0) -> Iterator[Line]:
    """The lines that hold anything, one at a time."""
    with open_text(path) as file:
        for number, text in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), 1):
            if len(text) == _MAX_LINE:
                raise InputError(f"{path}, line {number}: too long for a row of scenarios")
            if number > after and text.lstrip(',;| "\t\r\n\x1a\0') and text[:2] not in _COMMENTS:
                yield Line(number, text)


def month_of(text: str) -> int | None:
    """2025-12, 202512 or a day in it, as months since the year 0."""
    found = _MONTH.fullmatch(text)
    return 12 * int(found[1]) + int(found[2]) - 1 if found else None


@dataclass(frozen=True)
class Head:
    path: Path
    style: Style
    titles: tuple[str, ...]  # the lines above the header
    line: int  # the header's
    header: tuple[str, ...]
    roles: Mapping[str, int]  # the place of each key column
    first: tuple[tuple[int, list[str]], ...]  # the first scenario's lines and cells

    @classmethod
    def read(cls, path: Path, columns: Mapping[str, str] | None = None) -> "Head":
        """`columns` gives the file's own names of key columns, such as {"Trial": "Path"}."""
        lines = lines_of(path)
        titles: list[str] = []
        for number, text in itertools.islice(lines, _MAX_TITLE_LINES):
            for separator in "\t;|,":
                header = _rejoined(Style(separator).cells(text), separator)
                if roles := _roles(header, columns or {}):
                    sample = list(itertools.islice(lines, 200))
                    style = _style(path, separator, [line.text for line in sample], text)
                    head = cls(path, style, tuple(titles), number, tuple(header), roles, ())
                    return replace(head, first=head._first(itertools.chain(sample, lines)))
            titles.append(text.rstrip("\r\n"))
        raise InputError(
            f"{path}, line 1: no header of a scenario file, such as scenario,time or "
            "Trial,Timestep or SIMULATION,CLASS,MEASURE; if its key columns have other names, "
            "give them as --column Trial=NAME"
        )

    @property
    def layout(self) -> str:
        if "class" in self.roles:
            return "fac" if "marker" in self.roles else "prophet"
        return "moodys" if self.wide or "step" in self.roles else "csv"

    @property
    def wide(self) -> bool:
        return "class" in self.roles or "parameter" in self.roles

    @property
    def others(self) -> list[int]:
        """The columns that are not keys: the dates of a wide file, or the variables of a long."""
        return [i for i, name in enumerate(self.header) if name and i not in self.roles.values()]

    def check_layout(self, layout: str | None) -> None:
        kin = ({"prophet", "fac"}, {"csv", "moodys"})
        if layout and not any({layout, self.layout} <= family for family in kin):
            raise InputError(
                f"{self.path}, line {self.line}: this is the layout {self.layout}, not {layout}"
            )

    def _first(self, lines: Iterator[Line]) -> tuple[tuple[int, list[str]], ...]:
        """Up to the next scenario's number or, if they have none, until a variable comes again."""
        rows: list[tuple[int, list[str]]] = []
        at, seen = self.roles.get("scenario"), set()
        for number, text in lines:
            cells = self.cells(Line(number, text))
            keys = tuple(cells[i] for i in self.roles.values())
            if at is not None and rows and cells[at] != rows[0][1][at]:
                break
            if keys in seen:
                if at is None:
                    break
                raise InputError(f"{self.path}, line {number}: this row is given twice")
            seen.add(keys)
            rows.append((number, cells))
        return tuple(rows)

    def cells(self, line: Line) -> list[str]:
        cells = self.style.cells(line.text)
        if len(cells) != len(self.header):
            raise InputError(
                f"{self.path}, line {line.number}: {len(cells)} cells, where the header has "
                f"{len(self.header)}"
            )
        return cells

    def dates(self) -> tuple[str, list[float]]:
        """A wide file's dates, as months, calendar years, steps or years."""
        for at in range(max(self.roles.values()), len(self.header)):
            if not self.header[at] and any(row[at] for _, row in self.first):
                raise InputError(
                    f"{self.path}, line {self.line}: column {at + 1} has values, and no date"
                )
        cells = [self.header[i] for i in self.others]
        numbers = [self.style.number(cell) for cell in cells]
        # A spreadsheet may have saved 202512 as 202512.0.
        months = [
            month_of(c if n is None else f"{n:.10g}") for c, n in zip(cells, numbers, strict=True)
        ]
        by_month = bool(cells) and months[0] is not None
        dates: list[float] = []
        for cell, date in zip(cells, months if by_month else numbers, strict=True):
            if date is None or (dates and date <= dates[-1]):
                raise InputError(
                    f"{self.path}, line {self.line}: the column '{cell:.60}' is no key, nor a date "
                    "after the one before it"
                )
            dates.append(date)
        if by_month:
            return "month", dates
        if dates and dates[0] > _MAX_FIRST_DATE:
            if not (1900 <= dates[0] < 3000 and all(date % 1 == 0 for date in dates)):
                raise InputError(
                    f"{self.path}, line {self.line}: '{cells[0]}' is no first date; write a month "
                    "such as 202512, a year, or 0"
                )
            return "year", dates
        return ("time" if "class" in self.roles else "step"), dates


def _rejoined(cells: Sequence[str], separator: str) -> list[str]:
    """Some files leave a label such as SpotRate(Govt; 1; 3) without quotes."""
    whole: list[str] = []
    for cell in cells:
        if whole and len(whole[-1]) < 200 and whole[-1].count("(") > whole[-1].count(")"):
            whole[-1] += f"{separator} {cell}"
        else:
            whole.append(cell)
    return whole


def _roles(header: Sequence[str], columns: Mapping[str, str]) -> dict[str, int]:
    """The key columns, or nothing if this is no header."""
    words = dict(_ROLES)
    for ours, theirs in columns.items():
        if ours.lower() not in _ROLES:
            raise unknown("key column", ours, _ROLES)
        words[theirs.lower()] = _ROLES[ours.lower()]
    roles: dict[str, int] = {}
    for at, name in enumerate(header):
        role = "marker" if re.fullmatch(r"!\d+", name) else words.get(name.lower())
        if role:
            roles.setdefault(role, at)
    if header[:1] == [KEYS["fac"]["marker"]] and len(header) > len(KEYS["fac"]):
        # The marker counts the keys, so one with an unknown name is told by its place.
        free = [(role, at) for at, role in enumerate(KEYS["fac"]) if at not in roles.values()]
        roles = dict(free) | roles
    for needed, more in (
        ({"class", "measure"}, {"marker", "scenario", "economy", "term"}),
        ({"scenario", "parameter"}, set()),
        ({"scenario", "time"}, {"step"}),
        ({"scenario", "step"}, set()),
    ):
        if needed <= roles.keys():
            return {role: at for role, at in roles.items() if role in needed | more}
    return {}


def _style(path: Path, separator: str, rows: list[str], header: str) -> Style:
    with open_text(path) as file:
        encoding = file.encoding
    numbers = (re.sub(r"\([^()]*\)", "", row) for row in rows)  # without a label's (Govt,1,3)
    comma = separator != "," and any(re.search(r"\d,\d", row) for row in numbers)
    newline = "\r\n" if header.endswith("\r\n") else "\n"
    return Style(separator, "," if comma else ".", newline, encoding)
