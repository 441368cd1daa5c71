"""A stored scenario set. Every part is checked against its hash whenever it is read."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from esg.errors import InputError, unknown, within
from esg.io.files import PathLike, note_sources, sha256
from esg.models.model import Model
from esg.numerics.arrays import Array
from esg.scenarios.columns import base_columns
from esg.scenarios.corrections import outdated
from esg.scenarios.corrections.base import Correction
from esg.scenarios.groups import ALIGNMENT
from esg.scenarios.paths import Paths
from esg.scenarios.run import Run
from esg.scenarios.selection import Selection
from esg.scenarios.source import CORRECTIONS, Fitted, Source
from esg.scenarios.store import manifest, parquet
from esg.scenarios.store.manifest import Manifest, Part, factors_from_lists
from esg.scenarios.workers import Workers

if TYPE_CHECKING:
    import pandas as pd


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


class ScenarioSet(Source):
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.manifest = Manifest.read(self.folder)
        self._hash = sha256(self.folder / manifest.NAME)
        with within(self.folder / manifest.NAME):
            self.run = Run.parse(self.manifest.run)
            self.model = Model.parse(self.manifest.model)
            self.fitted = factors_from_lists(self.manifest.corrections)
            if self.run.pool > 1:
                lists = self.manifest.paths, self.manifest.sisters
                self.selection = Selection.from_lists(*lists, self.run)
            self._parts = {part.block: part for part in self.manifest.parts}
            starts = [part.block.start for part in self.manifest.parts]
            stops = [part.block.stop for part in self.manifest.parts]
            if [*starts, self.run.scenarios] != [0, *stops] or any(s % ALIGNMENT for s in starts):
                raise InputError("its parts do not add up to its scenarios; restore the set")
            if list(self.fitted) != list(self.corrections):
                raise InputError("its correction factors do not fit its run; restore the set")
        self.inputs = self.manifest.inputs
        note_sources(self.inputs)

    @cached_property
    def corrections(self) -> dict[str, Correction]:
        kinds = outdated.OUTDATED.get(self.manifest.format_version, CORRECTIONS)
        run = self.run
        return {key: kind(run, self.model) for key, kind in kinds.items() if getattr(run, key)}

    @property
    def outdated_correction(self) -> str:
        """What is wrong with the corrections of an earlier format, and the cure; else nothing."""
        version = self.manifest.format_version
        if not (faults := outdated.faults(version, self.run, self.model)):
            return ""
        return (
            f"{self.folder} is of format version {version}, whose {', and whose '.join(faults)}; "
            f"generate it again with `esg generate {self.folder} --out NEW`"
        )

    @property
    def leaves_bonds_uncorrected(self) -> bool:
        """Whether the deflator was corrected and the bonds were not, as in format version 1."""
        random = any(rates.factors() for rates in self.model.rates().values())
        return self.manifest.format_version == 1 and self.run.empirical_martingale and random

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self.folder.absolute(), self._hash)

    def __repr__(self) -> str:
        size = f"{self.run.scenarios:,} scenarios over {self.run.years:g} years"
        return f"<ScenarioSet {self.folder}: {size}>"

    @property
    def times(self) -> Array:
        return self.run.times

    @property
    def columns(self) -> list[str]:
        return list(self.manifest.columns)

    def blocks(self) -> list[range]:
        self.check_files()
        return list(self._parts)

    def check_files(self) -> None:
        """The quick checks: each part is there at its full size, and no other is."""
        for part in self.manifest.parts:
            path = self.folder / part.file
            if not path.is_file():
                raise self._damaged(part, "is missing")
            if (size := path.stat().st_size) != part.bytes:
                fault = "truncated" if size < part.bytes else "altered"
                raise self._damaged(part, f"is {fault}: it has {size:,} bytes, not {part.bytes:,}")
        own = {part.file for part in self.manifest.parts}
        for path in sorted(self.folder.glob("*.parquet")):
            if path.name not in own and not path.name.startswith(("_", ".")):
                message = f"{path}: not a part of this set, yet pandas reads it; remove it"
                raise DamagedSet(message, path.name, "is not a part of this set")

    def _damaged(self, part: Part, fault: str) -> DamagedSet:
        message = f"{self.folder / part.file} {fault}; restore or regenerate the set"
        return DamagedSet(message, part.file, fault)

    def read(self, block: range, columns: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """One part's columns as stored, with a row for each scenario and date."""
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
            found = parquet.decode(content, names)
        except (ValueError, KeyError, OSError) as error:
            raise self._damaged(part, f"cannot be read ({error})") from None
        if any(len(values) != len(block) * len(self.times) for values in found.values()):
            raise self._damaged(part, "has the wrong number of rows")
        return found

    def stored(self, block: range) -> Paths:
        """The block as it was written, corrections included."""
        return self.as_paths(block, self.read(block, base_columns(self.model, self.run)))

    def as_paths(self, block: range, rows: Mapping[str, np.ndarray]) -> Paths:
        values = {name: x.reshape(len(block), -1).T.copy() for name, x in rows.items()}
        paths = Paths(self.run, self.model, block, values, draws=self.draws(block))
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
        for key, factors in reversed(self.fitted.items()):
            paths = self.corrections[key].undo(paths, factors)
        return paths

    def raw(self, block: range) -> Paths:
        return self.uncorrected(self.stored(block))

    def fit(self, workers: Workers, groupings: Sequence[int] = (1,)) -> list[Fitted]:
        """The whole set's factors are the stored ones; only those of groups need a pass."""
        wanted = [groups for groups in groupings if groups != 1]
        fits = iter(super().fit(workers, wanted) if wanted else [])
        return [self.fitted if groups == 1 else next(fits) for groups in groupings]

    def to_numpy(self, column: str) -> Array:
        """One column as [scenario, date]."""
        parts = [self.read(block, [column])[column] for block in self.blocks()]
        return np.concatenate(parts).reshape(self.run.scenarios, -1)

    def to_pandas(self, columns: Sequence[str] | None = None) -> "pd.DataFrame":
        """The whole set, or `scenario`, `time` and some columns."""
        import pandas as pd

        names = None if columns is None else list(dict.fromkeys(["scenario", "time", *columns]))
        parts = [pd.DataFrame(self.read(block, names)) for block in self.blocks()]
        return pd.concat(parts, ignore_index=True)


@lru_cache(maxsize=8)
def _reopened(folder: Path, manifest_hash: str) -> ScenarioSet:
    reopened = ScenarioSet(folder)
    if reopened._hash != manifest_hash:
        message = f"{folder}: a worker sees another set there; use a folder that all share"
        raise DamagedSet(message, manifest.NAME, "is another set's on a worker")
    return reopened
