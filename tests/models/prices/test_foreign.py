"""Options on exchange rates, foreign assets and foreign price indices."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm, poisson
from support import assert_within
from worlds import HESTON, two_economies

import esg
from esg.errors import InputError
from esg.models import prices
from esg.models.model import Model

FX_HESTON = {"model": "heston", "v0": 0.01, "kappa": 0.8, "theta": 0.02, "sigma": 0.2, "rho": 0.3}
JUMPS = {"intensity": 0.3, "mean": -0.08, "volatility": 0.1}


def call(forward, strike, variance):
    upper = (np.log(forward / strike) + variance / 2) / np.sqrt(variance)
    return forward * norm.cdf(upper) - strike * norm.cdf(upper - np.sqrt(variance))


def forward_variance(model, volatility, driver, own, priced, maturity):
    """ln F = ln X + ln P_priced − ln P_own, and a Hull-White bond moves by −σ B dW."""
    rows = [model.drivers().index(name) for name in (driver, f"{own}.r", f"{priced}.r")]
    correlation = model.correlation()[np.ix_(rows, rows)]

    def bond(name, left):
        rates = model.rates()[name]
        return -rates.sigma_r * (1 - np.exp(-rates.a * left)) / rates.a

    def square(left):
        loadings = np.array([volatility, -bond(own, left), bond(priced, left)])
        return loadings @ correlation @ loadings

    return quad(square, 0, maturity)[0]


@pytest.mark.parametrize("maturity", [0.25, 10, 40])
@pytest.mark.parametrize("jumps", [None, JUMPS])
def test_a_log_normal_exchange_rate_has_blacks_price_with_both_bonds_volatilities(maturity, jumps):
    fx = {"model": "black-scholes", "volatility": 0.15} | ({"jumps": jumps} if jumps else {})
    model = Model.parse(two_economies(**fx))
    discount = model.nominal.curve.discount(maturity)
    forward = 0.9 * 1.04**-maturity / discount
    strikes = forward * np.array([0.8, 1, 1.3])
    variance = forward_variance(model, 0.15, "USD.fx", "nominal", "USD.nominal", maturity)
    rate, mean, size = jumps.values() if jumps else (0, 0, 0)
    growth = mean + size**2 / 2
    expected = sum(
        poisson.pmf(n, rate * maturity)
        * call(
            forward * np.exp(n * growth - rate * maturity * np.expm1(growth)),
            strikes,
            variance + n * size**2,
        )
        for n in range(80)
    )
    assert prices.forward_price(model, "USD.fx", maturity) == pytest.approx(forward, rel=1e-12)
    found = prices.european(model, "USD.fx", "call", strikes, maturity)
    assert found == pytest.approx(discount * expected, rel=1e-9)


def test_a_foreign_price_index_is_priced_in_its_own_currency():
    model = Model.parse(two_economies())
    variance = forward_variance(model, 0.03, "USD.inflation", "USD.nominal", "USD.real", 20)
    expected = 1.04**-20 * call(1.023**20, 1.03**20, variance)
    assert prices.european(model, "USD.cpi", "call", 1.03**20, 20) == pytest.approx(expected, 1e-9)


def test_a_foreign_asset_is_priced_as_in_its_economy_alone():
    tables = two_economies()
    tables["correlation"]["pairs"][-2][2] = 0.3
    model, terms = Model.parse(tables), ("stocks", "put", [70, 100, 140], 12)
    own = {
        "nominal": tables["economies"]["USD"]["nominal"],
        "assets": {"stocks": HESTON | {"spot": 100, "dividend_yield": 0.02}},
        "correlation": {"pairs": [["nominal.r", "stocks", 0.3]]},
    }
    expected = prices.approximate_european(Model.parse(own), *terms)
    assert prices.approximate_european(model, *terms) == pytest.approx(expected, rel=1e-12)
    assert prices.forward_price(model, "stocks", 12) == pytest.approx(100 * 1.04**12 / np.exp(0.24))


def test_only_the_rates_in_its_forward_deny_heston_a_closed_form():
    tables = two_economies(**FX_HESTON)
    tables["correlation"] = {"pairs": [["nominal.r", "stocks", 0.3], ["USD.fx", "USD.real.r", 0.3]]}
    model = Model.parse(tables)
    assert all(prices.has_closed_form(model, name) for name in model.indices())
    for name, rates in [
        ("stocks", "USD.nominal"),
        ("USD.fx", "USD.nominal"),
        ("USD.fx", "nominal"),
    ]:
        linked = model.changed({}, [(f"{rates}.r", f"{name}.variance", 0.2)])
        assert not prices.has_closed_form(linked, name)
        assert prices.has_closed_form(prices.independent(linked, name), name)
    with pytest.raises(InputError, match="unknown underlying"):
        prices.forward_price(model, "USD.fix", 1)


@pytest.mark.parametrize("linked", [False, True])
def test_prices_agree_with_scenarios_converted_and_deflated_at_home(linked):
    tables = two_economies(**FX_HESTON, jumps=JUMPS)
    if not linked:
        tables["correlation"]["pairs"][1][2] = 0.0
        apart = [("USD.fx", "nominal.r"), ("USD.fx.variance", "nominal.r")]
        apart.append(("USD.fx.variance", "USD.nominal.r"))
        tables["correlation"]["pairs"] += [[*pair, 0.0] for pair in apart]
    model = Model.parse(tables)
    assert prices.has_closed_form(model, "USD.fx") != linked
    run = {"model": tables, "scenarios": 20_000, "years": 8, "steps_per_year": 12, "seed": 1}
    end = esg.simulate(run, threads=1).query("time == 8")
    for name in ("USD.fx", "USD.cpi", "stocks"):
        strike = 1.05 * prices.forward_price(model, name, 8)
        payoff = np.maximum(strike - end[name.replace(".", "_")], 0) * end["deflator"]
        payoff *= 1.0 if name == "USD.fx" else end["USD_fx"] / 0.9
        assert_within(payoff, prices.approximate_european(model, name, "put", strike, 8))
