import tomllib

import numpy as np
import pytest
import QuantLib as ql
from examples import (
    G2,
    HULL_WHITE,
    PROFIT_SHARING,
    PUT,
    full_model,
    lognormal_model,
    rates_model,
)
from heston_cases import heston_model
from scipy.stats import norm
from support import SHARED, needs_shared

import esg
from esg.models import prices
from esg.models.model import Model

FLAT = {"flat": 0.03, "compounding": "continuous"}


def value(product, model, controls=True, **run):
    book = {"products": [{"name": "it", **product}], "control_variates": controls}
    run = {"model": model, "scenarios": 20_000, "years": 12, "steps_per_year": 1, **run}
    return esg.value(book, run=run).products[0]


def assert_near(result, expected, allow=0.0):
    assert abs(result.value - expected) <= 4 * result.standard_error + allow, (result, expected)


def black_scholes(kind, spot, strike, volatility, years):
    forward, deviation = spot * np.exp(0.03 * years), volatility * years**0.5
    option = ql.Option.Call if kind == "call" else ql.Option.Put
    return ql.blackFormula(option, strike, forward, deviation, np.exp(-0.03 * years))


def flat_lognormal(volatility=0.2, **asset):
    return lognormal_model(volatility, **asset) | rates_model({"model": "deterministic"}, FLAT)


def reference_book(**changes):
    book = tomllib.loads((SHARED / "cases" / "profit-sharing.book.toml").read_text())
    book["products"][0] |= changes
    return book


@needs_shared
@pytest.mark.parametrize("row", range(3))
def test_profit_sharing_reference(row):
    rows = np.loadtxt(SHARED / "reference" / "profit_sharing.csv", delimiter=",", skiprows=1)
    strike, averaging, expected, error, intrinsic = rows[row]
    book = reference_book(strike=strike, averaging=int(averaging))
    result = esg.value(book, run=SHARED / "cases" / "rates.run.toml").total
    assert abs(result.value - expected) <= 4 * np.hypot(result.standard_error, error)
    assert result.intrinsic_value == pytest.approx(intrinsic, abs=1e-6)
    assert result.variance_reduction > 1000


