import pytest

from esg.errors import InputError
from esg.io.spec import Origin
from esg.market.curves.curve import Curve
from esg.market.curves.definition import resolve_curve
from esg.market.curves.shocks import RateShock, solvency2_down, solvency2_up


@pytest.mark.parametrize(
    ("rate", "term", "up", "down"),
    [
        (0.04, 0.25, 0.068, 0.01),
        (0.04, 10, 0.0568, 0.0276),
        (0.04, 55, 0.05, 0.0302),
        (0.06, 120, 0.072, 0.048),
        (-0.005, 5, 0.005, -0.005),
    ],
)
def test_standard_formula(rate, term, up, down):
    assert solvency2_up(Curve.flat(rate)).zero_rate(term) == pytest.approx(up)
    assert solvency2_down(Curve.flat(rate)).zero_rate(term) == pytest.approx(down)


def test_the_volatility_adjustment_is_not_shocked():
    adjusted = Curve.flat(0.042).replace(va_spreads=(0.002,))
    kept = resolve_curve(adjusted.model_dump(mode="json", exclude_none=True), Origin())
    assert solvency2_up(kept).zero_rate(10) == pytest.approx(0.0568 + 0.002)
    shifted = kept.with_rates(lambda terms, rates: rates + 0.01, "parallel")
    assert solvency2_down(shifted).zero_rate(10) == pytest.approx(0.05 * 0.69 + 0.002)


def test_own_table_from_keys_and_from_a_file(save, tmp_path):
    save("Term;Relative;Additive (bp)\n11Y;-20%;-50\n6M;-62%;-155\n")
    keys = {"terms": ["6M", 11], "relative": [-0.62, -0.2], "additive": [-0.0155, -0.005]}
    shock = RateShock.parse({"file": "table.csv", "floor": -0.002}, Origin(tmp_path))
    assert shock == RateShock.parse(keys | {"floor": -0.002})
    rates = shock.apply(Curve.flat(0.03)).zero_rate([0.5, 6, 40])
    assert rates == pytest.approx([-0.002, 0.03 * 0.6 - 0.01, 0.019])


def test_a_floor_lifts_no_rate():
    shock = RateShock.parse({"additive": -0.01, "floor": 0})
    assert shock.apply(Curve.flat(-0.004)).zero_rate(7) == pytest.approx(-0.004)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"additive": 1}, "as a decimal"),
        ({"terms": [1, 2, 3], "relative": [0.1, 0.2]}, "one for each"),
        ({"terms": [2, 1], "relative": [0.1, 0.2]}, "must rise"),
        ({"file": "table.csv"}, "did you mean 'additive'"),
    ],
)
def test_bad_shocks(save, tmp_path, keys, message):
    save("term,relative,aditive\n1,0.1,0.01\n")
    with pytest.raises(InputError, match=message):
        RateShock.parse(keys, Origin(tmp_path))
