"""Telling a table's header and data from the titles above and the notes below."""

import re
from collections import Counter
from collections.abc import Sequence

from esg.errors import InputError, warn
from esg.io.tables.cells import fold, is_date, is_error, is_missing, is_value, show, tenor, words
from esg.io.tables.labels import bare_name, stated_scale
from esg.io.tables.sources.grid import Grid
from esg.io.tables.sources.rows import Row, cells_down, without_rows

_MAX_TITLE_ROWS = 100
_UNIT_ALONE = re.compile(
    r"[(\[].*[)\]]|(in )?(% ?(p\.?a\.?)?|pct|percent|bps?|decimals?|years|yrs|months|days"
    r"|[€$£]|eur|usd|gbp|chf)",
    re.I,
)
_CONVENTION = re.compile(
    r"(per |/)(day|week|month)|continuous|compound|log.?normal|in (thousand|million|month|day)",
    re.I,
)
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "totaal")


def find_header(rows: Sequence[Row], expected: set[str]) -> tuple[int, int]:
    """The position of the header and that of the first row of data; equal if there is no header.

    A row that may be data is never passed over: it stays, and reading it gives an error.
    """
    head = rows[:_MAX_TITLE_ROWS]
    sizes = Counter(len(row.filled()) for row in head if not _is_text(row))
    width = max(sizes, key=lambda size: (sizes[size] * size, size), default=1)
    header, start = None, 0
    for i, row in enumerate(head):
        filled = row.filled()
        if _is_remark(row) and not (_is_text(row) and len(filled) == width > 1):
            start = i + 1
        elif _is_text(row):
            if header == i - 1 and _is_units(row, head[i - 1]):
                return i - 1, i + 1
            if header is not None and _names(head[header], expected) > _names(row, expected):
                break
            if _is_damaged(row):
                break
            if len(filled) > 1 or width == 1 or (row.cells[0] == "" and width == 2):
                header = i
            elif header is None:
                start = i + 1
        elif _names(row, expected) > 1 and len(filled) >= width:
            if header is not None and _names(head[header], expected) >= _names(row, expected):
                break
            return i, _after_units(head, i)  # names, and labels such as years or offsets
        elif header is not None and _starts_dates(row, head[i + 1 : i + 2]):
            break
        elif _is_fact(row, width) and (header is None or not _names(head[header], expected)):
            header, start = None, i + 1
        elif header is not None and len(head[header].filled()) >= max(width - 1, 3):
            break
        elif _heads_matrix(row, head[i + 1 : i + 3]) and (header is None or width > 3):
            return i, _after_units(head, i)
        elif is_value(filled[0]) or sum(map(is_value, filled)) > max(1, width - 2):
            break
        # What is left, such as `UFR, 3.3%`, is a title only if a header follows.
    return (start, start) if header is None else (header, header + 1)


def _after_units(rows: Sequence[Row], header: int) -> int:
    below = rows[header + 1 : header + 2]
    return header + 1 + any(_is_units(row, rows[header]) for row in below)


def _is_text(row: Row) -> bool:
    return not any(is_value(cell) for cell in row.filled())


def _is_void(row: Row) -> bool:
    """It starts with a spreadsheet's error. A line of # alone is a rule."""
    return is_error(row.first()) and bool("".join(map(show, row.cells)).strip("#"))


def _starts_dates(row: Row, after: Sequence[Row]) -> bool:
    """A date without a value, above another date in its column."""
    side = row.cells.index(row.first())
    return is_date(row.first()) and any(is_date(below.cells[side]) for below in after)


def _is_damaged(row: Row) -> bool:
    """Data without one readable value, such as `n/a` or a mistyped `1O00`."""
    return _is_void(row) or all(
        is_missing(cell) or re.fullmatch(r"[+-]?\d\S*", show(cell)) for cell in row.filled()
    )


def _is_remark(row: Row) -> bool:
    return str(row.first()).startswith(("# ", "##", "//", "```")) and not _is_void(row)


