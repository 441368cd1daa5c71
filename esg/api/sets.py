"""Generating, opening and exporting scenario sets."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import esg
from esg import display
from esg.api.arguments import ModelObject, check_is_set, in_folder, model_or_file
from esg.errors import InputError, warn
from esg.io.files import PathLike, guarded
from esg.models.file.editing import as_data
from esg.models.model import Model
from esg.options.exports import LayoutOptions
from esg.options.keywords import Keyword, keywords_of_family, keywords_of_table, public
from esg.scenarios.columns import table
from esg.scenarios.run import Run
from esg.scenarios.source import Source
from esg.scenarios.workers import Progress, open_workers
from esg.simulation.simulation import Simulation

RunLike = PathLike | Mapping[str, Any] | ModelObject
RUN_KEYWORDS = keywords_of_table(Run, "a run file") | {
    "model": Keyword("A model, a calibration, an estimation, a model file or a dict of its tables.")
}

# These keys of a run say what is computed from the paths. They do not change the paths, so a
# balanced set keeps its choice of scenarios when it is generated again with other values for them.
# A set is balanced if its scenarios were chosen from a larger pool.
_KEYS_OF_THE_OUTPUT = {
    "zero_terms",
    "swap_terms",
    "credit_terms",
    "moment_matching",
    "empirical_martingale",
}


@public(RUN_KEYWORDS)
@guarded
def generate(
    run: RunLike,
    out: PathLike | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> "esg.ScenarioSet":
    """Generate a scenario set, and write it to a folder as Parquet files.

    Args:
        run: A run file, or a dict of its keys; a set or its folder, to generate it again from its
            manifest; or a model or a calibration, with `scenarios` and `years` as keywords.
        out: The folder for the set. By default it is a temporary one, which is deleted when the
            set is no longer in use.
        overwrite: Whether to replace a set that is there.
        resume: Whether to keep the finished work of an interrupted run.
        threads: How many threads to use, by default all cores. The values do not depend on it.
        cluster: The address of a Dask scheduler, or "local" for a new one on this machine.
        progress: Is called with (stage, done, total) as the work goes on.
        **changes: Keys of the run to replace, such as `seed=2`.

    Returns:
        The stored set.
    """
    from esg.simulation.writer import write_set

    simulation = as_simulation(run, changes)
    with open_workers(threads, cluster, progress) as workers:
        stored = in_folder(
            out,
            lambda path: write_set(simulation, path, workers, overwrite=overwrite, resume=resume),
        )
    if stored.run.real_world:
        from esg.validation.real_world.plausibility import outlook_of_set

        for warning in outlook_of_set(stored).warnings:
            warn(warning)
    return stored


@public(RUN_KEYWORDS)
@guarded
def simulate(run: RunLike, *, threads: int | None = None, **changes: Any) -> "display.DataFrame":
    """Generate scenarios in memory, and write nothing.

    Args:
        run: A run file, or a dict of its keys; a set or its folder; or a model or a calibration,
            with `scenarios` and `years` as keywords.
        threads: How many threads to use, by default all cores. The values do not depend on it.
        **changes: Keys of the run to replace, such as `scenarios=1000`.

    Returns:
        The table that `generate` would write, with a row for each scenario and date.
    """
    import pandas as pd

    simulation = as_simulation(run, changes)
    simulation.announce()
    with open_workers(threads) as workers:
        parts = [pd.DataFrame(table(paths)) for paths in simulation.paths(workers)]
    return pd.concat(parts, ignore_index=True)


@public()
@guarded
def open_set(folder: PathLike) -> "esg.ScenarioSet":
    """Open a stored set, after checking that all its parts are there.

    Args:
        folder: The folder that `generate` or `import_set` wrote, or the set itself.

    Returns:
        The set. Its values are read when they are asked for.
    """
    from esg.scenarios.store.imported_set import open_stored
    from esg.scenarios.store.scenario_set import ScenarioSet

    stored = folder if isinstance(folder, ScenarioSet) else open_stored(folder)
    stored.check_files()
    if stored.outdated_correction:
        warn(stored.outdated_correction)
    return stored


@public(keywords_of_family(LayoutOptions))
@guarded
def export(
    scenarios: "PathLike | esg.ScenarioSet",
    out: PathLike,
    *,
    layout: PathLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write a stored set in the layout that a liability model reads.

    Args:
        scenarios: A set, or its folder.
        out: The file to write, or the folder if the layout has several.
        layout: One of csv, prophet, fac, moodys, simbel, xlsx, dnb and academy, or a description
            file. A `template` may show it instead.
        threads: How many threads to use, by default all cores.
        progress: Is called with (stage, done, total) as the work goes on.
        **options: The keys of a job's `[export]` table, which are the flags of `esg export`, such
            as `variables=["deflator"]` or `start="2025-12"`.

    Returns:
        What was written: the `file`, its `layout`, the numbers of `scenarios`, `rows` and `bytes`,
        and the labels of the `variables`. With a template, `unmatched` lists those of its variables
        that the set cannot fill, and `conventions` says where its numbering or dates replace ours.
    """
    from esg.formats.catalogue import export_set, files_of, plan_export
    from esg.formats.writing.options import ExportOptions

    stored = as_set(scenarios)
    checked = ExportOptions.parse({"layout": layout, **options})
    plan = plan_export(checked, stored.run, stored.market)
    with open_workers(threads, None, progress) as workers:
        export_set(stored, plan, Path(out), workers)
    if plan.layout == "simbel":
        variables = [item.variable.name for item in plan.items]
    else:
        variables = [item.label for item in plan.items]
    summary = {
        "file": str(out),
        "layout": plan.layout,
        "scenarios": stored.run.scenarios,
        "rows": plan.rows,
        "variables": variables,
        "bytes": sum(file.stat().st_size for file in files_of(plan, Path(out))),
    }
    if checked.template:
        summary["unmatched"] = list(plan.unmatched)
        summary["conventions"] = list(plan.conventions)
    return summary


