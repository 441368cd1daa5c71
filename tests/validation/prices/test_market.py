"""Sets against market quotes: the level of the volatilities, the forwards, and what is left."""

import json

import numpy as np
import pytest
import tomlkit
from scipy import stats
from support import SHARED, esg, needs_shared
from validation_sets import FIXED, HULL_WHITE, LOGNORMAL, calibrated, heston, with_equity

from esg import api
from esg.models import prices

pytestmark = pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")
DATA = SHARED / "data"
SX5E = {"options": {"equity": DATA / "equity/sx5e_20210624_option_prices.csv"}}
SX5E |= {"date": "2021-06-24", "expiries": (1, None), "moneyness": (0.7, 1.3)}


def generate(folder, model, **keys):
    return api.generate({"model": model, "scenarios": 3000, "years": 5, **keys}, folder, threads=1)


def market(stored, *more):
    """The market tests by the end of their names, and all of the JSON."""
    result = esg("validate", stored.folder, "--json", "--threads", 1, *more)
    data = json.loads(result.stdout)
    assert result.exit_code == (0 if data["passed"] else 1)
    return {x["name"].split(", ")[1]: x for x in data["tests"] if x["family"] == "market"}, data


def failed(stored, *more):
    return {name for name, test in market(stored, *more)[0].items() if not test["passed"]}


@pytest.fixture(scope="module")
def rates(tmp_path_factory):
    return generate(tmp_path_factory.mktemp("rates") / "set", {"nominal": HULL_WHITE})


@pytest.fixture(scope="module")
def equity(tmp_path_factory):
    flat = FIXED | {"curve": {"flat": 0.03, "compounding": "continuous"}}
    folder = tmp_path_factory.mktemp("equity") / "set"
    return generate(folder, with_equity(LOGNORMAL, flat), sampler="sobol", scenarios=8192)


def swaptions(folder, stored, scale, expiries=(1, 2, 5)):
    lines = ["expiry,tenor,volatility"] + [
        f"{t},{n},{scale * prices.approximate_normal_volatility(stored.model.nominal, t, n):.8f}"
        for t in expiries
        for n in (2, 10)
    ]
    path = folder / f"{scale}.csv"
    path.write_text("\n".join(lines))
    return "--swaptions", path


def option_prices(path, dividends):
    """Black and Scholes at 20%, with the spot at 100 and the rate at 3%."""
    lines = ["expiry,strike,call,put"]
    for t, strike in ((t, strike) for t in (1, 5) for strike in (90, 100, 110)):
        asset, cash, spread = 100 * np.exp(-dividends * t), strike * np.exp(-0.03 * t), 0.2 * t**0.5
        d = np.log(asset / cash) / spread + spread / 2
        call = asset * stats.norm.cdf(d) - cash * stats.norm.cdf(d - spread)
        lines.append(f"{t},{strike},{call:.6f},{call - asset + cash:.6f}")
    path.write_text("\n".join(lines))
    return "--options", f"equity={path}"


def test_the_level_is_judged_apart_from_the_scatter(rates, tmp_path):
    near, high, far = (swaptions(tmp_path, rates, x) for x in (1.04, 1.1, 1.4))
    assert not failed(rates, *near)
    assert "mean volatility error of the model" in failed(rates, *high)
    assert "RMS volatility error" not in failed(rates, *high)
    assert not failed(rates, *high, "--mean-tolerance", 0.1)
    assert not failed(rates, *far, "--market-tolerance", 0.9)
    report = tmp_path / "report.html"
    assert len(failed(rates, *far, "--report", report)) == 3
    assert "6 quotes" in report.read_text()


@pytest.mark.slow
def test_the_error_of_the_mean_is_its_spread_between_seeds(rates, tmp_path):
    file, found = swaptions(tmp_path, rates, 1, (1, 2))[1], []
    for seed in range(60):
        stored = generate(
            tmp_path / str(seed), rates.model.tables(), scenarios=400, years=2, seed=seed
        )
        tests = api.validate(stored, swaptions=file, threads=1).tests
        found += [
            (x.estimate, x.standard_error) for x in tests if x.name.endswith("n volatility error")
        ]
    estimates, errors = np.transpose(found)
    assert estimates.std(ddof=1) / errors.mean() == pytest.approx(1, abs=4 / np.sqrt(2 * 60))


def test_quotes_off_the_grid_are_priced_from_the_model(rates, tmp_path):
    tests, data = market(rates, *swaptions(tmp_path, rates, 1, (0.25, 1.003, 2.5, 10)))
    (line,) = data["not_tested"]
    assert line.startswith("6 of the 8 quotes")
    assert "2 expire after the set ends, 4 expire between output dates" in line
    assert "priced from the model" in line
    assert (
        tests["RMS volatility error"]["estimate"]
        < 4 * tests["RMS volatility error"]["standard_error"]
    )
    assert data["passed"]

    tests, data = market(rates, *swaptions(tmp_path, rates, 2, (0.5, 2.5)))
    assert "-50.0% of their mean" in tests["mean volatility error"]["detail"]
    assert not data["passed"]


