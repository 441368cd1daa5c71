import json

import numpy as np
import pytest
from examples import full_model, lognormal_model
from funds import POLICY, flat, near, value
from support import ROOT, write_toml
from support import esg as command

import esg
from esg.batch.stresses import Stress
from esg.errors import InputError
from esg.models.model import Model
from esg.models.prices import black
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation
from esg.valuation.books.book import Book
from esg.valuation.valuer import value_book

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
EXAMPLE = ROOT / "valuation" / "with-profits.book.toml"
BOND = {"notional": 1, "coupon": 0.02, "maturity": 5}


@pytest.mark.parametrize("controls", [True, False])
def test_a_fund_of_equity_at_market_is_a_yearly_ratchet(controls):
    """Each year pays 1 + g + share · max(S′/S − 1 − g/share, 0), independently of the others."""
    fund = {"share": 0.8, "release": 1, "realised": 1}
    fund["holdings"] = [{"asset": "equity", "market_value": 100}]
    mortality = {"first_age": 50, "rates": [0.01 * k for k in range(1, 13)]}
    keys = {"maturity": 10, "age": 52, "mortality": mortality, "lapse_rate": 0.05}
    policy = POLICY | keys | {"fund": fund, "dynamic_lapses": False}
    model = lognormal_model(0.15, dividend_yield=0.02) | flat(0.03)
    run = {"model": model, "scenarios": 40_000, "years": 10, "steps_per_year": 1}
    found = esg.value({"products": [policy], "control_variates": controls}, run=run)
    growth = 1.01 + 0.8 * black("call", 1.03, 1 + 0.01 / 0.8, 0.15, 1)
    stay = np.cumprod([1, *(0.95 * (1 - 0.01 * k) for k in range(3, 12)), 0])
    best, least = (-100 * np.diff(stay) @ (g / 1.03) ** np.arange(1, 11) for g in (growth, 1.01))
    product = found["p"]
    assert near(product, best) and product.standard_error < 0.3
    assert product.parts["guaranteed"].value == pytest.approx(least)
    assert near(product.parts["discretionary"], best - least)
    assert near(product.parts["shareholders"], 100 - best)
    assert near(found.own_funds, 100 - best)
    assert near(product.parts["leak"], 0)


@pytest.mark.parametrize(
    ("rate", "volatility", "guaranteed", "fair_share"),
    [
        (0.05, 0.15, 0.02, 0.4672707),
        (0.05, 0.15, 0, 0.5676503),
        (0.03, 0.1, 0.01, 0.4522195),
        (0.1, 0.15, 0.03, 0.7401768),
    ],
)
def test_a_participating_endowment_is_worth_its_premium_at_the_fair_share(
    rate, volatility, guaranteed, fair_share
):
    """The shares solve a closed form, and were computed outside the product."""
    fund = {"share": fair_share, "release": 1, "realised": 1}
    fund["holdings"] = [{"asset": "equity", "market_value": 1}]
    keys = {"savings": 1, "maturity": 10, "guaranteed_rate": guaranteed, "dynamic_lapses": False}
    model = lognormal_model(volatility)
    model["nominal"]["curve"] = {"flat": rate, "compounding": "continuous"}
    book = {"products": [POLICY | keys | {"fund": fund}]}
    result = value(book, model, 2**15, years=10, sampler="sobol")["p"]
    assert near(result, 1) and result.standard_error < 5e-4


def test_a_large_buffer_pays_the_zero_rate_of_the_expected_term():
    """Whatever the term of new bonds, a lapse in year 1 gets the 5-year rate, one year forward."""
    fund = {"share": 0, "buffer": 50, "release": 0, "expected_term": 5, "bond_term": 12}
    fund["bonds"] = [{"notional": 150, "coupon": 0.03, "maturity": 4}]
    book = {"products": [POLICY | {"fund": fund, "lapse_rate": 0.1}]}
    model = lognormal_model()
    today, later = Model.parse(model).nominal.curve.discount([1, 6])
    assert value(book, model)["p"].flows[0][0] == pytest.approx(10 * (today / later) ** (1 / 5))


