"""What balancing gains on the insurer example, without and with `balance_on`.

python benchmarks/balanced_on_book.py [gains | bias]

A set's variance is that of its pool, which is known, plus that of the choice, which its 16
alternative subsamples show. So a few seeds do. The misses against a large plain run check both.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import unseen_liabilities as unseen
from harness import CALL, ROOT, table, write
from matplotlib.figure import Figure

import esg
from esg.models import prices, stress
from esg.models.model import Model
from esg.models.prices.formulas import intrinsic
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation, alternative_subsamples
from esg.valuation.stand_in import StandInBook, attach

RUN = ROOT / "scenarios" / "insurer.run.toml"
FOLDER, BOOK = ROOT / "valuation", "insurer.book.toml"
SCENARIOS, POOL, EQUITY = 1000, 128, -0.39
PLAIN = 100_000


class Figures:
    """The values of the book and of the unseen liabilities, and what the stress does to them."""

    def __init__(self, simulation):
        model = simulation.model
        self.stressed = stress.scale_spots(model, 1 + EQUITY, ["equity", "private_equity"])
        self.simulation = simulation
        stand_in = StandInBook(FOLDER, BOOK, simulation.run, model, (self.stressed,))
        self.cases = [pricers for _, pricers in stand_in.values(Workers()).cases]
        holdings = stand_in.book.holdings
        self.products = [
            number
            for number, holding in enumerate(holdings)
            if holding.owner is None and self.cases[0][number].sampled.any()
        ]
        book = [holdings[number].name for number in self.products]
        others = [liability.__name__.replace("_", " ") for liability in unseen.LIABILITIES]
        kinds = {"book": book, "book, stress": book, "unseen": others, "unseen, stress": others}
        self.labels = [(kind, name) for kind, names in kinds.items() for name in names]

    def _book(self, pricers, paths):
        totals = [
            sum(values[:, 0].sum(axis=0) for _, values in pricers[number].price(paths))
            for number in self.products
        ]
        return np.array(totals)

    def __call__(self, simulation):
        """[figure, scenario]."""
        shocked = Simulation(simulation.run, self.stressed, selection=simulation.selection)
        blocks = []
        for paths in simulation.paths():
            book, others = self._book(self.cases[0], paths), unseen.values(paths)
            book_effect = self._book(self.cases[1], shocked.raw(paths.block)) - book
            blocks.append(
                np.vstack([book, book_effect, others, unseen.values(paths, EQUITY) - others])
            )
        return np.hstack(blocks)


def balanced(figures, seed, **keys):
    """A set's means, the variance of their choice, and the seconds of choosing."""
    simulation = Simulation.read(RUN, scenarios=SCENARIOS, pool=POOL, seed=seed, **keys)
    attach(simulation, FOLDER, [figures.stressed])
    started = time.process_time()
    selection = simulation.choose(Workers())
    seconds = time.process_time() - started
    sisters = alternative_subsamples(simulation, Workers())
    means = np.array([figures(sister).mean(axis=1) for sister in sisters])
    return means[0], (selection.residuals(means, simulation.run) ** 2).sum(axis=0), seconds


def picture(names, errors, path=ROOT / "docs" / "how-to" / "balanced.png"):
    """The README's chart, from the relative errors [plain or balanced, liability]."""
    order = np.argsort(errors[0])
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(order))
    for row, shift, colour, label in (
        (0, 0.2, "#b4bcc6", "Plain"),
        (1, -0.2, "#1f5fa8", f"Balanced, pool = {POOL}"),
    ):
        bars = axes.barh(places + shift, 100 * errors[row, order], 0.4, color=colour, label=label)
        axes.bar_label(bars, fmt="%.1f", padding=2, fontsize=8)
    axes.set_yticks(places, [names[i] for i in order])
    axes.set_xlabel(f"Sampling error on {SCENARIOS:,} scenarios, % of the value")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=100)


def gains(seeds=2):
    large = Simulation.read(RUN, scenarios=PLAIN, seed=1000)
    figures = Figures(large)
    values = figures(large)
    truth, plain = values.mean(axis=1), values.var(axis=1) / SCENARIOS
    of_pairs = 2 * ((values[:, ::2] + values[:, 1::2]) / 2).var(axis=1)  # for one scenario
    random = plain > 1e-20  # a stress of equity leaves some figures as they are
    kinds = np.array([kind for kind, _ in figures.labels])[random]
    summary, details = [], []
    for label, keys in (("pool alone", {}), ("balance_on", {"balance_on": BOOK})):
        runs = [balanced(figures, seed, **keys) for seed in range(1, seeds + 1)]
        means, of_choice, seconds = (np.mean(part, axis=0) for part in zip(*runs, strict=True))
        variance = (of_choice + of_pairs / (POOL * SCENARIOS))[random]
        gained = plain[random] / variance
        misses = (means - truth)[random] / np.sqrt(variance / seeds + of_pairs[random] / PLAIN)
        details.append([f"{gain:.0f}" for gain in gained])
        for kind in dict.fromkeys(kinds):
            own, missed = gained[kinds == kind], np.abs(misses[kinds == kind]).max()
            typical = np.exp(np.log(own).mean())
            cells = [f"{typical:.0f}", f"{own.min():.1f}", f"{missed:.1f}", f"{seconds:.0f}"]
            summary.append([label, kind, *cells])
        if not keys:
            shown = kinds == "unseen"
            names = [name for kind, name in figures.labels if kind == "unseen"]
            errors = np.sqrt([plain[random], variance]) / np.abs(truth[random])
            picture(names, errors[:, shown])
    labels = np.array(figures.labels)[random].tolist()
    rows = [[*label, *cells] for label, *cells in zip(labels, *details, strict=True)]
    table(["Figure", "", "Gain of the pool alone", "With balance_on"], rows)
    table(["Set", "Figures", "Gain", "Least", "Largest miss, in s.e.", "Seconds"], summary)


def bias(seeds=60):
    """Small sets that are balanced on one put, against the exact prices of other options."""
    rates = {"model": "hull-white", "a": 0.05, "sigma_r": 0.01, "curve": {"flat": 0.03}}
    equity = {"model": "black-scholes", "spot": 100, "volatility": 0.2}
    model = {"nominal": rates, "assets": {"equity": equity}}
    terms = [(kind, strike, 5) for kind in ("call", "put") for strike in (60, 100, 180)]
    exact = [prices.european(Model.parse(model), "equity", *option) for option in terms]
    run = {"model": model, "scenarios": 32, "years": 5, "steps_per_year": 1, "pool": POOL}
    means = []
    with tempfile.TemporaryDirectory() as folder:
        put = CALL | {"kind": "put", "strike": 80, "maturity": 4}
        book = write(Path(folder) / "book.toml", {"products": [put]})
        for seed in range(seeds):
            end = esg.simulate(run, seed=seed, balance_on=str(book), threads=1).query("time == 5")
            paid = [end.deflator * intrinsic(kind, end.equity, strike) for kind, strike, _ in terms]
            means.append(np.mean(paid, axis=1))
    misses = (np.mean(means, axis=0) - exact) / np.std(means, axis=0, ddof=1) * np.sqrt(seeds)
    table([f"{kind} {strike}" for kind, strike, _ in terms], [[f"{z:.1f}" for z in misses]])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (gains, bias):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
