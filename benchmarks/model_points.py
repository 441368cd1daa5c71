"""Reading model points against a release: python benchmarks/model_points.py RELEASE [ROWS [RUNS]].

RELEASE is a folder that holds that release's package, or a commit. The two versions read the same
books in turns, each time in a new process. Times are the processor's, for `Book.read` alone, and
memory is the peak of the whole process, with Python and the imports. Both are medians.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import ROOT, table, write
from release import checked_out

READER = """
import resource, sys, time
try:
    from esg.valuation.books.book import Book
except ImportError:  # where version 0.2.0 has it
    from esg.valuation.book import Book
started = time.process_time()
book = Book.read(sys.argv[1])
seconds = time.process_time() - started
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
print(seconds, megabytes, len(book.holdings[0].lines))
"""


def books(rows):
    """For each kind of book, its product's keys and its table's columns."""
    random = np.random.default_rng(1)

    def amounts(low, high, places=2):
        return random.uniform(low, high, rows).round(places)

    def whole(low, high):
        return random.integers(low, high + 1, rows)

    names = {"name": [f"P{number:07}" for number in range(rows)]}
    fund = {"share": 0.9, "bonds": [{"notional": 5e4 * rows, "coupon": 0.02, "maturity": 10}]}
    return {
        "unit-linked": (
            {"mix": {"equity": 0.5}},
            names
            | {"single_premium": amounts(1e3, 1e5), "regular_premium": amounts(0, 5e3)}
            | {"maturity": whole(1, 40), "guaranteed_rate": amounts(0, 0.03, 4)}
            | {"fee": amounts(0.005, 0.02, 4), "mix_equity": amounts(0, 1), "count": whole(1, 50)},
        ),
        "with-profits": (
            {"fund": fund, "mortality": {"file": str(ROOT / "valuation" / "mortality.csv")}},
            names
            | {"savings": amounts(1e3, 1e5), "maturity": whole(1, 25), "age": whole(40, 65)}
            | {"guaranteed_rate": amounts(0, 0.03, 4), "count": whole(1, 50)},
        ),
        "profit-sharing": (
            {"share": 0.9, "swap_term": 10, "averaging": 1},
            names
            | {"reserve": amounts(1e3, 1e5), "term": whole(1, 40)}
            | {"run_off": amounts(0, 0.1, 3), "strike": amounts(0, 0.04, 4)},
        ),
        "bond": (
            {"side": "asset"},
            names
            | {"notional": amounts(1e4, 1e7, 0), "coupon": amounts(0, 0.06, 5)}
            | {"maturity": amounts(0.1, 30, 4), "rating": random.choice(["AA", "A", "BBB"], rows)},
        ),
    }


def written(folder, kind, keys, columns):
    lines = [",".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    text = "\n".join([",".join(columns), *lines, ""])
    (folder / f"{kind}.csv").write_text(text, encoding="utf-8")
    product = {"name": "points", "type": kind, "model_points": f"{kind}.csv", **keys}
    return write(folder / f"{kind}.book.toml", {"products": [product]})


def measured(package, book, rows):
    """The seconds and the megabytes that one version takes."""
    environment = os.environ | {"PYTHONPATH": str(package), "PYTHONSAFEPATH": "1"}
    # A child's peak starts at its parent's size. A shell that has more to do forks a small parent.
    words = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", READER, str(book)]
    output = subprocess.run(words, env=environment, stdout=subprocess.PIPE, check=True).stdout
    seconds, megabytes, count = map(float, output.split())
    if count != rows:
        raise SystemExit(f"{package} read {count:g} of {rows} model points")
    return seconds, megabytes


def main(release="eec38de", rows=300_000, runs=3):
    with tempfile.TemporaryDirectory() as name:
        folder, rows, results = Path(name), int(rows), []
        old = Path(release) if Path(release).is_dir() else checked_out(release, folder / "old")
        for kind, (keys, columns) in books(rows).items():
            book = written(folder, kind, keys, columns)
            pairs = [[measured(x, book, rows) for x in (old, ROOT)] for _ in range(int(runs))]
            (seconds, megabytes), (now, size) = np.median(pairs, axis=0)
            times = f"{seconds:.2f}", f"{now:.2f}", f"{now / seconds:.2f}"
            sizes = f"{megabytes:.0f}", f"{size:.0f}", f"{size / megabytes:.2f}"
            results.append((f"`{kind}`", *times, *sizes))
    header = ["Release, s", "Now, s", "Ratio", "Release, MB", "Now, MB", "Ratio"]
    table([f"{rows:,} model points", *header], results)


if __name__ == "__main__":
    main(*sys.argv[1:])