def test_indexed_expenses_and_premiums_are_annuities():
    """Without dynamic lapses, they are worth their real and nominal zero-coupon bonds."""
    keys = {"maturity": 12, "count": 3, "lapse_rate": 0.1, "dynamic_lapses": False}
    keys |= {"expense_per_policy": 2, "expense_index": "cpi", "expense_inflation": 0.01}
    keys["regular_premium"] = 5
    keys["fund"] = {"share": 0.9, "holdings": [{"asset": "equity", "market_value": 300}]}
    book = {"products": [POLICY | keys], "control_variates": False}
    parts = value(book, full_model(), 4000)["p"].parts
    model, years = Model.parse(full_model()), np.arange(1, 13)
    expenses = 3 * 2 * 0.9 ** (years - 1) * 1.01**years @ model.real.curve.discount(years)
    premiums = 3 * 5 * 0.9 ** years[:-1] @ model.nominal.curve.discount(years[:-1])
    for part, expected in ((parts["expenses"], expenses), (parts["premiums"], premiums)):
        assert near(part, expected) and part.standard_error < 0.002 * expected


def test_guaranteed_benefits_are_all_there_is_without_a_share():
    keys = {"maturity": 8, "lapse_rate": 0.1, "surrender_charge": 0.05, "guaranteed_rate": 0.02}
    keys |= {"regular_premium": 10, "premium_charge": 0.04, "premium_years": 5}
    keys["fund"] = {"share": 0, "holdings": [{"asset": "equity", "market_value": 100}]}
    parts = value({"products": [POLICY | keys]}, full_model())["p"].parts
    assert parts["discretionary"].value == pytest.approx(0, abs=1e-10)


def test_four_years_by_hand():
    """A 5% bond, booked at 108, on a flat curve of 4%. The fund only ever sells."""
    bond = {"notional": 100, "coupon": 0.05, "maturity": 4, "book_value": 108}
    keys = {"fee": 0.002, "lapse_rate": 0.15, "guaranteed_rate": 0.021, "maturity": 4}
    keys |= {"regular_premium": 2, "premium_years": 2, "premium_charge": 0.05}
    keys |= {"expense_per_policy": 0.2, "expense_inflation": 0.03, "expense_rate": 0.001}
    keys |= {"surrender_charge": [0.04, 0.02], "fund": {"share": 0.5, "buffer": 3, "bonds": [bond]}}
    run = {"model": flat(0.04), "scenarios": 4, "years": 4}
    result = esg.value({"products": [POLICY | keys]}, run=run)["p"]

    held, book, savings, buffer, in_force, opening_book = 100, 108, 100, 3, 1, 108
    net_outgo, dividends = [], []
    for year, charge in enumerate([0.04, 0.02, 0, 0], 1):
        left = 4 - year
        book += (held - book) / (left + 1)
        coupon, market = 0.05 * held, held * (1 + 0.01 * (1 - 1.04**-left) / 0.04)
        available = buffer / savings + 0.5 * (book + coupon - opening_book) / opening_book
        indicated = max(min(available, 0.04) - 0.002, 0.021)
        leaving = 0.15 + 7.5 * max(0.04 - indicated - 0.01, 0) if left else 1
        expenses = 0.2 * 1.03**year * in_force + 0.001 * savings
        in_force *= 1 - leaving
        premiums = 2 * in_force if year <= 2 else 0
        kept = ((1 - leaving) * (market + coupon) + premiums) / market
        available += 0.5 * (1 - kept) * (market - book) / opening_book
        offered = min(available, 0.04)
        grown = savings * (1 + max(offered - 0.002, 0.021))
        kept *= (savings + buffer) / opening_book
        buffer = (available - offered) * savings
        benefits = leaving * grown * (1 - charge) if left else grown + buffer
        savings = (1 - leaving) * grown + 0.95 * premiums
        opening_book = savings + buffer if left else 0
        remaining = opening_book + kept * (market - book)
        net_outgo.append(benefits + expenses - premiums)
        dividends.append(market + coupon - net_outgo[-1] - remaining)
        held, book = held * remaining / market, book * remaining / market
    assert indicated == 0.021  # the guarantee is at work
    np.testing.assert_allclose(result.flows[0], net_outgo, rtol=1e-12)
    np.testing.assert_allclose(result.parts["shareholders"].flows[0], dividends, rtol=1e-10)
    assert result.parts["leak"].value == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(
    "stress", [{}, {"curve": 0.03, "hold": "real"}, {"curve": "solvency2-down", "equity": -0.4}]
)
def test_nothing_leaks_on_the_full_model(stress):
    base, book = Model.parse(full_model()), Book.read(EXAMPLE)
    model = Stress.parse({"name": "s", **stress}).apply(base) if stress else base
    source = Simulation.parse(model.tables(), scenarios=6000, years=35)
    found = value_book(book.after_shock(base, model), source, Workers(), parts=True)
    savings, parts = found["Savings"], found["Savings"].parts
    assert near(parts["leak"], 0) and parts["leak"].standard_error < 0.003 * found.assets.value
    assert savings.value + parts["shareholders"].value == pytest.approx(found.assets.value)
    outgo = sum(parts[name].value for name in ("guaranteed", "discretionary", "expenses"))
    assert outgo - parts["premiums"].value == pytest.approx(savings.value)
    assert savings.points.values.sum() == pytest.approx(savings.value)
    assert savings.time_value > 0
    prices = model.nominal.curve.discount(np.arange(1, 16))
    ladder = [(20e3, 0.012, 2), (25e3, 0.018, 5), (25e3, 0.027, 9), (18e3, 0.034, 15)]
    bonds = sum(n * (prices[t - 1] + coupon * prices[:t].sum()) for n, coupon, t in ladder)
    assert found.assets.value == pytest.approx(bonds + 17_000 * (1 + stress.get("equity", 0)))


