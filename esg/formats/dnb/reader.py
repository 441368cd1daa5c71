"""Reads DNB's scenario set, whose tables `sheets.py` describes, from its workbook or its CSV file.

Returns become indices from 1. The curves are handed over as the states with φ and Ψ, since 100
terms at each date would be 17 times the size of the file.
"""

import itertools
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
from typing_extensions import override

from esg.errors import InputError, unknown
from esg.formats.dnb import sheets
from esg.formats.dnb.tables import Matrix, read_sheet, read_stacked
from esg.formats.outside import AffineCurve, OutsideScenarios, ReadOptions, variables_named
from esg.formats.source import Source, is_workbook, sheets_of
from esg.formats.tables.series import among
from esg.formats.text import Style
from esg.formats.units import excess
from esg.io.tables.hints import listing, setting
from esg.numerics.arrays import Array
from esg.scenarios.variables import DEFLATOR, Variable

_SAMPLE = slice(0, 100)  # the scenarios whose values are tested for their unit and meaning


def is_dnb_workbook(path: Path) -> bool:
    """Return whether a file is a workbook with any of DNB's sheets of scenarios or curves."""
    known = map(sheets.known_sheet, sheets_of(path))
    return any(sheet not in (None, sheets.PARAMETERS) for sheet in known)


