"""Quoted volatilities as decimals a year, whatever unit and period the file has them in.

A file may state its conventions in a header (`vol (bp/day)`), in its title, in a column with one
value throughout, or in the cells themselves (`4.5bp/day`). The last two are moved to the title,
so that headers and titles are all that must be understood.

The title is the text above a table's header. The type of a volatility is normal, log-normal or
shifted log-normal.
"""

import math
import re
from dataclasses import replace

import numpy as np

from esg.errors import InputError
from esg.io.tables.cells import show
from esg.io.tables.column import Column
from esg.io.tables.hints import setting
from esg.io.tables.labels import UNIT_HEADERS, parts, unit_of, unread
from esg.io.tables.lookup import ColumnLookup
from esg.io.tables.table import Table
from esg.market.quotes.common import QuoteKeys
from esg.numerics.arrays import Array
from esg.options.quotes import VolatilityType

# The square root of this makes a volatility per period a yearly one. A plain day is a trading day.
_PERIODS_IN_A_YEAR = {"day": 252, "calendar-day": 365, "week": 52, "month": 12, "year": 1}
_PERIOD_OF_WORD = {
    **dict.fromkeys(("day", "d", "daily"), "day"),
    "calendar day": "calendar-day",
    **dict.fromkeys(("week", "wk", "weekly"), "week"),
    **dict.fromkeys(("month", "monthly"), "month"),
}
_TYPE_PATTERNS: dict[VolatilityType, str] = {
    "shifted": r"shifted|displaced|\bsln\b",
    "lognormal": r"log ?normal|\bblack(?! ?rock)",
    "normal": r"(?<!log)(?<!log )normal(?!i[sz]ed)|bachelier",
}
_PERIOD = r"(?P<period>calendar day|day|d|week|wk|month)s?\b"
_DAY_COUNT = r"(business |trading |working )?"
_PERIOD_AFTER_UNIT = re.compile(  # as in "bp per day"
    rf"(bps?|%|pct|percent|points?|vol\w*)\)? ?(/|per |a ) ?{_DAY_COUNT}{_PERIOD}"
)
_PERIOD_IN_CELL = re.compile(rf"(?i) ?(/|per ) ?{_DAY_COUNT}{_PERIOD}$")
_PERIOD_IN_HEADER = re.compile(rf"\b{_PERIOD}|\b(?P<adjective>daily|weekly|monthly)\b")
# What the header of volatilities may hold in brackets.
VOLATILITY_WORDS = {
    "normal", "bachelier", "log", "lognormal", "black", "shifted", "implied", "atm", "vol",
    "business", "trading", "working", "calendar", "day", "days", "d", "daily", "week", "weekly",
    "wk", "month", "monthly",
}  # fmt: skip


def read_volatilities(column: Column, keys: QuoteKeys, usual: tuple[float, float]) -> Array:
    """Return a column's volatilities as decimals a year, with NaN for a blank.

    `usual` is the range of a typical quote, which here only tests what the title says. The caller
    judges the sizes, once it has left out the quotes that are not used.
    """
    title = _title_without_strikes(column)
    column = _with_period_in_title(_with_title(column, title))
    # A unit in the title is believed only if a figure is past the limit, so too large for a
    # decimal.
    limit = usual[1] if unit_of(title) else math.inf
    values = column.rates(keys.unit, limit=limit, blank=math.nan)
    period = keys.volatility_per or _stated_period(column)
    # In a title, the word may as well say how often the file is made, so the size must decide.
    may_be_daily = period is None and "daily" in parts(title) and not np.isnan(values).all()
    if may_be_daily and np.nanmedian(values) * math.sqrt(_PERIODS_IN_A_YEAR["day"]) < usual[1] / 2:
        raise InputError(
            f"{column.file}: the title says 'daily', and the volatilities are "
            f"small enough to be per day; set {setting('volatility_per', 'day', 'year')}"
        )
    return values * math.sqrt(_PERIODS_IN_A_YEAR[period or "year"])


