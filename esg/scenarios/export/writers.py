"""Streams a stored set into one file, a part at a time."""

import csv
import io
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from esg.csv_output import as_text
from esg.errors import InputError
from esg.files import check_space, check_writable, replacing
from esg.numerics.arrays import Array
from esg.scenarios.columns import base_columns
from esg.scenarios.export.layouts import Plan
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Workers

_VALUES_AT_ONCE = 1_500_000


def export_set(stored: ScenarioSet, plan: Plan, out: Path, workers: Workers) -> None:
    if out.resolve().parent == stored.folder.resolve():
        raise InputError(f"{out}: an export inside the set would spoil it; choose another folder")
    check_writable(out)
    check_space(out, plan.expected_bytes(), "choose fewer variables")
    reach = dict.fromkeys(stored.model.rates(), stored.run.years)
    for variable in plan.variables:
        reach[variable.rates] = max(reach[variable.rates], stored.run.years + variable.term)
    stored.warn_if_extrapolated(reach)
    # Many variables make a part's text large, so a task takes only some of its scenarios.
    size = max(_VALUES_AT_ONCE // (len(plan.variables) * len(stored.times)), 1)
    jobs = [(b, slice(i, i + size)) for b in stored.blocks() for i in range(0, len(b), size)]
    with replacing(out) as draft:
        if plan.options.layout == "xlsx":
            tables = workers.map(partial(_long_table, stored, plan), jobs, "Exporting")
            _write_workbook(draft, plan, tables)
            return
        with draft.open("wb") as file:
            file.write(_line(plan.header, plan) + b"\n")
            for text in workers.map(partial(_text, stored, plan), jobs, "Exporting"):
                file.write(text)


Job = tuple[range, slice]


def _values(stored: ScenarioSet, plan: Plan, job: Job) -> list[Array]:
    """Each variable as [scenario, date]. One that is stored is taken as it stands."""
    block, some = job
    names = [variable.name for variable in plan.variables]
    kept = [name for name in names if name in stored.columns]
    base = base_columns(stored.model) if len(kept) < len(names) else []
    rows = stored.read(block, list(dict.fromkeys(kept + base)))
    found = {name: values.reshape(len(block), -1)[some] for name, values in rows.items()}
    paths = stored.as_paths(block[some], {name: found[name] for name in base})
    return [found[v.name] if v.name in found else v.computed(paths).T for v in plan.variables]


def _long_table(stored: ScenarioSet, plan: Plan, job: Job) -> list[np.ndarray]:
    scenarios = np.array(job[0][job[1]]) + 1
    dates = np.arange(len(stored.times)) if plan.options.layout == "moodys" else stored.times
    keys = [np.repeat(scenarios, len(dates)), np.tile(dates, len(scenarios))]
    return [*keys, *(values.ravel() for values in _values(stored, plan, job))]


def _text(stored: ScenarioSet, plan: Plan, job: Job) -> bytes:
    if plan.options.layout != "prophet":
        return _numbers(_long_table(stored, plan, job), plan)
    keys = [label.split("/") for label in plan.labels]
    scales = np.array([100.0 if measure.endswith("_PC") else 1.0 for _, measure, _ in keys])
    values = np.stack(_values(stored, plan, job), axis=1) * scales[:, None]
    lines = iter(_numbers(list(values.reshape(-1, len(stored.times)).T), plan).splitlines(True))
    mark = plan.options.decimal
    # The empty cells give the separators after the scenario's number and before its values.
    starts = [
        _line(["", plan.options.economy, kind, measure, term.replace(".", mark), ""], plan)
        for kind, measure, term in keys
    ]
    return b"".join(
        b"%d%b%b" % (s + 1, start, next(lines)) for s in job[0][job[1]] for start in starts
    )


def _line(cells: Sequence[str], plan: Plan) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=plan.options.delimiter).writerow(map(as_text, cells))
    return text.getvalue().removesuffix("\r\n").encode()


def _numbers(columns: list[np.ndarray], plan: Plan) -> bytes:
    """Arrow prints the shortest text that reads back to the same double."""
    table = pa.table(columns, names=[str(i) for i in range(len(columns))])
    sink = io.BytesIO()
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=plan.options.delimiter)
    pyarrow.csv.write_csv(table, sink, options)
    text = sink.getvalue()
    return text.replace(b".", b",") if plan.options.decimal == "," else text


def _write_workbook(path: Path, plan: Plan, tables: Iterator[list[np.ndarray]]) -> None:
    import xlsxwriter

    # Its scratch file is several times the workbook, so it goes on the disk that was checked.
    with tempfile.TemporaryDirectory(prefix=".xlsx-", dir=path.parent) as scratch:
        settings = {"constant_memory": True, "use_zip64": True, "tmpdir": scratch}
        book = xlsxwriter.Workbook(path, settings)
        sheet, bold = book.add_worksheet("scenarios"), book.add_format({"bold": True})
        sheet.freeze_panes(1, 2)
        for column, name in enumerate(plan.header):
            sheet.write_string(0, column, name, bold)
        row = 0
        for table in tables:
            for values in np.column_stack(table):
                row += 1
                for column, value in enumerate(values.tolist()):
                    sheet.write_number(row, column, value)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise OSError(f"the workbook could not be written: {error}") from error
