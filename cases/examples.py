"""Models that the engine and valuation tests share."""

import copy
import tomllib
from pathlib import Path

import numpy as np

from esg.simulation.simulation import Simulation

CURVE = {"terms": [1, 5, 10, 30, 200], "rates": [0.02, 0.025, 0.03, 0.032, 0.033]}
G2 = {"model": "g2++", "a": 0.5, "b": 0.03, "sigma_x": 0.009, "sigma_y": 0.008, "rho": -0.7}
# A fit to euro swaptions of 2024, which has the strongest smile and the heaviest tails of our fits.
CHEYETTE = {
    "model": "cheyette",
    **{"a": 0.52, "b": 0.024, "sigma_x": 0.0126, "sigma_y": 0.0109, "rho": -0.49},
    **{"kappa": 0.52, "sigma_v": 1.55, "rho_x": -0.09, "rho_y": 0.13},
    "scale": {"times": [1, 2, 5, 10, 20], "values": [0.96, 1.04, 1, 0.86, 0.81, 0.79]},
}
HULL_WHITE = {"model": "hull-white", "a": 0.05, "sigma_r": 0.012}
_FULL = tomllib.loads(
    (Path(__file__).parents[1] / "models" / "full.model.toml").read_text(encoding="utf-8")
)


def full_model(**changes):
    """The tables of the eight-factor example. `equity={...}` changes keys of that table."""
    tables = copy.deepcopy(_FULL)
    for name, keys in changes.items():
        (tables["assets"] if name == "equity" else tables)[name].update(keys)
    return tables


def rates_model(rates=G2, curve=CURVE):
    return {"nominal": {**rates, "curve": curve}}


def lognormal_model(volatility=0.2, rates=None, correlation=0.0, **asset):
    tables = rates_model(rates or {"model": "deterministic"})
    tables["assets"] = {
        "equity": {"model": "black-scholes", "spot": 100, "volatility": volatility, **asset}
    }
    if correlation:
        tables["correlation"] = {"pairs": [["equity", "nominal.r", correlation]]}
    return tables


PROFIT_SHARING = {
    "name": "sharing",
    "type": "profit-sharing",
    "share": 0.9,
    "strike": 0.03,
    "swap_term": 7,
    "averaging": 5,
    "past_rates": [0.09, 0.01, 0.02, 0.04],  # the first is too old to count
    "reserve": [1000 * 0.9**year for year in range(12)],
}
PUT = {
    "name": "put",
    "type": "european",
    "underlying": "equity",
    "kind": "put",
    "strike": 100,
    "maturity": 5,
}


def simulated(model, **run):
    """The whole set as one block of paths."""
    blocks = list(Simulation.parse(model, **run).paths())
    values = {name: np.hstack([b.values[name] for b in blocks]) for name in blocks[0].values}
    return type(blocks[0])(blocks[0].run, blocks[0].model, range(run["scenarios"]), values)
