"""One pass over another generator's file, which gives the parts of a set and then its inventory.

A part has whole scenarios, with each column as [scenario, date]. What a manifest would say of a set
is taken from the user, or else from the layout, or else inferred; each inference leaves a note.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from numbers import Real
from pathlib import Path

import numpy as np

from esg.errors import InputError, unknown, warn, within
from esg.formats.catalogue import open_outside
from esg.formats.outside import Block
from esg.importing.keys import FileKeys
from esg.importing.sampling import has_antithetic_pairs, has_central_scenario
from esg.importing.survey import Survey
from esg.io.tables.hints import listing, setting, with_denial
from esg.models.names import column as without_dots
from esg.models.names import is_asset
from esg.numerics.arrays import Array
from esg.scenarios.imported.inventory import Draws, Inventory
from esg.scenarios.imported.paths import kept_after
from esg.scenarios.imported.run import ImportedRun
from esg.scenarios.run import Run
from esg.scenarios.variables import DEFLATOR, Variable
from esg.statistics.groups import ALIGNMENT

PART_VALUES = 500_000  # at least, but in the last part; a judgement between memory and overhead
_TICKS = 12 * 52  # a year, so that both months and weeks are whole numbers of them
_NEAR_TICK = 0.04  # ticks, or 6e-5 years, which covers dates that are written to four decimals

Columns = dict[str, Array]  # each [scenario, date]


class Reading:
    """An open source. Its first block is read at once, to learn what it holds."""

    def __init__(self, path: Path, keys: FileKeys) -> None:
        self.keys = keys
        self.file = file = open_outside(path, keys.layout, **keys.for_reader())
        self.notes = list(file.notes)
        self.times = self._times()
        self._names = {name: self._stored_as(name).name for name in file.variables}
        self.variables = {self._names[name]: self._stored_as(name) for name in file.variables}
        self.derived = {self._names[name]: self._names[by] for name, by in file.derived.items()}
        self.measure = self._measure()
        for asset, spot in keys.spots.items():
            self._set_spot(asset, spot)

        self._blocks = file.blocks()
        self._first = first = next(self._blocks)
        self.central = has_central_scenario(file, first) if keys.central is None else keys.central
        self.antithetic = bool(keys.antithetic)
        if keys.antithetic is None:
            self.antithetic = has_antithetic_pairs(file, first, int(self.central))
        # Scenarios leave the set only on the user's word. Otherwise they leave only its tests.
        self._trims = bool(keys.central or keys.antithetic)
        self._left_out = "is left out" if self._trims else "is left out of the tests"
        if self.central:
            self._note("central", f"the first scenario is a central one, and {self._left_out}")
        if self.antithetic:
            text = "neighbouring scenarios are antithetic pairs, and each pair counts as one draw"
            self._note("antithetic", text)
        self.survey = Survey(file.path, self.variables, self.times, self._values(first))
        self.scenarios = 0  # that the parts have had so far

    def _times(self) -> Array:
        """Return the file's dates in years, as whole months or weeks if they all are nearly so."""
        times = self.file.times
        if times[0] != 0 or len(times) < 2:
            raise InputError(
                f"{self.file.path}: its dates run from {times[0]:g} to {times[-1]:g}; a set needs "
                "time 0, which holds today's prices, and a later date"
            )
        ticks = (times * _TICKS).round()
        return ticks / _TICKS if np.abs(ticks - times * _TICKS).max() < _NEAR_TICK else times

    def _stored_as(self, name: str) -> Variable:
        """Return a variable without a dot in its names, since in ours that marks a currency."""
        variable = self.file.variables[name]
        if variable.is_asset:
            variable = replace(variable, subject=without_dots(variable.subject))
        is_key = variable.name in ("scenario", "time")
        if is_key or (variable.is_asset and not is_asset(variable.subject)):
            label = {ours: theirs for theirs, ours in self.file.recognised.items()}.get(name, name)
            raise InputError(
                f"{self.file.path}: '{label}' would belong to an asset named {variable.subject}, "
                f"and that name is taken; say what it is with --variable NAME={label}, where NAME "
                "is cpi for the price index"
            )
        return replace(variable, economy=without_dots(variable.economy))

    def _measure(self) -> str:
        """Return the measure. Risk-neutral scenarios without a deflator get one from cash."""
        stated, unrecognised = self.keys.measure or self.file.measure, self.file.unrecognised
        has_deflator = DEFLATOR in self.variables
        if not (stated or has_deflator) and unrecognised:
            raise InputError(
                f"{self.file.path}: it has no deflator that is recognised, and one may be among "
                f"the columns that are not: {listing(unrecognised)}. Name it with --variable "
                f"deflator=LABEL, leave a column out with {setting('ignore')}, or give "
                f"{setting('measure', 'risk-neutral', 'real-world')}"
            )
        if stated == "risk-neutral":
            self._add_deflators()
        return stated or ("risk-neutral" if has_deflator else "real-world")

    def _add_deflators(self) -> None:
        """Give 1 over its cash account to each economy that has no other way to a deflator."""
        for name, cash in list(self.variables.items()):
            deflator = Variable("deflator", economy=cash.economy)
            has_way = {deflator.name, replace(deflator, kind="fx").name} & self.variables.keys()
            if cash.kind == "cash" and not has_way:
                self.variables[deflator.name], self.derived[deflator.name] = deflator, name
                self.notes.append(f"{deflator.name} is taken as 1 over {name}")
        if DEFLATOR not in self.variables:
            raise InputError(
                f"{self.file.path}: risk-neutral scenarios need a deflator or a cash account, and "
                "it has neither; name one with --variable deflator=LABEL or --variable cash=LABEL"
            )

    def _set_spot(self, asset: str, spot: object) -> None:
        """Start an asset's price at the user's spot. One that it lacks follows its total return."""
        price, total_return = (Variable(kind, asset).name for kind in ("price", "total_return"))
        assets = dict.fromkeys(
            variable.subject
            for variable in self.variables.values()
            if variable.kind in ("price", "total_return")
        )
        with within(f"{self.file.path}: spots"):
            if asset not in assets:
                raise unknown("asset", asset, assets)
            if isinstance(spot, bool) or not isinstance(spot, Real) or not 0 < float(spot) < np.inf:
                raise InputError(f"that of {asset} must be a number above 0 (got {spot!r:.40})")
        if price in self.variables:
            self.notes.append(f"the price of {asset} is scaled to start at {spot}")
            return
        self.variables[price] = replace(self.variables[total_return], kind="price")
        self.derived[price] = total_return
        has_yields = Variable("dividend_yield", asset).name in self.variables
        dividends = "less its dividend yields" if has_yields else "as if it paid no dividends"
        self.notes.append(f"the price of {asset} follows its total return from {spot}, {dividends}")

    def _note(self, key: str, text: str) -> None:
        """Note how the scenarios were sampled, with the way to deny that if it was inferred."""
        self.notes.append(text if getattr(self.keys, key) is not None else with_denial(key, text))

    def _values(self, block: Block) -> dict[str, Array]:
        """Return a block's values [date, scenario] under the set's names, with those it lacks."""
        values = {self._names[name]: series for name, series in block.values.items()}
        for asset in self.keys.spots.keys() & values.keys():
            values[asset] = values[asset] * (self.keys.spots[asset] / values[asset][0].mean())
        for name in self.variables.keys() - values.keys():
            source = values[self.derived[name]]
            if self.variables[name].kind == "deflator":
                values[name] = source[0] / source
                continue
            values[name] = self.keys.spots[name] * source / source[0]
            if (yields := values.get(Variable("dividend_yield", name).name)) is not None:
                values[name] *= kept_after(yields, self.times)
        return values

    def parts(self) -> Iterator[Columns]:
        """Yield the scenarios of the set. Each part but the last has a multiple of ALIGNMENT."""
        for part in in_parts(self._pieces()):
            count = size_of(part)
            if self._trims and self.antithetic:
                count -= count % 2
            self.scenarios += count
            if count:
                yield {name: values[:count] for name, values in part.items()}
        if self.antithetic and (self.survey.scenarios - self.central) % 2:
            self.notes.append(f"the last scenario has no antithetic partner, and {self._left_out}")
        if not self._draws():
            raise InputError(f"{self.file.path}: it has no scenario left")

    def _draws(self) -> range:
        """Return the set's scenarios without a central one, or one that lacks its twin."""
        start = int(self.central and not self._trims)
        return range(start, self.scenarios - (self.scenarios - start) % (1 + self.antithetic))

    def _pieces(self) -> Iterator[Columns]:
        """Yield the blocks of the reader, after surveying them, less any central one to trim."""
        for block in chain([self._first], self._blocks):
            values = self._values(block)
            self.survey.add(values, block.scenarios)
            skipped = int(self._trims and self.central and block.scenarios.start == 0)
            yield {name: self._padded(values[name]).T[skipped:] for name in self.variables}

    def _padded(self, values: Array) -> Array:
        """Return values [date, scenario] with NaN at the dates after a column has stopped."""
        missing = len(self.times) - len(values)
        return np.pad(values, [(0, missing), (0, 0)], constant_values=np.nan) if missing else values

    def inventory(self) -> Inventory:
        """Return what the set holds, once all its parts have been read."""
        file, draws = self.file, self._draws()
        is_regular = len(draws) == self.scenarios
        return Inventory(
            source=str(file.path),
            layout=file.layout,
            currency=without_dots(file.home),
            start=file.start,
            variables=self.variables,
            derived=self.derived,
            tables={rates: curve.to_lists() for rates, curve in file.affine_curves.items()},
            unplaced=tuple(map(without_dots, file.unplaced)),
            curve=self.keys.curve,
            recognised={
                label: self._names.get(name, name) for label, name in file.recognised.items()
            },
            unrecognised=tuple(file.unrecognised),
            notes=tuple(self.notes),
            central=self.central,
            draws=None
            if is_regular
            else Draws(start=draws.start, stop=draws.stop, antithetic=self.antithetic),
            corrected=self.keys.corrected,
            **self.survey.findings(),
        )

    def run(self, inventory: Inventory) -> ImportedRun:
        """Return the set's size, dates and sampling, and the terms that an export starts from."""
        zero_terms = inventory.terms("nominal")
        if "nominal" in inventory.tables:
            usual = Run.model_fields["zero_terms"].default
            zero_terms = tuple(term for term in usual if term in zero_terms)
        rated = {variable.term for variable in self.variables.values() if variable.is_rated}
        return ImportedRun.parse(
            {
                "scenarios": self.scenarios,
                "years": float(self.times[-1]),
                "outputs_per_year": float(1 / self.times[1]),
                "points": self.times.tolist(),
                "antithetic": self.antithetic and not inventory.draws,
                "measure": self.measure,
                "zero_terms": zero_terms,
                "swap_terms": [int(term) for term in inventory.terms_of("swap") if not term % 1],
                "credit_terms": sorted(rated),
            }
        )

    def warn_of_losses(self) -> None:
        """Warn of the columns and scenarios of the source that the set lacks, or should."""
        path = self.file.path
        if self.file.unrecognised:
            warn(
                f"{path}: these are not recognised, and are left out: "
                f"{listing(self.file.unrecognised)}; name one with --variable OURS=THEIRS"
            )
        irregular = "a central scenario, or one without an antithetic partner"
        if self.scenarios < self.survey.scenarios:
            warn(
                f"{path}: the set has {self.scenarios:,} of its {self.survey.scenarios:,} "
                f"scenarios, as it leaves out {irregular}"
            )
        elif len(self._draws()) < self.scenarios:
            switch = setting("central" if self.central else "antithetic", True)
            warn(
                f"{path}: it seems to have {irregular}. All are kept, and a valuation takes them "
                f"as independent; {switch} leaves such scenarios out, for true standard errors"
            )


def size_of(columns: Columns) -> int:
    """Return the number of scenarios in some columns."""
    return len(next(iter(columns.values())))


def in_parts(pieces: Iterable[Columns]) -> Iterator[Columns]:
    """Yield consecutive pieces of any size as parts, each starting at a multiple of ALIGNMENT."""
    waiting: list[Columns] = []
    for piece in pieces:
        waiting.append(piece)
        count = sum(map(size_of, waiting))
        values = count * sum(column.shape[1] for column in piece.values())
        if count >= ALIGNMENT and values >= PART_VALUES:
            whole, size = _joined(waiting), count - count % ALIGNMENT
            yield {name: column[:size] for name, column in whole.items()}
            rest = {name: column[size:] for name, column in whole.items()}
            waiting = [rest] if size < count else []
    if sum(map(size_of, waiting)):
        yield _joined(waiting)


def _joined(pieces: list[Columns]) -> Columns:
    if len(pieces) == 1:
        return pieces[0]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
