"""Each sensitivity against the same book in a market that is written out by hand."""

import numpy as np
import pytest
from examples import PUT

import esg

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

TERMS = np.arange(1, 13)
POLICY = {"name": "policy", "type": "unit-linked", "maturity": 6, "regular_premium": 10}
POLICY |= {"mix": {"equity": 0.3, "offices": 0.2}, "bond_term": 4}
OTHERS = [
    PUT,
    PUT | {"name": "on offices", "underlying": "offices", "strike": 50},
    PUT | {"name": "on cpi", "underlying": "cpi", "strike": 1.1},
]
BUMPS = {"rates": 0.01, "key_rates": [2, 10], "rate_volatility": 0.5, "equity": 0.1}
BUMPS |= {"equity_volatility": 0.05}


def run_in(rates=0.0, scale=1.0, spots=1.0, points=0.0):
    curve = {"terms": TERMS.tolist(), "rates": (np.full(12, 0.03) + rates).tolist()}
    heston = {"model": "heston", "spot": 100 * spots, "kappa": 1, "sigma": 0.4, "rho": -0.5}
    heston |= {"v0": (0.2 + points) ** 2, "theta": (0.3 + points) ** 2}
    heston["changes"] = [{"time": 2, "theta": (0.1 + points) ** 2}]
    offices = {"model": "black-scholes", "spot": 50 * spots, "volatility": 0.1 + points}
    nominal = {"model": "g2++", "a": 0.5, "b": 0.03, "rho": -0.7, "curve": curve}
    model = {
        "nominal": nominal | {"sigma_x": 0.009 * scale, "sigma_y": 0.008 * scale},
        "real": {
            "model": "hull-white",
            "a": 0.1,
            "sigma_r": 0.005 * scale,
            "curve": {"flat": 0.01},
        },
        "inflation": {"model": "black-scholes", "volatility": 0.01},
        "assets": {"equity": heston, "offices": offices},
    }
    return {"model": model, "scenarios": 400, "years": 6, "steps_per_year": 2}


def values(run, **policy):
    book = {"products": [POLICY | policy, *OTHERS], "control_variates": False}
    return esg.value(book, run=run).to_pandas().value


@pytest.fixture(scope="module")
def found():
    products = [POLICY | {"single_premium": 100, "guaranteed_rate": 0.02}, *OTHERS]
    book = {"products": products, "control_variates": False, "sensitivities": BUMPS}
    return esg.value(book, run=run_in()).to_pandas()


@pytest.mark.parametrize(
    ("name", "market", "fund"),
    [
        ("rates +100 bp", {"rates": 0.01}, 50 + 50 * (1.03 / 1.04) ** 4),
        (
            "2y rate +100 bp",
            {"rates": np.clip((10 - TERMS) / 800, 0, 0.01)},
            50 + 50 * (1.03 / 1.0375) ** 4,
        ),
        ("rate volatility +50%", {"scale": 1.5}, 100),
        ("equity +10%", {"spots": 1.1}, 105),
        ("equity volatility +5 pt", {"points": 0.05}, 100),
    ],
)
def test_a_bump_is_the_market_written_out(found, name, market, fund):
    guarantee = 100 * 1.02**6 + 10 * (1.02**7 - 1.02) / 0.02
    after = values(run_in(**market), single_premium=fund, guarantee=guarantee)
    np.testing.assert_allclose(found[name], after - found.value, 1e-7, 1e-10)
