"""Drafts a description for a file that is not understood, for the user to complete.

A draft states what the file's first lines show: its shape, its key columns and the labels that are
ours. Whatever they leave open is a `?`, which must be filled in before the draft can be used.
"""

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from esg.errors import InputError
from esg.formats.days import formats_of
from esg.formats.described import academy
from esg.formats.described.description import BLANK, Description, blanks_in
from esg.formats.described.reader import DescribedScenarios, files_in
from esg.formats.outside import NotUnderstood, OutOfOrder, OutsideScenarios, ReadOptions
from esg.formats.source import Source, sheets_of
from esg.formats.tables.head import YEAR_HEADERS, Head
from esg.formats.tables.series import among, economies_of, series_of, with_users_names
from esg.formats.text import MAX_TITLE_LINES, Style, separator_in, style_of
from esg.formats.units import excess, is_rate
from esg.io.tables.cells import fold, tenor
from esg.numerics.arrays import Array
from esg.scenarios.variables import DEFLATOR

_SAMPLE_LINES = 2000  # a judgement: enough to show the dates of a first scenario
_MAX_TABLES = 50  # that a draft lists
_TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".xlsx", ".xlsm")
# The usual headers of each key column, in lower case and without spaces or signs.
_SCENARIO_HEADERS = ("scenario", "simulation", "trial", "path", "sim", "scen", "run", "sample")
_TIME_HEADERS = (
    "time",
    "timestep",
    "step",
    "t",
    "date",
    "month",
    "period",
    *map(fold, YEAR_HEADERS),
)
_TERM_HEADERS = ("term", "maturity", "tenor")
_GUIDE = (
    "# Replace each ? and each name that starts with one. Names are such as deflator, cash, cpi,",
    "# equity_total_return, zcb_10 or spot_10, and for a whole curve spot or zcb. A form is level,",
    "# factor (1.05) or return (0.05). A unit is decimal, percent or bp. Compounding is annual,",
    "# semi-annual or continuous. To leave out a column, move its header to ignore = [...].",
)


def open_by_draft(path: Path, options: ReadOptions, error: NotUnderstood) -> OutsideScenarios:
    """Raise the error with a draft description, unless only the order of the rows was unusual."""
    keys = _draft(path, options)
    if not keys.get("variables"):
        raise InputError(str(error)) from None
    if isinstance(error, OutOfOrder):
        entries = {name: entry for name, entry in keys["variables"].items() if name[0] != BLANK}
        known = keys | {"variables": entries}
        if entries and not any(blanks_in(known)):
            described = Description.parse(known)
            return DescribedScenarios(path, replace(options, columns={}, variables={}), described)
    raise InputError(
        f"{error}\n{_built_in_hint(path, keys)}To describe the layout, complete this draft, save "
        f"it as layout.toml, and give that as --layout:\n\n{_as_toml(keys)}"
    ) from None


def _built_in_hint(path: Path, keys: Mapping[str, Any]) -> str:
    """Return a line on the built-in layout that a matrix may be in, if any."""
    if keys["shape"] != "matrix":
        return ""
    theirs = [str(entry.file) for entry in academy.description().variables.values()]
    names = files_in(path) if path.is_dir() else [path.name]
    if any(among(name, theirs) for name in names):
        return "If these are the American Academy's scenarios, give --layout academy.\n"
    return "If this is DNB's CSV file, give --layout dnb.\n" if path.is_file() else ""


def _draft(path: Path, options: ReadOptions) -> dict[str, Any]:
    """Return the keys of a draft. Its first table settles all but the entries of the others."""
    files: dict[str | None, Path] = {None: path}
    if path.is_dir():
        names = [name for name in files_in(path) if name.lower().endswith(_TABLE_SUFFIXES)]
        files = {name: path / name for name in names}
    places: list[tuple[str | None, str | None]] = []
    for name, file in files.items():
        places += [(name, sheet) for sheet in sheets_of(file)] or [(name, None)]
    keys: dict[str, Any] = {}
    entries: dict[str, Any] = {}
    for name, sheet in places[:_MAX_TABLES]:
        sample = _Sample.of(Source(files[name], sheet), options)
        if sample is None:
            continue
        keys = keys or sample.table_keys()
        place = {key: label for key, label in (("file", name), ("sheet", sheet)) if label}
        for variable, entry in sample.entries(sheet or files[name].stem).items():
            entries[f"{BLANK} {variable} {len(entries)}" if variable in entries else variable] = (
                place | entry
            )
    return keys | {"variables": entries}


