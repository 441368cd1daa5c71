"""Checking an output before the work, and writing it whole or not at all."""

import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from esg.errors import InputError, warn
from esg.files.ledger import current, real


def _nearest_folder(path: Path) -> Path:
    """The nearest place above the path that exists."""
    for parent in real(path).parents:
        if parent.exists():
            return parent
    raise InputError(f"{path}: there is no such drive or share; connect it, or name another place")


def _is_device(path: Path) -> bool:
    """Such as /dev/null or a pipe, which takes bytes and must never be replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _check_place(path: Path) -> None:
    """Try for real, since permission bits say little on Windows and on network drives."""
    try:
        folder = _nearest_folder(path)
        with suppress(FileNotFoundError):  # a name too long, or a loop of links, shows here
            real(path).stat()
        tempfile.TemporaryFile(prefix=".esg-", dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{path}: cannot write in {path.parent} ({error.strerror}); choose another place"
        ) from None


def check_writable(path: Path) -> None:
    """Announce an output file, and refuse one that cannot be written, before any long work."""
    with suppress(OSError):
        if _is_device(path):
            return
    _check_place(path)
    target = real(path)
    if target.is_dir():
        raise InputError(f"{path}: this is a folder; name a file to write")
    if (target.parent / "_manifest.json").is_file():
        if target.suffix.lower() in (".parquet", ".json"):
            raise InputError(f"{path}: that could replace a file of the set; write it elsewhere")
        if not target.name.startswith(("_", ".")):
            warn(f"{path} is inside a scenario set, which pandas then cannot read; move it out")
    if ledger := current():
        ledger.announce(path)
    try:
        with suppress(FileNotFoundError):
            target.open("r+b").close()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be replaced ({error.strerror}); close it if it is open in Excel, "
            "or choose another name"
        ) from None


def check_folder(folder: Path) -> None:
    """Refuse an output folder whose content is to go, if it holds an input or cannot be made."""
    _check_place(folder)
    if ledger := current():
        ledger.announce_folder(folder)


def check_space(path: Path, needed: float, remedy: str, reusable: float = 0) -> None:
    """Refuse to start on `needed` bytes at `path` that the disk has no room for."""
    free = shutil.disk_usage(_nearest_folder(path)).free + reusable
    if needed > free:
        raise InputError(
            f"{path}: this needs about {needed / 1e9:,.3f} GB, and the disk has "
            f"{free / 1e9:,.3f} GB free; {remedy}, or make room"
        )


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{target.stem[:40]}.{uuid.uuid4().hex[:8]}{target.suffix[:20]}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden neighbour to write; it takes the place of `path` only on success.

    If the system refuses, a command goes on to its other results and fails at its end.
    """
    ledger = current()
    if not (ledger and ledger.outputs.find(path)) or ledger.written.find(path):
        check_writable(path)
    target, device = real(path), _is_device(path)
    draft = _draft_of(Path(tempfile.gettempdir(), path.name) if device else target)
    with suppress(OSError):  # writing the draft will tell
        draft.parent.mkdir(parents=True, exist_ok=True)
    whole, kept = False, None
    try:
        yield draft
        whole = True
        if device:
            with draft.open("rb") as source, path.open("wb") as sink:
                shutil.copyfileobj(source, sink)
            return
        with suppress(OSError):  # a new file, or a drive without permissions
            withdrawn = ledger.modes.get(target) if ledger else None
            draft.chmod(stat.S_IMODE(withdrawn or target.stat().st_mode))
        draft.replace(target)
        if ledger:
            ledger.written.add(path)
    except OSError as error:
        message = f"{path} was not written: {error.strerror or error}"
        if whole:
            kept = draft
            with suppress(OSError):
                kept = draft.rename(draft.with_name(f"unsaved-{draft.name[1:]}"))
            message += f"; is it open in Excel? Its new content is kept in {kept}"
        if not ledger:
            raise OSError(message) from error
        ledger.unsaved.append(message)
    finally:
        if not kept:
            with suppress(OSError):
                draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_note(path: Path, text: str) -> None:
    """Write one of the program's own records, which is no result and may be written again."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_of(path)
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def withdraw(path: Path) -> None:
    """Remove an outdated output. Its successor gets its permissions, and any link to it."""
    target = real(path)
    if target.is_file():
        if ledger := current():
            ledger.modes[target] = target.stat().st_mode
        target.unlink()


@contextmanager
def locked(path: Path, busy: str) -> Iterator[None]:
    """Hold a lock file, or raise InputError(busy). The system frees it if the process dies."""
    from filelock import FileLock, Timeout

    _check_place(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(busy) from None
    try:
        yield
    finally:
        with suppress(OSError):  # filelock tries again if it finds its file unlinked
            path.unlink()
        lock.release()
