"""A rate model that is not Gaussian, added from one file with no edit to the package.

The file is the CIR++ example of docs/extending.md, exactly as the page has it.
"""

import ast
import re
import runpy
import warnings

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from examples import CURVE, simulated
from scipy.optimize import brentq
from support import ROOT, assert_within, write_toml

import esg
from esg import plugins
from esg.models import prices
from esg.models.model import Model

TRUE = {"kappa": 0.12, "theta": 0.035, "sigma": 0.055}
ORACLE = ql.CoxIngersollRoss(TRUE["theta"], TRUE["theta"], TRUE["kappa"], TRUE["sigma"])
# On the curve that it gives itself, CIR++ has no shift, and is QuantLib's model.
OWN_CURVE = {
    "terms": list(range(1, 41)),
    "rates": [ORACLE.discountBond(0, t, TRUE["theta"]) ** (-1 / t) - 1 for t in range(1, 41)],
}
SWAPTION = {"name": "payer", "type": "swaption", "kind": "payer", "expiry": 5, "tenor": 10}


def documented_source():
    text = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    (source,) = (code for code in re.findall(r"```python\n(.*?)```", text, re.S) if "cir++" in code)
    return source


@pytest.fixture(scope="module", autouse=True)
def plugin(tmp_path_factory):
    file = tmp_path_factory.mktemp("plugin") / "shifted_cir.py"
    file.write_text(documented_source(), encoding="utf-8")
    return runpy.run_path(str(file))


def tables(curve=CURVE, **keys):
    return {"nominal": {"model": "cir++", "curve": curve, **TRUE, **keys}}


def oracle_payer(expiry, tenor, strike):
    """Jamshidian's sum of QuantLib's bond puts."""
    coupons = {expiry + year: strike + (year == tenor) for year in range(1, tenor + 1)}

    def bond(maturity, rate):
        return ORACLE.discountBond(expiry, maturity, rate)

    rate = brentq(lambda r: sum(c * bond(t, r) for t, c in coupons.items()) - 1, 0, 1, xtol=1e-15)
    return sum(
        coupon * ORACLE.discountBondOption(ql.Option.Put, bond(t, rate), expiry, t)
        for t, coupon in coupons.items()
    )


def test_the_file_takes_nothing_from_esg_but_plugins():
    imports = [ast.unparse(node) for node in ast.parse(documented_source()).body]
    assert [line for line in imports if re.match("(from|import) esg", line)] == [
        "from esg import plugins"
    ]


def test_its_swaption_prices_are_quantlibs():
    rates = Model.parse(tables(OWN_CURVE)).nominal
    contracts = [(1, 1, 0.035), (5, 10, 0.028), (10, 5, 0.05), (20, 20, 0.034)]
    expected = [oracle_payer(*contract) for contract in contracts]
    assert prices.swaption(rates, "payer", *np.transpose(contracts)) == pytest.approx(
        expected, 1e-6
    )


def test_it_generates_skewed_rates_whose_bonds_are_martingales():
    paths = simulated(tables(), scenarios=10_000, years=20)
    curve = paths.model.nominal.curve
    assert_within(paths.deflator() * paths.bond(10), curve.discount(paths.run.times + 10))
    assert paths.short_rate(0) == pytest.approx(float(curve.forward(0.0)))
    # A square-root factor has a gamma distribution in the long run, here with a skewness of 1.2.
    assert pd.Series(paths.short_rate(20)).skew() > 0.8


