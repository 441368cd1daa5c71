"""Writes a set as one table, in delimited text or as an Excel workbook.

Workers turn chunks of scenarios into text or columns, and one writer appends them in order. The
file takes its place only when it is whole.

A long table has a row for each scenario and date. A wide one has a row for each scenario and
variable, and a column for each date. A chunk is the consecutive scenarios of one task.
"""

import codecs
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from esg.formats.rows import Cells, format_labels, format_numbers
from esg.formats.text import Style
from esg.formats.writing.plan import ExportItem, ExportPlan
from esg.formats.writing.values import Chunk, values_of
from esg.formats.writing.workbook import Sheet, write_sheets
from esg.io.files import replacing
from esg.scenarios.store.scenario_set import ScenarioSet


def files(plan: ExportPlan, out: Path) -> list[Path]:
    """Return the one file that a table takes."""
    return [out]


def long_columns(stored: ScenarioSet, plan: ExportPlan, chunk: Chunk) -> list[Any]:
    """Return the columns of a long table, with a row for each scenario of a chunk and each date."""
    numbers, dates = np.array(chunk.scenarios) + plan.first_scenario, np.array(plan.dates)
    fills: dict[int | str | None, Any] = {
        "scenario": np.repeat(numbers, len(dates)),
        "step": np.tile(dates, len(numbers)),
        "time": np.tile(stored.times[dates], len(numbers)),
        None: pa.nulls(len(numbers) * len(dates), pa.float64()),
    }
    if plan.date_labels:
        role = "time" if "time" in plan.columns else "step"
        fills[role] = Cells(plan.date_labels, np.tile(np.arange(len(dates)), len(numbers)))
    for item, values in enumerate(values_of(stored, plan, chunk)):
        fills[item] = values.ravel()
    return [fills[column] for column in plan.columns]


def encode_text(stored: ScenarioSet, plan: ExportPlan, chunk: Chunk) -> bytes:
    """Return the lines of a chunk of scenarios in a long or a wide table, in UTF-8."""
    if plan.is_long:
        return format_numbers(long_columns(stored, plan, chunk), plan.style)
    rows = np.stack(values_of(stored, plan, chunk), axis=1).reshape(-1, len(plan.dates))
    lines = iter(format_numbers(rows.T, plan.style).splitlines(keepends=True))
    keys = [_keys_around_number(item, plan.style) for item in plan.items]
    return b"".join(
        b"%b%d%b%b" % (before, number, after, next(lines)) if after else before + next(lines)
        for number in (scenario + plan.first_scenario for scenario in chunk.scenarios)
        for before, after in keys
    )


def _keys_around_number(item: ExportItem, style: Style) -> tuple[bytes, bytes | None]:
    """Return the text of a wide row's keys before and after the scenario's number.

    Both include their separators, which the added empty cells give. If the file has no column for
    the scenario, the first has all the keys and the second is None.
    """
    cells = [key or "" for key in item.keys]
    if None not in item.keys:
        return format_labels([*cells, ""], style), None
    column = item.keys.index(None)
    before = format_labels([*cells[:column], ""], style) if column else b""
    return before, format_labels(["", *cells[column + 1 :], ""], style)


def write_text(plan: ExportPlan, out: Path, texts: Iterator[bytes]) -> None:
    """Write the titles, the header and the chunks' lines, in the plan's encoding."""
    style = plan.style
    top_lines = [*(title.encode() for title in plan.titles), format_labels(plan.header, style)]
    top = b"".join(line + style.newline.encode() for line in top_lines)
    encoder = codecs.getincrementalencoder(style.encoding)("replace")
    with replacing(out) as draft, draft.open("wb") as file:
        for text in itertools.chain([top], texts):
            file.write(text if style.encoding == "utf-8" else encoder.encode(text.decode()))


def write_workbook(plan: ExportPlan, out: Path, chunks: Iterator[list[np.ndarray]]) -> None:
    """Write the chunks' columns to one sheet."""
    with replacing(out) as draft:
        write_sheets(draft, [Sheet("scenarios", plan.header, chunks, key_columns=2)])
