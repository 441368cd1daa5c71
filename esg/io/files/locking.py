"""A lock file that one process holds at a time, and that leaves nothing behind."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from esg.errors import InputError
from esg.io.files.guard import real
from esg.io.files.writing import check_place, hidden_beside, names_a_device, remove_drafts


@contextmanager
def locked(path: Path, busy: str) -> Iterator[None]:
    """Hold a lock file, or raise InputError(busy). The system frees it if the process dies.

    Folders that were made for the lock go with it, unless something has been written in them.
    """
    from filelock import FileLock, Timeout

    check_place(path)
    new_folders = [folder for folder in path.parents if not folder.exists()]
    path.parent.mkdir(parents=True, exist_ok=True)
    removes_itself = _release_removes_file(path.parent)
    lock = FileLock(path, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(busy) from None
    try:
        yield
    finally:
        # The file must be removed once only, and while it is held. A second removal could hit the
        # file of the next holder, and a third process would then lock a new one beside it.
        if not removes_itself:
            with suppress(OSError):  # Windows keeps a file that is open
                path.unlink()
        lock.release()
        with suppress(OSError):
            for folder in new_folders:
                folder.rmdir()


@contextmanager
def sole_writer(path: Path, busy: str) -> Iterator[None]:
    """Hold the lock of a large output file, and first clear away what a killed run left of it."""
    if names_a_device(path):
        yield
        return
    with locked(hidden_beside(real(path), "lock"), busy):
        remove_drafts(real(path))
        yield


def _release_removes_file(folder: Path) -> bool:
    """Return whether filelock removes its file here, which depends on version and drive."""
    from filelock import FileLock

    trial = folder / f".esg-{uuid.uuid4().hex[:8]}.lock"
    try:
        with FileLock(trial):
            pass
        return not trial.exists()
    finally:
        trial.unlink(missing_ok=True)
