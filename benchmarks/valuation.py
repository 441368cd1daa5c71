"""Variance reduction, honest errors and a large portfolio: python benchmarks/valuation.py."""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import long_book
import numpy as np
import pandas as pd
from harness import CASES, ROOT, best, command, read, table, write

import esg
from esg.models import prices
from esg.models.model import Model
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation, moved
from esg.valuation.books.book import Book
from esg.valuation.valuer import value_book

if not CASES.is_dir():
    raise SystemExit(f"this benchmark needs the cases in {CASES}")
RATES = Model.read(CASES / "rates.model.toml").tables()
BOOK = read(CASES / "profit-sharing.book.toml")
TRUE_VALUE = 56.34767  # ± 0.00008, from forward_measure.py
RUN = {"model": RATES, "scenarios": 10_000, "years": 40, "steps_per_year": 1}
SEEDS = 200

ON = {
    "Antithetic": {"antithetic": True},
    "Moment matching": {"moment_matching": True},
    "Empirical martingale": {"empirical_martingale": True},
    "Sobol": {"sampler": "sobol"},
    "Control variates": {"control_variates": True},
}
TECHNIQUES = {
    "Plain": {},
    **ON,
    "Antithetic and control variates": ON["Antithetic"] | ON["Control variates"],
    "Those and Sobol": ON["Antithetic"] | ON["Control variates"] | ON["Sobol"],
    "All five": {key: value for keys in ON.values() for key, value in keys.items()},
}


def over_seeds(book, run, keys, true_value):
    """The variance of the value across seeds, the time of a run, and the interval's coverage."""
    keys = {"antithetic": False, **keys}
    book = book | {"control_variates": keys.pop("control_variates", False)}
    results, times = [], []
    for seed in range(SEEDS):
        started = time.process_time()
        results.append(esg.value(book, run=run | keys | {"seed": seed}, threads=1).total)
        times.append(time.process_time() - started)
    covered = [low <= true_value <= high for low, high in (r.estimate.interval for r in results)]
    return np.var([r.value for r in results], ddof=1), np.median(times), np.mean(covered)


def techniques(_):
    put = {"name": "put", "type": "european", "underlying": "equity", "kind": "put"}
    put |= {"strike": 100, "maturity": 10}
    equity = {"model": "heston", "spot": 100, "v0": 0.03, "kappa": 1.2, "theta": 0.04}
    hybrid = RATES | {"assets": {"equity": equity | {"sigma": 0.5, "rho": -0.7}}}
    exact = float(prices.european(Model.parse(hybrid), "equity", "put", 100, 10))
    put_run = RUN | {"model": hybrid, "years": 10, "steps_per_year": 12}
    for title, book, run, true_value in (
        ("Profit sharing", BOOK, RUN, TRUE_VALUE),
        ("Heston put", {"products": [put]}, put_run, exact),
    ):
        found = {name: over_seeds(book, run, keys, true_value) for name, keys in TECHNIQUES.items()}
        plain, plain_time, _ = found["Plain"]
        table(
            [title, "Variance cut", "Time", "Gain per unit of time", "Coverage"],
            [
                (
                    name,
                    f"{plain / variance:,.1f}",
                    f"{seconds / plain_time:.2f}",
                    f"{plain * plain_time / (variance * seconds):,.1f}",
                    f"{covered:.1%}",
                )
                for name, (variance, seconds, covered) in found.items()
            ],
        )


def exact_against_euler(_):
    """Singor (2009), section 7.4. No control variate, since its mean would hide Euler's bias."""
    rows, unit = [], None
    for scheme, steps in (("exact", 1), *(("euler", steps) for steps in (1, 4, 16, 64))):
        run = RUN | {"scenarios": 2**19, "rate_scheme": scheme, "steps_per_year": steps}
        book = BOOK | {"control_variates": False}
        result = esg.value(book, run=run | {"sampler": "sobol"}).total
        seconds = best(lambda b=book, r=run: esg.value(b, run=r | {"scenarios": 50_000}, threads=1))
        unit = unit or seconds
        bias = f"{result.value - TRUE_VALUE:+.3f} ± {result.standard_error:.3f}"
        rows.append((f"`{scheme}`", steps, bias, f"{seconds / unit:.1f}"))
    table(["`rate_scheme`", "Steps a year", "Bias", "Time"], rows)


