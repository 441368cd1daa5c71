"""`esg calibrate`, from files to files."""

import json
import math
import tomllib

import pytest
import QuantLib as ql
from calibration.fits import (
    CURVE,
    G2,
    HESTON,
    HULL_WHITE,
    POOR_G2,
    POOR_HESTON,
    calibrate,
    hybrid,
    option_file,
    swaption_file,
    write_rows,
)
from heston_cases import heston_model
from support import SHARED, esg, needs_shared, write_toml

from esg.models.model import Model

DATA = SHARED / "data"
TWO = {
    "model": "hull-white-2f",
    "a": 0.3,
    "b": 0.05,
    "sigma_r": 0.007,
    "sigma_u": 0.002,
    "rho": -0.4,
}


@pytest.mark.parametrize(
    ("true", "start"),
    [
        (G2, POOR_G2),
        (G2 | {"a": 0.04, "b": 0.6}, POOR_G2 | {"b": 0.2}),
        (TWO, TWO | {"a": 2, "b": 1, "sigma_r": 0.03, "sigma_u": 0, "rho": 0.9}),
        ({"model": "hull-white", "a": 0.05, "sigma_r": 0.01}, HULL_WHITE | {"a": 3, "sigma_r": 0}),
    ],
)
def test_known_rates_are_found_again(tmp_path, true, start):
    quotes = swaption_file(tmp_path, true, strikes=(0.025, 0.04))
    tables = {"nominal": start | {"curve": CURVE}}
    found, model, warnings = calibrate(tmp_path, tables, "--swaptions", quotes)
    assert found["nominal"]["rms"] < 0.05e-4
    for key in true.keys() - {"model"}:
        assert getattr(model.nominal, key) == pytest.approx(true[key], rel=0.01)
    assert not warnings


def test_quantlibs_heston_prices_are_refitted(tmp_path):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2020)
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed()))
        for r in (0.02, 0)
    ]
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), *HESTON.values())
    rows = []
    for days in (90, 365, 1825):
        for strike in (80, 95, 105, 120):
            payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
            option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
            rows.append((days, strike, option.NPV()))
    quotes = write_rows(tmp_path / "calls.csv", "days,strike,call", rows)
    flags = ("--options", f"equity={quotes}")
    found, model, _ = calibrate(tmp_path, heston_model(0.02, **POOR_HESTON), *flags)
    assert found["equity"]["rms"] < 0.01e-2
    assert model.assets["equity"].model_dump(include=set(HESTON)) == pytest.approx(HESTON, 1e-3)
    first = (tmp_path / "new.toml").read_bytes()
    calibrate(tmp_path, heston_model(0.02, **POOR_HESTON), *flags)
    assert (tmp_path / "new.toml").read_bytes() == first


def test_black_scholes_allows_for_correlated_rates(tmp_path):
    def tables(volatility):
        return hybrid({"model": "black-scholes", "volatility": volatility}, 0.4)

    found, model, _ = calibrate(tmp_path, tables(0.9), *option_file(tmp_path, tables(0.17)))
    assert model.assets["equity"].volatility == pytest.approx(0.17, 1e-5)
    assert found["equity"]["method"] == "exact prices"


def test_changes_and_jumps_are_fitted_too(tmp_path):
    def tables(theta, intensity):
        jumps = {"intensity": intensity, "mean": -0.2, "volatility": 0.1}
        changes = [{"time": 1, "theta": theta}, {"time": 50, "theta": 0.07}]
        return heston_model(**HESTON, jumps=jumps, changes=changes)

    held = [f"--fix=equity.{key}" for key in (*HESTON, "jumps.mean", "jumps.volatility")]
    _, model, _ = calibrate(
        tmp_path, tables(0.2, 1), *option_file(tmp_path, tables(0.03, 0.2)), *held
    )
    asset = model.assets["equity"]
    found = [asset.changes[0].theta, asset.changes[1].theta, asset.jumps.intensity]
    assert found == pytest.approx([0.03, 0.07, 0.2], rel=1e-4)


