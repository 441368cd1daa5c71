"""Options whose one-year capital has a closed form, written without any of the product's prices.

Each depends on one normal state, and moves one way with it, so the quantile of its loss is its loss
at that state's quantile. The curve is flat at `RATE`, continuously compounded.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

RATE, VOLATILITY, DIVIDEND = 0.025, 0.2, 0.01
A, SIGMA = 0.05, 0.01
CURVE = {"flat": RATE, "compounding": "continuous"}
Z = norm.ppf(0.995)
TAIL = norm.ppf(1 - 0.005 * (np.arange(400) + 0.5) / 400)


def black_put(spot, strike, years):
    if years <= 0:
        return np.maximum(strike - spot, 0.0) * np.exp(-RATE * years)
    forward, deviation = spot * np.exp((RATE - DIVIDEND) * years), VOLATILITY * np.sqrt(years)
    d = np.log(forward / strike) / deviation + deviation / 2
    return np.exp(-RATE * years) * (strike * norm.cdf(deviation - d) - forward * norm.cdf(-d))


def put(maturity, strike=100, side="liability", premium=None):
    """The model, the product, and the loss at a state so many deviations towards the bad side."""
    asset = {"model": "black-scholes", "spot": 100, "volatility": VOLATILITY}
    model = {
        "nominal": {"model": "deterministic", "curve": CURVE},
        "assets": {"equity": asset | {"dividend_yield": DIVIDEND}},
    }
    if premium is not None:
        model["real_world"] = {"premiums": {"equity": premium}}
    product = {"name": "put", "type": "european", "underlying": "equity", "kind": "put"}
    sign, drift = 1 if side == "liability" else -1, RATE - DIVIDEND + (premium or 0)

    def loss(z):
        spot = 100 * np.exp(drift - VOLATILITY**2 / 2 - sign * VOLATILITY * z)
        later = np.exp(-RATE) * black_put(spot, strike, maturity - 1)
        return sign * (later - black_put(100, strike, maturity))

    return model, product | {"strike": strike, "maturity": maturity, "side": side}, loss


def _b(term):
    return -np.expm1(-A * term) / A


def _variance(t):
    return SIGMA**2 * -np.expm1(-2 * A * t) / (2 * A)


RATE_MEAN, RATE_DEVIATION = RATE + (SIGMA * _b(1.0)) ** 2 / 2, np.sqrt(_variance(1.0))  # at year 1


def hull_white_bond(t, term, rate):
    return np.exp(-RATE * term + _b(term) * (RATE - rate) - _variance(t) * _b(term) ** 2 / 2)


def jamshidian(t, rate, kind, expiry, tenor, strike):
    terms, sign = np.arange(1.0, tenor + 1), 1 if kind == "receiver" else -1
    coupons = strike + (terms == tenor)
    if t == expiry:
        return max(sign * (coupons @ hull_white_bond(t, terms, rate) - 1), 0.0)
    par = brentq(lambda r: coupons @ hull_white_bond(expiry, terms, r) - 1, -1, 1)
    strikes = hull_white_bond(expiry, terms, par) * hull_white_bond(t, expiry - t, rate)
    bonds = hull_white_bond(t, expiry - t + terms, rate)
    deviations = np.sqrt(_variance(expiry - t)) * _b(terms)
    d = np.log(bonds / strikes) / deviations + deviations / 2
    legs = bonds * norm.cdf(sign * d) - strikes * norm.cdf(sign * (d - deviations))
    return sign * coupons @ legs


def swaption(expiry, tenor=10, kind="receiver", strike=0.025, side="liability", view=None):
    """`view` is the mean of the 10-year rate at year 1."""
    model = {"nominal": {"model": "hull-white", "a": A, "sigma_r": SIGMA, "curve": CURVE}}
    mean, deviation = RATE_MEAN, RATE_DEVIATION
    if view is not None:
        model["real_world"] = {"nominal": [{"time": 1, "term": 10, "rate": view}]}
        lift = np.exp((deviation * _b(10.0) / 10) ** 2 / 2)
        mean = brentq(lambda r: hull_white_bond(1, 10, r) ** -0.1 * lift - 1 - view, -1, 1)
    terms = {"kind": kind, "expiry": expiry, "tenor": tenor, "strike": strike}
    sign = 1 if side == "liability" else -1

    def loss(z):
        # A long payer falls as rates rise, since discounting then outweighs the strike.
        later = [jamshidian(1, mean + way * deviation * z, **terms) for way in (-1, 1)]
        return max(sign * (np.exp(-RATE) * np.array(later) - jamshidian(0, RATE, **terms)))

    return model, {"name": "swaption", "type": "swaption", "side": side, **terms}, loss


def adjusted_curve(annual_rate, adjustment):
    """A curve that is flat to 20 years in the market, and has a volatility adjustment on top."""
    rest = {"ufr": 0.033, "first_smoothing_point": 20, "speed": 0.11, "weights": {"20": 1}}
    quotes = {"kind": "par", "terms": [1, 10, 20], "rates": [annual_rate] * 3}
    return quotes | {"convergence": rest | {"volatility_adjustment": adjustment}}
