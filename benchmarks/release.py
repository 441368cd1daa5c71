"""Whole commands against an earlier commit's: python benchmarks/release.py [COMMIT [RUNS]].

Both versions work on that commit's example files, in turns. The times are medians.
"""

import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from harness import CALL, CASE_I, ROOT, command, heston_model, read, table, write


def checked_out(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def jobs(old, folder):
    """In an order in which each finds what it needs."""
    example, book = old / "scenarios" / "full.run.toml", old / "valuation" / "example.book.toml"
    long = read(example) | {"model": str(old / "models" / "full.model.toml"), "years": 100}
    heston = {"model": str(write(folder / "heston.toml", heston_model(**CASE_I))), "years": 10}
    call = {"products": [CALL | {"maturity": 10}], "control_variates": False}
    out = folder / "out"
    return {
        "`generate`, 10,000 scenarios over 100 years": [
            *("generate", write(folder / "long.toml", long | {"scenarios": 10_000})),
            *("--out", out / "long"),
        ],
        "`generate` the example": ["generate", example, "--out", out / "set"],
        "`validate` it": ["validate", out / "set"],
        "The same with `--report`": ["validate", out / "set", "--report", out / "report.html"],
        "`value` the example book on it": ["value", book, "--scenarios", out / "set"],
        "`export` it": ["export", out / "set", "--layout", "moodys", "--out", out / "set.csv"],
        "`value` a Heston call on 5,000,000 scenarios": [
            *("value", write(folder / "call.toml", call)),
            *("--run", write(folder / "run.toml", heston | {"scenarios": 5_000_000})),
        ],
        "`batch` the quarter end": ["batch", old / "valuation" / "quarter-end.job.toml"],
    }


def main(commit="079ee5f", runs=5):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        old = checked_out(commit, folder / "old")
        work, rounds = jobs(old, folder), []
        for _ in range(2 * (1 + int(runs))):  # the first round of each compiles its kernels
            code = {"PYTHONPATH": str((old, ROOT)[len(rounds) % 2]), "PYTHONSAFEPATH": "1"}
            (folder / "out").mkdir()
            rounds.append([command(*words, environment=code)[0] for words in work.values()])
            shutil.rmtree(folder / "out")
            shutil.rmtree(old / "results")
    before, now = (np.median(rounds[first::2], axis=0) for first in (2, 3))
    table(
        ["Command", f"`{commit}`, s", "Now, s", "Ratio"],
        [
            (job, f"{a:.1f}", f"{b:.1f}", f"{b / a:.2f}")
            for job, a, b in zip(work, before, now, strict=True)
        ],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
