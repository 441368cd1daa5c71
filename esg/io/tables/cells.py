"""Parsers for one cell as people type it: a number, a term or a date.

Each parser returns None for a cell that is not of its kind. It raises `Ambiguous` for one that can
be read in two ways, such as `1,234` or `03/04/2025`, so that nothing is guessed.
"""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from esg.errors import InputError
from esg.options.tables import DateOrder, DecimalMark, Unit

Cell = str | float | dt.date  # "" is blank

PER_YEAR = {
    "years": 1.0, "quarters": 4.0, "months": 12.0, "weeks": 365 / 7, "days": 365.0,
    "hundredths": 100.0,
}  # fmt: skip
UNCALCULATED = "a formula that was never calculated"

# Longer texts are not parsed at all, which keeps the patterns quick on a cell full of prose.
_LONGEST_VALUE = 100  # characters
_LONGEST_TERM = 24
_LONGEST_MISSING = 8


class Percent(float):
    """A workbook's number that is shown as a percentage: 0.025 for 2.5%."""


class Ambiguous(Exception):
    """The cell has two readings, and the caller did not say which."""


_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060\x1a"))
_TO_ASCII = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | dict.fromkeys("’‘", "'"))
_MISSING = re.compile(r"|-+|\.|n[/.]?[ad]\.?|nan|null|none", re.I)
# In any language of Excel or LibreOffice, and from Bloomberg's add-in.
_ERROR = re.compile(r"#(n[/.]?[abdv]\b.{0,60}|[^\s#]{2,16}[!?]|#{2,})|err:\d{3}", re.I)
_CURRENCY = r"(?:[€$£¥]|eur|usd|gbp|chf)"
_NUMBER = re.compile(
    rf"(?P<sign>[+-]?) ?(?:{_CURRENCY} ?(?P<inner>-?))?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    rf"(?P<power>e[+-]?\d+)?(?P<after>-?) ?(?:(?P<unit>%|bps?|pct|percent)|{_CURRENCY})?",
    re.ASCII,
)
_DECIMALS_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# By decimal mark. The groups are the whole part, the mark that groups its digits, and the decimals.
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ])(?:\d{{2,3}}\2)*\d{{3}})(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}


def clean(text: str) -> str:
    """Return a cell's text without the spaces and invisible marks that copying and pasting leave.

    The wrapping `="…"`, by which an export keeps Excel from converting a text, goes too.
    """
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _normalised(text: str) -> str:
    """Return a text in lower case, with single spaces and with plain digits and dashes."""
    if not text.isascii():
        # Not superscripts: NFKC would turn the footnote mark of 2.5¹ into a digit.
        text = "".join(
            char if unicodedata.category(char) == "No" else unicodedata.normalize("NFKC", char)
            for char in text
        ).translate(_TO_ASCII)
    return " ".join(text.lower().split()).lstrip("'")


