"""Writes the user's model file again with the fitted values, and otherwise as it stood."""

import os
import warnings
from collections.abc import Callable, Iterable, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from esg.calibration.parameters import Parameter
from esg.calibration.results import Calibration
from esg.errors import EsgWarning, InputError, warn, within
from esg.io.files import read_bytes, replacing
from esg.io.spec import MAX_TOML_BYTES, Origin, read_toml_text
from esg.io.tables.table import TableKeys
from esg.models.correlation import CorrelationTable
from esg.models.indices.base import Yields
from esg.models.model import Model
from esg.models.names import split

_PATHS = ("file", "transitions")  # the keys that may hold a path


def write_model(calibration: Calibration, source: Path, out: Path) -> None:
    def set_yields(document: Any) -> None:
        for name, fit in calibration.fits.items():
            if fit.dividends:
                _set_yields(_table(document, calibration.model, name), fit.dividends)

    moved = [
        (one.parameter, one.value)
        for one in calibration.parameters()
        if one.value != one.start or (one.state != "fixed" and _may_be_absent(one.parameter))
    ]
    write_values(calibration.model, moved, source, out, set_yields)


def _may_be_absent(parameter: Parameter) -> bool:
    return not parameter.component or bool(parameter.rating)


def write_values(
    model: Model,
    values: Iterable[tuple[Parameter, float]],
    source: Path,
    out: Path,
    edit: Callable[[Any], None] | None = None,
) -> None:
    """`edit` makes any further change to the document, which must then give `model`."""
    document: Any = tomlkit.parse(read_toml_text(source))
    pairs = {}
    for one, value in values:
        if one.component:
            table = _table(document, model, one.component)
            for key in one.path[:-1]:
                if key == "default_rates" and key not in table:
                    table[key] = tomlkit.inline_table()
                table = table[key]
            table[one.path[-1]] = value
        if not one.component:
            pairs[tuple(map(str, one.path))] = value, True
        elif one.path == ("rho",):
            pairs[tuple(model.drivers_of(one.component))] = value, False
    _update_pairs(document, pairs, model, source)
    if edit:
        edit(document)
    if source.parent.resolve() != out.parent.resolve():
        _move_paths(document, source.parent, out.parent)

    text = tomlkit.dumps(document)
    if b"\r\n" in read_bytes(source, MAX_TOML_BYTES):
        text = text.replace("\n", "\r\n")
    with replacing(out) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
        _confirm(draft, model, out)


def _table(document: Any, model: Model, component: str) -> Any:
    if component in model.assets:
        return document["assets"][component]
    currency, kind = split(component)
    return (document["economies"][currency] if currency else document)[kind]


def _set_yields(table: Any, yields: Yields) -> None:
    if not isinstance(table.get("dividend_yield"), MutableMapping):
        table["dividend_yield"] = tomlkit.inline_table()
    for key, values in yields.model_dump(mode="json").items():
        table["dividend_yield"][key] = values


def _update_pairs(
    document: Any, pairs: dict[tuple[str, ...], tuple[float, bool]], model: Model, source: Path
) -> None:
    """Each pair has its value, and whether it must be listed: a table's own rho need not be."""
    if "file" in document.get("correlation", {}):
        table = document["correlation"]
        given = CorrelationTable.parse(table.unwrap()).read(model.drivers(), Origin(source.parent))
        listed = [{a, b} for a, b, _ in given]
        if not any(needed or set(pair) in listed for pair, (_, needed) in pairs.items()):
            return
        warn(
            f"{table['file']} holds a correlation that was fitted, so the new model file lists "
            "its pairs instead of naming it"
        )
        for key in ("file", *TableKeys.model_fields):
            table.pop(key, None)
        table["pairs"] = tomlkit.array().multiline(True)
        table["pairs"].extend([a, b, rho] for a, b, rho in given if rho or model.complete)
    for pair, (value, needed) in pairs.items():
        rows = document.get("correlation", {}).get("pairs", [])
        matching = [row for row in rows if {row[0], row[1]} == set(pair)]
        for row in matching:
            row[2] = value
        if needed and not matching:
            if "correlation" not in document:
                document["correlation"] = {}
            if "pairs" not in document["correlation"]:
                document["correlation"]["pairs"] = []
            document["correlation"]["pairs"].append([*pair, value])


def _move_paths(table: MutableMapping[str, Any], old: Path, new: Path) -> None:
    for key, value in list(table.items()):
        if isinstance(value, MutableMapping):
            _move_paths(value, old, new)
        elif key in _PATHS and isinstance(value, str) and not Path(value).is_absolute():
            table[key] = _seen_from(new, Origin(old).locate(value))


def _seen_from(folder: Path, file: Path) -> str:
    """Links are followed only where they must be: ".." from a linked folder leads elsewhere."""
    real = folder.resolve()
    try:
        path = os.path.relpath(file, folder)
        if (real / path).resolve() != file.resolve():
            path = os.path.relpath(file.resolve(), real)
    except ValueError:  # on another drive
        return file.resolve().as_posix()
    return Path(path).as_posix()


def _confirm(draft: Path, model: Model, out: Path) -> None:
    """The file must give the very model whose fit is reported."""
    with warnings.catch_warnings(), within(f"{out} is not written"):
        warnings.simplefilter("ignore", EsgWarning)
        if _numbers(Model.read(draft).tables()) != _numbers(model.tables()):
            raise InputError("the model file or its curves changed during the fit; run it again")


def _numbers(tables: Any) -> Any:
    """Without each curve's description, which holds its path."""
    if not isinstance(tables, dict):
        return tables
    skipped = "source" if "discount_factors" in tables else None
    return {key: _numbers(value) for key, value in tables.items() if key != skipped}
