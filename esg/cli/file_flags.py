"""The flags that say how another generator's file is read, for `esg import` and `esg validate`."""

from typing import Any

import click

from esg.cli import values
from esg.cli.flags import Flag, declared_keys, plain_flag, together
from esg.cli.values import PATH
from esg.options.validation import OutsideOptions


def keys_flag(flag: str, help_text: str) -> Flag:
    """Return a flag that takes any of the keys for reading a file, each as KEY=VALUE."""
    return click.option(
        flag, metavar="KEY=VALUE", multiple=True, callback=values.toml_keys, help=help_text
    )


def take_file_with_keys(flags: dict[str, Any], name: str) -> dict[str, Any] | None:
    """Remove --NAME and --NAME-key from `flags`, and return them as one table, or None."""
    table, file = flags.pop(f"{name}_key"), flags.pop(name)
    if file:
        table["file"] = file
    return table or None


def file_flags() -> Flag:
    """Return all the flags about the file but --column and --ignore, which quotes have too."""
    layout, *others = (plain_flag(OutsideOptions, key) for key in declared_keys(OutsideOptions))
    curve = click.option(
        "--curve",
        type=PATH,
        metavar="FILE",
        help="The scenarios' yield curve at time 0: a file of rates, or a model file.",
    )
    curve_key = keys_flag("--curve-key", "A key of that curve's table, such as country=Euro.")
    return together([layout, curve, curve_key, *others])
