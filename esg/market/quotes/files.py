"""The quote files of one calibration or validation, each with the keys for reading it.

A file goes by the name of the component whose instruments it quotes: "nominal" or "USD.nominal" for
swaptions, "inflation" for caps and floors, an asset or "USD.fx" for options, "credit" for spreads.
Interest rate caps share their component with swaptions, so they go by "caps" or "USD.caps".
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from esg.errors import InputError, within
from esg.io.files import PathLike
from esg.io.tables.hints import setting
from esg.market.quotes.common import QuoteKeys
from esg.market.routing import route
from esg.options.declaration import Option, options_of
from esg.options.quotes import QuoteOptions

ByCurrency = PathLike | Mapping[str, PathLike]  # the home file, or files under "USD" and ""


@dataclass(frozen=True)
class QuoteFile:
    """A file of quotes, and how to read it."""

    path: Path
    keys: QuoteKeys = field(default_factory=QuoteKeys)
    # Whether it holds credit spreads. Its name does not tell, as an asset may be called credit.
    spreads: bool = False
    caps: bool = False  # whether it holds interest rate caps, likewise


def quote_paths(
    swaptions: ByCurrency | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: ByCurrency | None = None,
    spreads: PathLike | None = None,
    caps: ByCurrency | None = None,
) -> dict[str, Path]:
    """Return the path of each quote file, under the name of its component."""
    for name in options or {}:
        if _kind_of(name) in ("nominal", "inflation") or name.endswith(".cpi"):
            raise InputError(
                f"'{name}' is not an asset; use {setting('swaptions')} for the rates and "
                f"{setting('inflation_options')} for inflation"
            )
        if name == "credit" and spreads is not None:
            raise InputError(f"credit has no options; give it {setting('spreads')} alone")
        if name in _cap_files(caps):
            raise InputError(
                f"'{name}' is the name of the file of {setting('caps')}; rename the asset"
            )
    paths = {
        **_by_component(swaptions, "nominal"),
        **_cap_files(caps),
        **(options or {}),
        **_by_component(inflation_options, "inflation"),
    }
    if spreads is not None:
        paths["credit"] = spreads
    return {name: Path(path) for name, path in paths.items() if path is not None}


def quote_files(
    swaptions: ByCurrency | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: ByCurrency | None = None,
    spreads: PathLike | None = None,
    caps: ByCurrency | None = None,
    **settings: Any,
) -> dict[str, QuoteFile]:
    """Return each quote file with its checked keys, under the name of its component.

    A setting is an option of `QuoteOptions`. Its value holds for every file to which it can apply,
    or is a mapping from component to value, in which "" stands for all the others. `columns` is
    itself a mapping, so for one component it is a mapping of mappings.
    """
    paths = quote_paths(swaptions, options, inflation_options, spreads, caps)
    kinds = {name: _kind_of(name) for name in paths} | dict.fromkeys(_cap_files(caps), "caps")
    if spreads:
        kinds["credit"] = "spreads"

    declared = options_of(QuoteOptions, Option)
    has_several = len(paths) > 1
    keys: dict[str, dict[str, Any]] = {
        name: {"target": name if has_several else ""} for name in paths
    }
    for key, given in settings.items():
        # An unknown key goes to every file, so that `QuoteKeys` names the nearest known one.
        option = declared.get(key)
        eligible = [name for name in paths if option is None or option.applies_to(kinds[name])]
        values = _columns_by_component(given) if key == "columns" else given
        for name, value in route(key, values, eligible, files_are="quote files", name_is="target"):
            keys[name][key] = _added(keys[name].get(key), value)

    files = {}
    for name, path in paths.items():
        with within(path):
            checked, kind = QuoteKeys.parse(keys[name]), kinds[name]
        files[name] = QuoteFile(path, checked, spreads=kind == "spreads", caps=kind == "caps")
    return files


def _by_component(files: ByCurrency | None, kind: str) -> dict[str, Any]:
    """Return files given by currency under their components: "nominal", "USD.nominal" and so on."""
    by_currency = files if isinstance(files, Mapping) else {"": files}
    by_component = {}
    for currency, path in by_currency.items():
        if currency in ("", None, kind):
            by_component[kind] = path
        else:
            by_component[f"{currency.removesuffix('.' + kind)}.{kind}"] = path
    return by_component


def _cap_files(caps: ByCurrency | None) -> dict[str, Any]:
    """Return the files of caps under "caps", "USD.caps" and so on."""
    files = {}
    for name, path in _by_component(caps, "caps").items():
        if path is not None:
            files[name.replace("nominal.caps", "caps")] = path  # a user may name the rates
    return files


def _kind_of(component: str) -> str:
    """Return "nominal", "inflation", "fx" or "asset", as the options' declarations name them."""
    currency, _, kind = component.rpartition(".")
    return kind if currency or kind in ("nominal", "inflation") else "asset"


def _columns_by_component(columns: Any) -> Any:
    """Return the setting `columns` with the headers that are for every file gathered under "".

    So {"expiry": "E", "equity": {"strike": "K"}} becomes
    {"": {"expiry": "E"}, "equity": {"strike": "K"}}.
    """
    entries = columns if isinstance(columns, Mapping) else {"": columns}
    by_component: dict[str, dict[str, Any]] = {}
    shared = {}
    for name, entry in entries.items():
        if isinstance(entry, Mapping):
            by_component[name] = dict(entry)
        elif entry is not None:
            shared[name] = entry
    if shared:
        by_component[""] = by_component.get("", {}) | shared
    return by_component


def _added(shared: Any, particular: Any) -> Any:
    """Return one file's value of a setting: it extends a shared dict or list, else replaces it."""
    if isinstance(shared, dict):
        return shared | particular
    if isinstance(shared, list):
        return [*shared, *particular]
    return particular
