"""The one search for a table's header, whatever the layout of the file.

`find_header` walks down from the top of a file and asks a rule what each row is. The rule is all
that differs between layouts:

- `first_that(test)` suits a header that can be told on sight, as a publisher's can;
- `best_above_data(score, is_data)` suits one that is only more likely than the rows around it;
- `esg.io.tables.layout` has the rule for a user's table of unknown layout.

A row can be of any type, such as a `Row` of cells or a line of text. No row is read past the one
that ends the search, so a file can be streamed.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import islice
from typing import Any, Generic, TypeVar

R = TypeVar("R")

# A judgement: it leaves room for any real title, and keeps a long file from being searched whole.
MAX_TITLE_ROWS = 100


class Role(Enum):
    """What a rule takes a row for."""

    TITLE = auto()  # text that is no part of the table
    NEW_TITLE = auto()  # a title which shows that the candidate above it was a title too
    UNDECIDED = auto()  # a title if a header follows, and data otherwise
    CANDIDATE = auto()  # the header, unless a later row takes its place
    HEADER = auto()  # the header for certain; this ends the search
    DATA = auto()  # the first row of data; this ends the search


@dataclass
class TableTop(Generic[R]):
    """The first rows of a file, and which of them is the header."""

    rows: list[R] = field(default_factory=list)  # those that have been judged
    position: int | None = None  # of the header among them, or None if there is none
    title_rows: int = 0  # where the data starts if there is no header

    @property
    def header(self) -> R | None:
        """The row that is the header, or None if there is none."""
        return None if self.position is None else self.rows[self.position]

    @property
    def titles(self) -> list[R]:
        """The rows above the header, or above the data if there is no header."""
        return self.rows[: self.title_rows if self.position is None else self.position]


# A rule gets a row, and what has been made of the rows above it.
HeaderRule = Callable[[R, TableTop[R]], Role]


def find_header(
    rows: Iterable[R], rule: HeaderRule[R], limit: int | None = MAX_TITLE_ROWS
) -> TableTop[R]:
    """Return the top of a table, with the header that `rule` finds in the first `limit` rows."""
    top: TableTop[R] = TableTop()
    for position, row in enumerate(islice(rows, limit)):
        role = rule(row, top)
        if role is Role.DATA:
            break
        top.rows.append(row)
        if role in (Role.TITLE, Role.NEW_TITLE):
            top.title_rows = position + 1
        if role is Role.NEW_TITLE:
            top.position = None
        if role in (Role.CANDIDATE, Role.HEADER):
            top.position = position
        if role is Role.HEADER:
            break
    return top


def first_that(is_header: Callable[[R], object]) -> HeaderRule[R]:
    """Return the rule that the header is the first row for which `is_header` is true."""

    def rule(row: R, top: TableTop[R]) -> Role:
        return Role.HEADER if is_header(row) else Role.TITLE

    return rule


def best_above_data(score: Callable[[R], Any], is_data: Callable[[R], bool]) -> HeaderRule[R]:
    """Return the rule that the header is the row above the data with the highest score.

    Of rows with the same score, the one nearest to the data wins. A row whose score is None
    cannot be the header.
    """

    def rule(row: R, top: TableTop[R]) -> Role:
        if is_data(row):
            return Role.DATA
        points = score(row)
        if points is None or (top.header is not None and points < score(top.header)):
            return Role.TITLE
        return Role.CANDIDATE

    return rule