def test_simulation_polishes_a_poor_approximation(tmp_path):
    """A fresh valuation of the written model judges the fit with and without the polish."""
    wild = {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "sigma": 1.0, "rho": -0.9}
    tables = hybrid(wild, 0.3)
    tables["correlation"]["pairs"].append(["equity.variance", "nominal.r", -0.3])
    quotes = write_rows(tmp_path / "vols.csv", "maturity,strike,vol", [(15, 150, 0.14)])
    flags = [f"--options=equity={quotes}", *(f"--fix=equity.{k}" for k in wild if k != "theta")]
    product = {"name": "call", "type": "european", "underlying": "equity", "kind": "call"}
    book = {"products": [product | {"strike": 150, "maturity": 15}]}
    run = {"model": "new.toml", "scenarios": 40_000, "years": 15, "steps_per_year": 24, "seed": 7}
    files = (
        write_toml(tmp_path / "book.toml", book),
        "--run",
        write_toml(tmp_path / "run.toml", run),
    )
    market = ql.blackFormula(ql.Option.Call, 150, 100 * 1.03**15, 0.14 * math.sqrt(15), 1.03**-15)
    scores = {}
    for scenarios in (0, 40_000):
        found, _, _ = calibrate(tmp_path, tables, *flags, "--scenarios", scenarios, "--threads", 1)
        (value,) = json.loads(esg("value", *files, "--threads", 1, "--json").stdout)["products"]
        # The polish has a standard error of the same size as the valuation's.
        errors = value["standard_error"] * math.sqrt(2 if scenarios else 1)
        scores[found["equity"]["method"]] = abs(value["value"] - market) / errors
    assert scores["approximation"] > 4 > scores["approximation, polished by simulation"]


def inflation_model(volatility, sigma_r, correlation):
    return {
        "nominal": HULL_WHITE,
        "real": HULL_WHITE | {"curve": {"flat": 0.01}, "sigma_r": sigma_r},
        "inflation": {"model": "black-scholes", "volatility": volatility},
        "correlation": {"pairs": [["nominal.r", "real.r", correlation]]},
    }


def test_real_rates_and_correlations_join_the_inflation_fit(tmp_path):
    true = inflation_model(0.015, 0.01, 0.9)
    quotes = option_file(tmp_path, true, "cpi", (2, 5, 10, 30), (0.01, 0.02))
    _, model, warnings = calibrate(tmp_path, inflation_model(0.05, 0.01, 0.9), *quotes)
    assert (model.real.sigma_r, warnings) == (0.01, "")
    assert model.inflation.volatility == pytest.approx(0.015, 1e-4)

    start = inflation_model(0.05, 0.03, 0.9)
    found, _, warnings = calibrate(tmp_path, start, *quotes)
    assert found["inflation"]["rms"] < 1e-4 and "[real] are fitted too" in warnings
    _, model, warnings = calibrate(tmp_path, start, *quotes, "--fix", "real")
    assert model.real.sigma_r == 0.03 and "fit is poor" in warnings and "rates alone" in warnings

    start = inflation_model(0.05, 0.01, 0)
    del start["correlation"]
    _, model, _ = calibrate(tmp_path, start, *quotes, "--free", "real.r:nominal.r")
    assert model.pairs[0][2] == pytest.approx(0.9, 1e-4)


def test_fixed_and_bounded_parameters(tmp_path):
    flags = ["--fix", "assets.equity.kappa=2", "--fix", "equity.v0", "--bound", "equity.rho=-0.5:"]
    quotes = option_file(tmp_path, heston_model(**HESTON))
    found, model, warnings = calibrate(tmp_path, heston_model(**HESTON), *quotes, *flags)
    asset = model.assets["equity"]
    assert (asset.kappa, asset.v0, asset.rho) == (2, 0.03, pytest.approx(-0.5))
    assert found["equity"]["on_bounds"] == ["equity.rho"] and "ended on a bound" in warnings


