"""A table of text, which a command prints and a report shows alike, and lists cut to a few."""

from collections.abc import Collection, Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """A header and rows of finished text.

    The first `left` columns hold words and are aligned left. The others hold numbers. The fields
    are in the order that `Page.table` and the terminal's `print_table` take them.
    """

    header: list[str]
    rows: list[list[str]]
    left: int = 1

    def without(self, titles: Collection[str]) -> "Table":
        """Return the table less the columns of numbers that have these titles."""
        kept = [i for i, title in enumerate(self.header) if title not in titles]
        rows = [[row[i] for i in kept] for row in self.rows]
        return Table([self.header[i] for i in kept], rows, self.left)

    def without_if_empty(self, title: str) -> "Table":
        """Return the table less the column with this title, if none of its cells has any text."""
        column = self.header.index(title)
        if any(row[column] for row in self.rows):
            return self
        return self.without([title])


def first_few(entries: Sequence[str], most: int = 4) -> str:
    """Return the first entries on one line, with the number of the others, which `--json` has."""
    shown = ", ".join(entries[:most])
    if len(entries) <= most:
        return shown
    return f"{shown}, and {len(entries) - most:,} more (--json lists them)"
