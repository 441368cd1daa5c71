"""One cell as people type it: a number, a term or a date.

Each parser returns None for a cell that is not of its kind, and raises `Ambiguous` for one that
can be read in two ways.
"""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Literal

from esg.errors import InputError

Cell = str | float | dt.date  # "" is blank
Unit = Literal["decimal", "percent", "bp"]
TermUnit = Literal["years", "quarters", "months", "weeks", "days"]
DecimalMark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy"]

PER_YEAR = {"years": 1.0, "quarters": 4.0, "months": 12.0, "weeks": 365 / 7, "days": 365.0}
UNCALCULATED = "a formula that was never calculated"
_LONGEST_VALUE = 100  # characters


class Percent(float):
    """A workbook's number that is shown as a percentage: 0.025 for 2.5%."""


class Ambiguous(Exception):
    """The cell has two readings, and the caller did not say which."""


_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060\x1a"))
_PLAIN = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | dict.fromkeys("’‘", "'"))
_MISSING = re.compile(r"|-+|\.|n[/.]?[ad]\.?|nan|null|none", re.I)
# In any language of Excel or LibreOffice, and from Bloomberg's add-in.
_ERROR = re.compile(r"#(n[/.]?[abdv]\b.{0,60}|[^\s#]{2,16}[!?]|#{2,})|err:\d{3}", re.I)
_CURRENCY = r"(?:[€$£¥]|eur|usd|gbp|chf)"
_NUMBER = re.compile(
    rf"(?P<sign>[+-]?) ?(?:{_CURRENCY} ?(?P<inner>-?))?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    rf"(?P<power>e[+-]?\d+)?(?P<after>-?) ?(?:(?P<unit>%|bps?|pct|percent)|{_CURRENCY})?",
    re.ASCII,
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ])(?:\d{{2,3}}\2)*\d{{3}})(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}


