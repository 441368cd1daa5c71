"""Caps and floors as quotes: their files, their prices against QuantLib, fits and validations."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from calibration.fits import CURVE, G2, HULL_WHITE, calibrate, swaption_file, write_rows
from examples import simulated
from quantlib_rates import TODAY, quantlib_curve

import esg
from esg import plugins
from esg.calibration.targets.surfaces import read_surfaces
from esg.errors import EsgWarning, InputError
from esg.market.quotes.files import quote_files
from esg.models.economy import RATE_MODELS
from esg.models.model import Model
from esg.models.rates.gaussian import HullWhite
from esg.models.rates.swaps import Swaptions

MODEL = Model.parse({"nominal": HULL_WHITE})
HEADER = "maturity,index_months,strike,volatility"
CAPS = [(1, 3, 0.03), (2, 3, 0.02), (5, 6, 0.01), (5, 6, 0.045), (10, 6, 0.03), (15, 12, 0.05)]


def quantlib_cap(maturity, months, strike):
    calendar, days, period = ql.NullCalendar(), ql.SimpleDayCounter(), ql.Period(months, ql.Months)
    index = ql.IborIndex(
        "rate", period, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, days, quantlib_curve()
    )
    dates = [
        TODAY + ql.Period(month, ql.Months) for month in range(months, 12 * maturity + 1, months)
    ]
    return ql.Cap(ql.IborLeg([1], ql.Schedule(dates), index, days, ql.Unadjusted), [strike])


def quantlib_flat(terms, engine):
    """The flat normal volatility of a cap that an engine prices."""
    cap = quantlib_cap(*terms)
    cap.setPricingEngine(engine)
    price = cap.NPV()

    def gap(volatility):
        dates = TODAY, ql.NullCalendar(), ql.Unadjusted
        flat = ql.ConstantOptionletVolatility(*dates, volatility, ql.SimpleDayCounter(), ql.Normal)
        handle = ql.OptionletVolatilityStructureHandle(flat)
        cap.setPricingEngine(ql.BachelierCapFloorEngine(quantlib_curve(), handle))
        return cap.NPV() - price

    return ql.Brent().solve(gap, 1e-13, 0.01, 0.001, 0.05)


@pytest.fixture(scope="module")
def hull_white_caps(tmp_path_factory):
    model = ql.HullWhite(quantlib_curve(), HULL_WHITE["a"], HULL_WHITE["sigma_r"])
    rows = [(*terms, quantlib_flat(terms, ql.AnalyticCapFloorEngine(model))) for terms in CAPS]
    return write_rows(tmp_path_factory.mktemp("caps") / "caps.csv", HEADER, rows)


@pytest.fixture
def read(tmp_path):
    def surface(text, **settings):
        (tmp_path / "caps.csv").write_text(text.replace("|", "\n"))
        return read_surfaces(MODEL, quote_files(caps=tmp_path / "caps.csv", **settings))["caps"]

    return surface


def test_hull_white_gives_quantlibs_flat_volatilities(hull_white_caps):
    caps = read_surfaces(MODEL, quote_files(caps=hull_white_caps))["caps"]
    np.testing.assert_allclose(caps.model_values(MODEL), caps.quoted, rtol=1e-8)
    np.testing.assert_allclose(caps.implied(caps.model_prices(MODEL)), caps.quoted, rtol=1e-8)
    np.testing.assert_allclose(caps.pricing(MODEL).fast([MODEL])[0], caps.quoted, rtol=0.01)


def test_shifted_lognormal_volatilities_give_quantlibs_prices(read):
    quote = ql.QuoteHandle(ql.SimpleQuote(0.25))
    engine = ql.BlackCapFloorEngine(quantlib_curve(), quote, ql.SimpleDayCounter(), 0.01)
    caps = read("|".join([HEADER, *(f"{t},{m},{k},0.25" for t, m, k in CAPS)]), shift=0.01)
    expected = [quantlib_flat(terms, engine) for terms in CAPS]
    np.testing.assert_allclose(caps.quoted, expected, rtol=1e-8)


def test_a_cap_whose_price_underflows_still_has_a_volatility(read):
    quiet = Model.parse({"nominal": HULL_WHITE | {"sigma_r": 0.001}})
    assert read(f"{HEADER}|1,6,0.1,0.02").model_values(quiet) == pytest.approx(0.001, rel=0.02)


@pytest.mark.filterwarnings("ignore:.*is empty")
@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("maturity,index,strike (%),vol (bp)|2Y,3M,0,80|2Y,3M,ATM,70|5Y,3M,0,85|5Y,3M,ATM,75", {}),
        ("maturity/strike,0%,ATM,5%|2Y,0.008,0.007,|5Y,0.0085,0.0075,", {"index_months": 3}),
        ("strike/maturity,2Y,5Y|0,80,85|ATM,70,75", {"index_months": 3, "unit": {"caps": "bp"}}),
    ],
)
def test_layouts(read, text, settings):
    caps = read(text, **settings)
    order, par_rate = np.lexsort((caps.strike, caps.expiry)), 4 * (1.03**0.25 - 1)
    np.testing.assert_allclose(caps.strike[order], [0, par_rate] * 2)
    np.testing.assert_allclose(caps.quoted[order], [0.008, 0.007, 0.0085, 0.0075])
    assert caps.expiry[order].tolist() == [2, 2, 5, 5] and (caps.period == 0.25).all()


def test_an_unstated_index_gets_a_warning_and_strikes_can_be_filtered(read):
    with pytest.warns(EsgWarning, match="taken to be on a 6-month rate"):
        caps = read("maturity,strike,vol|2,0.03,0.008|2,0.1,0.02", cap_strikes=(None, 0.05))
    assert caps.strike.tolist() == [0.03] and sum(caps.left_out.values()) == 1


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (f"{HEADER}|0.5,6,0.03,0.008", {}, "line 2.*not two or more whole periods"),
        (f"{HEADER}|2.25,6,0.03,0.008", {}, "not two or more whole periods"),
        (f"{HEADER}|2,6,0.24,0.008", {}, "worthless"),
        (f"{HEADER}|2,6,-0.01,0.3", {"volatility_type": "lognormal"}, "has no meaning"),
        (f"{HEADER}|2,6,0.03,0.008", {"index_months": 3}, "names its own index"),
        ("maturity,strike,vol|2,0.03,0.008", {"index_months": 0.5}, "whole number from 1 to 12"),
        ("expiry,tenor,volatility|5,10,0.008", {}, "if these are swaptions"),
        ("expiry,tenor,-50bp,ATM,+50bp|5,10,0.008,0.007,0.008", {}, "if these are swaptions"),
    ],
)
def test_bad_files(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def two_currencies(foreign):
    economy = {"nominal": foreign, "fx": {"model": "black-scholes", "spot": 0.9, "volatility": 0.1}}
    correlation = {"pairs": [["USD.fx", "USD.nominal.r", 0.6]]}
    home = G2 | {"curve": {"flat": 0.01}}
    return {"nominal": home, "economies": {"USD": economy}, "correlation": correlation}


@pytest.mark.parametrize("with_swaptions", [False, True])
def test_foreign_rates_are_fitted_to_caps(tmp_path, hull_white_caps, with_swaptions):
    flags = ["--caps", f"USD={hull_white_caps}", "--expiries", "USD.caps=2:"]
    if with_swaptions:
        flags += ["--swaptions", f"USD={swaption_file(tmp_path, HULL_WHITE)}"]
    start = two_currencies(HULL_WHITE | {"a": 0.5, "sigma_r": 0.003})
    result, model, _ = calibrate(tmp_path, start, *flags)
    rates, fit = model.rates()["USD.nominal"], result["USD.nominal"]
    assert (rates.a, rates.sigma_r) == pytest.approx((0.05, 0.012), rel=1e-4)
    assert fit["quotes"] == (17 if with_swaptions else 5)
    assert set(fit.get("rms_by_kind", ())) == ({"swaptions", "caps"} if with_swaptions else set())


def test_a_poor_fit_to_few_caps_does_not_hide_among_swaptions(tmp_path):
    caps = write_rows(tmp_path / "caps.csv", HEADER, [(5, 6, 0.03, 0.014)])
    flags = "--caps", caps, "--swaptions", swaption_file(tmp_path, HULL_WHITE), "--fix", "nominal"
    result, _, warned = calibrate(tmp_path, {"nominal": HULL_WHITE}, *flags)
    assert result["nominal"]["rms"] < 0.0015 < result["nominal"]["rms_by_kind"]["caps"]
    assert "the fit is poor" in warned and "caps.csv, line 2" in warned


class Slow(HullWhite):
    def fast_caplet_pricer(self, caplets):
        return None


class Annual(Slow):
    def swaption_time_values(self, swaptions):
        terms = swaptions.expiry, swaptions.tenor, swaptions.strike
        return super().swaption_time_values(Swaptions(self.curve, *terms))


def test_plugins_price_caps_unless_they_assume_annual_payments(
    tmp_path, monkeypatch, hull_white_caps
):
    monkeypatch.setattr(RATE_MODELS, "_added", {})
    plugins.register_rate_model("slow", Slow)
    plugins.register_rate_model("annual", Annual)
    keys = {"curve": CURVE, "a": 0.05, "sigma_r": 0.005}
    flags = "--caps", hull_white_caps, "--fix", "nominal.a"
    _, model, _ = calibrate(tmp_path, {"nominal": keys | {"model": "slow"}}, *flags)
    assert model.nominal.sigma_r == pytest.approx(0.012, rel=1e-5)
    with pytest.raises(AssertionError, match="cannot price a caplet"):
        calibrate(tmp_path, {"nominal": keys | {"model": "annual"}}, *flags)


def test_a_cap_on_certain_rates_pays_what_quantlib_values(read):
    contracts = read(f"{HEADER}|5,6,0.01,0.008").contracts()
    certain = {"nominal": {"model": "deterministic", "curve": CURVE}}
    paths = simulated(certain, scenarios=2, years=5, steps_per_year=2, outputs_per_year=2)
    (payoff,) = replace(contracts, sign=-contracts.sign).payoffs(paths)  # the side in the money
    cap, calm = quantlib_cap(5, 6, 0.01), ql.QuoteHandle(ql.SimpleQuote(1e-6))
    cap.setPricingEngine(ql.BachelierCapFloorEngine(quantlib_curve(), calm))
    np.testing.assert_allclose(payoff, cap.NPV(), rtol=1e-10)


def repriced(validation):
    (grid,) = (grid for grid in validation.volatilities if grid.family == "market")
    return grid


def test_a_set_reprices_foreign_caps_whose_fixings_it_has(tmp_path, hull_white_caps):
    run = {"model": two_currencies(HULL_WHITE), "scenarios": 4000, "years": 14, "seed": 1}
    stored = esg.generate(run | {"steps_per_year": 2, "outputs_per_year": 2}, tmp_path / "set")
    validation = esg.validate(stored, caps={"USD": hull_white_caps})
    grid = repriced(validation)
    assert (grid.standard_error > 0).tolist() == [False, False, True, True, True, True]
    assert (np.abs(grid.scenarios - grid.reference) <= 4 * grid.standard_error + 1e-9).all()
    assert any("2 expire between output dates" in line for line in validation.not_tested)


def test_an_outside_file_reprices_caps(tmp_path, hull_white_caps):
    run = {"model": {"nominal": HULL_WHITE}, "scenarios": 2000, "years": 5, "seed": 1}
    run |= {"steps_per_year": 4, "outputs_per_year": 4, "zero_terms": [0.25, 0.5, 1, 5, 20]}
    esg.export(esg.generate(run, tmp_path / "set"), tmp_path / "file.csv", layout="csv")
    grid = repriced(esg.validate(tmp_path / "file.csv", caps=hull_white_caps))
    assert len(grid.scenarios) == 4
    assert (np.abs(grid.scenarios - grid.reference) <= 4 * grid.standard_error).all()
