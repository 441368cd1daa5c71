"""Time and memory from one economy to ten, and the share of the Cholesky mixing."""

import tempfile
import time
from pathlib import Path

from harness import ROOT, command, read, table, write

from esg.simulation.engine import loop
from esg.simulation.simulation import Simulation

FULL = read(ROOT / "models" / "full.model.toml")
RUN = {"scenarios": 20_000, "years": 40}


def model(count):
    """Each economy has the eight factors, and an exchange rate. No correlation is left at 0."""
    tables = FULL | {"economies": {}, "assets": dict(FULL["assets"])}
    pairs = list(FULL["correlation"]["pairs"])
    for name in (f"C{k}" for k in range(1, count)):
        fx = {"model": "black-scholes", "spot": 1, "volatility": 0.1}
        tables["economies"][name] = {k: FULL[k] for k in ("nominal", "real", "inflation")} | {
            "fx": fx
        }
        tables["assets"][f"equity{name}"] = FULL["assets"]["equity"] | {"currency": name}
        pairs += [["nominal.y", f"{name}.nominal.y", 0.5], ["equity", f"equity{name}", 0.7]]
        pairs += [[f"{name}.{a}", f"{name}.nominal.y", 0.3] for a in ("fx", "real.r", "inflation")]
    return tables | {"correlation": {"pairs": pairs, "complete": True}}


def mixing_share(tables):
    simulation, spent, mix = Simulation.parse(tables, **RUN), [], loop.mix
    simulation.raw(range(64))

    def timed(*arguments):
        started = time.perf_counter()
        mix(*arguments)
        spent.append(time.perf_counter() - started)

    loop.mix, started = timed, time.perf_counter()
    simulation.raw(simulation.blocks()[0])
    loop.mix = mix
    return sum(spent) / (time.perf_counter() - started)


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = write(folder / "run.toml", {"model": "model.toml", **RUN})
        for count in (1, 2, 5, 10):
            share = mixing_share(model(count))
            write(folder / "model.toml", model(count))
            runs = [command("generate", run, "--out", folder / "set", "--overwrite") for _ in "12"]
            seconds, memory, _ = min(runs)
            rows.append([count, f"{seconds:.1f}", f"{memory:.0f}", f"{share:.0%}"])
    table(["Economies", "Seconds", "MB", "Mixing's share of the simulation"], rows)
