"""The history files of one estimate or validation, each with the keys for reading it.

A file goes by the name of the component that it describes: "nominal", "real" or "USD.nominal" for
rates, and an asset, "inflation" or "USD.fx" for an index.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import field_validator

from esg.errors import InputError, unknown, within
from esg.io.files import PathLike
from esg.market.curves.keys import CurveKeys, as_date
from esg.market.routing import route
from esg.options.declaration import Option, options_of
from esg.options.histories import HistoryOptions


class SeriesKeys(HistoryOptions, CurveKeys):
    """The checked options for one history file.

    They are also a curve's keys, since each date of a history of rates is read as a curve.
    """

    @field_validator("since", "until", mode="before")
    @classmethod
    def _read_period(cls, value: Any) -> dt.date | None:
        return None if value is None else as_date(value)


@dataclass(frozen=True)
class HistoryFile:
    """A file of history, and how to read it."""

    path: Path
    keys: SeriesKeys
    of_rates: bool  # else it holds an index's levels or returns


def history_files(
    rates: PathLike | Mapping[str, PathLike] | None = None,
    history: Mapping[str, PathLike] | None = None,
    **settings: Any,
) -> dict[str, HistoryFile]:
    """Return each history file with its checked keys, under the name of its component.

    `rates` is the file of the home nominal rates, or files by name, and `history` has the files of
    indices by name. A setting is an option of `HistoryOptions`. Its value holds for every file to
    which it can apply, or is a mapping from name to value, in which "" stands for all the others.
    `columns` is always such a mapping, of mappings.
    """
    paths, kinds = _paths_and_kinds(rates, history or {})
    declared = options_of(HistoryOptions, Option)
    keys: dict[str, dict[str, Any]] = {name: {} for name in paths}
    for key, given in settings.items():
        if key not in declared:
            raise unknown("setting", key, _grouped_by_files(declared))
        eligible = [name for name in paths if declared[key].applies_to(kinds[name])]
        for name, value in route(
            key, given, eligible, files_are="history files", name_is="history", spellings=_spellings
        ):
            keys[name][key] = value

    files = {}
    for name, path in paths.items():
        with within(path):
            files[name] = HistoryFile(path, SeriesKeys.parse(keys[name]), kinds[name] == "rates")
    return files


def _paths_and_kinds(
    rates: PathLike | Mapping[str, PathLike] | None, indices: Mapping[str, PathLike]
) -> tuple[dict[str, Path], dict[str, str]]:
    """Return the path of each component's file, and its kind: "rates", "fx" or "index"."""
    if not isinstance(rates, Mapping):
        rates = {"": rates} if rates else {}
    files = [(_name_of_rates(name), path, "rates") for name, path in rates.items()]
    for name, path in indices.items():
        files.append((_name_of_index(name), path, "fx" if name.endswith(".fx") else "index"))

    paths, kinds = {}, {}
    for name, path, kind in files:
        if name in paths:
            raise InputError(f"{name} has two histories; put them in one file")
        paths[name] = Path(path)
        kinds[name] = kind
    return paths, kinds


def _name_of_rates(name: str) -> str:
    """Return the component's full name. Nominal rates may go by their currency, or "" at home."""
    if "." in name or name in ("nominal", "real"):
        return name
    return f"{name}.nominal" if name else "nominal"


def _name_of_index(name: str) -> str:
    """Return the component's full name. Inflation may go by its column, `cpi`."""
    currency, dot, kind = name.rpartition(".")
    return f"{currency}{dot}inflation" if kind == "cpi" else name


def _spellings(name: str) -> list[str]:
    return [_name_of_index(name), _name_of_rates(name)]


def _grouped_by_files(options: Mapping[str, Option]) -> list[str]:
    """Return the keys for a message: those for any file, those for rates, those for indices."""
    for_any = [key for key, option in options.items() if not option.files]
    for_rates = [key for key, option in options.items() if "rates" in option.files]
    return list(dict.fromkeys([*for_any, *for_rates, *options]))
