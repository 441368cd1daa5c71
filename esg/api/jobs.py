"""Running a job file: a base case with its stresses, or a calculation of market-risk capital."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import esg
from esg.errors import noting_warnings
from esg.io.files import PathLike, all_or_none, guarded, write_text
from esg.options.keywords import public
from esg.scenarios.workers import Progress, open_workers


@public()
@guarded
def run_batch(
    job: PathLike,
    *,
    out: PathLike | None = None,
    threads: int | None = None,
    cluster: str | None = None,
    log: Callable[[str], None] | None = None,
) -> "esg.Comparison":
    """Run a base case and its stresses, and compare them.

    A rerun redoes only the steps that failed or whose inputs changed.

    Args:
        job: The job file.
        out: The folder for the results, in place of the job's own.
        threads: How many threads to use, by default all cores. The values do not depend on it.
        cluster: The address of a Dask scheduler, or "local" for a new one on this machine.
        log: Is called with each line of the job's log.

    Returns:
        The comparison of the cases. A case that fails raises nothing, so look at `passed`.
    """
    from esg.batch.execution import run_job
    from esg.batch.job import BatchJob

    checked = BatchJob.read(job, out)
    with open_workers(threads, cluster) as workers:
        return run_job(checked, workers, log)


def check_batch(job: PathLike, out: PathLike | None = None) -> dict[str, Any]:
    """Check a batch job without running it, and return the names of its `cases` and `steps`."""
    from esg.batch.job import BatchJob

    checked = BatchJob.read(job, out)
    return {"cases": [case.name for case in checked.cases], "steps": checked.steps}


@public()
@guarded
def run_capital(
    job: PathLike,
    *,
    out: PathLike | None = None,
    threads: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> "esg.Capital":
    """Compute a balance sheet's market-risk capital, and write it to the job's folder.

    The folder is locked meanwhile. It gets the report, the JSON and the CSV file, or none of them.

    Args:
        job: The job file. Its method is the Solvency II standard formula, or the one-year loss.
        out: The folder for the results, in place of the job's own.
        threads: How many threads to use, by default all cores. The values do not depend on it.
        cluster: The address of a Dask scheduler, or "local" for a new one on this machine.
        progress: Is called with (stage, done, total) as the work goes on.

    Returns:
        The capital, with the `own_funds`, the `scr` and its `standard_error`.
    """
    from esg.capital.job import JSON, REPORT, TABLE, CapitalJob
    from esg.reports.capital.report import write_report
    from esg.valuation.notices import notes

    # The lock is taken once the job has named its folder, and held until the files are written.
    with ExitStack() as lock:
        with noting_warnings() as warnings:
            checked = CapitalJob.read(job, out)
            lock.enter_context(checked.lock())
            with open_workers(threads, cluster, progress) as workers:
                capital = checked.compute(workers)
        report = checked.out / REPORT
        capital = replace(
            capital,
            warnings=tuple(warnings),
            notes=tuple(notes(checked.book, checked.source.model)),
            inputs=checked.inputs,
            report=report,
        )
        with all_or_none():
            write_report(capital, report, checked.keys.title, checked.keys.unit)
            text = json.dumps(capital.to_json(), indent=2, allow_nan=False)
            write_text(checked.out / JSON, text + "\n")
            capital.write_csv(checked.out / TABLE)
    return capital
