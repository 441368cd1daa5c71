"""A study of schemes: their bias, standard error and time against the size of the step."""

from pathlib import Path
from typing import Any

from esg.reports.study import study_chart, write_study
from esg.scenarios.workers import Progress, open_workers
from esg.study import Study, plan_study, run_study


def study_schemes(
    subject: str, *, threads: int | None = None, progress: Progress | None = None, **choices: Any
) -> Study:
    """Price options with each scheme at each step size, and return the errors and the times.

    `subject` is a model file, a case of the papers, or a published table. The `choices` are the
    keywords of `esg.study.plan_study`, such as `schemes` and `steps_per_year`.
    """
    plan = plan_study(subject, **choices)
    with open_workers(threads, progress=progress) as workers:
        return run_study(plan, workers)


def save_study(study: Study, plot: Path | None, report: Path | None) -> None:
    """Write a study's chart as a PNG file and its report as an HTML file, each if it is named."""
    if plot:
        from esg.reports.parts.plots import save_chart

        save_chart(study_chart(study.cells), plot)
    if report:
        write_study(study, report)
