"""The list of layouts, and the functions that read and write scenarios in any of them.

An export has two phases. `plan_export` settles all that will be written from the run and the model
alone, so that a batch job can refuse bad options before it simulates. `export_set` then streams the
stored set through the plan. `open_outside` goes the other way, from a file to blocks of scenarios.

A new layout is best a description, as `described/academy.py` is. One that no description can state
supplies the five functions of a `Layout`, as `simbel/` and `dnb/` do.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from esg.errors import InputError, unknown
from esg.formats.described import academy
from esg.formats.described import planning as described_planning
from esg.formats.described import reader as described_reader
from esg.formats.described import writer as described_writer
from esg.formats.described.draft import open_by_draft
from esg.formats.dnb import reader as dnb_reader
from esg.formats.dnb import sheets as dnb_sheets
from esg.formats.dnb import writer as dnb_writer
from esg.formats.outside import NotUnderstood, OutsideScenarios, ReadOptions
from esg.formats.simbel import folder as simbel_folder
from esg.formats.simbel import reader as simbel_reader
from esg.formats.simbel import writer as simbel_writer
from esg.formats.tables import planning as table_planning
from esg.formats.tables import reader as table_reader
from esg.formats.tables import writer as table_writer
from esg.formats.tables.layouts import TABLE_LAYOUTS, XLSX
from esg.formats.writing.available import AvailableVariables, available_in
from esg.formats.writing.options import ExportOptions, check_layout_name
from esg.formats.writing.plan import Asked, ExportPlan
from esg.formats.writing.values import Chunk, chunks_of, values_of
from esg.io.files import PathLike, check_space, check_writable, raise_unsaved, sole_writer
from esg.io.files.guard import real, same_file
from esg.models.model import Model
from esg.options.exports import DESCRIBED
from esg.scenarios.run import Run
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Workers


@dataclass(frozen=True)
class Layout:
    """The functions that read and write one layout."""

    # Opens a file or folder, and reads enough of it to know its variables and dates.
    open: Callable[[Path, ReadOptions], OutsideScenarios]
    # Settles an export. It gets the variables that were asked for, or none for its defaults.
    plan: Callable[[ExportOptions, Asked, AvailableVariables], ExportPlan]
    # Lists the files that an export to a path writes.
    files: Callable[[ExportPlan, Path], list[Path]]
    # Turns some scenarios into what `write` takes. This runs on the workers.
    encode: Callable[[ScenarioSet, ExportPlan, Chunk], Any]
    # Writes the encoded chunks, which come in order, and leaves no file half written.
    write: Callable[[ExportPlan, Path, Iterator[Any]], None]


_TEXT_TABLE = Layout(
    open=table_reader.ScenarioTable,
    plan=table_planning.plan_table,
    files=table_writer.files,
    encode=table_writer.encode_text,
    write=table_writer.write_text,
)
_DESCRIBED = Layout(
    open=described_reader.open_described,
    plan=described_planning.plan_from_file,
    files=described_writer.files,
    encode=values_of,
    write=described_writer.write,
)
LAYOUTS = {
    DESCRIBED: _DESCRIBED,
    academy.NAME: replace(_DESCRIBED, open=academy.open_academy, plan=academy.plan_academy),
    dnb_sheets.NAME: Layout(
        open=dnb_reader.DnbScenarios,
        plan=dnb_writer.plan_tables,
        files=table_writer.files,
        encode=values_of,
        write=dnb_writer.write,
    ),
    **dict.fromkeys(TABLE_LAYOUTS, _TEXT_TABLE),
    XLSX.name: replace(
        _TEXT_TABLE, encode=table_writer.long_columns, write=table_writer.write_workbook
    ),
    simbel_folder.NAME: Layout(
        open=simbel_reader.SimbelFolder,
        plan=simbel_writer.plan_folder,
        files=simbel_writer.files,
        encode=simbel_writer.encode,
        write=simbel_writer.write_folder,
    ),
}


def open_outside(path: PathLike, layout: PathLike | None = None, **said: Any) -> OutsideScenarios:
    """Open another generator's scenarios. Faults past the first rows show as blocks are read.

    A layout is a name or a description file. Without one the file must show it, and if it does not,
    the error holds a draft description. The keywords are the other fields of `ReadOptions`, and one
    that is None keeps its default.
    """
    place = Path(path)
    name = os.fspath(layout) if layout else _layout_shown_by(place)
    if name:
        check_layout_name(name)
    options = ReadOptions(name, **{key: value for key, value in said.items() if value is not None})
    try:
        if name is None and place.is_dir():
            raise NotUnderstood(f"{place}: this folder is no set of ours, and not SimBEL's")
        return _layout_named(name).open(place, options)
    except NotUnderstood as error:
        return open_by_draft(place, options, error)


def _layout_shown_by(path: Path) -> str | None:
    """Return the layout that the names of a folder's files or a workbook's sheets show, if any."""
    if simbel_folder.is_folder_or_list(path):
        return simbel_folder.NAME
    return dnb_sheets.NAME if dnb_reader.is_dnb_workbook(path) else None


def plan_export(options: ExportOptions, run: Run, model: Model) -> ExportPlan:
    """Return all that an export will write, after checking its options against a run and model."""
    available = available_in(run, model)
    for asset in options.assets:
        if asset not in model.assets:
            raise unknown("asset", asset, model.assets)
    if options.credit_terms and not model.credit:
        raise InputError("credit_terms: the model has no credit ratings; leave it out")
    asked = table_planning.asked_variables(options, available)
    plan = _layout_named(options.layout).plan(options, asked, available)
    available.check([item.variable for item in plan.items])
    return plan


def files_of(plan: ExportPlan, out: Path) -> list[Path]:
    """Return the files that an export to `out` writes."""
    return LAYOUTS[plan.layout].files(plan, out)


def export_set(stored: ScenarioSet, plan: ExportPlan, out: Path, workers: Workers) -> None:
    """Write a stored set to `out` by a plan, a few scenarios at a time."""
    layout = LAYOUTS[plan.layout]
    files = layout.files(plan, out)
    if any(same_file(folder, stored.folder) for folder in real(files[-1]).parents):
        raise InputError(f"{out}: an export inside the set would spoil it; choose another folder")
    for file in files:
        check_writable(file)
    check_space(out, plan.expected_bytes(), "choose fewer variables")
    stored.warn_if_extrapolated(_longest_maturities(stored, plan))
    encode = partial(layout.encode, stored, plan)
    busy = f"{out}: another export is writing it; wait for it"
    with sole_writer(out, busy) if files == [out] else nullcontext():  # a folder has its own lock
        layout.write(plan, out, workers.map(encode, chunks_of(stored, plan), "Exporting"))
    raise_unsaved()


def _layout_named(name: str | None) -> Layout:
    """Return a layout. Without a name it is one table, whose header will tell."""
    return _TEXT_TABLE if name is None else LAYOUTS.get(name, _DESCRIBED)


def _longest_maturities(stored: ScenarioSet, plan: ExportPlan) -> dict[str, float]:
    """Return how many years of each of today's curves an export depends on, by rates."""
    end = float(stored.times[plan.dates[-1]])
    maturities = dict.fromkeys(stored.market.rates(), end)
    for item in plan.items:
        rates = item.variable.rates
        maturities[rates] = max(maturities.get(rates, end), end + item.variable.term)
    return maturities
