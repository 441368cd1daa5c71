"""Reads scenarios from one table of text or one sheet: csv, moodys (long or wide), prophet or fac.

The first scenario sets the pattern. Every other must repeat its rows in their order, and scenarios
must be numbered consecutively. A block of lines can then be parsed at once and reshaped, and a
missing or misplaced row is an error that names its line.

A long table has a row for each scenario and date. A wide one has a row for each scenario and
variable, and a column for each date. A series is one variable's column, or its rows.
The key columns are those that say what a row is, such as its scenario and its time.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from typing_extensions import override

from esg.errors import InputError
from esg.formats.days import years_from
from esg.formats.outside import START_TOLERANCE, OutOfOrder, OutsideScenarios, ReadOptions
from esg.formats.rows import ParsedRows, RowParser, batches, impossible_values
from esg.formats.tables.currencies import place_assets
from esg.formats.tables.head import YEAR_HEADERS, DateForm, Head
from esg.formats.tables.layouts import CSV, XLSX
from esg.formats.tables.series import (
    Series,
    among,
    check_economy,
    economies_of,
    series_of,
    with_users_names,
)
from esg.formats.tables.steps import WholeDates
from esg.formats.text import Line
from esg.formats.units import PER_DECIMAL, excess, is_rate
from esg.io.tables.hints import setting
from esg.numerics.arrays import Array
from esg.scenarios.variables import DEFLATOR, Variable

_MAX_STEPS_PER_YEAR = 366
_SAMPLE_CELLS = 500_000  # that are read to settle the dates; a judgement between time and noise


class ScenarioTable(OutsideScenarios):
    """The scenarios in one file, whose header shows its layout."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path)
        self._head = head = Head.read(path, options.columns)
        head.check_layout(options.layout)
        options.refuse("a table with a header", "discount_factors")
        is_our_workbook = head.source.sheet and head.layout is CSV
        self.layout = XLSX.name if is_our_workbook else head.layout.name
        if head.other_sheets:
            self.notes.append(f"only the sheet '{head.source.sheet}' is read")
        self._rate_unit = options.rate_unit
        self._rows_per_scenario = len(head.first_scenario)

        all_series = with_users_names(head, series_of(head), options.variables, options.ignore)
        economies = economies_of(all_series)
        if options.economy:
            check_economy(head, options.economy, economies)
        self.home = options.economy or next(iter(economies), "")
        self._series: dict[str, Series] = {}  # those that are read, by our name
        for series in all_series:
            self._add(series, self._variable_of(series, all_series))
        self._check_not_empty()
        self._add_derived()

        self._check_order()
        form, dates = head.dates() if head.is_wide else self._dates_in_rows()
        # The parser gives these keys first, with the scenario's number in front, and then the data.
        numeric_roles = ("scenario",) if form is DateForm.DAY else ("scenario", "time", "step")
        self._numeric_keys = [head.roles[role] for role in numeric_roles if role in head.roles]
        text_keys = [column for column in head.roles.values() if column not in self._numeric_keys]
        data = head.data_columns
        if not head.is_wide:
            data = [series.position for series in self._series.values()]
        numeric = [*self._numeric_keys, *data]
        self._parser = RowParser(head.source, head.style, head.header, numeric, text_keys)

        self.times = self._times(form, dates, options.outputs_per_year)
        place_assets(self, options.currencies, labelled="economy" in head.roles)

    def _variable_of(self, series: Series, all_series: Sequence[Series]) -> Variable | None:
        """Return a series' variable as seen from the home economy, under a name of its own."""
        if series.variable is None:
            return None
        variable = series.variable.seen_from(self.home)
        if variable.is_asset and variable.economy:
            # Each economy may have its own EQUITY.
            assets_elsewhere = {
                other.variable.subject
                for other in all_series
                if other.economy != series.economy and other.variable and other.variable.is_asset
            }
            if variable.subject in assets_elsewhere:
                return replace(variable, subject=f"{variable.economy}_{variable.subject}")
        return variable

    def _add(self, series: Series, variable: Variable | None) -> None:
        """Recognise a series as a variable, or list it as unrecognised."""
        label = series.label
        is_foreign = series.economy and not among(series.economy, [self.home])
        if is_foreign and "economy" in self._head.roles:
            label = f"{series.economy}/{label}"
        needs_term = variable and (variable.is_bond_price or variable.is_zero_rate)
        if variable is None or (needs_term and not variable.term):
            self.unrecognised.append(label)
        elif self._is_empty(series):
            self.unrecognised.append(label)
            self.notes.append(f"{label} is left out, as it is empty in the first scenario")
        elif variable.name in self._series:
            self.unrecognised.append(label)
            self.notes.append(f"{label} is left out, as {variable.name} is there already")
        else:
            if self._rate_unit and series.scale == 1 and is_rate(variable):
                series = series._replace(scale=PER_DECIMAL[self._rate_unit])
            self._series[variable.name] = series
            self._recognise(label, variable)

    def _is_empty(self, series: Series) -> bool:
        """Return whether a column is empty, as an export leaves a template's unmatched ones."""
        if self._head.is_wide or self._rows_per_scenario < 2:
            return False
        return not any(row.cells[series.position] for row in self._head.first_scenario)

    def _check_not_empty(self) -> None:
        """Refuse a file without rows, or without any variable that we know."""
        head = self._head
        if not head.first_scenario:
            raise head.error("no rows follow the header")
        if not self._series:
            labels = ", ".join(self.unrecognised[:8]) or "its columns"
            raise head.not_understood(
                f"no variable is recognised among {labels}; name them, as in --variable "
                "equity_total_return=LABEL",
                head.first_scenario[0].line if head.is_wide else head.line,
            )

    def _check_order(self) -> None:
        """Refuse a long file that has one row for its first scenario, and other dates later."""
        head = self._head
        if head.is_wide or self._rows_per_scenario > 1:
            return
        for line in head.source.lines(head.line):
            if head.style.cells(line.text)[head.date_column :][:1] != head.date_cells:
                problem = head.error("its rows are not sorted by scenario", line.number)
                raise OutOfOrder(str(problem))

    def _times(
        self, form: DateForm, dates: Sequence[float], outputs_per_year: float | None
    ) -> Array:
        """Return the file's dates in years from time 0, after checking the units of a sample."""
        head, counts = self._head, np.array(dates, float)
        if not dates:
            raise head.error("the header has no dates")
        header = "" if head.is_wide else head.header[head.date_column]
        may_count_steps = form is DateForm.TIME and not (counts % 1).any()
        if outputs_per_year is not None and not (
            (form is DateForm.STEP or may_count_steps)
            and 0 < outputs_per_year <= _MAX_STEPS_PER_YEAR
        ):
            raise InputError(
                f"{self.path}: outputs_per_year is for a file that only counts its steps, and "
                f"lies above 0 and up to {_MAX_STEPS_PER_YEAR}"
            )
        sample_size = max(_SAMPLE_CELLS // self._cells_per_scenario(), 1)
        sample = self._with_derived(next(self._read(sample_size)))
        self._check_units(
            sample, step=max(np.diff(counts), default=1) if form is DateForm.TIME else 1
        )
        whole_dates = WholeDates(self.path, counts, sample, self.variables, self.unrecognised)
        if outputs_per_year is None and form is DateForm.STEP:
            outputs_per_year, note = whole_dates.steps_per_year()
            self.notes.append(note)
        elif outputs_per_year is None and may_count_steps and header.lower() not in YEAR_HEADERS:
            whole_dates.check_years(header or "the header")
        if form in (DateForm.STEP, DateForm.TIME):
            return counts / (outputs_per_year or 1)
        # Calendar dates count from the first, which must therefore be time 0.
        if DEFLATOR in sample and np.abs(sample[DEFLATOR][0] - 1).max() > START_TOLERANCE:
            raise head.not_understood(
                "the deflator is not 1 at its first date, so that is not time 0; the file needs "
                "time 0, or a description that gives start"
            )
        return (counts - counts[0]) / (12 if form is DateForm.MONTH else 1)

    def _dates_in_rows(self) -> tuple[DateForm, list[float]]:
        """Return the form of a long file's dates, and their values in its first scenario."""
        head = self._head
        form = DateForm.TIME if "time" in head.roles else DateForm.STEP
        readings = [head.style.number(cell) for cell in head.date_cells]
        if calendar := head.calendar():
            date_format, days = calendar
            form, readings = DateForm.DAY, years_from(days[0], days).tolist()
            self.start = days[0] if "d" in date_format else None
        dates: list[float] = []
        for row, date in zip(head.first_scenario, readings, strict=True):
            if date is None or date < 0 or (dates and date <= dates[-1]):
                raise head.not_understood(
                    f"'{row.cells[head.date_column]:.40}' under '{head.header[head.date_column]}' "
                    "is not a number from 0, or a date, that is above the one before it",
                    row.line,
                )
            dates.append(date)
        if dates[0]:
            raise head.not_understood(
                f"its dates start at {dates[0]:g}, and a set needs time 0, with today's prices"
            )
        return form, dates

    def _check_units(self, sample: Mapping[str, Array], step: float) -> None:
        """Refuse a variable without a stated unit whose values cannot be decimals."""
        for name, series in self._series.items():
            variable, values = self.variables[name], sample[name]
            is_stated = series.scale != 1 or (self._rate_unit and is_rate(variable))
            if not is_stated and excess(variable, values, step) > 1:
                raise self._needs_unit(series, variable, float(np.median(values[-1])))

    def _needs_unit(self, series: Series, variable: Variable, example: float) -> InputError:
        """Return the error that asks for a unit: by a flag for rates, and else by a description."""
        problem = (
            f"{series.label} has numbers such as {example:.4g}, which is {example:.0%} in decimals"
        )
        if is_rate(variable):
            hint = setting("rate_unit", "percent", "bp", "decimal")
            return InputError(f"{self.path}: {problem}; state the unit of its rates with {hint}")
        return self._head.not_understood(f"{problem}; its unit must be stated")

    @override
    def _cells_per_scenario(self) -> int:
        return self._rows_per_scenario * len(self._head.header)

    @override
    def _read(self, size: int) -> Iterator[dict[str, Array]]:
        rows, source, header_line = self._rows_per_scenario, self._head.source, self._head.line
        pattern = self._parser.parse(list(itertools.islice(source.lines(header_line), rows)))
        scenarios_read = 0
        for lines in batches(source.lines(header_line), size * rows):
            parsed = self._parser.parse(lines)
            self._check_keys(lines, parsed, pattern, scenarios_read)
            scenarios_read += len(lines) // rows
            yield self._values(lines, parsed.numbers[len(self._numeric_keys) :])

    def _check_keys(
        self, lines: Sequence[Line], parsed: ParsedRows, pattern: ParsedRows, scenarios_read: int
    ) -> None:
        """Refuse the first line whose keys are not those that the first scenario leads to."""
        key_count = len(self._numeric_keys)
        is_numbered = "scenario" in self._head.roles
        scenario, row = np.divmod(np.arange(len(lines)), self._rows_per_scenario)
        expected = pattern.numbers[:key_count, row]
        if is_numbered:
            expected[0] += scenarios_read + scenario
        wrong = (parsed.numbers[:key_count] != expected).any(axis=0)
        for texts, pattern_texts in zip(parsed.texts, pattern.texts, strict=True):
            wrong |= texts != pattern_texts[row]
        if wrong.any():
            i = int(wrong.argmax())
            if is_numbered and np.isnan(parsed.numbers[0, i]):
                raise self._parser.bad_cell(lines[i], self._head.roles["scenario"])
            number = f"{expected[0, i]:.0f}" if is_numbered else scenarios_read + scenario[i] + 1
            error = self._parser.error(
                lines[i],
                f"scenario {number}, {self._row_name(row[i])}, is expected here; a row is "
                "missing or out of place. Each scenario needs the rows of the first, in order",
            )
            # One row for time 0 may stand for all scenarios, and then the second has none.
            starts_second = not scenarios_read and i == self._rows_per_scenario > 1
            raise OutOfOrder(str(error)) if starts_second and not self._head.is_wide else error
        if rows_of_last := len(lines) % self._rows_per_scenario:
            problem = f"the file ends, and its last scenario lacks {self._row_name(rows_of_last)}"
            raise self._parser.error(lines[-1], problem)

    def _row_name(self, row: int) -> str:
        """Return the keys that tell a row from the others of its scenario, as in `Timestep 3`."""
        head = self._head
        keys = [column for role, column in head.roles.items() if role not in ("scenario", "marker")]
        cells = head.first_scenario[row].cells
        return " ".join(f"{head.header[column]} {cells[column]}" for column in sorted(keys))

    def _values(self, lines: Sequence[Line], numbers: Array) -> dict[str, Array]:
        """Return each variable as [date, scenario], from the data of lines as [column, line]."""
        values = {}
        for order, (name, series) in enumerate(self._series.items()):
            variable = self.variables[name]
            if self._head.is_wide:
                cells = numbers[:, series.position :: self._rows_per_scenario]
            else:
                cells = numbers[order].reshape(-1, self._rows_per_scenario).T
            scaled = np.ascontiguousarray(cells / series.scale)
            if variable.is_return:  # some files have none at time 0
                scaled[0, np.isnan(scaled[0])] = 0.0
            wrong, wanted = impossible_values(scaled, variable.is_zero_rate)
            if variable.is_return and not wrong.any() and (scaled[0] == 1).all():
                wrong[0] = True
                wanted = "0, as a return is at time 0; is it 1 plus the return?"
            if wrong.any():
                if variable.is_zero_rate and series.scale == 1 and np.isfinite(scaled).all():
                    wanted += f"; if it is in percent, set {setting('rate_unit', 'percent')}"
                scenario, date = np.argwhere(wrong.T)[0]
                row, column = self._place_of(series, date)
                line = lines[scenario * self._rows_per_scenario + row]
                raise self._parser.bad_cell(line, column, wanted)
            values[name] = scaled
        return values

    def _place_of(self, series: Series, date: int) -> tuple[int, int]:
        """Return the row within a scenario, and the column, of a series' value at a date."""
        if self._head.is_wide:
            return series.position, self._head.data_columns[date]
        return date, series.position
