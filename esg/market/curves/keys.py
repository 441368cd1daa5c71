"""The keys that say how to read a curve's numbers."""

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from esg.errors import InputError
from esg.market.curves.curve import Compounding
from esg.market.curves.inputs import Kind
from esg.spec import Switch
from esg.tables import cells
from esg.tables.cells import TermUnit, Unit
from esg.tables.remedy import setting
from esg.tables.table import TableKeys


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
    return (cells.unit_of(value) or value.strip().lower()) if isinstance(value, str) else value


DateKey = Annotated[dt.date, BeforeValidator(_date)]
UnitKey = Annotated[Unit, BeforeValidator(_unit)]


class CurveKeys(TableKeys):
    country: str | None = None
    volatility_adjustment: Switch | None = None
    column: str | int | None = None  # a name, or a position from 1
    term_column: str | int | None = None
    date: DateKey | None = None
    unit: UnitKey | None = None
    term_unit: TermUnit | None = None
    kind: Kind | None = None
    compounding: Compounding | None = None
    frequency: Literal[1, 2, 4, 12, 13] | None = None

    def refuse(self, names: str, reason: str) -> None:
        """A key that would have no effect is an error, since the user expects one."""
        for name in names.split():
            if getattr(self, name) is not None:
                raise InputError(f"{reason}; remove {setting(name)}")

    def agree(self, publisher: str, **facts: str) -> None:
        """Refuse a key that contradicts what is known of a publisher's files."""
        for name, fact in facts.items():
            if getattr(self, name) not in (None, fact):
                raise InputError(
                    f"{publisher} figures are to be read with {setting(name, fact)}; "
                    f"remove {setting(name, getattr(self, name))}"
                )
