"""esg generate: write a scenario set."""

from pathlib import Path
from typing import Any

import click

from esg.cli.flags import cluster_flag, json_flag, threads_flag
from esg.cli.terminal import print_json, print_summary, progress_bar
from esg.cli.values import PATH


@click.command("generate")
@click.argument("run", type=PATH)
@click.option("--out", type=PATH, required=True, help="The folder for the set.")
@click.option("--overwrite", is_flag=True, help="Replace the set that is there.")
@click.option("--resume", is_flag=True, help="Keep the finished work of an interrupted run.")
@threads_flag
@cluster_flag
@json_flag
def command(run: Path, out: Path, as_json: bool, **flags: Any) -> None:
    """Generate a scenario set as Parquet files.

    RUN is a run file, or the folder of a set to generate again from its manifest.
    """
    from esg.api import generate, summaries

    with progress_bar() as progress:
        stored = generate(run, out, progress=progress, **flags)
    if as_json:
        print_json(summaries.set_as_json(stored))
    else:
        print_summary(summaries.of_set(stored))
