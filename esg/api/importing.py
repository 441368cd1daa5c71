"""Importing another generator's scenarios as a stored set."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from esg.api.arguments import ModelObject, as_model, in_folder
from esg.errors import InputError
from esg.importing.keys import FileKeys
from esg.importing.writer import write_imported
from esg.io.files import PathLike, guarded
from esg.io.tables.hints import keys_through
from esg.market.curves.curve import Curve
from esg.options.keywords import Keyword, keywords_of_family, public
from esg.options.validation import OutsideOptions
from esg.scenarios.store import manifest
from esg.scenarios.store.imported_set import ImportedSet
from esg.scenarios.workers import Progress, open_workers

FILE_KEYWORDS = keywords_of_family(OutsideOptions) | {
    "columns": Keyword("The file's headers for the key columns, such as SIMULATION.", "dict"),
    "ignore": Keyword("Its labels to leave out.", "list"),
}


@public(FILE_KEYWORDS)
@guarded
def import_set(
    source: PathLike,
    out: PathLike | None = None,
    *,
    layout: PathLike | None = None,
    curve: PathLike | Mapping[str, Any] | Curve | ModelObject | None = None,
    spots: Mapping[str, float] | None = None,
    pick: int | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> ImportedSet:
    """Turn another generator's scenarios into a stored set, which has columns and no model.

    Args:
        source: Its file, workbook or folder.
        out: The folder for the set. A failed import leaves nothing there. By default it is a
            temporary one, which is deleted when the set is no longer in use.
        layout: The name of a built-in layout, or a description file, unless the source shows it.
        curve: Today's home curve: a curve, a file of rates, a model or its file, or the keys of a
            `curve` table. By default it is the source's own bonds at time 0.
        spots: Today's price by asset, so that options on it can be valued. A price index is scaled
            to that. Without one, the price follows the total return, less any dividend yields.
        pick: How many scenarios to keep, as a balanced subset; by default all are kept.
        seed: Which of the equally good subsets is picked.
        overwrite: Whether to replace a set that is there.
        threads: How many threads to use, by default all cores. The values do not depend on it.
        progress: Is called with (stage, done, total) as the work goes on.
        **settings: The command's other flags, with underscores, such as `measure="real-world"`.
            `variables`, `columns` and `currencies` are dicts, and `ignore` is a list.

    Returns:
        The stored set, which `validate`, `value` and `export` take.
    """
    for key, number, least in (("pick", pick, 1), ("seed", seed, 0)):
        if number is not None and (type(number) is not int or number < least):
            raise InputError(f"{key} must be a whole number, {least} or more (got {number!r})")
    if seed is not None and pick is None:
        raise InputError("seed is for picking scenarios; give pick too, or leave it out")
    if (Path(source) / manifest.NAME).exists():
        raise InputError(
            f"{source}: this is a set already; to pick from it, export it and import that file"
        )
    keys = file_keys(curve, layout=layout, spots=spots, **settings)
    choices: dict[str, Any] = {"pick": pick, "seed": 1 if seed is None else seed}
    with open_workers(threads, None, progress) as workers:
        return in_folder(
            out,
            lambda path: write_imported(
                Path(source), path, keys, workers, overwrite=overwrite, **choices
            ),
        )


def file_keys(curve: Any, **settings: Any) -> FileKeys:
    """Return what the user says of another generator's file. A model gives its nominal curve."""
    if isinstance(curve, ModelObject):
        model = as_model(curve)
        return replace(FileKeys.of(model.nominal.curve, **settings), hashes=model.inputs)
    with keys_through("--curve-key"):
        return FileKeys.of(curve, **settings)
