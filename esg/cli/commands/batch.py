"""esg batch: run a base case and its stresses."""

from pathlib import Path

import click

from esg.cli.flags import cluster_flag, job_folder_flag, json_flag, threads_flag
from esg.cli.terminal import print_json, print_summary
from esg.cli.values import PATH

FAILED = 1


@click.command("batch")
@click.argument("job", type=PATH)
@job_folder_flag
@click.option("--check", is_flag=True, help="Check the whole job, and run none of it.")
@threads_flag
@cluster_flag
@json_flag
def command(
    job: Path,
    out: Path | None,
    check: bool,
    threads: int | None,
    cluster: str | None,
    as_json: bool,
) -> None:
    """Run a base case and its stresses, and compare them.

    A rerun redoes only the steps that failed or whose inputs changed.
    """
    from esg.api import summaries
    from esg.api.jobs import check_batch, run_batch

    if check:
        outline = check_batch(job, out)
        if as_json:
            print_json(outline)
        else:
            steps = ", ".join(outline["steps"])
            click.echo(f"The job is sound: {len(outline['cases'])} cases through {steps}.")
        return
    comparison = run_batch(
        job, out=out, threads=threads, cluster=cluster, log=lambda line: click.echo(line, err=True)
    )
    if as_json:
        print_json(comparison.to_json())
    else:
        print_summary(summaries.of_batch(comparison))
    if not comparison.passed:
        raise SystemExit(FAILED)
