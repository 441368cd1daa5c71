"""A whole job: its lock, its log, its cases and its comparison."""

import datetime as dt
import json
from collections.abc import Callable
from contextlib import suppress

from esg.batch.comparison import Comparison
from esg.batch.job import EFFECTS, LOG, REPORT, TABLE, Job
from esg.batch.review import Review
from esg.batch.runner import Outcome, base_paths, run_case
from esg.io.files import locked, withdraw
from esg.scenarios.workers import Workers


def run_job(job: Job, workers: Workers, echo: Callable[[str], None] | None = None) -> Comparison:
    """Each line of the log goes to `batch.log` in the job's folder, and to `echo`."""

    def log(level: str, message: str) -> None:
        line = f"{dt.datetime.now(dt.UTC):%Y-%m-%dT%H:%M:%SZ} {level} {message}"
        if echo:
            echo(line)
        # A full disk is reported by the step that it stops, and must not stop the others.
        with suppress(OSError), (job.out / LOG).open("a", encoding="utf-8") as file:
            file.write(line + "\n")

    def log_warnings(outcome: Outcome) -> None:
        for warning in outcome.warnings:
            log("WARNING", f"case={json.dumps(outcome.case.name)} message={json.dumps(warning)}")

    table, effects, report = job.out / TABLE, job.out / EFFECTS, job.out / REPORT
    with locked(job.out / ".batch.lock", f"{job.out}: another job is writing here; wait for it"):
        for stale in (table, effects, report):
            withdraw(stale)
        log("INFO", f"job={json.dumps(str(job.file))} status=started cases={len(job.cases)}")
        paths = base_paths(job, workers)
        base = run_case(job, job.cases[0], paths, workers, log)
        log_warnings(base)
        review, outcomes = Review(job, base, paths, workers), [base]
        for case in job.cases[1:]:
            outcome = run_case(job, case, paths, workers, log)
            review.add_to(outcome)
            log_warnings(outcome)
            outcomes.append(outcome)
        comparison = Comparison(job, outcomes)
        comparison.write_csv(table)
        comparison.write_effects(effects)
        comparison.write_report(report)
        failed = sum(bool(outcome.errors) for outcome in comparison.outcomes)
        status = "failed" if failed else "done"
        log("ERROR" if failed else "INFO", f"status={status} failed_cases={failed}")
    return comparison
