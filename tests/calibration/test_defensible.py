"""Restraint, standard errors, dividends by term, and fits that must not be refused."""

import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from calibration.fits import G2, HESTON, HULL_WHITE, calibrate, hybrid, option_file, write_rows
from heston_cases import heston_model
from scipy.stats import norm
from support import SHARED, esg, needs_shared, write_toml

import esg as api
from esg.calibration import calibrator
from esg.calibration.targets.base import Scale
from esg.calibration.targets.surfaces import read_surfaces
from esg.calibration.targets.swaptions import SwaptionSurface
from esg.market.quotes.files import quote_files
from esg.models import prices
from esg.models.model import Model
from esg.scenarios.workers import Workers

DATA = SHARED / "data"
LAST_QUARTER = G2 | {"a": 0.5, "b": 0.05, "sigma_x": 0.01, "sigma_y": 0.01, "rho": -0.5}
SX5E = (
    f"--options=equity={DATA}/equity/sx5e_20210624_option_prices.csv",
    *("--date=2021-06-24", "--expiries=1:", "--moneyness=0.7:1.3", "--threads=1"),
)


def noisy_swaptions(folder, keys, seed, noise=2e-4):
    rates = Model.parse({"nominal": keys | {"curve": {"flat": 0.03}}}).nominal
    expiry, tenor = (x.ravel() for x in np.meshgrid([2, 3, 5, 7, 10, 15, 20], [2, 5, 10, 20]))
    annuity = [rates.curve.annuity(*swap) for swap in zip(expiry, tenor, strict=True)]
    price = prices.swaption(rates, "payer", expiry, tenor, 0.03)
    normal = price / annuity * np.sqrt(2 * math.pi / expiry)
    normal += np.random.default_rng(seed).normal(0, noise, len(normal))
    rows = zip(expiry, tenor, normal, strict=True)
    return write_rows(folder / "swaptions.csv", "expiry,tenor,volatility", rows)


@pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")
@pytest.mark.slow
def test_noise_does_not_throw_loose_parameters_about(tmp_path):
    """Long swaptions hardly see a fast factor, so its best fit follows the noise."""
    keys = G2 | {"a": 1.0, "sigma_x": 0.008, "rho": -0.4}
    source = write_toml(tmp_path / "model.toml", {"nominal": keys | {"curve": {"flat": 0.03}}})
    moves = {False: [], True: []}
    for seed in range(7):
        quotes, rms = noisy_swaptions(tmp_path, keys, seed), {}
        for free in moves:
            found = api.calibrate(
                source, tmp_path / "new.toml", swaptions=quotes, unrestrained=free
            )
            rates, rms[free] = found.model.nominal, found.to_json()["nominal"]
            moves[free].append(math.hypot(rates.a - 1, rates.sigma_x / 0.008 - 1, rates.rho + 0.4))
        assert rms[True]["rms"] <= rms[False]["rms"] <= 1.03 * rms[True]["rms"]
        assert rms[False]["best_rms"] == pytest.approx(rms[True]["rms"], rel=1e-4)
        assert not rms[True]["restrained"]
    # One wild best fit would decide a mean. Of 31 other seeds, 28 more than halved the move,
    # so the median of seven fails with a chance of 0.3%.
    assert np.median(np.divide(moves[False], moves[True])) < 0.5


def test_restraint_does_not_make_a_fit_poor(tmp_path, monkeypatch):
    tables = {"nominal": LAST_QUARTER | {"curve": {"flat": 0.03}}}
    flags = "--swaptions", noisy_swaptions(tmp_path, G2 | {"a": 3.0}, 0)
    usual = calibrate(tmp_path, tables, *flags)[0]["nominal"]
    limit = (usual["rms"] + usual["best_rms"]) / 2
    monkeypatch.setattr(SwaptionSurface, "scale", Scale("bp", 1e4, limit))
    found, _, warnings = calibrate(tmp_path, tables, *flags)
    assert usual["best_rms"] < found["nominal"]["rms"] < limit and "poor" not in warnings