def show(cell: Cell) -> str:
    """Return a cell as text, with a number to the 15 digits that a spreadsheet shows."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return cell if isinstance(cell, str) else cell.isoformat()


def words(cell: Cell) -> list[str]:
    """Return the words of a label, in lower case and without accents."""
    text = unicodedata.normalize("NFKD", show(cell).casefold())
    return re.findall(r"[^\W_]+", "".join(char for char in text if not unicodedata.combining(char)))


def fold(cell: Cell) -> str:
    """Return a label in the form in which labels are compared: `zerorate` for `Zero Rate`."""
    return "".join(words(cell))


def is_missing(cell: Cell) -> bool:
    """Return whether a cell is blank, or holds a mark for no value such as `n/a` or `-`."""
    if not isinstance(cell, str) or len(cell) > _LONGEST_MISSING or cell[-1:].isdigit():
        return False
    return bool(_MISSING.fullmatch(_normalised(cell)))


def is_error(cell: Cell) -> bool:
    """Return whether a cell is a formula that failed, such as `#N/A`.

    Such a cell had a value to give, so it never counts as a blank.
    """
    return isinstance(cell, str) and bool(cell == UNCALCULATED or _ERROR.fullmatch(cell))


def may_hold_error(text: str) -> bool:
    """Return False if none of many cells, joined into one text, can be a failed formula.

    This is much quicker than `is_error` on each of them.
    """
    return "#" in text or UNCALCULATED in text or "err:" in text.lower()


def is_figure(cell: Cell) -> bool:
    """Return whether a cell is a value, or a failed formula that stands in the place of one."""
    return is_value(cell) or is_error(cell)


def is_value(cell: Cell) -> bool:
    """Return whether a cell is a number, a term or a date, as against a label."""
    if not isinstance(cell, str):
        return True
    try:
        return any(parse(cell) is not None for parse in (number, tenor, date))
    except Ambiguous:
        return True


def number(cell: Cell, decimal: DecimalMark | None = None) -> tuple[float, Unit | None] | None:
    """Return a cell's number as it is written, and the unit that is written with it.

    So `2,5%` gives (2.5, "percent"). A currency sign and marks that group thousands are dropped.
    Without the `decimal` mark, `1,234` and `1.234` are `Ambiguous`.
    """
    if isinstance(cell, float):
        return cell, "decimal" if isinstance(cell, Percent) else None
    if not isinstance(cell, str) or len(cell) > _LONGEST_VALUE:
        return None
    text = _normalised(cell)
    if bracketed := re.fullmatch(r"\((.+)\)( ?%)?", text):  # an accountant's minus
        text = f"-{bracketed[1]}{bracketed[2] or ''}"
    match = _NUMBER.fullmatch(text)
    if not match:
        return None
    sign = match["sign"] + (match["inner"] or "") + match["after"]
    digits, exponent = match["digits"], match["power"] or ""
    unit: Unit | None = None
    if match["unit"]:
        unit = "bp" if match["unit"].startswith("b") else "percent"
    if not decimal and _DECIMALS_OR_THOUSANDS.fullmatch(digits):
        if unit != "percent" and not exponent:
            raise Ambiguous
        digits = digits.replace(",", ".")  # nobody groups thousands in these
    unsigned = _with_point(digits, decimal)
    if unsigned is None or len(sign) > 1:
        return None
    value = float(f"{sign}{unsigned}{exponent}")
    return (value, unit) if math.isfinite(value) else None


def _with_point(digits: str, decimal: DecimalMark | None) -> str | None:
    """Return digits such as `1.234,5` as Python writes them, or None if their marks are amiss."""
    for mark in decimal or ".,":
        if match := _DIGITS[mark].fullmatch(digits):
            whole, group_mark, decimals = match.groups()
            if group_mark:
                whole = whole.replace(group_mark, "")
            return f"{whole}.{decimals or 0}"
    return None


def decimal_mark(cell: Cell) -> DecimalMark | None:
    """Return the decimal mark that a cell proves its file to use, or None if it proves neither."""
    if not isinstance(cell, str) or not ("." in cell or "," in cell):
        return None
    with_point, with_comma = number(cell, "."), number(cell, ",")
    if bool(with_point) == bool(with_comma):
        return None
    return "." if with_point else ","


def as_decimal(value: float, unit: Unit | None) -> float:
    """Return a value in percent or basis points as a decimal.

    It moves the decimal point instead of dividing, so that 2.07% is the very same float as 0.0207.
    """
    places = {"percent": -2, "bp": -4}.get(unit or "")
    return float(Decimal(repr(float(value))).scaleb(places)) if places else float(value)


# In English, German, Dutch and French.
_PERIOD_WORDS = {
    "years": "y yr yrs year years j jr jahr jahre jahren jaar jaren a an ans annee annees",
    "quarters": "qtr qtrs quarter quarters",
    "months": "m mo mos mth mths month months monat monate monaten maand maanden mnd mois",
    "weeks": "w wk wks week weeks",
    "days": "d day days tag tage tagen dag dagen jour jours",
}
# The `TermUnit` that each of those words names.
PERIOD = {word: period for period, names in _PERIOD_WORDS.items() for word in names.split()}
_COUNT_AND_PERIOD = r"(\d+(?:[.,]\d+)?|\.\d+)[ -]?([^\W\d_]+)\.? ?"


def tenor(cell: Cell) -> float | None:
    """Return the years in a term such as `10Y`, `1Y6M`, `2 weeks` or `Year 3`.

    A year has 365 days. A bare number has no unit, and gives None.
    """
    if not isinstance(cell, str) or len(cell) > _LONGEST_TERM:
        return None
    text = _normalised(cell)
    if text in ("on", "o/n", "overnight"):
        return 1 / 365
    text = re.sub(r"^(year|month)[ _]?(\d+)$", r"\2\1", text)
    if not re.fullmatch(f"(?:{_COUNT_AND_PERIOD}){{1,3}}", text):
        return None
    years, periods = 0.0, set()
    for digits, word in re.findall(_COUNT_AND_PERIOD, text):
        period, count = PERIOD.get(fold(word)), float(digits.replace(",", "."))
        if period is None or period in periods:  # 5Y5Y is a forward, not 10 years
            return None
        periods.add(period)
        years += count * 7 / 365 if period == "weeks" else count / PER_YEAR[period]
    return years


def digits_of_years(cell: Cell) -> str | None:
    """Return the digits of a whole number of years as they are written: `025` for `025YR`."""
    match = re.fullmatch(r"(\d+)[ -]?([^\W\d_]+)", show(cell)[:_LONGEST_TERM])
    return match[1] if match and PERIOD.get(fold(match[2])) == "years" else None


def by_term(table: Mapping[Any, Any]) -> dict[float, Any]:
    """Return a TOML table whose keys are terms, such as `{ 6M = …, 20 = … }`, keyed by years."""
    by_years: dict[float, Any] = {}
    for key, value in table.items():
        years, unit = number(str(key), ".") or (tenor(str(key)), None)
        if years is None or unit:
            raise InputError(f"'{key!s:.60}' is not a term; write one such as 10, 10Y or 6M")
        if years in by_years:
            raise InputError("a term is given twice; remove one")
        by_years[years] = value
    return by_years


# How the name of each month starts in English, French, German and Dutch.
_MONTHS = (
    "jan", "feb fev", "mar mrz maa mrt", "apr avr", "may mai mei", "jun juin", "jul juil",
    "aug aou", "sep", "oct okt", "nov", "dec dez",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? ")
_TIME_OF_DAY = re.compile(r"[ t]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_EIGHT_DIGITS = re.compile(r"((?:19|2[012])\d\d)(\d\d)(\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_MONTH_THEN_DAY = re.compile(r"^([^\W\d]+)\.? (\d\d?)(?:st|nd|rd|th)?,? ")
_DAY_THEN_MONTH = re.compile(
    r"(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([^\W\d]{3,9})[.,]?[-/ ]?(\d{4}|\d\d)"
)
# Three numbers, perhaps after the name of an era, or two numbers around the name of a month.
_DATE_SHAPE = re.compile(
    r"\D{0,3}\d{1,4}\D{1,2}\d\d?\D{1,2}\d{1,4}\D?|\d\d?\W{0,2}[^\W\d]{3,}\D{0,12}\d{2,4}"
)
_EXCEL_DAY_ZERO = dt.date(1899, 12, 30)


def date(cell: Cell, order: DateOrder | None = None) -> dt.date | None:
    """Return the date in a cell, without any weekday or time of day that is written with it.

    The year may come first, or the month may be named. Otherwise day and month stand in `order`.
    Without `order`, `03/04/2025` is `Ambiguous`, while `03.04.2025` has the day first.
    """
    if isinstance(cell, dt.date):
        return cell
    text = show(cell)
    if _ISO.fullmatch(text):  # the common case, which needs no cleaning
        return _valid_date(text[:4], text[5:7], text[8:])
    if len(text) > _LONGEST_VALUE:
        return None
    text = _WEEKDAY.sub("", _TIME_OF_DAY.sub("", _normalised(text)))
    if match := _EIGHT_DIGITS.fullmatch(text) or _YEAR_FIRST.fullmatch(text):
        return _valid_date(year=match[1], month=match[2], day=match[3])
    if match := _YEAR_LAST.fullmatch(text):
        first, mark, second, year = match.groups()
        day_first, month_first = _valid_date(year, second, first), _valid_date(year, first, second)
        if order:
            return day_first if order == "dmy" else month_first
        if day_first and month_first and day_first != month_first and mark != ".":
            raise Ambiguous
        return day_first or month_first
    return _date_with_month_name(text)


def _date_with_month_name(text: str) -> dt.date | None:
    """Return a date such as `31 dec 2025` or `december 31st, 2025`, or None."""
    if match := _DAY_THEN_MONTH.fullmatch(_MONTH_THEN_DAY.sub(r"\2 \1 ", text)):
        day, name, year = match.groups()
        for month, beginnings in enumerate(_MONTHS, 1):
            if fold(name).startswith(tuple(beginnings.split())):
                return _valid_date(year, str(month), day)
    return None


def _valid_date(year: str, month: str, day: str) -> dt.date | None:
    """Return the date, or None if the calendar has no such day. `25` is the year 2025."""
    try:
        return dt.date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None


def serial_date(cell: Cell) -> dt.date | None:
    """Return a date that has lost its format and shows as Excel's count of days.

    Only counts from 20,000 to 99,999 are taken for dates, which is from 1954 on.
    """
    if re.fullmatch(r"[2-9]\d{4}(\.0+)?", show(cell)):
        return _EXCEL_DAY_ZERO + dt.timedelta(int(show(cell)[:5]))
    return None


def is_date(cell: Cell) -> bool:
    """Return whether a cell is a date, in either order of day and month."""
    return bool(date(cell, "dmy") or date(cell, "mdy"))


def is_foreign_date(cell: Cell) -> bool:
    """Return whether a cell has the shape of a date that cannot be read, as `R7.12.30` has."""
    if not isinstance(cell, str) or len(cell) > _LONGEST_VALUE:
        return False
    return bool(_DATE_SHAPE.fullmatch(cell)) and not is_value(cell)


def date_order(cell: Cell) -> DateOrder | None:
    """Return the order of day and month that a cell proves its file to use, or else None."""
    if not isinstance(cell, str) or not cell[:1].isdigit():
        return None
    day_first, month_first = date(cell, "dmy"), date(cell, "mdy")
    if bool(day_first) == bool(month_first):
        return None
    return "dmy" if day_first else "mdy"
