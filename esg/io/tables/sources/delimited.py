"""CSV, TSV and their kin: the encoding and the separator are found from the content."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from esg.errors import InputError, within
from esg.io.files import decode, is_legacy
from esg.io.tables.cells import DecimalMark, clean, is_value
from esg.io.tables.hints import setting
from esg.io.tables.sources.grid import Grid, check_size
from esg.io.tables.sources.rows import CHUNK_ROWS, END, Chunk, PackedRows, Row

_SEPARATORS = "\t;|,"  # on a tie the first wins, since a comma may be a decimal mark
_ONE_COLUMN = "\x1f"  # a separator that no file has
_SAMPLE_LINES = 60


def read_delimited(
    data: bytes, place: str, encoding: str | None, decimal: DecimalMark | None, packed: bool = False
) -> Grid:
    """With `packed`, the rows are held by column, which suits a long table that is read so."""
    with within(place):
        text = _unix_lines(decode(data, encoding))
    # Excel pads a sheet that was once formatted to its end with a million lines of separators.
    text = text.rstrip("\x1a\0\n\t ,;")
    if re.search(r"[\x00-\x08]", text[:4096]) or text.lstrip().startswith(("<?xml", "<html", "<!")):
        raise InputError(f"{place}: binary data or markup, not a table; save it as CSV or xlsx")
    check_size(place, text.count("\n") + 1, 1)
    if declared := re.match(r'"?sep=(.)"?[;,\t]*\n', text, re.I):  # Excel's own hint
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        with within(place):
            separator = _separator(text, decimal)
    if separator == " ":
        text = re.sub(r"(?m)^# +", "#", text)  # NumPy's header
    check_size(place, 1, text.count(separator))
    chunks, unpaired = _chunks_in(place, text, separator), text.count('"') % 2
    rows: Sequence[Row]
    if packed and not unpaired and END not in text:
        rows = PackedRows.of(chunks, partial(check_size, place))
    else:
        rows = _rows(chunks)
    if unpaired:
        for line, cells in rows:
            if any("\n" in str(cell) for cell in cells):
                problem = 'a quote (") opens and never closes; remove it'
                raise InputError(f"{place}, line {line}: {problem}")
    return Grid.of(place, rows, separator, encoding is None and is_legacy(data))


def _unix_lines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _lines(text: str) -> Iterator[str]:
    """Each line with its line break. The text is split in blocks, to spare a copy of it all."""
    blocks = (block[0] for block in re.finditer(r"(?s:.{1,65536}).*\n?", text))
    return itertools.chain.from_iterable(io.StringIO(block, newline="\n") for block in blocks)


def _rows(chunks: Iterable[Chunk]) -> list[Row]:
    return [row for lines, cells in chunks for row in map(Row, lines, cells)]


def _chunks_in(place: str, text: str, separator: str) -> Iterator[Chunk]:
    with within(place):
        yield from _chunks(text, separator)


def _chunks(text: str, separator: str) -> Iterator[Chunk]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    # Most large files need no cleaning, or only that of spaces.
    tidy: Callable[[str], str] | None = clean
    if text.isascii() and '="' not in text:
        tidy = str.strip if any(mark in text for mark in set(' \t"') - {separator}) else None
    while True:
        first = reader.line_num + 1
        rows: list[list[Any]] = []
        try:
            rows.extend(itertools.islice(reader, CHUNK_ROWS))
        except csv.Error:
            line = _starts(first, rows)[-1]
            raise InputError(
                f'line {line} has a cell without an end; is a quote (") open?'
            ) from None
        if not rows:
            return
        lines: Sequence[int] = range(first, reader.line_num + 1)
        if len(lines) != len(rows):
            lines = _starts(first, rows)[:-1]
        yield lines, [[*map(tidy, cells)] for cells in rows] if tidy else rows


def _starts(first: int, rows: list[list[str]]) -> list[int]:
    """The line on which each row starts, and the next. A cell in quotes can span lines."""
    heights = (1 + "".join(cells).count("\n") for cells in rows)
    return list(itertools.accumulate(heights, initial=first))


def _separator(text: str, decimal: DecimalMark | None) -> str:
    """The separator that yields the most numbers, terms and dates."""
    filled = (line.strip(" \n")[:4000] for line in _lines(text) if not line.isspace())
    lines = list(itertools.islice(filled, _SAMPLE_LINES))
    sample = "\n".join(lines)

    def values(separator: str) -> int:
        rows = [row.cells for row in _rows(_chunks(sample, separator)) if len(row.cells) > 1]
        return sum(is_value(cell) for cells in rows for cell in cells)

    best = max(_SEPARATORS, key=values)
    if values(best) <= 1 and values(" ") > 2:
        best = " "
    if not values(best):
        return next((mark for mark in _SEPARATORS[:3] if mark in sample), ",")
    return _ONE_COLUMN if best in ", " and _is_one_column(lines, best, decimal) else best


def _is_one_column(lines: list[str], mark: str, decimal: DecimalMark | None) -> bool:
    """Whether lines such as `1000,5` or `1 000` are one number each, not two."""
    start = next((i for i, line in enumerate(lines) if line.lstrip('"+-')[:1].isdigit()), None)
    if start is None or not all(is_value(line) for line in lines[start:]):
        return False
    if mark == "," and ((start and "," in lines[start - 1]) or decimal == "."):
        return False
    split = [line.split(mark) for line in lines[start:]]
    if (mark == "," and decimal == ",") or len({len(parts) for parts in split}) > 1:
        return True
    firsts = [parts[0] for parts in split]
    if len(firsts) > 1 and firsts == [str(year + 1) for year in range(len(firsts))]:
        return False
    if start or mark == " ":
        return True
    raise InputError(
        f"'{lines[0]}' may be one number with a decimal comma, or two columns; add a header, "
        f"or set {setting('decimal', ',')} for one number or {setting('decimal', '.')} for two"
    )
