"""How hot loops are compiled: without the GIL, without fast-math, and cached on disk."""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import caching, event

F = TypeVar("F", bound=Callable[..., Any])

# Fast-math would let vector and scalar loops round differently, and a scenario would then
# depend on its place in a block. NumPy's error model leaves out the zero checks that stop
# a loop from vectorising.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def inline(function: F) -> F:
    """Compile a scalar function into each kernel that calls it.

    Import such a function by name, so that the kernels' cache notices when its file changes.
    """
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def kernel(function: F) -> F:
    """Compile a function on its first call, and keep the machine code on disk."""
    # numba notices a change in a kernel's own file only, and would go on running old code
    # from another. So the files it draws on become part of the name that it is cached under.
    function.__qualname__ += "_" + _digest(function.__module__)
    try:
        return _cached(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return _cached_in_temporary_folder(function)


def _cached(function: F) -> F:
    compiled = numba.njit(cache=True, **_OPTIONS)(function)
    if files := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        files.__class__ = _CheckedFiles  # numba has no setting for this
    return cast(F, compiled)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Cache files that end in their own hash. One that is damaged counts as missing.

    Catching errors would not do: damaged machine code can crash, or give wrong numbers.
    """

    def _dump(self, content: Any) -> bytes:
        data = super()._dump(content)
        return data + hashlib.sha256(data).digest()

    def _is_whole(self, path: str, start: bytes = b"") -> bool:
        """Tell whether a file begins with `start`, and ends in the hash of what lies between."""
        with suppress(OSError):
            data = Path(path).read_bytes()
            digest = hashlib.sha256(data[len(start) : -32]).digest()
            return data.startswith(start) and data.endswith(digest)
        return False

    def _load_index(self) -> Any:
        version = pickle.dumps(self._version, protocol=-1)
        return super()._load_index() if self._is_whole(self._index_path, version) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if self._is_whole(self._data_path(name)) else None

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run its compiling, and no more
            super().save(key, data)


def interleaved(vectors: int) -> Callable[[F], F]:
    """Return a decorator, to stand above `kernel`, that has its loops work on several vectors.

    A long chain of dependent operations otherwise leaves the processor waiting on itself.
    """

    def mark(function: F) -> F:
        _INTERLEAVING.counts[function] = vectors
        return function

    return mark


class _Interleaving(event.Listener):
    """Sets LLVM's global option for interleaving while a kernel that asks for it compiles."""

    def __init__(self) -> None:
        self.counts: dict[Any, int] = {}

    def on_start(self, happening: Any) -> None:
        if vectors := self.counts.get(happening.data["dispatcher"]):
            llvm.set_option("", f"-force-vector-interleave={vectors}")

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"] in self.counts:
            llvm.set_option("", "-force-vector-interleave=0")


_INTERLEAVING = _Interleaving()
event.register("numba:compile", _INTERLEAVING)


@inline
def in_turn(count: int) -> Any:
    """Return `range(count)` for a loop that reads row k of an array and writes row k + 1.

    With a plain range, LLVM checks for overlap once for all rows, finds it, and runs the inner
    loops unvectorised. It cannot see through an array, so it checks each pair of rows.
    """
    return np.arange(count)


def _digest(module: str) -> str:
    """Return a hash of a module's source and constants, and of all the kernels that it imports."""
    digest, waiting, seen = hashlib.sha256(), [module], {module}
    while waiting:
        names = vars(sys.modules[waiting.pop()])
        digest.update(_source(names.get("__file__")))
        for name, value in list(names.items()):
            if name.isupper() and isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            elif name.isupper() and isinstance(value, tuple | float | int | np.number):
                digest.update(repr(value).encode())
            elif type(value).__module__.startswith("numba.") and callable(value):
                home = getattr(value, "__module__", "numba")
                if home not in seen and not home.startswith("numba"):
                    seen.add(home)
                    waiting.append(home)
    return digest.hexdigest()[:10]


@cache
def _source(file: str | None) -> bytes:
    return Path(file).read_bytes() if file and Path(file).is_file() else b""


def _cached_in_temporary_folder(function: F) -> F:
    """Compile with a cache in a private temporary folder, or without one if that fails too."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    before = numba.config.CACHE_DIR
    try:
        folder = Path(tempfile.gettempdir()) / f"esg-kernels-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        # A cache holds code, so one that another user made is not to be trusted.
        if folder.lstat().st_uid == user:
            numba.config.CACHE_DIR = str(folder)
            return _cached(function)
    except (OSError, RuntimeError):
        pass
    finally:
        numba.config.CACHE_DIR = before
    return cast(F, numba.njit(**_OPTIONS)(function))