def test_weights_steer_the_fit(tmp_path):
    rows = [(1, 90, 0.2, 3), (1, 110, 0.3, 1), (1, 120, 0.9, 0)]
    quotes = write_rows(tmp_path / "vols.csv", "maturity,strike,vol,weight", rows)
    tables = heston_model(model="black-scholes", volatility=0.1)
    found, model, _ = calibrate(tmp_path, tables, f"--options=equity={quotes}")
    assert model.assets["equity"].volatility == pytest.approx(0.225, 1e-4)
    assert found["equity"]["rms"] == pytest.approx(math.sqrt(3) / 40)


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")
def test_the_correlation_matrix_stays_possible(tmp_path, repair):
    """With W correlated 0.8 with x and not with y, the two can be at most 0.6 apart."""
    tables = heston_model(model="black-scholes", volatility=0.2)
    tables["nominal"] = POOR_G2 | {"curve": CURVE}
    tables["correlation"] = {"pairs": [["equity", "nominal.x", 0.8]], "repair": repair}
    _, model, warnings = calibrate(tmp_path, tables, "--swaptions", swaption_file(tmp_path, G2))
    assert model.nominal.rho == pytest.approx(-0.8 if repair else -0.6, abs=1e-3)
    assert ("repaired" if repair else "the bound that the pairs") in warnings


MODEL_TEXT = """\
# Quarter end
[nominal]
model = "hull-white"  # one factor
curve = { file = "data/curve.csv" }  # from treasury
a = 0.05
sigma_r = 0.01

[assets."<b>$fund$"]
model = "heston"
spot = 100
v0 = 0.3  # last year's
kappa = 1.5
theta = 0.05
sigma = 0.6
rho = -0.2

[correlation]
file = 'data/matrix.csv'
"""


