"""Reading a user's bytes and text."""

import codecs
import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from esg.errors import InputError
from esg.io.files.guard import note_input

PathLike = str | os.PathLike[str]
MAX_INPUT_BYTES = 64 * 2**20

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file")
        with path.open("rb") as file:
            note_input(path)
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """A file too large to hold, in the encoding that its start shows, with its line ends kept."""
    with _opened(path) as file:
        start = file.read(2**16)
        file.seek(0)
        legacy = is_legacy(start[: start.rfind(b"\n") + 1])
        encoding = _marked(start) or _unmarked(start) or ("cp1252" if legacy else "utf-8")
        with io.TextIOWrapper(file, encoding, errors="replace", newline="") as text:
            yield text


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, refused unread if it has more than `limit` bytes."""
    with _opened(path) as file:
        too_large = path.stat().st_size > limit
        data = b"" if too_large else file.read(limit + 1)
    if too_large or len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 2**20:g} MB for such a file")
    return data


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text by its byte-order mark, else `encoding`, else UTF-16, UTF-8 or Windows-1252."""
    if encoding is None and is_legacy(data):
        # Windows-1252 lacks five bytes that other code pages use; the numbers survive either way.
        return data.decode("cp1252", errors="replace")
    name = _marked(data) or encoding or _unmarked(data)
    try:
        return data.decode(name or "utf-8").lstrip("\ufeff")
    except UnicodeError:
        raise InputError(f"not {name} text; save it as UTF-8") from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding '{name}'; use a name such as 'cp1250'") from None


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def _unmarked(data: bytes) -> str | None:
    if not _is_wide(data):
        return None
    return "utf-16-be" if data[0:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"


def _is_wide(data: bytes) -> bool:
    """UTF-16 without a mark: digits and separators have a zero byte each."""
    return 8 * data[:4000].count(0) > len(data[:4000])


def is_legacy(data: bytes) -> bool:
    """Whether the text is in a code page, which nothing in a file identifies."""
    if _marked(data) or _is_wide(data):
        return False
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return True
    return False


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
