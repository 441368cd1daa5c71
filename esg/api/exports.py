"""Writing a set for a liability model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.api.sets import as_set
from esg.files import PathLike
from esg.scenarios.workers import Progress, open_workers

if TYPE_CHECKING:
    from esg.scenarios.store.scenario_set import ScenarioSet


def export(
    scenarios: "PathLike | ScenarioSet",
    out: PathLike,
    *,
    layout: str,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write a stored set to one file, and return a summary. Options are those of the command."""
    from esg.scenarios.export.layouts import Plan
    from esg.scenarios.export.options import ExportOptions
    from esg.scenarios.export.writers import export_set

    stored = as_set(scenarios)
    plan = Plan.of(ExportOptions.parse({"layout": layout, **options}), stored.run, stored.model)
    with open_workers(threads, None, progress) as workers:
        export_set(stored, plan, Path(out), workers)
    return {
        "file": str(out),
        "layout": layout,
        "scenarios": stored.run.scenarios,
        "rows": plan.rows,
        "variables": list(plan.labels),
        "bytes": Path(out).stat().st_size,
    }
