"""The flags that name history files, and say how to read them."""

import functools
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click

from esg.cli.quote_options import limits

Command = Callable[..., Any]

HELP = (
    "A flag about reading holds for every file to which it can apply. Put a name in front of its "
    "value for one file alone: --unit nominal=percent, --since equity=1990-01-01."
)
# Key → what its value looks like, how it is read, and its help.
_SETTINGS: dict[str, tuple[str, Callable[[str], object], str]] = {
    "since": ("YYYY-MM-DD", str, "Use no earlier date."),
    "until": ("YYYY-MM-DD", str, "Use no later date."),
    "terms": ("LOW:HIGH", limits, "Use only these terms, in years, such as 1:20."),
    "values": (
        "levels|averages|returns|log-returns",
        str,
        "What an index's figures are.  [default: as the file says, or levels]",
    ),
    "quoted": ("home|foreign", str, "The currency that an exchange rate counts.  [default: home]"),
    "unit": ("decimal|percent|bp", str, "Of rates or returns."),
    "kind": ("zero|par|forward|discount", str, "Of rates.  [default: as the file says, or zero]"),
    "compounding": (
        "annual|semi-annual|quarterly|monthly|continuous",
        str,
        "Of zero rates.  [default: as the file says, or annual]",
    ),
    "frequency": ("1|2|4|12", int, "The payments a year of par rates."),
    "term_unit": ("years|quarters|months|weeks|days", str, "Of terms that have none."),
    "column": ("HEADER", str, "An index's column. Or date=HEADER, or a term: 10Y=DGS10."),
    "ignore": ("HEADER", str, "A column of rates to pass over."),
    "sheet": ("NAME", str, "The sheet of a workbook."),
    "encoding": ("NAME", str, "The code page of a text file that is not UTF-8."),
    "decimal": (".|,", str, "The decimal mark, where a file leaves it open."),
    "date_order": ("dmy|mdy", str, "Day or month first, where a file leaves it open."),
}


def _files(_: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, Path]:
    files = {}
    for text in given:
        name, _sign, file = text.partition("=")
        if option.name == "rates" and (not file or Path(text).is_file()):
            name, file = "nominal", text
        if not name or not file:
            raise click.BadParameter(f"'{text}' is not NAME=FILE; write it as equity=prices.csv")
        if name in files:
            raise click.BadParameter(f"'{name}' is given twice; put its history in one file")
        files[name] = Path(file)
    return files


def _settings(given: dict[str, tuple[str, ...]], prefix: str, names: Collection[str]) -> Any:
    """By key and then by the name in front, or "" without one."""
    from esg.io.tables.cells import is_value

    settings: dict[str, dict[str, Any]] = {key: {} for key in (*given, "columns")}
    for key, texts in given.items():
        shape, read, _help = _SETTINGS[key]
        flag = f"--{prefix}{key}".replace("_", "-")
        for text in texts:
            name, sign, value = text.partition("=")
            if not sign or (name not in names and (name == "date" or is_value(name))):
                name, value = "", text
            ours, sign, header = value.partition("=")
            if "|" in shape and value not in shape.split("|"):
                raise click.BadParameter(f"'{value}' is not one of {shape}", param_hint=flag)
            if key == "column" and sign and (ours == "date" or is_value(ours)):
                settings["columns"].setdefault(name, {})[ours] = header
            elif key == "ignore":
                settings[key].setdefault(name, []).append(value)
            elif name in settings[key]:
                problem = "given twice; put NAME= in front to give one for each file"
                raise click.BadParameter(problem, param_hint=flag)
            else:
                settings[key][name] = read(value)
    return settings


def history_options(prefix: str = "") -> Callable[[Command], Command]:
    """Add the flags, and hand the command one argument `histories`: each name's `HistoryFile`.

    Beside the flags about quotes, a prefix such as "history_" keeps those about reading apart.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_histories(rates: dict[str, Path], history: dict[str, Path], **rest: Any) -> Any:
            from esg.io.tables.hints import on_command_line
            from esg.market.history.files import history_files

            given = {key: rest.pop(prefix + key) for key in _SETTINGS}
            settings = _settings(given, prefix, [*rates, *history])
            with on_command_line():
                histories = history_files(rates, history, **settings)
            return command(histories=histories, **rest)

        files = {
            "--rates": (
                "[NAME=]FILE",
                "Rates, with a column for each term. NAME is real, or a currency such as USD.",
            ),
            "--history": ("NAME=FILE", "Levels or returns of an asset, inflation or USD.fx."),
        }
        result: Command = with_histories
        for key, (shape, _, text) in reversed(_SETTINGS.items()):
            flag = f"--{prefix}{key}".replace("_", "-")
            result = click.option(flag, metavar=shape, multiple=True, help=text)(result)
        for flag, (shape, text) in reversed(files.items()):
            option = click.option(flag, metavar=shape, multiple=True, callback=_files, help=text)
            result = option(result)
        return result

    return decorate
