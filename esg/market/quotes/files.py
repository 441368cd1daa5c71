"""The quote files of one calibration or validation, each under the name of what it prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from esg.errors import InputError, unknown, within
from esg.io.files import PathLike
from esg.io.tables.hints import setting
from esg.market.quotes.common import QuoteKeys

ByCurrency = PathLike | Mapping[str, PathLike]  # the home file, or files under "USD" and ""

# The keys that are not for every kind of file.
_TAKERS = {
    **dict.fromkeys(("volatility_type", "shift", "tenors", "strikes"), ("nominal",)),
    **dict.fromkeys(("pair", "delta", "premium", "atm"), ("fx",)),
    **dict.fromkeys(
        ("volatility_per", "strike_unit", "rows", "weights"),
        ("nominal", "inflation", "asset", "fx"),
    ),
    "moneyness": ("asset", "fx"),
}


@dataclass(frozen=True)
class QuoteFile:
    path: Path
    keys: QuoteKeys = field(default_factory=QuoteKeys)
    spreads: bool = False  # its name does not tell, as an asset may be called credit


def quote_paths(
    swaptions: ByCurrency | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: ByCurrency | None = None,
    spreads: PathLike | None = None,
) -> dict[str, Path]:
    """By component: "nominal", "USD.nominal", an asset, "USD.fx", "inflation", "credit", …"""
    for name in options or {}:
        if _kind(name) in ("nominal", "inflation") or name.endswith(".cpi"):
            raise InputError(
                f"'{name}' is not an asset; use {setting('swaptions')} for the rates and "
                f"{setting('inflation_options')} for inflation"
            )
        if name == "credit" and spreads is not None:
            raise InputError(f"credit has no options; give it {setting('spreads')} alone")
    named = {
        **_by_component(swaptions, "nominal"),
        **(options or {}),
        **_by_component(inflation_options, "inflation"),
        **({} if spreads is None else {"credit": spreads}),
    }
    return {name: Path(path) for name, path in named.items() if path is not None}


def quote_files(
    swaptions: ByCurrency | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: ByCurrency | None = None,
    spreads: PathLike | None = None,
    **settings: Any,
) -> dict[str, QuoteFile]:
    """The files under the names of `quote_paths`.

    A setting is a key of `QuoteKeys`. Its value holds for every file to which it can apply, or is
    a mapping from component to value, in which "" stands for all the others. `columns` is itself
    a mapping, so for one component it is a mapping of mappings.
    """
    paths = quote_paths(swaptions, options, inflation_options, spreads)
    kinds = {name: _kind(name) for name in paths} | ({"credit": "spreads"} if spreads else {})
    keys: dict[str, dict[str, Any]] = {name: {"target": name * (len(paths) > 1)} for name in paths}
    for key, given in settings.items():
        values = given if isinstance(given, Mapping) else {"": given}
        if key == "columns":
            values = _columns_by_target(values)
        takers = [name for name in paths if key not in _TAKERS or kinds[name] in _TAKERS[key]]
        for name, value in sorted(values.items()):
            if value is None:
                continue
            if not takers:
                raise InputError(f"{setting(key)} applies to none of the quote files; remove it")
            if name and name not in takers:
                raise InputError(f"{setting(key)}: {unknown('target', name, takers)}")
            for taker in [name] if name else takers:
                shared = keys[taker].get(key)
                if isinstance(shared, dict):
                    keys[taker][key] = shared | value
                else:
                    keys[taker][key] = [*shared, *value] if isinstance(shared, list) else value
    files = {}
    for name, path in paths.items():
        with within(path):
            files[name] = QuoteFile(path, QuoteKeys.parse(keys[name]), kinds[name] == "spreads")
    return files


def _by_component(files: ByCurrency | None, kind: str) -> dict[str, Any]:
    named = files if isinstance(files, Mapping) else {"": files}
    return {
        kind if name in ("", None, kind) else f"{name.removesuffix('.' + kind)}.{kind}": path
        for name, path in named.items()
    }


def _kind(name: str) -> str:
    currency, _, kind = name.rpartition(".")
    return kind if currency or kind in ("nominal", "inflation") else "asset"


def _columns_by_target(given: Mapping[str, Any]) -> dict[str, Any]:
    own = {name: dict(one) for name, one in given.items() if isinstance(one, Mapping)}
    shared = {name: one for name, one in given.items() if name not in own and one is not None}
    return own | ({"": own.get("", {}) | shared} if shared else {})
