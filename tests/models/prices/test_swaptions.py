"""Swaptions and bond options, against QuantLib and a brute-force integral."""

import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from quantlib_rates import quantlib_curve, quantlib_payer
from support import SHARED, needs_shared

from esg.errors import InputError
from esg.models import prices
from esg.models.model import Model

G2 = {"model": "g2++", "a": 0.5, "b": 0.03, "sigma_x": 0.009, "sigma_y": 0.008, "rho": -0.7}
TWO = {"model": "hull-white-2f", "a": 0.1, "b": 0.1, "sigma_r": 0.01, "sigma_u": 0.002, "rho": -0.3}

# Payers struck at 2%, 3.5% and 5% on EIOPA's euro curve of 2025-12-31, from QuantLib 1.44.
PAYERS = {
    (1, 1): (0.00358891892, 2.93163243e-05, 1.15526841e-09),
    (5, 7): (0.0791202334, 0.0259738639, 0.00446659245),
    (10, 10): (0.110668403, 0.0489436575, 0.0154536356),
    (20, 20): (0.131191544, 0.0616426715, 0.0226144947),
    (30, 5): (0.0329455345, 0.0179086584, 0.0083044752),
}


def rates(keys, level=0.03):
    return Model.parse({"nominal": {**keys, "curve": {"flat": level}}}).nominal


@needs_shared
def test_reference_payers():
    model = Model.read(SHARED / "cases/rates.model.toml").nominal
    for (expiry, tenor), expected in PAYERS.items():
        found = prices.swaption(model, "payer", expiry, tenor, [0.02, 0.035, 0.05])
        np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize(("expiry", "tenor"), [(1, 1), (5, 7), (20, 30)])
def test_payers_and_bond_options_match_quantlib(expiry, tenor):
    two = ql.G2(quantlib_curve(), 0.5, 0.009, 0.03, 0.008, -0.7)
    one = ql.HullWhite(quantlib_curve(), 0.05, 0.01)
    for keys, peer, engine in (
        (G2, two, ql.G2SwaptionEngine(two, 10, 400)),
        (
            {"model": "hull-white", "a": 0.05, "sigma_r": 0.01},
            one,
            ql.JamshidianSwaptionEngine(one),
        ),
    ):
        expected = [quantlib_payer(engine, expiry, tenor, k) for k in (0.01, 0.03, 0.04)]
        found = prices.swaption(rates(keys), "payer", expiry, tenor, [0.01, 0.03, 0.04])
        assert found == pytest.approx(expected, rel=2e-6)
        strike = 1.03**-tenor * 0.99
        put = peer.discountBondOption(ql.Option.Put, strike, expiry, expiry + tenor)
        found = prices.bond_option(rates(keys), "put", expiry, expiry + tenor, strike)
        assert found == pytest.approx(put, rel=1e-9)


def brute_force_payer(model, expiry, tenor, strike):
    """The payoff summed over a fine grid of the factors, by the model's own bond formula."""
    values, vectors = np.linalg.eigh(model.covariance(expiry)[0, :-1, :-1])
    axes = np.linspace(-7, 7, 41), np.linspace(-8, 8, 4001)
    z = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    x = model.forward_mean(expiry, expiry) + z * np.sqrt(np.maximum(values, 0)) @ vectors.T
    a, b = model.bond_coefficients(expiry, np.arange(1, tenor + 1))
    bonds = np.exp(a - x @ b.T)
    payoff = np.maximum(1 - bonds[:, -1] - strike * bonds.sum(axis=1), 0)
    weights = np.exp(-(z**2).sum(axis=1) / 2)
    return model.curve.discount(expiry) * np.average(payoff, weights=weights)


@pytest.mark.parametrize(
    "keys",
    [
        TWO,
        TWO | {"a": 0, "b": 0, "sigma_u": 0.0003},
        TWO | {"rho": -1},
        G2 | {"a": 0.03, "rho": 1},
        G2 | {"rho": -1, "sigma_x": 0.05},
        G2 | {"sigma_x": 0},
        G2 | {"a": 0.06, "b": 0.05, "sigma_x": 0.1, "sigma_y": 0.09, "rho": -0.999},
    ],
)
@pytest.mark.parametrize(("level", "strike"), [(0.03, 0.035), (-0.005, -0.008), (0.001, 0.0)])
def test_singular_models_and_negative_strikes(keys, level, strike):
    model = rates(keys, level)
    expected = brute_force_payer(model, 5, 10, strike)
    assert prices.swaption(model, "payer", 5, 10, strike) == pytest.approx(expected, rel=2e-5)


