"""What a user may say of an outside file. All of it is found from the file otherwise."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from esg.errors import InputError
from esg.formats.layouts.head import KEYS
from esg.formats.layouts.simbel import LINKS
from esg.io.files import PathLike
from esg.io.spec import Origin
from esg.market.curves.curve import Curve
from esg.market.curves.table import resolve_curve
from esg.models.model import Model

_KEY_COLUMNS = {name.lower() for keys in KEYS.values() for name in keys.values()} | {"parameter"}


@dataclass(frozen=True)
class FileKeys:
    layout: str | None = None
    economy: str | None = None
    outputs_per_year: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    currencies: Mapping[str, str] = field(default_factory=dict)
    curve: Curve | None = None
    antithetic: bool | None = None
    central: bool | None = None
    corrected: bool | None = None
    hashes: Mapping[str, str] = field(default_factory=dict)  # of the curve's files

    @classmethod
    def of(
        cls, curve: PathLike | Mapping[str, Any] | Curve | None = None, **keys: Any
    ) -> "FileKeys":
        """`curve` is a file of rates, the keys of a `curve` table, or a model file."""
        keys = {key: value for key, value in keys.items() if value is not None}
        if curve is None or isinstance(curve, Curve):
            return cls(curve=curve, **keys)
        table = dict(curve) if isinstance(curve, Mapping) else {"file": curve}
        if "file" in table:
            table["file"] = str(table["file"])
        if list(table) == ["file"] and str(table["file"]).endswith(".toml"):
            model = Model.read(table["file"])
            return cls(curve=model.nominal.curve, hashes=model.inputs, **keys)
        origin = Origin()
        return cls(curve=resolve_curve(table, origin), hashes=origin.hashes, **keys)

    def is_for(self, path: Path) -> bool:
        """Whether this is an outside file, and not a set of ours, which takes none of the keys."""
        if (path.is_file() and path.suffix not in (".json", ".parquet")) or (path / LINKS).exists():
            return True
        if self.layout and not (path / "_manifest.json").exists():
            return True
        for key in (one.name for one in fields(self)):
            if getattr(self, key) not in (None, {}):
                raise InputError(
                    f"{path}: {key} is for another generator's file, and a set's manifest says "
                    "all that is needed; remove it"
                )
        return False


def is_key_column(name: str) -> bool:
    """Else it is a column of a quote file."""
    return name.lower() in _KEY_COLUMNS
