"""What the job files of `esg batch` and `esg capital` have in common.

Each is a TOML file that names a run, a book and a folder for the results, by paths that are
relative to itself. The job locks that folder while it runs, and its report lists the hash of every
file that it read.
"""

import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from esg.errors import InputError, within
from esg.io.files import PathLike, locked, sha256
from esg.io.spec import Origin
from esg.io.toml import read_toml
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book
from esg.valuation.stand_in import attach


class RunAndBook(NamedTuple):
    """The run that a job names, with its model, and the book if the job values one."""

    run_file: Path
    simulation: Simulation
    book: Book | None


@dataclass(frozen=True)
class JobFile:
    """A job file whose keys are read, but not yet checked."""

    path: Path
    tables: dict[str, Any]
    origin: Origin  # finds the files that the job names, and notes their hashes

    @classmethod
    def read(cls, path: PathLike) -> "JobFile":
        """Read a job file, and note its own hash."""
        file = Path(path)
        tables = read_toml(file)
        return cls(file, tables, Origin(file.parent, {file.name: sha256(file)}))

    def output_folder(self, key: str | None, flag: PathLike | None) -> Path:
        """Return the folder for the results: that of `--out`, or else that of the key `out`."""
        if flag is not None:
            return Path(flag)
        with within(self.path):
            if key is None:
                raise InputError("out is missing; name the folder for the results, or give --out")
            folder = self.origin.place(key)
        # A user is shown results, and not valuation/../results, unless a link makes them differ.
        shortened = Path(os.path.normpath(folder))
        return shortened if os.path.realpath(shortened) == os.path.realpath(folder) else folder

    def run_and_book(self, run: str, book: str | None, list_paths: bool = False) -> RunAndBook:
        """Read the run and the book at these paths.

        Both files are among the job's hashes under their bare names. With `list_paths`, they are
        there under the paths as the job gives them too.
        """
        origin = self.origin if list_paths else Origin(self.path.parent)
        with within(self.path):
            if origin.place(run).is_dir():
                raise InputError(
                    f"run: {run} is a folder, and a job needs a run file with a model to simulate "
                    "and stress; an imported set has none, and serves esg value --scenarios"
                )
            run_file = origin.locate(run)
            book_file = None if book is None else origin.locate(book)
        simulation = Simulation.read(run_file)
        with within(run_file):
            attach(simulation, run_file.parent)
        return RunAndBook(run_file, simulation, Book.read(book_file) if book_file else None)

    def hashes(self, simulation: Simulation, book: Book | None) -> dict[str, str]:
        """Return the SHA-256 by name of each file that the job, its run and its book have read."""
        stand_in = simulation.stand_in.inputs() if simulation.stand_in else {}
        of_book = book.inputs if book else {}
        return Origin.merged(self.origin.hashes, simulation.inputs, of_book, stand_in)


def lock_folder(folder: Path, command: str, advice: str) -> AbstractContextManager[None]:
    """Return a lock on a job's folder, which refuses a second job of that command with advice."""
    return locked(folder / f".{command}.lock", f"{folder}: another job is writing here; {advice}")
