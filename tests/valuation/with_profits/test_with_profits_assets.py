"""The assets of a with-profits fund: market values, rated bonds, and what shocks do to them."""

import numpy as np
import pytest
from examples import HULL_WHITE, lognormal_model, rates_model
from funds import POLICY, book_of, figures, flat, model_with_credit, near, random_case, value
from support import write_toml
from worlds import credit_table, two_economies

import esg
from esg.batch.stresses import Stress
from esg.errors import InputError
from esg.models.model import Model
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book
from esg.valuation.valuer import value_book

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
BONDS = [
    {"notional": 30, "coupon": 0.02, "maturity": 14.6},
    {"notional": 20, "coupon": 0.04, "maturity": 0.4, "rating": "BB"},
    {"notional": 40, "coupon": 0.03, "maturity": 7.25, "rating": "BBB", "price": 88},
    {"notional": 25, "coupon": 0.0, "maturity": 9, "market_value": 19},
]
ADJUSTED_CURVE = {
    "kind": "par",
    "terms": [1, 5, 10, 20, 30],
    "rates": [0.02, 0.025, 0.03, 0.03, 0.025],
    "convergence": {
        "ufr": 0.033,
        "first_smoothing_point": 20,
        "speed": 0.11,
        "weights": {"20": 1},
        "volatility_adjustment": 0.004,
    },
}


def one_fund(fund, **keys):
    return {"products": [POLICY | {"maturity": 10, "fund": {"share": 0.9} | fund} | keys]}


def valued(book, model, scenarios=64):
    source = Simulation.parse(model.tables(), scenarios=scenarios, years=12, steps_per_year=1)
    return value_book(book, source, Workers(), parts=True)


@pytest.mark.parametrize("stress", [{"curve": 0.0}, {"curve": 0.02}, {"spreads": 0.01}])
def test_the_fund_is_worth_what_its_bonds_are_outside_it_and_does_not_leak(stress):
    base = Model.parse(rates_model(HULL_WHITE, ADJUSTED_CURVE) | {"credit": credit_table()})
    model = Stress.parse({"name": "s", **stress}).apply(base)
    tables = one_fund({"bonds": BONDS}, lapse_rate=0.05)
    outside = [{"name": str(i), "type": "bond", "side": "asset"} | b for i, b in enumerate(BONDS)]
    book = Book.parse({"products": tables["products"] + outside})
    result = valued(book.after_shock(base, model), model, 8000)
    expected = sum(result[bond["name"]].value for bond in outside)
    assert result["p: fund"].value == pytest.approx(expected, rel=1e-12)
    leak = result["p"].parts["leak"]
    assert near(leak, 0) and leak.standard_error < 0.002 * expected
    assert leak.intrinsic_value == pytest.approx(0, abs=1e-10)


def test_a_bond_keeps_its_spread_when_rates_move():
    base = Model.parse(flat(0.02))
    model = Stress.parse({"name": "up", "curve": 0.01}).apply(base)
    book = Book.parse(one_fund({"bonds": BONDS[3:]}))
    assert valued(book, base).assets.value == pytest.approx(19)
    shocked = valued(book.after_shock(base, model), model)
    assert shocked.assets.value == pytest.approx(19 * (1.02 / 1.03) ** 9)


def test_defaults_are_written_down_as_they_happen():
    """One rating defaults at 5% a year. With no share and no guarantee, savings stay at 100."""
    transitions = {"ratings": ["B", "D"], "matrix": [[0.95, 0.05]]}
    credit = credit_table(transitions=transitions, start=1, theta=1, sigma=0)
    bond = {"notional": 100, "coupon": 0.1, "maturity": 2, "rating": "B"}
    keys = {"maturity": 2, "guaranteed_rate": 0, "dynamic_lapses": False}
    book = one_fund({"bonds": [bond], "share": 0}, **keys)
    result = value(book, flat(0.0) | {"credit": credit})
    first, second = (0.4 + 0.6 * 0.95**years for years in (1, 2))
    assert result.assets.value == pytest.approx(10 * first + 110 * second)
    dividend = 10 * first - 100 * (1 - first)  # the coupon, less the write-down
    assert result["p"].parts["shareholders"].flows[0][0] == pytest.approx(dividend)


def test_credit_risk_in_the_fund_makes_the_guarantee_dearer():
    def policies(rating):
        bond = {"notional": 100, "coupon": 0.04, "maturity": 10, "rating": rating, "price": 100}
        book = one_fund({"bonds": [bond]}, guaranteed_rate=0.02)
        return value(book, flat(0.025) | {"credit": credit_table()}, 2000)["p"]

    safe, risky = policies(None), policies("BB")
    assert safe.time_value == pytest.approx(0, abs=1e-9)
    assert risky.time_value > 10 * risky.standard_error > 0


