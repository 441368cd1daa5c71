"""Telling the header and the data of a user's table from the titles above and the notes below.

Nothing is known of such a table in advance, except perhaps some names of its columns. The rules
here share one principle: a row that may be data is never passed over. It stays in the table, where
reading it gives an error that names its line.

A value is a cell that is a number, a term or a date, as against a label. The side of a matrix is
its column of labels, and the corner is the header's cell above that column.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from esg.errors import InputError, warn
from esg.io.tables.cells import fold, is_date, is_error, is_missing, is_value, show, tenor, words
from esg.io.tables.header import MAX_TITLE_ROWS, Role, TableTop, find_header
from esg.io.tables.labels import bare_name
from esg.io.tables.scales import note_states_scale
from esg.io.tables.sources.grid import Grid
from esg.io.tables.sources.rows import Row, cells_down, without_rows

_UNIT_ALONE = re.compile(
    r"[(\[].*[)\]]|(in )?(% ?(p\.?a\.?)?|pct|percent|bps?|decimals?|years|yrs|months|days"
    r"|[€$£]|eur|usd|gbp|chf)",
    re.I,
)
_CONVENTION = re.compile(r"continuous|compound|log.?normal", re.I)
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "totaal")
_DATE_WORDS = {"date", "datum", "as", "stichtag"}  # `as` of `As of`


class Layout(NamedTuple):
    """The parts of a user's table."""

    title: str  # the text above the header, with a line for each row
    header: Row | None  # with the units in brackets, if they have a row of their own
    rows: Sequence[Row]  # the data


def find_layout(grid: Grid, expected: set[str]) -> Layout:
    """Return the title, header and data of a table, given the folded names that it may have."""
    first_rows = grid.rows[:MAX_TITLE_ROWS]
    rule = _UnknownLayout(first_rows, expected)
    top = find_header(first_rows, rule.role_of)
    header, start = top.header, top.title_rows
    if top.position is not None:
        start = top.position + 1
        if rule.has_units_row(top.position):
            header = _with_units(first_rows[top.position], first_rows[start])
            start += 1
    return Layout(title_of(top.titles), header, without_notes(grid, grid.rows[start:]))


def title_of(rows: Sequence[Row]) -> str:
    """Return the rows above a header as one text, with a line for each."""
    return "\n".join(" ".join(map(show, row.filled())) for row in rows)


class _UnknownLayout:
    """The rule by which `find_header` judges the first rows of a user's table."""

    def __init__(self, rows: Sequence[Row], expected: set[str]) -> None:
        self._rows = rows
        self._expected = expected
        # The table is as wide as the rows that hold most of its figures.
        counts = Counter(len(row.filled()) for row in rows if not _is_text(row))
        self._width = max(counts, key=lambda size: (counts[size] * size, size), default=1)

    def role_of(self, row: Row, top: TableTop[Row]) -> Role:
        """Return what a row is, given what has been made of the rows above it."""
        if self._is_comment(row):
            return Role.TITLE
        if _is_text(row):
            return self._role_of_text(row, top)
        return self._role_with_values(row, top)

    def has_units_row(self, header: int) -> bool:
        """Return whether a row of units stands right under the header at this position."""
        if header + 1 == len(self._rows):
            return False
        return _is_units(self._rows[header + 1], self._rows[header])

    def _is_comment(self, row: Row) -> bool:
        """Return whether a row is a remark, as against NumPy's header, which also starts with #."""
        return _is_remark(row) and not (_is_text(row) and len(row.filled()) == self._width > 1)

    def _role_of_text(self, row: Row, top: TableTop[Row]) -> Role:
        """Return the role of a row without values. The last that fits the table is the header."""
        if top.header is not None:
            follows_header = top.position == len(top.rows) - 1
            if follows_header and _is_units(row, top.header):
                return Role.DATA  # `find_layout` joins it to the header
            if self._count_expected(top.header) > self._count_expected(row):
                return Role.DATA
        if _is_damaged(row):
            return Role.DATA
        has_blank_corner = row.cells[0] == "" and self._width == 2
        if len(row.filled()) > 1 or self._width == 1 or has_blank_corner:
            return Role.CANDIDATE
        return Role.TITLE

    def _role_with_values(self, row: Row, top: TableTop[Row]) -> Role:
        """Return the role of a row with values, which may yet be a header or part of the title."""
        filled, width, candidate = row.filled(), self._width, top.header
        below = self._rows[len(top.rows) + 1 : len(top.rows) + 3]
        expected_above = self._count_expected(candidate) if candidate else 0
        expected_here = self._count_expected(row)
        if expected_here > 1 and len(filled) >= width:  # names beside labels such as years
            return Role.HEADER if expected_here > expected_above else Role.DATA
        if candidate and _starts_dates(row, below[:1]):
            return Role.DATA
        if _is_title_with_value(row, width) and not expected_above:
            return Role.NEW_TITLE
        # The row of text above is about as wide as the table, so it stays the header.
        if candidate and len(candidate.filled()) >= max(width - 1, 3):
            return Role.DATA
        if _heads_matrix(row, below) and (candidate is None or width > 3):
            return Role.HEADER
        if is_value(filled[0]) or sum(map(is_value, filled)) > max(1, width - 2):
            return Role.DATA
        return Role.UNDECIDED  # such as `UFR, 3.3%`

    def _count_expected(self, row: Row) -> int:
        """Return how many of the expected names a row holds, with or without a unit."""
        names = {form(show(cell)) for cell in row.cells for form in (fold, bare_name)}
        return len(names & self._expected)


