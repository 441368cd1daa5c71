"""Naming the key that settles an ambiguity, as the user would type it.

The same reader serves a TOML file, where the remedy is `unit = "percent"`, and a command, where
it is `--unit percent`. A command wraps its reading in `on_command_line()`.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_AS_FLAGS = ContextVar("as_flags", default=False)
_TARGET = ContextVar("target", default="")


@contextmanager
def on_command_line() -> Iterator[None]:
    """Inside, messages name the key `date_order` as the flag `--date-order`."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


@contextmanager
def for_target(name: str) -> Iterator[None]:
    """Inside, a flag is for one of a command's several files: `--unit equity=percent`."""
    token = _TARGET.set(name and f"{name}=")
    try:
        yield
    finally:
        _TARGET.reset(token)


def setting(key: str, *values: object) -> str:
    """A key alone, or with each value that would do: `unit = "percent" or unit = "bp"`."""
    if _AS_FLAGS.get():
        flag = "--column" if key == "columns" else "--" + key.replace("_", "-")
        return " or ".join(_flags(flag, value) for value in values) or flag
    return " or ".join(f"{key} = {_toml(value)}" for value in values) or key


def _flags(flag: str, value: object) -> str:
    if value is True:
        return flag
    if isinstance(value, Mapping):
        texts = [f"{ours}={_word(str(theirs))}" for ours, theirs in value.items()]
    else:
        texts = [_word(str(one)) for one in (value if isinstance(value, list) else [value])]
    return " ".join(f"{flag} {_TARGET.get()}{text}" for text in texts)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{ours} = {_toml(theirs)}' for ours, theirs in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


def _word(text: str) -> str:
    return text if re.fullmatch(r"[\w.,-]+", text) else f'"{text}"'


def listing(names: Iterable[object], most: int = 12) -> str:
    words = [str(name) for name in names]
    if len(words) > most:
        words[most - 2 : -1] = ["…"]
    return ", ".join(words)
