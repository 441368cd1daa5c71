"""Scenarios in one file: csv, moodys (transposed too), prophet or fac."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from esg.errors import InputError
from esg.formats.layouts.head import Head, Line, lines_of
from esg.formats.layouts.names import RETURNS, Variable
from esg.formats.layouts.series import Series, among, check_economy, economies_of, series_of
from esg.formats.reading.currencies import place_assets
from esg.formats.reading.rows import Rows, faults
from esg.formats.reading.scenarios import OutsideScenarios
from esg.formats.reading.steps import steps_per_year
from esg.numerics.arrays import Array


class ScenarioTable(OutsideScenarios):
    """The first scenario sets the pattern. Each other must repeat its rows, in their order."""

    def __init__(
        self,
        head: Head,
        economy: str | None,
        outputs_per_year: float | None,
        currencies: Mapping[str, str],
    ) -> None:
        super().__init__(head.path)
        self.head, self.layout = head, head.layout
        self._series: dict[str, Series] = {}
        series = series_of(head)
        economies = economies_of(series)
        if economy:
            check_economy(head, economy, economies)
        self._home = economy or next(iter(economies), "")
        for one in series:
            self._add(one, self._variable(one, series))
        if not head.first:
            raise InputError(f"{head.path}, line {head.line}: no rows follow the header")
        if not self._series:
            raise InputError(
                f"{head.path}, line {head.first[0][0] if head.wide else head.line}: no variable "
                f"is recognised among {', '.join(self.unrecognised[:8]) or 'its columns'}; rename "
                f"them as in the layout {self.layout}"
            )
        self._add_derived()
        roles = head.roles
        self._counted = [roles[role] for role in ("scenario", "time", "step") if role in roles]
        cells = head.others if head.wide else [one.position for one in self._series.values()]
        text = [at for at in roles.values() if at not in self._counted]
        self._rows = Rows(head.path, head.style, head.header, [*self._counted, *cells], text)
        self.times = self._times(outputs_per_year)
        place_assets(self, self._home, currencies, labelled="economy" in roles)

    def _variable(self, one: Series, series: Sequence[Series]) -> Variable | None:
        variable = one.variable and one.variable.seen_from(self._home)
        if variable and variable.is_asset and variable.economy:
            # Each economy may have its own EQUITY.
            others = (s.variable for s in series if s.economy != one.economy)
            if any(v and v.is_asset and v.subject == variable.subject for v in others):
                return replace(variable, subject=f"{variable.economy}_{variable.subject}")
        return variable

    def _add(self, one: Series, variable: Variable | None) -> None:
        foreign = "economy" in self.head.roles and not among(one.economy, [self._home])
        label = f"{one.economy}/{one.label}" if foreign and one.economy else one.label
        if variable is None or (variable.kind.endswith(("zcb", "spot")) and not variable.term):
            self.unrecognised.append(label)
        elif self._is_empty(one):
            self.unrecognised.append(label)
            self.notes.append(f"{label} is left out, as it is empty in the first scenario")
        elif variable.name in self._series:
            self.unrecognised.append(label)
            self.notes.append(f"{label} is left out, as {variable.name} is there already")
        else:
            self._series[variable.name] = one
            self._recognise(label, variable)

    def _is_empty(self, one: Series) -> bool:
        """As a template leaves a column that nothing matched."""
        head = self.head
        if head.wide or len(head.first) < 2:
            return False
        return not any(cells[one.position] for _, cells in head.first)

    def _times(self, outputs_per_year: float | None) -> Array:
        head = self.head
        if head.wide:
            form, dates = head.dates()
            if not dates:
                raise InputError(f"{head.path}, line {head.line}: the header has no dates")
        else:
            form = "time" if "time" in head.roles else "step"
            dates = self._dates_down(head.roles[form])
        if outputs_per_year is not None and (form != "step" or not 0 < outputs_per_year <= 366):
            raise InputError(
                f"{head.path}: outputs_per_year is for a file that only counts its steps, and "
                "lies above 0 and up to 366"
            )
        times = np.array(dates, float)
        if form == "time":
            return times
        first = self._completed(next(self._read(0, max(500_000 // self._width(), 1))))
        if form == "step":
            if outputs_per_year is None:
                outputs_per_year, note = steps_per_year(head.path, times, first, self.variables)
                self.notes.append(note)
            return times / outputs_per_year
        if "deflator" in first and np.abs(first["deflator"][0] - 1).max() > 1e-6:
            raise InputError(
                f"{head.path}, line {head.line}: the deflator is not 1 at its first date, so "
                "that is not time 0; the file needs a column for time 0"
            )
        return (times - times[0]) / (12 if form == "month" else 1)

    def _dates_down(self, at: int) -> list[float]:
        dates: list[float] = []
        for number, cells in self.head.first:
            date = self.head.style.number(cells[at])
            if date is None or date < 0 or (dates and date <= dates[-1]):
                raise InputError(
                    f"{self.path}, line {number}: '{cells[at]:.40}' under '{self.head.header[at]}' "
                    "is not a number from 0 that is above the one before it"
                )
            dates.append(date)
        return dates

    def _width(self) -> int:
        return len(self.head.first) * len(self.head.header)

    def _read(self, first: int, size: int) -> Iterator[dict[str, Array]]:
        each, lines = len(self.head.first), lines_of(self.path, self.head.line)
        pattern = self._rows.parse(
            list(itertools.islice(lines_of(self.path, self.head.line), each))
        )
        done = 0
        for count in itertools.chain([first] * bool(first), itertools.repeat(size)):
            if not (some := list(itertools.islice(lines, count * each))):
                return
            numbers, texts = self._rows.parse(some)
            self._check_keys(some, (numbers, texts), pattern, done)
            done += len(some) // each
            yield self._values(some, numbers[len(self._counted) :])

    def _check_keys(
        self,
        lines: Sequence[Line],
        found: tuple[Array, list[np.ndarray]],
        pattern: tuple[Array, list[np.ndarray]],
        done: int,
    ) -> None:
        head, keys = self.head, len(self._counted)
        scenario, row = np.divmod(np.arange(len(lines)), len(head.first))
        expected = pattern[0][:keys, row]
        if numbered := "scenario" in head.roles:
            expected[0] += done + scenario
        wrong = (found[0][:keys] != expected).any(axis=0)
        for column, model in zip(found[1], pattern[1], strict=True):
            wrong |= column != model[row]
        if wrong.any():
            at = int(wrong.argmax())
            if numbered and np.isnan(found[0][0, at]):
                raise self._rows.bad_cell(lines[at], head.roles["scenario"])
            number = f"{expected[0, at]:.0f}" if numbered else done + scenario[at] + 1
            raise self._rows.error(
                lines[at],
                f"scenario {number}, {self._row_name(row[at])}, is expected here; a row is "
                "missing or out of place. Each scenario needs the rows of the first, in order",
            )
        if left := len(lines) % len(head.first):
            problem = f"the file ends, and its last scenario lacks {self._row_name(left)}"
            raise self._rows.error(lines[-1], problem)

    def _row_name(self, row: int) -> str:
        head = self.head
        keys = sorted(at for role, at in head.roles.items() if role not in ("scenario", "marker"))
        return " ".join(f"{head.header[at]} {head.first[row][1][at]}" for at in keys)

    def _values(self, lines: Sequence[Line], numbers: Array) -> dict[str, Array]:
        head, each, values = self.head, len(self.head.first), {}
        for order, (name, one) in enumerate(self._series.items()):
            wide, kind = head.wide, self.variables[name].kind
            cells = numbers[:, one.position :: each] if wide else numbers[order].reshape(-1, each).T
            values[name] = found = np.ascontiguousarray(cells / one.scale)
            if kind in RETURNS:  # some files have none at time 0
                found[0, np.isnan(found[0])] = 0.0
            wrong, wanted = faults(found, kind)
            if kind in RETURNS and not wrong.any() and (found[0] == 1).all():
                wrong[0], wanted = True, "0, as a return is at time 0; is it 1 plus the return?"
            if wrong.any():
                scenario, date = np.argwhere(wrong.T)[0]
                row, at = (one.position, head.others[date]) if wide else (date, one.position)
                raise self._rows.bad_cell(lines[scenario * each + row], at, wanted)
        return values
