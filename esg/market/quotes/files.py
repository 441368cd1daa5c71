"""The quote files of one calibration or validation, each under the name of what it prices."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from esg.errors import InputError, unknown, within
from esg.files import PathLike
from esg.market.quotes.common import QuoteKeys
from esg.tables.remedy import setting

_SWAPTIONS_ONLY = ("volatility_type", "shift", "tenors", "strikes")


@dataclass(frozen=True)
class QuoteFile:
    path: Path
    keys: QuoteKeys = field(default_factory=QuoteKeys)


def quote_files(
    swaptions: PathLike | None = None,
    options: Mapping[str, PathLike] | None = None,
    inflation_options: PathLike | None = None,
    **settings: object,
) -> dict[str, QuoteFile]:
    """The files by component: "nominal", each asset's name, and "inflation".

    A setting is a key of `QuoteKeys`. Its value holds for every file to which it can apply, or is
    a mapping from component to value, in which "" stands for all the others. `columns` is itself
    a mapping, so for one component it is a mapping of mappings.
    """
    if clash := {"nominal", "inflation"} & set(options or {}):
        raise InputError(
            f"'{clash.pop()}' is not an asset; use {setting('swaptions')} for the rates and "
            f"{setting('inflation_options')} for inflation"
        )
    named = {"nominal": swaptions, **(options or {}), "inflation": inflation_options}
    paths = {name: Path(path) for name, path in named.items() if path is not None}
    keys: dict[str, dict[str, object]] = {
        name: {"target": name * (len(paths) > 1)} for name in paths
    }
    for key, given in settings.items():
        values = given if isinstance(given, Mapping) else {"": given}
        if key == "columns":
            values = _columns_by_target(values)
        takers = [name for name in paths if _applies(key, name)]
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
            files[name] = QuoteFile(path, QuoteKeys.parse(keys[name]))
    return files


def _columns_by_target(given: Mapping[str, Any]) -> dict[str, Any]:
    own = {name: dict(one) for name, one in given.items() if isinstance(one, Mapping)}
    shared = {name: one for name, one in given.items() if name not in own and one is not None}
    return own | ({"": own.get("", {}) | shared} if shared else {})


def _applies(key: str, name: str) -> bool:
    if key == "moneyness":
        return name not in ("nominal", "inflation")
    return name == "nominal" or key not in _SWAPTIONS_ONLY