def as_set(scenarios: "PathLike | esg.ScenarioSet") -> "esg.ScenarioSet":
    """Return the set that an argument names by its folder, or that it is already."""
    if isinstance(scenarios, Source):
        return scenarios
    check_is_set(scenarios)
    return open_set(scenarios)


def as_simulation(run: RunLike, changes: Mapping[str, Any]) -> Simulation:
    """Return the simulation of a run file, a dict, a set or a model, with some keys changed."""
    if isinstance(run, ModelObject):
        if "model" in changes:
            raise InputError("the run is a model already; leave out the keyword model")
        if not {"scenarios", "years"} <= changes.keys():
            raise InputError("a model needs the size of its run; give scenarios=… and years=…")
        run = {"model": run}
    if isinstance(run, Mapping):
        keys = {**run, **changes}
        model, keys["model"] = _model_of_run(keys.get("model"))
        return _with_book(Simulation(Run.parse(keys), model), Path())
    if not isinstance(run, str | os.PathLike):
        raise InputError(f"run must be a run file, a dict, a set or a model (got {run!r:.60})")
    new_model = None
    if "model" in changes:
        new_model, name = _model_of_run(changes["model"])
        changes = {**changes, "model": name}
    if not Path(run).is_dir():
        return _with_book(Simulation.read(run, new_model, **changes), Path(run).parent)
    simulation = _simulation_of_set(run, changes, new_model)
    # A set does not know the folder that its own `balance_on` was relative to.
    return _with_book(simulation, Path()) if "balance_on" in changes else simulation


def _with_book(simulation: Simulation, folder: Path) -> Simulation:
    """Return the simulation with the book that it is balanced on, by a path from `folder`."""
    if simulation.run.balance_on is not None:
        from esg.valuation.stand_in import attach  # slow to import

        attach(simulation, folder)
    return simulation


def _model_of_run(given: Any) -> tuple[Model, str]:
    """Return the model that a run is given in Python, and its file's name or "" if it has none."""
    if isinstance(given, Mapping):
        return Model.parse(as_data(given)), ""
    model = model_or_file(given)
    return (model, "") if isinstance(model, Model) else (Model.read(model), os.fspath(given))


def _simulation_of_set(
    folder: PathLike, changes: Mapping[str, Any], new_model: Model | None
) -> Simulation:
    """Return the simulation that a stored set's manifest describes, with some keys changed."""
    from esg.scenarios.store.scenario_set import ScenarioSet

    stored = ScenarioSet(folder)
    if changes.get("pool") == 1:  # the plain run of a balanced set has no use for its book
        changes = {"balance_on": None, **changes}
    run = stored.run.replace(**changes)
    if new_model:  # the set's record of inputs, and any paths that it chose, were the old model's
        return Simulation(run, new_model)
    keys_of_the_paths = changes.keys() - _KEYS_OF_THE_OUTPUT
    same_paths = all(getattr(run, key) == getattr(stored.run, key) for key in keys_of_the_paths)
    return Simulation(run, stored.model, stored.inputs, stored.selection if same_paths else None)
