"""Runs a whole batch: the base, then each stress, and then the comparison of them all."""

import datetime as dt
import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from esg.batch.comparison import Comparison
from esg.batch.job import EFFECTS, LOG, REPORT, TABLE, BatchJob
from esg.batch.report import write_report
from esg.batch.review import Review
from esg.batch.runner import Log, Outcome, base_selection, run_case
from esg.io.files import withdraw
from esg.scenarios.workers import Workers

Echo = Callable[[str], None]


def run_job(job: BatchJob, workers: Workers, echo: Echo | None = None) -> Comparison:
    """Run every case under the folder's lock, and write and return their comparison.

    Each line of the log goes to `batch.log` in the job's folder, and to `echo`.
    """
    log = partial(_log, job.out / LOG, echo)
    with job.lock():
        for name in (TABLE, EFFECTS, REPORT):  # an earlier run's must not pass for this one's
            withdraw(job.out / name)
        log("INFO", f"job={json.dumps(str(job.file))} status=started cases={len(job.cases)}")
        comparison = Comparison(job, _run_cases(job, workers, log))
        comparison.write_csv(job.out / TABLE)
        comparison.write_effects(job.out / EFFECTS)
        write_report(comparison, comparison.report)
        failed = sum(bool(outcome.errors) for outcome in comparison.outcomes)
        if failed:
            log("ERROR", f"status=failed failed_cases={failed}")
        else:
            log("INFO", "status=done failed_cases=0")
    return comparison


def _run_cases(job: BatchJob, workers: Workers, log: Log) -> list[Outcome]:
    """Return the outcome of the base, and that of each stress with its effects and warnings."""
    selection = base_selection(job, workers)
    base = run_case(job, job.base, selection, workers, log)
    _log_warnings(base, log)
    review = Review(job, base, selection, workers)
    outcomes = [base]
    for case in job.cases[1:]:
        outcome = run_case(job, case, selection, workers, log)
        review.add_to(outcome)
        _log_warnings(outcome, log)
        outcomes.append(outcome)
    return outcomes


def _log(path: Path, echo: Echo | None, level: str, message: str) -> None:
    """Append a line with the time in UTC to the log file, and pass it to `echo`."""
    line = f"{dt.datetime.now(dt.UTC):%Y-%m-%dT%H:%M:%SZ} {level} {message}"
    if echo:
        echo(line)
    # A full disk is reported by the step that it stops, and must not stop the others.
    with suppress(OSError), path.open("a", encoding="utf-8") as file:
        file.write(line + "\n")


def _log_warnings(outcome: Outcome, log: Log) -> None:
    for warning in outcome.warnings:
        log("WARNING", f"case={json.dumps(outcome.case.name)} message={json.dumps(warning)}")
