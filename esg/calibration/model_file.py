"""The user's model file, written again with fitted values and otherwise as it stood.

Comments, layout and line endings stay. Relative paths are rewritten to work from the new folder.
The new file takes its place only after it has been read back and gives the fitted model.
"""

import os
import tomllib
import warnings
from collections.abc import Callable, Iterable, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from esg.calibration.parameters import Parameter
from esg.calibration.results import Calibration, FittedParameter
from esg.errors import EsgWarning, InputError, warn, within
from esg.io.files import read_bytes, replacing
from esg.io.spec import Origin
from esg.io.tables.table import TableKeys
from esg.io.toml import MAX_TOML_BYTES, read_toml_text
from esg.models.correlation import CorrelationTable
from esg.models.indices.base import Yields
from esg.models.model import Model
from esg.models.names import split

_PATH_KEYS = ("file", "transitions")  # the keys that may hold a path


class _NewPair(NamedTuple):
    """A fitted correlation between two drivers."""

    drivers: tuple[str, ...]
    value: float
    must_be_listed: bool  # a component's own rho has its key, and is updated only if it is listed


def write_model(calibration: Calibration, source: Path, out: Path) -> None:
    """Write the model file `source` to `out`, with a calibration's values and dividend yields."""

    def set_yields(document: Any) -> None:
        for name, fit in calibration.fits.items():
            if fit.dividends:
                _set_yields(_table_of(document, calibration.model, name), fit.dividends)

    values = [
        (fitted.parameter, fitted.value)
        for fitted in calibration.parameters()
        if _must_be_written(fitted)
    ]
    write_values(calibration.model, values, source, out, set_yields)


def _must_be_written(fitted: FittedParameter) -> bool:
    """Return whether the value moved, or was fitted and may be missing from the file.

    A file may leave out a correlation between components, or the default rate of a rating.
    """
    may_be_missing = not fitted.parameter.component or bool(fitted.parameter.rating)
    return fitted.value != fitted.start or (may_be_missing and not fitted.is_fixed)


def write_values(
    model: Model,
    values: Iterable[tuple[Parameter, float]],
    source: Path,
    out: Path,
    edit: Callable[[Any], None] | None = None,
) -> None:
    """Write the model file `source` to `out` with these values, after which it must give `model`.

    `edit` makes any further change to the TOML document.
    """
    document: Any = tomlkit.parse(read_toml_text(source))
    pairs = []
    for parameter, value in values:
        if not parameter.component:
            pairs.append(_NewPair(parameter.drivers(model), value, must_be_listed=True))
            continue
        _set_value(_table_of(document, model, parameter.component), parameter, value)
        if parameter.is_correlation and not parameter.time:  # a listed pair is that of time 0
            pairs.append(_NewPair(parameter.drivers(model), value, must_be_listed=False))
    _update_pairs(document, pairs, model, source)
    if edit:
        edit(document)
    if source.parent.resolve() != out.parent.resolve():
        _move_paths(document, source.parent, out.parent)

    text = _as_text(document, out)
    if b"\r\n" in read_bytes(source, MAX_TOML_BYTES):
        text = text.replace("\n", "\r\n")
    with replacing(out) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
        _confirm(draft, model, out)


def _as_text(document: Any, out: Path) -> str:
    """Return the edited file. If its layout has not survived the edits, the fit still must."""
    text = tomlkit.dumps(document)
    with suppress(tomllib.TOMLDecodeError):
        if tomllib.loads(text) == document.unwrap():
            return text
    warn(f"{out} is written without the comments and the layout of the model file")
    return tomlkit.dumps(document.unwrap())


def _table_of(document: Any, model: Model, component: str) -> Any:
    if component in model.assets:
        return document["assets"][component]
    currency, kind = split(component)
    economy = document["economies"][currency] if currency else document
    return economy[kind]


