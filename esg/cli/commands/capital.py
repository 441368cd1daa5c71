from pathlib import Path

import click

from esg.cli.options import PATH, cluster_option, json_option, threads_option


@click.command("capital")
@click.argument("job", type=PATH)
@click.option("--out", type=PATH, help="The folder for the results, in place of the job's own.")
@threads_option
@cluster_option
@json_option
def command(
    job: Path, out: Path | None, threads: int | None, cluster: str | None, as_json: bool
) -> None:
    """Find a balance sheet's market-risk capital.

    The job's method is the Solvency II standard formula, or the 99.5% loss over one year.
    """
    from esg import api
    from esg.cli.terminal import print_json, print_table, progress_bar
    from esg.reports.capital.report import summary

    with progress_bar() as progress:
        capital = api.run_capital(job, out=out, threads=threads, cluster=cluster, progress=progress)
    if as_json:
        print_json(capital.to_json())
        return
    print_table(*summary(capital))
    if capital.notes:
        click.echo("\n" + "\n".join(capital.notes))
    click.echo(f"\nThe report is {capital.report}.")
