"""Generating and opening scenario sets."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.errors import InputError, warn
from esg.io.files import PathLike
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
# These keys say what is made of the paths, and leave a balanced set's choice of them alone.
_READING = {"zero_terms", "swap_terms", "credit_terms", "moment_matching", "empirical_martingale"}


def as_simulation(run: RunLike, changes: Mapping[str, Any]) -> Simulation:
    """From a run file, a stored set, or a run file's keys, whose model may be a dict of tables."""
    if isinstance(run, Mapping):
        keys = {**run, **changes}
        model = keys.get("model")
        if isinstance(model, Mapping):
            return Simulation(Run.parse({**keys, "model": ""}), Model.parse(model))
        if not isinstance(model, str | Path):
            raise InputError("model must be the path of a model file, or a dict of its tables")
        return Simulation(Run.parse({**keys, "model": str(model)}), Model.read(model))
    if "model" in changes:
        raise InputError("model cannot be changed by keyword; give the run as a dict")
    if Path(run).is_dir():
        from esg.scenarios.store.scenario_set import ScenarioSet

        stored = ScenarioSet(run)
        again = stored.run.replace(**changes)
        same = all(getattr(again, key) == getattr(stored.run, key) for key in {*changes} - _READING)
        return Simulation(again, stored.model, stored.inputs, stored.selection if same else None)
    return Simulation.read(run, **changes)


def as_set(scenarios: "PathLike | ScenarioSet") -> "ScenarioSet":
    return scenarios if isinstance(scenarios, Source) else open_set(scenarios)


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
    """Write a scenario set to the folder `out`. Other keywords replace keys of the run."""
    from esg.simulation.writer import write_set

    simulation = as_simulation(run, changes)
    with open_workers(threads, cluster, progress) as workers:
        return write_set(simulation, Path(out), workers, overwrite=overwrite, resume=resume)


def simulate(run: RunLike, *, threads: int | None = None, **changes: Any) -> "pd.DataFrame":
    """The table that `generate` would write, in memory."""
    import pandas as pd

    simulation = as_simulation(run, changes)
    simulation.announce()
    with open_workers(threads) as workers:
        parts = [pd.DataFrame(table(paths)) for paths in simulation.paths(workers)]
    return pd.concat(parts, ignore_index=True)


def open_set(folder: PathLike) -> "ScenarioSet":
    """A stored set, after checking that all its parts are there."""
    from esg.scenarios.store.scenario_set import ScenarioSet

    stored = ScenarioSet(folder)
    stored.check_files()
    if stored.outdated_correction:
        warn(stored.outdated_correction)
    return stored
