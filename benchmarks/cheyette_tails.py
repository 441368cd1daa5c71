"""The tails and the martingales of the fits to real swaption cubes.

python benchmarks/smile.py FOLDER           keeps the fitted models there
python benchmarks/cheyette_tails.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from harness import table

from esg.models.model import Model
from esg.models.rates.random_variance import moment_horizons
from esg.scenarios.run import Run
from esg.simulation.simulation import Simulation

SCENARIOS, YEARS = 100_000, 60


def blocks(model, **keys):
    return Simulation(Run.parse({"scenarios": SCENARIOS, "years": YEARS, **keys}), model).paths()


def highest_rates(model):
    """Each path's highest annually compounded rate in the last year, over four terms."""
    highest = []
    for paths in blocks(model, outputs_per_year=1 / YEARS):
        rates = [paths.bond(term, YEARS) ** (-1 / term) - 1 for term in (1 / 12, 1, 10, 30)]
        highest.append(np.max(rates, axis=0))
    return np.concatenate(highest)


def largest_z(model):
    """The furthest that a deflated bond is from its price at annual steps, in standard errors."""
    times, terms = np.array([1.0, 5, 10, 20, 30]), (0, 10, 30)
    deflated = np.concatenate(
        [
            [paths.deflator(times) * paths.bond(term, times) for term in terms]
            for paths in blocks(model, years=30, steps_per_year=1)
        ],
        axis=-1,
    )
    pairs = (deflated[..., ::2] + deflated[..., 1::2]) / 2
    prices = np.array([model.nominal.curve.discount(times + term) for term in terms])
    return (
        np.abs((pairs.mean(axis=-1) - prices) / pairs.std(axis=-1)).max() * (SCENARIOS / 2) ** 0.5
    )


def main():
    rows = []
    for file in sorted(Path(sys.argv[1]).glob("*.model.toml")):
        model = Model.read(file)
        rates, horizons = highest_rates(model), moment_horizons(model.nominal)
        figures = (rates > 1).sum(), f"{rates.max():.0%}", f"{largest_z(model):.1f}"
        rows.append([file.name.split(".")[0], *figures, *(year or "–" for year in horizons)])
    header = ["Paths above 100%", "Highest rate", "Largest z", "Deflator's variance", "Cash's mean"]
    table(["Fit", *header], rows)


if __name__ == "__main__":
    main()
