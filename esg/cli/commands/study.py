"""esg study: measure the bias, standard error and time of schemes against step size."""

from pathlib import Path
from typing import Any

import click

from esg.cli.flags import json_flag, report_flag, threads_flag
from esg.cli.terminal import print_json, print_summary, progress_bar
from esg.cli.values import PATH
from esg.errors import InputError

MOST_STRIKES = 12


def _numbers(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[float]:
    """Return the numbers in lists such as 1/10,1,12, which may hold fractions."""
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
    help="The time steps in a year, such as 1/10,1,12.  [default: 1,2,4,12]",
)
@click.option(
    "--scenarios",
    type=int,
    help="The number of scenarios for each scheme and step size.  [default: 200000]",
)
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
@report_flag
@threads_flag
@json_flag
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
    (andersen-2, -3 or -4; malham-wiese-2, -3 or -4).
    """
    from esg.api import summaries
    from esg.api.studies import save_study, study_schemes

    if plot:
        _check_output(plot, ".png")
    if report:
        _check_output(report, ".html", ".htm")
    if len(choices["strikes"]) > MOST_STRIKES:
        raise InputError(f"--strikes: give at most {MOST_STRIKES}")
    with progress_bar() as progress:
        study = study_schemes(subject, threads=threads, progress=progress, **choices)
    if as_json:
        print_json(study.as_json())
    else:
        print_summary(summaries.of_study(study))
    save_study(study, plot, report)


def _check_output(path: Path, *suffixes: str) -> None:
    """Refuse, before the work starts, an output that has another suffix or cannot be written."""
    from esg.api.command_line import check_writable

    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: give it a name that ends in {suffixes[0]}")
    check_writable(path)
