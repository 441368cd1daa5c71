"""Generating, opening and exporting scenario sets."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.errors import InputError, warn
from esg.io.files import PathLike, guarded
from esg.models.model import Model
from esg.scenarios.columns import table
from esg.scenarios.run import Run
from esg.scenarios.source import Source
from esg.scenarios.workers import Progress, open_workers
from esg.simulation.simulation import Simulation

if TYPE_CHECKING:
    import pandas as pd

    from esg.scenarios.store.scenario_set import ScenarioSet

RunLike = PathLike | Mapping[str, Any]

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


@guarded
def generate(
    run: RunLike,
    out: PathLike,
    *,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> "ScenarioSet":
    """Generate a scenario set, and write it to a folder as Parquet files.

    Args:
        run: A run file; the folder of a set, to generate it again from its manifest; or a dict of
            a run's keys, whose `model` is a path or a dict of tables.
        out: The folder for the set.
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
        stored = write_set(simulation, Path(out), workers, overwrite=overwrite, resume=resume)
    if stored.run.real_world:
        from esg.validation.real_world.plausibility import outlook_of_set

        for warning in outlook_of_set(stored).warnings:
            warn(warning)
    return stored


@guarded
def simulate(run: RunLike, *, threads: int | None = None, **changes: Any) -> "pd.DataFrame":
    """Generate scenarios in memory, and write nothing.

    Args:
        run: A run file, the folder of a set, or a dict of a run's keys, whose `model` is a path or
            a dict of tables.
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


@guarded
def open_set(folder: PathLike) -> "ScenarioSet":
    """Open a stored set, after checking that all its parts are there.

    Args:
        folder: The folder that `generate` or `import_set` wrote.

    Returns:
        The set. Its values are read when they are asked for.
    """
    from esg.scenarios.store.imported_set import open_stored

    stored = open_stored(folder)
    stored.check_files()
    if stored.outdated_correction:
        warn(stored.outdated_correction)
    return stored


@guarded
def export(
    scenarios: "PathLike | ScenarioSet",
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
        that the set cannot fill.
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
    return summary


def as_set(scenarios: "PathLike | ScenarioSet") -> "ScenarioSet":
    """Return the set that an argument names by its folder, or that it is already."""
    return scenarios if isinstance(scenarios, Source) else open_set(scenarios)


def as_simulation(run: RunLike, changes: Mapping[str, Any]) -> Simulation:
    """Return the simulation of a run file, a set's folder or a dict, with some keys changed."""
    if isinstance(run, Mapping):
        return _with_book(_simulation_of_keys({**run, **changes}), Path())
    if "model" in changes:
        raise InputError("model cannot be changed by keyword; give the run as a dict")
    if not Path(run).is_dir():
        return _with_book(Simulation.read(run, **changes), Path(run).parent)
    simulation = _simulation_of_set(run, changes)
    # A set does not know the folder that its own `balance_on` was relative to.
    return _with_book(simulation, Path()) if "balance_on" in changes else simulation


def _with_book(simulation: Simulation, folder: Path) -> Simulation:
    """Return the simulation with the book that it is balanced on, by a path from `folder`."""
    if simulation.run.balance_on is not None:
        from esg.valuation.stand_in import attach  # slow to import

        attach(simulation, folder)
    return simulation


def _simulation_of_keys(keys: Mapping[str, Any]) -> Simulation:
    """Return the simulation of a run's keys, whose `model` is a path or a dict of tables."""
    model = keys.get("model")
    if isinstance(model, Mapping):
        return Simulation(Run.parse({**keys, "model": ""}), Model.parse(model))
    if not isinstance(model, str | Path):
        raise InputError("model must be the path of a model file, or a dict of its tables")
    return Simulation(Run.parse({**keys, "model": str(model)}), Model.read(model))


def _simulation_of_set(folder: PathLike, changes: Mapping[str, Any]) -> Simulation:
    """Return the simulation that a stored set's manifest describes, with some keys changed."""
    from esg.scenarios.store.scenario_set import ScenarioSet

    stored = ScenarioSet(folder)
    if changes.get("pool") == 1:  # the plain run of a balanced set has no use for its book
        changes = {"balance_on": None, **changes}
    run = stored.run.replace(**changes)
    keys_of_the_paths = changes.keys() - _KEYS_OF_THE_OUTPUT
    same_paths = all(getattr(run, key) == getattr(stored.run, key) for key in keys_of_the_paths)
    return Simulation(run, stored.model, stored.inputs, stored.selection if same_paths else None)
