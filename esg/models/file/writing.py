"""A model as the text of a model file that stands alone and that a person can edit.

Each component's parameters come first. A curve that the user typed stays as it was typed. One that
came from a file is listed as discount factors at the end, so that the text names no other file.
"""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit

from esg.io.spec import Origin
from esg.market.curves.definition import resolve_curve
from esg.models.component import Component
from esg.models.economy import plain
from esg.models.names import split

_LINE_WIDTH = 100
_LONGEST_INLINE = 240  # characters; a longer table gets a heading of its own
_TOP_TABLES = ("assets", "economies")  # they hold only other tables
_HEADING = "# Times are in years and rates are decimals."

Keys = tuple[str, ...]


def texts_of(
    tables: dict[str, Any],
    stated: dict[str, Any],
    components: Mapping[str, Component],
    typed: Mapping[str, Any] | None,
) -> Iterator[str]:
    """Yield texts for a model's file, from the plainest to the most literal.

    Args:
        tables: The model's tables in full.
        stated: The same, with the correlations as the user gave them. It is changed in place.
        components: The model's components by name.
        typed: The tables of the file that it came from, if any.
    """
    _drop_defaults(stated, components)
    if "real_world" in stated:
        stated["real_world"] = _without_empty(stated["real_world"])
    tidy = _with_typed_curves(stated, typed)
    # A repair or a completion that is made again may differ from the model's own.
    for attempt in (tidy, tidy | {"correlation": tables["correlation"]}):
        yield _as_toml({key: table for key, table in attempt.items() if table})
    yield _as_toml(tables)


def _drop_defaults(tables: dict[str, Any], components: Mapping[str, Component]) -> None:
    """Remove from each component's table the keys that have their default, but for any spot."""
    assets = tables.get("assets", {})
    for name, component in components.items():
        currency, kind = split(name)
        if name in assets:
            table = assets[name]
        else:
            table = tables["economies"][currency][kind] if currency else tables[kind]
        kept = ("model", "spot") if name in assets or kind == "fx" else ("model",)
        for key, field in type(component).model_fields.items():
            default = field.get_default(call_default_factory=True)
            if key not in kept and getattr(component, key) == default:
                table.pop(key, None)


def _without_empty(table: Any) -> Any:
    """Return nested tables without their empty lists and tables."""
    if not isinstance(table, dict):
        return table
    return {key: _without_empty(value) for key, value in table.items() if value not in ([], {})}


def _with_typed_curves(tables: Any, typed: Any) -> Any:
    """Return the tables with each curve as the `typed` tables define it, if that still gives it."""
    if not (isinstance(tables, dict) and isinstance(typed, dict)):
        return tables
    if "discount_factors" not in tables:
        return {key: _with_typed_curves(value, typed.get(key)) for key, value in tables.items()}
    if "file" in typed:
        return tables
    return typed if plain(resolve_curve(typed, Origin())) == tables else tables


def _as_toml(tables: Mapping[str, Any]) -> str:
    """Return the text of a model file with these tables."""
    sections = sorted(_sections((), tables), key=lambda section: _is_data(section[0]))
    return "\n\n".join([_HEADING, *(text for _, text in sections if text)]) + "\n"


def _is_data(path: Keys) -> bool:
    """Return whether a table holds a curve or a matrix, which goes after all the parameters."""
    return any(key in ("curve", "breakeven", "transitions") for key in path[1:])


def _sections(path: Keys, table: Mapping[str, Any]) -> Iterator[tuple[Keys, str]]:
    """Yield the path and the text of a table, and then of those within it that have a heading."""
    holds_components = not path or (path[0] in _TOP_TABLES and len(path) == 1)
    holds_components |= len(path) == 2 and path[0] == "economies"
    lines, headed = [], []
    for key, value in table.items():
        is_table = isinstance(value, dict)
        if is_table and (holds_components or len(_inline(value)) > _LONGEST_INLINE):
            headed.append(key)
        else:
            lines.append(_assignment(key, value))
    if path and (lines or not headed):
        lines.insert(0, f"[{'.'.join(map(_key, path))}]")
    yield path, "\n".join(lines)
    for key in headed:
        yield from _sections((*path, key), table[key])


def _assignment(key: str, value: Any) -> str:
    """Return a key with its value. A long list is wrapped, and one of rows has a line for each."""
    line = f"{_key(key)} = {_inline(value)}"
    if not isinstance(value, list) or len(line) <= _LINE_WIDTH:
        return line
    entries = [f"{_inline(entry)}," for entry in value]
    if all(isinstance(entry, int | float) for entry in value):
        entries = textwrap.wrap(" ".join(entries), _LINE_WIDTH - 2, break_on_hyphens=False)
    return "\n".join([f"{_key(key)} = [", *(f"  {entry}" for entry in entries), "]"])


def _inline(value: Any) -> str:
    """Return a value on one line. A number has all the digits that it needs to be read back."""
    if isinstance(value, dict):
        entries = ", ".join(f"{_key(key)} = {_inline(entry)}" for key, entry in value.items())
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return repr(value) if isinstance(value, float) else tomlkit.item(value).as_string()


def _key(key: str) -> str:
    return tomlkit.key(key).as_string()
