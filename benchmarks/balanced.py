"""How many plain scenarios a balanced set is worth, to liabilities that know nothing of esg.

python benchmarks/balanced.py [SEEDS [POOL ...]]
"""

import sys
import tempfile
from pathlib import Path

import liabilities
import numpy as np
from harness import ROOT, command, table, write

import esg

SCENARIOS = 1000
RUN = {"model": str(ROOT / "models" / "full.model.toml"), "years": 40, "zero_terms": [1, 5, 10]}


def statistics(file):
    """[each liability, then the deflator and deflated equity at 40 years; scenario]."""
    s = liabilities.read(file)
    deflator = s["deflator"][:, 40]
    return np.vstack([liabilities.values(s), deflator, deflator * s["equity_total_return"][:, 40]])


def plain(folder):
    """Means and variances of a million plain scenarios."""
    parts = []
    for seed in range(1000, 1010):
        keys = {"scenarios": 100_000, "antithetic": False, "seed": seed}
        esg.generate(RUN, folder / "plain", overwrite=True, **keys)
        parts += map(statistics, sorted((folder / "plain").glob("*.parquet")))
    values = np.hstack(parts)
    return values.mean(axis=1), values.var(axis=1)


def balanced(folder, pool, seed, scenarios=SCENARIOS):
    run = write(folder / "run.toml", RUN | {"scenarios": scenarios, "pool": pool, "seed": seed})
    seconds, memory, _ = command("generate", run, "--out", folder / "set", "--overwrite")
    return statistics(folder / "set").mean(axis=1), seconds, memory


def main(seeds=40, *pools):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Sizes come first: a child process inherits this one's peak memory as its own.
        small, large = (balanced(folder, 128, 1, n) for n in (SCENARIOS, 10 * SCENARIOS))
        print(f"Ten times the scenarios: {large[1] / small[1]:.1f} times as long.")
        print(f"Memory: {small[2]:.0f} and {large[2]:.0f} MB.\n")
        truth, variance = plain(folder)
        exact = [esg.read_model(RUN["model"]).nominal.curve.discount(40), 100]
        rows = []
        for pool in pools or (128,):
            means, seconds, _ = map(
                np.array, zip(*(balanced(folder, pool, seed) for seed in range(seeds)), strict=True)
            )
            spread = means.var(axis=0, ddof=1)
            gains = (variance / SCENARIOS / spread)[:-2]
            bias = (means.mean(axis=0) - truth) / np.sqrt(spread / seeds + variance / 1e6)
            errors = np.sqrt([variance / SCENARIOS, spread]) / np.abs(truth)
            table(
                [f"Pool {pool}", "Plain error", "Balanced error", "Gain", "Bias, in s.e."],
                [
                    [
                        one.__name__,
                        *(f"{e:.2%}" for e in errors[:, i]),
                        f"{gains[i]:.0f}",
                        f"{bias[i]:.1f}",
                    ]
                    for i, one in enumerate(liabilities.LIABILITIES)
                ],
            )
            rms = np.sqrt(((means[:, -2:] / exact - 1) ** 2).mean(axis=0))
            rows.append(
                [pool, f"{np.exp(np.log(gains).mean()):.0f}", f"{gains.min():.0f}"]
                + [f"{x:.2%}" for x in rms]
                + [f"{np.median(seconds):.1f}"]
            )
        table(["Pool", "Gain", "Least gain", "Deflator", "Equity", "Seconds"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
