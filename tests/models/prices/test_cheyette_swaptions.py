"""The swaption formula of Cheyette rates, against G2++, QuantLib's Heston and simulation."""

import numpy as np
import pytest
import QuantLib as ql
from examples import CHEYETTE, rates_model, simulated
from support import estimate

from esg.models import prices
from esg.models.model import Model
from esg.models.rates.cheyette_swaptions import COARSE, FINE, Formula
from esg.models.rates.swaps import Swaptions

OFFSETS = np.array([-0.02, -0.005, 0.0, 0.01, 0.02])


def cheyette(**keys):
    return Model.parse(rates_model(CHEYETTE | keys)).nominal


def smile(rates, expiry, tenor, offsets=OFFSETS):
    strike, count = rates.curve.swap_rate(expiry, tenor) + offsets, len(offsets)
    return Swaptions(rates.curve, np.full(count, float(expiry)), np.full(count, tenor), strike)


def volatilities(rates, swaptions):
    return swaptions.normal_volatilities(rates.swaption_time_values(swaptions))


@pytest.mark.parametrize(("sigma_v", "tolerance"), [(0, 1e-12), (1e-4, 1e-4)])
def test_prices_tend_to_those_of_g2(sigma_v, tolerance):
    rates = cheyette(sigma_v=sigma_v)
    gaussian = rates.gaussian_part()
    terms = "payer", [[0], [1], [30]], [[5], [2], [30]], 0.03 + OFFSETS / 2
    expected = prices.swaption(gaussian, *terms)
    np.testing.assert_allclose(prices.swaption(rates, *terms), expected, rtol=tolerance)
    terms = [["call"], ["put"]], 5, 12.5, [0, 0.7, 0.8, 0.9]
    expected = prices.bond_option(gaussian, *terms)
    np.testing.assert_allclose(prices.bond_option(rates, *terms), expected, rtol=tolerance)
    assert bool(rates.formula_error()) == bool(sigma_v)


@pytest.mark.parametrize("correlation", [-0.6, 0.5])
def test_a_short_caplet_without_mean_reversion_is_a_heston_option(correlation):
    # 1 + period × rate is then a Heston asset, but for a change of measure that is small here.
    keys = {"a": 0, "b": 0, "sigma_x": 0.01, "sigma_y": 0, "rho": 0, "rho_y": 0, "scale": None}
    rates, period, expiry = cheyette(**keys, rho_x=correlation), 0.5, 0.2
    growth = float(rates.curve.discount(expiry) / rates.curve.discount(expiry + period))
    strikes = (growth - 1) / period + OFFSETS
    caplets = Swaptions.caplets(rates.curve, np.full(len(strikes), expiry), period, strikes)

    today, days, size = ql.Date(1, 1, 2020), ql.Actual365Fixed(), period * 0.01
    ql.Settings.instance().evaluationDate = today
    zero, spot = ql.YieldTermStructureHandle(ql.FlatForward(today, 0, days)), ql.SimpleQuote(growth)
    variance = size**2, rates.kappa, size**2, size * rates.sigma_v, correlation
    process = ql.HestonProcess(zero, zero, ql.QuoteHandle(spot), *variance)
    engine, expected = ql.COSHestonEngine(ql.HestonModel(process), 25, 1000), []
    for offset, strike in zip(OFFSETS, strikes, strict=True):
        side = ql.Option.Put if offset < 0 else ql.Option.Call
        payoff = ql.PlainVanillaPayoff(side, 1 + period * strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + round(365 * expiry)))
        option.setPricingEngine(engine)
        expected.append(option.NPV() * float(rates.curve.discount(expiry + period)))
    expected = caplets.normal_volatilities(np.array(expected))
    np.testing.assert_allclose(volatilities(rates, caplets), expected, atol=0.1e-4)


def test_the_formula_is_within_a_basis_point_of_simulation():
    tables = rates_model(CHEYETTE | {"rho_x": -0.4, "rho_y": 0.6})
    rates = Model.parse(tables).nominal
    paths = simulated(tables, scenarios=60_000, years=10, steps_per_year=12, outputs_per_year=0.2)
    for expiry, tenor in ((5, 2), (10, 20)):
        swaptions = smile(rates, expiry, tenor)
        rate, annuity = paths.swap(tenor, expiry)
        moneyness = np.where(OFFSETS < 0, -1, 1)[:, None] * (rate - swaptions.strike[:, None])
        payoffs = paths.deflator(expiry) * annuity * np.maximum(moneyness, 0)
        mean, error = np.array([estimate(payoff) for payoff in payoffs]).T
        low, high = (swaptions.normal_volatilities(mean + z * error) for z in (-3, 3))
        by_formula = volatilities(rates, swaptions)
        assert (low - 1e-4 < by_formula).all() and (by_formula < high + 1e-4).all()


@pytest.mark.parametrize("sigma_v", [0.2, 1.5, 3])
def test_the_smile_stays_smooth_where_prices_are_too_small_to_integrate(sigma_v):
    rates, offsets = cheyette(sigma_v=sigma_v), np.linspace(0.02, 0.12, 51)
    for side in (-1, 1):
        swaptions = smile(rates, 1 / 12, 2, side * offsets)
        fine, coarse = (
            Formula(swaptions, rates.breaks(), precision).volatilities([rates])[0]
            for precision in (FINE, COARSE)
        )
        # The tail's formula is good to 1%, and the two change over to it at different strikes.
        assert np.abs(np.diff(np.log(fine), 2)).max() < 0.01
        np.testing.assert_allclose(coarse, fine, rtol=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {"a": 0, "b": 0, "kappa": 0},
        {"rho": -1, "rho_x": 0.5, "rho_y": -0.5},
        {"rho": 1, "rho_x": -1, "rho_y": -1},
        {"a": 1000, "kappa": 1000, "sigma_v": 10},
        {"scale": {"times": [3], "values": [0, 1]}},
    ],
)
def test_prices_are_free_of_arbitrage_at_the_ends_of_the_keys(keys):
    strikes = np.linspace(0, 0.06, 13)
    payers = prices.swaption(cheyette(**keys), "payer", [[2], [10]], 10, strikes)
    assert np.isfinite(payers).all() and (np.diff(payers) <= 0).all()
    assert np.diff(payers, 2).min() > -1e-6
