"""A stored set that was imported from another generator's file, and so has no model."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from typing_extensions import override

from esg.io.files import PathLike
from esg.market.compounding import annual_rate
from esg.models.model import Model
from esg.scenarios.corrections.base import Correction
from esg.scenarios.imported.inventory import Inventory
from esg.scenarios.imported.market import TodaysMarket
from esg.scenarios.imported.paths import ImportedPaths
from esg.scenarios.imported.run import ImportedRun
from esg.scenarios.run import Run
from esg.scenarios.store.manifest import Manifest
from esg.scenarios.store.scenario_set import ScenarioSet, without_model
from esg.scenarios.variables import Variable, bond_column, parse_variable


def open_stored(folder: PathLike) -> ScenarioSet:
    """Return the set in a folder, whether it was generated or imported."""
    record = Manifest.read(Path(folder))
    return ImportedSet(folder, record) if record.imported else ScenarioSet(folder, record)


class ImportedSet(ScenarioSet):
    """The imported set in a folder. Asking for its `model` is an InputError.

    A curve that the source gave by states and tables is stored so. Its bonds and zero rates are
    computed when they are read, and `columns` lists the bonds of the usual terms.
    """

    run: ImportedRun
    inventory: Inventory

    @override
    def _describe(self) -> None:
        self.run = ImportedRun.parse(self.manifest.run)
        self.inventory = Inventory.parse(self.manifest.imported)

    @cached_property
    def model(self) -> Model:  # type: ignore[override]
        """Refuse whatever needs a model, such as simulating the set again."""
        raise without_model(self.folder)

    @cached_property
    def market(self) -> TodaysMarket:
        """Today's curves and spots, as the set's row at time 0 gives them."""
        return TodaysMarket.of(self.inventory, self.times)

    @cached_property
    def corrections(self) -> dict[str, Correction]:
        """No correction: one that the generator made is in the values, and cannot be undone."""
        return {}

    @property
    @override
    def outdated_correction(self) -> str:
        return ""

    @property
    @override
    def columns(self) -> list[str]:
        computed = (
            bond_column(rates, term)
            for rates, curve in self.inventory.affine_curves.items()
            for term in Run.model_fields["zero_terms"].default
            if term in curve.terms
        )
        return [*self.manifest.columns, *computed]

    @property
    @override
    def state_columns(self) -> list[str]:
        return list(self.inventory.variables)

    @override
    def warn_if_extrapolated(self, reach: Mapping[str, float]) -> None:
        """Do nothing, since an imported set refuses a term past its last."""

    @override
    def read(self, block: range, columns: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        names = self.columns if columns is None else columns
        computed = {name: variable for name in names if (variable := self._from_tables(name))}
        if not computed:
            return super().read(block, names)
        stored = [name for name in names if name not in computed]
        rows = super().read(block, list(dict.fromkeys([*stored, *self.state_columns])))
        paths = self.as_paths(block, {name: rows[name] for name in self.state_columns})
        for name, variable in computed.items():
            values = paths.bond(variable.term, rates=variable.rates)
            if variable.is_zero_rate:
                values = annual_rate(values, variable.term)
            rows[name] = values.T.ravel()
        return {name: rows[name] for name in names}

    def _from_tables(self, name: str) -> Variable | None:
        """Return the bond or zero rate of this name if the set's tables give it, or else None."""
        if name in self.manifest.columns or not self.inventory.tables:
            return None
        variable = parse_variable(name)
        if variable is None or variable.is_rated or variable.rates not in self.inventory.tables:
            return None
        is_on_curve = variable.is_bond_price or variable.is_zero_rate
        return variable if is_on_curve and variable.term else None

    @override
    def stored(self, block: range) -> ImportedPaths:
        return self.as_paths(block, self.read(block, self.state_columns))

    @override
    def as_paths(self, block: range, rows: Mapping[str, Any]) -> ImportedPaths:
        lengths = self.inventory.lengths
        values = {
            name: column.reshape(len(block), -1).T[: lengths.get(name)].copy()
            for name, column in rows.items()
        }
        return ImportedPaths(self.run, self.market, block, values)