CORRECTED = ON["Moment matching"] | ON["Empirical martingale"]
SETS = {
    "Default": {},
    "Sobol": ON["Sobol"],
    "Empirical martingale": ON["Empirical martingale"],
    "Both corrections": CORRECTED,
    "200 scenarios": {"scenarios": 200},
    "200, both corrections": {"scenarios": 200} | CORRECTED,
}


def coverage(_):
    """The share of intervals that hold the true value: a closed form, or else a large run's."""
    book, run, model = long_book.BOOK, long_book.RUN, Model.parse(long_book.MODEL)
    lower = model.changed({"nominal.curve": model.nominal.curve.with_rates(_lowered, "")})
    truths = []
    for one in (model, lower):
        large = run | {"model": one.tables(), "scenarios": 2**19, "seed": SEEDS}
        values = esg.value(book, run=large).to_pandas().value
        truths.append(np.array(list((dict(values[:-1]) | long_book.closed_forms(one)).values())))

    def estimates(keys, controls):
        valuation = esg.value(book | {"control_variates": controls}, run=run | keys, threads=1)
        return np.array([product.estimate for product in valuation.products])

    def covered(found, truth):
        low, high = np.array([[one.interval for one in seed] for seed in found]).transpose(2, 0, 1)
        return ((low <= truth) & (truth <= high)).mean(axis=0)

    for controls in (True, False):
        shares = {}
        for name, keys in SETS.items():
            base = np.array([estimates(keys | {"seed": s}, controls) for s in range(SEEDS)])
            shares[name] = covered(base, truths[0])
            if not keys:
                stress = {"model": lower.tables()}
                after = np.array([estimates(stress | {"seed": s}, controls) for s in range(SEEDS)])
                shares["Change, rates −1%"] = covered(after - base, truths[1] - truths[0])
        rows = zip(long_book.PRODUCTS, *shares.values(), strict=True)
        table(
            [f"Controls {'on' if controls else 'off'}, %", *shares],
            [(name, *(f"{100 * share:.1f}" for share in row)) for name, *row in rows],
        )


def balanced(_):
    """Coverage on balanced sets, of values and of their change when rates fall by 1%."""
    short = {"maturity": 15, "expiry": 15, "reserve": [100] * 15}
    products = [
        {"name": name} | {key: short.get(key, value) for key, value in keys.items()}
        for name, keys in long_book.PRODUCTS.items()
        if name in ("payer", "put", "asian", "no-touch", "unit-linked", "sharing")
    ]
    book = {"products": products}
    model = Model.parse({key: long_book.MODEL[key] for key in ("nominal", "assets")})
    lower = model.changed({"nominal.curve": model.nominal.curve.with_rates(_lowered, "")})

    def estimates(source, controls):
        before, workers = Book.parse(book | {"control_variates": controls}), Workers()
        cases = (before, source), (before.after_shock(model, lower), moved(source, lower, workers))
        found = [value_book(*case, workers) for case in cases]
        base, after = (np.array([x.estimate for x in (*one.products, one.total)]) for one in found)
        return np.array([base, after - base])

    grid = {"years": 15, "steps_per_year": 1}
    large = Simulation(Run.parse(grid | {"scenarios": 2**21, "sampler": "sobol"}), model)
    truth = np.vectorize(lambda one: one.value)(estimates(large, True))
    found = {}
    for seed in range(SEEDS):
        run = Run.parse(grid | {"scenarios": 256, "pool": 32, "seed": seed})
        selection = Simulation(run, model).choose(Workers())
        for name, corrected in (("as drawn", False), ("corrected", True)):
            source = Simulation(run.replace(empirical_martingale=corrected), model, {}, selection)
            for controls in (True, False):
                key = f"{name}, controls {'on' if controls else 'off'}"
                found.setdefault(key, []).append(estimates(source, controls))
    covered, misses = [], []
    for name, seeds in found.items():
        value, low, high = np.vectorize(lambda one: (one.value, *one.interval))(seeds)
        shares = 100 * ((low <= truth) & (truth <= high)).mean(axis=0)
        covered += [
            (f"Value, {name}", *shares[0].round(1)),
            (f"Change, {name}", *shares[1].round(1)),
        ]
        misses.append(
            (name, *(f"{x:.2g}" for x in np.sqrt(((value - truth) ** 2).mean(axis=0))[0]))
        )
    names = [*(product["name"] for product in products), "total"]
    table(["Coverage, %", *names], covered)
    table(["RMS error", *names], misses)


def _lowered(terms, rates):
    return rates - 0.01


