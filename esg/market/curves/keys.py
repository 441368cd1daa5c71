"""The checked keys that say how to read a curve's figures from a file.

`esg.options.curves` declares them. This module adds what needs the table reader: dates and units
in any spelling that a file may use, and the rules for keys that contradict each other or the file.
"""

import datetime as dt
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, field_validator

from esg.errors import InputError, unknown
from esg.io.tables import cells
from esg.io.tables.hints import setting
from esg.io.tables.labels import unit_of
from esg.io.tables.table import TableKeys
from esg.options.curves import CurveOptions
from esg.options.tables import Unit

# A name in `columns` → the key that says the same.
_KEY_OF_COLUMN = {
    **dict.fromkeys(("term", "terms", "maturity", "tenor"), "term_column"),
    **dict.fromkeys(("rate", "rates", "value", "zerorate", "discountfactor"), "column"),
}


def as_date(value: Any) -> dt.date:
    """Return the date that a key gives, as a date or as text that can be read in only one way."""
    if isinstance(value, dt.datetime):
        return value.date()
    try:
        day = cells.date(value if isinstance(value, dt.date) else str(value))
    except cells.Ambiguous:
        day = None
    if day is None:
        raise InputError(f"must be a date, written as YYYY-MM-DD (got {value!r:.60})")
    return day


def _as_unit(value: Any) -> Any:
    """Return our name for a unit such as "%" or "bps". What is no unit is left to be refused."""
    if not isinstance(value, str):
        return value
    return unit_of(value) or value.strip().lower()


# For the keys of other tables that take a date or a unit.
DateKey = Annotated[dt.date, BeforeValidator(as_date)]
UnitKey = Annotated[Unit, BeforeValidator(_as_unit)]


def is_column_name(name: str) -> bool:
    """Return whether a name may stand in a curve's `columns`: term, rate, date, or one like 10Y."""
    return cells.fold(name) in _KEY_OF_COLUMN or name == "date" or cells.is_value(name)


class CurveKeys(CurveOptions, TableKeys):
    """The checked options for one curve file."""

    @field_validator("date", mode="before")
    @classmethod
    def _read_date(cls, value: Any) -> dt.date | None:
        return None if value is None else as_date(value)

    @field_validator("unit", mode="before")
    @classmethod
    def _read_unit(cls, value: Any) -> Any:
        return _as_unit(value)

    def with_columns(self) -> Self:
        """Return a copy in which `term_column` and `column` hold what `columns` says of them."""
        changes: dict[str, Any] = {}
        for name, header in self.columns.items():
            key = _KEY_OF_COLUMN.get(cells.fold(name))
            if key:
                if getattr(self, key) is not None or key in changes:
                    raise InputError(f"the column of {name} is given twice; remove one")
                changes[key] = header
            elif not is_column_name(name):
                known = ["term", "rate", "date", "a term such as 10Y"]
                raise unknown(f"name in {setting('columns')}", name, known)
        return self.model_copy(update=changes)

    def refuse(self, names: str, reason: str) -> None:
        """Raise an error if any of these keys is set. `names` has spaces between them.

        It is for keys that would have no effect on the file at hand, since the user expects one.
        """
        for name in names.split():
            if getattr(self, name) not in (None, {}, ()):
                raise InputError(f"{reason}; remove {setting(name)}")

    def agree(self, publisher: str, **facts: str) -> None:
        """Raise an error if a key contradicts the value that it has in all a publisher's files."""
        for name, fact in facts.items():
            if getattr(self, name) not in (None, fact):
                raise InputError(
                    f"{publisher} figures are to be read with {setting(name, fact)}; "
                    f"remove {setting(name, getattr(self, name))}"
                )
