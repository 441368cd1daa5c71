"""The key `interpolation = "spline"`, against scipy and QuantLib, and through all that moves it."""

import json
import warnings

import numpy as np
import pytest
import QuantLib as ql
from scipy.interpolate import make_interp_spline
from support import esg, write_toml

import esg as api
from esg.errors import EsgWarning, InputError
from esg.io.spec import Origin
from esg.market.curves.definition import resolve_curve
from esg.market.curves.shocks import RateShock, named

TERMS = [1, 2, 3, 5, 10, 15, 20, 30]
RATES = [0.012, 0.016, 0.019, 0.023, 0.028, 0.03, 0.0305, 0.029]
QUOTES = {"terms": TERMS, "rates": RATES}
TIMES = np.linspace(0.01, 60, 600)
CONVERGENCE = {"ufr": 0.033, "first_smoothing_point": 20, "speed": 0.11}
WEIGHTS = {"weights": {"20": 0.4, "30": 0.6}, "volatility_adjustment": 0.002}
EXTRAPOLATIONS = {
    "none": {},
    "smith-wilson": {"smith_wilson": {"ufr": 0.033, "last_liquid_point": 15}},
    "given forward": {"convergence": CONVERGENCE | {"last_liquid_forward": 0.03}},
    "weights": {"convergence": CONVERGENCE | WEIGHTS},
}


def spline(**keys):
    return resolve_curve(QUOTES | {"interpolation": "spline"} | keys, Origin())


def largest_jump(curve):
    terms = np.array(curve.terms)
    return np.abs(curve.forward(terms + 1e-8) - curve.forward(terms - 1e-8)).max()


def test_it_is_scipys_natural_spline_and_then_level():
    logs = -np.log1p([0, *RATES]) * [0, *TERMS]
    theirs = make_interp_spline([0, *TERMS], logs, bc_type="natural")  # by B-splines
    inside, curve = np.minimum(TIMES, 30), spline()
    np.testing.assert_allclose(curve.zero_rate(TERMS), RATES, atol=1e-15)
    np.testing.assert_allclose(curve.forward(TIMES), -theirs(inside, 1), atol=1e-14)
    expected = theirs(inside) + (TIMES - inside) * theirs(30, 1)
    np.testing.assert_allclose(curve.log_discount(TIMES), expected, atol=1e-14)


def test_par_rates_give_quantlibs_curve():
    today, days = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    helpers, price = [], ql.QuoteHandle(ql.SimpleQuote(100))
    for term, rate in zip(TERMS, RATES, strict=True):
        dates = [today + ql.Period(6 * i, ql.Months) for i in range(2 * term + 1)]
        schedule = ql.Schedule(dates, ql.NullCalendar(), ql.Unadjusted)
        helpers.append(ql.FixedRateBondHelper(price, 0, 100, schedule, [rate], days, ql.Unadjusted))
    theirs, times = ql.PiecewiseNaturalLogCubicDiscount(today, helpers, days), TIMES[TIMES < 30]
    ours = spline(kind="par", frequency=2).discount(times)
    np.testing.assert_allclose(ours, [theirs.discount(t) for t in times], atol=1e-10)


@pytest.mark.parametrize("name", EXTRAPOLATIONS)
def test_it_stays_a_spline_that_reprices_its_quotes(name):
    curve = spline(kind="par", **EXTRAPOLATIONS[name])
    repriced = [curve.market.swap_rate(0, term) for term in TERMS]
    np.testing.assert_allclose(repriced, RATES, atol=1e-12)
    shocks = ["solvency2-up", *(["solvency2-2027-down"] if curve.recipe else [])]
    for moved in (curve, *(named(shock, {}, Origin())(curve) for shock in shocks)):
        assert max(largest_jump(moved), largest_jump(moved.market)) < 1e-7
    # A shock of nothing tabulates it at new terms, which must leave it as it is.
    same = RateShock.parse({"additive": 0.0}).apply(curve)
    for before, after in ((curve, same), (curve.market, same.market)):
        np.testing.assert_allclose(
            after.log_discount(TIMES), before.log_discount(TIMES), atol=1e-12
        )


def test_a_shift_moves_the_rates_between_the_terms_too():
    moved = RateShock.parse({"additive": 0.01}).apply(spline())
    np.testing.assert_allclose(moved.zero_rate(TIMES) - spline().zero_rate(TIMES), 0.01, atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "tolerance"),
    [
        ({"flat": 0.02}, 1e-13),
        ({"terms": [2, 7, 40], "rates": [0.03, 0.02, 0.022], "interpolation": "spline"}, 1e-13),
        ({"terms": [2, 7, 40], "rates": [0.03, 0.02, 0.022]}, 5e-6),  # tabulated at each month
    ],
)
def test_a_real_curve_gives_its_breakevens_back(keys, tolerance):
    nominal, breakeven = spline(), resolve_curve(keys, Origin())
    implied = nominal.log_discount(TIMES) - nominal.real(breakeven).log_discount(TIMES)
    np.testing.assert_allclose(implied, breakeven.log_discount(TIMES), atol=tolerance)


def test_monthly_cash_returns_of_a_stored_set_do_not_jump(tmp_path):
    largest = {}
    for name in ("log-linear", "spline"):
        rates = {"model": "deterministic", "curve": QUOTES | {"interpolation": name}}
        write_toml(tmp_path / "model.toml", {"nominal": rates})
        run = {"model": "model.toml", "scenarios": 2, "years": 25, "outputs_per_year": 12}
        api.generate(
            write_toml(tmp_path / "run.toml", run | {"swap_terms": [], "zero_terms": []}),
            tmp_path / name,
        )
        stored = api.open_set(tmp_path / name)
        deflator = stored.raw(range(2)).deflator()[:, 0]
        np.testing.assert_allclose(stored.model.nominal.curve.discount(stored.run.times), deflator)
        largest[name] = np.abs(np.diff(12 * np.log(deflator), 3)).max()  # a steady slope is no jump
    assert largest["spline"] < largest["log-linear"] / 10


def test_the_command_takes_the_flag_and_warns_of_an_overshoot(tmp_path):
    file = tmp_path / "curve.csv"
    file.write_text("term,rate\n1,0.02\n2,0.02\n2.1,0.021\n10,0.021\n30,0.021\n")
    result = esg("curve", file, "--interpolation", "spline", "--json")
    assert json.loads(result.stdout)["interpolation"] == "spline"
    assert "the spline overshoots" in result.stderr
    with warnings.catch_warnings():
        warnings.simplefilter("error", EsgWarning)
        spline()


def test_an_unknown_interpolation_is_refused():
    with pytest.raises(InputError, match="'log-linear' or 'spline'"):
        spline(interpolation="cubic")
