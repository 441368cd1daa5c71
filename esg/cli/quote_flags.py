"""The flags that name quote files, say how to read them, and choose among their quotes.

`quote_flags` adds them to a command, and `take_quote_keywords` turns their values into keywords of
`esg.calibrate` and `esg.validate`. The flags about reading follow from `QuoteOptions`.
"""

import re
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
from esg.cli.values import PATH
from esg.errors import warn
from esg.options.declaration import form_of
from esg.options.quotes import QuoteOptions

EPILOG = (
    "A flag about quotes holds for every file. Put a name in front of its value for one file "
    "alone: --unit nominal=bp for the swaptions, --unit caps=percent, --expiries USD.fx=1: or "
    "--sheet inflation=UK."
)
_FIRST_IN_HELP = (
    "columns", "ignore", "whole_years", "volatility_type", "shift", "volatility_per", "rows",
    "strikes", "pair", "delta", "premium", "atm", "unit", "strike_unit", "term_unit",
)  # fmt: skip
_FILE_FLAGS = ("swaptions", "caps", "options", "inflation_options", "spreads")
_CURRENCY_AND_FILE = re.compile(r"([A-Za-z][A-Za-z0-9]*(?:\.nominal|\.caps|\.inflation)?)=(.+)")

# It stands apart from the others, since each command lists it in another place.
spreads_flag = click.option(
    "--spreads", type=PATH, metavar="FILE", help="Credit spreads by rating and term."
)


def quote_flags() -> Flag:
    """Return the decorator that adds all the flags about quotes but `spreads_flag`."""
    flags: list[Flag] = [
        click.option(
            "--swaptions",
            metavar="[USD=]FILE",
            multiple=True,
            callback=_files_by_currency,
            help="Swaption volatilities. Repeat it for each currency.",
        ),
        click.option(
            "--caps",
            metavar="[USD=]FILE",
            multiple=True,
            callback=_files_by_currency,
            help="Flat volatilities of interest rate caps and floors. Repeat it for each currency.",
        ),
        click.option(
            "--options",
            metavar="NAME=FILE",
            multiple=True,
            callback=_files_by_asset,
            help="Volatilities or prices of options on an asset, or on USD.fx. Repeat it for each.",
        ),
        click.option(
            "--inflation-options",
            metavar="[USD=]FILE",
            multiple=True,
            callback=_files_by_currency,
            help="Zero-coupon inflation caps and floors. Repeat it for each currency.",
        ),
    ]
    for key in declared_keys(QuoteOptions, _FIRST_IN_HELP):
        # A header may hold an equals sign, so those are taken apart once the files are known.
        holds_headers = form_of(QuoteOptions, key) in ("pairs", "repeated")
        callback = None if holds_headers else _values_by_file
        flags.append(per_file_flag(QuoteOptions, key, callback=callback))
    return together(flags)


def take_quote_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """Remove the flags about quotes from a command's `flags`, and return them as keywords."""
    from esg.api.command_line import quoted_components

    files = {key: flags.pop(key, None) for key in _FILE_FLAGS}
    names = quoted_components(**files)
    settings = {key: flags.pop(key) for key in declared_keys(QuoteOptions, _FIRST_IN_HELP)}
    for key, texts in settings.items():
        if form_of(QuoteOptions, key) == "repeated":
            settings[key] = _texts_by_file(texts, names, equals_in_value=0)
        elif form_of(QuoteOptions, key) == "pairs":
            by_file = _texts_by_file(texts, names, equals_in_value=1)
            flag = flag_name(QuoteOptions, key)
            settings[key] = {name: _headers(pairs, flag) for name, pairs in by_file.items()}
    return files | given(settings)


def _files_by_currency(
    _: click.Context, flag: click.Parameter, texts: tuple[str, ...]
) -> dict[str, Path]:
    """Return the file of each USD=FILE under its currency, and that of a bare FILE under ""."""
    files: dict[str, Path] = {}
    for text in texts:
        match = _CURRENCY_AND_FILE.fullmatch(text)
        # The name of a file that exists is never taken apart, though it may hold an equals sign.
        currency, file = match.groups() if match and not Path(text).exists() else ("", text)
        if currency and currency in files:
            raise click.BadParameter(f"'{currency}' is given twice; put its quotes in one file")
        if currency in files:
            warn(f"{flag.opts[0]} has two files without a currency, so {files['']} is not used")
        files[currency] = Path(file)
    return files


def _files_by_asset(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> dict[str, Path]:
    """Return the file of each NAME=FILE under its name."""
    files = {}
    for text in texts:
        name, _equals, file = text.partition("=")
        if not name or not file:
            raise click.BadParameter(f"'{text}' is not NAME=FILE; write it as equity=quotes.csv")
        if name in files:
            raise click.BadParameter(f"'{name}' is given twice; put its quotes in one file")
        files[name] = Path(file)
    return files


def _values_by_file(
    _: click.Context, flag: click.Parameter, texts: tuple[str, ...]
) -> dict[str, Any]:
    """Return the value of each NAME=VALUE under its name, and that of a bare VALUE under ""."""
    by_file = {}
    for text in texts:
        name, _equals, value = text.rpartition("=")
        if name in by_file:
            raise click.BadParameter("given twice; put NAME= in front to give one for each file")
        by_file[name] = per_file_value(QuoteOptions, str(flag.name), value)
    return by_file


def _texts_by_file(
    texts: Iterable[str], names: Collection[str], equals_in_value: int
) -> dict[str, list[str]]:
    """Return the texts under the file's name that stands in front of them, or else under "".

    A text has a name in front only if that is one of `names`, and if the text has more equals signs
    than its value needs.
    """
    by_file: dict[str, list[str]] = {}
    for text in texts:
        name, _equals, value = text.partition("=")
        if name not in names or text.count("=") <= equals_in_value:
            name, value = "", text
        by_file.setdefault(name, []).append(value)
    return by_file


def _headers(texts: Iterable[str], flag: str) -> dict[str, str]:
    """Return the header of each NAME=HEADER under our name for its column."""
    headers: dict[str, str] = {}
    for text in texts:
        name, _equals, header = text.partition("=")
        if not name or not header:
            problem = f"'{text}' is not NAME=HEADER; write it as expiry=\"Expiration Date\""
            raise click.BadParameter(problem, param_hint=flag)
        if headers.setdefault(name, header) != header:
            raise click.BadParameter(f"'{name}' is given twice", param_hint=flag)
    return headers
