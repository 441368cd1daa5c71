"""Changing a model in code, by the names that a user knows from `--fix`.

A name is a component and then keys, such as `equity.v0`, `USD.fx.volatility` or
`nominal.scale.values.2`, where the entries of a list count from 1. A path through the model file,
such as `assets.equity.v0` or `real_world.premiums.equity`, is a name too.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from esg.errors import InputError, unknown, within
from esg.io.files import PathLike
from esg.io.files.guard import note_input, same_file
from esg.io.spec import Spec
from esg.models.correlation import CorrelationTable, Pair
from esg.models.economy import plain

_GROUPS = ("assets", "economies")  # the tables whose entries a name may start with
_CURVES = ("curve", "breakeven")  # real rates have the one or the other


class ModelFile(NamedTuple):
    """The file that a model was read from, which tells whether the model has changed since."""

    path: Path
    named: tuple[Path, ...]  # the files of curves and tables that it names
    tables: Mapping[str, Any]  # as they were typed
    model: Any  # the `Model` as it was read

    def protect(self, but: PathLike | None) -> None:
        """Keep outputs from replacing these files, unless `but` names the model file itself."""
        for path in self.named:
            note_input(path)
        if but is None or not same_file(Path(but), self.path):
            note_input(self.path)


def apply_changes(
    tables: dict[str, Any],
    changes: Mapping[str, Any],
    drivers: Sequence[str],
    top_keys: Sequence[str],
) -> tuple[dict[str, Any], list[Pair]]:
    """Change a model's tables, and return those at the top that changed, and any new correlations.

    `top_keys` are the keys that a model file may have. A table that was removed is None.
    """
    if not isinstance(changes, Mapping) or not all(isinstance(name, str) for name in changes):
        raise InputError('changes must be a dict by name, such as {"equity.v0": 0.05}')
    pairs: list[Pair] = []
    touched = set()
    for name, value in changes.items():
        with within(name):
            first, colon, second = name.partition(":")
            if colon and (first in drivers or second in drivers):
                pairs += CorrelationTable.parse({"pairs": [[first, second, value]]}).pairs
                touched.add("correlation")
                continue
            if name == "correlation.file":
                tables["correlation"].pop("pairs", None)
            touched.add(_set_by_name(tables, name, value, top_keys))
    return {key: tables.get(key) for key in touched}, pairs


def as_data(value: Any) -> Any:
    """Return a value as a model file would hold it, with no curves, components, arrays or paths."""
    if isinstance(value, Spec):
        return plain(value)
    if isinstance(value, Mapping):
        return {key: as_data(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [as_data(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _set_by_name(tables: dict[str, Any], name: str, value: Any, top_keys: Sequence[str]) -> str:
    """Set a value in a model's tables, or remove it if it is None. Return the top key changed."""
    *parents, key = path = _path_of(tables, name, top_keys)
    inner: Any = tables
    for parent in parents:
        if isinstance(inner, dict):
            inner = inner.setdefault(parent, {})
        else:
            inner = inner[entry_position(inner, parent)]
        if not isinstance(inner, dict | list):
            raise InputError(f"{parent} is one value, and has no keys or entries")
        if isinstance(inner, dict) and "discount_factors" in inner:
            raise InputError(f"a curve is replaced whole; give {parent} a curve or a curve's table")
    if isinstance(inner, list):
        inner[entry_position(inner, key)] = as_data(value)
    elif value is None:
        if key not in inner:
            raise unknown("key", key, inner)
        del inner[key]
    else:
        if key in _CURVES:
            for replaced in _CURVES:
                inner.pop(replaced, None)
        inner[key] = as_data(value)
    return path[0]


def _path_of(tables: Mapping[str, Any], name: str, top_keys: Sequence[str]) -> list[str]:
    """Return the keys that lead from the top of a model file to what a name stands for."""
    path = name.split(".")
    if path[0] in _GROUPS and len(path) > 2 and path[1] not in tables.get(path[0], {}):
        raise unknown("table", path[1], tables.get(path[0], {}))
    # An asset may be called credit, in a model that has no such table of its own.
    if path[0] in tables:
        return path
    for group in _GROUPS:
        if path[0] in tables.get(group, {}):
            return [group, *path]
    if path[0] not in top_keys:
        members = [member for group in _GROUPS for member in tables.get(group, {})]
        raise unknown("table", path[0], [*members, *top_keys])
    return path


def entry_position(entries: list[Any], key: str) -> int:
    """Return the position in a list of the entry that a name numbers from 1."""
    if not (key.isdecimal() and 1 <= int(key) <= len(entries)):
        raise InputError(f"this list has the entries 1 to {len(entries)}, and not '{key}'")
    return int(key) - 1
