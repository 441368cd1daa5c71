"""The stored record of where a curve came from, which is also where its date is kept.

A manifest holds a curve's origin as one line, `Curve.source`, and stored sets must stay readable.
That line is therefore a file format, and this module alone writes and decodes its dated part:

    FILE[, CURVE][, YYYY-MM-DD][, how it was read][; what was done to it since]
    EIOPA YYYY-MM-DD, COUNTRY[, how it was read][; what was done to it since]

All other code asks for `Curve.valuation_month`.
"""

import datetime as dt
import re
from typing import NamedTuple

_DATE = r"(\d{4})-(0[1-9]|1[0-2])-\d\d"
_DATE_AS_ITEM = re.compile(rf"(?:, |^EIOPA ){_DATE}(?=[,;]|$)")
_DATE_ANYWHERE = re.compile(rf"\b{_DATE}\b")


class ValuationMonth(NamedTuple):
    """The calendar month in which a curve was observed."""

    year: int
    month: int  # from 1 to 12
    from_file_name: bool  # whether only the name of the file says so, which makes it a guess


def file_source(file_name: str, curve_name: str, date: dt.date | None) -> str:
    """Return the record of a curve from a file. `curve_name` is "" for a file's only curve."""
    return ", ".join(str(item) for item in (file_name, curve_name, date) if item)


def eiopa_source(country: str, date: dt.date | None) -> str:
    """Return the record of a curve from EIOPA's monthly workbook."""
    return f"EIOPA {date or 'undated'}, {country}"


def decode_month(source: str) -> ValuationMonth | None:
    """Return the month of the date in a record, or None if it holds no date."""
    if dates := _DATE_AS_ITEM.findall(source):
        year, month = dates[-1]
        return ValuationMonth(int(year), int(month), from_file_name=False)
    if in_name := _DATE_ANYWHERE.search(source):
        return ValuationMonth(int(in_name[1]), int(in_name[2]), from_file_name=True)
    return None
