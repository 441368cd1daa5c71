"""Converts one part of a set to and from the bytes of a Parquet file.

Working on bytes lets the caller hash exactly what is written or read.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def encode(columns: Mapping[str, np.ndarray]) -> memoryview:
    """Return the Parquet file of some contiguous columns of equal length."""
    # From buffers, since pa.array would import pandas, which takes longer than a small run.
    arrays = [
        pa.Array.from_buffers(
            pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)]
        )
        for values in columns.values()
    ]
    # Room for the whole file at once saves growing and copying it. The margins are for each
    # column's page headers and metadata.
    size = sum(values.nbytes + values.nbytes // 64 + 4096 for values in columns.values())
    buffer = pa.allocate_buffer(size)
    sink = pa.FixedSizeBufferWriter(buffer)
    # Random doubles barely compress, and trying doubles the time.
    pq.write_table(
        pa.Table.from_arrays(arrays, names=list(columns)),
        sink,
        use_dictionary=["time"],
        compression={name: "snappy" if name == "scenario" else "none" for name in columns},
        write_statistics=["scenario", "time"],
    )
    return memoryview(buffer)[: sink.tell()]


def decode(content: bytes, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the named columns of a Parquet file."""
    file = pq.ParquetFile(pa.BufferReader(content))
    table = file.read(columns=list(names), use_threads=False)
    return {name: table.column(name).to_numpy() for name in names}
