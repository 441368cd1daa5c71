"""esg value: value the products in a book file."""

from pathlib import Path
from typing import Any

import click

from esg.cli.flags import cluster_flag, json_flag, report_flag, threads_flag
from esg.cli.terminal import print_json, print_summary, progress_bar
from esg.cli.values import PATH
from esg.errors import InputError


@click.command("value")
@click.argument("book", type=PATH)
@click.option("--run", type=PATH, help="Simulate this run file, without writing scenarios.")
@click.option("--scenarios", type=PATH, help="Read this stored set.")
@click.option("--sensitivities", is_flag=True, help="Also bump rates, equity and volatilities.")
@click.option(
    "--solve",
    metavar="KEY[=TARGET]",
    help="Find the fee, share, strike or other number at which each product that has this key is "
    "worth the target, by default 0.",
)
@report_flag
@click.option("--csv", type=PATH, help="Write the values to this CSV file.")
@click.option("--cash-flows", type=PATH, help="Write the cash flows by year to this CSV file.")
@click.option("--points", type=PATH, help="Write each model point's value to this CSV file.")
@threads_flag
@cluster_flag
@json_flag
def command(
    book: Path,
    report: Path | None,
    csv: Path | None,
    cash_flows: Path | None,
    points: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Value the products in a book file."""
    from esg.api import summaries, value
    from esg.api.command_line import check_writable

    if (flags["run"] is None) == (flags["scenarios"] is None):
        raise InputError("give one of --run RUN and --scenarios DIR")
    for output in (report, csv, cash_flows, points):
        if output:
            check_writable(output)
    with progress_bar() as progress:
        valuation = value(book, report=report, progress=progress, **flags)
    if csv:
        valuation.write_csv(csv)
    if cash_flows:
        valuation.write_cash_flows(cash_flows)
    if points:
        valuation.write_points(points)
    if as_json:
        print_json(valuation.to_json())
    else:
        print_summary(summaries.of_valuation(valuation))
