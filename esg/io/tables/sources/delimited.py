"""The cells of a CSV file, a TSV file or any other delimited text.

The encoding and the separator are found from the content. The separator is the one that splits the
first lines into the most numbers, terms and dates.
"""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from esg.errors import InputError, within
from esg.io.files import decode, is_legacy
from esg.io.tables.cells import clean, is_value
from esg.io.tables.hints import setting
from esg.io.tables.sources.grid import Grid, check_size
from esg.io.tables.sources.rows import CHUNK_ROWS, END, Chunk, PackedRows, Row
from esg.options.tables import DecimalMark

_SEPARATORS = "\t;|,"  # on a tie the first wins, since a comma may be a decimal mark
_ONE_COLUMN = "\x1f"  # a separator that no file has
_SAMPLE_LINES = 60
_SAMPLE_WIDTH = 4000  # characters of each


def read_delimited(
    data: bytes, place: str, encoding: str | None, decimal: DecimalMark | None, packed: bool = False
) -> Grid:
    """Return the cells in the bytes of a text file, which messages call `place`.

    With `packed`, the rows are held by column, which suits a long table that is read by column.
    """
    with within(place):
        text = _with_unix_line_ends(decode(data, encoding))
    # Excel pads a sheet that was once formatted to its end with a million lines of separators.
    text = text.rstrip("\x1a\0\n\t ,;")
    if re.search(r"[\x00-\x08]", text[:4096]) or text.lstrip().startswith(("<?xml", "<html", "<!")):
        raise InputError(f"{place}: binary data or markup, not a table; save it as CSV or xlsx")
    check_size(place, rows=text.count("\n") + 1, columns=1)
    if declared := re.match(r'"?sep=(.)"?[;,\t]*\n', text, re.I):  # Excel's own convention
        separator = declared[1]
        text = text[declared.end() - 1 :]  # the line break stays, so lines keep their numbers
    else:
        with within(place):
            separator = _find_separator(text, decimal)
    if separator == " ":
        text = re.sub(r"(?m)^# +", "#", text)  # the # of NumPy's header is no column
    check_size(place, rows=1, columns=text.count(separator))

    chunks = _chunks_of_file(place, text, separator)
    has_odd_quotes = text.count('"') % 2 == 1
    rows: Sequence[Row]
    if packed and not has_odd_quotes and END not in text:
        rows = PackedRows.of(chunks, partial(check_size, place))
    else:
        rows = _as_rows(chunks)
    if has_odd_quotes:
        _check_quotes_close(place, rows)
    return Grid.of(place, rows, separator, guessed_encoding=encoding is None and is_legacy(data))


def _check_quotes_close(place: str, rows: Iterable[Row]) -> None:
    """Refuse a cell that spans lines, since an unpaired quote has swallowed the rows after it."""
    for line, cells in rows:
        if any("\n" in str(cell) for cell in cells):
            raise InputError(f'{place}, line {line}: a quote (") opens and never closes; remove it')


def _with_unix_line_ends(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _lines(text: str) -> Iterator[str]:
    """Return each line with its line break. The text is split in blocks, to spare a full copy."""
    blocks = (block[0] for block in re.finditer(r"(?s:.{1,65536}).*\n?", text))
    return itertools.chain.from_iterable(io.StringIO(block, newline="\n") for block in blocks)


def _as_rows(chunks: Iterable[Chunk]) -> list[Row]:
    return [row for lines, cells in chunks for row in map(Row, lines, cells)]


def _chunks_of_file(place: str, text: str, separator: str) -> Iterator[Chunk]:
    with within(place):
        yield from _chunks(text, separator)


def _chunks(text: str, separator: str) -> Iterator[Chunk]:
    """Yield the rows of a text in chunks, as the line on which each starts and its clean cells."""
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    # Most large files need no cleaning, or only that of spaces.
    tidy: Callable[[str], str] | None = clean
    if text.isascii() and '="' not in text:
        tidy = str.strip if any(mark in text for mark in set(' \t"') - {separator}) else None
    while True:
        first_line = reader.line_num + 1
        rows: list[list[Any]] = []
        try:
            rows.extend(itertools.islice(reader, CHUNK_ROWS))
        except csv.Error:
            line = _starting_lines(first_line, rows)[-1]
            raise InputError(
                f'line {line} has a cell without an end; is a quote (") open?'
            ) from None
        if not rows:
            return
        lines: Sequence[int] = range(first_line, reader.line_num + 1)
        if len(lines) != len(rows):
            lines = _starting_lines(first_line, rows)[:-1]
        if tidy:
            rows = [[*map(tidy, cells)] for cells in rows]
        yield lines, rows


def _starting_lines(first_line: int, rows: list[list[str]]) -> list[int]:
    """Return the line on which each row starts, and the next. A cell in quotes can span lines."""
    heights = (1 + "".join(cells).count("\n") for cells in rows)
    return list(itertools.accumulate(heights, initial=first_line))


def _find_separator(text: str, decimal: DecimalMark | None) -> str:
    """Return the separator that yields the most values. Spaces count only if no other does."""
    filled = (line.strip(" \n")[:_SAMPLE_WIDTH] for line in _lines(text) if not line.isspace())
    lines = list(itertools.islice(filled, _SAMPLE_LINES))
    sample = "\n".join(lines)

    def count_values(separator: str) -> int:
        rows = [row.cells for row in _as_rows(_chunks(sample, separator)) if len(row.cells) > 1]
        return sum(is_value(cell) for cells in rows for cell in cells)

    best = max(_SEPARATORS, key=count_values)
    if count_values(best) <= 1 and count_values(" ") > 2:
        best = " "
    if not count_values(best):
        return next((mark for mark in _SEPARATORS if mark in sample), ",")
    if best in ", " and _is_one_column(lines, best, decimal):
        return _ONE_COLUMN
    return best


def _is_one_column(lines: list[str], mark: str, decimal: DecimalMark | None) -> bool:
    """Return whether lines such as `1000,5` or `1 000` are one number each, and not two.

    It refuses the file if neither a header, the key `decimal` nor the figures tell.
    """
    start = next((i for i, line in enumerate(lines) if line.lstrip('"+-')[:1].isdigit()), None)
    if start is None or not all(is_value(line) for line in lines[start:]):
        return False
    has_header = start > 0
    if mark == "," and ((has_header and "," in lines[start - 1]) or decimal == "."):
        return False
    rows = [line.split(mark) for line in lines[start:]]
    # Lines that split into unequal numbers of cells are no table, so the mark is part of a number.
    if (mark == "," and decimal == ",") or len({len(cells) for cells in rows}) > 1:
        return True
    counts_years = all(cells[0] == str(year) for year, cells in enumerate(rows, 1))
    if len(rows) > 1 and counts_years:
        return False
    if has_header or mark == " ":
        return True
    raise InputError(
        f"'{lines[0]}' may be one number with a decimal comma, or two columns; add a header, "
        f"or set {setting('decimal', ',')} for one number or {setting('decimal', '.')} for two"
    )