def test_a_calibration_recovers_its_parameters(tmp_path):
    curve, rows = Model.parse(tables(OWN_CURVE)).nominal.curve, []
    for expiry, tenor in [(1, 2), (1, 10), (5, 5), (10, 2), (10, 20)]:
        forward, annuity = curve.swap_rate(expiry, tenor), curve.annuity(expiry, tenor)
        for strike in (forward - 0.005, forward, forward + 0.01):
            price = oracle_payer(expiry, tenor, strike) / annuity
            normal = ql.bachelierBlackFormulaImpliedVol(
                ql.Option.Call, strike, forward, expiry, price
            )
            rows.append((expiry, tenor, strike, normal))
    quotes = pd.DataFrame(rows, columns=["expiry", "tenor", "strike", "normal_vol"])
    quotes.to_csv(tmp_path / "swaptions.csv", index=False)
    start = write_toml(tmp_path / "start.toml", tables(OWN_CURVE, kappa=0.4, theta=0.1, sigma=0.02))
    result = esg.calibrate(
        start,
        tmp_path / "fitted.toml",
        swaptions=tmp_path / "swaptions.csv",
        report=tmp_path / "report.html",
    )
    fitted = esg.read_model(tmp_path / "fitted.toml").nominal
    assert fitted.model_dump(include=set(TRUE)) == pytest.approx(TRUE, rel=1e-3)
    assert not result.warnings
    assert "cir++" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_batch_scales_only_the_volatility_that_it_declares(tmp_path, plugin):
    class WithAnotherSigma(plugin["ShiftedCir"]):
        sigma_v: float

    plugins.register_rate_model("cir++v", WithAnotherSigma, plugin["ShiftedCirStep"])
    model = tables(model="cir++v", sigma_v=1.5)
    write_toml(tmp_path / "m.toml", model)
    write_toml(tmp_path / "r.toml", {"model": "m.toml", "scenarios": 4000, "years": 5})
    write_toml(tmp_path / "b.toml", {"products": [SWAPTION | {"strike": 0.035}]})
    stresses = [{"name": "wild", "rate_volatility": 1.25}]
    job = {"run": "r.toml", "book": "b.toml", "out": "out", "stresses": stresses}
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*names of its keys")
        assert esg.run_batch(write_toml(tmp_path / "job.toml", job), threads=1).passed

    stressed = esg.open_set(tmp_path / "out" / "wild" / "set").model.nominal
    assert stressed == Model.parse(model).nominal.replace(sigma=1.25 * TRUE["sigma"])
    value = pd.read_csv(tmp_path / "out" / "wild" / "values.csv").iloc[0]
    exact = prices.swaption(stressed, "payer", 5, 10, 0.035)
    assert abs(value.value - exact) < 4 * value.standard_error


def validated(tmp_path, **keys):
    run = {"model": tables(**keys), "scenarios": 4000, "years": 10}
    scenarios = esg.generate(run, tmp_path / "set", threads=1)
    return esg.validate(scenarios, report=tmp_path / "report.html", threads=1)


def test_it_is_validated_and_what_it_does_not_offer_is_listed(tmp_path):
    validation = validated(tmp_path)
    assert validation.passed, validation.failures
    assert {"martingale", "swaption"} <= {test.family for test in validation.tests}
    (not_tested,) = validation.not_tested
    assert not_tested.startswith("Moments and correlations of nominal")


def test_validation_finds_a_formula_that_is_not_the_steps(tmp_path, plugin):
    class Overpriced(plugin["ShiftedCir"]):
        def swaption_time_values(self, swaptions):
            return 1.25 * super().swaption_time_values(swaptions)

    plugins.register_rate_model("overpriced", Overpriced, plugin["ShiftedCirStep"])
    failures = validated(tmp_path, model="overpriced").failures
    assert {test.family for test in failures} - {"scheme"} == {"swaption"}


def test_validation_finds_a_step_that_leaks(tmp_path, plugin):
    class LeakyStep(plugin["ShiftedCirStep"]):
        def step(self, t, state, shocks):
            x, integral = super().step(t, state, shocks)
            return x, integral + 0.002 * self.dt

    plugins.register_rate_model("leaky", type("Leaky", (plugin["ShiftedCir"],), {}), LeakyStep)
    assert "martingale" in {test.family for test in validated(tmp_path, model="leaky").failures}
