"""esg calibrate: fit a model's parameters to market quotes."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from esg.cli.options import PATH, json_option, threads_option
from esg.cli.quote_options import HELP, limits, number, quote_options

if TYPE_CHECKING:
    from esg.calibration.results import Calibration


def assignments(_: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    values: dict[str, Any] = {}
    for text in given:
        name, sign, value = text.partition("=")
        if name in values:
            raise click.BadParameter(f"{name} is given twice")
        if option.name == "fix":
            values[name] = number(value) if sign else None
        elif sign:
            values[name] = limits(value)
        else:
            raise click.BadParameter(f"'{text}' has no range; write it as nominal.a=0.01:1")
    return values


@click.command(epilog=HELP)
@click.argument("model", type=PATH)
@click.option("--out", type=PATH, required=True, metavar="NEW", help="The model file to write.")
@click.option("--report", type=PATH, help="The HTML report.  [default: NEW with .html]")
@quote_options
@click.option("--spreads", type=PATH, metavar="FILE", help="Credit spreads by rating and term.")
@click.option(
    "--fix",
    metavar="NAME[=VALUE]",
    multiple=True,
    callback=assignments,
    help="Hold a parameter, such as equity.kappa or nominal.a=0.05, or a whole table.",
)
@click.option(
    "--bound",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    callback=assignments,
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
    help="Take the best fit. Otherwise parameters that the quotes say little about stay near the "
    "file's values, for at most 3% more RMS error.",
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
    help="For checking a fit that has no closed form. 0 skips the check.",
)
@threads_option
@json_option
def command(
    model: Path,
    out: Path,
    report: Path | None,
    quotes: Any,
    fix: Any,
    bound: Any,
    free: tuple[str, ...],
    unrestrained: bool,
    fit_dividends: bool,
    scenarios: int,
    threads: int | None,
    as_json: bool,
) -> None:
    """Fit a model to swaptions, options, inflation caps and floors, and credit spreads.

    Each table that has quotes is fitted. The rest of the file is written as it stands.
    """
    from esg.calibration.files import calibrate_file
    from esg.calibration.parameters import Choices
    from esg.cli.terminal import print_json, progress_bar
    from esg.io.files import check_writable
    from esg.io.tables.hints import on_command_line
    from esg.scenarios.workers import open_workers

    check_writable(out)
    report = report or out.with_suffix(".html")
    with on_command_line(), progress_bar() as bar, open_workers(threads, None, bar) as workers:
        choices = Choices(fix, bound, free, unrestrained, fit_dividends)
        result = calibrate_file(
            model, out, quotes, choices, scenarios=scenarios, workers=workers, report=report
        )

    from esg.reports.calibration import write_report

    write_report(result, report, out.name)
    if as_json:
        print_json(result.to_json())
    else:
        _show(result)
        click.echo(f"\nWrote {out} and {report}")


def _show(result: "Calibration") -> None:
    from esg.cli.terminal import print_table
    from esg.market.quotes.common import describe
    from esg.reports.calibration import (
        dividend_table,
        parameter_table,
        reading_note,
        restraint_notes,
        summary_table,
    )

    print_table(*summary_table(result), left=2)
    for name, fit in result.fits.items():
        if note := reading_note(fit):
            click.echo(f"{name}: {note}")
        if fit.surface.left_out:
            click.echo(f"{name}: left out {describe(fit.surface.left_out)}")
    click.echo()
    print_table(*parameter_table(result), left=2)
    for note in restraint_notes(result):
        click.echo(note)
    for name, fit in result.fits.items():
        if fit.dividends:
            click.echo(f"\n{name}: dividend yields, fitted to the market's forwards")
            print_table(*dividend_table(fit), left=0)
