from pathlib import Path

import click

from esg.cli.options import PATH, cluster_option, json_option, threads_option


@click.command("batch")
@click.argument("job", type=PATH)
@click.option("--out", type=PATH, help="The folder for the results, in place of the job's own.")
@click.option("--check", is_flag=True, help="Check the whole job, and run none of it.")
@threads_option
@cluster_option
@json_option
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
    from esg import api
    from esg.batch.job import Job
    from esg.cli.terminal import print_json, print_table

    if check:
        checked = Job.read(job, out)
        names = [case.name for case in checked.cases]
        if as_json:
            print_json({"cases": names, "steps": checked.steps})
        else:
            click.echo(f"The job is sound: {len(names)} cases through {', '.join(checked.steps)}.")
        return
    comparison = api.run_batch(
        job, out=out, threads=threads, cluster=cluster, log=lambda line: click.echo(line, err=True)
    )
    if as_json:
        print_json(comparison.to_json())
    else:
        print_table(*comparison.table())
        header, effects = comparison.effects_table()
        if effects:
            click.echo("\nWhat the stresses did to the scenarios, as changes from the base:")
            print_table(header, effects, left=2)
        warnings = {warning for outcome in comparison.outcomes for warning in outcome.warnings}
        if warnings:
            click.echo(f"\nRead the {len(warnings)} warning(s) in the log above, or in the report.")
        click.echo(f"\nThe report is {comparison.job.out / 'comparison.html'}.")
    if not comparison.passed:
        raise SystemExit(1)
