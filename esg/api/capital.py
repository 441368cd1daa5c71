"""Market-risk capital."""

import json
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

from esg.errors import noting_warnings
from esg.io.files import PathLike, all_or_none, locked, write_text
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
    """Run a capital job, and write its report and its figures to the job's folder.

    The folder is locked meanwhile, and gets all three files or none of them.
    """
    from esg.capital.job import JSON, LOCK, REPORT, TABLE, Job
    from esg.reports.capital.report import write_report
    from esg.valuation.notices import notes

    with ExitStack() as lock:
        with noting_warnings() as noted:
            checked = Job.read(job, out)
            busy = f"{checked.out}: another job is writing here; wait for it, or give another --out"
            lock.enter_context(locked(checked.out / LOCK, busy))
            with open_workers(threads, cluster, progress) as workers:
                capital = checked.compute(workers)
        report = checked.out / REPORT
        capital = replace(
            capital,
            warnings=tuple(noted),
            notes=tuple(notes(checked.book)),
            inputs=checked.inputs,
            report=report,
        )
        with all_or_none():
            write_report(capital, report, checked.keys.title, checked.keys.unit)
            text = json.dumps(capital.to_json(), indent=2, allow_nan=False)
            write_text(checked.out / JSON, text + "\n")
            capital.write_csv(checked.out / TABLE)
    return capital
