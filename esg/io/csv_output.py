"""Small CSV files that a spreadsheet opens without running any of their text."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from esg.io.files import write_text


def as_text(text: str) -> str:
    """Return a text with an apostrophe in front if a spreadsheet would take it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table, whole or not at all, with each text guarded against running as a formula."""
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(map(as_text, header))
    for row in rows:
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in row)
    text = file.getvalue()
    # Without a byte-order mark, Excel reads accents in the machine's own code page.
    write_text(path, text if text.isascii() else "\ufeff" + text)
