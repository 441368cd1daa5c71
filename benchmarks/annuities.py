"""The guarantees of annuities: python benchmarks/annuities.py [tables|coverage|speed]."""

import resource
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import ROOT, command, table, write

import esg
from valuation import model_points

sys.path.insert(0, str(ROOT / "cases"))
import guarantees

SCENARIOS = 100_000
SEEDS = 200


def tables():
    """Every figure of the reference tables, with and without optimal surrender."""
    by_table = {}
    for case, result in guarantees.valued(guarantees.reference_cases(), SCENARIOS):
        name = f"`{case.table}`"
        if case.product.get("surrender") == "optimal":
            name += ", optimal surrender"
        miss = result.value - case.value
        figures = guarantees.is_met(case, result), miss, result.standard_error
        by_table.setdefault(name, []).append(figures)
    rows = []
    for name, figures in sorted(by_table.items()):
        met, misses, errors = np.transpose(figures)
        span = f"{1e4 * misses.min():+.1f} to {1e4 * misses.max():+.1f}"
        largest = f"{np.abs(misses / errors).max():.1f}"
        rows.append((name, f"{met.sum():.0f} of {len(met)}", span, largest))
    table([f"{SCENARIOS:,} scenarios", "Met", "Miss, bp of premium", "Most errors"], rows)


def coverage():
    """The share of 95% intervals that hold the reference value, for withdrawal guarantees."""
    cases = guarantees.reference_cases()
    chosen = {
        "10% a year": next(c for c in cases if c.table == "gmwb_static" and _is_yearly(c)),
        "For life, with a ratchet": [case for case in cases if case.table == "glwb"][1],
    }
    rows = []
    for name, case in chosen.items():
        shares = []
        for scenarios in (1000, 10_000):
            results = [next(guarantees.valued([case], scenarios, seed))[1] for seed in range(SEEDS)]
            intervals = [result.estimate.interval for result in results]
            shares.append(np.mean([low <= case.value <= high for low, high in intervals]))
        rows.append((name, *(f"{share:.1%}" for share in shares)))
    table([f"Coverage over {SEEDS} seeds", "1,000 scenarios", "10,000 scenarios"], rows)


def _is_yearly(case):
    return case.product["periods_per_year"] == 1


def _processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def speed(repeats=2):
    """Whole commands on 10,000 model points: the least processor time, and the peak memory."""
    points, rows = model_points(), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = {"model": str(ROOT / "models" / "full.model.toml"), "scenarios": 5000, "years": 40}
        words = ["--run", write(folder / "run.toml", run), "--points", folder / "values.csv"]
        for kind in ("profit-sharing", "variable-annuity"):
            common, columns = points[kind]
            product = {"name": kind, "type": kind, "model_points": "points.csv", **common}
            book = write(folder / "book.toml", {"products": [product]})
            pd.DataFrame(columns).to_csv(folder / "points.csv", index=False)
            runs = []
            for _ in range(repeats):
                before = _processor_seconds()
                megabytes = command("value", book, *words)[1]
                runs.append((_processor_seconds() - before, megabytes))
            rows.append((f"`{kind}`", *min(runs)))
    unit = rows[0][1]
    table(
        ["10,000 model points, 5,000 scenarios", "Processor s", "Against profit sharing", "MB"],
        [(kind, f"{s:.1f}", f"{s / unit:.1f}", f"{mb:.0f}") for kind, s, mb in rows],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", esg.EsgWarning)
    # The speed comes first: a child process inherits this one's peak memory as its own.
    parts = {"speed": speed, "tables": tables, "coverage": coverage}
    for part in sys.argv[1:] or parts:
        parts[part]()
