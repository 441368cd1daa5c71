"""Reading the values of flags from their text.

A function of one text raises `click.BadParameter` if it cannot read it. A function of a context, a
parameter and a value is a callback for `click.option`.
"""

import datetime as dt
import math
from pathlib import Path
from typing import Any

import click

Bounds = tuple[float | None, float | None]

# Whether a file exists is checked where it is read, so that the message is the same from Python.
PATH = click.Path(path_type=Path)


def number(text: str) -> float:
    """Return the finite number in a text such as 0.02 or 2%."""
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise click.BadParameter(f"'{text}' is not a number")
    return value / 100 if text.endswith("%") else value


def bounds(text: str) -> Bounds:
    """Return the ends of a range LOW:HIGH. An end that is left out is None."""
    if text.count(":") != 1:
        raise click.BadParameter(f"'{text}' is not a range; write LOW:HIGH, LOW: or :HIGH")
    low, high = (number(end) if end.strip() else None for end in text.split(":"))
    if low is not None and high is not None and low > high:
        raise click.BadParameter(f"in '{text}' the lower end is above the upper one")
    return low, high


def date(text: str) -> dt.date:
    """Return the date in a text such as 2025-12-31."""
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"'{text}' is not a date; write it as YYYY-MM-DD") from None


def optional_bounds(_: click.Context, __: click.Parameter, text: str | None) -> Bounds | None:
    """Return the ends of a range LOW:HIGH, or None if the flag was not given."""
    return None if text is None else bounds(text)


def years(_: click.Context, __: click.Parameter, text: str | None) -> list[float]:
    """Return the terms in a list such as 1,5,7.5."""
    try:
        return [float(term) for term in text.split(",")] if text else []
    except ValueError:
        raise click.BadParameter("write years with commas between, such as 1,5,7.5") from None


def renamings(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    """Return their name for each of ours, from texts OURS=THEIRS."""
    names: dict[str, str] = {}
    for text in texts:
        ours, equals, theirs = text.rpartition("=")
        if not equals or ours in names:
            raise click.BadParameter("write OURS=THEIRS, once for each name")
        names[ours] = theirs
    return names


def toml_keys(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    """Return the keys in texts KEY=VALUE. A value is read as in TOML, or else as bare text."""
    import tomllib

    keys: dict[str, Any] = {}
    for text in texts:
        key, _equals, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise click.BadParameter(f"'{text}' is not KEY=VALUE")
        if key in keys:
            raise click.BadParameter(f"'{key}' is given twice")
        try:
            keys[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            keys[key] = value
    return keys


def fixed_parameters(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float | None]:
    """Return the value of each NAME=VALUE, and None for each NAME that stands alone."""
    values: dict[str, float | None] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if name in values:
            raise click.BadParameter(f"{name} is given twice")
        values[name] = number(value) if equals else None
    return values


def bounded_parameters(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> dict[str, Bounds]:
    """Return the range of each NAME=LOW:HIGH."""
    ranges: dict[str, Bounds] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if name in ranges:
            raise click.BadParameter(f"{name} is given twice")
        if not equals:
            raise click.BadParameter(f"'{text}' has no range; write it as nominal.a=0.01:1")
        ranges[name] = bounds(value)
    return ranges