def test_restraint_and_errors_reach_the_terminal_and_the_report(tmp_path):
    source = write_toml(tmp_path / "m.toml", {"nominal": LAST_QUARTER | {"curve": {"flat": 0.03}}})
    quotes = noisy_swaptions(tmp_path, G2 | {"a": 3.0}, 0)
    result = esg("calibrate", source, "--out", tmp_path / "new.toml", "--swaptions", quotes)
    for text in (result.stdout, (tmp_path / "new.html").read_text(encoding="utf-8")):
        assert "Std error" in text and "Best fit" in text and "--unrestrained" in text


def test_the_standard_error_of_one_volatility_is_that_of_a_mean(tmp_path):
    vols = [0.18, 0.2, 0.21, 0.25, 0.19]
    rows = [(1, 90 + 5 * i, vol) for i, vol in enumerate(vols)]
    quotes = write_rows(tmp_path / "vols.csv", "maturity,strike,vol", rows)
    tables = heston_model(model="black-scholes", volatility=0.1)
    found = calibrate(tmp_path, tables, f"--options=equity={quotes}")[0]["equity"]
    expected = np.std(vols, ddof=1) / math.sqrt(5)
    assert found["standard_errors"] == {"equity.volatility": pytest.approx(expected, rel=1e-4)}


def test_standard_errors_match_the_scatter_of_refits(tmp_path):
    model, count, scores = Model.parse({"nominal": HULL_WHITE}), 40, []
    for seed in range(count):
        files = quote_files(noisy_swaptions(tmp_path, HULL_WHITE, seed))
        found = calibrator.calibrate(model, read_surfaces(model, files)).parameters()
        scores.append([(one.value - one.start) / one.standard_error for one in found])
    # Student's t with 26 degrees of freedom; an RMS of n scores has the error 1/√(2n).
    rms = np.sqrt(np.mean(np.square(scores), axis=0))
    assert rms == pytest.approx([math.sqrt(26 / 24)] * 2, abs=3.5 / math.sqrt(2 * count))


def test_what_the_quotes_cannot_determine_has_no_standard_error(tmp_path):
    rows = [(1, 90 + 5 * i, 0.2 + 0.01 * (i % 2)) for i in range(5)]
    quotes = write_rows(tmp_path / "vols.csv", "maturity,strike,vol", rows)
    held = [f"--fix=equity.{key}" for key in ("kappa=0", "sigma=0", "rho")]
    found, model, _ = calibrate(
        tmp_path, heston_model(**HESTON), f"--options=equity={quotes}", *held
    )
    errors = found["equity"]["standard_errors"]
    assert errors["equity.theta"] is None and 0 < errors["equity.v0"] < 0.002
    assert model.assets["equity"].theta == pytest.approx(HESTON["theta"], rel=1e-3)


def test_options_too_far_out_for_the_rough_prices_are_still_refitted(tmp_path):
    true = Model.parse(heston_model(**HESTON))
    strikes, kinds = [55, 80, 100, 110, 125], ["put"] * 2 + ["call"] * 3
    rows = []
    for t in (0.02, 0.1, 1):
        price = prices.european(true, "equity", kinds, strikes, t)
        vols = prices.black_volatility(kinds, price, 100, strikes, t)
        rows += zip([t] * 5, strikes, vols, strict=True)
    quotes = write_rows(tmp_path / "vols.csv", "maturity,strike,vol", rows)
    start = heston_model(**HESTON | {"v0": 0.06, "sigma": 0.3, "rho": -0.2})
    _, model, _ = calibrate(tmp_path, start, f"--options=equity={quotes}")
    assert model.assets["equity"].model_dump(include=set(HESTON)) == pytest.approx(HESTON, 1e-3)


YIELDS = {0.5: 0.04, 2.0: 0.025, 10.0: 0.015}


def pairs_file(folder):
    """Black's prices at 20% and a rate of 2%. Also returns the last call."""
    rows = []
    for t, q in YIELDS.items():
        forward, discount, s = 100 * math.exp((0.02 - q) * t), math.exp(-0.02 * t), 0.2 * t**0.5
        for strike in (90, 100, 110):
            d = math.log(forward / strike) / s + s / 2
            call = discount * (forward * norm.cdf(d) - strike * norm.cdf(d - s))
            rows.append((t, strike, call, call - discount * (forward - strike)))
    return write_rows(folder / "pairs.csv", "maturity,strike,call,put", rows), call