def test_from_the_command_line_to_capital(tmp_path):
    write_toml(
        tmp_path / "model.toml",
        lognormal_model(rates={"model": "hull-white", "a": 0.05, "sigma_r": 0.007}),
    )
    run = write_toml(
        tmp_path / "run.toml",
        {"model": "model.toml", "scenarios": 500, "years": 35, "steps_per_year": 1},
    )
    outputs = ["--report", tmp_path / "r.html", "--csv", tmp_path / "v.csv", "--sensitivities"]
    assert "Savings: discretionary" in command("value", EXAMPLE, "--run", run, *outputs).stdout
    assert all("Savings: leak" in (tmp_path / name).read_text() for name in ("r.html", "v.csv"))
    value = json.loads(command("value", EXAMPLE, "--run", run, "--json").stdout)
    job = {"run": "run.toml", "book": str(EXAMPLE), "out": "out", "method": "standard-formula"}
    job |= {"rules": "2016", "symmetric_adjustment": 0, "classes": {"equity": "type-1"}}
    found = esg.run_capital(write_toml(tmp_path / "job.toml", job))
    assert found.own_funds == pytest.approx(value["products"][0]["parts"]["shareholders"]["value"])
    assert 0 < found.modules["equity"] < 0.39 * 17_000  # the policyholders bear a part


def test_a_thousand_points_are_as_one(tmp_path):
    (tmp_path / "points.csv").write_text("savings\n" + "0.1\n" * 1000)
    policy = POLICY | {"fund": {"share": 1, "holdings": [{"asset": "equity", "market_value": 105}]}}
    run = {"model": lognormal_model(), "scenarios": 2000, "years": 3, "steps_per_year": 1}
    one, many = (
        esg.value({"products": [policy | keys], "control_variates": False}, run=run).own_funds
        for keys in ({}, {"model_points": str(tmp_path / "points.csv")})
    )
    assert many.value == pytest.approx(one.value)


