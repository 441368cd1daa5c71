"""Rows of numbers that wait in a temporary file, to be taken back in any order.

A file's rows may be sorted by time or by variable, and a set's are sorted by scenario. The numbers
may not fit in memory, so they are put in order on the disk. The file has no name, and so goes even
if the process is killed.
"""

import tempfile
import weakref

import numpy as np

from esg.errors import InputError
from esg.numerics.arrays import Array, Integers

_CELLS_AT_ONCE = 4_000_000  # 32 MB of the file in memory, when a column is gathered


class Spool:
    """A table of a fixed `width`, which grows by rows."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.rows = 0
        self._file = tempfile.TemporaryFile(prefix="esg-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, rows: Array) -> None:
        """Add some rows, given as [row, column]."""
        try:
            self._file.write(np.ascontiguousarray(rows, float).data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: the numbers cannot be held there ({error.strerror}); "
                "make room, or name another folder in TMPDIR"
            ) from None
        self.rows += len(rows)

    def take(self, rows: slice | Integers, columns: slice | Integers | int = slice(None)) -> Array:
        """Return a copy of some cells, which are chosen as in a NumPy array [row, column]."""
        # A map that is made anew each time holds in memory only the pages that this call touches.
        cells = np.memmap(self._file, float, "r", shape=(self.rows, self.width))
        return np.array(cells[rows, columns])

    def column(self, column: int) -> Array:
        """Return one column in full."""
        size = max(_CELLS_AT_ONCE // self.width, 1)
        starts = range(0, self.rows, size)
        return np.concatenate([self.take(slice(start, start + size), column) for start in starts])
