"""Sound sets and planted faults, for the tests and for benchmarks/validation.py."""

from dataclasses import replace

import numpy as np
from examples import CHEYETTE
from heston_cases import HESTON_CASES, heston_model
from worlds import HESTON, credit_table, two_economies

from esg.models.model import Model
from esg.scenarios.run import Run
from esg.scenarios.source import Source
from esg.simulation.simulation import Simulation

CURVE = {"terms": [1, 5, 10, 30, 150], "rates": [0.021, 0.025, 0.029, 0.031, 0.033]}
RATES = {"model": "g2++", "curve": CURVE, "a": 0.5, "b": 0.03, "rho": -0.7}
RATES |= {"sigma_x": 0.009, "sigma_y": 0.008}
HULL_WHITE = {"model": "hull-white", "curve": CURVE, "a": 0.03, "sigma_r": 0.008}
FIXED = {"model": "deterministic", "curve": CURVE}
LOGNORMAL = {"model": "black-scholes", "volatility": 0.2, "spot": 100, "dividend_yield": 0.02}


def heston(v0, kappa, theta, sigma, rho, **more):
    keys = {"v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho}
    return {"model": "heston", **keys, **more}


FULL = {
    "nominal": {"model": "hull-white-2f", "curve": CURVE, "a": 0.028, "b": 0.1, "rho": -0.1}
    | {"sigma_r": 0.005, "sigma_u": 0.0005},
    "real": {"model": "g2++", "breakeven": {"flat": 0.02}, "a": 0.4, "b": 0.05, "rho": -0.4}
    | {"sigma_x": 0.007, "sigma_y": 0.006},
    "inflation": heston(0.0002, 0.4, 0.0002, 0.02, 0.2),
    "assets": {"equity": heston(0.03, 1.2, 0.04, 0.5, -0.7, spot=100, dividend_yield=0.02)},
    "correlation": {
        "pairs": [
            ["nominal.r", "real.y", 0.5],
            ["equity", "nominal.r", 0.1],
            ["equity.variance", "nominal.r", -0.1],
            ["equity", "inflation", 0.05],
            ["inflation", "real.y", -0.3],
        ]
    },
}
# At 4% inflation volatility, the real rates' drift is 0.7 bp a year.
VOLATILE = FULL | {"inflation": heston(0.0016, 0.4, 0.0016, 0.02, 0.2)}
CASE_I = heston_model(**HESTON_CASES["I"][1])


def with_equity(equity, nominal=HULL_WHITE, correlation=0.0):
    pairs = [["equity", "nominal.r", correlation]] if correlation else []
    return {"nominal": nominal, "assets": {"equity": equity}, "correlation": {"pairs": pairs}}


def calibrated(scale=1.0):
    """Rates as a fit to euro swaptions gives them: a fast, volatile factor and a very slow one."""
    rates = {"model": "g2++", "curve": CURVE, "a": 5.0, "b": 0.018798258, "rho": -0.71836934}
    rates |= {"sigma_x": scale * 0.040060963, "sigma_y": scale * 0.0079112339}
    return with_equity(LOGNORMAL | {"volatility": 0.19}, rates)


RARE_JUMPS = {"intensity": 0.02, "mean": -0.4, "volatility": 0.15}
CHANGES = [{"time": 2.5, "theta": 0.09, "sigma": 0.3}, {"time": 6, "kappa": 2, "rho": -0.2}]

HESTON_FX = {"model": "heston", "v0": 0.01, "kappa": 1, "theta": 0.012, "sigma": 0.15, "rho": -0.3}
BOTH = {"moment_matching": True, "empirical_martingale": True}
SHORT = {"zero_terms": [1, 10]}
ANNUAL = {"steps_per_year": 1, **SHORT}
REAL_WORLD = {"measure": "real-world"}


def lognormal_world():
    """Euro and dollar, exact at any step."""
    model = two_economies()
    model["assets"] = {"stocks": LOGNORMAL | {"currency": "USD"}}
    model["correlation"]["pairs"].pop()
    return model


SMILE = {"nominal": CHEYETTE | {"curve": CURVE}}


def smile_world():
    """Home, real and foreign rates with a smile, behind a Heston price index and exchange rate."""
    pairs = [
        ["nominal.y", "real.y", 0.4],
        ["nominal.variance", "real.variance", 0.5],
        ["nominal.y", "USD.nominal.y", 0.4],
        ["equity", "nominal.y", 0.2],
        ["equity", "nominal.variance", -0.3],
        ["inflation", "real.y", -0.3],
        ["USD.fx", "USD.nominal.y", -0.4],
        ["USD.fx", "USD.nominal.variance", 0.3],
    ]
    return SMILE | {
        "real": CHEYETTE | {"breakeven": {"flat": 0.02}, "sigma_x": 0.008, "sigma_y": 0.007},
        "inflation": FULL["inflation"],
        "assets": {"equity": LOGNORMAL},
        "economies": {"USD": SMILE | {"fx": HESTON_FX | {"spot": 0.9}}},
        "correlation": {"pairs": pairs, "complete": True},
    }


def rated(equity=LOGNORMAL):
    model = with_equity(equity) | {"credit": credit_table()}
    return model | {"correlation": {"pairs": [["credit", "equity", -0.5]]}}


def with_views(model, **more):
    nominal = [{"time": 5, "term": 10, "rate": 0.035}]
    return model | {"real_world": {"nominal": nominal, **more}}


ABROAD = {
    "premiums": {"stocks": 0.04, "USD.fx": 0.005},
    "economies": {
        "USD": {
            "nominal": [{"time": 8, "term": 1, "rate": 0.03}],
            "real": [{"time": 8, "term": 10, "rate": 0.01}],
            "inflation": [{"time": 2.5, "rate": 0.02}, {"time": 6, "rate": 0.03}],
        }
    },
}
DISPERSION = {
    "nominal": [{"time": 5, "term": 10, "rate": 0.035, "deviation": 0.008}],
    "spreads": [{"time": 5, "rating": "BBB", "term": 5, "spread": 0.01}],
}
AT_HOME = {"returns": {"equity": 0.06}, "inflation": [{"time": 0, "rate": 0.02}]}

# Name → the model, and the keys of the run.
SOUND = {
    "eight factors": (FULL, {}),
    "eight factors, martingale correction": (FULL, {"empirical_martingale": True}),
    "eight factors, moment matching": (FULL, {"moment_matching": True}),
    "eight factors, no twins": (FULL, {"antithetic": False}),
    "eight factors, Sobol": (FULL, {"sampler": "sobol"}),
    "eight factors, annual steps": (FULL, {"steps_per_year": 1}),
    "eight factors, monthly outputs": (FULL, {"outputs_per_year": 12}),
    "rates only, annual steps": ({"nominal": RATES}, {"steps_per_year": 1}),
    "rates only, Euler": ({"nominal": RATES}, {"rate_scheme": "euler"}),
    "Black-Scholes, Hull-White": (with_equity(LOGNORMAL, correlation=0.3), {"steps_per_year": 1}),
    "log-normal inflation": (
        FULL | {"inflation": {"model": "black-scholes", "volatility": 0.04}},
        {"moment_matching": True, "empirical_martingale": True},
    ),
    "rare jumps": (with_equity(LOGNORMAL | {"volatility": 0.05, "jumps": RARE_JUMPS}, FIXED), {}),
    "Heston case I": (CASE_I, {}),
    "Heston case I, annual steps": (CASE_I, {"steps_per_year": 1}),
    "Heston, positive rho": (with_equity(heston(0.04, 0.5, 0.04, 0.8, 0.6), FIXED), {}),
    "Heston, changing parameters": (
        with_equity(heston(0.02, 1, 0.04, 0.5, -0.6, changes=CHANGES), correlation=-0.3),
        {},
    ),
    "calibrated, both corrections": (
        calibrated(),
        {"moment_matching": True, "empirical_martingale": True, "steps_per_year": 1},
    ),
    "two economies": (lognormal_world(), ANNUAL),
    "two economies, both corrections": (lognormal_world(), ANNUAL | BOTH),
    "Heston abroad": (two_economies(), SHORT),
    "Heston exchange rate": (two_economies(**HESTON_FX), SHORT),
    "credit": (rated(), SHORT),
    "credit, annual steps, corrected": (rated(HESTON), ANNUAL | {"empirical_martingale": True}),
    "real world": (with_views(FULL, **AT_HOME), REAL_WORLD),
    "real world, two economies": (with_views(lognormal_world(), **ABROAD), ANNUAL | REAL_WORLD),
    "real world, deviations and spreads": (
        rated() | {"real_world": DISPERSION},
        ANNUAL | REAL_WORLD,
    ),
    "real world, credit": (with_views(rated(), credit="historical"), SHORT | REAL_WORLD),
    "smiles, annual steps, corrected": (smile_world(), ANNUAL | {"empirical_martingale": True}),
    "zero volatility": (
        with_equity(LOGNORMAL | {"volatility": 0}, HULL_WHITE | {"sigma_r": 0}),
        {"steps_per_year": 1},
    ),
}


# Choosing is slow, so these are small models.
SMALL = with_equity(LOGNORMAL, correlation=0.3)
BALANCED = {
    "balanced": (SMALL, ANNUAL | {"pool": 32}),
    "balanced, pool of 2, Sobol": (SMALL, ANNUAL | {"pool": 2, "sampler": "sobol"}),
    "balanced, corrected": (SMALL, ANNUAL | {"pool": 16, "empirical_martingale": True}),
    "balanced, Heston, no twins": (with_equity(HESTON), SHORT | {"pool": 16, "antithetic": False}),
    "balanced, real world": (
        with_views(SMALL, premiums={"equity": 0.04}),
        ANNUAL | REAL_WORLD | {"pool": 16},
    ),
}


def simulation(model, scenarios=10_000, years=30, **keys):
    return Simulation.parse(model, scenarios=scenarios, years=years, **keys)


class Planted(Source):
    """Values from one simulation, altered by `change`, under the name of the claimed model."""

    def __init__(self, actual, claimed=None, change=None):
        self.actual, self.change, self.inputs = actual, change, {}
        self.run: Run = actual.run
        self.model = Model.parse(claimed) if claimed else actual.model

    def choose(self, workers):
        return self.actual.choose(workers)

    def blocks(self):
        return self.actual.blocks()

    def raw(self, block):
        paths = replace(self.actual.raw(block), model=self.model)
        changed = self.change(paths) if self.change else {}
        return replace(paths, values={**paths.values, **changed})


def drifting(column, rate):
    return lambda paths: {column: paths.values[column] * np.exp(rate * paths.run.times)[:, None]}


def without_real_drift(paths):
    """Give back to the real factors the mean that inflation took from them."""
    model, times = paths.model, paths.run.times
    # The mean of √v is within 4% of √θ here, which leaves as little of the drift in place.
    pull = -0.3 * model.real.sigma_y * np.sqrt(model.inflation.theta)
    response = -np.expm1(-model.real.b * times) / model.real.b
    integral = (times - response) / model.real.b
    return {
        "real_y": paths.values["real_y"] + pull * response[:, None],
        "cpi": paths.values["cpi"] * np.exp(-pull * integral)[:, None],
    }


def flipped(model, first, second):
    pairs = model["correlation"]["pairs"]
    pairs = [[a, b, -x if (a, b) == (first, second) else x] for a, b, x in pairs]
    return model | {"correlation": {"pairs": pairs}}


# Name → a function of the run's keys that gives the faulty set, and a test that must find it.
FAULTS = {
    "Euler at annual steps on case I": (
        lambda **keys: simulation(CASE_I, years=10, steps_per_year=1, scheme="euler", **keys),
        "options on equity",
    ),
    "10 bp drift in the deflator": (
        lambda **keys: Planted(simulation(FULL, **keys), change=drifting("deflator", 0.001)),
        "deflator, excess return",
    ),
    "missing dividend of 2%": (
        lambda **keys: Planted(
            simulation(FULL, **keys), change=drifting("equity_total_return", -0.02)
        ),
        "equity with dividends, excess return",
    ),
    "missing real-rate drift, 4% inflation volatility": (
        lambda **keys: Planted(simulation(VOLATILE, **keys), change=without_real_drift),
        "real rates, share of the drift",
    ),
    "equity with rates: −0.1 for 0.1": (
        lambda **keys: Planted(simulation(flipped(FULL, "equity", "nominal.r"), **keys), FULL),
        "nominal_x, with log deflated equity",
    ),
    "equity with inflation: −0.05 for 0.05": (
        lambda **keys: Planted(simulation(flipped(FULL, "equity", "inflation"), **keys), FULL),
        "log deflated equity, with log deflated cpi",
    ),
}
