"""Streams another generator's scenarios into a stored set, which appears whole or not at all."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from esg.errors import InputError
from esg.importing.keys import FileKeys
from esg.importing.reading import Columns, Reading, in_parts, size_of
from esg.io.files import sha256
from esg.io.spec import Origin
from esg.numerics.arrays import Array
from esg.scenarios.imported.inventory import Inventory
from esg.scenarios.imported.run import KNOWN_KEYS, ImportedRun
from esg.scenarios.store import manifest, parquet
from esg.scenarios.store.imported_set import ImportedSet
from esg.scenarios.store.manifest import Manifest, Part
from esg.scenarios.workers import Workers
from esg.simulation.staging import Draft, Staging
from esg.version import __version__


def write_imported(
    source: Path,
    out: Path,
    keys: FileKeys,
    workers: Workers,
    *,
    overwrite: bool = False,
    pick: int | None = None,
    seed: int = 1,
) -> ImportedSet:
    """Import a source into the folder `out`, or only `pick` of its scenarios.

    `overwrite` allows a set there to be replaced, and `seed` changes the scenarios that are picked.
    """
    staging = Staging(out)
    staging.check_target(overwrite)
    reading = Reading(source, keys)  # before anything is made, not even a parent folder
    with _without_trace(staging), staging.locked():
        staging.check_target(overwrite)
        try:
            draft = staging.draft("import", resume=False)
            whole = _write_all(reading, draft)
            _refuse_faults(whole.inventory)
            if pick is not None:
                draft = _new_draft(staging.root / "picked")
                _write_picked(whole, draft, pick, seed, workers)
            draft.flush()
            staging.check_replaceable(overwrite)  # files may have turned up there meanwhile
            staging.move(draft)
        except OSError as error:
            raise OSError(f"{out} was not written: {error}") from error
        finally:
            staging.discard()
    reading.warn_of_losses()
    return ImportedSet(out)


@contextmanager
def temporary_set(source: Path, keys: FileKeys) -> Iterator[ImportedSet]:
    """Give a source as a set in a temporary folder. Faulty values are left for a validation."""
    reading = Reading(source, keys)
    with TemporaryDirectory(prefix="esg-") as folder:
        yield _write_all(reading, _new_draft(Path(folder)))


@contextmanager
def _without_trace(staging: Staging) -> Iterator[None]:
    """Remove the parent folders that were made for a set, if they are still empty afterwards."""
    new_folders = [folder for folder in staging.target.parents if not folder.exists()]
    try:
        yield
    finally:
        for folder in new_folders:
            with suppress(OSError):
                folder.rmdir()


def _new_draft(folder: Path) -> Draft:
    draft = Draft(folder)
    draft.parts.mkdir(parents=True)
    return draft


def _refuse_faults(inventory: Inventory) -> None:
    """Refuse values on which no valuation could stand."""
    if inventory.different_starts:
        raise InputError(
            f"{inventory.source}: {inventory.different_starts[0]}; time 0 holds today's prices, so "
            "it must be the same in every scenario, with a deflator of 1"
        )
    if inventory.bad_prices:
        raise InputError(f"{inventory.source}: {inventory.bad_prices[0]}, and must be above 0")


def _write_all(reading: Reading, draft: Draft) -> ImportedSet:
    """Write all the scenarios of a source into a draft, and return the set that is there."""
    files = reading.file.files
    with ThreadPoolExecutor(1) as executor, np.errstate(all="ignore"):
        hashes = executor.map(sha256, files)  # a large file is hashed while it is parsed
        parts = _write_parts(reading.parts(), reading.times, draft)
        inputs = dict(zip(map(str, files), hashes, strict=True))
        inventory = reading.inventory()
    inputs = Origin.merged(inputs, reading.keys.hashes)
    _write_manifest(draft, reading.run(inventory), inventory, inputs, parts)
    return ImportedSet(draft.parts)


def _write_picked(
    whole: ImportedSet, draft: Draft, count: int, seed: int, workers: Workers
) -> None:
    """Write a balanced subset of a set into a draft."""
    from esg.importing.picking import pick  # slow to import

    run, inventory = whole.run, whole.inventory
    if count > run.scenarios:
        raise InputError(
            f"{inventory.source}: it has {run.scenarios:,} scenarios to pick from, and pick is "
            f"{count:,}"
        )
    # The coins differ from file to file, so that no fixed toss favours one kind of scenario.
    content = hashlib.sha256("".join(part.sha256 for part in whole.manifest.parts).encode())
    positions = pick(whole, count, np.random.default_rng([seed, *content.digest()]), workers)

    def picked() -> Iterator[Columns]:
        for block in whole.blocks():
            here = positions[(positions >= block.start) & (positions < block.stop)] - block.start
            rows = whole.read(block, whole.state_columns)
            yield {name: values.reshape(len(block), -1)[here] for name, values in rows.items()}

    parts = _write_parts(in_parts(picked()), run.times, draft)
    note = (
        f"{count:,} of its {run.scenarios:,} scenarios are picked as a balanced subset, with the "
        f"seed {seed}; a supervisor may prescribe its own choice, such as the first ones"
    )
    _write_manifest(
        draft,
        run.replace(scenarios=count, antithetic=run.antithetic and count % 2 == 0),
        inventory.model_copy(update={"notes": (*inventory.notes, note), "draws": None}),
        whole.inputs,
        parts,
        picked=(positions + 1 + int(inventory.central and not inventory.draws)).tolist(),
    )


def _write_parts(parts: Iterable[Columns], times: Array, draft: Draft) -> list[Part]:
    """Write each part as a Parquet file, while the next one is being read."""

    def write(number: int, block: range, columns: Columns) -> Part:
        rows = {
            "scenario": np.repeat(np.arange(block.start + 1, block.stop + 1), len(times)),
            "time": np.tile(times, len(block)),
            **{
                name: np.ascontiguousarray(values, float).ravel()
                for name, values in columns.items()
            },
        }
        return draft.add_part(number, block, parquet.encode(rows))

    written: list[Future[Part]] = []
    start = 0
    with ThreadPoolExecutor(1) as executor:
        for number, columns in enumerate(parts):
            if written:
                written[-1].result()  # so that no more than two parts are in memory
            block = range(start, start + size_of(columns))
            written.append(executor.submit(write, number, block, columns))
            start = block.stop
    return [future.result() for future in written]


def _write_manifest(
    draft: Draft,
    run: ImportedRun,
    inventory: Inventory,
    inputs: Mapping[str, str],
    parts: list[Part],
    picked: Iterable[int] = (),
) -> None:
    """Write the manifest. `picked` has the source's scenarios that a subset took, from 1."""
    record = Manifest(
        format_version=manifest.FORMAT_VERSION,
        esg_version=__version__,
        run=run.model_dump(mode="json", include=KNOWN_KEYS),
        imported=inventory.model_dump(mode="json", exclude_defaults=True),
        inputs=dict(inputs),
        columns=("scenario", "time", *inventory.variables),
        corrections={},
        parts=tuple(parts),
        paths=tuple(picked),
    )
    draft.write(manifest.NAME, record.text().encode())
