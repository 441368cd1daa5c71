"""An illiquidity premium raises the liabilities' discount rates, and leaves the assets alone."""

import numpy as np
import pytest

import esg
from esg.io.spec import Origin
from esg.market.curves.definition import resolve_curve
from esg.market.curves.shocks import named

SWAPS = {"terms": [1, 5, 10, 20, 30], "rates": [0.02, 0.024, 0.027, 0.029, 0.028], "kind": "par"}
CONVERGENCE = {
    "ufr": 0.033,
    "speed": 0.11,
    "first_smoothing_point": 20,
    "weights": {20: 0.5, 30: 0.5},
}
CURVES = {
    "flat": {"flat": 0.03},
    "quotes": SWAPS,
    "spline": SWAPS | {"interpolation": "spline"},
    "smith-wilson": SWAPS | {"smith_wilson": {"ufr": 0.033, "last_liquid_point": 20}},
    "2027": SWAPS | {"convergence": CONVERGENCE},
}
YEARS = np.arange(1.0, 151)


def curve(keys, **more):
    return resolve_curve(keys | more, Origin())


def model(nominal, **real):
    tables = {"nominal": {"model": "deterministic", "curve": nominal}}
    return esg.Model.parse(tables | {"real": {"model": "deterministic", **real}})


@pytest.mark.parametrize("name", CURVES)
def test_it_is_added_by_term_and_kept_from_the_market_and_from_shocks(name):
    basic = curve(CURVES[name])
    raised = curve(CURVES[name], illiquidity_premium={"20Y": 0.005, "60": 0.001})
    premium = np.clip(0.005 - 0.0001 * (YEARS - 20), 0.001, 0.005)
    assert raised.zero_rate(YEARS) - basic.zero_rate(YEARS) == pytest.approx(premium, abs=1e-12)
    assert raised.market.discount(YEARS) == pytest.approx(basic.market.discount(YEARS), rel=1e-10)
    up = named("solvency2-up", {}, Origin())
    gap = up(raised).zero_rate(YEARS) - up(basic).zero_rate(YEARS)
    assert gap == pytest.approx(premium, abs=1e-12)


def test_a_stored_set_discounts_only_liabilities_with_it(tmp_path):
    rates = {"model": "hull-white", "a": 0.05, "sigma_r": 0.01}
    rates["curve"] = {"flat": 0.03, "illiquidity_premium": 0.005}
    esg.generate({"model": {"nominal": rates}, "scenarios": 64, "years": 10}, tmp_path / "set")
    flows = {"type": "cash-flows", "amounts": [0] * 9 + [100]}
    book = {"products": [flows | {"name": "owed"}, flows | {"name": "held", "side": "asset"}]}
    with pytest.warns(esg.EsgWarning, match="no volatility adjustment or illiquidity premium"):
        values = esg.value(book, scenarios=tmp_path / "set")
    assert values["owed"].value == pytest.approx(100 / 1.035**10)
    assert values["held"].value == pytest.approx(100 / 1.03**10)


@pytest.mark.parametrize(
    ("premium", "message"),
    [(0.5, "0.005 for 50 bp"), (-0.001, "greater than"), ("50bp", "a number"), ({}, "each term")],
)
def test_a_bad_premium_is_refused(premium, message):
    with pytest.raises(esg.InputError, match=f"illiquidity_premium.*{message}"):
        curve(SWAPS, illiquidity_premium=premium)


def test_it_is_not_added_to_a_volatility_adjustment():
    convergence = CONVERGENCE | {"volatility_adjustment": 0.002}
    with pytest.raises(esg.InputError, match="hold a volatility adjustment already"):
        curve(SWAPS, convergence=convergence, illiquidity_premium=0.005)


def test_the_shocks_of_2027_do_not_lose_it():
    with pytest.raises(esg.InputError, match="no illiquidity_premium"):
        named("solvency2-2027-up", {}, Origin())(curve(CURVES["2027"], illiquidity_premium=0.005))


@pytest.mark.filterwarnings("error")
def test_it_does_not_move_inflation_unnoticed():
    raised = {"flat": 0.03, "illiquidity_premium": 0.005}
    real = model(raised, breakeven={"flat": 0.02}).real.curve
    assert real.discount(10) == pytest.approx((1.02 / 1.035) ** 10)
    model(raised, curve=raised | {"flat": 0.01})
    with pytest.warns(esg.EsgWarning, match="moves the expected inflation"):
        model(raised, curve={"flat": 0.01})
    with pytest.raises(esg.InputError, match="breakeven takes no"):
        model({"flat": 0.03}, breakeven=raised)
