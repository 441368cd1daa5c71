"""Hints in messages: the key that would settle a doubt, written as the user would type it.

The same reader serves a TOML file, where the hint is `unit = "percent"`, and a command, where it is
`--unit percent`. A command therefore wraps its reading in `on_command_line()`.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from esg.errors import InputError

_AS_FLAGS = ContextVar("as_flags", default=False)
_TARGET_PREFIX = ContextVar("target_prefix", default="")
_OFFERED: ContextVar[list[str] | None] = ContextVar("offered", default=None)  # hints with a value


@contextmanager
def on_command_line() -> Iterator[None]:
    """Make the messages inside name a key such as `date_order` as the flag `--date-order`."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


@contextmanager
def for_target(name: str) -> Iterator[None]:
    """Make the flags inside apply to one of a command's several files: `--unit equity=percent`."""
    token = _TARGET_PREFIX.set(f"{name}=" if name else "")
    try:
        yield
    finally:
        _TARGET_PREFIX.reset(token)


@contextmanager
def keys_through(flag: str) -> Iterator[None]:
    """Make the messages inside name keys even on the command line, where `flag` takes them all.

    An error that proposes a key with a value then also says how to give it through that flag.
    """
    if not _AS_FLAGS.get():
        yield
        return
    offered: list[str] = []
    flags_token, offered_token = _AS_FLAGS.set(False), _OFFERED.set(offered)
    try:
        yield
    except InputError as error:
        # Readers also word hints that they never show, so only those in this message count.
        if any(hint in str(error) for hint in offered):
            raise InputError(f"{error} (give a key as {flag} 'KEY = VALUE')") from None
        raise
    finally:
        _AS_FLAGS.reset(flags_token)
        _OFFERED.reset(offered_token)


def setting(key: str, *values: object) -> str:
    """Return a key alone, or with each value that would do: `unit = "percent" or unit = "bp"`."""
    if _AS_FLAGS.get():
        flag = "--column" if key == "columns" else "--" + key.replace("_", "-")
        return " or ".join(_as_flags(flag, value) for value in values) or flag
    if not values:
        return key
    hint = " or ".join(f"{key} = {_as_toml(value)}" for value in values)
    offered = _OFFERED.get()
    if offered is not None:
        offered.append(hint)
    return hint


def with_denial(key: str, inference: str) -> str:
    """Return a note on something that was inferred, with the switch by which a user denies it."""
    denial = f"--no-{key}" if _AS_FLAGS.get() else f"{key}=False"
    return f"{inference}; if not, set {denial}"


def _as_flags(flag: str, value: object) -> str:
    """Return a flag with its value. It is repeated for each item of a list or a table."""
    if value is True:
        return flag
    if isinstance(value, Mapping):
        texts = [f"{name}={_shell_word(str(item))}" for name, item in value.items()]
    else:
        items = value if isinstance(value, list) else [value]
        texts = [_shell_word(str(item)) for item in items]
    return " ".join(f"{flag} {_TARGET_PREFIX.get()}{text}" for text in texts)


def _as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{name} = {_as_toml(item)}" for name, item in value.items())
        return f"{{ {pairs} }}"
    return json.dumps(value, ensure_ascii=False)


def _shell_word(text: str) -> str:
    return text if re.fullmatch(r"[\w.,-]+", text) else f'"{text}"'


def listing(names: Iterable[object], most: int = 12) -> str:
    """Return names parted by commas. Past `most` of them, `…` stands for some before the last."""
    texts = [str(name) for name in names]
    if len(texts) > most:
        texts[most - 2 : -1] = ["…"]
    return ", ".join(texts)
