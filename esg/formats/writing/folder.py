"""Replaces the files of an export in a folder all together, and leaves the user's other files.

Under a lock, the new files are written to a hidden folder of drafts. Then all the earlier files
move out before any new one moves in, so the folder never mixes two sets. An error or Ctrl-C undoes
the moves. A kill during them leaves the drafts complete: the next export finishes the moves first,
and until then our readers refuse the folder. Other drafts that a kill left are removed.
"""

import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from esg.errors import InputError
from esg.io.files import locked
from esg.io.files.guard import active_guard, real

_LOCK = ".esg-export.lock"
_NEW = Path(".esg-export", "new")  # the drafts
_LEAVING = Path(".esg-export", "leaving")  # lists the earlier files that have no successor
_OLD = Path(".esg-export", "old")  # the earlier files; it exists only while files are moving


@contextmanager
def replacing_files(
    folder: Path, files: Sequence[Path], outdated: Callable[[], Iterable[Path]] = tuple
) -> Iterator[list[Path]]:
    """Yield a draft for each of some files in a folder. They take their places only on success.

    The last file goes first and comes last, so a folder that has it has all. `outdated` gives the
    files of an earlier export that are to go without a successor.
    """
    names = [file.relative_to(folder) for file in files]
    with locked(folder / _LOCK, f"{folder}: another export is writing there; wait for it"):
        try:
            _recover(folder)
            drafts = [folder / _NEW / name for name in names]
            for draft in drafts:
                draft.parent.mkdir(parents=True, exist_ok=True)
            yield drafts
            _move(folder, names, [file.relative_to(folder) for file in outdated()])
        except OSError as error:
            raise InputError(
                f"{folder} was not written: {error}; close any of its files that is open"
            ) from error
        finally:
            if not (folder / _OLD).exists():
                shutil.rmtree(folder / _NEW.parent, ignore_errors=True)
        _remove_loose_drafts(files)
    if guard := active_guard():
        for file in files:
            guard.written.add(file)


def refuse_interrupted(folder: Path) -> None:
    """Refuse to read a folder whose files are being moved, or were when an export was killed."""
    if (folder / _OLD).exists() and _drafts(folder):
        raise InputError(f"{folder}: an export to it has not finished; wait, or export again")


def _drafts(folder: Path) -> list[Path]:
    """Return the waiting drafts as paths within the folder, with those at its top last."""
    names = [
        path.relative_to(folder / _NEW) for path in (folder / _NEW).rglob("*") if path.is_file()
    ]
    return sorted(names, key=lambda name: -len(name.parts))


def _recover(folder: Path) -> None:
    """Finish the moves of an export that was killed during them, and clear its hidden folder."""
    if (folder / _OLD).exists():
        names = _drafts(folder)
        leaving = [Path(line) for line in (folder / _LEAVING).read_text("utf-8").splitlines()]
        for name in (*reversed(names), *leaving):
            real(folder / name).unlink(missing_ok=True)
        for name in names:
            _rename(folder / _NEW / name, real(folder / name))
        shutil.rmtree(folder / _OLD)
    with suppress(FileNotFoundError):
        shutil.rmtree(folder / _NEW)


def _move(folder: Path, names: Sequence[Path], outdated: Sequence[Path]) -> None:
    """Move the earlier files out and the drafts in, or leave all as they were."""
    leaving = [name for name in outdated if name not in names]
    targets = {name: real(folder / name) for name in (*leaving, *names)}
    earlier = [name for name in reversed(targets) if targets[name].exists()]
    for name in set(names) & set(earlier):
        with suppress(OSError):  # a drive without permissions
            shutil.copymode(targets[name], folder / _NEW / name)
    moves = [(targets[name], folder / _OLD / name) for name in earlier]
    moves += [(folder / _NEW / name, targets[name]) for name in names]
    (folder / _LEAVING).write_text("\n".join(map(str, leaving)), "utf-8")
    begun = []
    try:
        (folder / _OLD).mkdir()
        for move in moves:
            begun.append(move)
            _rename(*move)
    except BaseException:
        for source, destination in reversed(begun):
            if not source.exists():
                destination.replace(source)
        shutil.rmtree(folder / _OLD, ignore_errors=True)
        raise
    shutil.rmtree(folder / _OLD, ignore_errors=True)


def _rename(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.replace(destination)


def _remove_loose_drafts(files: Sequence[Path]) -> None:
    """Remove drafts such as `.Deflateur.1a2b3c4d.csv`, which version 0.2.0 left after a kill."""
    stems = {re.sub(r"\d+", "", file.stem) for file in files}
    for folder in {file.parent for file in files}:
        for path in folder.glob(".*.csv"):
            match = re.fullmatch(r"\.(.+)\.[0-9a-f]{8}\.csv", path.name)
            if match and re.sub(r"\d+", "", match[1]) in stems:
                path.unlink(missing_ok=True)
