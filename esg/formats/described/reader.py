"""Reads scenarios in the layout that a description states.

Each table is read once, when the scenarios are opened. All variables must have the same scenarios
and dates. Time 0 may be missing from the file, and then comes from the description or from today's
curve.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from typing_extensions import override

from esg.errors import InputError, within
from esg.formats.described.description import Description, Series
from esg.formats.described.forms import from_file, usual_initial
from esg.formats.described.placing import Placed, place_in_long, place_in_matrix
from esg.formats.described.table import Table
from esg.formats.outside import START_TOLERANCE, OutsideScenarios, ReadOptions
from esg.formats.rows import impossible_values
from esg.formats.source import Source, sheets_of
from esg.formats.tables.currencies import place_assets
from esg.formats.tables.series import among
from esg.formats.units import PER_DECIMAL, excess, is_rate
from esg.formats.writing.folder import refuse_interrupted
from esg.io.tables.hints import listing, setting
from esg.numerics.arrays import Array, Flags
from esg.options.exports import DESCRIBED
from esg.scenarios.variables import DEFLATOR

_SAMPLE_SCENARIOS = 100  # whose values are tested for their unit and form


def open_described(path: Path, options: ReadOptions) -> OutsideScenarios:
    """Open the scenarios whose layout is in the description file that the options name."""
    file = Path(str(options.layout))
    scenarios = DescribedScenarios(path, options, Description.read(file))
    scenarios.files.append(file)
    return scenarios


def files_in(folder: Path) -> list[str]:
    """Return the visible files of a folder and of its subfolders, as paths within it."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(
        path.as_posix() for path in paths if not any(part[0] in ".~" for part in path.parts)
    )


