"""What Dask adds to a run: python benchmarks/cluster.py (needs the extra `cluster`)."""

import tempfile
from functools import partial
from pathlib import Path

from harness import ROOT, best, command, table, write

from esg.scenarios.workers import open_workers
from esg.simulation.simulation import Simulation

TASKS = 2000


def nothing(simulation, block):
    return len(block)


def main(folder):
    run = {"model": str(ROOT / "models" / "full.model.toml"), "scenarios": 100_000, "years": 60}
    run = write(folder / "run.toml", run | {"moment_matching": True, "empirical_martingale": True})
    words = ["generate", run, "--out", folder / "set", "--overwrite"]
    threads, local = (
        min(command(*words, *flags)[0] for _ in range(2)) for flags in ([], ["--cluster", "local"])
    )
    task = partial(nothing, Simulation.read(run))
    with open_workers(cluster="local") as workers:
        seconds = best(lambda: list(workers.map(task, [range(1)] * TASKS, "")), 2)
    table(
        ["", "Time"],
        [
            ("`generate`, 100,000 scenarios, on threads", f"{threads:.1f} s"),
            ("The same with `--cluster local`, starting it included", f"{local:.1f} s"),
            ("A task that does nothing", f"{seconds / TASKS * 1e3:.1f} ms"),
        ],
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
