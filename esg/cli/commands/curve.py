"""esg curve: show a curve as it is read."""

from pathlib import Path
from typing import Any

import click

from esg.cli.flags import declared_keys, given, json_flag, plain_flag, together
from esg.cli.terminal import print_json, print_summary
from esg.cli.values import PATH
from esg.errors import InputError
from esg.options.curves import CurveOptions


@click.command("curve")
@click.argument("file", type=PATH)
@together(plain_flag(CurveOptions, key, any_case=True) for key in declared_keys(CurveOptions))
@click.option(
    "--shock",
    metavar="NAME",
    help="Show it after solvency2-up or -down, or solvency2-2027-up or -down.",
)
@click.option("--shock-table", type=PATH, help="Your own table for the shocks of 2027.")
@click.option("--currency", help="The economy of a model file to shock.  [default: home]")
@click.option("--plot", type=PATH, help="Draw the curve in this PNG file.")
@json_flag
def command(
    file: Path,
    shock: str | None,
    shock_table: Path | None,
    currency: str | None,
    plot: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Show the curve in a file, or the curves of a model file (.toml).

    Each option on reading is also a key of a model file's curve table. None is needed until a
    message asks for it.
    """
    from esg.api import inputs, summaries

    is_model_file = file.suffix.lower() == ".toml"
    if plot and plot.suffix.lower() != ".png":
        raise InputError(f"{plot}: the plot is a PNG image; give it a name that ends in .png")
    flags |= _column_keys(flags.pop("columns"))
    if shock_table and not shock:
        raise InputError("--shock-table needs --shock; add it")
    apply_shock = inputs.named_shock(shock, shock_table) if shock else None
    if currency and not (shock and is_model_file):
        raise InputError("--currency goes with a model file and --shock; add those, or remove it")

    if is_model_file:
        curves = inputs.curves_of_model(file, given(flags), apply_shock, currency)
    else:
        curves = inputs.curves_of_file(file, given(flags), apply_shock)
    if plot:
        inputs.plot_curves(curves, plot)
    if as_json:
        print_json(summaries.curves_as_json(curves))
    else:
        print_summary(summaries.of_curves(curves))


def _column_keys(texts: tuple[str, ...]) -> dict[str, Any]:
    """Return the key `column` from a bare HEADER, and `columns` from each NAME=HEADER."""
    from esg.api.command_line import is_curve_column

    headers: dict[str, str] = {}
    for text in texts:
        name, _equals, header = text.partition("=")
        if not (header and is_curve_column(name)):  # a header may hold the sign too: UFR=3.3
            name, header = "", text
        if headers.setdefault(name, header) != header:
            raise click.BadParameter("given twice for one column", param_hint="--column")
    return {"column": headers.pop("", None), "columns": headers}