FUND = read(ROOT / "valuation" / "with-profits.book.toml")["products"][0]["fund"]
MORTALITY = {"rates": [min(2e-5 * 1.1**age, 1) for age in range(116)]}


def model_points(count=10_000):
    """For each type, the keys in common and the columns of its table."""
    random = np.random.default_rng(1)

    def between(low, high):
        return random.uniform(low, high, count).round(4)

    def among(*choices):
        return random.choice(choices, count)

    years = random.integers(5, 41, count)
    schedule = {"term": years, "run_off": between(0.01, 0.1)}
    index = {"underlying": "equity"}
    struck = {"kind": among("call", "put"), "strike": between(60, 160), "maturity": years}
    return {
        "profit-sharing": (
            {"share": 0.9, "past_rates": [0.02] * 8},
            {"reserve": between(1e3, 1e5), "strike": between(0, 0.04), **schedule}
            | {"averaging": among(1, 5, 10), "swap_term": among(7, 10)},
        ),
        "unit-linked": (
            {},
            {"maturity": years, "single_premium": between(1e3, 1e5), "fee": between(0, 0.02)}
            | {"regular_premium": between(0, 1e3), "guaranteed_rate": between(0, 0.03)}
            | {"mix_equity": between(0.1, 0.9), "bond_term": among(3, 5, 10)},
        ),
        "indexed-benefit": (
            {},
            {"benefit": between(1e3, 1e5), "floor": between(0, 0.01), "cap": between(0.02, 0.05)}
            | schedule,
        ),
        "with-profits": (
            {"fund": FUND, "mortality": {"rates": [0.01] * 110}, "lapse_rate": 0.04},
            {
                "savings": between(0, 2e5 / count),
                "maturity": years,
                "age": random.integers(30, 70, count),
            }
            | {"guaranteed_rate": between(0, 0.025)},
        ),
        "european": (index, struck),
        "asian": (index, struck),
        "double-no-touch": (
            index | {"observations_per_year": 1},
            {"lower": between(20, 70), "upper": between(150, 600), "maturity": years},
        ),
        "swaption": (
            {},
            {"kind": among("payer", "receiver"), "strike": between(0.01, 0.04), "expiry": years}
            | {"tenor": random.integers(1, 31, count)},
        ),
        "variable-annuity": (  # each has all four guarantees
            {"mortality": MORTALITY, "dynamic_lapses": True, "surrender_charge": [0.05, 0.03]},
            {"account": between(1e4, 1e5), "base": between(2e4, 9e4), "maturity": years}
            | {"age": random.integers(30, 70, count), "fee": between(0.005, 0.025)}
            | {"mix_equity": between(0.3, 0.9), "lapse_rate": between(0.01, 0.08)}
            | {"death.ratchet": among(True, False), "accumulation.roll_up": between(0, 0.03)}
            | {"withdrawal.rate": between(0.01, 0.025), "income.rate": between(0.04, 0.07)},
        ),
        "annuity-option": (
            {"mortality": MORTALITY},
            {"amount": between(1e3, 1e5), "maturity": years, "rate": between(0.05, 0.1)}
            | {"age": random.integers(30, 70, count), "mix_equity": between(0.1, 0.9)},
        ),
    }


def portfolio(folder):
    """Whole commands on the eight-factor example, each the best of three."""
    run = {"model": str(ROOT / "models" / "full.model.toml"), "scenarios": 5000, "years": 40}
    words = ["--run", write(folder / "run.toml", run), "--points", folder / "values.csv"]
    found = {}
    for kind, (common, columns) in model_points().items():
        product = {"name": kind, "type": kind, "model_points": "points.csv", **common}
        book = write(folder / "book.toml", {"products": [product]})
        pd.DataFrame(columns).to_csv(folder / "points.csv", index=False)
        found[kind] = min(command("value", book, *words)[:2] for _ in range(3))
    unit = found["profit-sharing"][0]
    table(
        ["10,000 model points, 5,000 scenarios", "s", "Against profit sharing", "MB"],
        [(f"`{k}`", f"{s:.1f}", f"{s / unit:.1f}", f"{mb:.0f}") for k, (s, mb) in found.items()],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", esg.EsgWarning)
    # The portfolio comes first: a child process inherits this one's peak memory as its own.
    parts = {"portfolio": portfolio, "coverage": coverage, "balanced": balanced}
    parts |= {"techniques": techniques, "euler": exact_against_euler}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