def test_tables_from_files(tmp_path):
    (tmp_path / "q.csv").write_text("Age;qx (%)\n60;1,5\n61;2\n62;3\n")
    (tmp_path / "ladder.csv").write_text("ISIN,Notional,Coupon,Maturity\nX,60,2%,2\nY,50,3%,5\n")
    bonds = [
        {"notional": 60, "coupon": 0.02, "maturity": 2},
        {"notional": 50, "coupon": 0.03, "maturity": 5},
    ]
    inline = {
        "mortality": {"first_age": 60, "rates": [0.015, 0.02, 0.03]},
        "fund": {"share": 1, "bonds": bonds},
    }
    files = {"mortality": {"file": "q.csv"}, "fund": {"share": 1, "bonds": {"file": "ladder.csv"}}}
    first, second = (
        Book.read(write_toml(tmp_path / "b.toml", {"products": [POLICY | {"age": 60} | keys]}))
        for keys in (inline, files)
    )
    assert first.holdings[0].lines == second.holdings[0].lines


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"age": 60}, "age and mortality go together"),
        ({"age": 60, "mortality": {"first_age": 59, "rates": [0.1] * 3}}, "60 to 62 are needed"),
        ({"fund": {"share": 0.9}}, "the fund is empty"),
        ({"fund": {"share": 90, "holdings": []}}, "share: must be less than or equal to 1"),
        ({"fund": {"share": 1, "holdings": [{"asset": "gold", "market_value": 1}]}}, "gold"),
        ({"surrender_charge": 3}, "surrender_charge: must be less than or equal to 1"),
        ({"surrender_charge": [0.03, 2]}, "surrender_charge item 2: must be less than or equal"),
        ({"expense_index": "cpi"}, "cpi"),
        ({"fund": {"share": 1, "bonds": [BOND | {"rating": "A"}]}}, "add a .credit. table"),
        ({"fund": {"share": 1, "bonds": [BOND | {"price": 99, "market_value": 1}]}}, "not both"),
        ({"side": "asset"}, "are liabilities"),
        ({"dynamic_lapses": {"gaps": [0.01, 0], "rates": [0, 0]}}, "rising gaps"),
    ],
)
def test_bad_input(keys, message):
    policy = POLICY | {"fund": {"share": 1, "holdings": [{"asset": "equity", "market_value": 1}]}}
    run = {"model": lognormal_model(), "scenarios": 4, "years": 3}
    with pytest.raises(esg.InputError, match=message):
        esg.value({"products": [policy | keys]}, run=run)


def test_an_error_is_placed_in_the_first_row_or_in_the_product(tmp_path):
    (points := tmp_path / "points.csv").write_text("savings,maturity\n,5\n10,5\n")
    fund = {"share": 0.9, "holdings": [{"asset": "equity", "market_value": 10}]}
    product = {"name": "p", "type": "with-profits", "guaranteed_rate": 0, "fund": fund}
    product["model_points"] = str(points)
    with pytest.raises(InputError, match=r"points.csv, line 2: savings is missing"):
        Book.parse({"products": [product]})
    points.write_text("savings,maturity\n10,5\n")
    with pytest.raises(InputError, match=r"product 'p': fund.share"):
        Book.parse({"products": [product | {"fund": fund | {"share": 90}}]})


def test_columns_that_only_resemble_the_keys_for_premiums_and_expenses_are_not_read(tmp_path):
    (tmp_path / "points.csv").write_text("savings,premium,expenses,surrender\n100,5,1,0.1\n")
    policy = POLICY | {"fund": {"share": 0.9, "bonds": [BOND]}}
    with pytest.warns(esg.EsgWarning, match="not used: 'premium', 'expenses', 'surrender'"):
        table = value({"products": [policy | {"model_points": str(tmp_path / "points.csv")}]})
    assert table["p"].value == pytest.approx(value({"products": [policy]})["p"].value)
