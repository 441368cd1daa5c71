"""esg estimate: fit a model's parameters to history."""

from pathlib import Path
from typing import Any

import click

from esg.cli.commands.calibrate import assignments
from esg.cli.history_options import HELP, history_options
from esg.cli.options import PATH, json_option


@click.command(epilog=HELP)
@click.argument("model", type=PATH)
@click.option("--out", type=PATH, required=True, metavar="NEW", help="The model file to write.")
@click.option("--report", type=PATH, help="The HTML report.  [default: NEW with .html]")
@history_options()
@click.option(
    "--fix",
    metavar="NAME[=VALUE]",
    multiple=True,
    callback=assignments,
    help="Hold a parameter, such as nominal.a=0.05, a pair, such as equity:nominal.r, or a whole "
    "table. With every table held, only the correlations are estimated.",
)
@json_option
def command(
    model: Path, out: Path, report: Path | None, histories: Any, fix: Any, as_json: bool
) -> None:
    """Fit volatilities, mean reversions and correlations to history.

    Each table that has a history is fitted. The rest of the file is written as it stands.
    """
    from esg.calibration.history.files import estimate_file
    from esg.cli.terminal import print_json, print_table
    from esg.io.files import check_writable
    from esg.io.tables.hints import on_command_line

    check_writable(out)
    report = report or out.with_suffix(".html")
    with on_command_line():
        result = estimate_file(model, out, histories, fix, report)

    from esg.reports.estimate import summary_tables, write_report

    write_report(result, report, out.name)
    if as_json:
        print_json(result.to_json())
        return
    for table in summary_tables(result):
        print_table(table.header, table.rows, table.left)
        click.echo()
    click.echo(f"Wrote {out} and {report}")