def test_quotes_that_nothing_prices_are_no_pass(rates, tmp_path):
    assert failed(rates, *swaptions(tmp_path, rates, 1, (10, 20))) == {
        "quotes that could not be tested"
    }
    model = with_equity(heston(0.04, 1, 0.04, 0.2, -0.5, displacement=0.1))
    (tmp_path / "q.csv").write_text("expiry,strike,volatility\n0.5,1,0.22\n1,1,0.22")
    stored = generate(tmp_path / "set", model, years=1)
    assert failed(stored, "--options", f"equity={tmp_path}/q.csv") == {
        "quotes that could not be tested"
    }


def test_option_quotes_give_back_the_models_volatility(equity, tmp_path):
    rows = [f"{t},{strike},0.25" for t in (1, 5) for strike in (80, 100, 120)]
    (tmp_path / "q.csv").write_text("\n".join(["expiry,strike,volatility", *rows, "1,250,0.25"]))
    tests, data = market(equity, "--options", f"equity={tmp_path}/q.csv")
    for name, gap in (("RMS volatility error", 0.05), ("mean volatility error", -0.05)):
        assert tests[name]["estimate"] == pytest.approx(gap, abs=4 * tests[name]["standard_error"])
        assert not tests[name]["passed"]
    assert "1 would pay in too few scenarios" in data["not_tested"][0]
    assert any("gives no forwards" in line for line in data["allowances"])


def test_forwards_are_tested_against_parity(equity, tmp_path):
    assert not failed(equity, *option_prices(tmp_path / "same.csv", 0.02))
    quotes, report = option_prices(tmp_path / "other.csv", 0.03), tmp_path / "report.html"
    tests, data = market(equity, *quotes, "--report", report)
    assert [name for name, x in tests.items() if not x["passed"]] == [
        "largest error of the forward"
    ]
    assert tests["largest error of the forward"]["estimate"] == pytest.approx(
        np.expm1(0.05), abs=1e-5
    )
    assert any("forward is +5.1%" in line for line in data["warnings"])
    assert "forward is +5.1%" in report.read_text()
    assert not failed(equity, *quotes, "--forward-tolerance", 0.06)


@needs_shared
@pytest.mark.parametrize("scale", [0.85, 1, 1.2])
def test_calibrated_rates_fail_with_their_volatilities_scaled(tmp_path, scale):
    curve = {"file": str(DATA / "eiopa/EIOPA_RFR_20241231_Term_Structures.xlsx"), "country": "Euro"}
    model = calibrated(scale)
    model["nominal"]["curve"] = curve
    stored = generate(tmp_path / "set", model, scenarios=2000, years=40, empirical_martingale=True)
    result = api.validate(stored, swaptions=DATA / "swaptions/ore_eur_20250210_atm_normal.csv")
    assert result.passed == (scale == 1)
    assert {test.family for test in result.failures} <= {"market"}


@needs_shared
def test_a_good_fit_to_the_volatilities_fails_on_its_forward(tmp_path):
    model = with_equity(heston(0.03, 1, 0.04, 0.5, -0.6, spot=4122.43))
    model["nominal"] = {
        "model": "hull-white",
        "curve": {"flat": -0.004},
        "a": 0.05,
        "sigma_r": 0.006,
    }
    (tmp_path / "model.toml").write_text(tomlkit.dumps(model))
    fitted = api.calibrate(tmp_path / "model.toml", tmp_path / "fitted.toml", **SX5E).model
    keys = {"years": 10, "steps_per_year": 24, "outputs_per_year": 24, "zero_terms": [10]}
    stored = generate(tmp_path / "set", fitted.tables(), scenarios=2000, **keys)
    (test,) = api.validate(stored, **SX5E).failures
    assert "forward" in test.name
    assert test.estimate > 0.1


@needs_shared
def test_a_wrong_volatility_fails_though_no_quote_is_on_an_output_date(tmp_path):
    asset = LOGNORMAL | {"spot": 4122.43, "dividend_yield": 0.022, "volatility": 0.05}
    model = with_equity(asset, FIXED | {"curve": {"flat": -0.004}})
    stored = generate(tmp_path / "set", model, scenarios=2000, years=30)
    result = api.validate(stored, **SX5E | {"expiries": (3.2, None)})
    assert any("RMS" in test.name and test.standard_error == 0 for test in result.failures)