def _is_text(row: Row) -> bool:
    return not any(is_value(cell) for cell in row.filled())


def _starts_with_error(row: Row) -> bool:
    """Return whether a row starts with a failed formula. A line of # alone is only a ruling."""
    return is_error(row.first()) and bool("".join(map(show, row.cells)).strip("#"))


def _starts_dates(row: Row, below: Sequence[Row]) -> bool:
    """Return whether a row starts with a date that has another date under it."""
    side = row.cells.index(row.first())
    return is_date(row.first()) and any(is_date(other.cells[side]) for other in below)


def _is_damaged(row: Row) -> bool:
    """Return whether a row is data without one readable value, such as `n/a` or a typed `1O00`."""
    return _starts_with_error(row) or all(
        is_missing(cell) or re.fullmatch(r"[+-]?\d\S*", show(cell)) for cell in row.filled()
    )


def _is_remark(row: Row) -> bool:
    return str(row.first()).startswith(("# ", "##", "//", "```")) and not _starts_with_error(row)


def _is_title_with_value(row: Row, width: int) -> bool:
    """Return whether a row is a lone date, or a line like `Spot:, 4468` or `As of, 2025-12-31`."""
    label, *values = row.filled()
    if not values:
        return width > 1 and is_date(label)
    gives_date = bool(_DATE_WORDS & set(words(label))) and is_date(values[0])
    return len(values) == 1 and not is_value(label) and (gives_date or show(label).endswith(":"))


def _is_units(row: Row, header: Row) -> bool:
    """Return whether a row holds only units, such as `years, %`, each under a name."""
    pairs = zip(header.cells, row.cells, strict=True)
    if any(cell and name == "" for name, cell in pairs):
        return False
    units = [cell for cell in row.filled() if cell != "-"]
    if not units:  # in a table of one column, a lone dash is a missing value
        return len(header.filled()) > 1
    return all(_UNIT_ALONE.fullmatch(show(cell)) and not is_value(cell) for cell in units)


def _heads_matrix(row: Row, below: Sequence[Row]) -> bool:
    """Return whether a row is a corner and then terms or strikes, above rows labelled by values."""
    first_data = next((other for other in below if not _is_text(other)), None)
    if first_data is None:
        return False
    side = next(j for j, cell in enumerate(first_data.cells) if cell != "")
    labels = [cell for cell in row.cells[side + 1 :] if cell != ""]
    if len(labels) == 1 and tenor(labels[0]) is None and not is_date(labels[0]):
        return False
    mostly_values = 2 * sum(map(is_value, labels)) > len(labels)  # one of them may be `ATM`
    return mostly_values and not is_value(row.cells[side]) and is_value(first_data.cells[side])


def _with_units(names: Row, units: Row) -> Row:
    """Return one header, such as `Rate (%)`, from a row of names and a row of units."""
    cells = [
        name if is_missing(unit) or is_value(name) else f"{name} ({unit})"
        for name, unit in zip(names.cells, units.cells, strict=True)
    ]
    if any(map(is_value, names.cells)) and not is_missing(units.cells[-1]):
        cells[0] = f"{names.cells[0]} ({units.cells[-1]})"  # a matrix keeps its unit in the corner
    return Row(names.line, cells)


def without_notes(grid: Grid, rows: Sequence[Row]) -> Sequence[Row]:
    """Return the rows without remarks, and without the notes and totals at their end.

    A total gets a warning, and so does a note that may change what the figures mean.
    """
    if not rows:
        return rows
    # This first test is quick, and rules out nearly every row.
    marked = [i for i, cell in enumerate(cells_down(rows, 0)) if str(cell)[:1] in "#/`"]
    rows = without_rows(rows, {i for i in marked if _is_remark(rows[i])})
    has_several_columns = any(len(row.filled()) > 1 for row in rows[:MAX_TITLE_ROWS])
    end = len(rows)
    while end > 1:
        row = rows[end - 1]
        label, note = show(row.first()), " ".join(map(show, row.filled()))[:300]
        if fold(label) in _TOTALS:
            warn(f"{grid.at(row.line)}: the row '{label}' is left out")
        elif not _is_note(row, has_several_columns):
            break
        elif _CONVENTION.search(note) or note_states_scale(note):
            warn(f"{grid.at(row.line)}: the note '{note:.80}' is not applied to the figures")
        end -= 1
    return rows[:end]


def _is_note(row: Row, has_several_columns: bool) -> bool:
    """Return whether a last row is a source line, a footnote, or a lone phrase."""
    first, *others = map(show, row.filled())
    is_marked = re.match(r"(sources?|notes?|quelle|bron)\b|\*|#\D", first, re.I)
    if is_marked and not _starts_with_error(row):
        return _is_text(row) or ":" in first
    is_phrase = bool(re.match(r"\D.*[ :]", first))
    return has_several_columns and not others and _is_text(row) and is_phrase


def check_commas(grid: Grid, header: Row, rows: Sequence[Row]) -> None:
    """Refuse digits past the header's last name: an unquoted 0,025 would else be read as 0."""
    named = max(j for j, cell in enumerate(header.cells) if cell != "") + 1
    if grid.separator != "," or named == len(header.cells):
        return
    for row in rows:
        if str(row.cells[named])[:1].isdigit():
            raise InputError(
                f"{grid.at(row.line)}: more cells than the header has names; if a number holds a "
                "comma, put it in quotes or separate the columns with semicolons"
            )
