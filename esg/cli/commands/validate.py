"""esg validate: test a scenario set, or another generator's file."""

from pathlib import Path
from typing import Any

import click

from esg.cli.file_flags import file_flags, keys_flag, take_file_with_keys
from esg.cli.flags import (
    Flag,
    declared_keys,
    given,
    json_flag,
    plain_flag,
    report_flag,
    threads_flag,
    together,
)
from esg.cli.history_flags import history_flags, take_history_keywords
from esg.cli.quote_flags import EPILOG, quote_flags, spreads_flag, take_quote_keywords
from esg.cli.terminal import print_json, print_summary, progress_bar
from esg.cli.values import PATH
from esg.options.validation import LimitOptions

FAILED = 1


def _limit_flag(key: str) -> Flag:
    return plain_flag(LimitOptions, key, note=f"  [default: {getattr(LimitOptions, key)}]")


@click.command("validate", epilog=EPILOG)
@click.argument("scenarios", metavar="DIR|FILE", type=PATH)
@report_flag
@threads_flag
@json_flag
@spreads_flag
@click.option(
    "--criteria",
    type=PATH,
    metavar="FILE",
    help="Calibration criteria: bounds on percentiles, tails and paths.",
)
@keys_flag("--criteria-key", "How to read the criteria, such as variable=sp500 or sheet=2.")
@file_flags()
@together(_limit_flag(key) for key in declared_keys(LimitOptions))
@quote_flags()
@history_flags("history_")
def command(scenarios: Path, report: Path | None, as_json: bool, **flags: Any) -> None:
    """Test a scenario set, or another generator's file.

    A set is tested against its model. Either is tested against any market quotes, criteria and
    history. The exit status is 0 if it passes, and 1 if it fails or is damaged.
    """
    from esg.api import summaries, validate
    from esg.api.command_line import on_command_line

    key_columns = _take_key_columns(flags)
    keywords = take_quote_keywords(flags) | take_history_keywords(flags, "history_")
    keywords["columns"] = keywords.get("columns", {}) | key_columns
    keywords["curve"] = take_file_with_keys(flags, "curve")
    keywords["criteria"] = take_file_with_keys(flags, "criteria")
    keywords |= given(flags)
    with on_command_line(), progress_bar() as progress:
        validation = validate(scenarios, report=report, progress=progress, **keywords)
    if as_json:
        print_json(validation.to_json())
    else:
        print_summary(summaries.of_validation(validation))
        if report:
            click.echo(f"\nWrote {report}.")
    if not validation.passed:
        click.get_current_context().exit(FAILED)


def _take_key_columns(flags: dict[str, Any]) -> dict[str, str]:
    """Remove what --column says of the scenario file's key columns from `flags`, and return it.

    The values that remain are about the columns of the quote files.
    """
    from esg.api.command_line import is_key_column

    key_columns, about_quotes = {}, []
    for text in flags["columns"]:
        name, equals, header = text.partition("=")
        if equals and is_key_column(name):
            key_columns[name] = header
        else:
            about_quotes.append(text)
    flags["columns"] = about_quotes
    return key_columns
