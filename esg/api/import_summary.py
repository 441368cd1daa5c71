"""What `esg import` shows of the set that it wrote."""

from collections.abc import Iterator
from typing import Any

from esg.reports.parts.table import first_few
from esg.scenarios.store.imported_set import ImportedSet

_MOST_VARIABLES = 12  # that a terminal shows; `--json` has them all


def as_lines(stored: ImportedSet) -> Iterator[str]:
    """Yield the set's size, what was recognised in its source, and all that was inferred."""
    run, inventory = stored.run, stored.inventory
    size = sum(part.bytes for part in stored.manifest.parts)
    yield (
        f"Imported {run.scenarios:,} {run.measure} scenarios over {run.years:g} years "
        f"({len(run.times):,} dates) to {stored.folder} ({size / 1e6:,.1f} MB), from the layout "
        f"{inventory.layout}."
    )
    yield f"Recognised: {first_few(list(inventory.recognised.values()), _MOST_VARIABLES)}."
    yield f"Not recognised: {first_few(inventory.unrecognised, _MOST_VARIABLES) or 'nothing'}."
    for note in inventory.notes:
        yield f"Note: {note}."
    yield f"The scenarios are not tested yet; run `esg validate {stored.folder}`."


def as_json(stored: ImportedSet) -> dict[str, Any]:
    """Return what `--json` prints. `picked` counts the source's scenarios from 1, in its order."""
    run, inventory = stored.run, stored.inventory
    return {
        "folder": str(stored.folder),
        "layout": inventory.layout,
        "measure": run.measure,
        "scenarios": run.scenarios,
        "source_scenarios": inventory.source_scenarios,
        "years": run.years,
        "rows": run.scenarios * len(run.times),
        "columns": stored.columns,
        "bytes": sum(part.bytes for part in stored.manifest.parts),
        "antithetic": run.antithetic,
        "recognised": inventory.recognised,
        "unrecognised": list(inventory.unrecognised),
        "notes": list(inventory.notes),
        "picked": list(stored.manifest.paths) or None,
    }
