"""esg capital: compute a balance sheet's market-risk capital."""

from pathlib import Path

import click

from esg.cli.flags import cluster_flag, job_folder_flag, json_flag, threads_flag
from esg.cli.terminal import print_json, print_summary, progress_bar
from esg.cli.values import PATH


@click.command("capital")
@click.argument("job", type=PATH)
@job_folder_flag
@threads_flag
@cluster_flag
@json_flag
def command(
    job: Path, out: Path | None, threads: int | None, cluster: str | None, as_json: bool
) -> None:
    """Find a balance sheet's market-risk capital.

    The job's method is the Solvency II standard formula, or the 99.5% loss over one year.
    """
    from esg.api import run_capital, summaries

    with progress_bar() as progress:
        capital = run_capital(job, out=out, threads=threads, cluster=cluster, progress=progress)
    if as_json:
        print_json(capital.to_json())
    else:
        print_summary(summaries.of_capital(capital))
