"""Reads the tables of DNB's workbook or CSV file, whose layout `sheets.py` describes.

The CSV file does not mark where a table ends. Its rows fall into runs of equal width, and the
tables are the one arrangement that has those widths. It can be over a gigabyte, so Arrow parses
large pieces of it on all cores, and the numbers wait in spools on the disk.
"""

import io
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from esg.errors import InputError, warn
from esg.formats.dnb import sheets
from esg.formats.rows import RowParser
from esg.formats.source import Source
from esg.formats.spool import Spool
from esg.formats.text import (
    MAX_LINE_LENGTH,
    SAMPLE_LINES,
    Line,
    Style,
    is_content,
    separator_in,
    style_of,
)
from esg.io.files import open_text
from esg.io.tables.hints import listing
from esg.numerics.arrays import Array

_PIECE = 2**23  # characters that are parsed at once; larger pieces were no faster
_MAX_RUNS = 20  # twice what any arrangement has, so that a ragged file is refused early


@dataclass(frozen=True)
class Matrix:
    """A table of numbers, as some rows of a spool."""

    spool: Spool
    first: int
    rows: int

    @property
    def width(self) -> int:
        """The number of its columns."""
        return self.spool.width

    def take(self, rows: slice = slice(None)) -> Array:
        """Return some of its rows, as [row, column]."""
        start, stop, _ = rows.indices(self.rows)
        return self.spool.take(slice(self.first + start, self.first + stop))


@dataclass
class _Run:
    """Consecutive rows of one width."""

    line: int  # the number of the first
    spool: Spool


def read_sheet(path: Path, sheet: str) -> Matrix:
    """Return the table on a sheet of the workbook."""
    source = Source(path, sheet)
    first, *others = _runs(source)
    if others:
        raise InputError(
            f"{source}, line {others[0].line}: {others[0].spool.width} numbers, where the rows "
            f"above have {first.spool.width}"
        )
    return Matrix(first.spool, 0, first.spool.rows)


def read_stacked(path: Path) -> dict[str, Matrix]:
    """Return the tables of the CSV file, by the names of their sheets."""
    runs = _runs(Source(path))
    fitting = [tables for layout in _arrangements(runs) if (tables := _cut(runs, layout))]
    if len({tuple(tables) for tables in fitting}) > 1:
        warn(
            f"{path}: it has so few years that its tables cannot be told apart by their widths; "
            f"they are read as {', '.join(fitting[0])}"
        )
    if fitting:
        return fitting[0]
    shapes = listing(
        f"{run.spool.rows:,} of {run.spool.width} from line {run.line:,}" for run in runs
    )
    raise InputError(
        f"{path}: its rows of numbers ({shapes}) are not DNB's, which are three states from year "
        "0 and three returns from year 1 for each scenario, and then φ and Ψ for each term; is a "
        "row or a cell missing?"
    )


def _arrangements(runs: Sequence[_Run]) -> Iterator[list[tuple[str, int, int]]]:
    """Yield each possible list of tables with their rows and widths, the simplest first."""
    scenarios, dates = runs[0].spool.rows // len(sheets.STATES), runs[0].spool.width
    paths = [(sheet, scenarios, dates) for sheet in sheets.STATES]
    paths += [(sheet, scenarios, dates - 1) for sheet in sheets.RETURNS]
    rows_left = sum(run.spool.rows for run in runs) - scenarios * len(paths)
    discounts = [[], *([(sheets.DISCOUNT_FACTORS, scenarios, w)] for w in (dates, dates - 1))]
    nominal = (sheets.PHI, sheets.PSI)
    for block, names in itertools.product(discounts, (nominal, nominal + sheets.REAL_TABLES)):
        terms, left_over = divmod(rows_left - scenarios * len(block), len(names))
        if scenarios and terms > 0 and not left_over:
            is_psi = (sheets.PSI, sheets.REAL_PSI)
            curves = [
                (name, terms, len(sheets.STATES) if name in is_psi else dates) for name in names
            ]
            yield [*paths, *curves, *block]
            yield [*paths, *block, *curves]


def _cut(runs: Sequence[_Run], arrangement: Sequence[tuple[str, int, int]]) -> dict[str, Matrix]:
    """Return the tables of an arrangement, or none if the runs do not have its shapes."""
    tables = {}
    spools = (run.spool for run in runs)
    spool, first = next(spools), 0
    for name, rows, width in arrangement:
        if first == spool.rows:
            spool, first = next(spools), 0
        if width != spool.width or first + rows > spool.rows:
            return {}
        tables[name] = Matrix(spool, first, rows)
        first += rows
    return tables


def _runs(source: Source) -> list[_Run]:
    """Return a table's rows of numbers, in runs of equal width."""
    runs: list[_Run] = []
    for line, numbers in _rows(source):
        if not runs or runs[-1].spool.width != numbers.shape[1]:
            if len(runs) == _MAX_RUNS:
                break
            runs.append(_Run(line, Spool(numbers.shape[1])))
        runs[-1].spool.append(numbers)
    return runs


def _rows(source: Source) -> Iterator[tuple[int, Array]]:
    """Yield rows of one width as [row, column], with the number of their first line."""
    top = list(itertools.islice(source.lines(), SAMPLE_LINES))
    if not top:
        raise InputError(f"{source}: it has no rows")
    style = style_of(source.text, separator_in(top[0].text), top[0], top)
    number = 1
    with open_text(source.text) as file:
        while text := file.read(_PIECE) + file.readline(MAX_LINE_LENGTH):
            numbers = _plain_rows(text, style)
            if numbers is not None:
                yield number, numbers
                number += len(numbers)
                continue
            texts = list(io.StringIO(text, newline=""))
            lines = [Line(*line) for line in enumerate(texts, number) if is_content(line[1])]
            yield from _any_rows(source, lines, style)
            number += len(texts)


def _plain_rows(text: str, style: Style) -> Array | None:
    """Return the numbers of some lines quickly, or None unless each has as many as the first."""
    cells = style.cells(text[: text.find("\n")])
    names = [str(column) for column in range(len(cells))]
    width = len(np.trim_zeros(list(map(bool, cells)), "b"))
    if not width:
        return None
    # Short rows may be filled up with empty cells, which the null type checks.
    types = dict.fromkeys(names, pa.null()) | dict.fromkeys(names[:width], pa.float64())
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=style.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types, null_values=[""], decimal_point=style.decimal
            ),
        )
    except pa.ArrowInvalid:
        return None
    batches = table.select(range(width)).to_batches()
    numbers = np.concatenate([batch.to_tensor(null_to_nan=True).to_numpy() for batch in batches])
    return numbers if np.isfinite(numbers).all() else None


def _any_rows(source: Source, lines: Sequence[Line], style: Style) -> Iterator[tuple[int, Array]]:
    """Yield the numbers of lines of any widths, or refuse the first cell that is no number."""
    filler = style.separator + " \r\n"
    trimmed = [Line(line.number, line.text.rstrip(filler) + "\n") for line in lines]
    for gaps, group in itertools.groupby(trimmed, lambda line: line.text.count(style.separator)):
        rows = list(group)
        header = [f"column {column}" for column in range(1, gaps + 2)]
        parser = RowParser(source, style, header, range(len(header)))
        numbers = parser.parse(rows).numbers.T
        if not np.isfinite(numbers).all():
            row, column = np.argwhere(~np.isfinite(numbers))[0]
            raise parser.bad_cell(rows[row], column)
        yield rows[0].number, numbers
