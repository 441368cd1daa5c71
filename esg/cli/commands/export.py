from pathlib import Path
from typing import Any

import click

from esg.cli.options import PATH, json_option, threads_option

LAYOUTS = ["csv", "prophet", "fac", "moodys", "simbel", "xlsx"]


def _pairs(_: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for ours, sign, theirs in (text.rpartition("=") for text in given):
        if not sign or ours in pairs:
            raise click.BadParameter("write OURS=THEIRS, once for each name")
        pairs[ours] = theirs
    return pairs


def _terms(_: click.Context, option: click.Parameter, given: str | None) -> list[float]:
    try:
        return [float(term) for term in given.split(",")] if given else []
    except ValueError:
        raise click.BadParameter("write years with commas between, such as 1,5,7.5") from None


@click.command("export")
@click.argument("folder", type=PATH)
@click.option("--layout", type=click.Choice(LAYOUTS), help="Needed unless a template shows it.")
@click.option("--out", type=PATH, required=True, help="The file to write; for simbel, the folder.")
@click.option("--template", type=PATH, help="The head of a file whose shape to copy.")
@click.option(
    "--variable",
    "variables",
    metavar="NAME[=LABEL]",
    multiple=True,
    help="Export only these: a column, zcb_TERM, USD_spot_TERM, ASSET_return and so on. Repeat it.",
)
@click.option(
    "--terms", metavar="1,5,7.5", callback=_terms, help="Bond terms, in place of the set's own."
)
@click.option("--credit-terms", metavar="3,10", callback=_terms, help="The same for rated bonds.")
@click.option(
    "--dates",
    metavar="LIST",
    help="Only these: years, months, FROM:TO[:STEP] or decembers, such as 0:1,2:60:1.",
)
@click.option(
    "--column",
    "columns",
    metavar="OURS=THEIRS",
    multiple=True,
    callback=_pairs,
    help="Rename a key column, such as SIMULATION=SCENARIO.",
)
@click.option(
    "--asset",
    "assets",
    metavar="OURS=THEIRS",
    multiple=True,
    callback=_pairs,
    help="Rename an asset in all its labels, such as equity=E_EUR.",
)
@click.option("--economy", help="The home economy's label.  [default: its currency, or EUR]")
@click.option("--start", metavar="YYYY-MM", help="The month of time 0.  [default: the curve's]")
@click.option("--vendor-names", is_flag=True, help="For moodys: the names in the vendor's files.")
@click.option("--count-line", is_flag=True, help="For fac: begin with the number of columns.")
@click.option(
    "--index-start",
    type=click.FloatRange(0, min_open=True),
    help="For fac: where indices start.  [default: 1]",
)
@click.option("--separator", help="One of , ; | tab.  [default: , or ; with a decimal comma]")
@click.option("--decimal", help="The decimal mark.  [default: .]")
@threads_option
@json_option
def command(folder: Path, out: Path, threads: int | None, as_json: bool, **options: Any) -> None:
    """Write a stored set in a liability model's layout.

    The layouts follow public examples, not the vendors' specifications.
    """
    from esg import api
    from esg.cli.terminal import print_json, progress_bar

    given = {key: value for key, value in options.items() if value}
    with progress_bar() as progress:
        summary = api.export(folder, out, threads=threads, progress=progress, **given)
    if as_json:
        print_json(summary)
    else:
        size = f"{len(summary['variables'])} variables, {summary['bytes'] / 1e6:,.1f} MB"
        click.echo(f"Wrote {summary['rows']:,} rows to {out} ({size}).")
