from pathlib import Path

import click

from esg.cli.options import PATH, json_option, threads_option


@click.command("demo")
@click.option("--out", type=PATH, default="esg-demo", show_default=True, help="The set's folder.")
@threads_option
@json_option
def command(out: Path, threads: int | None, as_json: bool) -> None:
    """Generate a set from an illustrative eight-factor model.

    It replaces the set of an earlier demo, and nothing else.
    """
    from esg import api
    from esg.cli.summary import print_quantiles, print_set
    from esg.cli.terminal import progress_bar
    from esg.simulation.simulation import Simulation
    from esg.simulation.writer import holds
    from esg.starter import examples_folder

    run = examples_folder() / "scenarios" / "full.run.toml"
    with progress_bar() as progress:
        again = holds(out, Simulation.read(run))
        written = api.generate(run, out, overwrite=again, threads=threads, progress=progress)
    print_set(written, as_json)
    if not as_json:
        print_quantiles(written, [10, 60])
        click.echo(
            f"\nOpen it with pandas.read_parquet('{out}'), or run `esg init` to make your own."
        )
