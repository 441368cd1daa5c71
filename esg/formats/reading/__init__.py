"""Another generator's scenarios, streamed from a file in any layout that we write."""

from collections.abc import Mapping
from pathlib import Path

from esg.errors import InputError
from esg.formats.layouts.head import Head
from esg.formats.layouts.simbel import LINKS
from esg.formats.reading.scenarios import Block, OutsideScenarios
from esg.formats.reading.simbel import SimbelFolder
from esg.formats.reading.table import ScenarioTable
from esg.io.files import PathLike

__all__ = ["Block", "OutsideScenarios", "open_outside"]


def open_outside(
    path: PathLike,
    layout: str | None = None,
    *,
    economy: str | None = None,
    outputs_per_year: float | None = None,
    columns: Mapping[str, str] | None = None,
    currencies: Mapping[str, str] | None = None,
) -> OutsideScenarios:
    """Read a file's head. Faults further down show as its blocks are read.

    `economy` is the home one, `outputs_per_year` the unit of a `Timestep`, and `columns` the
    file's names for our key columns. `currencies` gives assets theirs, where the labels do not.
    The file shows the layout; one that is given must agree.
    """
    place = Path(path)
    if layout == "simbel" or (layout is None and (place.name == LINKS or place.is_dir())):
        if economy or outputs_per_year or columns or currencies:
            raise InputError("the layout simbel has no currencies, steps or key columns to set")
        return SimbelFolder(place.parent if place.name == LINKS else place)
    head = Head.read(place, columns)
    head.check_layout(layout)
    return ScenarioTable(head, economy, outputs_per_year, currencies or {})
