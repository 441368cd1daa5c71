from pathlib import Path
from typing import Any

import click

from esg.cli.options import PATH, json_option, report_option, threads_option
from esg.cli.quote_options import HELP, quote_options

FAILED = 1
_SHOWN = 12
_HEADLINES = ("rolled cash", "mixed fund")


def _limit(flag: str, text: str, default: float) -> Any:
    return click.option(flag, type=float, metavar="SHARE", help=f"{text}  [default: {default}]")


@click.command("validate", epilog=HELP)
@click.argument("folder", metavar="DIR", type=PATH)
@report_option
@threads_option
@json_option
@_limit("--leak-limit", "The leak allowed in a 30-year value.", 0.005)
@_limit(
    "--market-tolerance", "The RMS error allowed against quotes, over their mean volatility.", 0.15
)
@_limit("--mean-tolerance", "Their mean error allowed, over the same.", 0.05)
@_limit("--forward-tolerance", "How far a forward may be from the market's.", 0.02)
@quote_options
def command(
    folder: Path,
    report: Path | None,
    threads: int | None,
    as_json: bool,
    quotes: dict[str, Any],
    **limits: float | None,
) -> None:
    """Test a scenario set against its model, and against any market quotes.

    The exit status is 0 if it passes, and 1 if it fails or is damaged.
    """
    from esg.cli.terminal import print_json, progress_bar
    from esg.files import check_writable
    from esg.scenarios.store.scenario_set import ScenarioSet
    from esg.scenarios.workers import open_workers
    from esg.tables.remedy import on_command_line
    from esg.validation.validator import validate

    stored = ScenarioSet(folder)
    if report:
        check_writable(report)
    with progress_bar() as bar, open_workers(threads, progress=bar) as workers, on_command_line():
        validation = validate(stored, workers, quotes=quotes, **limits)
    if report:
        from esg.reports.validation import write_report

        write_report(validation, report)
    if as_json:
        print_json(validation.to_json())
    else:
        _print(validation, report)
    if not validation.passed:
        click.get_current_context().exit(FAILED)


def _print(validation: Any, report: Path | None) -> None:
    from esg.cli.terminal import print_table

    click.echo(f"{validation.verdict()}\n")
    rows = [[title, f"{n:,}", f"{failed:,}"] for title, n, failed, _ in validation.summary()]
    print_table(["", "tests", "failed"], rows)
    if failures := validation.failures:
        click.echo()
        for test in failures[:_SHOWN]:
            click.echo(f"FAIL  {test.name}: {test.describe()}")
        if len(failures) > _SHOWN:
            click.echo(f"and {len(failures) - _SHOWN:,} more; --report or --json lists them")
    if leaks := [leak for leak in validation.leaks if leak.name in _HEADLINES]:
        click.echo()
        for leak in leaks:
            click.echo(f"{leak.name.capitalize()}: {leak.describe()}")
    if validation.corrections:
        largest = ", ".join(size.describe() for size in validation.corrections)
        click.echo(f"\nLargest correction, RMS at any date: {largest}.")
    for line in validation.not_tested:
        click.echo(f"\nNot tested. {line}")
    if report:
        click.echo(f"\nWrote {report}.")
