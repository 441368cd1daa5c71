"""esg export: write a stored set in a liability model's layout."""

from pathlib import Path
from typing import Any

import click

from esg.cli.flags import declared_keys, given, json_flag, plain_flag, threads_flag, together
from esg.cli.terminal import print_json, progress_bar
from esg.cli.values import PATH
from esg.options.exports import LayoutOptions

_LAST_IN_HELP = ("separator", "decimal")
_OTHER_KEYS = [key for key in declared_keys(LayoutOptions) if key not in ("layout", *_LAST_IN_HELP)]


@click.command("export")
@click.argument("folder", type=PATH)
@plain_flag(LayoutOptions, "layout")
@click.option("--out", type=PATH, required=True, help="The file to write; for simbel, the folder.")
@together(plain_flag(LayoutOptions, key) for key in (*_OTHER_KEYS, *_LAST_IN_HELP))
@threads_flag
@json_flag
def command(folder: Path, out: Path, threads: int | None, as_json: bool, **flags: Any) -> None:
    """Write a stored set in a liability model's layout.

    The layouts follow public examples, not the vendors' specifications.
    """
    from esg.api import export

    options = {key: value for key, value in given(flags).items() if value != ""}
    with progress_bar() as progress:
        summary = export(folder, out, threads=threads, progress=progress, **options)
    if as_json:
        print_json(summary)
    else:
        size = f"{len(summary['variables'])} variables, {summary['bytes'] / 1e6:,.1f} MB"
        click.echo(f"Wrote {summary['rows']:,} rows to {out} ({size}).")
        for convention in summary.get("conventions", ()):
            click.echo(f"As in the template, {convention}.")
