"""How often the 95% intervals of `esg estimate` cover known parameters, over many seeds.

The histories come from plain NumPy, or from our own engine on a sloping curve, and pass through
CSV files. Give a number of seeds, and optionally a word that the cases must hold.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from harness import ROOT, table

import esg
from esg.calibration.history.histories import correlations, fitted, read_histories
from esg.market.history.files import history_files
from esg.models.model import Model

sys.path.insert(0, str(ROOT / "cases"))
import pasts

CURVE = {"terms": [1, 5, 10, 20, 60], "rates": [0.02, 0.024, 0.027, 0.03, 0.032]}


def truth_of(tables):
    """Under the names of the estimates."""
    own = {"nominal": tables["nominal"], "equity": tables["assets"]["equity"]}
    found = {f"{name}.{key}": x for name, keys in own.items() for key, x in keys.items()}
    drivers = Model.parse(tables).drivers_of("nominal")
    return found | {f"{d}:equity": rho for d, rho in zip(drivers, pasts.WITH_EQUITY, strict=False)}


def estimates(model, files):
    """Each with its standard error, as the command finds them before its back-test."""
    histories, components = read_histories(model, files), model.components()
    fits = {name: fitted(model, name, histories, dict(components[name])) for name in histories}
    found = {
        f"{name}.{key}": (value, fit.errors[key])
        for name, fit in fits.items()
        for key, value in fit.values.items()
        if key != "v0"
    }
    pairs = correlations(model, fits).items()
    return found | {":".join(pair): (one.value, one.standard_error) for pair, one in pairs}


def from_numpy(name, seeds, noise):
    for seed in range(seeds):
        yield pasts.market(name, np.random.default_rng(seed), noise=noise)


def from_engine(name, seeds):
    tables = pasts.tables(name, truth=True)
    tables["nominal"]["curve"] = CURVE
    pairs = [[*key.split(":"), x] for key, x in truth_of(tables).items() if ":" in key]
    run = {"model": tables | {"correlation": {"pairs": pairs}}, "years": 20, "seed": 1}
    run |= {"outputs_per_year": 12, "steps_per_year": 12, "antithetic": False}
    paths = esg.simulate(run, scenarios=seeds, zero_terms=pasts.TERMS.tolist(), threads=1)
    for _, path in paths.groupby("scenario"):
        bonds = path[[f"zcb_{term:g}" for term in pasts.TERMS]].to_numpy()
        yield bonds ** (-1 / pasts.TERMS) - 1, path["equity_total_return"].to_numpy()


def of_markets(name, markets, folder):
    model = Model.parse(pasts.tables(name))
    for zeros, levels in markets:
        rates = pasts.write_rates(folder / "rates.csv", zeros)
        equity = pasts.write(folder / "equity.csv", levels)
        yield estimates(model, history_files(rates, {"equity": equity}))


def of_heston(seeds, years, per_year, frequency, folder):
    model, changes = Model.parse(pasts.tables(equity="heston")), years * per_year
    for levels in pasts.heston(np.random.default_rng(0), changes, per_year, seeds):
        file = pasts.write(folder / "equity.csv", levels, days=pasts.dates(changes, frequency))
        yield estimates(model, history_files(history={"equity": file}))


def cases(seeds, folder):
    for name in pasts.RATES:
        truth = truth_of(pasts.tables(name, truth=True))
        for label, markets in (
            ("exact", from_numpy(name, seeds, 0.0)),
            ("3 bp of noise", from_numpy(name, seeds, 3e-4)),
            ("our engine", from_engine(name, seeds)),
        ):
            yield f"{name}, 20 years, {label}", truth, of_markets(name, markets, folder)
    truth = truth_of(pasts.tables(equity="heston", truth=True))
    yield "heston, 20 years daily", truth, of_heston(seeds, 20, 261, "B", folder)
    yield "heston, 50 years monthly", truth, of_heston(seeds, 50, 12, "ME", folder)


def main(seeds=200, word=""):
    warnings.simplefilter("ignore", esg.EsgWarning)
    with tempfile.TemporaryDirectory() as folder:
        for label, truth, results in cases(int(seeds), Path(folder)):
            if word not in label:
                continue
            results, rows = list(results), []
            for name in results[0]:
                values, errors = np.transpose([one[name] for one in results if name in one])
                covered = np.sum(abs(values - truth[name]) <= 1.96 * errors) / len(results)
                figures = (truth[name], np.median(values), values.std(), np.median(errors))
                rows.append([name, *(f"{x:.3g}" for x in figures), f"{covered:.1%}"])
            table([label, "True", "Median", "Deviation", "Std error", "Covered"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
