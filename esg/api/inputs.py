"""Reading a curve or a model, without simulating anything."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import esg
from esg.errors import InputError
from esg.io.files import PathLike, guarded
from esg.io.spec import Origin
from esg.io.tables.hints import on_command_line, setting
from esg.market.curves import definition
from esg.market.curves.curve import Curve
from esg.options.keywords import keywords_of_table, public

Shock = Callable[[Curve], Curve]


@public(keywords_of_table(definition.CurveDefinition, "the `curve` table of a model file"))
@guarded
def read_curve(path: PathLike, **keys: Any) -> Curve:
    """Read an interest rate curve from a file.

    Args:
        path: A CSV file or a workbook, such as EIOPA's term structures.
        **keys: The keys of a model file's `curve` table, such as `country="Euro"`. None is needed
            until a message asks for it.

    Returns:
        The curve, which gives discount factors, zero rates, forwards and swap rates at any term.
    """
    return definition.read_curve(path, **keys)


@public()
@guarded
def read_model(path: PathLike) -> "esg.Model":
    """Read a model file, with the curves and tables that it names.

    Args:
        path: The model file.

    Returns:
        The model. Every function takes it in place of its file, as do those in `esg.models.prices`.
    """
    from esg.models.model import Model

    return Model.read(path)


def named_shock(name: str, table: Path | None) -> Shock:
    """Return the function that applies a regulatory shock, such as solvency2-up, to a curve.

    `table` is the user's own file of shocks, for the rules that take one.
    """
    from esg.market.curves.shocks import named

    return named(name, {"file": str(table)} if table else {}, Origin())


def curves_of_file(file: Path, keys: Mapping[str, Any], shock: Shock | None) -> dict[str, Curve]:
    """Return the curve in a file of rates, after any shock, under the name "curve"."""
    with on_command_line():
        curve = read_curve(file, **keys)
    return {"curve": shock(curve) if shock else curve}


def curves_of_model(
    file: Path, keys: Mapping[str, Any], shock: Shock | None, currency: str | None
) -> dict[str, Curve]:
    """Return a model file's curves by name, after any shock to one economy (None for home).

    The model's own tables say how to read its curves, so any of the command's `keys` is an error.
    """
    if keys:
        key = next(iter(keys))
        with on_command_line():
            flag = setting(key)
        raise InputError(f"{file}: {flag} is not for a model file; set {key} in its curve table")
    from esg.models.stress import move_curve

    model = read_model(file)
    if shock:
        model = move_curve(model, shock, currency)
    curves = {name: rates.curve for name, rates in model.rates().items()}
    if model.breakeven:
        curves["breakeven"] = model.breakeven
    return curves


def plot_curves(curves: dict[str, Curve], file: Path) -> None:
    """Draw curves in a PNG file."""
    from esg.reports.curve import curve_chart
    from esg.reports.parts.plots import save_chart

    save_chart(curve_chart(curves), file)
