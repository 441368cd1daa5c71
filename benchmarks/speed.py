"""esg and its peers side by side: python benchmarks/speed.py (needs the extra `benchmarks`)."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from unittest.mock import patch

import pyarrow as pa
import pyarrow.parquet as pq
from harness import (
    CALL,
    CASE_I,
    ONE_THREAD,
    ROOT,
    best,
    case_file,
    command,
    heston_model,
    table,
    write,
)

import esg
from esg.scenarios import columns
from esg.scenarios.store import parquet
from esg.simulation import staging, writer
from esg.simulation.engine import loop as engine
from esg.simulation.engine import samplers
from esg.simulation.simulation import Simulation

FULL = case_file("full.run.toml", "scenarios/full.run.toml")
YEARS, STEPS = 10, 120


def peer(name):
    script = [sys.executable, str(ROOT / "benchmarks" / "peers.py"), name]
    environment = os.environ | ONE_THREAD
    return float(subprocess.run(script, capture_output=True, check=True, env=environment).stdout)


def ours(folder, model, scenarios, threads=1, **keys):
    """ns per path and step of `esg value --run`, less the command's time on 64 scenarios."""
    # Without controls, since one of them would simulate a second model.
    book = {"products": [CALL | {"maturity": YEARS}], "control_variates": False}
    book = write(folder / "book.toml", book)
    write(folder / "model.toml", model)

    def seconds(size):
        keys.update(model="model.toml", scenarios=size, years=YEARS)
        words = ["value", book, "--run", write(folder / "run.toml", keys), "--threads", threads]
        return min(command(*words, environment=ONE_THREAD)[0] for _ in range(3))

    start_up = seconds(64)
    return (seconds(scenarios) - start_up) / (scenarios * STEPS) * 1e9


def against_peers(folder):
    heston, full = heston_model(**CASE_I), Simulation.read(FULL).model.tables()
    qe = ours(folder, heston, 5_000_000)
    nci = ours(folder, heston, 3_000_000, scheme="adapted-nci")
    eight = ours(folder, full, 1_000_000, antithetic=False)
    rows = [
        ("Heston QE-M, case I, antithetic", qe, "PyFENG `HestonMcAndersen2008`", peer("pyfeng")),
        ("The same", qe, "QuantLib `MCEuropeanHestonEngine`", peer("quantlib")),
        (
            "Eight factors, no antithetics",
            eight,
            "ORE `CrossAssetModel`, four factors",
            peer("ore"),
        ),
        ("Heston QE-M, case I", qe, "our adapted NCI", nci),
        ("The same, on two threads", ours(folder, heston, 5_000_000, 2), "one thread", qe),
        (
            "Eight factors, on two threads",
            ours(folder, full, 1_000_000, 2, antithetic=False),
            "one thread",
            eight,
        ),
    ]
    table(
        ["Work", "ns", "Against", "ns", "Ratio"],
        [(work, f"{a:.1f}", name, f"{b:.1f}", f"{b / a:.2f}") for work, a, name, b in rows],
    )


def timed(targets, function):
    """Seconds spent in each (owner, attribute), in the fastest of some runs, and in all."""
    runs = []
    for _ in range(5):
        spent = Counter()

        def wrap(real, label, spent=spent):
            def wrapped(*arguments):
                started = time.perf_counter()
                result = real(*arguments)
                spent[label] += time.perf_counter() - started
                return result

            return wrapped

        with ExitStack() as stack:
            for label, (owner, name) in targets.items():
                stack.enter_context(patch.object(owner, name, wrap(getattr(owner, name), label)))
            runs.append((best(function, 1), spent))
    return min(runs, key=lambda run: run[0])


def kernels():
    def row(title, model, component, **keys):
        simulation = Simulation.parse(
            model, scenarios=50_000, years=YEARS, antithetic=False, **keys
        )
        stage = simulation.engine.stages[0]
        targets = {"normals": (samplers, "fill_normals"), "mix": (engine, "mix")}
        targets["step"] = (stage.steppers.get(component), "advance")
        if component is None:
            del targets["step"]
        _, spent = timed(targets, lambda: [simulation.raw(b) and 0 for b in simulation.blocks()])
        scale, streams = 1e9 / (50_000 * STEPS), len(stage.shocks.streams)
        used = len(range(streams)[stage.shocks.rows[component]]) if component else streams
        step, normals = spent["step" if component else "mix"] * scale, spent["normals"] * scale
        normals *= used / streams
        return title, f"{step:.1f}", used, f"{normals:.1f}", f"{step / normals:.2f}"

    full, mild = Simulation.read(FULL).model.tables(), heston_model(**CASE_I | {"sigma": 0.2})
    table(
        ["Kernel", "ns", "Normals", "ns for those", "Ratio"],
        [
            row("QE-M, both branches", heston_model(**CASE_I), "equity"),
            row("QE-M, quadratic only", mild, "equity"),
            row("Adapted NCI, d ≤ 1", heston_model(**CASE_I), "equity", scheme="adapted-nci"),
            row("Adapted NCI, d > 1", mild, "equity", scheme="adapted-nci"),
            row("Two-factor rates", full, "nominal"),
            row("Correlating eight factors", full, None),
        ],
    )


