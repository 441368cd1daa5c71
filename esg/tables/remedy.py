"""Naming the key that settles an ambiguity, as the user would type it.

The same reader serves a TOML file, where the remedy is `unit = "percent"`, and a command, where
it is `--unit percent`. A command wraps its reading in `on_command_line()`.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_AS_FLAGS = ContextVar("as_flags", default=False)


@contextmanager
def on_command_line() -> Iterator[None]:
    """Inside, messages name the key `date_order` as the flag `--date-order`."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def setting(key: str, *values: object) -> str:
    """A key alone, or with each value that would do: `unit = "percent" or unit = "bp"`."""
    if _AS_FLAGS.get():
        flag = "--" + key.replace("_", "-")
        forms = [flag if value is True else f"{flag} {_word(str(value))}" for value in values]
        return " or ".join(forms) or flag
    return " or ".join(f"{key} = {json.dumps(v, ensure_ascii=False)}" for v in values) or key


def _word(text: str) -> str:
    return text if re.fullmatch(r"[\w.,-]+", text) else f'"{text}"'


def listing(names: Iterable[object], most: int = 12) -> str:
    words = [str(name) for name in names]
    if len(words) > most:
        words[most - 2 : -1] = ["…"]
    return ", ".join(words)
