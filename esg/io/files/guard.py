"""The files that one command or public function reads and writes, so that none is both.

`read_bytes` notes each input and `check_writable` each output. Whichever comes second raises, so
a command needs only to check its outputs and read its inputs before it starts the work.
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
    """The path without links or `..`, whether or not it exists."""
    return Path(os.path.realpath(path))


def _ignores_case(folder: Path) -> bool:
    with suppress(OSError), tempfile.NamedTemporaryFile(prefix=".esg-", dir=folder) as probe:
        return (folder / Path(probe.name).name.upper()).exists()
    return False


def _identity(path: Path) -> Hashable:
    """Equal for all spellings of one file, even one that is yet to be made."""
    target = real(path)
    for known in (target, *target.parents):
        with suppress(OSError):
            status, rest = known.stat(), str(target.relative_to(known))
            if rest != rest.casefold() and _ignores_case(known):
                rest = rest.casefold()
            # Some network drives give every file the number 0.
            return status.st_dev, status.st_ino or os.path.normcase(known), rest
    return target


def same_file(first: Path, second: Path) -> bool:
    return _identity(first) == _identity(second)


class _Files:
    def __init__(self) -> None:
        self.paths: dict[Hashable, Path] = {}

    def add(self, path: Path) -> None:
        self.paths[_identity(path)] = path

    def find(self, path: Path) -> Path | None:
        """The spelling under which this file was added."""
        found = self.paths.get(_identity(path))
        # The number of a file that has gone since may now be another's.
        return found if found and same_file(found, path) else None


class Ledger:
    def __init__(self) -> None:
        self.inputs, self.outputs, self.written = _Files(), _Files(), _Files()
        self.arguments: dict[str, Path] = {}
        self.sources: dict[str, str] = {}  # name → hash, of the files that a set was made from
        self.in_place: Path | None = None  # the input that the user asked to have updated
        self.modes: dict[Path, int] = {}  # the permissions of outputs that were withdrawn
        self.unsaved: list[str] = []  # a message for each output that failed at the end

    def note_arguments(self, given: Mapping[str, Any]) -> None:
        self.arguments = {k: Path(v) for k, v in given.items() if isinstance(v, os.PathLike)}
        model, out = given.get("model"), given.get("out")
        named = isinstance(model, str | os.PathLike) and isinstance(out, str | os.PathLike)
        if named and same_file(Path(str(model)), Path(str(out))):
            self.in_place = Path(str(model))
            self.arguments.pop("model", None)

    def read(self, path: Path) -> None:
        if not self.written.find(path):
            self._keep_apart(self.outputs.find(path), path)
            self.inputs.add(path)

    def announce(self, path: Path) -> None:
        self._keep_apart(path, self.inputs.find(path))
        self.keep_source(path)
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
        for path in self.inputs.paths.values():
            if any(same_file(folder, parent) for parent in real(path).parents):
                raise InputError(
                    f"{folder}: it holds the input {path}, which would be lost; name another folder"
                )

    def keep_source(self, output: Path) -> None:
        """A set records no paths, so its source is known by its name and its content."""
        target = real(output)
        if target.name not in self.sources or not target.is_file():
            return
        with suppress(OSError), target.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() == self.sources[target.name]:
                raise InputError(
                    f"{output}: this output would overwrite an input that the set was made from; "
                    "give the output another name"
                )

    def _keep_apart(self, output: Path | None, source: Path | None) -> None:
        if output and source and not (self.in_place and same_file(source, self.in_place)):
            raise InputError(
                f"{output}: this output would overwrite the input {source}; the command needs "
                "this file, so give the output another name"
            )


_LEDGER: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def current() -> Ledger | None:
    return _LEDGER.get()


def note_input(path: Path) -> None:
    """For a file that is streamed; `read_bytes` does this by itself."""
    if ledger := current():
        ledger.read(path)


def note_sources(hashes: Mapping[str, str]) -> None:
    """For a stored set: no output may replace a file that its manifest lists as an input."""
    if ledger := current():
        ledger.sources |= hashes
        for output in ledger.outputs.paths.values():
            ledger.keep_source(output)


def raise_unsaved() -> None:
    """Raise now for the outputs that could not be saved, rather than at the end of the command."""
    if (ledger := current()) and ledger.unsaved:
        message, ledger.unsaved = "\n".join(ledger.unsaved), []
        raise OSError(message)


def guarded(function: Callable[P, R]) -> Callable[P, R]:
    """Keep a ledger while the function runs, unless its caller keeps one.

    One input may be an output: `out` may name the `model` file, which updates it in place.
    """
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        if current():
            return function(*arguments, **keywords)
        ledger = Ledger()
        ledger.note_arguments(dict(zip(names, arguments, strict=False)) | keywords)
        token = _LEDGER.set(ledger)
        try:
            result = function(*arguments, **keywords)
            raise_unsaved()
            return result
        finally:
            _LEDGER.reset(token)
            for message in ledger.unsaved:  # another error is on its way
                warn(message)

    return call
