"""esg curve: show a curve as it is read."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from esg.cli.options import PATH, json_option

if TYPE_CHECKING:
    from esg.market.curves.curve import Curve

    Move = Callable[[Curve], Curve]

_MOST_ROWS = 400


def _choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


@click.command()
@click.argument("file", type=PATH)
@click.option("--country", help="The country or currency area in an EIOPA file, such as Euro.")
@click.option(
    "--volatility-adjustment", is_flag=True, default=None, help="Take EIOPA's curve with VA."
)
@click.option("--sheet", help="The sheet of a workbook.")
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="[NAME=]HEADER",
    help="The column of values, by header or by position from 1. With a NAME, that of the term, "
    "the rate, the date, or in a history a term such as 10Y.",
)
@click.option("--ignore", multiple=True, metavar="HEADER", help="A column to pass over.")
@click.option("--term-column", help="The column of terms, by name or by position from 1.")
@click.option("--date", metavar="YYYY-MM-DD", help="The valuation date.")
@click.option("--unit", metavar="[decimal|percent|bp]", help="The unit of rates that have none.")
@click.option(
    "--term-unit",
    type=_choice("years", "quarters", "months", "weeks", "days"),
    help="The unit of terms that have none.",
)
@click.option("--first-term", type=click.IntRange(0, 1), help="The term of a row numbered 0.")
@click.option(
    "--kind",
    type=_choice("zero", "par", "forward", "discount"),
    help="What the values are.  [default: as the header says, else zero]",
)
@click.option(
    "--compounding",
    type=_choice("annual", "semi-annual", "quarterly", "monthly", "continuous"),
    help="How the rates are compounded.  [default: as the file says, else annual]",
)
@click.option("--frequency", type=int, help="Payments a year of par rates.  [default: 1]")
@click.option("--decimal", type=_choice(".", ","), help="The decimal mark.")
@click.option("--date-order", type=_choice("dmy", "mdy"), help="Day or month first.")
@click.option("--encoding", help="The code page of a text file, such as cp1250.")
@click.option(
    "--shock",
    metavar="NAME",
    help="Show it after solvency2-up or -down, or solvency2-2027-up or -down.",
)
@click.option("--shock-table", type=PATH, help="Your own table for the shocks of 2027.")
@click.option("--currency", help="The economy of a model file to shock.  [default: home]")
@click.option("--plot", type=PATH, help="Draw the curve in this PNG file.")
@json_option
def command(file: Path, plot: Path | None, as_json: bool, **flags: Any) -> None:
    """Show the curve in a file, or the curves of a model file (.toml).

    Each option on reading is also a key of a model file's curve table. None is needed until a
    message asks for it.
    """
    from esg.cli.terminal import print_json
    from esg.errors import InputError

    if plot and plot.suffix.lower() != ".png":
        raise InputError(f"{plot}: the plot is a PNG image; give it a name that ends in .png")
    flags |= _columns(flags.pop("columns"))
    move, currency = _shock(flags.pop("shock"), flags.pop("shock_table")), flags.pop("currency")
    if currency and (move is None or file.suffix.lower() != ".toml"):
        raise InputError("--currency goes with a model file and --shock; add those, or remove it")
    keys = {key: value for key, value in flags.items() if value not in (None, ())}
    curves = _read(file, keys, move, currency)
    if plot:
        from esg.reports.curve import curve_chart
        from esg.reports.parts.page import save_chart

        save_chart(curve_chart(curves), plot)
    if as_json:
        (_, first), *others = curves.items()
        print_json(_as_json(first) | {name: _as_json(curve) for name, curve in others})
    else:
        for position, (name, curve) in enumerate(curves.items()):
            _show(("\n" if position else "") + (f"{name}: " if len(curves) > 1 else ""), curve)


def _columns(given: tuple[str, ...]) -> dict[str, Any]:
    """The keys `column` and `columns`. A header may hold an equals sign too, as in `UFR=3.3`."""
    from esg.market.curves.keys import is_column_name

    named: dict[str, str] = {}
    for text in given:
        name, _, header = text.partition("=")
        name, header = (name, header) if header and is_column_name(name) else ("", text)
        if named.setdefault(name, header) != header:
            raise click.BadParameter("given twice for one column", param_hint="--column")
    return {"column": named.pop("", None), "columns": named or None}


def _shock(name: str | None, table: Path | None) -> "Move | None":
    from esg.errors import InputError
    from esg.io.spec import Origin
    from esg.market.curves.shocks import named

    if table and not name:
        raise InputError("--shock-table needs --shock; add it")
    return named(name, {"file": str(table)} if table else {}, Origin()) if name else None


def _read(
    file: Path, keys: dict[str, Any], move: "Move | None", currency: str | None
) -> dict[str, "Curve"]:
    from esg.errors import InputError
    from esg.io.tables.hints import on_command_line
    from esg.market.curves.table import read_curve

    if file.suffix.lower() != ".toml":
        with on_command_line():
            curve = read_curve(file, **keys)
        return {"curve": move(curve) if move else curve}
    for key in keys:
        flag = key.replace("_", "-").replace("columns", "column")
        raise InputError(f"{file}: --{flag} is not for a model file; set {key} in its curve table")
    from esg.models.model import Model
    from esg.models.stress import move_curve

    model = Model.read(file)
    model = move_curve(model, move, currency) if move else model
    curves = {name: rates.curve for name, rates in model.rates().items()}
    return curves | ({"breakeven": model.breakeven} if model.breakeven else {})


def _as_json(curve: "Curve") -> dict[str, Any]:
    return curve.model_dump(mode="json", exclude={"va_spreads", "recipe", "market_quotes"})


def _show(prefix: str, curve: "Curve") -> None:
    import numpy as np

    from esg.cli.terminal import print_table

    click.echo(prefix + "".join(char for char in curve.source if char.isprintable()))
    terms = np.array(curve.terms)
    if len(terms) > _MOST_ROWS and terms[-1] >= 2:
        click.echo(f"Whole years are shown; --json has all {len(terms):,} terms.")
        terms = np.arange(1.0, terms[-1] + 1e-9)
    logs = curve.log_discount(terms)
    forwards = np.expm1(-np.diff(logs, prepend=0.0) / np.diff(terms, prepend=0.0))
    rates = curve.zero_rate(terms), curve.zero_rate(terms, "continuous"), forwards
    print_table(
        ["Years", "Discount factor", "Zero, annual", "Zero, continuous", "Forward, annual"],
        (
            [f"{term:.6g}", f"{factor:.8f}", *(f"{rate:.4%}" for rate in own)]
            for term, factor, *own in zip(terms, np.exp(logs), *rates, strict=True)
        ),
        left=0,
    )
    if curve.quoted_to is not None:
        last = np.expm1(curve.forward(curve.terms[-1]))
        click.echo(f"Extrapolated past {curve.quoted_to:.6g} years, to a forward of {last:.4%}.")
