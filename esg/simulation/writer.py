"""Streams a simulation into a stored set."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from esg.errors import InputError, warn
from esg.io.files import check_space
from esg.scenarios.columns import table, value_columns
from esg.scenarios.selection import Selection
from esg.scenarios.source import Fitted
from esg.scenarios.store import manifest, parquet
from esg.scenarios.store.manifest import Manifest, Part, factors_from_lists, factors_to_lists
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.simulation.staging import Draft, Staging
from esg.version import __version__


def write_set(
    simulation: Simulation,
    out: Path,
    workers: Workers,
    *,
    overwrite: bool = False,
    resume: bool = False,
) -> ScenarioSet:
    """Simulate a set into the folder `out`, where it appears whole or not at all.

    `overwrite` allows a set there to be replaced. `resume` keeps the parts that an interrupted run
    of the same inputs had finished.
    """
    staging = Staging(out)
    if not resume:  # before anything is made, not even a parent folder
        staging.check_target(overwrite)
        _check_space(simulation, staging)
    with staging.locked():
        if resume and _is_done(simulation, staging.target):
            staging.discard()
            stored = ScenarioSet(out)
            _warn_if_book_changed(simulation, stored.inputs)
            return stored
        staging.check_target(overwrite)
        _check_space(simulation, staging)
        draft = staging.draft(simulation.fingerprint(), resume)
        simulation.announce()
        try:
            _build(simulation, draft, workers)
            staging.check_target(overwrite)  # a long run leaves time for files to turn up there
        except InputError:
            staging.discard()
            raise
        except OSError as error:
            raise OSError(
                f"{out} was not written: {error}. Finished work is kept in {staging.root}; "
                "mend the cause, and run again with --resume"
            ) from error
        staging.publish(draft)
    return ScenarioSet(out)


def column_names(simulation: Simulation) -> list[str]:
    """Return the names of a set's columns, in their order."""
    return ["scenario", "time", *value_columns(simulation.run, simulation.model)]


def _size_of(folder: Path) -> int:
    """Return the bytes of all Parquet files under a folder."""
    size = 0
    with suppress(OSError):  # another run may be at work there
        size = sum(path.stat().st_size for path in folder.rglob("*.parquet"))
    return size


def expected_bytes(simulation: Simulation) -> int:
    """Return about how much room a set takes on disk, at 8 bytes a value."""
    run = simulation.run
    return 8 * run.scenarios * (run.periods + 1) * len(column_names(simulation))


def _check_space(simulation: Simulation, staging: Staging) -> None:
    remedy = "lower scenarios or outputs_per_year"
    check_space(staging.shown, expected_bytes(simulation), remedy, _size_of(staging.root))


def holds(folder: Path, simulation: Simulation) -> bool:
    """Tell whether the folder has a set of this very run and model."""
    try:
        stored = ScenarioSet(folder)
    except InputError:
        return False
    # Parsed, since an older manifest lacks the keys that have come since.
    return (stored.run, stored.model.tables()) == (simulation.run, simulation.model.tables())


def _is_done(simulation: Simulation, folder: Path) -> bool:
    """Tell whether a run that is to be resumed had in fact finished, and its set is whole."""
    if not holds(folder, simulation):
        return False
    stored = ScenarioSet(folder)
    selection = simulation.selection
    if selection and selection.to_lists(stored.run)["paths"] != list(stored.manifest.paths):
        return False
    try:
        for block in stored.blocks():
            stored.read(block, [])
    except InputError:
        return False
    return stored.manifest.esg_version == __version__


def _chosen(simulation: Simulation, draft: Draft, workers: Workers) -> dict[str, Any]:
    """Return the manifest's keys for a balanced set's paths. A resumed run recalls them."""
    if simulation.selection is None and (noted := draft.recall("selection")):
        simulation.selection = Selection.from_lists(
            noted["paths"], noted["sisters"], simulation.run
        )
        simulation.inputs = noted.get("inputs", simulation.inputs)
        _warn_if_book_changed(simulation, simulation.inputs)
    if (selection := simulation.choose(workers)) is None:
        return {}
    lists = selection.to_lists(simulation.run)
    # The book that the paths were balanced on may have changed by the time of a resumed run.
    inputs = {"inputs": dict(simulation.inputs)} if simulation.stand_in else {}
    draft.note("selection", lists | inputs)
    return lists


def _warn_if_book_changed(simulation: Simulation, inputs: Mapping[str, str]) -> None:
    """Warn if paths that were chosen earlier, from these inputs, were balanced on another book."""
    if simulation.stand_in is None:
        return
    with suppress(InputError):
        if set(simulation.stand_in.inputs().values()) <= set(inputs.values()):
            return
    warn(
        f"{simulation.run.balance_on} has changed or gone since the paths were chosen; they are "
        "kept, and are still unbiased. To choose them anew, use --overwrite and not --resume"
    )


def _build(simulation: Simulation, draft: Draft, workers: Workers) -> None:
    """Write every part and then the manifest into the draft, keeping what is there already."""
    chosen = _chosen(simulation, draft, workers)
    corrections = draft.recall("corrections")
    if corrections is None:
        corrections = factors_to_lists(simulation.fit(workers)[0])
        draft.note("corrections", corrections)
    task = partial(_write_part, simulation, factors_from_lists(corrections), draft)
    parts = tuple(workers.map(task, list(enumerate(simulation.blocks())), "Writing scenarios"))
    for part in parts:
        if not (draft.parts / part.file).is_file():
            raise OSError(f"{part.file} did not arrive; every worker must share the output folder")
    record = Manifest(
        format_version=manifest.FORMAT_VERSION,
        esg_version=__version__,
        **simulation.description(),
        inputs=dict(simulation.inputs),
        columns=tuple(column_names(simulation)),
        corrections=corrections,
        parts=parts,
        pace_drift=simulation.engine.drifts.pace,
        **chosen,
    )
    draft.write(manifest.NAME, record.text().encode())
    # A kill during an earlier swap can leave parts of the replaced set here.
    for path in set(draft.parts.iterdir()) - {draft.parts / part.file for part in parts}:
        if path.name != manifest.NAME:
            path.unlink()
    draft.flush()


def _write_part(
    simulation: Simulation, fitted: Fitted, draft: Draft, job: tuple[int, range]
) -> Part:
    """Simulate, correct and write one numbered block, unless the draft has it already."""
    number, block = job
    if part := draft.finished_part(number, block):
        return part
    paths = simulation.corrected(simulation.raw(block), fitted)
    return draft.add_part(number, block, parquet.encode(table(paths)))
