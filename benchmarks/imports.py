"""The import of a file in DNB's CSV layout, against pyarrow's time to read the same numbers.

    python benchmarks/imports.py [SCENARIOS]

The default of 90,000 scenarios makes a file of 1.1 GB in the temporary folder. Pyarrow cannot read
rows of different widths, so the file's short rows are filled up with empty cells.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from harness import command, table

YEARS = TERMS = 100
DISTINCT = 1000  # scenarios that are drawn; the file repeats them, as only its size matters


def lines(rows):
    text = (",".join([*map(repr, row), *[""] * (YEARS + 1 - len(row))]) for row in rows.tolist())
    return ("\n".join(text) + "\n").encode()


def write_file(path, scenarios):
    random = np.random.default_rng(1)
    with path.open("wb") as file:
        for width, deviation in [(YEARS + 1, 0.01)] * 3 + [(YEARS, 0.15)] + [(YEARS, 0.01)] * 2:
            rows = random.normal(0.02, deviation, (DISTINCT, width))
            rows[:, : width - YEARS] = 0.02
            file.writelines([lines(rows)] * (scenarios // DISTINCT))
        terms = np.arange(1.0, TERMS + 1)[:, None]
        file.write(lines(-0.01 * terms * np.ones(YEARS + 1)))
        file.write(lines(np.expm1(-0.1 * terms) * [0.1, 10, 0.1]))


def processor_time(whose):
    usage = resource.getrusage(whose)
    return usage.ru_utime + usage.ru_stime


def main(scenarios=90_000):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "dnb.csv")
        write_file(path, scenarios)
        # The import goes first, since a child process starts with its parent's peak of memory.
        seconds, memory, _ = command("import", path, "--layout", "dnb", "--out", f"{folder}/set")
        ours = processor_time(resource.RUSAGE_CHILDREN)
        started, used = time.perf_counter(), processor_time(resource.RUSAGE_SELF)
        pa.csv.read_csv(path, pa.csv.ReadOptions(autogenerate_column_names=True))
        peer_seconds = time.perf_counter() - started
        peer = processor_time(resource.RUSAGE_SELF) - used
        print(f"{scenarios:,} scenarios in {path.stat().st_size / 1e9:.2f} GB\n")
    table(
        ["", "Seconds", "Processor seconds", "Peak memory"],
        [
            ["pyarrow", f"{peer_seconds:.1f}", f"{peer:.1f}", ""],
            ["esg import", f"{seconds:.1f}", f"{ours:.1f}", f"{memory:.0f} MB"],
            ["Ratio", f"{seconds / peer_seconds:.1f}", f"{ours / peer:.1f}", ""],
        ],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
