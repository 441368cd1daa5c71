import functools
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from esg.cli.history_options import history_options
from esg.cli.options import PATH, json_option, report_option, threads_option
from esg.cli.quote_options import HELP, quote_options

FAILED = 1
_SHOWN = 12
_HEADLINES = ("rolled cash", "mixed fund", "hedged")
_LONG = ("percentiles", "spreads")  # tables for the report alone
_OF_A_FILE = ("layout", "economy", "outputs_per_year", "antithetic", "central", "corrected")


def _limit(flag: str, text: str, default: float) -> Any:
    return click.option(flag, type=float, metavar="SHARE", help=f"{text}  [default: {default}]")


def _keys(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    """KEY=VALUE, as a line of TOML or with bare text."""
    keys: dict[str, Any] = {}
    for text in given:
        key, _sign, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise click.BadParameter(f"'{text}' is not KEY=VALUE")
        if key in keys:
            raise click.BadParameter(f"'{key}' is given twice")
        try:
            keys[key] = tomllib.loads(f"x = {value}")["x"]
        except tomllib.TOMLDecodeError:
            keys[key] = value
    return keys


def _pairs(flag: str, shape: str, text: str, *name: str) -> Any:
    return click.option(flag, *name, metavar=shape, multiple=True, callback=_keys, help=text)


def _switch(name: str, text: str) -> Any:
    text += "  [default: as the values show]"
    return click.option(f"--{name}/--no-{name}", default=None, help=text)


def _key_columns(command: Callable[..., Any]) -> Callable[..., Any]:
    """--column serves an outside file's key columns as well as the quote files'."""

    @functools.wraps(command)
    def with_columns(column: tuple[str, ...], **rest: Any) -> Any:
        from esg.validation.outside.keys import is_key_column

        keyed = [text for text in column if "=" in text and is_key_column(text.partition("=")[0])]
        others = tuple(text for text in column if text not in keyed)
        return command(column=others, columns=dict(x.split("=", 1) for x in keyed), **rest)

    return with_columns


@click.command("validate", epilog=HELP)
@click.argument("scenarios", metavar="DIR|FILE", type=PATH)
@report_option
@threads_option
@json_option
@click.option("--spreads", type=PATH, metavar="FILE", help="Credit spreads by rating and term.")
@click.option("--criteria", type=PATH, metavar="FILE", help="Bounds on means and percentiles.")
@_pairs("--criteria-key", "KEY=VALUE", "How to read them, such as variable=sp500 or sheet=2.")
@click.option(
    "--layout",
    type=click.Choice(["csv", "moodys", "prophet", "fac", "simbel"]),
    help="Of another generator's file.  [default: as the file shows]",
)
@click.option("--curve", type=PATH, metavar="FILE", help="Its curve today: rates, or a model file.")
@_pairs("--curve-key", "KEY=VALUE", "A key of that curve's table, such as country=Euro.")
@click.option("--economy", metavar="NAME", help="Its home economy.")
@click.option("--outputs-per-year", type=float, metavar="N", help="Its steps in a year.")
@_pairs("--currency", "ASSET=NAME", "The currency of one of its assets.", "currencies")
@_switch("antithetic", "Its neighbouring scenarios are twins.")
@_switch("central", "Its first scenario is a central one.")
@_switch("corrected", "Its means were corrected.")
@_limit("--leak-limit", "The leak allowed in a 30-year value.", 0.005)
@_limit("--market-tolerance", "The RMS error allowed against quotes, over their mean quote.", 0.15)
@_limit("--mean-tolerance", "Their mean error allowed, over the same.", 0.05)
@_limit("--forward-tolerance", "How far a forward may be from the market's.", 0.02)
@_key_columns
@quote_options
@history_options("history_")
def command(
    scenarios: Path,
    report: Path | None,
    threads: int | None,
    as_json: bool,
    criteria: Path | None,
    criteria_key: dict[str, Any],
    curve: Path | None,
    curve_key: dict[str, Any],
    **asked: Any,
) -> None:
    """Test a scenario set, or another generator's file.

    A set is tested against its model. Either is tested against any market quotes, criteria and
    history. The exit status is 0 if it passes, and 1 if it fails or is damaged.
    """
    from esg.cli.terminal import print_json, progress_bar
    from esg.io.files import check_writable
    from esg.io.tables.hints import on_command_line
    from esg.scenarios.workers import open_workers
    from esg.validation.entry import validate_any
    from esg.validation.outside.keys import FileKeys
    from esg.validation.real_world.criteria_file import read_criteria

    of_a_file = {key: asked.pop(key) for key in (*_OF_A_FILE, "columns", "currencies")}
    keys = _with_keys("--curve", curve, curve_key, lambda x: FileKeys.of(x or None, **of_a_file))
    bounds = _with_keys("--criteria", criteria, criteria_key, lambda x: x and read_criteria(x))
    if report:
        check_writable(report)
    with progress_bar() as bar, open_workers(threads, progress=bar) as workers, on_command_line():
        validation = validate_any(scenarios, keys, workers, criteria=bounds or (), **asked)
    if report:
        from esg.reports.validation.report import write_report

        write_report(validation, report)
    if as_json:
        print_json(validation.to_json())
    else:
        _print(validation, report)
    if not validation.passed:
        click.get_current_context().exit(FAILED)


def _with_keys(
    flag: str, file: Path | None, keys: dict[str, Any], read: Callable[[dict[str, Any]], Any]
) -> Any:
    """The readers' messages name keys, so say which flag takes them."""
    from esg.errors import InputError

    try:
        return read(keys | ({"file": file} if file else {}))
    except InputError as error:
        if " = " not in str(error):
            raise
        raise InputError(f"{error} (give a key as {flag}-key 'KEY = VALUE')") from None


def _print(validation: Any, report: Path | None) -> None:
    from esg.cli.terminal import print_table
    from esg.io.tables.hints import listing

    click.echo(f"{validation.verdict()}\n")
    rows = [[title, f"{n:,}", f"{failed:,}"] for title, n, failed, _ in validation.summary()]
    print_table(["", "tests", "failed"], rows)
    if failures := validation.failures:
        click.echo()
        for test in failures[:_SHOWN]:
            click.echo(f"FAIL  {test.name}: {test.describe()}")
        if len(failures) > _SHOWN:
            click.echo(f"and {len(failures) - _SHOWN:,} more; --report or --json lists them")
    if leaks := [leak for leak in validation.leaks if leak.name.startswith(_HEADLINES)]:
        click.echo()
        for leak in leaks:
            click.echo(f"{leak.name[0].upper()}{leak.name[1:]}: {leak.describe()}")
    if validation.worth:
        click.echo(f"\n{validation.worth.describe()}")
    for table in (table for table in validation.figures if table.key not in _LONG):
        click.echo()
        print_table([table.title, *table.header[1:]], table.cells[: 2 * _SHOWN])
        if len(table.cells) > 2 * _SHOWN:
            click.echo("and more; --report or --json lists them")
    if outside := validation.outside:
        click.echo(f"\nRead {outside.scenarios:,} scenarios in the layout {outside.layout}.")
        click.echo(f"Recognised: {listing(outside.recognised.values(), 30)}.")
        click.echo(f"Not recognised: {listing(outside.unrecognised, 30) or 'nothing'}.")
        for note in outside.notes:
            click.echo(f"Note: {note}.")
    if validation.corrections:
        largest = ", ".join(size.describe() for size in validation.corrections)
        click.echo(f"\nLargest correction, RMS at any date: {largest}.")
    for line in validation.not_tested:
        click.echo(f"\nNot tested. {line}")
    if report:
        click.echo(f"\nWrote {report}.")
