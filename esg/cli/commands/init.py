"""esg init: copy the example files."""

from pathlib import Path

import click

from esg.cli.values import PATH


@click.command("init")
@click.argument("folder", type=PATH, default=".")
def command(folder: Path) -> None:
    """Write example model, run and book files to edit, and a tutorial notebook.

    They go into FOLDER, by default the current one. No file of yours is replaced.
    """
    from esg.api.examples import write_examples

    for path in write_examples(folder):
        click.echo(path)
    click.echo(f"Next: esg generate {folder / 'scenarios' / 'full.run.toml'} --out set", err=True)
