"""The guard that keeps a command or a public function from writing over its own inputs.

`read_bytes` notes each input and `check_writable` each output. Whichever comes second raises, so
a command needs only to check its outputs and read its inputs before it starts the work.

A stored set is a folder of scenarios. Its manifest lists the files that it was made from, and those
are protected too once the set is opened.
"""

import functools
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from esg.errors import InputError, warn

P = ParamSpec("P")
R = TypeVar("R")


def real(path: Path) -> Path:
    """Return the path without links or `..`, whether or not it exists."""
    return Path(os.path.realpath(path))


def _ignores_case(folder: Path) -> bool:
    """Return whether names in this folder are the same in any letter case, by trying one."""
    with suppress(OSError), tempfile.NamedTemporaryFile(prefix=".esg-", dir=folder) as probe:
        return (folder / Path(probe.name).name.upper()).exists()
    return False


def _identity(path: Path) -> Hashable:
    """Return a key that is equal for all spellings of one file, even one that is yet to be made.

    It is the system's number for the nearest place that exists, with the path from there on.
    """
    target = real(path)
    for known in (target, *target.parents):
        with suppress(OSError):
            status, remainder = known.stat(), str(target.relative_to(known))
            if remainder != remainder.casefold() and _ignores_case(known):
                remainder = remainder.casefold()
            # Some network drives give every file the number 0.
            return status.st_dev, status.st_ino or os.path.normcase(known), remainder
    return target


def same_file(first: Path, second: Path) -> bool:
    """Return whether two paths lead to one file, through links or in another letter case too."""
    return _identity(first) == _identity(second)


class _FileSet:
    """A set of files, in which a file is found under any spelling of its path."""

    def __init__(self) -> None:
        self.paths: dict[Hashable, Path] = {}

    def add(self, path: Path) -> None:
        self.paths[_identity(path)] = path

    def find(self, path: Path) -> Path | None:
        """Return the spelling under which this file was added, or None if it was not."""
        spelling = self.paths.get(_identity(path))
        # The number of a file that has gone since may now be another's.
        return spelling if spelling and same_file(spelling, path) else None


class FileGuard:
    """The record of the files that one command reads, means to write, and has written."""

    def __init__(self) -> None:
        self.inputs = _FileSet()
        self.outputs = _FileSet()  # announced, whether or not they are written yet
        self.written = _FileSet()
        self.arguments: dict[str, Path] = {}  # the command's paths, by their parameter
        self.sources: dict[str, str] = {}  # name → hash, of the files that a set was made from
        self.in_place: Path | None = None  # the input that the user asked to have updated
        self.modes: dict[Path, int] = {}  # the permissions of outputs that were withdrawn
        self.unsaved: list[str] = []  # a message for each output that failed at the end

    def note_arguments(self, given: Mapping[str, Any]) -> None:
        """Record a command's paths, and whether `out` asks to update the `model` file in place."""
        self.arguments = {
            name: Path(value) for name, value in given.items() if isinstance(value, os.PathLike)
        }
        model, out = given.get("model"), given.get("out")
        named = isinstance(model, str | os.PathLike) and isinstance(out, str | os.PathLike)
        if named and same_file(Path(str(model)), Path(str(out))):
            self.in_place = Path(str(model))
            self.arguments.pop("model", None)

    def read(self, path: Path) -> None:
        """Record an input, and refuse it if an output is to replace it.

        A file that this command has written itself may be read back, and is no input.
        """
        if not self.written.find(path):
            self._refuse_overlap(self.outputs.find(path), path)
            self.inputs.add(path)

    def announce(self, path: Path) -> None:
        """Record an output, and refuse it if it is an input or another output."""
        self._refuse_overlap(path, self.inputs.find(path))
        self.protect_source(path)
        names = [name for name, other in self.arguments.items() if same_file(path, other)]
        if len(names) > 1:
            raise InputError(
                f"{path}: this one file is given for both {names[0]} and {names[1]}; the command "
                "needs this file once only, so give each output a name of its own"
            )
        if self.written.find(path):
            raise InputError(f"{path}: another output went to this file; give each its own name")
        self.outputs.add(path)

    def announce_folder(self, folder: Path) -> None:
        """Refuse an output folder whose content is to go, if it holds an input."""
        for path in self.inputs.paths.values():
            if any(same_file(folder, parent) for parent in real(path).parents):
                raise InputError(
                    f"{folder}: it holds the input {path}, which would be lost; name another folder"
                )

    def protect_source(self, output: Path) -> None:
        """Refuse an output that would replace a file from which a stored set was made.

        A set records no paths, so such a file is known by its name and its content.
        """
        target = real(output)
        if target.name not in self.sources or not target.is_file():
            return
        with suppress(OSError), target.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() == self.sources[target.name]:
                raise InputError(
                    f"{output}: this output would overwrite an input that the set was made from; "
                    "give the output another name"
                )

    def _refuse_overlap(self, output: Path | None, source: Path | None) -> None:
        """Refuse one file as both an output and an input, unless it is to be updated in place."""
        if output and source and not (self.in_place and same_file(source, self.in_place)):
            raise InputError(
                f"{output}: this output would overwrite the input {source}; the command needs "
                "this file, so give the output another name"
            )


_GUARD: ContextVar[FileGuard | None] = ContextVar("guard", default=None)


def active_guard() -> FileGuard | None:
    """Return the guard of the command that is running, or None outside a `guarded` function."""
    return _GUARD.get()


def note_input(path: Path) -> None:
    """Record a file as an input. `read_bytes` and `open_text` do this by themselves."""
    if guard := active_guard():
        guard.read(path)


def note_sources(hashes: Mapping[str, str]) -> None:
    """Protect the files that a stored set's manifest lists as inputs, given by name and hash."""
    if guard := active_guard():
        guard.sources |= hashes
        for output in guard.outputs.paths.values():
            guard.protect_source(output)


def raise_unsaved() -> None:
    """Raise now for the outputs that could not be saved, rather than at the end of the command."""
    guard = active_guard()
    if guard and guard.unsaved:
        message = "\n".join(guard.unsaved)
        guard.unsaved.clear()
        raise OSError(message)


def guarded(function: Callable[P, R]) -> Callable[P, R]:
    """Return the function with a `FileGuard` active while it runs, unless its caller has one.

    One input may be an output: `out` may name the `model` file, which updates it in place.
    """
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        if active_guard():
            return function(*arguments, **keywords)
        guard = FileGuard()
        guard.note_arguments(dict(zip(names, arguments, strict=False)) | keywords)
        token = _GUARD.set(guard)
        try:
            result = function(*arguments, **keywords)
            raise_unsaved()
            return result
        finally:
            _GUARD.reset(token)
            for message in guard.unsaved:  # another error is on its way
                warn(message)

    return call
