"""Checking an output before the work, and writing it whole or not at all.

An output is written as a hidden draft beside its place, and renamed when it is complete. A rename
within one folder is atomic, so a crash leaves either the old file or the new. If the rename is
refused, as when the file is open in Excel, the draft is kept under a visible name.

The guard is the running command's record of its inputs and outputs (see `guard`); outside a command
there is none. A group is the files written inside one `all_or_none`.
"""

import os
import re
import shutil
import stat
import tempfile
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from esg.errors import InputError, warn
from esg.io.files.guard import active_guard, real


def _nearest_folder(path: Path) -> Path:
    """Return the nearest place above the path that exists."""
    for parent in real(path).parents:
        if parent.exists():
            return parent
    raise InputError(f"{path}: there is no such drive or share; connect it, or name another place")


def names_a_device(path: Path) -> bool:
    """Return whether a path is such as /dev/null or a pipe, which must never be replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def check_place(path: Path) -> None:
    """Refuse a path whose folder cannot be written in.

    It tries for real, since permission bits say little on Windows and on network drives.
    """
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
        if names_a_device(path):
            return
    check_place(path)
    target = real(path)
    if target.is_dir():
        raise InputError(f"{path}: this is a folder; name a file to write")
    # A folder with a manifest is a stored scenario set.
    if (target.parent / "_manifest.json").is_file():
        if target.suffix.lower() in (".parquet", ".json"):
            raise InputError(f"{path}: that could replace a file of the set; write it elsewhere")
        if not target.name.startswith(("_", ".")):
            warn(f"{path} is inside a scenario set, which pandas then cannot read; move it out")
    if guard := active_guard():
        guard.announce(path)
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
    check_place(folder)
    if guard := active_guard():
        guard.announce_folder(folder)


def check_space(path: Path, needed: float, hint: str, reusable: float = 0) -> None:
    """Refuse to start on `needed` bytes at `path` that the disk has no room for.

    `hint` says how to need less, and `reusable` is the size of earlier output that will go.
    """
    free = shutil.disk_usage(_nearest_folder(path)).free + reusable
    if needed > free:
        raise InputError(
            f"{path}: this needs about {needed / 1e9:,.3f} GB, and the disk has "
            f"{free / 1e9:,.3f} GB free; {hint}, or make room"
        )


def hidden_beside(target: Path, mark: str) -> Path:
    """Return a hidden name with a mark beside the target, short enough for any drive."""
    stem = target.stem
    if len(stem) > 40:  # the checksum keeps long names apart
        stem = f"{stem[:32]}{zlib.crc32(os.fsencode(stem)):08x}"
    return target.with_name(f".{stem}.{mark}{target.suffix[:20]}")


def _draft_of(target: Path) -> Path:
    return hidden_beside(target, uuid.uuid4().hex[:8])


def remove_drafts(target: Path) -> None:
    """Remove the drafts of a file that killed runs have left. The caller must hold a lock on it."""
    before, _, after = hidden_beside(target, "MARK").name.rpartition("MARK")
    pattern = re.compile(f"{re.escape(before)}[0-9a-f]{{8}}{re.escape(after)}")
    with suppress(OSError):  # they do no harm to the new file
        for path in target.parent.iterdir():
            if pattern.fullmatch(path.name):
                path.unlink()


def _copy_to_device(draft: Path, device: Path) -> None:
    with draft.open("rb") as source, device.open("wb") as sink:
        shutil.copyfileobj(source, sink)


def _inherit_permissions(draft: Path, target: Path) -> None:
    """Give a draft the permissions of the file that it replaces, even one that was withdrawn."""
    guard = active_guard()
    with suppress(OSError):  # a new file, or a drive without permissions
        withdrawn = guard.modes.get(target) if guard else None
        draft.chmod(stat.S_IMODE(withdrawn or target.stat().st_mode))


def _not_written(path: Path, error: OSError) -> str:
    return f"{path} was not written: {error.strerror or error}"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden neighbour to write; it takes the place of `path` only on success.

    If the system refuses, a command goes on to its other results and fails at its end. Within
    `all_or_none` it fails at once.
    """
    guard = active_guard()
    is_checked = guard and guard.outputs.find(path) and not guard.written.find(path)
    if not is_checked:
        check_writable(path)
    group = _GROUP.get()
    with _replacing_alone(path) if group is None else _replacing_in_group(path, group) as draft:
        yield draft


