"""Many lines of a large file as numbers at once, or the line that spoils them."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from esg.errors import InputError
from esg.formats.layouts.head import Line, Style
from esg.numerics.arrays import Array


@dataclass(frozen=True)
class Rows:
    path: Path
    style: Style
    header: Sequence[str]
    numeric: Sequence[int]  # the columns to read as numbers
    text: Sequence[int] = ()

    def parse(self, lines: Sequence[Line]) -> tuple[Array, list[np.ndarray]]:
        """The numbers as [column, row], with NaN for an empty cell, and the columns of text."""
        try:
            return self._parse(lines)
        except pa.ArrowInvalid:
            pass
        while len(lines) > 1:  # Arrow does not say where, so halve
            half = lines[: len(lines) // 2]
            try:
                self._parse(half)
                lines = lines[len(half) :]
            except pa.ArrowInvalid:
                lines = half
        cells = self.style.cells(lines[0].text)
        if len(cells) != len(self.header):
            raise self.error(
                lines[0], f"{len(cells)} cells, where the header has {len(self.header)}"
            )
        other_mark = ",."[self.style.decimal == ","]
        for at in self.numeric:
            if cells[at] and (self.style.number(cells[at]) is None or other_mark in cells[at]):
                raise self.bad_cell(lines[0], at)
        raise self.error(lines[0], 'cannot be read; is a quote (") open?')

    def _parse(self, lines: Sequence[Line]) -> tuple[Array, list[np.ndarray]]:
        types = {str(at): pa.float64() for at in self.numeric}
        types |= {str(at): pa.string() for at in self.text}
        data = "".join([line.text for line in lines]).encode()
        table = pyarrow.csv.read_csv(
            io.BytesIO(data),
            pyarrow.csv.ReadOptions(
                column_names=[str(at) for at in range(len(self.header))],
                use_threads=False,
                block_size=len(data) + 1,
            ),
            pyarrow.csv.ParseOptions(delimiter=self.style.separator),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                decimal_point=self.style.decimal,
            ),
        )
        if len(table) != len(lines):
            raise pa.ArrowInvalid("a quote runs over several lines")
        numbers = np.array([table[str(at)].to_numpy() for at in self.numeric])
        texts = [pyarrow.compute.utf8_trim_whitespace(table[str(at)]) for at in self.text]
        return numbers, [np.array(text.to_pylist(), object) for text in texts]

    def error(self, line: Line, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line.number}: {problem}")

    def bad_cell(self, line: Line, at: int, wanted: str = "a number") -> InputError:
        cell = self.style.cells(line.text)[at]
        found = f"'{cell:.40}'" if cell else "an empty cell"
        return self.error(line, f"{found} under '{self.header[at]:.100}' is not {wanted}")


def faults(values: Array, kind: str) -> tuple[np.ndarray, str]:
    """Where the values are none that this kind of variable can have, and what it needs."""
    if kind.endswith("spot"):
        return ~(np.isfinite(values) & (values > -1)), "a rate above -100%"
    return ~np.isfinite(values), "a number"
