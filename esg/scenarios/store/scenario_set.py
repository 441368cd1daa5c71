"""A stored scenario set: a folder of Parquet parts, and a manifest that describes them.

Every part is checked against its hash whenever it is read. The parts hold corrected values, and the
manifest holds the corrections' factors, so the raw scenarios can be recovered for validation.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from typing_extensions import override

from esg import display
from esg.errors import InputError, unknown, within
from esg.io.files import PathLike, note_sources, sha256
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.options.keywords import public
from esg.scenarios.columns import base_columns
from esg.scenarios.corrections import outdated
from esg.scenarios.corrections.base import Correction
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.selection import Selection
from esg.scenarios.source import CORRECTIONS, Fitted, Source
from esg.scenarios.store import manifest, parquet
from esg.scenarios.store.manifest import Manifest, Part, factors_from_lists
from esg.scenarios.workers import Workers
from esg.statistics.groups import ALIGNMENT


class DamagedSet(InputError):
    """A file of a stored set is missing, cut short, altered, or not the set's own.

    `file` is the file's name within the set's folder. `fault` says what is wrong with it, in words
    that follow that name, such as "is missing". The message adds the folder and the cure.
    """

    # The defaults let the error travel from a worker: pickle passes only the message.
    def __init__(self, message: str, file: str = "", fault: str = "") -> None:
        super().__init__(message)
        self.file = file
        self.fault = fault


def without_model(folder: Path) -> InputError:
    """Return the error for work that needs a model, and was given an imported set."""
    return InputError(
        f"{folder} is an imported set and has no model, so it cannot be simulated, stressed or "
        "bumped; it serves esg validate, esg export and esg value --scenarios"
    )


class ScenarioSet(Source):
    """The generated set in a folder. Opening it reads only the manifest, unless that is given.

    It serves wherever the path of its folder does.
    """

    def __init__(self, folder: PathLike, record: Manifest | None = None) -> None:
        self.folder = Path(folder)
        self.manifest = record or Manifest.read(self.folder)
        self._hash = sha256(self.folder / manifest.NAME)
        if self.manifest.imported and type(self) is ScenarioSet:
            raise without_model(self.folder)
        with within(self.folder / manifest.NAME):
            self._describe()
            self.fitted = factors_from_lists(self.manifest.corrections)
            if self.run.pool > 1:
                self.selection = Selection.from_lists(
                    self.manifest.paths, self.manifest.sisters, self.run
                )
            self._parts = {part.block: part for part in self.manifest.parts}
            self._check_manifest()
        self.inputs = self.manifest.inputs
        note_sources(self.inputs)

    def _describe(self) -> None:
        """Set the run and the model from the manifest."""
        self.run = Run.parse(self.manifest.run)
        self.model = Model.parse(self._model_tables())

    def _model_tables(self) -> Mapping[str, Any]:
        """Return the model's tables, with the meaning that they had when the set was made.

        Before format version 3, historical migration left the credit clock's pace as it was.
        """
        tables, views = self.manifest.model, self.manifest.model.get("real_world")
        is_outdated = self.run.real_world and self.manifest.format_version < 3
        if is_outdated and isinstance(views, dict) and views.get("credit") == "historical":
            return tables | {"real_world": views | {"credit": "historical-migration"}}
        return tables

    def _check_manifest(self) -> None:
        """Refuse a manifest whose parts or corrections are not those of its run."""
        starts = [part.block.start for part in self.manifest.parts]
        stops = [part.block.stop for part in self.manifest.parts]
        are_consecutive = [*starts, self.run.scenarios] == [0, *stops]
        if not are_consecutive or any(start % ALIGNMENT for start in starts):
            raise InputError("its parts do not add up to its scenarios; restore the set")
        if list(self.fitted) != list(self.corrections):
            raise InputError("its correction factors do not fit its run; restore the set")

    @override
    def _correction_classes(self) -> Mapping[str, type[Correction]]:
        return outdated.OUTDATED.get(self.manifest.format_version, CORRECTIONS)

    @property
    def outdated_correction(self) -> str:
        """What is wrong with the corrections of an earlier format, with the cure, or else ""."""
        version = self.manifest.format_version
        faults = outdated.faults(version, self.run, self.model)
        if not faults:
            return ""
        return (
            f"{self.folder} is of format version {version}, whose {', and whose '.join(faults)}; "
            f"generate it again with `esg generate {self.folder} --out NEW`"
        )

    @property
    def leaves_bonds_uncorrected(self) -> bool:
        """Whether the deflator was corrected and the bonds were not, as in format version 1."""
        has_random_rates = any(rates.factors() for rates in self.model.rates().values())
        return (
            self.manifest.format_version == 1 and self.run.empirical_martingale and has_random_rates
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to a worker as a path, which the worker opens for itself."""
        return _reopened, (type(self), self.folder.absolute(), self._hash)

    def __repr__(self) -> str:
        size = f"{self.run.scenarios:,} scenarios over {self.run.years:g} years"
        return f"<{type(self).__name__} {self.folder}: {size}>"

    def __fspath__(self) -> str:
        return str(self.folder)

    def _repr_html_(self) -> str:
        return display.html("set", self)

    @property
    def times(self) -> Array:
        """The output dates in years, from 0."""
        return self.run.times

    @property
    def columns(self) -> list[str]:
        """The names of the stored columns, in order."""
        return list(self.manifest.columns)

    @property
    def state_columns(self) -> list[str]:
        """The columns from which `as_paths` makes paths."""
        return base_columns(self.model, self.run)

    @override
    def blocks(self) -> list[range]:
        self.check_files()
        return list(self._parts)

    def check_files(self) -> None:
        """Refuse a missing part, one of the wrong size, or a stray one. This reads no values."""
        for part in self.manifest.parts:
            path = self.folder / part.file
            if not path.is_file():
                raise self._damaged(part, "is missing")
            if (size := path.stat().st_size) != part.bytes:
                fault = "truncated" if size < part.bytes else "altered"
                raise self._damaged(part, f"is {fault}: it has {size:,} bytes, not {part.bytes:,}")
        listed = {part.file for part in self.manifest.parts}
        for path in sorted(self.folder.glob("*.parquet")):
            is_hidden = path.name.startswith(("_", "."))  # Parquet readers pass over these
            if path.name not in listed and not is_hidden:
                message = f"{path}: not a part of this set, yet pandas reads it; remove it"
                raise DamagedSet(message, path.name, "is not a part of this set")

    def _damaged(self, part: Part, fault: str) -> DamagedSet:
        message = f"{self.folder / part.file} {fault}; restore or regenerate the set"
        return DamagedSet(message, part.file, fault)

    def read(self, block: range, columns: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """Return a part's columns, by default all, with a row for each scenario and date."""
        names = self.columns if columns is None else columns
        for name in names:
            if name not in self.manifest.columns:
                raise unknown("column", name, self.columns)
        part = self._parts[block]
        try:
            content = (self.folder / part.file).read_bytes()
        except FileNotFoundError:
            raise self._damaged(part, "is missing") from None
        if hashlib.sha256(content).hexdigest() != part.sha256:
            raise self._damaged(part, "is altered: its hash is not the one in the manifest")
        try:
            rows = parquet.decode(content, names)
        except (ValueError, KeyError, OSError) as error:
            raise self._damaged(part, f"cannot be read ({error})") from None
        if any(len(values) != len(block) * len(self.times) for values in rows.values()):
            raise self._damaged(part, "has the wrong number of rows")
        return rows

    def stored(self, block: range) -> Paths:
        """Return a block as it was written, corrections included."""
        return self.as_paths(block, self.read(block, self.state_columns))

    def as_paths(self, block: range, rows: Mapping[str, np.ndarray]) -> Paths:
        """Return the paths of some scenarios, from their `state_columns` as `read` gives them."""
        values = {name: column.reshape(len(block), -1).T.copy() for name, column in rows.items()}
        draws, pace_drift = self.draws(block), self.manifest.pace_drift
        paths = Paths(self.run, self.model, block, values, draws=draws, pace_drift=pace_drift)
        for key, factors in self.fitted.items():
            if not self.corrections[key].fits(factors):
                raise DamagedSet(
                    f"{self.folder / manifest.NAME}: its factors do not fit its model; restore "
                    "the set",
                    manifest.NAME,
                    "has factors that do not fit its model",
                )
            paths = self.corrections[key].carried(paths, factors)
        return paths

    def uncorrected(self, paths: Paths) -> Paths:
        """Return stored paths as they were before the set's corrections."""
        for key, factors in reversed(self.fitted.items()):
            paths = self.corrections[key].undo(paths, factors)
        return paths

    @override
    def raw(self, block: range) -> Paths:
        return self.uncorrected(self.stored(block))

    @override
    def fit(self, workers: Workers, groupings: Sequence[int] = (1,)) -> list[Fitted]:
        """Return the stored factors for the whole set; only those of groups need a pass."""
        wanted = [groups for groups in groupings if groups != 1]
        fits = iter(super().fit(workers, wanted) if wanted else [])
        return [self.fitted if groups == 1 else next(fits) for groups in groupings]

    @public()
    def to_numpy(self, column: str) -> Array:
        """Return one column of the whole set as [scenario, date].

        Args:
            column: One of the set's `columns`.
        """
        parts = [self.read(block, [column])[column] for block in self.blocks()]
        return np.concatenate(parts).reshape(self.run.scenarios, -1)

    @public()
    def to_pandas(self, columns: str | Sequence[str] | None = None) -> "display.DataFrame":
        """Return the whole set as a table, with a row for each scenario and date.

        Args:
            columns: The columns to give beside `scenario` and `time`, by default all.
        """
        import pandas as pd

        if isinstance(columns, str):
            columns = [columns]
        names = None if columns is None else list(dict.fromkeys(["scenario", "time", *columns]))
        parts = [pd.DataFrame(self.read(block, names)) for block in self.blocks()]
        return pd.concat(parts, ignore_index=True)

    @public()
    def plot(
        self,
        columns: str | Sequence[str] | None = None,
        ax: "display.Axes | Sequence[display.Axes] | None" = None,
    ) -> "display.Figure | display.Axes":
        """Draw fan charts, and return the figure.

        Each has the median and the central 50%, 90% and 99% of the first 10,000 scenarios.

        Args:
            columns: A column or several, by default the main ones. The zero rate of a bond such as
                "zcb_10" is "spot_10".
            ax: Axes to draw on, one for each column, which are then returned.
        """
        return display.plot("set", self, ax, columns=columns)


@lru_cache(maxsize=8)
def _reopened(kind: type[ScenarioSet], folder: Path, manifest_hash: str) -> ScenarioSet:
    """Open a set on a worker, and refuse it if it is not the one that the caller has."""
    reopened = kind(folder)
    if reopened._hash != manifest_hash:
        message = f"{folder}: a worker sees another set there; use a folder that all share"
        raise DamagedSet(message, manifest.NAME, "is another set's on a worker")
    return reopened
