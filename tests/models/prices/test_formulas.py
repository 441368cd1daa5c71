"""Black and Bachelier, forwards and back."""

import numpy as np
import pytest
import QuantLib as ql

from esg.errors import InputError
from esg.models import prices


@pytest.mark.parametrize(("kind", "peer"), [("call", ql.Option.Call), ("put", ql.Option.Put)])
@pytest.mark.parametrize("strike", [-0.005, 0.01, 0.04])
def test_prices_match_quantlib(kind, peer, strike):
    shifted = ql.blackFormula(peer, strike, 0.01, 0.6, 1.0, 0.02)
    assert prices.black(kind, 0.01, strike, 0.3, 4, 0.02) == pytest.approx(shifted, rel=1e-12)
    normal = ql.bachelierBlackFormula(peer, strike, 0.01, 0.016)
    assert prices.bachelier(kind, 0.01, strike, 0.008, 4) == pytest.approx(normal, rel=1e-12)


def test_vegas_are_the_slopes():
    for price, vega, volatility in (
        (prices.black, prices.black_vega, 0.3),
        (prices.bachelier, prices.bachelier_vega, 20),
    ):
        up, down = (price("put", 100, [70, 100, 150], volatility + h, 3) for h in (1e-5, -1e-5))
        assert vega(100, [70, 100, 150], volatility, 3) == pytest.approx((up - down) / 2e-5, 1e-6)


def test_implied_volatilities_return_from_the_far_tails():
    volatility, score = np.geomspace(1e-4, 5, 30)[:, None], np.linspace(-30, 30, 61)
    kinds = np.where(score < 0, "put", "call")
    for price, implied, strikes in (
        (prices.black, prices.black_volatility, np.exp(score * volatility)),
        (prices.bachelier, prices.bachelier_volatility, 1 + score * volatility),
    ):
        found = implied(kinds, price(kinds, 1, strikes, volatility, 1), 1, strikes, 1)
        np.testing.assert_allclose(found / volatility, 1, rtol=1e-8)


def test_a_price_outside_its_bounds_has_no_volatility():
    found = prices.black_volatility("call", [9.9, 10, 100, np.nan], 100, 90, 1)
    np.testing.assert_array_equal(found, [np.nan, 0, np.nan, np.nan])
    found = prices.bachelier_volatility("receiver", [-0.1, 0], 0.03, 0.02, 1)
    np.testing.assert_array_equal(found, [np.nan, 0])


def test_limits():
    assert prices.black("call", 100, [-5, 0, 100, 120], 0, 1).tolist() == [105, 100, 0, 0]
    assert prices.bachelier("put", 1, [0, 1, 2], 0.1, 0).tolist() == [0, 0, 1]
    with pytest.raises(InputError, match="shift"):
        prices.black("call", -0.01, 0.01, 0.2, 1)
