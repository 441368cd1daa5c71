from pathlib import Path

import click

from esg.cli.options import PATH, cluster_option, json_option, report_option, threads_option


@click.command("value")
@click.argument("book", type=PATH)
@click.option("--run", type=PATH, help="Simulate this run file, without writing scenarios.")
@click.option("--scenarios", type=PATH, help="Read this stored set.")
@click.option("--sensitivities", is_flag=True, help="Also bump rates, equity and volatilities.")
@report_option
@click.option("--csv", type=PATH, help="Write the values to this CSV file.")
@click.option("--cash-flows", type=PATH, help="Write the cash flows by year to this CSV file.")
@click.option("--points", type=PATH, help="Write each model point's value to this CSV file.")
@threads_option
@cluster_option
@json_option
def command(
    book: Path,
    run: Path | None,
    scenarios: Path | None,
    sensitivities: bool,
    report: Path | None,
    csv: Path | None,
    cash_flows: Path | None,
    points: Path | None,
    threads: int | None,
    cluster: str | None,
    as_json: bool,
) -> None:
    """Value the products in a book file."""
    from esg import api
    from esg.cli.terminal import print_json, print_table, progress_bar
    from esg.errors import InputError
    from esg.io.files import check_writable
    from esg.reports.parts import figures

    if (run is None) == (scenarios is None):
        raise InputError("give one of --run RUN and --scenarios DIR")
    for path in filter(None, (report, csv, cash_flows, points)):
        check_writable(path)
    with progress_bar() as progress:
        valuation = api.value(
            book,
            run=run,
            scenarios=scenarios,
            sensitivities=sensitivities,
            report=report,
            threads=threads,
            cluster=cluster,
            progress=progress,
        )
    for file, write in (
        (csv, valuation.write_csv),
        (cash_flows, valuation.write_cash_flows),
        (points, valuation.write_points),
    ):
        if file:
            write(file)
    if as_json:
        print_json(valuation.to_json())
        return
    print_table(*figures.value_table(valuation))
    if (parts := figures.parts_table(valuation))[1]:
        click.echo()
        print_table(*parts)
    if notes := valuation.notes:
        click.echo("\n" + "\n".join(notes))
    if worth := figures.worth(valuation):
        click.echo(f"\n{worth}")
    if valuation.total.sensitivities:
        click.echo()
        print_table(*figures.sensitivity_table(valuation))
