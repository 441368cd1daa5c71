"""A curve's valuation month, which a stored set keeps only in the curve's source."""

import pytest

from esg.io.spec import Origin
from esg.market.curves.definition import read_curve, resolve_curve
from esg.market.curves.provenance import decode_month
from esg.market.curves.shocks import solvency2_up

TABLE = "term,rate\n1,0.02\n2,0.025\n"


@pytest.mark.parametrize(
    ("name", "keys", "month"),
    [
        ("curve.csv", {}, None),
        ("curve.csv", {"date": "2025-09-30"}, (2025, 9, False)),
        ("curve 2024-06-30.csv", {}, (2024, 6, True)),
        ("curve 2024-06-30.csv", {"date": "2025-09-30"}, (2025, 9, False)),
    ],
)
def test_the_month_survives_a_shock_and_a_manifest(save, name, keys, month):
    shocked = solvency2_up(read_curve(save(TABLE, name), **keys))
    stored = resolve_curve(shocked.model_dump(mode="json"), Origin())
    assert stored.valuation_month == month


def test_the_stored_source_of_an_eiopa_curve_gives_its_month():
    assert decode_month("EIOPA 2025-12-31, Euro, without VA, annual zero rates") == (
        2025,
        12,
        False,
    )
    assert decode_month("EIOPA undated, Euro, without VA, annual zero rates") is None
