"""Books of calls under Black-Scholes whose one-year loss is no monotone function of the market.

Their worst years lie around a peak, or at several places at once, so the capital depends on where
a fit puts them. The exact figure is the quantile of Black's formula over a fine grid of states.
"""

import numpy as np
from scipy.stats import norm, qmc

RATE, VOLATILITY, PREMIUM = np.log(1.03), 0.2, 0.04
ASSET = {"model": "black-scholes", "volatility": VOLATILITY, "spot": 100}


def butterfly(middle, wing, maturity, asset="e0"):
    """Each leg is an asset, a strike, a maturity, and the number of such calls that are held."""
    counts = {middle - wing: -1, middle: 2, middle + wing: -1}
    return [(asset, strike, maturity, count) for strike, count in counts.items()]


BOOKS = {
    "Butterfly": butterfly(100, 10, 2),
    "Wide butterfly, 5 years": butterfly(110, 40, 5),
    "Narrow butterfly, out of the money": butterfly(130, 3, 2),
    "Condor": [("e0", 70, 3, -1), ("e0", 90, 3, 1), ("e0", 120, 3, 1), ("e0", 140, 3, -1)],
    "Bought straddle": [("e0", 100, 3, 2), ("e0", 1e-9, 3, -1)],
    "Calendar spread": [("e0", 100, 2, 1), ("e0", 100, 6, -1)],
    "Two peaks": butterfly(70, 7, 2) + butterfly(140, 14, 2),
    "Butterflies on two assets": butterfly(100, 10, 2) + butterfly(100, 15, 3, "e1"),
    "Broken wing": [("e0", 80, 4, -1), ("e0", 105, 4, 2), ("e0", 115, 4, -1)],
    "Butterfly beside shares": [*butterfly(85, 12, 2), ("e1", 1e-9, 2, 0.005)],
    "Call spread": [("e0", 100, 2, -1), ("e0", 105, 2, 1)],
}


def tables(legs):
    """The model and the products."""
    names = sorted({leg[0] for leg in legs})
    model = {
        "nominal": {"model": "deterministic", "curve": {"flat": 0.03}},
        "assets": dict.fromkeys(names, ASSET),
        "real_world": {"premiums": dict.fromkeys(names, PREMIUM)},
    }
    products = [
        {"name": f"call {number}", "type": "european", "kind": "call", "underlying": asset}
        | {"strike": strike, "maturity": maturity, "count": abs(count)}
        | {"side": "asset" if count > 0 else "liability"}
        for number, (asset, strike, maturity, count) in enumerate(legs)
    ]
    return model, products


def _call(spot, strike, years):
    deviation = VOLATILITY * np.sqrt(years)
    d = (np.log(spot / strike) + RATE * years) / deviation + deviation / 2
    return spot * norm.cdf(d) - strike * np.exp(-RATE * years) * norm.cdf(d - deviation)


def exact_capital(legs):
    names = sorted({leg[0] for leg in legs})
    normals = norm.ppf(qmc.Sobol(len(names), seed=1).random_base2(20)).T
    spots = 100 * np.exp(RATE + PREMIUM - VOLATILITY**2 / 2 + VOLATILITY * normals)
    losses = 0.0
    for asset, strike, maturity, count in legs:
        later = _call(spots[names.index(asset)], strike, maturity - 1)
        losses += count * (_call(100, strike, maturity) - np.exp(-RATE) * later)
    return float(np.quantile(losses, 0.995))