@dataclass(frozen=True)
class _Sample:
    """The first lines of a table."""

    source: Source
    options: ReadOptions
    style: Style
    skip: int  # the number of lines above it
    header: list[str]  # which is empty if it has none
    rows: list[list[str]]

    @classmethod
    def of(cls, source: Source, options: ReadOptions) -> Self | None:
        """Return the sample from the first line that is as wide as the rest, if it has numbers."""
        lines = list(itertools.islice(source.lines(), _SAMPLE_LINES))
        if not lines:
            return None
        typical = lines[min(len(lines) // 2, MAX_TITLE_LINES)]
        style = style_of(source.text, separator_in(typical.text), typical, lines[1:] or lines)
        width = len(style.cells(typical.text))
        table = [(line.number, style.cells(line.text)) for line in lines]
        table = [(number, cells) for number, cells in table if len(cells) == width]
        # In a sheet, a title is as wide as the table, but has one cell filled.
        while len(table) > 1 and width > 2 and not any(table[0][1][1:]):
            table.pop(0)
        rows = [cells for _, cells in table]
        numbers = [style.number(cell) for cell in rows[0] if cell]
        has_header = None in numbers or (len(numbers) > 2 and numbers == [*range(len(numbers))])
        header = rows.pop(0) if has_header else []
        if not any(style.number(cell) is not None for row in rows for cell in row):
            return None
        return cls(source, options, style, table[0][0] - 1, header, rows)

    def _key(self, usual: Sequence[str], *ours: str) -> str | None:
        """Return the header of a key column: the user's name for one of `ours`, or a usual one."""
        given = [fold(name) for key, name in self.options.columns.items() if key.lower() in ours]
        by_word = {fold(name): name for name in reversed(self.header)}
        return next((by_word[word] for word in (*given, *usual) if word in by_word), None)

    @cached_property
    def scenario(self) -> str | None:
        """The header of the scenarios, if there is one."""
        return self._key(_SCENARIO_HEADERS, "scenario", "trial", "simulation")

    @cached_property
    def time(self) -> str | None:
        """The header of the dates, if there is one."""
        return self._key(_TIME_HEADERS, "time", "timestep")

    @cached_property
    def others(self) -> list[str]:
        """The headers that are neither of those, nor to be ignored."""
        taken = (self.scenario, self.time, "", *self.options.ignore)
        return [name for name in self.header if name not in taken]

    @cached_property
    def marks(self) -> list[str]:
        """The other columns that hold text, and so tell rows apart."""
        return [
            name
            for name in self.others
            if np.isnan(self._numbers(name)).all() and any(self._cells(name))
        ]

    @cached_property
    def is_long(self) -> bool:
        """Whether it has dates down the side, and not along the top."""
        # A header such as `0`, `t12` or `2025-12-31` is a date or a step, and has a digit.
        is_word = [
            not any(map(str.isdigit, name)) for name in self.others if name not in self.marks
        ]
        return self.time is not None or sum(is_word) > len(is_word) / 2

    def _cells(self, name: str) -> list[str]:
        column = self.header.index(name)
        return [row[column] for row in self.rows]

    def _numbers(self, name: str) -> Array:
        return np.array([self.style.number(cell) for cell in self._cells(name)], float)

    def table_keys(self) -> dict[str, Any]:
        """Return the keys that say how a table is laid out, and what its dates are."""
        keys: dict[str, Any] = {"shape": "long" if self.is_long else "matrix"}
        if self.is_long:
            keys |= {"scenario": self.scenario or BLANK, "time": self.time or BLANK}
            dates = self._cells(self.time) if self.time else []
        else:
            keys["header"] = bool(self.header)
            if self.scenario:
                keys["scenario"] = self.scenario
            dates = [name for name in self.others if name not in self.marks]
        if self.skip and not self.scenario:
            keys["skip"] = self.skip
        marks = [name for name in self.marks if name != self._key(_TERM_HEADERS)]
        if marks:
            keys["where"] = dict.fromkeys(marks, BLANK)
        return keys | self._date_keys(list(dict.fromkeys(dates)))

    def _date_keys(self, labels: Sequence[str]) -> dict[str, Any]:
        """Return the keys that say what the labels of dates mean."""
        if formats := formats_of(labels):
            return {"date_format": formats[0] if len(formats) == 1 else BLANK, "start": BLANK}
        numbers = np.array([self.style.number(label) for label in labels], float)
        if self.is_long and np.isnan(numbers).any():
            return {"date_format": BLANK, "start": BLANK}
        if self.is_long and numbers.size and numbers.min() > 0 and not (numbers % 1).any():
            return {"outputs_per_year": self.options.outputs_per_year or BLANK, "first_step": BLANK}
        if self.options.outputs_per_year:
            return {"outputs_per_year": self.options.outputs_per_year}
        word = fold(self.time or "")
        if word in map(fold, YEAR_HEADERS) or (numbers % 1 > 0).any():
            return {}
        # As in a file that is sorted by scenario, a time below 12 is taken for years.
        if (
            word == "time"
            and len(self.rows) < _SAMPLE_LINES - MAX_TITLE_LINES
            and numbers.max() < 12
        ):
            return {}
        return {"outputs_per_year": 12 if word == "month" else BLANK}

    def entries(self, stem: str) -> dict[str, dict[str, Any]]:
        """Return an entry for each variable or curve. `stem` names a matrix's only variable."""
        if not self.is_long:
            return {f"{BLANK} {stem}": {"form": BLANK}}
        term = self._key(_TERM_HEADERS)
        names = [name for name in self.others if name != term and name not in self.marks]
        curve = {"unit": BLANK, "compounding": BLANK}
        entries: dict[str, dict[str, Any]] = {}
        known = self._recognised(names)
        for name in names:
            counted = re.fullmatch(r"(.+/)\d+", name)  # as ORE's DiscountCurve/EUR/0
            if name in known:
                entries.update(known[name])
            elif term:
                entries[f"{BLANK} {name}"] = {"column": name, "term": term, **curve}
            elif self.style.number(name) or tenor(name):
                entries[f"{BLANK} curve"] = {"column": "{term}", **curve}
            elif counted:
                entries[f"{BLANK} {counted[1]}"] = {
                    "column": counted[1] + "{index}",
                    "terms": BLANK,
                }
            elif fold(name) == "numeraire":
                entries[DEFLATOR] = {"column": name, "reciprocal": True}
            else:
                entries[f"{BLANK} {name}"] = {"column": name}
        return entries

    def _recognised(self, names: Sequence[str]) -> dict[str, dict[str, dict[str, Any]]]:
        """Return our name and the entry of each header that the built-in layouts know."""
        keys = {name: column for column, name in enumerate(self.header) if name not in names}
        head = Head(
            self.source,
            self.style,
            (),
            0,
            tuple(self.header),
            {f"key {column}": column for column in keys.values()},
        )
        all_series = with_users_names(head, series_of(head), self.options.variables, ())
        economies = economies_of(all_series)
        home = self.options.economy or next(iter(economies), "")
        variables = {
            series.label: series.variable.seen_from(home)
            for series in all_series
            if series.variable and series.variable.kind != "column"
        }
        known = {}
        taken = set()
        for label, variable in variables.items():
            entry: dict[str, Any] = {"column": label}
            is_stated = self.options.rate_unit and is_rate(variable)
            if excess(variable, self._numbers(label)) > 1 and not is_stated:
                entry["unit"] = BLANK
            is_placed = among(variable.subject, self.options.currencies)
            if (
                variable.is_asset
                and not is_placed
                and any(other.economy for other in variables.values())
            ):
                entry["currency"] = BLANK
            if variable.name not in taken:
                known[label] = {variable.name: entry}
            taken.add(variable.name)
        return known


def _as_toml(keys: Mapping[str, Any]) -> str:
    """Return a draft's text, with a comment on each key that is open."""

    def value(item: Any) -> str:
        if isinstance(item, Mapping):
            return f"{{ {', '.join(pair(*entry) for entry in item.items())} }}"
        return json.dumps(item, ensure_ascii=False)

    def pair(key: str, item: Any) -> str:
        is_bare = re.fullmatch(r"\w+", key, re.ASCII)
        return f"{key if is_bare else value(key)} = {value(item)}"

    lines = []
    for key, item in keys.items():
        if key != "variables":
            is_open = any(blanks_in({key: item}))
            comment = f"  # {Description.model_fields[key].description}" if is_open else ""
            lines.append(pair(key, item) + comment)
    entries = [pair(name, entry) for name, entry in keys["variables"].items()]
    return "\n".join([*lines, "", *_GUIDE, "[variables]", *entries])
