"""The flags that name quote files, say how to read them, and choose among their quotes."""

import datetime as dt
import functools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from esg.errors import warn

HELP = (
    "A flag about quotes holds for every file. Put a name in front of its value for one file "
    "alone: --unit nominal=bp for the swaptions, --expiries USD.fx=1: or --sheet inflation=UK."
)


def number(text: str) -> float:
    """A finite decimal, or a percentage with its sign."""
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise click.BadParameter(f"'{text}' is not a number")
    return value


def limits(text: str) -> tuple[float | None, float | None]:
    """LOW:HIGH, of which either may be left out."""
    if text.count(":") != 1:
        raise click.BadParameter(f"'{text}' is not a range; write LOW:HIGH, LOW: or :HIGH")
    low, high = (number(part) if part.strip() else None for part in text.split(":"))
    if low is not None and high is not None and low > high:
        raise click.BadParameter(f"in '{text}' the lower end is above the upper one")
    return low, high


def _date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"'{text}' is not a date; write it as YYYY-MM-DD") from None


_UNITS = "decimal|percent|bp"
# Key → what its value looks like, how it is read, and its help.
_SETTINGS: dict[str, tuple[str, Callable[[str], object] | None, str]] = {
    "volatility_type": ("normal|lognormal|shifted", None, "Of swaptions.  [default: normal]"),
    "shift": ("RATE", number, "Of shifted log-normal swaption volatilities."),
    "volatility_per": (
        "day|calendar-day|week|month|year",
        None,
        "The period of the volatilities.  [default: as the file says, or year]",
    ),
    "rows": ("expiry|tenor|strike", None, "What runs down a matrix whose corner does not say."),
    "strikes": (
        "absolute|offset",
        None,
        "Swaption strikes are rates, or offsets from the forward.",
    ),
    "pair": ("EURUSD", str, "Of an exchange rate's quotes: first the currency that a call buys."),
    "delta": ("spot|forward", None, "Of those quotes.  [default: spot to a year, then forward]"),
    "premium": (
        "included|excluded",
        None,
        "In those deltas.  [default: excluded if the pair ends in USD]",
    ),
    "atm": ("straddle|forward", None, "Their strike at the money.  [default: straddle, by pair]"),
    "unit": (_UNITS, None, "Of the quotes.  [default: as the file says, or decimal]"),
    "strike_unit": (_UNITS, None, "Of strike rates. For an asset, strikes as shares of the spot."),
    "term_unit": (
        "years|quarters|months|weeks|days",
        None,
        "Of expiries and tenors that have none.",
    ),
    "date": ("YYYY-MM-DD", _date, "The valuation date, where expiries are dates."),
    "weights": ("FILE", Path, "Weights for a matrix of quotes, as a matrix with the same labels."),
    "expiries": ("LOW:HIGH", limits, "Use only these expiries, in years, such as 1: or 1:20."),
    "tenors": ("LOW:HIGH", limits, "Use only these swap tenors."),
    "moneyness": ("LOW:HIGH", limits, "Use only these strikes over spot, such as 0.7:1.3."),
    "sheet": ("NAME", str, "The sheet of a workbook."),
    "encoding": ("NAME", str, "The code page of a text file that is not UTF-8."),
    "decimal": (".|,", None, "The decimal mark, where a file leaves it open."),
    "date_order": ("dmy|mdy", None, "Day or month first, where a file leaves it open."),
}


