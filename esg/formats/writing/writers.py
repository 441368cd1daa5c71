"""Streams a stored set into a layout, a part at a time."""

import codecs
import itertools
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from esg.errors import InputError
from esg.formats.writing import simbel
from esg.formats.writing.plan import Plan
from esg.formats.writing.text import Job, line, numbers, values_of
from esg.io.files import check_space, check_writable, raise_unsaved, replacing
from esg.io.files.ledger import real, same_file
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Workers

_VALUES_AT_ONCE = 1_500_000
_ROUNDING = 1e-10  # far above the rounding of a long path, and far below any stress


def files_of(plan: Plan, out: Path) -> list[Path]:
    return [out / name for name in simbel.files(plan)] if plan.layout == "simbel" else [out]


def export_set(stored: ScenarioSet, plan: Plan, out: Path, workers: Workers) -> None:
    files = files_of(plan, out)
    if any(same_file(folder, stored.folder) for folder in real(files[-1]).parents):
        raise InputError(f"{out}: an export inside the set would spoil it; choose another folder")
    for file in files:
        check_writable(file)
    check_space(out, plan.expected_bytes(), "choose fewer variables")
    end = float(stored.times[plan.dates[-1]])
    reach = dict.fromkeys(stored.model.rates(), end)
    for variable in (item.variable for item in plan.items):
        reach[variable.rates] = max(reach[variable.rates], end + variable.term)
    stored.warn_if_extrapolated(reach)
    jobs = _jobs(stored, plan)
    task = {"simbel": _folder_texts, "xlsx": _long_table}.get(plan.layout, _text)
    parts: Iterator[Any] = workers.map(partial(task, stored, plan), jobs, "Exporting")
    if plan.layout == "simbel":
        simbel.write_folder(plan, out, parts)
    else:
        with replacing(out) as draft:
            (_write_workbook if plan.layout == "xlsx" else _write_text)(draft, plan, parts)
    raise_unsaved()


def same_export(first: ScenarioSet, second: ScenarioSet, plan: Plan) -> bool:
    """Return whether two sets of one run give the same numbers in an export, but for rounding.

    The files cannot tell: a workbook holds the time of its making, and an index that is divided by
    its start differs in the last digit. Reading stops at the first difference.
    """
    jobs = _jobs(first, plan)
    if jobs != _jobs(second, plan):  # the models then differ even in their columns
        return False
    return all(
        np.allclose(values_of(first, plan, job), values_of(second, plan, job), _ROUNDING, _ROUNDING)
        for job in jobs
    )


def _jobs(stored: ScenarioSet, plan: Plan) -> list[Job]:
    """Many variables make a part's text large, so a task takes only some of its scenarios."""
    size = max(_VALUES_AT_ONCE // (len(plan.items) * len(stored.times)), 1)
    return [(b, slice(i, i + size)) for b in stored.blocks() for i in range(0, len(b), size)]


def _folder_texts(stored: ScenarioSet, plan: Plan, job: Job) -> list[bytes]:
    return simbel.texts(plan, values_of(stored, plan, job))


def _long_table(stored: ScenarioSet, plan: Plan, job: Job) -> list[Any]:
    scenarios, dates = np.array(job[0][job[1]]) + 1, np.array(plan.dates)
    fills: dict[int | str | None, Any] = {
        "scenario": np.repeat(scenarios, len(dates)),
        "step": np.tile(dates, len(scenarios)),
        "time": np.tile(stored.times[dates], len(scenarios)),
        None: pa.nulls(len(scenarios) * len(dates), pa.float64()),
    }
    fills |= {i: values.ravel() for i, values in enumerate(values_of(stored, plan, job))}
    return [fills[column] for column in plan.columns]


def _text(stored: ScenarioSet, plan: Plan, job: Job) -> bytes:
    if plan.columns:
        return numbers(_long_table(stored, plan, job), plan.style)
    values = np.stack(values_of(stored, plan, job), axis=1).reshape(-1, len(plan.dates))
    lines = iter(numbers(values.T, plan.style).splitlines(True))
    # The keys before and after the scenario's number. The empty cells give their separators.
    starts = []
    for keys in (item.keys for item in plan.items):
        cells = [key or "" for key in keys]
        at = keys.index(None) if None in keys else None
        before = line([*cells[:at], ""], plan.style) if at != 0 else b""
        after = line(["", *cells[at + 1 :], ""], plan.style) if at is not None else None
        starts.append((before, after))
    return b"".join(
        b"%b%d%b%b" % (before, s + 1, after, next(lines)) if after else before + next(lines)
        for s in job[0][job[1]]
        for before, after in starts
    )


def _write_text(path: Path, plan: Plan, texts: Iterator[bytes]) -> None:
    style = plan.style
    head = [*(title.encode() for title in plan.titles), line(plan.header, style), b""]
    encoder = codecs.getincrementalencoder(style.encoding)("replace")
    with path.open("wb") as file:
        for text in itertools.chain([style.newline.encode().join(head)], texts):
            file.write(text if style.encoding == "utf-8" else encoder.encode(text.decode()))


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
