"""All that an export will write, settled before a number is read.

A long file has a row for each scenario and date, and a column for each variable. A wide file has a
row for each scenario and variable, and a column for each date. A plan's `repr` says all that is
written, so a batch job uses it to tell whether an export is up to date.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from esg.formats.described.description import Description, Series
from esg.formats.text import Style
from esg.formats.writing.options import ExportOptions
from esg.scenarios.variables import Variable

# The variables that a user asked for, each with the label that they gave it, or "".
Asked = Sequence[tuple[Variable, str]]

_BYTES_PER_CELL = 20  # a double of 17 digits, with "0." in front and a separator
_IF_SET = {"recorded": "if set"}  # marks a field that a plan's `repr` leaves out at its default


@dataclass(frozen=True)
class ExportItem:
    """A variable as it stands in the file."""

    variable: Variable
    label: str  # for Prophet, CLASS/MEASURE/OS_TERM, after ECONOMY/ if that is foreign
    scale: float = 1.0  # what our values are multiplied by, such as 100 for percent
    # The cells that start its row in a wide file. None stands for the scenario's number.
    keys: tuple[str | None, ...] = ()

    def __repr__(self) -> str:
        return _as_recorded("Item", self)


class Described(NamedTuple):
    """The description that an export follows, with the series of each of the plan's items."""

    description: Description
    series: tuple[Series, ...]

    @property
    def suffix(self) -> str:
        """The usual ending of the export's name, which is none for a folder."""
        if any(series.entry.file for series in self.series):
            return ""
        return ".xlsx" if any(series.entry.sheet for series in self.series) else ".csv"


@dataclass(frozen=True)
class ExportPlan:
    """The variables, dates and header of an export."""

    options: ExportOptions = field(repr=False)
    layout: str
    style: Style
    items: tuple[ExportItem, ...]
    dates: tuple[int, ...]  # positions among the run's output dates
    scenarios: int
    header: tuple[str, ...] = ()
    # What fills each column of a long file: an item by its number, a key by its role, or nothing.
    columns: tuple[int | str | None, ...] = ()
    titles: tuple[str, ...] = ()  # lines above the header
    unmatched: tuple[str, ...] = ()  # a template's labels that nothing fills
    first_scenario: int = field(default=1, metadata=_IF_SET)  # its number in the file
    # What stands for each date in the key columns, if that is not our time or step.
    date_labels: tuple[str, ...] = field(default=(), metadata=_IF_SET)
    described: Described | None = field(default=None, metadata=_IF_SET)
    # Where a template's numbering or dates replace ours, in words for the export's summary.
    conventions: tuple[str, ...] = field(default=(), repr=False)

    def __repr__(self) -> str:
        return _as_recorded("Plan", self)

    @property
    def is_long(self) -> bool:
        """Whether the file has a row for each scenario and date."""
        return bool(self.columns)

    @property
    def rows(self) -> int:
        """The number of rows of data."""
        return self.scenarios * (len(self.dates) if self.is_long else len(self.items))

    def expected_bytes(self) -> int:
        """Return an estimate of the export's size, to check that the disk has room."""
        return _BYTES_PER_CELL * self.rows * (len(self.header) or len(self.dates))


def _as_recorded(title: str, record: Any) -> str:
    """Return a dataclass's fields as text, under a title that does not follow its class's name.

    The folders of batch jobs keep a hash of this text. If it changed, they would export again.
    """
    shown = (
        entry.name
        for entry in fields(record)
        if entry.repr and not (entry.metadata and getattr(record, entry.name) == entry.default)
    )
    return f"{title}({', '.join(f'{name}={getattr(record, name)!r}' for name in shown)})"
