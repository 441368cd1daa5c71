"""Writing a set for a liability model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from esg.api.sets import as_set
from esg.io.files import PathLike
from esg.scenarios.workers import Progress, open_workers

if TYPE_CHECKING:
    from esg.scenarios.store.scenario_set import ScenarioSet


def export(
    scenarios: "PathLike | ScenarioSet",
    out: PathLike,
    *,
    layout: str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Write a stored set in a layout, and return a summary. Options are those of the command."""
    from esg.formats.writing.layouts import plan_export
    from esg.formats.writing.options import ExportOptions
    from esg.formats.writing.writers import export_set, files_of

    stored = as_set(scenarios)
    checked = ExportOptions.parse({"layout": layout, **options})
    plan = plan_export(checked, stored.run, stored.model)
    with open_workers(threads, None, progress) as workers:
        export_set(stored, plan, Path(out), workers)
    return {
        "file": str(out),
        "layout": plan.layout,
        "scenarios": stored.run.scenarios,
        "rows": plan.rows,
        "variables": [i.variable.name if plan.layout == "simbel" else i.label for i in plan.items],
        "bytes": sum(file.stat().st_size for file in files_of(plan, Path(out))),
        **({"unmatched": list(plan.unmatched)} if checked.template else {}),
    }
