"""esg import: turn another generator's scenarios into a stored set."""

# ruff: noqa: N999  (a command's module has its name, and is loaded by that)

from pathlib import Path
from typing import Any

import click

from esg.cli import values
from esg.cli.file_flags import file_flags, take_file_with_keys
from esg.cli.flags import given, json_flag, threads_flag
from esg.cli.terminal import print_json, print_summary, progress_bar
from esg.cli.values import PATH


@click.command("import")
@click.argument("source", type=PATH)
@click.option("--out", type=PATH, required=True, metavar="SET", help="The folder for the set.")
@click.option("--overwrite", is_flag=True, help="Replace the set that is there.")
@click.option(
    "--pick",
    type=int,
    metavar="N",
    help="Keep a balanced subset of N scenarios. A supervisor may prescribe its own choice.",
)
@click.option("--seed", type=int, metavar="N", help="Which subset is picked.  [default: 1]")
@file_flags()
@click.option(
    "--column",
    "columns",
    metavar="OURS=THEIRS",
    multiple=True,
    callback=values.renamings,
    help="The file's header for a key column, such as Trial=Path.",
)
@click.option("--ignore", metavar="LABEL", multiple=True, help="A column of the file to ignore.")
@click.option(
    "--spot",
    "spots",
    metavar="ASSET=PRICE",
    multiple=True,
    callback=values.toml_keys,
    help="Today's price of an asset that has only an index or a total return, for options on it.",
)
@threads_flag
@json_flag
def command(source: Path, out: Path, as_json: bool, **flags: Any) -> None:
    """Import another generator's scenarios as a set.

    SOURCE is a file, a workbook or a folder. The set has no model, and serves esg validate, esg
    export and esg value --scenarios.
    """
    from esg.api import import_set, import_summary
    from esg.api.command_line import on_command_line

    curve = take_file_with_keys(flags, "curve")
    with on_command_line(), progress_bar() as progress:
        stored = import_set(source, out, curve=curve, progress=progress, **given(flags))
    if as_json:
        print_json(import_summary.as_json(stored))
    else:
        print_summary(import_summary.as_lines(stored))
