"""Importing another generator's scenarios as a stored set."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from esg.errors import InputError, unknown
from esg.importing.keys import FileKeys
from esg.importing.writer import write_imported
from esg.io.files import PathLike, guarded
from esg.io.tables.hints import keys_through
from esg.market.curves.curve import Curve
from esg.options.declaration import Option, options_of
from esg.options.validation import OutsideOptions
from esg.scenarios.store import manifest
from esg.scenarios.store.imported_set import ImportedSet
from esg.scenarios.workers import Progress, open_workers


@guarded
def import_set(
    source: PathLike,
    out: PathLike,
    *,
    layout: PathLike | None = None,
    curve: PathLike | Mapping[str, Any] | Curve | None = None,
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
        out: The folder for the set. A failed import leaves nothing there.
        layout: The name of a built-in layout, or a description file, unless the source shows it.
        curve: Today's home curve: a curve, a file of rates, a model file, or the keys of a `curve`
            table. By default it is the source's own bonds at time 0.
        spots: Today's price of each asset that has a total return and no price. Its price then
            follows that, less any dividend yields, so that options on it can be valued.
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
    known = ["columns", "ignore", *options_of(OutsideOptions, Option)]
    if strangers := [key for key in settings if key not in known]:
        raise unknown("keyword", strangers[0], known)
    for key, number, least in (("pick", pick, 1), ("seed", seed, 0)):
        if number is not None and (type(number) is not int or number < least):
            raise InputError(f"{key} must be a whole number, {least} or more (got {number!r})")
    if seed is not None and pick is None:
        raise InputError("seed is for picking scenarios; give pick too, or leave it out")
    if (Path(source) / manifest.NAME).exists():
        raise InputError(
            f"{source}: this is a set already; to pick from it, export it and import that file"
        )
    with keys_through("--curve-key"):
        keys = FileKeys.of(curve, layout=layout, spots=spots, **settings)
    with open_workers(threads, None, progress) as workers:
        return write_imported(
            Path(source),
            Path(out),
            keys,
            workers,
            overwrite=overwrite,
            pick=pick,
            seed=1 if seed is None else seed,
        )
