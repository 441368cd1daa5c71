"""esg demo: generate a first set without any file of the user's."""

from pathlib import Path

import click

from esg.cli.flags import json_flag, threads_flag
from esg.cli.terminal import print_json, print_summary, progress_bar
from esg.cli.values import PATH


@click.command("demo")
@click.option("--out", type=PATH, default="esg-demo", show_default=True, help="The set's folder.")
@threads_flag
@json_flag
def command(out: Path, threads: int | None, as_json: bool) -> None:
    """Generate a set from an illustrative eight-factor model.

    It replaces the set of an earlier demo, and nothing else.
    """
    from esg.api import summaries
    from esg.api.examples import generate_demo

    with progress_bar() as progress:
        stored = generate_demo(out, threads, progress)
    if as_json:
        print_json(summaries.set_as_json(stored))
    else:
        print_summary(summaries.of_demo(stored))
        click.echo(
            f"\nOpen it with pandas.read_parquet('{out}'), or run `esg init` to make your own."
        )
