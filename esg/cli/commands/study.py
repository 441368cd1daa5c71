"""esg study: bias, standard error and time against step size."""

import textwrap
from pathlib import Path
from typing import Any

import click

from esg.cli.options import PATH, json_option, report_option, threads_option

MOST_STRIKES = 12


def _numbers(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[float]:
    from fractions import Fraction

    try:
        return [float(Fraction(word)) for text in texts for word in text.split(",")]
    except (ValueError, ArithmeticError):
        raise click.BadParameter("write numbers between commas, such as 1/10,1,12") from None


@click.command("study")
@click.argument("subject", default="I")
@click.option(
    "--scheme",
    "schemes",
    multiple=True,
    metavar="NAME[:KEY=VALUE,...]",
    help="A scheme, with any options; repeat for more.  [default: euler, qe-m, adapted-nci]",
)
@click.option(
    "--steps-per-year",
    multiple=True,
    callback=_numbers,
    metavar="LIST",
    help="Such as 1/10,1,12.  [default: 1,2,4,12]",
)
@click.option("--scenarios", type=int, help="For each scheme and step size.  [default: 200000]")
@click.option("--seed", type=int, default=1, show_default=True)
@click.option("--underlying", help="An asset, or cpi.  [default: the first heston one]")
@click.option("--years", type=float, help="The options' maturity.  [default: the case's, or 10]")
@click.option(
    "--kind",
    type=click.Choice(["call", "put"]),
    help="[default: call for a case, put for a model file]",
)
@click.option(
    "--strikes",
    multiple=True,
    callback=_numbers,
    metavar="LIST",
    help="[default: three around the forward]",
)
@click.option("--plot", type=PATH, help="Draw the chart in this PNG file.")
@report_option
@threads_option
@json_option
def command(
    subject: str,
    plot: Path | None,
    report: Path | None,
    threads: int | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Measure the bias, standard error and time of schemes against step size.

    SUBJECT is a model file; a case of the papers (I, the default, II, III or IV); or a published
    table to repeat beside its figures, with its own schemes, steps and scenarios as the defaults
    (andersen-2, malham-wiese-2 or malham-wiese-4).
    """
    from esg.cli.terminal import print_json, print_table, progress_bar
    from esg.errors import InputError
    from esg.io.files import check_writable
    from esg.reports import study as show
    from esg.scenarios.workers import open_workers
    from esg.study import plan_study, run_study

    for path, suffixes in ((plot, (".png",)), (report, (".html", ".htm"))):
        if path and path.suffix.lower() not in suffixes:
            raise InputError(f"{path}: give it a name that ends in {suffixes[0]}")
        if path:
            check_writable(path)
    if len(choices["strikes"]) > MOST_STRIKES:
        raise InputError(f"--strikes: give at most {MOST_STRIKES}")
    plan = plan_study(subject, **choices)
    with progress_bar() as bar, open_workers(threads, progress=bar) as workers:
        study = run_study(plan, workers)
    if as_json:
        print_json(study.as_json())
    else:
        for case, cells in show.by_case(study).items():
            click.echo(textwrap.fill(f"{case}: {show.description(study, case)}", 100) + "\n")
            for header, rows, _ in show.case_tables(cells):
                print_table(header, rows)
                click.echo()
        if verdict := study.verdict():
            click.echo(verdict)
    if plot:
        from esg.reports.parts.page import save_chart

        save_chart(show.study_chart(study.cells), plot)
    if report:
        show.write_study(study, report)
