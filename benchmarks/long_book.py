"""Every built-in product at long horizons, on the parameters of a real calibration."""

from esg.models import prices
from esg.models.model import Model

# Near EIOPA's euro curve of December 2024, with G2++ as fitted to the swaptions of that quarter.
CURVE = {
    "terms": [1, 5, 10, 20, 30, 40, 50, 70, 100],
    "rates": [0.0224, 0.0214, 0.0227, 0.0226, 0.0239, 0.0257, 0.0270, 0.0287, 0.0300],
}
G2 = {"model": "g2++", "a": 5.0, "b": 0.0188, "sigma_x": 0.04, "sigma_y": 0.0079, "rho": -0.718}
EQUITY = {"model": "black-scholes", "spot": 100, "dividend_yield": 0.025, "volatility": 0.19}
MODEL = {
    "nominal": G2 | {"curve": CURVE},
    "real": {"model": "hull-white", "a": 0.05, "sigma_r": 0.006, "breakeven": {"flat": 0.02}},
    "inflation": {"model": "black-scholes", "volatility": 0.01},
    "assets": {"equity": EQUITY},
}
RUN = {"model": MODEL, "scenarios": 2000, "years": 50, "steps_per_year": 1}

SWAPTION = {"type": "swaption", "kind": "receiver", "tenor": 20, "strike": 0.02}
OPTION = {"type": "european", "underlying": "equity", "strike": 100, "maturity": 50}
LINKED = {"type": "unit-linked", "single_premium": 100, "regular_premium": 5, "maturity": 50}
SHARING = {"type": "profit-sharing", "share": 0.9, "strike": 0.03, "swap_term": 7, "averaging": 2}
BARRIERS = {"type": "double-no-touch", "lower": 10, "upper": 400, "observations_per_year": 1}
PRODUCTS = {
    **{f"receiver {expiry}": SWAPTION | {"expiry": expiry} for expiry in (20, 30, 40, 50)},
    "payer": SWAPTION | {"expiry": 50, "kind": "payer"},
    "put": OPTION | {"kind": "put"},
    "call": OPTION | {"kind": "call"},
    "asian": OPTION | {"type": "asian", "kind": "put"},
    "no-touch": BARRIERS | {"underlying": "equity", "maturity": 50},
    "unit-linked": LINKED | {"mix": {"equity": 0.4}, "guaranteed_rate": 0.01},
    "benefit": {"type": "indexed-benefit", "benefit": [1] * 50, "floor": 0, "cap": 0.03},
    "sharing": SHARING | {"reserve": [100] * 50},
}
BOOK = {"products": [{"name": name, **keys} for name, keys in PRODUCTS.items()]}


def closed_forms(model: Model) -> dict[str, float]:
    found = {}
    for name, keys in PRODUCTS.items():
        if keys["type"] == "swaption":
            terms = (keys[key] for key in ("kind", "expiry", "tenor", "strike"))
            found[name] = float(prices.swaption(model.nominal, *terms))
        elif keys["type"] == "european":
            terms = (keys[key] for key in ("underlying", "kind", "strike", "maturity"))
            found[name] = float(prices.european(model, *terms))
    return found