def described_volatility(columns: ColumnLookup) -> Column | None:
    """Take the one column headed `vol` with its type, unit or period, as in `daily bp vol`."""
    nouns = {"vol", "vols", "volatility"}
    candidates = []
    for column in columns.unclaimed:
        words = parts(column.name)
        # `unread` lists unknown words in brackets only, so the whole header is put in brackets.
        if nouns & set(words) and not unread(f"({' '.join(words)})", VOLATILITY_WORDS | nouns):
            candidates.append(column)
    if len(candidates) != 1:
        return None
    return columns.use(candidates[0], "volatility", VOLATILITY_WORDS)


def with_conventions(table: Table, keys: QuoteKeys) -> tuple[Table, QuoteKeys]:
    """Move a column that says `bp per day` or `lognormal` in every row to the table's title.

    The keys that are returned ignore that column.
    """
    title_lines: list[str] = []
    positions = []
    for column in table.headed({*UNIT_HEADERS, "type", "convention", "model"}):
        is_about_volatility = set(parts(column.name)[:-1]) <= {"vol", "volatility", "quote"}
        if not is_about_volatility or keys.ignores(column.name, table.position(column)):
            continue
        lines = {f"vol {show(column.cells[i]).lower()}" for i in column.present()}
        if not any(map(_states_convention, lines)):
            continue
        if len(lines) > 1:
            problem = "the rows do not all quote in the same way; keep those of one kind, or set"
            raise column.error(0, f"{problem} {setting('ignore', [table.handle(column)])}")
        title_lines += lines
        positions.append(table.position(column))
    notation = replace(table.notation, title="\n".join([*title_lines, table.title]))
    return replace(table, notation=notation), keys.replace(ignore=[*keys.ignore, *positions])


def _states_convention(text: str) -> bool:
    return bool(_types_in(text) or unit_of(text) or _PERIOD_AFTER_UNIT.search(text))


def is_about_strikes(line: str) -> bool:
    """Return whether a line of a title speaks of the strikes, and not of the volatilities."""
    return bool(re.search(r"(?i)strike|offset|moneyness", line)) and "vol" not in line.lower()


def stated_type(column: Column) -> VolatilityType | None:
    """Return the type that the header names, or else the title; None if neither is clear."""
    if in_header := _types_in(column.name):
        return in_header[0]
    in_title = _types_in(_title_without_strikes(column))
    # "Shifted log-normal" is one type, but a title that has "normal" and another covers several.
    if not in_title or ("normal" in in_title and len(in_title) > 1):
        return None
    return in_title[0]


def _types_in(text: str) -> list[VolatilityType]:
    words = " ".join(parts(text))
    return [kind for kind, pattern in _TYPE_PATTERNS.items() if re.search(pattern, words)]


def _title_without_strikes(column: Column) -> str:
    """Return the title without its lines about strikes, whose unit is not that of volatilities."""
    lines = column.notation.title.split("\n")
    return "\n".join(line for line in lines if not is_about_strikes(line))


def _with_title(column: Column, title: str) -> Column:
    return replace(column, notation=replace(column.notation, title=title))


def _with_period_in_title(column: Column) -> Column:
    """Return cells such as `4.5bp/day`, if all have one period, as `4.5bp` under `vol/day`."""
    suffixes = []
    for i in column.present():
        match = _PERIOD_IN_CELL.search(show(column.cells[i])[:100])  # a long cell is no figure
        if match is None:
            return column
        suffixes.append(match[0])
    if len({suffix.lower() for suffix in suffixes}) != 1:
        return column
    cells = [
        _PERIOD_IN_CELL.sub("", cell) if isinstance(cell, str) else cell for cell in column.cells
    ]
    return _with_title(replace(column, cells=cells), f"vol{suffixes[0]}\n{column.notation.title}")


def _stated_period(column: Column) -> str | None:
    """Return the period that the header or the title gives the volatilities, or None."""
    header = column.name.lower().replace("_", " ")
    for text in (header, column.notation.title.lower()):
        if match := _PERIOD_AFTER_UNIT.search(text):
            return _PERIOD_OF_WORD[match["period"]]
    match = _PERIOD_IN_HEADER.search(header)
    if match is None:
        return None
    if match["adjective"]:
        return _PERIOD_OF_WORD[match["adjective"]]
    # Cells with `labels` are a matrix's. In its corner, a bare `days` is the unit of an axis.
    return None if column.labels else _PERIOD_OF_WORD[match["period"]]
