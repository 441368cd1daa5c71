"""The key `scale` of Gaussian rates, against QuantLib's GSR model, integrals and simulation."""

import math

import numpy as np
import pytest
import QuantLib as ql
from quantlib_rates import TODAY, quantlib_curve, quantlib_payer
from scipy.integrate import quad
from support import assert_within, write_toml

import esg
from esg.models import prices
from esg.models.model import Model
from esg.models.moments import rate_factor_moments

SCALE = {"times": [1, 3, 8], "values": [1.4, 1, 0.5, 0.8]}
FLAT = {"curve": {"flat": 0.03}}
HULL_WHITE = {"model": "hull-white", "a": 0.04, "sigma_r": 0.01, **FLAT}
G2 = {"model": "g2++", "a": 0.5, "b": 0.03, "sigma_x": 0.009, "sigma_y": 0.008, "rho": -0.7, **FLAT}


def rates(keys, scale=SCALE):
    return Model.parse({"nominal": keys | {"scale": scale}}).nominal


def economy():
    """Return two curves with different scales, and indices that are correlated with both."""
    real = {"model": "hull-white", "a": 0.1, "sigma_r": 0.012, "curve": {"flat": 0.01}}
    return {
        "nominal": G2 | {"scale": SCALE},
        "real": real | {"scale": {"times": [2, 6], "values": [0.3, 2, 1]}},
        "inflation": {"model": "black-scholes", "volatility": 0.05},
        "correlation": {
            "pairs": [["nominal.y", "real.r", 0.4], ["inflation", "real.r", 0.5]],
            "complete": True,
        },
    }


@pytest.mark.parametrize(("expiry", "tenor"), [(1, 5), (2, 10), (5, 7), (20, 10)])
def test_hull_white_agrees_with_quantlibs_gsr(expiry, tenor):
    dates = [TODAY + ql.Period(years, ql.Years) for years in SCALE["times"]]
    volatilities = [ql.QuoteHandle(ql.SimpleQuote(0.01 * g)) for g in SCALE["values"]]
    gsr = ql.Gsr(quantlib_curve(), dates, volatilities, [ql.QuoteHandle(ql.SimpleQuote(0.04))])
    engine = ql.Gaussian1dSwaptionEngine(gsr, 4096, 8.0)  # its default grid is good to 2e-4
    for strike in (0.02, 0.03, 0.05):
        theirs = quantlib_payer(engine, expiry, tenor, strike)
        ours = prices.swaption(rates(HULL_WHITE), "payer", expiry, tenor, strike)
        assert ours == pytest.approx(theirs, rel=1e-5, abs=1e-8)


def test_a_constant_scale_is_a_rescaled_model():
    scaled = rates(G2, {"times": [], "values": [0.5]})
    halved = rates(G2 | {"sigma_x": 0.0045, "sigma_y": 0.004}, None)
    np.testing.assert_allclose(scaled.covariance([1, 30]), halved.covariance([1, 30]), rtol=1e-12)


def test_both_two_factor_forms_keep_the_scale():
    g2 = rates(G2)
    swaptions = "payer", [2, 10], 10, 0.035
    other_form = g2.to_hull_white()[0]
    for same in (other_form, other_form.to_g2()[0]):
        expected = prices.swaption(g2, *swaptions)
        np.testing.assert_allclose(prices.swaption(same, *swaptions), expected, rtol=1e-7)


def test_the_fast_approximation_follows_the_scale():
    models = [rates(G2), rates(G2, SCALE | {"values": [0.6, 1, 1.5, 1]})]
    expiry, tenor = np.array([0.5, 2.0, 5.0, 20.0]), np.array([2, 5, 10, 10])
    fast = models[0].fast_swaption_pricer(expiry, tenor, np.full(4, 0.03))(models)
    for model, volatilities in zip(models, fast, strict=True):
        annuity = [
            model.curve.discount(t + np.arange(1, n + 1)).sum()
            for t, n in zip(expiry, tenor, strict=True)
        ]
        price = prices.swaption(model, "payer", expiry, tenor, 0.03)
        exact = price / annuity / np.sqrt(expiry / (2 * math.pi))
        np.testing.assert_allclose(volatilities, exact, rtol=0.01)