def _set_value(table: Any, parameter: Parameter, value: float) -> None:
    """Set a parameter in its component's table, adding any inner table that the file leaves out."""
    for key in parameter.path[:-1]:
        if isinstance(key, str) and key not in table:
            table[key] = tomlkit.inline_table()
        table = table[key]
    table[parameter.path[-1]] = value


def _set_yields(table: Any, yields: Yields) -> None:
    if not isinstance(table.get("dividend_yield"), MutableMapping):
        table["dividend_yield"] = tomlkit.inline_table()
    for key, values in yields.model_dump(mode="json").items():
        table["dividend_yield"][key] = values


def _update_pairs(document: Any, pairs: list[_NewPair], model: Model, source: Path) -> None:
    """Put the fitted correlations into `[correlation]`, which is added if it is needed."""
    if "file" in document.get("correlation", {}):
        _list_pairs_of_file(document["correlation"], pairs, model, source)
    for pair in pairs:
        rows = document.get("correlation", {}).get("pairs", [])
        matching = [row for row in rows if {row[0], row[1]} == set(pair.drivers)]
        for row in matching:
            row[2] = pair.value
        if pair.must_be_listed and not matching:
            if "correlation" not in document:
                document["correlation"] = {}
            if "pairs" not in document["correlation"]:
                document["correlation"]["pairs"] = []
            # After a last row that is followed by a comment, tomlkit would leave out the comma.
            document["correlation"]["pairs"].insert(0, [*pair.drivers, pair.value])


def _list_pairs_of_file(table: Any, pairs: list[_NewPair], model: Model, source: Path) -> None:
    """List the pairs of a matrix file in its place, if the fit changed any of them.

    The matrix file itself is the user's, and may serve other models, so it is never changed.
    """
    given = CorrelationTable.parse(table.unwrap()).read(model.drivers(), Origin(source.parent))
    listed = [{first, second} for first, second, _ in given]
    if not any(pair.must_be_listed or set(pair.drivers) in listed for pair in pairs):
        return
    warn(
        f"{table['file']} holds a correlation that was fitted, so the new model file lists "
        "its pairs instead of naming it"
    )
    for key in ("file", *TableKeys.model_fields):
        table.pop(key, None)
    table["pairs"] = tomlkit.array().multiline(True)
    # A completion would fill in a pair of 0 that was left out.
    table["pairs"].extend([a, b, rho] for a, b, rho in given if rho or model.complete)


def _move_paths(table: MutableMapping[str, Any], old_folder: Path, new_folder: Path) -> None:
    """Rewrite each relative path in a table, and in those within it, for the new folder."""
    for key, value in list(table.items()):
        if isinstance(value, MutableMapping):
            _move_paths(value, old_folder, new_folder)
        elif key in _PATH_KEYS and isinstance(value, str) and not Path(value).is_absolute():
            table[key] = _path_from(new_folder, Origin(old_folder).locate(value))


def _path_from(folder: Path, file: Path) -> str:
    """Return the path that leads from a folder to a file.

    Links are followed only where they must be: ".." from a linked folder leads elsewhere.
    """
    real_folder = folder.resolve()
    try:
        path = os.path.relpath(file, folder)
        if (real_folder / path).resolve() != file.resolve():
            path = os.path.relpath(file.resolve(), real_folder)
    except ValueError:  # the file is on another drive
        return file.resolve().as_posix()
    return Path(path).as_posix()


def _confirm(draft: Path, model: Model, out: Path) -> None:
    """Raise unless the draft gives the very model whose fit is reported."""
    with warnings.catch_warnings(), within(f"{out} is not written"):
        warnings.simplefilter("ignore", EsgWarning)
        if _without_sources(Model.read(draft).tables()) != _without_sources(model.tables()):
            raise InputError("the model file or its curves changed during the fit; run it again")


def _without_sources(tables: Any) -> Any:
    """Return a model's tables without each curve's description, which holds its path."""
    if not isinstance(tables, dict):
        return tables
    is_curve = "discount_factors" in tables
    return {
        key: _without_sources(value)
        for key, value in tables.items()
        if not (is_curve and key == "source")
    }