def clean(text: str) -> str:
    """Without the spaces and invisible marks that copying and pasting leave."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _plain(text: str) -> str:
    if not text.isascii():
        # Not superscripts: NFKC would turn the footnote mark of 2.5¹ into a digit.
        text = "".join(
            char if unicodedata.category(char) == "No" else unicodedata.normalize("NFKC", char)
            for char in text
        ).translate(_PLAIN)
    return " ".join(text.lower().split()).lstrip("'")


def show(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return cell if isinstance(cell, str) else cell.isoformat()


def words(cell: Cell) -> list[str]:
    """The words of a label, in lower case and without accents."""
    text = unicodedata.normalize("NFKD", show(cell).casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in text if not unicodedata.combining(c)))


def fold(cell: Cell) -> str:
    """A label in the form in which labels are compared: `Zero Rate` as `zero_rate`."""
    return "".join(words(cell))


def is_missing(cell: Cell) -> bool:
    """Blank, or a mark for no value such as `n/a` or `-`."""
    if not isinstance(cell, str) or len(cell) > 8 or cell[-1:].isdigit():
        return False
    return bool(_MISSING.fullmatch(_plain(cell)))


def is_error(cell: Cell) -> bool:
    """A formula that failed, such as `#N/A`. It had a value to give, so it is never a blank."""
    return isinstance(cell, str) and bool(cell == UNCALCULATED or _ERROR.fullmatch(cell))


def may_hold_error(text: str) -> bool:
    """A quick test of many cells joined together: without these marks none of them is an error."""
    return "#" in text or UNCALCULATED in text or "err:" in text.lower()


def is_figure(cell: Cell) -> bool:
    """A value, or the error that stands in its place."""
    return is_value(cell) or is_error(cell)


def is_value(cell: Cell) -> bool:
    """A number, a term or a date, as against a label."""
    if not isinstance(cell, str):
        return True
    try:
        return any(parse(cell) is not None for parse in (number, tenor, date))
    except Ambiguous:
        return True


def number(cell: Cell, decimal: DecimalMark | None = None) -> tuple[float, Unit | None] | None:
    """The number as written, and the unit written with it."""
    if isinstance(cell, float):
        return cell, "decimal" if isinstance(cell, Percent) else None
    if not isinstance(cell, str) or len(cell) > _LONGEST_VALUE:
        return None
    text = _plain(cell)
    bracketed = re.fullmatch(r"\((.+)\)( ?%)?", text)  # an accountant's minus
    found = _NUMBER.fullmatch(f"-{bracketed[1]}{bracketed[2] or ''}" if bracketed else text)
    if not found:
        return None
    sign, digits = found["sign"] + (found["inner"] or "") + found["after"], found["digits"]
    unit: Unit | None = None
    if found["unit"]:
        unit = "bp" if found["unit"].startswith("b") else "percent"
    if not decimal and _EITHER_WAY.fullmatch(digits):
        if unit != "percent" and not found["power"]:
            raise Ambiguous
        digits = digits.replace(",", ".")
    for mark in decimal or ".,":
        if len(sign) < 2 and (parts := _WRITTEN[mark].fullmatch(digits)):
            whole = parts[1].replace(parts[2], "") if parts[2] else parts[1]
            value = float(f"{sign}{whole}.{parts[3] or 0}{found['power'] or ''}")
            return (value, unit) if math.isfinite(value) else None
    return None


def decimal_mark(cell: Cell) -> DecimalMark | None:
    """The decimal mark that this cell proves its file to use, if it proves one."""
    if not isinstance(cell, str) or not ("." in cell or "," in cell):
        return None
    point, comma = number(cell, "."), number(cell, ",")
    if point and comma:
        return None
    return "." if point else "," if comma else None


def as_decimal(value: float, unit: Unit | None) -> float:
    """Moves the decimal point, so that 2.07% is the very same float as 0.0207."""
    places = {"percent": -2, "bp": -4}.get(unit or "")
    return float(Decimal(repr(float(value))).scaleb(places)) if places else float(value)


_PERIODS = {
    "years": "y yr yrs year years j jr jahr jahre jahren jaar jaren a an ans annee annees",
    "quarters": "qtr qtrs quarter quarters",
    "months": "m mo mos mth mths month months monat monate monaten maand maanden mnd mois",
    "weeks": "w wk wks week weeks",
    "days": "d day days tag tage tagen dag dagen jour jours",
}
PERIOD = {word: period for period, names in _PERIODS.items() for word in names.split()}
_PART = r"(\d+(?:[.,]\d+)?|\.\d+)[ -]?([^\W\d_]+)\.? ?"


def tenor(cell: Cell) -> float | None:
    """The years in `10Y`, `120m`, `1Y6M`, `2 weeks`, `30d` or `Year 3`, at 365 days a year."""
    if not isinstance(cell, str) or len(cell) > 24:
        return None
    text = _plain(cell)
    if text in ("on", "o/n", "overnight"):
        return 1 / 365
    text = re.sub(r"^(year|month)[ _]?(\d+)$", r"\2\1", text)
    if not re.fullmatch(f"(?:{_PART}){{1,3}}", text):
        return None
    years, seen = 0.0, set()
    for count, word in re.findall(_PART, text):
        period, size = PERIOD.get(fold(word)), float(count.replace(",", "."))
        if period is None or period in seen:  # 5Y5Y is a forward, not 10 years
            return None
        seen.add(period)
        years += size * 7 / 365 if period == "weeks" else size / PER_YEAR[period]
    return years


def by_term(table: Mapping[Any, Any]) -> dict[float, Any]:
    """A TOML table whose keys are terms, such as `{ 6M = …, 20 = … }`, by years."""
    found: dict[float, Any] = {}
    for key, value in table.items():
        years, unit = number(str(key), ".") or (tenor(str(key)), None)
        if years is None or unit:
            raise InputError(f"'{key!s:.60}' is not a term; write one such as 10, 10Y or 6M")
        if years in found:
            raise InputError("a term is given twice; remove one")
        found[years] = value
    return found


_MONTHS = (
    "jan", "feb fev", "mar mrz maa mrt", "apr avr", "may mai mei", "jun juin", "jul juil",
    "aug aou", "sep", "oct okt", "nov", "dec dez",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? ")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(r"[ t]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$")


def date(cell: Cell, order: DateOrder | None = None) -> dt.date | None:
    """Year first, a month by name, or day and month in `order`. With dots, the day is first."""
    if isinstance(cell, dt.date):
        return cell
    text = show(cell)
    if _ISO.fullmatch(text):
        return _day(text[:4], text[5:7], text[8:])
    if len(text) > _LONGEST_VALUE:
        return None
    text = _WEEKDAY.sub("", _TIME.sub("", _plain(text)))
    if found := re.fullmatch(r"((?:19|2[012])\d\d)(\d\d)(\d\d)", text) or re.fullmatch(
        r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text
    ):
        return _day(found[1], found[2], found[3])
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        first, mark, second, year = found.groups()
        dmy, mdy = _day(year, second, first), _day(year, first, second)
        if order:
            return dmy if order == "dmy" else mdy
        if dmy and mdy and dmy != mdy and mark != ".":
            raise Ambiguous
        return dmy or mdy
    text = re.sub(r"^([^\W\d]+)\.? (\d\d?)(?:st|nd|rd|th)?,? ", r"\2 \1 ", text)
    if found := re.fullmatch(
        r"(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([^\W\d]{3,9})[.,]?[-/ ]?(\d{4}|\d\d)", text
    ):
        for month, names in enumerate(_MONTHS, 1):
            if fold(found[2]).startswith(tuple(names.split())):
                return _day(found[3], str(month), found[1])
    return None


def serial_date(cell: Cell) -> dt.date | None:
    """A date that has lost its format and shows as Excel's count of days, from 1954 on."""
    if re.fullmatch(r"[2-9]\d{4}(\.0+)?", show(cell)):
        return dt.date(1899, 12, 30) + dt.timedelta(int(show(cell)[:5]))
    return None


def is_date(cell: Cell) -> bool:
    return bool(date(cell, "dmy") or date(cell, "mdy"))


def date_order(cell: Cell) -> DateOrder | None:
    """The order of day and month that this cell proves its file to use, if it proves one."""
    if not isinstance(cell, str) or not cell[:1].isdigit():
        return None
    dmy, mdy = date(cell, "dmy"), date(cell, "mdy")
    if dmy and mdy:
        return None
    return "dmy" if dmy else "mdy" if mdy else None


def _day(year: str, month: str, day: str) -> dt.date | None:
    try:
        return dt.date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None
