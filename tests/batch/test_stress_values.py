"""What each stress does to a book, against figures worked out by hand."""

import numpy as np
import pytest
from examples import PUT
from support import write_toml

import esg
from esg.models.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

POLICY = {"name": "policy", "type": "unit-linked", "maturity": 5, "bond_term": 10}
POLICY |= {"mix": {"equity": 0.3, "offices": 0.2}, "single_premium": 100}
OPTIONS = [
    PUT,
    PUT | {"name": "on offices", "underlying": "offices", "strike": 50},
    PUT | {"name": "on cpi", "underlying": "cpi", "strike": 1.1},
]
RUN = {"scenarios": 400, "years": 5, "steps_per_year": 2}


def market(rate=0.03, equity=100, offices=50, rates=1, assets=1, inflation=1, kappa=1):
    heston = {"model": "heston", "spot": equity, "kappa": kappa, "sigma": 0.4 * assets, "rho": -0.5}
    heston |= {"v0": (0.2 * assets) ** 2, "theta": (0.3 * assets) ** 2}
    heston["changes"] = [{"time": 2, "theta": (0.1 * assets) ** 2, "sigma": 0.2 * assets}]
    nominal = {"model": "hull-white-2f", "a": 0.5, "b": 0.03, "rho": -0.3, "curve": {"flat": rate}}
    real = {"model": "hull-white", "a": 0.1, "sigma_r": 0.005 * rates, "curve": {"flat": 0.01}}
    return {
        "nominal": nominal | {"sigma_r": 0.009 * rates, "sigma_u": 0.003 * rates},
        "real": real,
        "inflation": {"model": "black-scholes", "volatility": 0.01 * inflation},
        "assets": {
            "equity": heston,
            "offices": {"model": "black-scholes", "spot": offices, "volatility": 0.1 * assets},
        },
    }


CLASSES = [
    {"solvency2": "type-1", "symmetric_adjustment": 0.02, "assets": ["equity"]},
    {"solvency2": "type-2", "symmetric_adjustment": -0.03, "assets": ["offices"]},
]
# The stress, the market after it, and the policy's fund.
CASES = {
    "up": ({"curve": 0.01}, {"rate": 0.04}, 50 + 50 * (1.03 / 1.04) ** 10),
    "halved": (
        {"curve": {"relative": -0.5, "additive": 0.001}},
        {"rate": 0.016},
        50 + 50 * (1.03 / 1.016) ** 10,
    ),
    "crash": ({"equity": -0.3}, {"equity": 70, "offices": 35}, 85),
    "classes": ({"equity": CLASSES}, {"equity": 59, "offices": 27}, 50 + 30 * 0.59 + 20 * 0.54),
    "rates": ({"rate_volatility": 1.25}, {"rates": 1.25}, 100),
    "assets": ({"equity_volatility": 1.25}, {"assets": 1.25}, 100),
    "inflation": ({"inflation_volatility": 2}, {"inflation": 2}, 100),
    "set": (
        {"set": {"assets.equity.kappa": 2}, "equity": -0.1},
        {"kappa": 2, "equity": 90, "offices": 45},
        95,
    ),
}


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stresses")
    book = {"products": [POLICY | {"guaranteed_rate": 0.02}, *OPTIONS]}
    job = {"run": "run.toml", "book": "book.toml", "out": "out", "steps": ["value"]}
    job["stresses"] = [{"name": name, **keys} for name, (keys, _, _) in CASES.items()]
    files = {"model": market(), "run": RUN | {"model": "model.toml"}, "book": book, "job": job}
    for name, tables in files.items():
        write_toml(folder / f"{name}.toml", tables)
    return {case["name"]: case for case in esg.run_batch(folder / "job.toml").to_json()["cases"]}


def test_set_reaches_the_entries_of_lists_by_the_names_of_a_calibration():
    tables = market()
    tables["nominal"]["scale"] = {"times": [2], "values": [1, 0.8]}
    base = Model.parse(tables)
    model = base.changed({"nominal.scale.values.2": 0.5, "assets.equity.changes.1.theta": 0.02})
    assert model.nominal.scale.values == (1, 0.5) and base.nominal.scale.values == (1, 0.8)
    assert model.assets["equity"].changes[0].theta == 0.02
    with pytest.raises(esg.InputError, match="entries 1 to 2, and not '3'"):
        base.changed({"nominal.scale.values.3": 0.5})


def by_hand(fund, **keys):
    policy = POLICY | {"single_premium": fund, "guarantee": 100 * 1.02**5}
    return esg.value({"products": [policy, *OPTIONS]}, run=RUN | {"model": market(**keys)})


@pytest.mark.parametrize("name", CASES)
def test_a_stress_is_the_market_written_out(cases, name):
    _, keys, fund = CASES[name]
    changes = by_hand(fund, **keys).to_pandas().value - by_hand(100).to_pandas().value
    found = [row["change"] for row in (*cases[name]["products"], cases[name]["total"])]
    np.testing.assert_allclose(found, changes, 1e-6, 1e-9)
