import numpy as np
import pytest

from esg.market import compounding


def test_zero_rates_and_prices_convert_both_ways():
    price = np.array([1 / 1.05**2])
    assert compounding.annual_rate(price, 2) == pytest.approx([0.05])
    assert compounding.annual_rate_by_power(price, 2) == pytest.approx([0.05])
    assert compounding.continuous_rate(price, 2) == pytest.approx([np.log(1.05)])
    assert compounding.price_at_annual_rate(np.array([0.05]), 2) == pytest.approx(price)