class DnbScenarios(OutsideScenarios):
    """The scenarios in DNB's workbook, which may lack some sheets, or in its CSV file."""

    layout = sheets.NAME

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        options.refuse("the layout dnb", "outputs_per_year", "columns", "currencies", "rate_unit")
        self._options = options
        self.home = options.economy or ""
        self._tables = self._read_workbook() if is_workbook(path) else read_stacked(path)
        if among(sheets.DISCOUNT_FACTORS, options.ignore):
            self._tables.pop(sheets.DISCOUNT_FACTORS, None)
        self._variables = self._variables_by_sheet()
        for sheet, variable in self._variables.items():
            self._recognise(sheet, variable)
        self._check_shapes()
        self._check_returns()
        self._check_discount_factors()
        self._add_curves()
        self.measure = "risk-neutral" if DEFLATOR in self.variables else "real-world"

    def _read_workbook(self) -> dict[str, Matrix]:
        """Return the tables by the names in `sheets`, and note the sheets that are left out."""
        tables: dict[str, Matrix] = {}

        def add(sheet: str, name: str) -> None:
            if sheet in tables:
                raise InputError(
                    f"{self.path}: '{name}' is a second sheet for {sheet}; leave one out with "
                    f"{setting('ignore', [name])}"
                )
            tables[sheet] = read_sheet(self.path, name)

        others = []
        for name in sheets_of(self.path):
            sheet = sheets.known_sheet(name)
            if among(name, self._options.ignore) or sheet == sheets.PARAMETERS:
                continue
            if sheet:
                add(sheet, name)
            else:
                others.append(name)
        counts = {tables[sheet].rows for sheet in tables.keys() & sheets.VARIABLES.keys()}
        discounts = [name for name in others if self._holds_discount_factors(name, counts)]
        for name in discounts:
            add(sheets.DISCOUNT_FACTORS, name)
        if left_out := [name for name in others if name not in discounts]:
            self.notes.append(f"the sheets {listing(left_out)} are not DNB's, and are left out")
        return tables

    def _holds_discount_factors(self, sheet: str, scenario_counts: Collection[int]) -> bool:
        """Return whether a sheet is named as the deflator, or has a positive row for each path."""
        if chosen := self._options.variables.get(DEFLATOR):
            return bool(among(sheet, [chosen]))
        lines = Source(self.path, sheet).lines()
        top = [Style().cells(line.text) for line in itertools.islice(lines, _SAMPLE.stop)]
        numbers = np.array([[Style().number(cell) for cell in row] for row in top], float)
        return len(top) + sum(1 for _ in lines) in scenario_counts and bool((numbers > 0).all())

    def _variables_by_sheet(self) -> dict[str, Variable]:
        """Return the variable of each table of scenarios, with the names that the user gave."""
        usual = {**sheets.VARIABLES, sheets.DISCOUNT_FACTORS: Variable("deflator")}
        variables = {sheet: usual[sheet] for sheet in usual if sheet in self._tables}
        if not variables:
            raise InputError(
                f"{self.path}: it has no sheet of scenarios, such as {sheets.STATES[0]} or "
                f"{sheets.EQUITY}"
            )
        for name, variable in variables_named(self._options.variables).items():
            label = self._options.variables[name]
            if name == DEFLATOR and sheets.DISCOUNT_FACTORS in variables:
                continue
            sheet = sheets.known_sheet(label)
            if sheet not in sheets.RETURNS or sheet not in variables:
                raise InputError(f"{self.path}: {unknown('sheet', label, sheets.RETURNS)}")
            if variable.kind not in ("total_return", "price", "cpi"):
                raise InputError(
                    f"{name}: {sheet} gives an index, such as cpi or NAME_total_return"
                )
            if (
                variable.kind == "cpi"
                and sheet != sheets.PRICES_NL
                and sheets.PRICES_NL in variables
            ):
                variables[sheets.PRICES_NL] = Variable("column", "cpi_nl")
            variables[sheet] = variable
        if len({variable.name for variable in variables.values()}) < len(variables):
            raise InputError(f"{self.path}: two sheets would have one name; give each its own")
        return variables

    def _check_shapes(self) -> None:
        """Take the dates and scenarios of the first table, and refuse any that has others."""
        first = next(iter(self._variables))
        self._count = self._tables[first].rows
        years = self._tables[first].width - (first in sheets.STATES)
        self.times = np.arange(years + 1.0)
        terms = self._tables[sheets.PHI].rows if sheets.PHI in self._tables else None
        for sheet, table in self._tables.items():
            rows = self._count if sheet in self._variables else terms or table.rows
            widths = [years + 1]
            if sheet in sheets.RETURNS:
                widths = [years]
            elif sheet in (sheets.PSI, sheets.REAL_PSI):
                widths = [len(sheets.STATES)]
            elif sheet == sheets.DISCOUNT_FACTORS:
                widths.append(years)
            # φ may reach past the scenarios of a workbook that was cut to fewer years.
            is_longer_phi = sheet not in self._variables and table.width > widths[0] == years + 1
            if table.rows != rows or not (table.width in widths or is_longer_phi):
                raise InputError(
                    f"{self.path}: {sheet} has {table.rows:,} rows of {table.width} numbers, where "
                    f"the other sheets call for {rows:,} of {widths[0]}"
                )

    def _check_returns(self) -> None:
        """Refuse returns that are too large for decimals."""
        for sheet in self._variables.keys() & sheets.RETURNS:
            sample = self._tables[sheet].take(_SAMPLE)
            if excess(Variable("return"), sample) > 1:
                raise InputError(
                    f"{self.path}: {sheet} has numbers such as {sample[0, -1]:g}, and DNB's are "
                    "yearly returns in decimals"
                )

    def _check_discount_factors(self) -> None:
        """Refuse discount factors whose meaning the user has not stated."""
        table, meaning = self._tables.get(sheets.DISCOUNT_FACTORS), self._options.discount_factors
        if table is None:
            self._options.refuse(f"{self.path}, which has no discount factors", "discount_factors")
            return
        sample = table.take(_SAMPLE)
        if meaning not in ("cumulative", "yearly"):
            raise InputError(
                f"{self.path}: it has a block of discount factors, which ends in "
                f"{sample[0, -1]:.4g} in the first scenario. Say whether each runs from time 0 or "
                f"over one year, with {setting('discount_factors', 'cumulative', 'yearly')}"
            )
        if (sample <= 0).any() or (table.width == len(self.times) and (sample[:, 0] != 1).any()):
            raise InputError(f"{self.path}: discount factors must be above 0, and 1 at time 0")
        self.notes.append(f"the discount factors are read as {meaning}")

    def _add_curves(self) -> None:
        """Add the nominal curve, and the real one that belongs to the chosen prices."""
        prices = next((sheet for sheet, held in self._variables.items() if held.kind == "cpi"), "")
        tables = {"nominal": (sheets.PHI, sheets.PSI)}
        if prices in sheets.REAL_PHI_OF:
            other = sheets.PRICES_EU if prices == sheets.PRICES_NL else sheets.PRICES_NL
            hint = setting("variables", {"cpi": other}).replace("--variables", "--variable")
            self.notes.append(f"cpi and any real rates follow {prices}; or set {hint}")
            if self._tables.keys() & sheets.REAL_TABLES:
                tables["real"] = (sheets.REAL_PHI_OF[prices], sheets.REAL_PSI)
        for rates, (phi, psi) in tables.items():
            missing = [sheet for sheet in (*sheets.STATES, phi, psi) if sheet not in self._tables]
            if missing:
                self.notes.append(f"it lacks {listing(missing)}, so it has no {rates} rates")
                continue
            self.affine_curves[rates] = AffineCurve(
                states=tuple(self._variables[sheet].name for sheet in sheets.STATES),
                terms=np.arange(1.0, self._tables[phi].rows + 1),
                phi=self._tables[phi].take()[:, : len(self.times)],
                psi=self._tables[psi].take(),
            )

    @override
    def _cells_per_scenario(self) -> int:
        return len(self._variables) * len(self.times)

    @override
    def _read(self, size: int) -> Iterator[dict[str, Array]]:
        for scenarios in self._slices(self._count, size):
            yield {
                variable.name: self._values(sheet, scenarios).T
                for sheet, variable in self._variables.items()
            }

    def _values(self, sheet: str, scenarios: slice) -> Array:
        """Return a table's variable as [scenario, date], from time 0."""
        numbers = self._tables[sheet].take(scenarios)
        if sheet in sheets.STATES:
            return numbers
        levels = np.ones((len(numbers), len(self.times)))
        later = numbers[:, 1 - len(self.times) :]
        if sheet in sheets.RETURNS:
            np.cumprod(1 + later, axis=1, out=levels[:, 1:])
        elif self._options.discount_factors == "yearly":
            np.cumprod(later, axis=1, out=levels[:, 1:])
        else:
            levels[:, 1:] = later
        return levels