def generation(folder):
    """Each run writes to a new place, so that none pays for deleting another's files."""
    places = (folder / f"out-{number}" for number in count())

    def simulate():
        return [columns.table(paths) and 0 for paths in Simulation.read(FULL).paths()]

    def settled(function):
        os.sync()
        return best(function, 5)

    whole = pa.Table.from_pandas(esg.simulate(FULL))
    settings = {"use_dictionary": False, "compression": "none"}
    arrow = settled(lambda: pq.write_table(whole, next(places), **settings))
    os.sync()
    total, spent = timed(
        {
            "Simulating": (engine.Engine, "simulate"),
            "Bonds, swaps and row order": (writer, "table"),
            "Encoding Parquet": (parquet, "encode"),
            "Hashing and writing": (staging.Draft, "add_part"),
            "Waiting for the disk": (staging.Draft, "flush"),
        },
        lambda: esg.generate(FULL, next(places), threads=1),
    )
    spent["Reading inputs and correcting"] = total - sum(spent.values())
    table(["`generate` on one thread", "s"], [(k, f"{s:.2f}") for k, s in spent.items()])

    script = (
        "import atexit, gc; atexit.register(gc.freeze)\n"
        "from esg.scenarios import columns, simulation\n"
        f"for p in simulation.Simulation.read({str(FULL)!r}).paths(): columns.table(p)"
    )
    inside, process = (
        best(simulate, 5),
        best(lambda: subprocess.run([sys.executable, "-c", script], check=True), 5),
    )
    rows = [
        ("`esg.generate`, one thread", total, inside),
        ("`esg.generate`, two threads", settled(lambda: esg.generate(FULL, next(places))), inside),
        (
            "`esg generate`, with start-up on both sides",
            settled(lambda: command("generate", FULL, "--out", next(places))),
            process,
        ),
    ]
    table(
        ["", "s", "Simulation, s", "pyarrow, s", "Ratio to their sum"],
        [(k, f"{s:.2f}", f"{a:.2f}", f"{arrow:.2f}", f"{s / (a + arrow):.2f}") for k, s, a in rows],
    )


def real_world(folder):
    """The pension example under each measure, in turns."""
    model, rows = str(ROOT / "models" / "pension.model.toml"), []
    for name, keys in (("Plain, 50,000", {"scenarios": 50_000}), ("`pool = 16`", {"pool": 16})):
        times = {"risk-neutral": [], "real-world": []}
        for measure in [*times] * 7:
            run = {"model": model, "scenarios": 2000, "years": 60, "measure": measure} | keys
            words = [write(folder / "run.toml", run), "--out", folder / "set"]
            times[measure].append(command("generate", *words)[0])
            shutil.rmtree(folder / "set")
        neutral, real = map(statistics.median, times.values())
        rows.append((name, f"{neutral:.1f}", f"{real:.1f}", f"{real / neutral:.2f}"))
    table(["`generate`", "Risk-neutral, s", "Real-world, s", "Ratio"], rows)


def start_up(folder):
    demo = ["demo", "--out", folder / "demo"]
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    rows = {
        "`esg --help`": best(lambda: command("--help"), 5),
        "`esg demo`, first run, compiling": command(*demo, environment=cache)[0],
        "`esg demo`, later runs": best(lambda: command(*demo, environment=cache)),
    }
    table(["Command", "s"], [(name, f"{seconds:.2f}") for name, seconds in rows.items()])


if __name__ == "__main__":
    warnings.simplefilter("ignore", esg.EsgWarning)
    parts = {"peers": against_peers, "generate": generation, "start-up": start_up}
    parts |= {"real-world": real_world, "kernels": lambda _: kernels()}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