def test_bonds_that_move_opposite_ways():
    """At ρ = −1 the short and the long bonds cancel, and the payer is exercised in an interval."""
    model = rates(G2 | {"rho": -1, "sigma_x": 0.3, "sigma_y": 0.079})
    expected = brute_force_payer(model, 0.02, 10, 0.03)
    assert prices.swaption(model, "payer", 0.02, 10, 0.03) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("keys", [{"model": "deterministic"}, G2 | {"sigma_x": 0, "sigma_y": 0}])
def test_no_volatility_leaves_the_intrinsic_value(keys):
    model = rates(keys)
    found = prices.swaption(model, [["payer"], ["receiver"]], 5, 10, [0.02, 0.04])
    np.testing.assert_allclose(found, 0.01 * model.curve.annuity(5, 10) * np.eye(2))
    assert prices.approximate_normal_volatility(model, 5, 10) == 0


@pytest.mark.parametrize("keys", [G2, TWO])
def test_approximate_volatility_is_within_a_percent(keys):
    model = rates(keys)
    for expiry, tenor in ((0.25, 1), (5, 10), (10, 5)):
        price = prices.swaption(model, "payer", expiry, tenor, 0.03)
        price /= model.curve.annuity(expiry, tenor)
        exact = prices.bachelier_volatility("payer", price, 0.03, 0.03, expiry)
        found = prices.approximate_normal_volatility(model, expiry, tenor)
        assert found == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(("expiry", "tenor"), [(-1, 5), (1, 0), (1, 2.5), (math.nan, 1)])
def test_bad_terms_are_refused(expiry, tenor):
    with pytest.raises(InputError):
        prices.swaption(rates(G2), "payer", expiry, tenor, 0.03)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    reversions=st.tuples(*[st.sampled_from([0, 0.1]) | st.floats(0, 5)] * 2),
    sigmas=st.tuples(*[st.floats(0, 0.03)] * 2),
    rho=st.sampled_from([-1, 1]) | st.floats(-1, 1),
    level=st.floats(-0.02, 0.1),
    expiry=st.floats(0, 60),
    tenor=st.integers(1, 40),
)
@pytest.mark.filterwarnings("error")
def test_payers_admit_no_arbitrage(reversions, sigmas, rho, level, expiry, tenor):
    keys = dict(zip(("a", "b", "sigma_x", "sigma_y"), (*reversions, *sigmas), strict=True))
    model = rates(G2 | keys | {"rho": rho}, level)
    strikes = np.array([-2, -0.05, -0.001, 0, 0.001, 0.03, 0.1, 1])
    payers, receivers = prices.swaption(model, [["payer"], ["receiver"]], expiry, tenor, strikes)
    assert (payers >= 0).all() and (receivers >= 0).all()
    slopes = np.diff(payers) / np.diff(strikes) / model.curve.annuity(expiry, tenor)
    assert (slopes <= 1e-8).all() and (slopes >= -1 - 1e-8).all()
    assert (np.diff(slopes) >= -1e-8).all()


def test_swaptions_priced_together_are_those_priced_alone():
    keys = {"a": 0.5, "b": 0.03, "sigma_x": 0.02, "sigma_y": 0.012, "rho": -1}
    rates = Model.parse({"nominal": {"model": "g2++", "curve": {"flat": 0.01}, **keys}}).nominal
    contracts = np.meshgrid([0, 0.25, 20], [1, 7, 30], [-2, -0.01, 0, 0.01, 0.06])
    alone = [prices.swaption(rates, "payer", *one) for one in np.reshape(contracts, (3, -1)).T]
    together = prices.swaption(rates, "payer", *contracts)
    assert together.ravel() == pytest.approx(alone, rel=1e-9, abs=1e-16)
