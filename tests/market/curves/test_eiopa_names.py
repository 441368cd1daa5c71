"""The name of a file of EIOPA's rates changes no figure, and does not decide whether it opens."""

import numpy as np
import pytest

import esg
from esg.errors import EsgWarning, InputError

RATES = "".join(f"{year},{0.02 + 0.0002 * year:.5f}\n" for year in range(1, 61))
SHEET = ",Euro\nCoupon_freq,1\nLLP,20\nConvergence,40\nUFR,3.3\nalpha,0.1\nCRA,10\nVA,\n" + RATES
TABLE = "term,rate\n" + RATES
SMITH_WILSON = {"ufr": 0.045, "last_liquid_point": 20}
WEIGHTS = {"ufr": 0.033, "first_smoothing_point": 20, "speed": 0.11, "weights": {30: 1}}
NAMES = ["sheet.csv", "EIOPA.csv"]


def read(path, text, **keys):
    path.write_text(text)
    return esg.read_curve(path, **keys)


@pytest.mark.parametrize("name", NAMES)
def test_the_long_rates_of_a_sheet_are_no_market_quotes(tmp_path, name):
    curve = read(tmp_path / name, SHEET, smith_wilson=SMITH_WILSON)
    assert curve.market.zero_rate([50]) == curve.zero_rate([50])


@pytest.mark.parametrize("name", NAMES)
def test_weights_on_a_sheet_get_a_warning_and_with_a_country_are_refused(tmp_path, name):
    with pytest.warns(EsgWarning, match="extrapolated already.*give par swap rates"):
        curve = read(tmp_path / name, SHEET, convergence=WEIGHTS)
    as_table = read(tmp_path / "table.csv", TABLE, convergence=WEIGHTS)
    assert curve.discount_factors == as_table.discount_factors
    assert curve.market.discount_factors == as_table.market.discount_factors
    with pytest.raises(InputError, match="extrapolated already"):
        read(tmp_path / name, SHEET, convergence=WEIGHTS, country="Euro")


@pytest.mark.parametrize("keys", [{"smith_wilson": SMITH_WILSON}, {"convergence": WEIGHTS}])
def test_the_name_of_a_plain_table_only_raises_a_doubt(tmp_path, keys):
    plain = read(tmp_path / "table.csv", TABLE, **keys)
    with pytest.warns(EsgWarning, match="its name suggests EIOPA's"):
        named = read(tmp_path / "EIOPA.csv", TABLE, **keys)
    assert named.market.discount_factors == plain.market.discount_factors
    np.testing.assert_allclose(named.market.zero_rate([50]), 0.03)


def test_without_its_later_rows_a_table_named_for_eiopa_has_no_market_quotes(tmp_path):
    liquid = "".join(TABLE.splitlines(keepends=True)[:21])
    curve = read(tmp_path / "EIOPA.csv", liquid, smith_wilson=SMITH_WILSON)
    assert curve.market.zero_rate([50]) == curve.zero_rate([50])
