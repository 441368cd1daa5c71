"""How well two-factor rates keep the volatilities of a history that has hardly two factors.

Each case draws its parameters, its length, its terms and its noise from the seed. The miss is the
largest gap, over the terms, between the fitted volatility and that of the history before noise, as
a share of the largest volatility. Give the number of seeds, and the first of them.
"""

import sys

import numpy as np
from harness import ROOT, table

from esg.calibration.history.rates import RateFit
from esg.market.history.series import Calendar, Series
from esg.models.model import Model

sys.path.insert(0, str(ROOT / "cases"))
import pasts

KINDS = ("one factor", "a weak factor", "rho near ±1", "a near b", "two factors")
TERMS = (pasts.TERMS, np.array([1.0, 5, 10]), np.array([0.25, 1, 2, 5, 10, 30]))


def true_model(kind, rng):
    """Return the name and the keys of the model that makes the history."""
    draw = rng.uniform
    if kind == "one factor":
        return "hull-white", {"a": draw(0.005, 0.6), "sigma_r": draw(0.003, 0.015)}
    keys = {"a": draw(0.2, 1.2), "b": draw(0.01, 0.12)}
    keys |= {"sigma_x": draw(0.005, 0.012), "sigma_y": draw(0.005, 0.012), "rho": draw(-0.8, 0.5)}
    if kind == "a weak factor":
        keys[rng.choice(["sigma_x", "sigma_y"])] *= 10 ** draw(-4, -1)
    elif kind == "rho near ±1":
        keys["rho"] = rng.choice([-1, 1]) * (1 - 10 ** draw(-8, -2))
    elif kind == "a near b":
        keys["a"] = keys["b"] + 10 ** draw(-4, -1.5)
    return "g2++", keys


def miss(rates, kind, seed):
    rng = np.random.default_rng(seed)
    name, keys = true_model(kind, rng)
    months, terms = rng.choice([60, 240]), TERMS[rng.integers(len(TERMS))]
    exact = np.log1p(pasts.market(name, rng, months, terms=terms, keys=keys)[0])
    noisy = exact + rng.choice([0, 0, 1e-6, 1e-5, 1e-4]) * rng.standard_normal(exact.shape)
    calendar = Calendar(pasts.dates(months).to_numpy().astype("datetime64[D]").astype(int))
    seen = RateFit(rates, Series("", "", calendar, exact, terms), ()).result().volatilities[0]
    fit = RateFit(
        rates, Series("", "", calendar, noisy, terms), rates.history_keys().names
    ).result()
    return abs(fit.volatilities[1] - seen).max() / seen.max()


def main(count=100, first=1000):
    rows = []
    for kind in KINDS:
        for name in ("g2++", "hull-white-2f"):
            rates = Model.parse(pasts.tables(name)).nominal
            misses = np.array([miss(rates, kind, seed) for seed in range(first, first + count)])
            figures = (np.median(misses), misses.max(), np.mean(misses > 0.1))
            rows.append([kind, name, *(f"{figure:.1%}" for figure in figures)])
    table(["History", "Fitted", "Median miss", "Largest", "Misses over 10%"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
