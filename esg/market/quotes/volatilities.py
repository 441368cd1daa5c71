"""Quoted volatilities as decimals a year, whatever unit and period the file has them in."""

import math
import re
from dataclasses import replace

import numpy as np

from esg.errors import InputError
from esg.io.tables.cells import show
from esg.io.tables.column import Column
from esg.io.tables.columns import Columns
from esg.io.tables.hints import setting
from esg.io.tables.labels import UNIT_HEADERS, parts, unit_of, unread
from esg.io.tables.table import Table
from esg.market.quotes.common import QuoteKeys, VolatilityType
from esg.numerics.arrays import Array

PERIODS = {"day": 252, "calendar-day": 365, "week": 52, "month": 12, "year": 1}
_TYPES: dict[VolatilityType, str] = {
    "shifted": r"shifted|displaced|\bsln\b",
    "lognormal": r"log ?normal|\bblack(?! ?rock)",
    "normal": r"(?<!log)(?<!log )normal(?!i[sz]ed)|bachelier",
}
_PER = r"(?P<per>calendar day|day|d|week|wk|month)s?\b"
_QUALIFIER = r"(business |trading |working )?"
_AFTER_UNIT = re.compile(
    rf"(bps?|%|pct|percent|points?|vol\w*)\)? ?(/|per |a ) ?{_QUALIFIER}{_PER}"
)
_IN_CELL = re.compile(rf"(?i) ?(/|per ) ?{_QUALIFIER}{_PER}$")
_IN_HEADER = re.compile(rf"\b{_PER}|\b(?P<often>dai|week|month)ly\b")
# What the header of volatilities may hold in brackets.
KNOWN = {
    "normal", "bachelier", "log", "lognormal", "black", "shifted", "implied", "atm", "vol",
    "business", "trading", "working", "calendar", "day", "days", "d", "daily", "week", "weekly",
    "wk", "month", "monthly",
}  # fmt: skip


def described_volatility(columns: Columns) -> Column | None:
    """The one column whose header is `vol` with its type, unit or period, as in `daily bp vol`."""
    nouns = {"vol", "vols", "volatility"}
    alike = [
        one
        for one in columns.rest
        if nouns & set(parts(one.name))
        and not unread(f"({' '.join(parts(one.name))})", KNOWN | nouns)
    ]
    return columns.use(alike[0], "volatility", KNOWN) if len(alike) == 1 else None


def with_conventions(table: Table, keys: QuoteKeys) -> tuple[Table, QuoteKeys]:
    """A column that says `bp per day` or `lognormal` in every row counts as the title does."""
    lines: list[str] = []
    used = []
    for one in table.headed({*UNIT_HEADERS, "type", "convention", "model"}):
        about = set(parts(one.name)[:-1]) <= {"vol", "volatility", "quote"}
        if not about or keys.ignores(one.name, table.position(one)):
            continue
        said = {f"vol {show(one.cells[i]).lower()}" for i in one.present()}
        if not any(types_in(line) or unit_of(line) or _AFTER_UNIT.search(line) for line in said):
            continue
        if len(said) > 1:
            problem = "the rows do not all quote in the same way; keep those of one kind, or set"
            raise one.error(0, f"{problem} {setting('ignore', [table.handle(one)])}")
        lines += said
        used.append(table.position(one))
    notation = replace(table.notation, title="\n".join([*lines, table.title]))
    return replace(table, notation=notation), keys.replace(ignore=[*keys.ignore, *used])


def volatility_title(column: Column) -> str:
    """The title without its lines about strikes, whose unit is not that of the volatilities."""
    lines = column.notation.title.split("\n")
    return "\n".join(line for line in lines if not is_about_strikes(line))


def is_about_strikes(line: str) -> bool:
    return bool(re.search(r"(?i)strike|offset|moneyness", line)) and "vol" not in line.lower()


def types_in(text: str) -> list[VolatilityType]:
    said = " ".join(parts(text))
    return [kind for kind, pattern in _TYPES.items() if re.search(pattern, said)]


def stated_type(column: Column) -> VolatilityType | None:
    """By the header, or else by a title that names one type only."""
    for text, alone in ((column.name, False), (volatility_title(column), True)):
        found = types_in(text)
        if "normal" in found and len(found) > 1 and alone:
            return None
        if found:
            return found[0]
    return None


def volatilities(column: Column, keys: QuoteKeys, usual: tuple[float, float]) -> Array:
    """NaN for a blank. Sizes are judged later, by the type, and only for the quotes in use."""
    title = volatility_title(column)
    column = _period_to_title(replace(column, notation=replace(column.notation, title=title)))
    limit = usual[1] if unit_of(title) else math.inf
    values = column.rates(keys.unit, limit=limit, blank=math.nan)
    period = keys.volatility_per or _stated_period(column)
    # In a title, the word may as well say how often the file is made, so the size must decide.
    daily = period is None and "daily" in parts(title) and not np.isnan(values).all()
    if daily and np.nanmedian(values) * math.sqrt(PERIODS["day"]) < usual[1] / 2:
        raise InputError(
            f"{column.notation.grid.place}: the title says 'daily', and the volatilities are "
            f"small enough to be per day; set {setting('volatility_per', 'day', 'year')}"
        )
    return values * math.sqrt(PERIODS[period or "year"])


def _period_to_title(column: Column) -> Column:
    """Cells such as `4.5bp/day`, all with one period, as `4.5bp` under the title `vol/day`."""
    found = {i: _IN_CELL.search(show(column.cells[i])[:100]) for i in column.present()}
    if len({one and one[0].lower() for one in found.values()}) != 1 or None in found.values():
        return column
    cells = [_IN_CELL.sub("", cell) if isinstance(cell, str) else cell for cell in column.cells]
    title = f"vol{next(one[0] for one in found.values() if one)}\n{column.notation.title}"
    return replace(column, cells=cells, notation=replace(column.notation, title=title))


def _stated_period(column: Column) -> str | None:
    header = column.name.lower().replace("_", " ")
    found = _AFTER_UNIT.search(header) or _AFTER_UNIT.search(column.notation.title.lower())
    # In a matrix's corner, `days` is the unit of a side.
    found = found or _IN_HEADER.search(header)
    if not found or (column.labels and found.re is _IN_HEADER and found["per"]):
        return None
    word = found["per"] or found["often"]
    return next(period for period in PERIODS if period[0] == word[0])
