"""All that an export will write, settled before a number is read."""

from dataclasses import dataclass, field

from esg.formats.layouts.head import Style
from esg.formats.layouts.names import Variable
from esg.formats.writing.options import ExportOptions


@dataclass(frozen=True)
class Item:
    variable: Variable
    label: str  # for Prophet, CLASS/MEASURE/OS_TERM, after ECONOMY/ if that is foreign
    scale: float = 1.0
    keys: tuple[str | None, ...] = ()  # its row's first cells in a wide file; None is the scenario


@dataclass(frozen=True)
class Plan:
    options: ExportOptions = field(repr=False)  # the rest says all that is written
    layout: str
    style: Style
    items: tuple[Item, ...]
    dates: tuple[int, ...]  # positions among the run's output dates
    scenarios: int
    header: tuple[str, ...] = ()
    # What fills each column of a long file: an item by its number, a key by its role, or nothing.
    columns: tuple[int | str | None, ...] = ()
    titles: tuple[str, ...] = ()  # lines above the header
    unmatched: tuple[str, ...] = ()  # a template's labels that nothing fills

    @property
    def rows(self) -> int:
        return self.scenarios * (len(self.dates) if self.columns else len(self.items))

    def expected_bytes(self) -> int:
        return 20 * self.rows * (len(self.header) or len(self.dates))
