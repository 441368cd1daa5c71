"""Writes a set in the layout that a description states.

The file's numbers first go to a spool on the disk, with a row for each scenario. Each table is then
written from there, in any order of rows. A table is a text file or a sheet, and a series is one
variable with its entry in the description. In a stacked table, a layer is the rows that have the
same cells in the key columns of `where`, such as those of one term.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from esg.errors import InputError, warn
from esg.formats.described.description import Column, Where
from esg.formats.described.forms import to_file, usual_initial
from esg.formats.outside import VALUES_AT_ONCE
from esg.formats.rows import Cells, format_labels, format_numbers
from esg.formats.spool import Spool
from esg.formats.writing.folder import replacing_files
from esg.formats.writing.plan import Described, ExportPlan
from esg.formats.writing.workbook import Sheet, write_sheets
from esg.io.files import replacing
from esg.numerics.arrays import Array, Integers

_SAME_VALUE = 1e-9  # relative; the accuracy to which an export is to be read back


def files(plan: ExportPlan, out: Path) -> list[Path]:
    """Return the files that the description names, in the folder `out`, or else `out` itself."""
    assert plan.described is not None
    return list(dict.fromkeys(out / (series.entry.file or "") for series in plan.described.series))


def write(plan: ExportPlan, out: Path, chunks: Iterator[list[Array]]) -> None:
    """Write all tables, whole or not at all. Each chunk has each item as [scenario, date]."""
    assert plan.described is not None
    paths = files(plan, out)
    if paths == [out]:
        spool = _spooled(plan.described, chunks, len(plan.dates))
        with replacing(out) as draft:
            _write_file(plan, spool, out, out, draft)
        return
    with replacing_files(out, paths) as drafts:
        spool = _spooled(plan.described, chunks, len(plan.dates))
        for path, draft in zip(paths, drafts, strict=True):
            _write_file(plan, spool, out, path, draft)


def _spooled(described: Described, chunks: Iterator[list[Array]], dates: int) -> Spool:
    """Return the file's numbers, with each series' dates side by side in a scenario's row."""
    spool = Spool(len(described.series) * dates)
    for chunk in chunks:
        if not spool.rows:
            _warn_of_lost_starts(described, [float(values[0, 0]) for values in chunk])
        with np.errstate(all="ignore"):
            pairs = zip(described.series, chunk, strict=True)
            numbers = np.hstack([to_file(series, values.T).T for series, values in pairs])
        if not np.isfinite(numbers).all():
            series = described.series[np.argwhere(~np.isfinite(numbers))[0, 1] // dates]
            raise InputError(f"{series.variable.name} reaches 0 or less; write it as a level")
        spool.append(numbers)
    return spool


def _warn_of_lost_starts(described: Described, starts: Sequence[float]) -> None:
    """Warn of each value at time 0 that neither the files nor the description will hold."""
    lost = []
    for series, start in zip(described.series, starts, strict=True):
        is_written = series.form == "level" and described.description.time_zero != "none"
        initial = usual_initial(series)
        if is_written and series.entry.initial is None:
            continue
        if initial is None or abs(start - initial) > _SAME_VALUE * abs(start):
            lost.append(f"{series.variable.name} has initial = {start!r}")
    if lost:
        warn(f"the layout loses values at time 0; to read it back, say that {', '.join(lost)}")


def _write_file(plan: ExportPlan, spool: Spool, out: Path, path: Path, draft: Path) -> None:
    """Write the draft of one file: its table of text, or its sheets."""
    assert plan.described is not None
    description, all_series = plan.described
    by_sheet: dict[str | None, list[int]] = {}
    for item, series in enumerate(all_series):
        if out / (series.entry.file or "") == path:
            by_sheet.setdefault(series.entry.sheet, []).append(item)
    tables = {sheet: _Table(plan, spool, items) for sheet, items in by_sheet.items()}
    if any(tables) or path.suffix.lower() == ".xlsx":
        sheets = [
            Sheet(name or "scenarios", table.header(), table.batches(), first_row=description.skip)
            for name, table in tables.items()
        ]
        write_sheets(draft, sheets)
        return
    table = tables[None]
    with draft.open("wb") as file:
        file.write(b"\n" * description.skip)
        if header := table.header():
            file.write(format_labels(header, plan.style) + b"\n")
        for columns in table.batches():
            file.write(format_numbers(columns, plan.style))


class _Table:
    """The rows of one table, which holds the plan's items with the numbers `items`."""

    def __init__(self, plan: ExportPlan, spool: Spool, items: Sequence[int]) -> None:
        assert plan.described is not None
        self._plan = plan
        self._spool = spool
        self._description = description = plan.described.description
        self._series = {item: plan.described.series[item] for item in items}
        self._is_long = description.shape == "long"
        marks = [description.where | series.entry.where for series in self._series.values()]
        self._marks = dict(zip(items, marks, strict=True))
        # In a long table, a series with fewer key cells is repeated in each layer that has them.
        self._layers = [
            mark
            for number, mark in enumerate(marks)
            if mark not in marks[:number]
            and not (self._is_long and any(mark.items() < other.items() for other in marks))
        ]
        self._where_columns = list(dict.fromkeys(column for mark in marks for column in mark))
        lacks_start = description.lacks_time_zero(self._series.values())
        self._dates = np.arange(int(lacks_start), len(plan.dates))

    def header(self) -> list[str]:
        """Return the header's cells, or none if the layout has no header."""
        if not self._description.has_header:
            return []
        names = [name if isinstance(name, str) else "" for name in self._columns()]
        if self._is_long:
            return names
        return [*names, *(self._plan.date_labels[date] for date in self._dates)]

    def _columns(self) -> list[Column | None]:
        """Return the columns in their order, but for a matrix's dates. None is an unused one."""
        description = self._description
        names = [description.scenario_column, description.time if self._is_long else None]
        names += [*self._where_columns, *(series.entry.column for series in self._series.values())]
        positions = {name: self._position(name) for name in names if name is not None}
        columns: list[Column | None] = [name for name, place in positions.items() if not place]
        for name in sorted(positions.keys() - columns, key=positions.__getitem__):
            columns += [None] * (positions[name] - 1 - len(columns))
            columns.insert(positions[name] - 1, name)
        return columns

    def _position(self, column: Column) -> int:
        """Return the position from 1 that the description gives a column, or 0 if it names it."""
        is_number = isinstance(column, int) or not self._description.has_header
        if is_number and not str(column).isdecimal():
            raise InputError(f"the layout has no header, so give the position of '{column}'")
        return int(column) if is_number else 0

    def batches(self) -> Iterator[list[Any]]:
        """Yield the columns of some rows at a time."""
        count, layers = self._spool.rows, np.arange(len(self._layers))
        size = max(VALUES_AT_ONCE // self._spool.width, 1)
        dates_by_pass = [self._dates]
        if self._description.order == "time":  # the scenarios are gone through once for each date
            dates_by_pass = np.split(self._dates, len(self._dates))
        for dates in dates_by_pass:
            for start in range(0, count, size):
                scenarios = np.arange(start, min(start + size, count))
                axes = (scenarios, layers, dates if self._is_long else dates[:1])
                rows = np.array(np.meshgrid(*axes, indexing="ij")).reshape(3, -1)
                if self._description.time_zero == "once":
                    rows = rows[:, (rows[0] == 0) | (rows[2] > 0)]
                if rows.size:
                    yield self._cells(*rows)

    def _cells(self, scenarios: Integers, layers: Integers, dates: Integers) -> list[Any]:
        """Return the columns of the rows that have these scenarios, layers and dates."""
        description, plan = self._description, self._plan
        cells: dict[Column | None, Any] = {None: pa.nulls(len(scenarios), pa.float64())}
        if description.scenario_column:
            cells[description.scenario_column] = scenarios + plan.first_scenario
        for column in self._where_columns:
            cells[column] = Cells([self._cell(layer, column) for layer in self._layers], layers)
        if not self._is_long:
            # In a matrix, each item is a layer of its own.
            first = len(plan.dates) * np.array(list(self._series))[layers]
            numbers = self._spool.take(scenarios[:, None], first[:, None] + self._dates)
            return [*(cells[column] for column in self._columns()), *numbers.T]

        cells[description.time] = Cells(plan.date_labels, dates)
        item_in: dict[Column | None, Integers] = {}  # which item fills a column in each layer
        for item, series in self._series.items():
            filled = item_in.setdefault(series.entry.column, np.full(len(self._layers), -1))
            filled[[self._marks[item].items() <= layer.items() for layer in self._layers]] = item
        for name, filled in item_in.items():
            items = filled[layers]
            numbers = self._spool.take(scenarios, len(plan.dates) * items + dates)
            cells[name] = pa.array(numbers, mask=items < 0)
        return [cells[column] for column in self._columns()]

    def _cell(self, layer: Where, column: str) -> str:
        """Return the text of a layer's key cell, which is empty if it has none in that column."""
        cell = layer.get(column, "")
        if isinstance(cell, str):
            return cell
        return f"{cell:.15g}".replace(".", self._plan.style.decimal)