@pytest.mark.parametrize("before", [None, 0.1, {"terms": [1, 3], "rates": [0.0, 0.1]}])
def test_dividends_are_fitted_to_parity(tmp_path, before):
    quotes, call = pairs_file(tmp_path)
    keys = {"dividend_yield": before} if before else {}
    tables = heston_model(0.02, model="black-scholes", volatility=0.3, **keys)
    flag = f"--options=equity={quotes}"
    found, _, warnings = calibrate(tmp_path, tables, flag)
    assert "--fit-dividends" in warnings and "dividend_yield" not in found["equity"]

    found, model, warnings = calibrate(tmp_path, tables, flag, "--fit-dividends")
    written = tomllib.loads((tmp_path / "new.toml").read_text())["assets"]["equity"]
    expected = {"terms": list(YIELDS), "rates": list(YIELDS.values())}
    assert written["dividend_yield"] == found["equity"]["dividend_yield"] == expected
    assert prices.european(model, "equity", "call", 110, 10) == pytest.approx(call, rel=1e-6)
    assert not warnings


def test_a_vendors_faulty_mids_are_left_out_and_counted(tmp_path):
    prices_alone = np.loadtxt(pairs_file(tmp_path)[0], delimiter=",", skiprows=1)
    rows = [[t, k, c - 0.1, c + 0.1, p - 0.1, p + 0.1] for t, k, c, p in prices_alone if t == 2]
    rows += [[2, 10, 85, 86.5, "", ""], [2, 120, 9, 9.2, 20, 20.2]]
    header = "maturity,strike,call_bid,call_ask,put_bid,put_ask,discount"
    quotes = write_rows(tmp_path / "chain.csv", header, [[*row, math.exp(-0.04)] for row in rows])
    tables = heston_model(0.02, model="black-scholes", volatility=0.3, dividend_yield=0.025)
    found, model, _ = calibrate(tmp_path, tables, f"--options=equity={quotes}")
    left_out = found["equity"]["left_out"]
    assert left_out["missing put-call parity by more than the spreads"] == 1
    assert left_out["with a bid or a mid outside the arbitrage bounds"] == 1
    assert model.assets["equity"].volatility == pytest.approx(0.2, rel=1e-6)


def test_a_wrong_spot_is_not_taken_for_dividends(tmp_path):
    source = write_toml(tmp_path / "m.toml", heston_model(0.02, **HESTON, spot=150))
    options = {"equity": pairs_file(tmp_path)[0]}
    with pytest.raises(api.InputError, match="check the spot of equity"):
        api.calibrate(source, tmp_path / "new.toml", options=options, fit_dividends=True)


@pytest.mark.parametrize(
    ("keys", "times", "warning"),
    [
        ({"changes": [{"time": 1, "theta": 0.08}]}, (1.23,), ""),
        ({"changes": [{"time": t, "theta": 0.08} for t in (0.001, 0.5, 0.501)]}, (1.23,), ""),
        ({"kappa": 50}, (30,), ""),
        ({"sigma": 9.0, "rho": 0.95, "kappa": 10}, (150,), ""),
        ({"sigma": 40, "rho": 0.95, "kappa": 50}, (1, 150), "cannot be simulated to 150 years"),
    ],
)
def test_no_refusal_names_a_key_of_the_calibrators_own_run(tmp_path, keys, times, warning):
    rows = [(t, 100, 0.2) for t in times]
    quotes = write_rows(tmp_path / "vols.csv", "maturity,strike,vol", rows)
    held = [f"--fix=equity.{key}" for key in HESTON if key != "v0"]
    flags = f"--options=equity={quotes}", "--scenarios=1000", "--threads=1", *held
    _, _, warnings = calibrate(tmp_path, hybrid(HESTON | keys, 0.2), *flags)
    assert warning in warnings and ("simulated" in warnings) == bool(warning)
    assert "_per_year" not in warnings