def _is_fact(row: Row, width: int) -> bool:
    """A line of the title with a value in it: a lone date, `Spot:, 4468` or `As of, 2025-12-31`."""
    first, *rest = row.filled()
    if not rest:
        return width > 1 and is_date(first)
    dated = bool({"date", "datum", "as", "stichtag"} & set(words(first))) and is_date(rest[0])
    return len(rest) == 1 and not is_value(first) and (dated or show(first).endswith(":"))


def _names(row: Row, expected: set[str]) -> int:
    return len({form(show(cell)) for cell in row.cells for form in (fold, bare_name)} & expected)


def _is_units(row: Row, above: Row) -> bool:
    """A second header row, such as `years, %`."""
    under_names = all(name != "" for name, cell in zip(above.cells, row.cells, strict=True) if cell)
    return (
        under_names
        and all(
            cell == "-" or (_UNIT_ALONE.fullmatch(show(cell)) and not is_value(cell))
            for cell in row.filled()
        )
        and (set(row.filled()) != {"-"} or len(above.filled()) > 1)
    )


def _heads_matrix(row: Row, after: Sequence[Row]) -> bool:
    """A corner and then terms or strikes, above a row that starts with a term, strike or date."""
    below = next((one for one in after if not _is_text(one)), None)
    if below is None:
        return False
    side = next(j for j, cell in enumerate(below.cells) if cell != "")
    labels = [cell for cell in row.cells[side + 1 :] if cell != ""]
    if len(labels) == 1 and tenor(labels[0]) is None and not is_date(labels[0]):
        return False
    values = sum(map(is_value, labels))  # one of them may be `ATM`
    return (
        2 * values > len(labels) and not is_value(row.cells[side]) and is_value(below.cells[side])
    )


def joined(rows: Sequence[Row]) -> Row:
    """One header from a row of names and a row of units."""
    names, units = rows[0], rows[-1]
    if len(rows) == 1:
        return names
    pairs = zip(names.cells, units.cells, strict=True)
    cells = [
        name if is_missing(unit) or is_value(name) else f"{name} ({unit})" for name, unit in pairs
    ]
    if any(map(is_value, names.cells)) and not is_missing(units.cells[-1]):
        cells[0] = f"{names.cells[0]} ({units.cells[-1]})"  # a matrix keeps its unit in the corner
    return Row(names.line, cells)


def without_notes(grid: Grid, rows: Sequence[Row]) -> Sequence[Row]:
    """Drop remarks, and the source line or total under the table."""
    if not rows:
        return rows
    # The first test is quick, and passes nearly every row.
    marked = [i for i, cell in enumerate(cells_down(rows, 0)) if str(cell)[:1] in "#/`"]
    rows = without_rows(rows, {i for i in marked if _is_remark(rows[i])})
    wide = any(len(row.filled()) > 1 for row in rows[:_MAX_TITLE_ROWS])
    end = len(rows)
    while end > 1:
        last = rows[end - 1]
        first, note = show(last.first()), " ".join(map(show, last.filled()))[:300]
        if fold(first) in _TOTALS:
            warn(f"{grid.at(last.line)}: the row '{first}' is left out")
        elif not _is_note(last, wide):
            break
        elif _CONVENTION.search(note) or stated_scale(note):
            warn(f"{grid.at(last.line)}: the note '{note:.80}' is not applied to the figures")
        end -= 1
    return rows[:end]


def _is_note(row: Row, wide: bool) -> bool:
    first, *rest = map(show, row.filled())
    if re.match(r"(sources?|notes?|quelle|bron)\b|\*|#\D", first, re.I) and not _is_void(row):
        return _is_text(row) or ":" in first
    return wide and not rest and _is_text(row) and bool(re.match(r"\D.*[ :]", first))


def check_commas(grid: Grid, header: Row, rows: Sequence[Row]) -> None:
    """An unquoted 0,025 among commas would otherwise be read as 0."""
    named = max(j for j, cell in enumerate(header.cells) if cell != "") + 1
    for row in rows if grid.separator == "," and named < len(header.cells) else ():
        if str(row.cells[named])[:1].isdigit():
            raise InputError(
                f"{grid.at(row.line)}: more cells than the header has names; if a number holds a "
                "comma, put it in quotes or separate the columns with semicolons"
            )