def test_a_period_may_hold_a_change_of_the_scale():
    model, times = rates(HULL_WHITE), np.arange(0.0, 15, 5)
    scale = model.volatility_scale()
    for end, added in zip(times[1:], model.innovation_covariances(times), strict=True):

        def density(t, end=end):
            return (0.01 * scale.at(t) * math.exp(-0.04 * (end - t))) ** 2

        inside = [t for t in SCALE["times"] if end - 5 < t < end]
        assert added[0, 0] == pytest.approx(quad(density, end - 5, end, points=inside)[0])


def test_annual_steps_reprice_bonds_and_inflation_options_and_pass_validation(tmp_path):
    run = {"model": economy(), "scenarios": 20_000, "years": 12, "steps_per_year": 1}
    stored = esg.generate(run | {"zero_terms": [10], "seed": 1}, tmp_path / "set")
    model, deflator = Model.parse(economy()), stored.to_numpy("deflator").T
    assert_within(deflator * stored.to_numpy("zcb_10").T, 1.03 ** -(stored.times + 10))
    for year in (2, 7, 12):
        strike = 1.02**year
        payoff = deflator[year] * np.maximum(stored.to_numpy("cpi")[:, year] - strike, 0)
        assert_within(payoff, prices.european(model, "cpi", "call", strike, year))
    mean, _ = rate_factor_moments(model, "real", stored.times)
    assert_within(stored.to_numpy("real_x").T, mean[:, 0])
    assert esg.validate(stored).passed


def test_moment_matching_keeps_each_periods_volatility():
    run = {"model": {"nominal": HULL_WHITE | {"scale": SCALE}}, "scenarios": 400, "years": 10}
    table = esg.simulate(run | {"moment_matching": True, "seed": 1})
    factor = table["nominal_x"].to_numpy().reshape(400, -1)
    innovations = factor[:, 1:] - math.exp(-0.04) * factor[:, :-1]
    scale = np.array([1.4, 1, 1, 0.5, 0.5, 0.5, 0.5, 0.5, 0.8, 0.8])
    expected = 0.01 * scale * math.sqrt(-math.expm1(-0.08) / 0.08)
    np.testing.assert_allclose(innovations.std(axis=0), expected, rtol=0.01)


def test_calibration_recovers_a_scale(tmp_path):
    true, lines = rates(HULL_WHITE), ["expiry,tenor,normal_vol_bp"]
    for expiry in (1, 2, 3, 5, 8, 12, 20):
        for tenor in (2, 10, 20):
            annuity = true.curve.discount(expiry + np.arange(1, tenor + 1)).sum()
            price = float(prices.swaption(true, "payer", expiry, tenor, 0.03))
            lines.append(f"{expiry},{tenor},{1e4 * price / annuity / math.sqrt(expiry / math.tau)}")
    (tmp_path / "quotes.csv").write_text("\n".join(lines))
    start = HULL_WHITE | {"sigma_r": 0.007, "scale": SCALE | {"values": [0.9, 1, 1, 1]}}
    source, out = write_toml(tmp_path / "start.toml", {"nominal": start}), tmp_path / "fit.toml"
    esg.calibrate(source, out, swaptions=tmp_path / "quotes.csv")
    fitted = esg.read_model(out).nominal
    np.testing.assert_allclose(fitted.scale.values, SCALE["values"], rtol=0.01)


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ({"times": [1, 2], "values": [1, 1]}, "2 times need 3 values"),
        ({"times": [2, 1], "values": [1, 1, 1]}, "must rise"),
        ({"times": [1], "values": [100, 90]}, "0.9 for 90%"),
        ({"times": [1], "values": [1, -1]}, "greater than or equal to 0"),
    ],
)
def test_a_bad_scale_is_refused(scale, message):
    with pytest.raises(esg.InputError, match=f"scale.*{message}"):
        rates(HULL_WHITE, scale)