class DescribedScenarios(OutsideScenarios):
    """The scenarios in a file, or in the folder of the files that a description names."""

    layout = DESCRIBED

    def __init__(self, path: Path, options: ReadOptions, description: Description) -> None:
        super().__init__(path)
        options.refuse("a description", "columns", "discount_factors")
        if options.outputs_per_year:
            description = description.replace(outputs_per_year=options.outputs_per_year)
        self._description = description = description.renamed(options.variables)
        self._options = options
        self.files = []
        self.home = options.economy or ""
        self.measure = description.measure
        self._placed: dict[str, tuple[Series, Placed]] = {}
        self._ignored = [*description.ignore, *options.ignore]

        for (file, sheet), all_series in self._by_table().items():
            self._read_table(Table(Source(file, sheet), description), all_series)
        self._settle_dates_and_scenarios()
        self._initial = {name: self._initial_of(name) for name in self._placed}
        for series, placed in self._placed.values():
            _check_form(series, placed, step=float(np.diff(self.times).max()))
        self._add_derived()
        currencies = {
            series.variable.subject: series.entry.currency
            for series, _ in self._placed.values()
            if series.entry.currency
        }
        place_assets(self, {**currencies, **options.currencies}, labelled=True)

    def _by_table(self) -> dict[tuple[Path, str | None], list[Series]]:
        """Return the series of each file and sheet, and note the files that are not read."""
        all_series = list(self._description.series().values())
        folder = self.path if self.path.is_dir() else self.path.parent
        refuse_interrupted(folder)
        names = []
        if any(series.entry.file for series in all_series):
            names = files_in(folder) if self.path.is_dir() else [self.path.name]
        tables: dict[tuple[Path, str | None], list[Series]] = {}
        for curve in all_series:
            with within(self.path):
                in_files = curve.expanded("file", names)
            for in_file in in_files:
                file = self._file_of(in_file, names)
                sheets = sheets_of(file) if in_file.entry.carrier == "sheet" else []
                with within(file):
                    for series in in_file.expanded("sheet", sheets):
                        tables.setdefault((file, series.entry.sheet), []).append(series)
        self.files = list(dict.fromkeys(file for file, _ in tables))
        unread = [
            name for name in names if folder / name not in self.files and not name.endswith(".toml")
        ]
        for file in self.files:
            read = [sheet for other, sheet in tables if other == file]
            if None not in read:
                unread += [name for name in sheets_of(file) if not among(name, [*map(str, read)])]
        if unread:
            self.notes.append(f"the layout does not name {listing(unread)}, which are left out")
        return tables

    def _file_of(self, series: Series, names: Sequence[str]) -> Path:
        """Return a series' file, among the `names` that are there in any letter case."""
        name = series.entry.file
        if self.path.is_dir():
            if name is None:
                raise InputError(f"{self.path}: this is a folder, so {series.label} needs a file")
            return self.path / (among(name, names) or name)
        if name is not None and not among(name, names) and self.path.exists():
            raise InputError(f"{self.path}: the layout also needs {name}; give their folder")
        return self.path

    def _read_table(self, table: Table, curves: Sequence[Series]) -> None:
        """Load a table, recognise its series, and list what else it holds."""
        description = self._description
        is_long = description.shape == "long"
        names = [description.scenario_column, description.time if is_long else None]
        names += description.where
        for curve in curves:
            names += [curve.entry.term, *curve.entry.where]
        keys = sorted({table.position(name) for name in names if name is not None})
        others = [
            position
            for position in range(table.width)
            if position not in keys and not among(table.header[position], self._ignored)
        ]
        with within(table.source):
            headers = [table.header[position] for position in others]
            in_columns = [
                series for curve in curves for series in curve.expanded("column", headers)
            ]
        numeric = others
        if is_long:
            numeric = sorted({table.position(series.entry.column or "") for series in in_columns})
            self.unrecognised += [table.header[other] for other in others if other not in numeric]
        table.load(keys, numeric)

        all_series = []
        for curve in in_columns:
            terms = table.key(curve.entry.term).labels if curve.entry.term else []
            with within(table.source):
                all_series += curve.expanded("term", terms)
        place = place_in_long if is_long else place_in_matrix
        cells = place(table, all_series, description)
        for series, placed in zip(all_series, cells, strict=True):
            self._add(series, placed)
        self._list_other_rows(table, all_series)

    def _add(self, series: Series, placed: Placed) -> None:
        """Recognise a series. A rate without a unit of its own takes that of the options."""
        variable = series.variable.seen_from(self.home)
        if variable.name in self._placed:
            raise InputError(f"{self.path}: the layout gives {variable.name} twice")
        if is_rate(variable) and series.entry.unit is None:
            entry = series.entry.model_copy(update={"unit": self._options.rate_unit})
            series = Series(variable, entry)
        self._placed[variable.name] = series, placed
        self._recognise(series.label, variable)

    def _list_other_rows(self, table: Table, all_series: Sequence[Series]) -> None:
        """List as unrecognised the key cells of rows that no series takes."""
        unread = table.marked(self._description.where)
        for series in all_series:
            unread &= ~table.marked(series.entry.where)
        columns = dict.fromkeys(column for series in all_series for column in series.entry.where)
        keys = [table.key(column) for column in columns]
        for codes in np.unique([key.codes[unread] for key in keys], axis=-1).T:
            label = "/".join(key.labels[code] for key, code in zip(keys, codes, strict=True))
            if not among(label, self._ignored):
                self.unrecognised.append(label)

    def _settle_dates_and_scenarios(self) -> None:
        """Take the first variable's dates and scenarios, and refuse a variable that has others."""
        (first, model), *others = self._placed.values()
        self.times, self.start = np.union1d(0, model.times), model.start
        if len(self.times) < 2:
            raise InputError(f"{model.table.source}: it has no date after time 0")
        self._count = len(model.rows)
        for series, placed in others:
            place, times = placed.table.source, np.union1d(0, placed.times)
            if not np.array_equal(times, self.times) or placed.start != model.start:
                raise InputError(
                    f"{place}: {series.variable.name} has {len(times) - 1} dates after time 0, up "
                    f"to year {times[-1]:g}, and they are not the {len(self.times) - 1} of "
                    f"{first.variable.name}. A level or a factor has time 0, and a return has not"
                )
            if len(placed.rows) != self._count or placed.scenarios != model.scenarios:
                raise InputError(
                    f"{place}: {series.variable.name} has {len(placed.rows):,} scenarios, and they "
                    f"are not the {self._count:,} of {first.variable.name}; rows are missing"
                )
        numbers = np.array([int(label) for label in model.scenarios if label.isdecimal()])
        if (np.diff(numbers) > 1).any():
            missing = numbers[(np.diff(numbers) > 1).argmax()] + 1
            self.notes.append(f"the scenarios' numbers have gaps, the first at {missing}")

    def _initial_of(self, name: str) -> float:
        """Return the value at time 0 for where the file has none, or NaN if it needs to have it."""
        series, placed = self._placed[name]
        initial, variable, curve = usual_initial(series), self.variables[name], self._options.curve
        if initial is None and curve and variable.kind in ("zcb", "spot") and not variable.economy:
            today = curve.discount if variable.kind == "zcb" else curve.zero_rate
            if placed.times[0]:
                return float(today(variable.term))
        if initial is None and placed.times[0]:
            hint = f", or today's curve with {setting('curve')}" if variable.term else ""
            raise InputError(
                f"{placed.table.source}: its dates start at year {placed.times[0]:g}, so {name} "
                f"has no value at time 0; give it as initial{hint}, or set first_step if the first "
                "date is time 0"
            )
        return np.nan if initial is None else initial

    @override
    def _cells_per_scenario(self) -> int:
        return len(self._placed) * len(self.times)

    @override
    def _read(self, size: int) -> Iterator[dict[str, Array]]:
        for scenarios in self._slices(self._count, size):
            yield {name: self._values(name, scenarios) for name in self._placed}

    def _values(self, name: str, scenarios: slice) -> Array:
        """Return a variable as [date, scenario], or refuse the first cell that cannot be it."""
        series, placed = self._placed[name]
        numbers, initial = placed.numbers(scenarios), self._initial[name]
        with np.errstate(all="ignore"):
            values = from_file(series, numbers, initial)
        wrong, wanted = impossible_values(values, series.variable.is_zero_rate)
        wrong |= np.isinf(numbers)
        if not wrong.any():
            wrong[0] = _misstated_start(series, numbers[0], values[0], initial)
            wanted = (
                f"the {series.form} of {name} at time 0; is its form right, and is this time 0?"
            )
        if wrong.any():
            scenario, date = np.argwhere(wrong.T)[0]
            raise placed.bad_cell(scenarios.start + scenario, date, wanted)
        return values


