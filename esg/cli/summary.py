"""What the terminal shows of a scenario set."""

from collections.abc import Sequence

import click
import numpy as np

from esg.cli.terminal import print_json, print_table
from esg.scenarios.corrections.martingale import EmpiricalMartingale
from esg.scenarios.store.scenario_set import ScenarioSet
from esg.simulation.real_world.premiums import Implied
from esg.simulation.real_world.targets import solve


def print_set(written: ScenarioSet, as_json: bool) -> None:
    run, model, parts = written.run, written.model, written.manifest.parts
    size = sum(part.bytes for part in parts)
    largest = {}
    if isinstance(
        correction := written.corrections.get("empirical_martingale"), EmpiricalMartingale
    ):
        largest = correction.largest(written.fitted["empirical_martingale"])
    implied = Implied.of(run, model, solve(run, model)) if run.real_world else None
    if as_json:
        print_json(
            {
                "folder": str(written.folder),
                "scenarios": run.scenarios,
                "years": run.years,
                "rows": run.scenarios * len(run.times),
                "columns": written.columns,
                "parts": len(parts),
                "bytes": size,
                "largest_martingale_correction": largest,
                "measure": run.measure,
                **({"real_world": implied.to_json()} if implied else {}),
            }
        )
        return
    click.echo(
        f"Wrote {run.scenarios:,} scenarios over {run.years:g} years to {written.folder} "
        f"({len(written.columns)} columns, {size / 1e6:,.1f} MB)."
    )
    if largest:
        sizes = ", ".join(f"{name} {size:.2%}" for name, size in largest.items())
        click.echo(f"Largest martingale correction at any date: {sizes}.")
    if implied:
        click.echo("They are real-world scenarios: they have cash and no deflator.")
        if implied.premiums:
            click.echo()
            print_table(*implied.table(), left=2)
        if implied.without_a_view:
            names = ", ".join(implied.without_a_view)
            click.echo(f"\nWithout a view, and so with the risk-neutral drift: {names}.")


def print_quantiles(written: ScenarioSet, years: Sequence[float]) -> None:
    """A first look: the middle and the 90% range of the main series."""
    formats = {"zcb_10": ".3f", "swap_7": ".2%", **dict.fromkeys(written.model.assets, ",.0f")}
    formats["cpi"] = ".2f"
    parts = [written.read(block, list(formats)) for block in written.blocks()]
    rows = []
    for name, form in formats.items():
        values = np.concatenate([part[name] for part in parts]).reshape(-1, len(written.times))
        levels = np.quantile(values[:, [written.run.date(t) for t in years]], [0.05, 0.5, 0.95], 0)
        rows.append([name, *(f"{m:{form}} ({a:{form}} to {b:{form}})" for a, m, b in levels.T)])
    click.echo()
    print_table(["median (5% to 95%)", *(f"year {t:g}" for t in years)], rows)
