"""Reading a user's files, and writing ours whole, and never over an input."""

from esg.io.files.guard import guarded, note_input, note_sources, raise_unsaved
from esg.io.files.locking import locked, sole_writer
from esg.io.files.reading import (
    MAX_INPUT_BYTES,
    PathLike,
    decode,
    is_legacy,
    open_text,
    read_bytes,
    sha256,
)
from esg.io.files.writing import (
    all_or_none,
    check_folder,
    check_space,
    check_writable,
    replacing,
    withdraw,
    write_note,
    write_text,
)

__all__ = [
    "MAX_INPUT_BYTES",
    "PathLike",
    "all_or_none",
    "check_folder",
    "check_space",
    "check_writable",
    "decode",
    "guarded",
    "is_legacy",
    "locked",
    "note_input",
    "note_sources",
    "open_text",
    "raise_unsaved",
    "read_bytes",
    "replacing",
    "sha256",
    "sole_writer",
    "withdraw",
    "write_note",
    "write_text",
]
