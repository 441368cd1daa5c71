"""Models with foreign economies and credit, which tests of several packages share."""

import copy

from examples import CURVE, HULL_WHITE

HESTON = {"model": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.4, "rho": -0.6}
# Made up, in the shape that agencies publish.
TRANSITIONS = {
    "ratings": ["A", "BBB", "BB", "CCC", "D"],
    "matrix": [
        [0.92, 0.07, 0.008, 0.001, 0.001],
        [0.05, 0.88, 0.06, 0.006, 0.004],
        [0.004, 0.08, 0.83, 0.066, 0.02],
        [0.001, 0.009, 0.13, 0.61, 0.25],
    ],
}


def credit_table(**keys):
    clock = {"start": 1.5, "kappa": 0.2, "theta": 2.5, "sigma": 0.8}
    return {"model": "jlt", "transitions": TRANSITIONS, "recovery": 0.4, **clock, **keys}


def two_economies(**fx):
    """Euro and dollar, strongly correlated. The exchange rate is log-normal unless `fx` says."""
    dollar = {
        "nominal": {"model": "hull-white", "a": 0.08, "sigma_r": 0.011, "curve": {"flat": 0.04}},
        "real": {"model": "hull-white", "a": 0.1, "sigma_r": 0.007, "breakeven": {"flat": 0.023}},
        "inflation": {"model": "black-scholes", "volatility": 0.03},
        "fx": {"spot": 0.9, **(fx or {"model": "black-scholes", "volatility": 0.15})},
    }
    pairs = [
        ["nominal.r", "USD.nominal.r", 0.5],
        ["USD.fx", "USD.nominal.r", -0.5],
        ["USD.fx", "USD.real.r", -0.4],
        ["USD.fx", "USD.inflation", 0.4],
        ["USD.inflation", "USD.real.r", -0.5],
        ["USD.fx", "stocks", -0.5],
        ["USD.nominal.r", "stocks", 0.0],
        ["USD.nominal.r", "stocks.variance", 0.0],
    ]
    return copy.deepcopy(
        {
            "currency": "EUR",
            "nominal": {**HULL_WHITE, "curve": CURVE},
            "assets": {
                "stocks": {**HESTON, "spot": 100, "currency": "USD", "dividend_yield": 0.02}
            },
            "economies": {"USD": dollar},
            "correlation": {"pairs": pairs, "complete": True},
        }
    )


def linked_and_rated():
    """Two-factor rates with inflation and an all but riskless rating, to show added noise."""
    nominal = {"model": "g2++", "a": 0.45, "b": 0.05, "sigma_x": 0.008, "sigma_y": 0.008}
    transitions = {"ratings": ["AAA", "D"], "matrix": [[0.9999, 0.0001]]}
    return {
        "nominal": nominal | {"rho": -0.6, "curve": {"flat": 0.025}},
        "real": {"model": "hull-white", "breakeven": {"flat": 0.02}, "a": 0.08, "sigma_r": 0.006},
        "inflation": {"model": "black-scholes", "volatility": 0.013},
        "credit": credit_table(transitions=transitions, start=1, theta=1, sigma=0.3),
        "correlation": {"pairs": [["nominal.y", "real.r", 0.55]]},
    }
