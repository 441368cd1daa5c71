"""The history files of one estimate, each under the name of its component, with their keys."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from esg.errors import InputError, unknown, within
from esg.io.files import PathLike
from esg.io.spec import Number
from esg.io.tables.hints import setting
from esg.market.curves.keys import CurveKeys, DateKey

_ANY_FILE = ("since", "until", "unit", "sheet", "encoding", "decimal", "date_order", "columns")
_RATES_ONLY = ("terms", "term_unit", "kind", "compounding", "frequency", "ignore")
_INDICES_ONLY = ("values", "column", "quoted")


class SeriesKeys(CurveKeys):
    since: DateKey | None = None
    until: DateKey | None = None
    terms: tuple[Number | None, Number | None] = (None, None)
    values: Literal["levels", "averages", "returns", "log-returns"] | None = None
    quoted: Literal["home", "foreign"] | None = None  # the currency that an exchange rate counts


@dataclass(frozen=True)
class HistoryFile:
    path: Path
    keys: SeriesKeys
    of_rates: bool


def history_files(
    rates: PathLike | Mapping[str, PathLike] | None = None,
    history: Mapping[str, PathLike] | None = None,
    **settings: Any,
) -> dict[str, HistoryFile]:
    """The files under "nominal", "real", "USD.nominal", an asset, "inflation", "USD.fx", …

    A setting holds for every file to which it can apply, or is a mapping from name to value, in
    which "" stands for all the others. `columns` is always such a mapping, of mappings.
    """
    curves = rates if isinstance(rates, Mapping) else {"": rates} if rates else {}
    paths: dict[str, tuple[Path, bool]] = {}
    for given, of_rates in ((curves, True), (history or {}, False)):
        for name, path in given.items():
            if (own := full_name(name, of_rates)) in paths:
                raise InputError(f"{own} has two histories; put them in one file")
            paths[own] = Path(path), of_rates
    keys: dict[str, dict[str, Any]] = {name: {} for name in paths}
    for key, value in settings.items():
        if key not in (known := (*_ANY_FILE, *_RATES_ONLY, *_INDICES_ONLY)):
            raise unknown("setting", key, known)
        takers = [
            name
            for name, (_, of_rates) in paths.items()
            if key not in (_INDICES_ONLY if of_rates else _RATES_ONLY)
            and (key != "quoted" or name.endswith(".fx"))
        ]
        for name, one in sorted((value if isinstance(value, Mapping) else {"": value}).items()):
            if one is not None:
                for taker in _meant(key, name, takers):
                    keys[taker][key] = one
    files = {}
    for name, (file, of_rates) in paths.items():
        with within(file):
            files[name] = HistoryFile(file, SeriesKeys.parse(keys[name]), of_rates)
    return files


def full_name(name: str, of_rates: bool) -> str:
    """Rates may go by their currency alone, and a price index by its column, `cpi`."""
    currency, dot, kind = name.rpartition(".")
    if not of_rates:
        return f"{currency}{dot}inflation" if kind == "cpi" else name
    return name if dot or kind in ("nominal", "real") else f"{name}.nominal".lstrip(".")


def _meant(key: str, name: str, takers: list[str]) -> list[str]:
    if not takers:
        raise InputError(f"{setting(key)} applies to none of the history files; remove it")
    if not name:
        return takers
    for own in (full_name(name, False), full_name(name, True)):
        if own in takers:
            return [own]
    raise InputError(f"{setting(key)}: {unknown('history', name, takers)}")
