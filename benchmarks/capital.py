"""One-year capital against closed forms, and a nested simulation, and capital on many bonds.

python benchmarks/capital.py exact [SEEDS]
python benchmarks/capital.py coverage [SEEDS] [FIRST SEED] [BOOK ...]
python benchmarks/capital.py nested [JOB]
python benchmarks/capital.py bonds
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from harness import ROOT, command, read, table, write

from esg import run_capital
from esg.capital.job import CapitalJob
from esg.capital.one_year.method import one_year
from esg.models.model import Model
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.simulation.engine.loop import Engine
from esg.simulation.real_world.targets import solve
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book
from esg.valuation.pricer import Pricer
from esg.valuation.valuer import value_book

sys.path.insert(0, str(ROOT / "cases"))
import closed_forms as forms
import option_books

CASES = {
    "Put, 1 year": forms.put(1),
    "Put, 2 years, strike 60": forms.put(2, 60),
    "Put, 10 years, with a premium": forms.put(10, premium=0.04),
    "Put, 40 years": forms.put(40),
    "Bought put, 2 years": forms.put(2, side="asset"),
    "Receiver 1 into 10": forms.swaption(1),
    "Receiver 10 into 20, with a view": forms.swaption(10, 20, view=0.035),
    "Receiver 30 into 20": forms.swaption(30, 20),
    "Payer 5 into 10, strike 4%": forms.swaption(5, kind="payer", strike=0.04),
}


def exact(seeds=20):
    rows = []
    for name, (model, product, loss) in CASES.items():
        book, misses, errors = Book.parse({"products": [product]}), [], []
        for seed in range(1, int(seeds) + 1):
            run = Run(scenarios=2, years=40, steps_per_year=1, seed=seed)
            found = one_year(book, run, Model.parse(model), Workers())
            misses.append(found.scr / loss(forms.Z) - 1)
            errors.append(found.standard_error / loss(forms.Z))
        sizes = np.sqrt(np.mean(np.square(misses))), np.mean(errors), np.abs(misses).max()
        rows.append([name, *(f"{size:.2%}" for size in sizes)])
    table(["Case", "RMS miss", "Mean standard error", "Worst miss"], rows)


def coverage(seeds=40, first=1, *names):
    """How often the 95% interval holds the exact capital, on books whose loss has a peak."""
    rows = []
    for name in names or option_books.BOOKS:
        model, products = option_books.tables(option_books.BOOKS[name])
        book = Book.parse({"products": products})
        right = option_books.exact_capital(option_books.BOOKS[name])
        years = max(product["maturity"] for product in products)
        results = [
            one_year(
                book,
                Run(scenarios=2, years=years, steps_per_year=1, seed=seed),
                Model.parse(model),
                Workers(),
            )
            for seed in range(int(first), int(first) + int(seeds))
        ]
        misses = np.array([result.scr / right - 1 for result in results])
        errors = np.array([result.standard_error / right for result in results])
        covered = f"{(np.abs(misses) <= 1.96 * errors).sum()} of {len(results)}"
        sizes = misses.mean(), np.sqrt(np.mean(misses**2)), errors.mean()
        rows.append([name, covered, *(f"{size:.2%}" for size in sizes)])
    table(["Book", "Covered", "Mean miss", "RMS miss", "Mean standard error"], rows)


def write_bonds(file, count, abroad, seed):
    """Bonds of 6,000 in all, due on any day within 25 years, each at a price of its own."""
    random = np.random.default_rng(seed)
    lines = ["name,notional,coupon,maturity,rating,currency,price"]
    for number in range(count):
        rating = random.choice(["", "", "AA", "A", "BBB", "BB"])
        currency = random.choice(["EUR", "USD"], p=[1 - abroad, abroad])
        maturity, coupon = random.integers(1, 25 * 365) / 365, random.uniform(0.01, 0.05)
        price = 100 * (1 + (coupon - random.uniform(0.03, 0.04)) * min(maturity, 12))
        keys = f"{6000 / count},{coupon:.4f},{maturity:.6f},{rating},{currency},{price:.3f}"
        lines.append(f"bond {number},{keys}")
    file.write_text("\n".join(lines))


def bonds(repeats=3):
    """Whole jobs of bonds against annuities, from reading to the report.

    The small model has little to simulate, so the bonds' own cost shows most there.
    """
    insurer = read(ROOT / "models" / "insurer.model.toml")
    insurer["credit"]["transitions"]["file"] = str(ROOT / "models" / "transitions.csv")
    small = {key: insurer[key] for key in ("currency", "nominal", "credit")}
    classes = {"equity": "type-1", "private_equity": "type-2", "property": "property"}
    cases = {  # the model, its run, its classes, and the share of bonds that are in dollars
        "Rates and credit, 1,000 scenarios": (small, {"scenarios": 1000}, {}, 0.0),
        "The insurer example": (insurer, {"scenarios": 10_000, "steps_per_year": 4}, classes, 0.15),
    }
    products = [
        {"name": "Bonds", "type": "bond", "side": "asset", "model_points": "bonds.csv"},
        {"name": "Annuities", "type": "cash-flows", "amounts": [250] * 30},
    ]
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder / "book.toml", {"products": products})
        for case, (model, sizes, classes, abroad) in cases.items():
            write(folder / "model.toml", model)
            run = {"model": "model.toml", "years": 30, "steps_per_year": 1}
            write(folder / "run.toml", run | sizes)
            methods = {"standard-formula": {"rules": "2027", "classes": classes}, "one-year": {}}
            for method, keys in methods.items():
                files = {"run": "run.toml", "book": "book.toml", "out": "out"}
                job = write(folder / "job.toml", files | {"method": method} | keys)
                few, many = (seconds_on_bonds(job, n, abroad, int(repeats)) for n in (200, 10_000))
                rows.append([case, method, f"{few:.2f}", f"{many:.2f}", f"{many / few:.2f}"])
    table(["Model", "Method", "200 bonds, CPU s", "10,000 bonds, CPU s", "Ratio"], rows)


def seconds_on_bonds(job, count, abroad, repeats):
    """The shortest of some runs, which leaves out compiling. Each has bonds of its own."""
    seconds = []
    for repeat in range(repeats):
        write_bonds(job.with_name("bonds.csv"), count, abroad, repeat)
        started = time.process_time()
        run_capital(job, threads=1)
        seconds.append(time.process_time() - started)
    return min(seconds)


class Nested:
    """Pseudo-random paths of the plain engine. It shares no code with the capital package."""

    def __init__(self, job):
        self.model, self.run = job.source.model, job.source.run.replace(seed=99, credit_terms=())
        self.pricers = [
            (1 if one.side == "asset" else -1, Pricer(one.lines, self.run, self.model, False))
            for one in job.book.holdings
        ]
        self.run = self.run.replace(years=max(p.times[-1] for _, p in self.pricers))
        single = self.run.replace(antithetic=False)
        self.engine = Engine(single, self.model, solve(single, self.model, until=1), branch=1)
        self.used = 0

    def values(self, states, inner):
        """[state, inner path]: own funds at year 1, times P(0, 1)."""
        outer, found = np.repeat(states, inner), []
        for start in range(0, len(outer), 4352):
            early = outer[start : start + 4352]
            paths = self.engine.simulate(range(self.used, self.used + len(early)), early=early)
            self.used += len(early)
            priced = [s * v[:, 0].sum(axis=0) for s, p in self.pricers for _, v in p.price(paths)]
            found.append(sum(priced) * paths.cash(1.0) * self.model.nominal.curve.discount(1.0))
        return np.concatenate(found).reshape(len(states), inner)


def nested(file=ROOT / "valuation" / "one-year.job.toml", outer=100_000):
    """The nested run spends its inner paths where they count, and so takes minutes and not days.

    States that are clearly short of the quantile drop out, and the rest get more paths. The time
    of a plain nested run, with as many inner paths for every state, is then worked out.
    """
    job, outer = CapitalJob.read(file), int(outer)
    job.compute(Workers())  # compile first
    started = time.process_time()
    found = job.compute(Workers())
    ours = time.process_time() - started

    plain, started = Nested(job), time.process_time()
    states, sums, count = np.arange(outer), np.zeros((2, outer)), np.zeros(outer)
    for inner in (8, 24, 96, 384):
        values = plain.values(states, inner)
        sums[:, states] += values.sum(axis=1), (values**2).sum(axis=1)
        count[states] += inner
        funds = sums[0] / count
        edge = np.quantile(funds, 0.005)
        spread = (sums[1] / count - funds**2) * count / (count - 1)
        noise = np.sqrt(spread[np.argsort(np.abs(funds - edge))[:400]].mean())
        states = np.flatnonzero(np.abs(funds - edge) < 3.5 * noise / np.sqrt(count))
    seconds = time.process_time() - started
    today = value_book(
        job.book, Simulation(plain.run.replace(scenarios=200_000), plain.model), Workers()
    ).own_funds
    reach = np.sqrt(0.005 * 0.995 / outer)
    sampling = np.ptp(np.quantile(funds, [0.005 - 2 * reach, 0.005 + 2 * reach])) / 4
    error = np.hypot(sampling, today.standard_error)

    # Inner noise lifts the quantile by noise² / (2 · inner · scale), the scale being that of the
    # tail's decay. The cheapest plain run gives a third of its squared error to that bias.
    scale = np.ptp(np.quantile(funds, [0.0025, 0.01])) / np.log(4)
    inner = noise**2 / (2 * scale * found.standard_error / np.sqrt(3))
    needed = outer * 1.5 * (sampling / found.standard_error) ** 2
    same = needed * inner * seconds / plain.used
    adaptive = seconds * (sampling / found.standard_error) ** 2
    rows = [
        ["Least squares", f"{found.scr:.1f}", f"{found.standard_error:.1f}", ours],
        [f"Nested, {outer:,} states", f"{today.value - edge:.1f}", f"{error:.1f}", seconds],
        ["The same, scaled to that error", "", f"{found.standard_error:.1f}", adaptive],
        [f"Plain, {needed:,.0f} × {inner:,.0f}", "", f"{found.standard_error:.1f}", same],
    ]
    rows = [[*row[:3], f"{row[3]:,.1f}", f"{row[3] / ours:,.0f}"] for row in rows]
    table(["Method", "Capital", "Standard error", "CPU s", "Times as long"], rows)
    with tempfile.TemporaryDirectory() as folder:
        print(f"Peak memory: {command('capital', file, '--out', folder)[1]:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = {"exact": exact, "coverage": coverage, "nested": nested, "bonds": bonds}
    jobs[sys.argv[1]](*sys.argv[2:])
