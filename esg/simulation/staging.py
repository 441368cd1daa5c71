"""Where a set is built, and how it takes its place in one move.

For the target `set`, the hidden neighbour `.set.partial` holds a folder named after the run's
fingerprint, with the finished parts and a receipt for each. A lock keeps other runs out, and
the name keeps the parts of a dead run's workers away from those of another run.
"""

import ctypes
import hashlib
import json
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from esg.errors import InputError
from esg.io.files import check_folder, locked, sha256, write_note
from esg.scenarios.store import manifest
from esg.scenarios.store.manifest import Manifest, Part

_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # left by file browsers


@dataclass(frozen=True)
class Draft:
    """A set in the making. Any worker that shares the folder can add a part."""

    folder: Path

    @property
    def parts(self) -> Path:
        """The folder that becomes the set."""
        return self.folder / "set"

    def write(self, name: str, content: bytes | memoryview) -> None:
        """Put a file into the set, whole or not at all."""
        if not self.parts.is_dir():
            raise OSError(f"{self.parts} is not there; every worker must share the output folder")
        # Drafted outside the set, so that a killed writer leaves nothing in it.
        draft = self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            with draft.open("wb") as file:
                file.write(content)
                if hasattr(os, "posix_fadvise"):  # starts the disk's work without waiting for it
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            draft.replace(self.parts / name)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """Wait until all is on disk, so that a power cut cannot leave a set with hollow parts."""
        for path in self.parts.iterdir():
            with path.open("r+b") as file:
                os.fsync(file.fileno())

    def add_part(self, number: int, block: range, content: memoryview) -> Part:
        """Write one block's Parquet file, with a receipt by which a resumed run knows it."""
        part = Part(
            file=f"part-{number:07d}.parquet",
            first_scenario=block.start + 1,
            scenarios=len(block),
            bytes=len(content),
            sha256=hashlib.sha256(content).hexdigest(),
        )
        self.write(part.file, content)
        self.note(f"receipt-{number}", part.model_dump())
        return part

    def finished_part(self, number: int, block: range) -> Part | None:
        """Return the part that an earlier attempt wrote, if it is there and whole."""
        receipt = self.recall(f"receipt-{number}")
        with suppress(InputError, OSError):
            part = Part.parse(receipt)
            if part.block == block and sha256(self.parts / part.file) == part.sha256:
                return part
        return None

    def note(self, name: str, data: Any) -> None:
        """Keep plain data beside the draft, for a resumed run to `recall`."""
        write_note(self.folder / f"{name}.json", json.dumps(data))

    def recall(self, name: str) -> Any:
        """Return what was noted under this name, or None if it is missing or damaged."""
        try:
            return json.loads((self.folder / f"{name}.json").read_bytes())
        except (OSError, ValueError):
            return None


class Staging:
    """The hidden folder in which one target's set is built. Messages name the target as `shown`."""

    def __init__(self, target: Path) -> None:
        self.shown, self.target = target, target.resolve()
        if self.target == Path.cwd() or os.path.ismount(self.target):
            raise InputError(f"{target}: a set needs a folder of its own; name one inside this")
        self.root = self.target.with_name(f".{self.target.name}.partial")
        self._replaced = self.root / "replaced"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs away from the target, and put back a set that a killed run had moved."""
        busy = f"{self.shown}: another run is writing this set; wait for it, or name another folder"
        with locked(self.target.with_name(f".{self.target.name}.lock"), busy):
            if self._replaced.is_dir() and not self.target.exists():
                self._replaced.rename(self.target)  # killed between the two moves of `publish`
            yield

    def check_target(self, overwrite: bool) -> None:
        """Refuse a target unless it is free, empty, or holds only a set that may be overwritten."""
        check_folder(self.root)
        self.check_replaceable(overwrite)

    def check_replaceable(self, overwrite: bool) -> None:
        """Do as `check_target`, but allow that this run has read its own hidden folder."""
        if not self.target.exists():
            return
        if not self.target.is_dir():
            raise InputError(f"{self.shown}: this is a file; name a new folder for the set")
        names = {path.name for path in self.target.iterdir()} - _CLUTTER
        if not names:
            return
        try:
            set_files = {part.file for part in Manifest.read(self.target).parts} | {manifest.NAME}
        except InputError:
            raise InputError(
                f"{self.shown}: this folder is not a scenario set that can be read here, so it is "
                "never replaced; name a new folder"
            ) from None
        if not overwrite:
            raise InputError(f"{self.shown}: a set is there already; use --overwrite to replace it")
        if strangers := sorted(names - set_files):
            raise InputError(
                f"{self.shown}: {strangers[0]} is not part of the set, and --overwrite would "
                "delete it; move it away, or name a new folder"
            )

    def _draft(self, fingerprint: str) -> Draft:
        return Draft(self.root / f"run-{fingerprint[:16]}")

    def can_resume(self, fingerprint: str) -> bool:
        """Tell whether an unfinished run with this fingerprint has left a draft."""
        return self._draft(fingerprint).folder.is_dir()

    def draft(self, fingerprint: str, resume: bool) -> Draft:
        """Return the draft for this run: its unfinished one if `resume`, and else an empty one."""
        draft = self._draft(fingerprint)
        if not resume:
            self.discard()
        elif any(self.root.glob("run-*")) and not self.can_resume(fingerprint):
            raise InputError(
                f"{self.shown}: cannot resume, as the inputs or the program have changed since "
                "the unfinished run; leave out --resume to start again"
            )
        draft.parts.mkdir(parents=True, exist_ok=True)
        return draft

    def publish(self, draft: Draft) -> None:
        """Move a finished draft to the target, and remove the hidden folder."""
        # The receipts stay to the end. Their hashes tell our parts from those of a replaced set.
        try:
            self.move(draft)
        except OSError as error:
            raise OSError(
                f"{self.shown} was not written: {error}. The finished set is kept in {self.root}; "
                "close what has the folder open, and run again with --resume"
            ) from error
        self.discard()

    def move(self, draft: Draft) -> None:
        """Swap the draft for the target in one step, or else in two that a later run can undo."""
        if not self.target.exists():
            draft.parts.rename(self.target)
            return
        with suppress(OSError):  # a drive without permissions
            shutil.copymode(self.target, draft.parts)
        if not _exchange(draft.parts, self.target):
            shutil.rmtree(self._replaced, ignore_errors=True)
            self.target.rename(self._replaced)
            try:
                draft.parts.rename(self.target)
            except BaseException:
                self._replaced.rename(self.target)
                raise

    def discard(self) -> None:
        """Remove the hidden folder, with all unfinished work."""
        shutil.rmtree(self.root, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step where the system can, and tell whether it did.

    Python has no call for this.
    """
    if sys.platform not in ("linux", "darwin"):
        return False
    libc, a, b = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    swap, here = 2, -100  # RENAME_EXCHANGE or RENAME_SWAP, and AT_FDCWD
    if hasattr(libc, "renameat2"):
        return bool(libc.renameat2(here, a, here, b, swap) == 0)
    return hasattr(libc, "renamex_np") and libc.renamex_np(a, b, swap) == 0
