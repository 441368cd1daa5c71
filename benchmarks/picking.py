"""What `esg import --pick` gains on a random choice of 1,000 of 32,000 scenarios.

python benchmarks/picking.py [SEEDS]

It is measured on the liabilities of `unseen_liabilities`, on which nothing was tuned.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import unseen_liabilities as unseen
from harness import ROOT, table

import esg
from esg.importing import picking
from esg.scenarios.workers import Workers

WHOLE, PICKED = 32_000, 1000
ASSETS = {"equity": "EUR", "private_equity": "EUR", "property": "EUR"}
VARIABLES = ["deflator", "zcb_1", "zcb_7", "zcb_8", "zcb_10", "zcb_20", "USD_fx", "USD_cash"]
VARIABLES += ["credit_BBB_total_return_5", *(f"{asset}_total_return" for asset in ASSETS)]


def main(folder, seeds=12):
    run = {"model": str(ROOT / "models" / "insurer.model.toml"), "years": unseen.YEARS}
    run |= {"scenarios": WHOLE, "antithetic": False, "steps_per_year": 4}
    esg.export(
        esg.generate(run, folder / "ours"), folder / "s.csv", layout="csv", variables=VARIABLES
    )
    whole = esg.import_set(folder / "s.csv", folder / "whole", economy="EUR", currencies=ASSETS)
    values = np.hstack([unseen.values(whole.stored(block)) for block in whole.blocks()])
    started = time.process_time()
    picks = [picking.pick(whole, PICKED, np.random.default_rng(i), Workers()) for i in range(seeds)]
    seconds = (time.process_time() - started) / seeds
    misses = np.array([values[:, chosen].mean(axis=1) for chosen in picks]) - values.mean(axis=1)
    squared, variance = (misses**2).mean(axis=0), values.var(axis=1, ddof=1)
    # Against the file's own mean, and against the true one, which the file itself misses.
    to_file = variance * (1 / PICKED - 1 / WHOLE) / squared
    to_truth = variance / PICKED / (squared + variance / WHOLE)
    bias = misses.mean(axis=0) / misses.std(axis=0, ddof=1) * np.sqrt(seeds)
    rows = [
        [liability.__name__, f"{to_file[i]:.0f}", f"{to_truth[i]:.1f}", f"{bias[i]:+.1f}"]
        for i, liability in enumerate(unseen.LIABILITIES)
    ]
    means = [f"{np.exp(np.log(gains).mean()):.1f}" for gains in (to_file, to_truth)]
    header = ["Liability", "Gain on the file's mean", "On the true mean", "Bias, in errors"]
    table(header, [*rows, ["geometric mean", *means, ""]])
    print(f"A pick takes {seconds:.1f} s of processor time.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", esg.EsgWarning)
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), *map(int, sys.argv[1:]))