@pytest.mark.parametrize("stated", [True, False])
def test_a_stress_moves_market_values_and_leaves_book_values(stated):
    base = Model.parse(lognormal_model() | flat(0.02))
    model = Stress.parse({"name": "s", "equity": -0.3, "curve": 0.01}).apply(base)
    equity = {"asset": "equity", "market_value": 81} | ({"book_value": 70} if stated else {})
    before = Book.parse(one_fund({"holdings": [equity], "bonds": BONDS[3:]}))
    equity |= {"market_value": 0.7 * 81, "book_value": 70 if stated else 81, "target": 0.81}
    bond = BONDS[3] | {"market_value": 19 * (1.02 / 1.03) ** 9, "book_value": 25}
    after = Book.parse(one_fund({"holdings": [equity], "bonds": [bond]}))
    stressed = figures(valued(before.after_shock(base, model), model))
    assert stressed == pytest.approx(figures(valued(after, model)), abs=1e-9)


def test_gains_stay_unrealised_while_nothing_is_sold():
    """So nobody gets any of them before maturity, when they are shared once."""
    fund = {"holdings": [{"asset": "equity", "market_value": 130, "book_value": 100}]}
    book = one_fund(fund | {"realised": 0}, guaranteed_rate=0, dynamic_lapses=False)
    policies = value(book, lognormal_model(0.0) | flat(0.03))["p"]
    gain = 130 * 1.03**10 - 100
    np.testing.assert_allclose(policies.flows[0], [*[0] * 9, 100 + 0.9 * gain], atol=1e-9)
    dividends = policies.parts["shareholders"].flows[0]
    np.testing.assert_allclose(dividends, [*[0] * 9, 0.1 * gain], atol=1e-9)


def test_leavers_share_in_the_gains_on_the_sales_that_pay_them():
    """Half the savings lapse, so half of a gain of 30 is realised: a book return of 15%."""
    fund = {"holdings": [{"asset": "equity", "market_value": 130, "book_value": 100}]}
    keys = {"guaranteed_rate": 0, "dynamic_lapses": False, "lapse_rate": 0.5}
    book = one_fund(fund | {"realised": 0, "release": 1}, **keys)
    policies = value(book, lognormal_model(0.0) | flat(0.0))["p"]
    assert policies.flows[0][0] == pytest.approx(50 * (1 + 0.9 * 0.15))


def test_the_spread_shock_reaches_the_funds_bonds_and_credit_indices(tmp_path):
    """With no share in the return and no lapses, shareholders bear all of the regulation's loss.

    That is 1.4% a year of modified duration at step 2, and 2.5% at step 3, up to five years.
    """
    bond = {"notional": 100, "coupon": 0.0, "maturity": 4, "rating": "A", "price": 80}
    index = {"asset": "credit_BBB_1", "market_value": 30}
    fund = {"bonds": [bond], "holdings": [index], "share": 0}
    model = flat(0.02) | {"credit": credit_table()}
    write_toml(tmp_path / "model.toml", model)
    write_toml(tmp_path / "run.toml", {"model": "model.toml", "scenarios": 200, "years": 10})
    write_toml(tmp_path / "book.toml", one_fund(fund, dynamic_lapses=False))
    job = {"run": "run.toml", "book": "book.toml", "out": "out", "method": "standard-formula"}
    job |= {"rules": "2016", "symmetric_adjustment": 0}
    capital = esg.run_capital(write_toml(tmp_path / "job.toml", job))
    assert capital.modules["spread"] == pytest.approx(80 * 0.014 * 4 * 0.8**0.25 + 30 * 0.025)


@pytest.mark.parametrize("lost", [0.15, 1.0])
def test_nothing_leaks_after_a_spread_shock(tmp_path, lost):
    model, book = Model.parse(model_with_credit()), Book.parse(book_of(tmp_path, *random_case(7)))
    lines, before = book.holdings[0].lines, valued(book, model).assets.value
    shocked = lines[0].all_after_spread_shock(lines, model, lambda *_: lost)[0].fund
    tables = book_of(tmp_path, random_case(7)[0], shocked)
    result = valued(Book.parse(tables), model)
    equity = shocked.holdings[0].market_value
    assert result.assets.value == pytest.approx(equity + (before - equity) * (1 - lost))
    assert result["p"].parts["leak"].intrinsic_value == pytest.approx(0, abs=1e-9)


