"""The flags that name history files, and say how to read them.

`history_flags` adds them to a command, and `take_history_keywords` turns their values into keywords
of `esg.estimate` and `esg.validate`. The flags about reading follow from `HistoryOptions`. Where a
command has flags about quotes too, a prefix such as "history_" keeps the two apart.
"""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import click

from esg.cli.flags import (
    Flag,
    declared_keys,
    flag_name,
    given,
    per_file_flag,
    per_file_value,
    together,
)
from esg.options.declaration import form_of
from esg.options.histories import HistoryOptions

EPILOG = (
    "A flag about reading holds for every file to which it can apply. Put a name in front of its "
    "value for one file alone: --unit nominal=percent, --since equity=1990-01-01."
)
_FIRST_IN_HELP = (
    "since", "until", "terms", "values", "quoted", "unit", "kind", "compounding", "frequency",
)  # fmt: skip
# The option `columns` has no flag of its own. That of `column` sets it, as in --column 10Y=DGS10.
_KEYS = [key for key in declared_keys(HistoryOptions, _FIRST_IN_HELP) if key != "columns"]


def history_flags(prefix: str = "") -> Flag:
    """Return the decorator that adds the flags about history."""
    rates = click.option(
        "--rates",
        metavar="[NAME=]FILE",
        multiple=True,
        callback=_files_by_name,
        help="Rates, with a column for each term. NAME is real, or a currency such as USD.",
    )
    indices = click.option(
        "--history",
        metavar="NAME=FILE",
        multiple=True,
        callback=_files_by_name,
        help="Levels or returns of an asset, inflation or USD.fx.",
    )
    reading = [per_file_flag(HistoryOptions, key, prefix=prefix) for key in _KEYS]
    return together([rates, indices, *reading])


def take_history_keywords(flags: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Remove the flags about history from a command's `flags`, and return them as keywords."""
    rates, history = flags.pop("rates"), flags.pop("history")
    settings: dict[str, Any] = {}
    columns: dict[str, dict[str, str]] = {}
    for key in _KEYS:
        typed = flags.pop(prefix + key)
        if form_of(HistoryOptions, key) == "switch":
            settings[prefix + key] = typed
            continue
        named_texts = [_split_name(text, [*rates, *history]) for text in typed]
        if key == "column":
            named_texts, columns = _split_off_columns(named_texts)
        settings[prefix + key] = _values_by_file(key, named_texts, prefix)
    settings[prefix + "columns"] = columns
    return {"rates": rates, "history": history, **given(settings)}


def _files_by_name(
    _: click.Context, flag: click.Parameter, texts: tuple[str, ...]
) -> dict[str, Path]:
    """Return the file of each NAME=FILE under its name. A bare file of rates is "nominal"."""
    files = {}
    for text in texts:
        name, _equals, file = text.partition("=")
        if flag.name == "rates" and (not file or Path(text).is_file()):
            name, file = "nominal", text
        if not name or not file:
            raise click.BadParameter(f"'{text}' is not NAME=FILE; write it as equity=prices.csv")
        if name in files:
            raise click.BadParameter(f"'{name}' is given twice; put its history in one file")
        files[name] = Path(file)
    return files


def _split_name(text: str, file_names: Collection[str]) -> tuple[str, str]:
    """Return the file's name in front of a text, or "" if there is none, and the value after it."""
    from esg.api.command_line import is_history_column

    name, equals, value = text.partition("=")
    if not equals or (name not in file_names and is_history_column(name)):
        return "", text
    return name, value


def _split_off_columns(
    named_texts: Iterable[tuple[str, str]],
) -> tuple[list[tuple[str, str]], dict[str, dict[str, str]]]:
    """Return the values of --column that are a bare header, and by file those like date=HEADER."""
    from esg.api.command_line import is_history_column

    bare_headers = []
    columns: dict[str, dict[str, str]] = {}
    for name, text in named_texts:
        ours, equals, header = text.partition("=")
        if equals and is_history_column(ours):
            columns.setdefault(name, {})[ours] = header
        else:
            bare_headers.append((name, text))
    return bare_headers, columns


def _values_by_file(
    key: str, named_texts: Iterable[tuple[str, str]], prefix: str
) -> dict[str, Any]:
    """Return an option's value for each file's name. That of a repeated option is a list."""
    flag = flag_name(HistoryOptions, key, prefix)
    by_file: dict[str, Any] = {}
    for name, text in named_texts:
        value = per_file_value(HistoryOptions, key, text, flag)
        if form_of(HistoryOptions, key) == "repeated":
            by_file.setdefault(name, []).append(value)
        elif name in by_file:
            problem = "given twice; put NAME= in front to give one for each file"
            raise click.BadParameter(problem, param_hint=flag)
        else:
            by_file[name] = value
    return by_file
