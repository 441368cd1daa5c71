"""What a user says of another generator's file, and how such a file is told from a set of ours.

`esg.options.validation` declares the options. This module adds today's curve, read from its file.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from esg.errors import InputError, unknown
from esg.formats.outside import ReadOptions
from esg.formats.simbel.folder import LINKS
from esg.formats.tables.layouts import TABLE_LAYOUTS
from esg.io.files import PathLike
from esg.io.spec import Origin
from esg.market.curves.curve import Curve
from esg.market.curves.definition import resolve_curve
from esg.models.model import Model
from esg.options.validation import OutsideOptions

_MEASURES = ("risk-neutral", "real-world")
_KEY_COLUMNS = {
    "parameter",
    *(name.lower() for layout in TABLE_LAYOUTS.values() for name in layout.keys.values()),
}


@dataclass(frozen=True)
class FileKeys(OutsideOptions):
    """The options for an outside file, with the curve that its scenarios should start from."""

    curve: Curve | None = None
    spots: Mapping[str, float] = field(default_factory=dict)  # of assets that have no price
    hashes: Mapping[str, str] = field(default_factory=dict)  # of the curve's files, by name

    @classmethod
    def of(cls, curve: PathLike | Mapping[str, Any] | Curve | None = None, **options: Any) -> Self:
        """Return the keys with their curve read. An option that is None keeps its default.

        `curve` is a curve, a file of rates, a model file, or the keys of a `curve` table.
        """
        given = {key: value for key, value in options.items() if value is not None}
        if isinstance(given.get("ignore"), str):
            given["ignore"] = [given["ignore"]]
        if given.get("measure", _MEASURES[0]) not in _MEASURES:
            raise unknown("measure", given["measure"], _MEASURES)
        if curve is None or isinstance(curve, Curve):
            return cls(curve=curve, **given)
        table: dict[str, Any] = dict(curve) if isinstance(curve, Mapping) else {"file": curve}
        if "file" in table:
            table["file"] = str(table["file"])
        if list(table) == ["file"] and table["file"].endswith(".toml"):
            model = Model.read(table["file"])
            return cls(curve=model.nominal.curve, hashes=model.inputs, **given)
        origin = Origin()
        return cls(curve=resolve_curve(table, origin), hashes=origin.hashes, **given)

    def for_reader(self) -> dict[str, Any]:
        """Return the keys that say how the file is to be read, apart from its layout."""
        names = (key.name for key in fields(ReadOptions) if key.name != "layout")
        return {name: getattr(self, name) for name in names}

    def is_for(self, path: Path) -> bool:
        """Return whether a path holds another generator's scenarios, and not a set of ours.

        A set's manifest says all that these keys would, so for a set any of them is an error.
        """
        is_foreign_file = path.is_file() and path.suffix not in (".json", ".parquet")
        is_simbel_folder = (path / LINKS).exists()
        if is_foreign_file or is_simbel_folder:
            return True
        if self.layout and not (path / "_manifest.json").exists():
            return True
        given = [key.name for key in fields(self) if getattr(self, key.name) not in (None, {}, ())]
        if given:
            raise InputError(
                f"{path}: {given[0]} is for another generator's file, and a set's manifest says "
                "all that is needed; remove it"
            )
        return False


def is_key_column(name: str) -> bool:
    """Return whether this is our name for a key column of a scenario file, such as SIMULATION.

    One option, `columns`, renames both those and the columns of quote files.
    """
    return name.lower() in _KEY_COLUMNS
