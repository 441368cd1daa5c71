"""esg calibrate: fit a model's parameters to market quotes."""

from pathlib import Path
from typing import Any

import click

from esg.cli import values
from esg.cli.flags import fit_report_flag, fitted_model_flag, json_flag, threads_flag
from esg.cli.quote_flags import EPILOG, quote_flags, spreads_flag, take_quote_keywords
from esg.cli.terminal import print_json, print_summary, progress_bar
from esg.cli.values import PATH


@click.command("calibrate", epilog=EPILOG)
@click.argument("model", type=PATH)
@fitted_model_flag
@fit_report_flag
@quote_flags()
@spreads_flag
@click.option(
    "--fix",
    metavar="NAME[=VALUE]",
    multiple=True,
    callback=values.fixed_parameters,
    help="Hold a parameter, such as equity.kappa or nominal.a=0.05, or a whole table.",
)
@click.option(
    "--bound",
    "bounds",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    callback=values.bounded_parameters,
    help="Keep a parameter in a range, such as nominal.rho=-0.9:0.",
)
@click.option(
    "--free",
    metavar="NAME",
    multiple=True,
    help="Also fit real, one of its parameters, or a correlation such as nominal.r:real.r.",
)
@click.option(
    "--unrestrained",
    is_flag=True,
    help="Take the best fit, without regularisation. By default, parameters that the quotes hardly "
    "determine stay near the file's values, for at most 3% more RMS error.",
)
@click.option(
    "--fit-dividends",
    is_flag=True,
    help="Fit each asset's dividend yields by term to the forwards in its quotes.",
)
@click.option(
    "--scenarios",
    type=click.IntRange(0, 10_000_000),
    default=20_000,
    show_default=True,
    help="The number of scenarios that check a fit without a closed form. 0 skips the check.",
)
@threads_flag
@json_flag
def command(model: Path, out: Path, report: Path | None, as_json: bool, **flags: Any) -> None:
    """Fit a model to swaptions, caps and floors, options, inflation options and credit spreads.

    Each table that has quotes is fitted. The rest of the file is written as it stands.
    """
    from esg.api import calibrate, summaries
    from esg.api.command_line import on_command_line, report_on_fit

    quotes = take_quote_keywords(flags)
    report = report_on_fit(out, report)
    with on_command_line(), progress_bar() as progress:
        calibration = calibrate(model, out, report=report, progress=progress, **quotes, **flags)
    if as_json:
        print_json(calibration.to_json())
    else:
        print_summary(summaries.of_calibration(calibration))
        click.echo(f"\nWrote {out} and {report}")