def test_the_written_file_keeps_comments_and_runs_from_elsewhere(tmp_path):
    name = "<b>$fund$"
    (tmp_path / "data").mkdir()
    (tmp_path / "data/curve.csv").write_text("term,rate\n1,0.03\n50,0.03")
    matrix = f",{name},{name}.variance\n{name},1,-0.2\n{name}.variance,-0.2,1"
    (tmp_path / "data/matrix.csv").write_text(matrix)
    (tmp_path / "model.toml").write_bytes(MODEL_TEXT.replace("\n", "\r\n").encode())
    true = {"nominal": HULL_WHITE, "assets": {name: heston_model(**HESTON)["assets"]["equity"]}}
    out = tmp_path / "deep/er/new.toml"
    result = esg(
        "calibrate", tmp_path / "model.toml", "--out", out, *option_file(tmp_path, true, name)
    )
    assert result.exit_code == 0 and "lists its pairs" in result.stderr

    text = out.read_bytes().decode()
    for comment in ("# Quarter end\r\n", "# one factor", "# from treasury", "# last year's"):
        assert comment in text
    assert tomllib.loads(text)["nominal"]["curve"] == {"file": "../../data/curve.csv"}
    assert Model.read(out).assets[name].rho < -0.6
    report = out.with_suffix(".html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$fund$" in report and name not in report
    assert report.count("data:image/svg+xml") == 2 and "lists its pairs" in report


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "no quotes"),
        ("--swaptions swaptions.csv", "deterministic"),
        ("--inflation-options options.csv", "no [inflation]"),
        ("--options options.csv", "NAME=FILE"),
        ("--options equity=none.csv", "no such file"),
        ("Q --fix equity.kapa", "did you mean 'equity.kappa'"),
        ("Q --fix equity.v0=-1", "v0: must be greater"),
        ("Q --fix equity.v0=nan", "not a number"),
        ("Q --bound equity.rho=-2:0", "rho: must be greater"),
        ("Q --bound equity.v0=1:1", "--fix"),
        ("Q --bound equity.v0=0:1 --fix equity.v0", "choose one"),
        ("Q --free equity:equity.variance", "named rho"),
        ("Q --expiries 5", "LOW:HIGH"),
        ("Q --unit equty=bp", "did you mean 'equity'"),
        ("Q --moneyness 5:6", "outside --moneyness"),
        ("Q --fit-dividends", "a call and a put at one strike"),
        ("Q --scenarios 10", "1000 or more"),
        ("Q --out options.csv", "needs this file"),
        ("Q --report model.toml", "needs this file"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    write_toml(tmp_path / "model.toml", heston_model(**HESTON))
    option_file(tmp_path, heston_model(**HESTON))
    swaption_file(tmp_path, G2)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    words = flags.replace("Q", "--options equity=options.csv").split()
    result = esg("calibrate", "model.toml", "--out", "new.toml", *words)
    assert result.exit_code == 2 and message in result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@needs_shared
@pytest.mark.parametrize(
    ("quotes", "curve", "count", "most"),
    [("20250210", "20241231", 196, 2.1e-4), ("20160205", "20160131", 121, 5.1e-4)],
)
def test_euro_swaptions(tmp_path, quotes, curve, count, most):
    file = {"file": str(DATA / f"eiopa/EIOPA_RFR_{curve}_Term_Structures.xlsx"), "country": "Euro"}
    flags = "--swaptions", DATA / f"swaptions/ore_eur_{quotes}_atm_normal.csv", "--whole-years"
    found, _, _ = calibrate(tmp_path, {"nominal": POOR_G2 | {"curve": file}}, *flags)
    assert found["nominal"]["quotes"] == count and found["nominal"]["rms"] < most


@needs_shared
def test_dax_surface(tmp_path):
    """QuantLib 1.44 reaches 1.321 points with these parameters."""
    tables = heston_model(**POOR_HESTON, spot=4468.17)
    file = str(DATA / "equity/dax_20020705_curve.csv")
    tables["nominal"]["curve"] = {"file": file, "column": "zero_rate", "compounding": "continuous"}
    found, _, _ = calibrate(
        tmp_path, tables, f"--options=equity={DATA}/equity/dax_20020705_vols.csv"
    )
    assert found["equity"]["rms"] < 0.0133
    expected = [0.191, 15.6, 0.0746, 3.30, -0.512]
    assert list(found["equity"]["parameters"].values()) == pytest.approx(expected, rel=0.005)


@needs_shared
@pytest.mark.slow
def test_euro_stoxx_prices(tmp_path):
    tables = hybrid(POOR_HESTON | {"spot": 4122.43, "dividend_yield": 0.019}, 0.2)
    tables["nominal"] = HULL_WHITE | {"curve": {"flat": -0.003}, "sigma_r": 0.006}
    flags = "--date 2021-06-24 --expiries 1: --moneyness 0.7:1.3 --threads 1 --scenarios 6000"
    quotes = f"--options=equity={DATA}/equity/sx5e_20210624_option_prices.csv"
    found = calibrate(tmp_path, tables, quotes, *flags.split())[0]["equity"]
    assert found["simulation"]["quotes"] > 0.95 * found["quotes"]
    assert max(found["rms"], found["simulation"]["rms"]) < 0.015


@needs_shared
@pytest.mark.slow
def test_uk_inflation_options(tmp_path):
    def curve(name, **keys):
        return {
            "file": str(DATA / f"inflation/gbp_20100601_{name}.csv"),
            "date": "2010-06-01",
            **keys,
        }

    rates = {"model": "hull-white", "a": 0.05, "sigma_r": 0.006}
    tables = {
        "nominal": rates | {"curve": curve("nominal_zero_pct", compounding="continuous")},
        "real": rates | {"breakeven": curve("rpi_zc_swaps_pct")},
        "inflation": {"model": "heston", **POOR_HESTON},
        "correlation": {"pairs": [["nominal.r", "real.r", 0.7], ["inflation", "real.r", -0.1]]},
    }
    quotes = DATA / "inflation/gbp_20100601_rpi_zc_capfloor_bp.csv"
    found = calibrate(tmp_path, tables, "--inflation-options", quotes, "--scenarios", 4000)[0]
    assert max(found["inflation"]["rms"], found["inflation"]["simulation"]["rms"]) < 0.005
