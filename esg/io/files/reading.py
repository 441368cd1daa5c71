"""Reading a user's file as bytes or text, with a clear error for each way in which that fails.

`read_bytes` and `open_text` record their file as an input, so that no output can replace it. Text
is in the encoding that its first bytes show. Text that is not Unicode is taken to be Windows-1252,
which is what Excel saves in western Europe and America.
"""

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
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """Open an input file, and turn the system's errors into ones that name it."""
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
    """Open a text file for streaming, in the encoding that its start shows, keeping line ends."""
    with _opened(path) as file:
        start = file.read(2**16)
        file.seek(0)
        whole_lines = start[: start.rfind(b"\n") + 1]  # the cut may have split a character
        fallback = "cp1252" if is_legacy(whole_lines) else "utf-8"
        encoding = _encoding_by_mark(start) or _utf16_without_mark(start) or fallback
        with io.TextIOWrapper(file, encoding, errors="replace", newline="") as text:
            yield text


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, or refuse it unread if it has more than `limit` bytes."""
    with _opened(path) as file:
        too_large = path.stat().st_size > limit
        data = b"" if too_large else file.read(limit + 1)
    if too_large or len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 2**20:g} MB for such a file")
    return data


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return the text by its byte-order mark, else `encoding`, else as UTF-16, UTF-8 or cp1252."""
    if encoding is None and is_legacy(data):
        # Windows-1252 lacks five bytes that other code pages use; the numbers survive either way.
        return data.decode("cp1252", errors="replace")
    name = _encoding_by_mark(data) or encoding or _utf16_without_mark(data)
    try:
        return data.decode(name or "utf-8").lstrip("\ufeff")
    except UnicodeError:
        raise InputError(f"not {name} text; save it as UTF-8") from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding '{name}'; use a name such as 'cp1250'") from None


def _encoding_by_mark(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)


def _utf16_without_mark(data: bytes) -> str | None:
    """Return the UTF-16 whose byte order the zero bytes show, or None for other text."""
    if not _looks_like_utf16(data):
        return None
    return "utf-16-be" if data[0:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"


def _looks_like_utf16(data: bytes) -> bool:
    """Return whether over an eighth of the bytes are 0. In UTF-16 each digit has such a byte."""
    return 8 * data[:4000].count(0) > len(data[:4000])


def is_legacy(data: bytes) -> bool:
    """Return whether the text is not Unicode but in a code page, which no file identifies."""
    if _encoding_by_mark(data) or _looks_like_utf16(data):
        return False
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return True
    return False


def sha256(path: Path) -> str:
    """Return the SHA-256 hash of a file's content, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
