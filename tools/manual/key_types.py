"""The type and the default of a key, in the words of someone who writes TOML."""

import datetime as dt
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from esg.valuation.annuities import terms as annuities
from esg.valuation.books import schedule
from esg.valuation.pricing import decrements
from manual.key_tables import PAGES, WRITTEN_AS

_WORDS = {
    bool: "`true` or `false`",
    float: "number",
    int: "whole number",
    str: "text",
    dt.date: "date",
    Path: "path",
    Any: "value",
}
_SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_NO_REAL_LIMIT = 2**63  # a bound from here on is the machine's, which no user meets
# What else a key takes that is converted by this function.
_ALSO = {
    schedule._resolve: "[Schedule file]",
    schedule._resolve_signed: "[Schedule file]",
    annuities._from_switch: "`true`",
    decrements._from_switch: "`true` or `false`",
}
_TITLES = {table.spec: f"[{table.title}]" for page in PAGES.values() for table in page} | WRITTEN_AS


def takes(annotation: Any, marks: Iterable[Any] = ()) -> str:
    """Return what a key of this type takes. `marks` are its constraints and conversions."""
    origin, parts = get_origin(annotation), get_args(annotation)
    marks = [inner for mark in marks for inner in getattr(mark, "metadata", [mark])]
    if origin is Annotated:
        return takes(parts[0], [*parts[1:], *marks])
    if origin in (Union, UnionType):
        words = _either(takes(part, marks) for part in parts if part is not NoneType)
    elif origin is Literal:
        words = ", ".join(f"`{as_toml(value)}`" for value in parts)
    elif origin is tuple and ... in parts:
        words = f"list of {_plural(takes(parts[0]))}"
    elif origin is tuple:
        words = f"\\[{', '.join(map(takes, parts))}\\]"
    elif origin in (dict, Mapping):
        words = f"table of {_plural(takes(parts[1]))}"
    elif annotation in _WORDS:
        words = _WORDS[annotation] + _bounds(marks)
    elif annotation in _TITLES:
        words = _TITLES[annotation]
    else:
        raise LookupError(f"{annotation} has no words or table; add it to tools/manual")
    return _either([words, *(_ALSO.get(getattr(mark, "func", None)) for mark in marks)])


def default(key: FieldInfo) -> str:
    """Return "required", or the default as TOML, or "" if the key is then absent or empty."""
    if key.is_required():
        return "required"
    value = key.get_default(call_default_factory=True)
    if isinstance(value, BaseModel) or value in (None, "", (), {}):
        return ""
    return f"`{as_toml(value)}`"


def as_toml(value: Any) -> str:
    """Return a value as it is written in a TOML file."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {as_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(as_toml, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _either(choices: Iterable[str | None]) -> str:
    return ", or ".join(dict.fromkeys(filter(None, choices)))


def _plural(words: str) -> str:
    for noun in ("whole number", "number", "text", "value", "list"):
        if words.startswith(noun):
            return words.replace(noun, noun + "s", 1)
    return words


def _bounds(marks: list[Any]) -> str:
    """Return a number's bounds, such as " > 0" or " from -1 to 1", or "" if it has none."""
    bounds = {}
    for mark in marks:
        constraints = getattr(mark, "_constraints", {})  # of a `Check`
        for name in _SIGNS:
            bound = getattr(mark, name, constraints.get(name))
            if bound is not None and bound < _NO_REAL_LIMIT:
                bounds[name] = as_toml(bound)
    if bounds.keys() == {"ge", "le"}:
        return f" from {bounds['ge']} to {bounds['le']}"
    signs = [
        f" {sign}\N{NO-BREAK SPACE}{bounds[name]}"
        for name, sign in _SIGNS.items()
        if name in bounds
    ]
    return " and".join(signs)
