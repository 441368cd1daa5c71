"""How often validation fails a sound set, and how often it catches a planted fault.

    python benchmarks/validation.py [sound] [balanced] [files] [faults] [--seeds N] [--only WORDS]

Each set is also tested against quotes at its model's own volatilities, and a real-world one against
criteria at the percentiles of a far larger set.
"""

import argparse
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import esg
from esg.errors import EsgWarning
from esg.market.quotes.files import quote_files
from esg.models import prices
from esg.models.model import Model
from esg.validation.real_world.criteria_file import read_criteria
from esg.validation.results import Validation
from esg.validation.validator import validate

sys.path.append(str(Path(__file__).resolve().parents[1] / "cases"))
from validation_sets import BALANCED, BOTH, FAULTS, SOUND, simulation

SIZES = ((50, 10), (500, 30), (2_000, 10))  # scenarios and years, taken in turn
FILES = (
    "eight factors",
    "eight factors, martingale correction",
    "eight factors, moment matching",
    "eight factors, no twins",
    "Heston case I",
    "rare jumps",
    "calibrated, both corrections",
    "two economies",
    "credit",
)
VARIANTS = {"Uncorrected": {}, "Both corrections": BOTH, "No twins": {"antithetic": False}}
Trial = Callable[[dict, dict, int, Path], Validation]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row("---", *["---:"] * (len(cells) - 1))


def quotes(tables: dict, folder: Path) -> dict:
    """The keywords for swaptions and for options on each asset, at the model's own prices."""
    model, found = Model.parse(tables), {"options": {}}
    if model.nominal.as_gaussian() and model.nominal.loadings().any():
        found["swaptions"] = folder / "swaptions.csv"
        lines = [
            f"{t},{n},{prices.approximate_normal_volatility(model.nominal, t, n):.8f}"
            for t in (1, 2, 5, 10)
            for n in (2, 10)
        ]
        found["swaptions"].write_text("\n".join(["expiry,tenor,volatility", *lines]))
    for name in model.assets:
        expiry = np.repeat([1.0, 5.0, 10.0], 2)
        forward = prices.forward_price(model, name, expiry)
        strike = forward * np.tile([0.9, 1.0], 3)
        discount = model.economy(model.currency_of(name)).nominal.curve.discount(expiry)
        value = prices.approximate_european(model, name, "put", strike, expiry) / discount
        volatility = prices.black_volatility("put", value, forward, strike, expiry)
        if volatility.min() > 0.01:
            found["options"][name] = path = folder / f"{name}.csv"
            cells = np.column_stack([expiry, strike, volatility])
            np.savetxt(path, cells, "%.8f", ",", header="expiry,strike,volatility", comments="")
    return found


def criteria(model: dict, keys: dict, folder: Path) -> Path:
    """Bounds on both sides, so that the truth only just meets them."""
    path = folder / "criteria.csv"
    if not path.exists():
        large = simulation(model, 200_000, 5, **keys | {"pool": 1, "seed": 999, "zero_terms": []})
        name = next(iter(large.model.assets))
        grown = np.hstack(
            [x.total_return(name, 5) / x.total_return(name, 0) for x in large.paths()]
        )
        figures = {f"{x:g}": np.percentile(grown, x) for x in (2.5, 10, 50, 97.5)}
        lines = [f"{name},5,{key},{x},{x}" for key, x in (figures | {"mean": grown.mean()}).items()]
        path.write_text("\n".join(["variable,horizon,percentile,at_least,at_most", *lines]))
    return path


def of_a_set(model: dict, keys: dict, seed: int, folder: Path) -> Validation:
    source = simulation(model, *SIZES[seed % len(SIZES)], seed=seed, **keys)
    if source.run.real_world:
        return validate(source, criteria=read_criteria(criteria(model, keys, folder)))
    return validate(source, quotes=quote_files(**quotes(model, folder)))


def of_a_balanced_set(model: dict, keys: dict, seed: int, folder: Path) -> Validation:
    source = simulation(model, (64, 256)[seed % 2], 10, seed=seed, **keys)
    return validate(source)


def of_a_file(model: dict, keys: dict, seed: int, folder: Path) -> Validation:
    scenarios, years = SIZES[seed % len(SIZES)]
    run = {"model": model, "scenarios": scenarios, "years": years, "seed": seed, **keys}
    stored = esg.generate(run, folder / "set", overwrite=True, threads=1)
    esg.export(stored, file := folder / f"{seed}.csv", layout="csv", threads=1)
    # The smallest size can price no quote, which with no model to do so is a failure.
    return esg.validate(file, **quotes(model, folder) if scenarios > 100 else {})


def trials(cases: dict, trial: Trial, seeds: int) -> Iterator[Validation]:
    header("Sound sets", "Sets", "Failed", "Most of a range used")
    for name, (model, keys) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            found = [trial(model, keys, seed, Path(folder)) for seed in range(1, seeds + 1)]
        worst = max((test for one in found for test in one.tests), key=lambda test: test.used)
        failed = sum(not one.passed for one in found)
        row(name, len(found), failed, f"{worst.used:.0%}: {worst.name}")
        yield from found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["sound", "balanced", "files", "faults"])
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--only", default="", help="a pattern for the names of the sets")
    parts, seeds, only = vars(parser.parse_args()).values()
    warnings.simplefilter("ignore", EsgWarning)
    kinds = {
        "sound": (SOUND, of_a_set),
        "balanced": (BALANCED, of_a_balanced_set),
        "files": ({name: SOUND[name] for name in FILES}, of_a_file),
    }
    for part in (part for part in parts if part in kinds):
        cases = {name: case for name, case in kinds[part][0].items() if re.search(only, name)}
        passed = [one.passed for one in trials(cases, kinds[part][1], seeds)]
        row(f"All {part}", len(passed), passed.count(False), "")
    if "faults" in parts:
        header(f"Fault: caught in {seeds} seeds", *VARIANTS)
        for name, (make, _) in FAULTS.items():
            caught = [
                sum(not validate(make(seed=seed, **keys)).passed for seed in range(1, seeds + 1))
                for keys in VARIANTS.values()
            ]
            row(name, *caught)


if __name__ == "__main__":
    main()