def test_profit_sharing_against_the_stored_columns():
    run = {"model": rates_model(), "scenarios": 2000, "years": 12, "steps_per_year": 1}
    table = esg.simulate(run)
    swaps, deflators = (
        table.pivot(index="time", columns="scenario")[c] for c in ("swap_7", "deflator")
    )
    for year, rate in ((-3, 0.01), (-2, 0.02), (-1, 0.04)):
        swaps.loc[year] = rate
    average = swaps.sort_index().rolling(5).mean().loc[1:]
    flows = (average - 0.03).clip(lower=0).mul(PROFIT_SHARING["reserve"], axis=0) * 0.9
    present = (flows * deflators.loc[1:]).sum().to_numpy()
    plain = value(PROFIT_SHARING, run.pop("model"), controls=False, **run)
    pairs = present.reshape(-1, 2).mean(axis=1)
    assert plain.value == pytest.approx(present.mean(), rel=1e-11)
    assert plain.standard_error == pytest.approx(pairs.std(ddof=1) / 1000**0.5, rel=1e-9)
    assert plain.plain_error == pytest.approx(present.std(ddof=1) / 2000**0.5, rel=1e-9)
    np.testing.assert_allclose(plain.flows[0], flows.mean(axis=1), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("rates", [G2, HULL_WHITE, full_model()["real"]], ids=["g2", "hw", "hw2"])
@pytest.mark.parametrize("averaging", [1, 5, 20])
def test_the_linearised_control_has_the_mean_it_claims(rates, averaging):
    model = rates_model({key: x for key, x in rates.items() if key != "breakeven"})
    product = PROFIT_SHARING | {"averaging": averaging, "past_rates": [0.028] * 18}
    controlled, plain = (
        value(product, model),
        value(product, model, False, scenarios=200_000, seed=2),
    )
    assert_near(plain, controlled.value)
    assert controlled.variance_reduction > 1000


def test_without_volatility_all_value_is_intrinsic():
    result = value(PROFIT_SHARING, rates_model(G2 | {"sigma_x": 0, "sigma_y": 0}), scenarios=100)
    assert result.value == pytest.approx(result.intrinsic_value, rel=1e-12)
    assert result.intrinsic_value > 1
    assert result.standard_error < 1e-12


@pytest.mark.parametrize("controls", [True, False])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_european(kind, controls):
    result = value(PUT | {"kind": kind}, flat_lognormal(dividend_yield=0.02), controls)
    assert_near(result, black_scholes(kind, 100 * np.exp(-0.1), 100, 0.2, 5))
    assert result.intrinsic_value == pytest.approx(
        black_scholes(kind, 100 * np.exp(-0.1), 100, 0, 5)
    )


def test_an_option_on_the_price_index():
    tables = full_model() | {"inflation": {"model": "black-scholes", "volatility": 0.02}}
    option = PUT | {"underlying": "cpi", "strike": 1.25, "maturity": 10}
    assert_near(value(option, tables), prices.european(Model.parse(tables), "cpi", "put", 1.25, 10))


@pytest.mark.parametrize(("correlation", "put"), [(0.4, 20.323), (-0.4, 16.328)])
def test_the_independent_model_as_control(correlation, put):
    """Singor's result 6.1, against QuantLib's finite differences, which are good to 0.02."""
    keys = {"v0": 0.04, "kappa": 1.2, "theta": 0.05, "sigma": 0.5, "rho": -0.6}
    tables = heston_model(dividend_yield=0.02, **keys) | rates_model(HULL_WHITE, {"flat": 0.03})
    tables["correlation"] = {"pairs": [["equity", "nominal.r", correlation]]}
    result, plain = (
        value(PUT | {"maturity": 15}, tables, controls, years=15, steps_per_year=24)
        for controls in (True, False)
    )
    assert_near(result, put, allow=0.02)
    assert result.standard_error**2 < plain.standard_error**2 / 2


@pytest.mark.parametrize("controls", [True, False])
@pytest.mark.parametrize("kind", ["payer", "receiver"])
def test_swaption(kind, controls):
    tables = rates_model(G2, FLAT)
    product = {"type": "swaption", "kind": kind, "expiry": 10, "tenor": 10, "strike": 0.035}
    expected = prices.swaption(Model.parse(tables).nominal, kind, 10, 10, 0.035)
    assert_near(value(product, tables, controls), expected)


def test_asian():
    """Smith (2007), as in Malham and Wiese (2011): 9.712, itself from simulation, good to 0.01."""
    tables = heston_model(v0=0.0194, kappa=1.0407, theta=0.0586, sigma=0.5196, rho=-0.6747)
    option = PUT | {"type": "asian", "kind": "call", "maturity": 4}
    result = value(option, tables, years=4, steps_per_year=16, scenarios=100_000)
    assert_near(result, 9.712, allow=0.01)


def test_double_no_touch():
    """Against the killed normal density, carried from look to look on a grid."""
    edges = np.linspace(np.log(0.8), np.log(1.3), 801)
    middles, drift, deviation = (edges[1:] + edges[:-1]) / 2, 0.01 / 12, 0.2 / 12**0.5
    alive = np.diff(norm.cdf(edges, drift, deviation))
    move = np.diff(norm.cdf(edges[None], middles[:, None] + drift, deviation))
    expected = 2 * np.exp(-0.03) * (alive @ np.linalg.matrix_power(move, 11)).sum()
    product = {"type": "double-no-touch", "underlying": "equity", "lower": 80, "upper": 130}
    product |= {"maturity": 1, "observations_per_year": 12, "payout": 2}
    result = value(product, flat_lognormal(), years=1, steps_per_year=12, outputs_per_year=12)
    assert_near(result, expected)


UNIT_LINKED = {"type": "unit-linked", "maturity": 10, "single_premium": 100, "fee": 0.01}


@pytest.mark.parametrize("controls", [True, False])
def test_a_single_premium_in_equity_is_a_put(controls):
    policy = UNIT_LINKED | {
        "mix": {"equity": 1},
        "guaranteed_rate": 0.01,
        "yearly_survival": [0.98] * 10,
    }
    result = value(policy, flat_lognormal(dividend_yield=0.03), controls)
    assert_near(result, 0.98**10 * black_scholes("put", 100 * 0.99**10, 100 * 1.01**10, 0.2, 10))


@pytest.mark.parametrize("controls", [True, False])
def test_a_guarantee_that_always_bites_is_a_forward(controls):
    """This holds only if the rebalanced fund of equity and bonds is a martingale."""
    tables = lognormal_model(0.1, HULL_WHITE, 0.3) | rates_model(HULL_WHITE, FLAT)
    policy = UNIT_LINKED | {"regular_premium": 10, "mix": {"equity": 0.4}, "guarantee": 5000}
    fund = 100 * 0.99**10 + sum(10 * np.exp(-0.03 * t) * 0.99 ** (10 - t) for t in range(10))
    expected = 0.8 * (5000 * np.exp(-0.3) - fund)
    result = value(policy | {"survival": 0.8, "bond_term": 8}, tables, controls)
    assert_near(result, expected, allow=1e-8)
    assert result.intrinsic_value == pytest.approx(expected)


@pytest.mark.parametrize("controls", [True, False])
def test_indexed_benefit(controls):
    """With certain rates the years are independent, and each is a collar."""
    tables = rates_model({"model": "deterministic"}, FLAT)
    tables["real"] = {"model": "deterministic", "curve": FLAT | {"flat": 0.01}}
    tables["inflation"] = {"model": "black-scholes", "volatility": 0.02}
    calls = [black_scholes("call", np.exp(-0.01), strike, 0.02, 1) for strike in (1, 1.03)]
    year = np.exp(-0.03) + calls[0] - calls[1]
    benefit = {"type": "indexed-benefit", "benefit": [100, 0, 50, 20, 0], "floor": 0, "cap": 0.03}
    result = value(benefit, tables, controls, years=4)
    assert_near(result, 100 * year + 50 * year**3 + 20 * year**4)


def test_an_unbounded_benefit_is_a_real_bond():
    result = value({"type": "indexed-benefit", "benefit": [0] * 9 + [1]}, full_model(), False)
    assert_near(result, 1.02**10 / 1.028**10)