def _misstated_start(series: Series, numbers: Array, values: Array, initial: float) -> Flags:
    """Return in which scenarios the file's number at time 0 is not what it must be."""
    if series.form != "level":
        actual = numbers / PER_DECIMAL[series.entry.unit or "decimal"]
        expected = 1.0 if series.form == "factor" else 0.0
    elif series.entry.initial is not None or series.variable.name == DEFLATOR:
        actual, expected = values, initial
    else:
        return np.zeros(len(values), bool)
    return np.abs(actual - expected) > START_TOLERANCE * max(abs(expected), 1)


def _check_form(series: Series, placed: Placed, step: float) -> None:
    """Refuse numbers that cannot be in decimals, and a first date that seems to be time 0."""
    numbers = placed.numbers(slice(0, _SAMPLE_SCENARIOS))
    name = series.variable.name
    changes = numbers - 1 if series.form == "factor" else numbers
    is_change = series.form != "level"
    if series.entry.unit is None and excess(series.variable, changes, step, is_change) > 1:
        raise InputError(
            f"{placed.table.source}: {name} has numbers such as {numbers[-1, 0]:g}, which is too "
            f"much for a {series.form} in decimals; is its form right? Or state its unit, as in "
            'unit = "percent" or unit = "decimal"'
        )
    first = numbers[1] / PER_DECIMAL[series.entry.unit or "decimal"]
    at_rest = {"level": (usual_initial(series),), "factor": (1,), "return": (0, 1)}[series.form]
    is_at_rest = len(first) > 1 and first[0] in at_rest and (first == first[0]).all()
    if placed.times[0] and is_at_rest and np.ptp(numbers[-1]):
        raise InputError(
            f"{placed.table.source}: the first {series.form} of {name} is {first[0]:g} in every "
            "scenario, as if that were time 0. If it is, set first_step to its number; or, without "
            'a header, name a return as ASSET_return with form = "level"'
        )