@contextmanager
def _replacing_alone(path: Path) -> Iterator[Path]:
    """Yield a draft, and put it in place at once. If that fails, a complete draft is kept."""
    guard = active_guard()
    target = real(path)
    is_device = names_a_device(path)
    draft = _draft_of(Path(tempfile.gettempdir(), path.name) if is_device else target)
    with suppress(OSError):  # writing the draft will tell
        draft.parent.mkdir(parents=True, exist_ok=True)
    is_complete, kept = False, None
    try:
        yield draft
        is_complete = True
        if is_device:
            _copy_to_device(draft, path)
            return
        _inherit_permissions(draft, target)
        draft.replace(target)
        if guard:
            guard.written.add(path)
    except OSError as error:
        message = _not_written(path, error)
        if is_complete:
            kept = draft
            with suppress(OSError):
                kept = draft.rename(draft.with_name(f"unsaved-{draft.name[1:]}"))
            message += f"; is it open in Excel? Its new content is kept in {kept}"
        if not guard:
            raise OSError(message) from error
        guard.unsaved.append(message)
    finally:
        if not kept:
            with suppress(OSError):
                draft.unlink()


@dataclass(frozen=True)
class _Member:
    """One file of a group. Its hidden names are fixed, so a run reuses what a killed one left."""

    path: Path
    target: Path
    draft: Path
    earlier: Path  # where the file that it replaces waits until the whole group is in place

    @classmethod
    def of(cls, path: Path) -> "_Member":
        """Return the member for an output, with its hidden names."""
        target = real(path)
        draft = target.with_name(f".new-{target.name}")
        return cls(path, target, draft, target.with_name(f".old-{target.name}"))


_GROUP: ContextVar[list[_Member] | None] = ContextVar("group", default=None)


@contextmanager
def _replacing_in_group(path: Path, group: list[_Member]) -> Iterator[Path]:
    """Yield a draft that joins a group, to be put in place when the whole group is written."""
    try:
        if names_a_device(path):  # it keeps nothing, so it has no earlier content to protect
            with tempfile.TemporaryDirectory() as folder:
                yield Path(folder, path.name)
                _copy_to_device(Path(folder, path.name), path)
            return
        member = _Member.of(path)
        group.append(member)
        member.draft.parent.mkdir(parents=True, exist_ok=True)
        member.earlier.unlink(missing_ok=True)
        yield member.draft
        _inherit_permissions(member.draft, member.target)
    except OSError as error:
        raise OSError(f"{_not_written(path, error)}; so no file was replaced") from error


@contextmanager
def all_or_none() -> Iterator[None]:
    """Hold back the files that are written inside, and put them in place together at the end.

    After an error or Ctrl-C the earlier files are as they were. The caller must hold a lock, since
    two runs would give their drafts the same names.
    """
    group: list[_Member] = []
    token = _GROUP.set(group)
    try:
        yield
        _put_in_place(group)
    finally:
        _GROUP.reset(token)
        for member in group:
            with suppress(OSError):
                member.draft.unlink()


def _put_in_place(group: list[_Member]) -> None:
    """Replace the earlier files by a group's drafts, or leave all of them as they were.

    All earlier files go before any new one comes, so that not even a kill mixes two runs.
    """
    try:
        for member in group:
            with suppress(FileNotFoundError):
                member.target.replace(member.earlier)
        for member in group:
            member.draft.replace(member.target)
    except BaseException as error:
        _take_back(group)
        if not isinstance(error, OSError):
            raise
        raise OSError(
            f"{_not_written(member.path, error)}; is it open in Excel? No file was replaced, and "
            f"the new ones are kept as {', '.join(map(str, _keep_unsaved(group)))}"
        ) from error
    for member in group:
        with suppress(OSError):
            member.earlier.unlink()
        if guard := active_guard():
            guard.written.add(member.path)


def _take_back(group: list[_Member]) -> None:
    """Undo `_put_in_place` from wherever it stopped, which the files themselves show."""
    for member in group:
        if not member.draft.exists():
            member.target.replace(member.draft)
    for member in group:
        with suppress(FileNotFoundError):
            member.earlier.replace(member.target)


def _keep_unsaved(group: list[_Member]) -> list[Path]:
    """Give a group's drafts visible names, so that the work is not lost, and return those."""
    mark = uuid.uuid4().hex[:8]
    return [
        member.draft.rename(member.target.with_name(f"unsaved-{mark}-{member.target.name}"))
        for member in group
    ]


def write_text(path: Path, text: str) -> None:
    """Write a text as UTF-8, whole or not at all, with its line ends as they are."""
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
        if guard := active_guard():
            guard.modes[target] = target.stat().st_mode
        target.unlink()
