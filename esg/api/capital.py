"""Market-risk capital."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING

from esg.errors import noting_warnings
from esg.files import PathLike, write_text
from esg.scenarios.workers import Progress, open_workers

if TYPE_CHECKING:
    from esg.capital.result import Capital


def run_capital(
    job: PathLike,
    *,
    out: PathLike | None = None,
    threads: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> "Capital":
    """Run a capital job, and write its report and its figures to the job's folder."""
    from esg.capital.job import JSON, REPORT, TABLE, Job
    from esg.reports.capital import write_report

    with noting_warnings() as noted:
        checked = Job.read(job, out)
        with open_workers(threads, cluster, progress) as workers:
            found = checked.compute(workers)
    report = checked.out / REPORT
    found = replace(found, warnings=tuple(noted), inputs=checked.inputs, report=report)
    write_report(found, report, checked.keys.title, checked.keys.unit)
    write_text(checked.out / JSON, json.dumps(found.to_json(), indent=2, allow_nan=False) + "\n")
    found.write_csv(checked.out / TABLE)
    return found