def _by_target(_: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    shape, read, _help = _SETTINGS[option.name or ""]
    values = {}
    for text in given:
        name, _sign, value = text.rpartition("=")
        if name in values:
            raise click.BadParameter("given twice; put NAME= in front to give one for each file")
        if read is None and value not in shape.split("|"):
            raise click.BadParameter(f"'{value}' is not one of {shape}")
        values[name] = (read or str)(value)
    return values


def _by_asset(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Path]:
    files = {}
    for text in given:
        name, _sign, file = text.partition("=")
        if not name or not file:
            raise click.BadParameter(f"'{text}' is not NAME=FILE; write it as equity=quotes.csv")
        if name in files:
            raise click.BadParameter(f"'{name}' is given twice; put its quotes in one file")
        files[name] = Path(file)
    return files


def _by_currency(_: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    """FILE for home, or USD=FILE. A file that exists is never taken apart."""
    files: dict[str, Path] = {}
    for text in given:
        named = re.fullmatch(r"([A-Za-z][A-Za-z0-9]*(?:\.nominal|\.inflation)?)=(.+)", text)
        name, file = named.groups() if named and not Path(text).exists() else ("", text)
        if name and name in files:
            raise click.BadParameter(f"'{name}' is given twice; put its quotes in one file")
        if name in files:
            warn(f"{option.opts[0]} has two files without a currency, so {files['']} is not used")
        files[name] = Path(file)
    return files


def _by_file(given: tuple[str, ...], targets: set[str], parts: int) -> dict[str, list[str]]:
    """Values of so many parts, with or without a file's name in front. A header may hold `=`."""
    values: dict[str, list[str]] = {}
    for text in given:
        name, _sign, rest = text.partition("=")
        named = name in targets and text.count("=") >= parts
        values.setdefault(name if named else "", []).append(rest if named else text)
    return values


def _headers(texts: list[str]) -> dict[str, str]:
    headers: dict[str, str] = {}
    for text in texts:
        name, _sign, header = text.partition("=")
        if not name or not header:
            problem = f"'{text}' is not NAME=HEADER; write it as expiry=\"Expiration Date\""
            raise click.BadParameter(problem, param_hint="--column")
        if headers.setdefault(name, header) != header:
            raise click.BadParameter(f"'{name}' is given twice", param_hint="--column")
    return headers


def quote_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags, and hand the command one argument `quotes`: the `QuoteFile` of each name.

    Read them with `esg.calibration.targets.surfaces.read_surfaces`, inside `on_command_line()`.
    """

    @functools.wraps(command)
    def with_quotes(**arguments: Any) -> Any:
        from esg.io.tables.hints import on_command_line
        from esg.market.quotes.files import quote_files, quote_paths

        settings = {key: arguments.pop(key) for key in _SETTINGS}
        files = [arguments.pop(key) for key in ("swaptions", "options", "inflation_options")]
        files.append(arguments.pop("spreads", None))  # of a command that has the flag
        settings["whole_years"] = arguments.pop("whole_years") or None
        with on_command_line():
            targets = {"nominal", "inflation", *quote_paths(*files)}
        columns = _by_file(arguments.pop("column"), targets, 2)
        settings["columns"] = {name: _headers(texts) for name, texts in columns.items()}
        settings["ignore"] = _by_file(arguments.pop("ignore"), targets, 1)
        with on_command_line():
            quotes = quote_files(*files, **settings)
        return command(quotes=quotes, **arguments)

    options = [
        click.option(
            "--swaptions",
            metavar="[USD=]FILE",
            multiple=True,
            callback=_by_currency,
            help="Swaption volatilities. Repeat it for each currency.",
        ),
        click.option(
            "--options",
            metavar="NAME=FILE",
            multiple=True,
            callback=_by_asset,
            help="Volatilities or prices of options on an asset, or on USD.fx. Repeat it for each.",
        ),
        click.option(
            "--inflation-options",
            metavar="[USD=]FILE",
            multiple=True,
            callback=_by_currency,
            help="Zero-coupon caps and floors. Repeat it for each currency.",
        ),
        click.option(
            "--column",
            metavar="NAME=HEADER",
            multiple=True,
            help='The header, or position from 1, of one of our columns: expiry="Expiration Date".',
        ),
        click.option("--ignore", metavar="HEADER", multiple=True, help="A column to pass over."),
        click.option("--whole-years", is_flag=True, help="Use only expiries in whole years."),
        *(
            click.option(
                "--" + key.replace("_", "-"),
                metavar=shape,
                multiple=True,
                callback=_by_target,
                help=text,
            )
            for key, (shape, _, text) in _SETTINGS.items()
        ),
    ]
    result: Callable[..., Any] = with_quotes
    for option in reversed(options):
        result = option(result)
    return result