def test_a_change_between_steps_does_not_bias_the_simulation(tmp_path):
    """Moved to the nearest step, this change would shift the volatility by half a point."""
    changes = [{"time": 0.52, "theta": 0.5, "kappa": 20}]
    model = Model.parse(hybrid(HESTON | {"sigma": 0.1, "changes": changes}, 0.0))
    quotes = write_rows(tmp_path / "vols.csv", "maturity,strike,vol", [(1, 103, 0.4)])
    surface = read_surfaces(model, quote_files(options={"equity": quotes}))["equity"]
    exact = surface.implied(prices.european(model, "equity", surface.kind, surface.strike, 1))
    slight = replace(model, pairs=(("nominal.r", "equity", 0.01),))
    found = surface.simulate(slight, 4000, Workers())
    assert abs(found.volatility - exact) < 4 * found.standard_error + 0.001 < 0.004


def test_a_later_rho_stays_possible_under_repair(tmp_path):
    def tables(rho, correlation):
        return hybrid(HESTON | {"rho": -0.3, "changes": [{"time": 1, "rho": rho}]}, correlation)

    start = tables(-0.3, 0.7)
    start["correlation"]["repair"] = True
    held = [f"--fix=equity.{key}" for key in HESTON]
    quotes = option_file(tmp_path, tables(-0.99, 0.1))
    _, model, _ = calibrate(tmp_path, start, *quotes, *held, "--scenarios=0", "--unrestrained")
    assert model.assets["equity"].changes[0].rho == pytest.approx(-math.sqrt(0.51), abs=1e-3)


def test_the_api_names_its_own_keyword_for_bounds(tmp_path):
    source = write_toml(
        tmp_path / "m.toml", heston_model(0.02, model="black-scholes", volatility=1)
    )
    keys = {"options": {"equity": pairs_file(tmp_path)[0]}, "fit_dividends": True}
    with pytest.warns(api.EsgWarning, match="change the range with bounds "):
        api.calibrate(source, tmp_path / "n.toml", bounds={"equity.volatility": (0.21, 2)}, **keys)


@needs_shared
@pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")
@pytest.mark.parametrize("whole_years", [False, True])
@pytest.mark.parametrize(
    ("quotes", "curve"),
    [
        ("swaptions/ore_eur_20250210", {"flat": 0.023}),
        ("swaptions/ore_eur_20160205", {"terms": [1, 10, 30], "rates": [-0.002, 0.007, 0.012]}),
        ("currencies/ore_eur_20240610", {"flat": 0.027}),
        ("currencies/ore_usd_20240610", {"flat": 0.04}),
    ],
)
@pytest.mark.slow
def test_real_swaptions_end_on_no_bound(tmp_path, quotes, curve, whole_years):
    source = write_toml(tmp_path / "model.toml", {"nominal": LAST_QUARTER | {"curve": curve}})
    keys = {"swaptions": DATA / f"{quotes}_atm_normal.csv", "whole_years": whole_years}
    found, best = (
        api.calibrate(source, tmp_path / "new.toml", unrestrained=free, **keys).to_json()["nominal"]
        for free in (False, True)
    )
    assert found["rms"] <= 1.03 * best["rms"] and not found["on_bounds"]
    assert found["parameters"]["nominal.sigma_x"] < (0.02 if whole_years else 0.035)


@needs_shared
def test_the_long_euro_stoxx_call_is_repriced(tmp_path):
    """The market's price is 511.3, and a point of volatility is worth 38."""
    tables = Model.read(SHARED / "faults/numbers/wrong-forward/model.toml").tables()
    _, model, warnings = calibrate(tmp_path, tables, *SX5E, "--fit-dividends")
    assert prices.european(model, "equity", "call", 4100, 3466 / 365) == pytest.approx(
        511.3, abs=10
    )
    assert not warnings


@needs_shared
@pytest.mark.slow
def test_euro_stoxx_with_a_change_of_parameters(tmp_path):
    tables = Model.read(SHARED / "faults/numbers/calibrate-changes/model.toml").tables()
    found = calibrate(tmp_path, tables, *SX5E, "--scenarios=2000")[0]["equity"]
    assert found["rms"] < 0.003 and found["simulation"]["rms"] < 0.004