def test_a_dollar_fund_with_rated_bonds_leaks_nothing():
    holdings = [{"asset": name, "market_value": 30} for name in ("stocks", "credit_BB_5")]
    bond = {"notional": 50, "coupon": 0.04, "maturity": 4, "rating": "BB", "price": 100}
    keys = {"maturity": 12, "currency": "USD", "lapse_rate": 0.05}
    keys |= {"expense_per_policy": 0.5, "expense_index": "cpi"}
    book = one_fund({"holdings": holdings, "bonds": [bond]}, **keys)
    model = two_economies() | {"credit": credit_table()}
    result = value(book, model, 10_000, steps_per_year=4)
    assert result.assets.value == pytest.approx(0.9 * 110)
    assert near(result["p"].parts["leak"], 0)

    model["correlation"]["pairs"].append(["credit", "USD.fx", 0.3])
    with pytest.raises(InputError, match="hold a credit index"):
        value(book, model)


def test_bonds_from_a_file(tmp_path):
    (tmp_path / "bonds.csv").write_text(
        "ISIN,Notional,Coupon,Maturity,Rating,Clean price\n"
        "X,60,2%,2027-12-31,,\nY,50,3%,2030-12-31,BBB,97.5\n"
    )
    bonds = [
        {"notional": 60, "coupon": 0.02, "maturity": 2},
        {"notional": 50, "coupon": 0.03, "maturity": 5, "rating": "BBB", "price": 97.5},
    ]
    file = {"file": str(tmp_path / "bonds.csv")}
    with pytest.raises(InputError, match=r"set date = "):
        value(one_fund({"bonds": file}))
    from_file = value(one_fund({"bonds": file | {"date": "2025-12-31"}}))
    assert figures(from_file) == figures(value(one_fund({"bonds": bonds})))


def test_negative_coupons_are_paid_every_year():
    bond = {"notional": 100, "coupon": -0.002, "maturity": 5}
    assert value(one_fund({"bonds": [bond]}), flat(0.0)).assets.value == pytest.approx(99)


def test_a_fund_on_the_markets_curve_has_both_its_sides_on_it():
    model = rates_model(HULL_WHITE, ADJUSTED_CURVE) | {"credit": credit_table()}
    usual, result = (
        value(one_fund({"bonds": BONDS}, **keys), model) for keys in ({}, {"discounting": "market"})
    )
    assert result.assets.value == pytest.approx(usual.assets.value)
    assert result.own_funds.value == pytest.approx(result["p"].parts["shareholders"].value)
    assert result.own_funds.intrinsic_value < usual.own_funds.intrinsic_value


def test_the_run_says_how_it_has_valued_the_funds_bonds(tmp_path):
    (tmp_path / "bonds.csv").write_text(
        "notional,coupon,maturity,rating,market_value,price\n60,0.02,9,,,\n50,0.03,5,A,0.049,98\n"
    )
    book = one_fund({"bonds": {"file": str(tmp_path / "bonds.csv")}})
    with pytest.warns(esg.EsgWarning) as caught:
        result = value(book, rates_model(HULL_WHITE, ADJUSTED_CURVE) | {"credit": credit_table()})
    said = "\n".join([*(str(warning.message) for warning in caught), *result.to_json()["notes"]])
    for text in (
        "1 row(s) have both a market value and a price",
        "the market value of the fund's bond 2 is 0.000",
        "the fund's bonds are valued on the market's curve",
        "1 can default by their rating, and 1 start from their own market value",
    ):
        assert text in said


@pytest.mark.parametrize("maturity", [0.1, 0.5, 0.9])
def test_a_rated_payment_within_the_first_year_keeps_its_value(maturity):
    """The bill is all that the fund has, so that a bias of the bridge to its date would show."""
    model = Model.parse(rates_model(HULL_WHITE, ADJUSTED_CURVE) | {"credit": credit_table()})
    bill = {"notional": 100, "coupon": 0, "maturity": maturity, "rating": "BB"}
    book = Book.parse(one_fund({"bonds": [bill]}, maturity=1))
    leak = valued(book, model, 20_000)["p"].parts["leak"]
    # The manual gives 1e-4 of the payment as the bridge's bias, down to the rating B.
    assert abs(leak.value) < 4 * leak.standard_error + 1e-4 * 100
    assert leak.standard_error < 0.01
    assert leak.intrinsic_value == pytest.approx(0, abs=1e-10)
