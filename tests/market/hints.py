"""Reading a file through a command, and doing what its messages say."""

import re
import shlex
import tomllib
import warnings

import click
import numpy as np
from click.testing import CliRunner

from esg.cli.quote_flags import quote_flags, take_quote_keywords
from esg.errors import EsgWarning, InputError
from esg.io.tables.hints import on_command_line
from esg.market.quotes.files import quote_files
from esg.market.quotes.options import read_options
from esg.market.quotes.swaptions import read_swaptions

_FLAG = re.compile(r'--[\w-]+ (?:[^\s",;]*"[^"]*"|[^\s,;]+)')
_KEY = re.compile(r'\w+ = (?:\{[^}]*\}|\[[^]]*\]|"[^"]*"|\d+)')


def hinted_flags(message):
    """Each choice that a message offers, as words. Flags side by side or with `and` are one."""
    choices, end = [], None
    for found in _FLAG.finditer(str(message)):
        if end is None or str(message)[end : found.start()] not in (" ", " and "):
            choices.append([])
        choices[-1] += shlex.split(found[0])
        end = found.end()
    return choices


def hinted_keys(message):
    return [tomllib.loads(found) for found in _KEY.findall(str(message))]


def heard(read, *arguments, **keys):
    """What a reader returns, or None if it refuses, and all that it says."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EsgWarning)
        try:
            result = read(*arguments, **keys)
        except InputError as error:
            return None, str(error)
    return result, "\n".join(str(one.message) for one in caught)


def quotes_by_flags(*flags):
    """The quotes of each file, through the flags that calibrate and validate share."""

    @click.command()
    @quote_flags()
    def command(**given):
        with on_command_line():
            quotes = quote_files(**take_quote_keywords(given))
            return {
                name: read_swaptions(one.path, one.keys)
                if name == "nominal"
                else read_options(one.path, one.keys, inflation=name == "inflation")
                for name, one in quotes.items()
            }

    words = [str(flag) for flag in flags]
    return (
        CliRunner()
        .invoke(command, words, standalone_mode=False, catch_exceptions=False)
        .return_value
    )


def rows_of(quotes):
    """The contracts and their figures, in an order that the file's does not affect."""
    if hasattr(quotes, "tenor"):
        columns = [quotes.tenor, np.nan_to_num(quotes.strike), quotes.offset, quotes.volatility]
    else:
        columns = [
            quotes.strike,
            (quotes.kind == "call") - 1.0 * (quotes.kind == "put"),
            quotes.value,
        ]
    return sorted(map(tuple, np.column_stack([quotes.expiry, *columns]).round(12).tolist()))
