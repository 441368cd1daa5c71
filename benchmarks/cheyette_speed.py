"""The eight-factor example with Cheyette rates against Gaussian ones, in processor time.

python benchmarks/cheyette_speed.py
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

from harness import ROOT, case_file, table

import esg
from esg.simulation.simulation import Simulation

sys.path.insert(0, str(ROOT / "cases"))
from examples import CHEYETTE

REPEATS = 5


def with_cheyette(tables, *names):
    """The model with these rates replaced, each on its own curve and with its slow driver as y."""
    tables = dict(tables)
    pairs = tables["correlation"]["pairs"]
    for name in names:
        curve = {key: tables[name][key] for key in ("curve", "breakeven") if key in tables[name]}
        tables[name] = CHEYETTE | curve
        renamed = {f"{name}.r": f"{name}.y", f"{name}.u": f"{name}.x"}
        pairs = [
            [renamed.get(first, first), renamed.get(second, second), rho]
            for first, second, rho in pairs
        ]
    return tables | {"correlation": {"pairs": pairs, "repair": True}}


def main():
    warnings.simplefilter("ignore", esg.EsgWarning)
    example = Simulation.read(case_file("full.run.toml", "scenarios/full.run.toml"))
    run, gaussian = example.description().values()
    models = {
        "Gaussian": gaussian,
        "Cheyette nominal rates": with_cheyette(gaussian, "nominal"),
        "Cheyette nominal and real rates": with_cheyette(gaussian, "nominal", "real"),
    }
    seconds = dict.fromkeys(models, float("inf"))
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(REPEATS):  # in turn, so that a busy spell slows all of them
            for name, model in models.items():
                started = time.process_time()
                esg.generate(
                    run | {"model": model}, Path(folder) / "set", threads=1, overwrite=True
                )
                seconds[name] = min(seconds[name], time.process_time() - started)
    rows = [(name, f"{s:.2f}", f"{s / seconds['Gaussian']:.2f}") for name, s in seconds.items()]
    table([f"{run['scenarios']:,} scenarios over {run['years']:g} years", "s", "Ratio"], rows)


if __name__ == "__main__":
    main()
