"""esg estimate: fit a model's parameters to history."""

from pathlib import Path
from typing import Any

import click

from esg.cli import values
from esg.cli.flags import fit_report_flag, fitted_model_flag, json_flag
from esg.cli.history_flags import EPILOG, history_flags, take_history_keywords
from esg.cli.terminal import print_json, print_summary
from esg.cli.values import PATH


@click.command("estimate", epilog=EPILOG)
@click.argument("model", type=PATH)
@fitted_model_flag
@fit_report_flag
@history_flags()
@click.option(
    "--fix",
    metavar="NAME[=VALUE]",
    multiple=True,
    callback=values.fixed_parameters,
    help="Hold a parameter, such as nominal.a=0.05, a pair, such as equity:nominal.r, or a whole "
    "table. With every table held, only the correlations are estimated.",
)
@json_flag
def command(model: Path, out: Path, report: Path | None, as_json: bool, **flags: Any) -> None:
    """Fit volatilities, mean reversions and correlations to history.

    Each table that has a history is fitted. The rest of the file is written as it stands.
    """
    from esg.api import estimate, summaries
    from esg.api.command_line import on_command_line, report_on_fit

    histories = take_history_keywords(flags)
    report = report_on_fit(out, report)
    with on_command_line():
        estimation = estimate(model, out, report=report, **histories, **flags)
    if as_json:
        print_json(estimation.to_json())
    else:
        print_summary(summaries.of_estimation(estimation))
        click.echo(f"Wrote {out} and {report}")
