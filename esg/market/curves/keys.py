"""The keys that say how to read a curve's numbers."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator

from esg.errors import InputError, unknown
from esg.io.spec import Switch
from esg.io.tables import cells
from esg.io.tables.cells import TermUnit, Unit
from esg.io.tables.hints import setting
from esg.io.tables.labels import unit_of
from esg.io.tables.table import TableKeys
from esg.market.curves.inputs import Basis, Kind


def _date(value: Any) -> dt.date:
    if isinstance(value, dt.datetime):
        return value.date()
    try:
        day = cells.date(value if isinstance(value, dt.date) else str(value))
    except cells.Ambiguous:
        day = None
    if day is None:
        raise InputError(f"must be a date, written as YYYY-MM-DD (got {value!r:.60})")
    return day


def _unit(value: Any) -> Any:
    return (unit_of(value) or value.strip().lower()) if isinstance(value, str) else value


DateKey = Annotated[dt.date, BeforeValidator(_date)]
UnitKey = Annotated[Unit, BeforeValidator(_unit)]


_COLUMN_KEYS = dict.fromkeys(("term", "terms", "maturity", "tenor"), "term_column") | dict.fromkeys(
    ("rate", "rates", "value", "zerorate", "discountfactor"), "column"
)


def is_column_name(name: str) -> bool:
    return cells.fold(name) in _COLUMN_KEYS or name == "date" or cells.is_value(name)


class CurveKeys(TableKeys):
    country: str | None = None
    volatility_adjustment: Switch | None = None
    column: str | int | None = None  # a name, or a position from 1
    term_column: str | int | None = None
    date: DateKey | None = None
    unit: UnitKey | None = None
    term_unit: TermUnit | None = None
    first_term: Literal[0, 1] | None = None  # the term of the row that is numbered 0
    kind: Kind | None = None
    compounding: Basis | None = None
    frequency: Literal[1, 2, 4, 12, 13] | None = None

    def with_columns(self) -> Self:
        """`columns` says for term and rate what `term_column` and `column` do."""
        changes: dict[str, Any] = {}
        for ours, theirs in self.columns.items():
            if key := _COLUMN_KEYS.get(cells.fold(ours)):
                if getattr(self, key) is not None or key in changes:
                    raise InputError(f"the column of {ours} is given twice; remove one")
                changes[key] = theirs
            elif not is_column_name(ours):
                known = ["term", "rate", "date", "a term such as 10Y"]
                raise unknown(f"name in {setting('columns')}", ours, known)
        return self.model_copy(update=changes)

    def refuse(self, names: str, reason: str) -> None:
        """A key that would have no effect is an error, since the user expects one."""
        for name in names.split():
            if getattr(self, name) not in (None, {}, ()):
                raise InputError(f"{reason}; remove {setting(name)}")

    def agree(self, publisher: str, **facts: str) -> None:
        """Refuse a key that contradicts what is known of a publisher's files."""
        for name, fact in facts.items():
            if getattr(self, name) not in (None, fact):
                raise InputError(
                    f"{publisher} figures are to be read with {setting(name, fact)}; "
                    f"remove {setting(name, getattr(self, name))}"
                )
