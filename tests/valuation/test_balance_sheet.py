"""Assets beside liabilities, against prices that are written out here."""

import csv
import json

import numpy as np
import pytest
from examples import HULL_WHITE, PUT, lognormal_model, simulated
from scipy.linalg import expm
from support import assert_within, write_toml
from support import esg as command
from worlds import credit_table, two_economies

import esg
from esg.models.model import Model
from esg.valuation.books.book import Book, Holding
from esg.valuation.pricer import Pricer
from esg.valuation.product import Product

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")


def market(rate=0.03, fx=0.9, spot=100, **credit):
    tables = two_economies()
    tables["nominal"] = HULL_WHITE | {"curve": {"flat": rate}}
    tables["economies"]["USD"]["fx"]["spot"] = fx
    tables["assets"]["equity"] = {"model": "black-scholes", "spot": spot, "volatility": 0.2}
    tables["assets"]["equity"]["dividend_yield"] = 0.03
    return tables | {"credit": credit_table(**credit)}


def run_of(model, **keys):
    return {"model": model, "scenarios": 200, "years": 5, "steps_per_year": 2} | keys


BOND = {"type": "bond", "side": "asset", "notional": 100, "coupon": 0.04, "maturity": 7.25}
ASSETS = [
    BOND | {"name": "government"},
    BOND | {"name": "rated", "rating": "BB"},
    BOND | {"name": "treasury", "currency": "USD", "count": 2},
    BOND | {"name": "yankee", "currency": "USD", "rating": "BB"},
    {"name": "stocks", "type": "holding", "side": "asset", "asset": "stocks", "amount": 50},
    {"name": "equity", "type": "holding", "side": "asset", "asset": "equity", "amount": 70},
    {"name": "index", "type": "holding", "side": "asset", "asset": "credit_BB_5", "amount": 30},
]
FLOWS = {"name": "flows", "type": "cash-flows", "amounts": [-20, 0, 100, 0, 0, 0, 0, 300]}
TIMES, COUPONS = np.arange(8) + 0.25, np.array([4.0] * 7 + [104])


def repaid(model, times):
    """For BB, on a clock that runs at exactly 2."""
    generator = np.vstack([Model.parse(model).credit.generator(), np.zeros(5)])
    return np.array([1 - 0.6 * expm(2 * t * generator)[2, -1] for t in times])


def test_exact_values_own_funds_and_durations():
    model = market(start=2, theta=2, sigma=0)
    found = esg.value({"products": [*ASSETS, FLOWS, PUT]}, run=run_of(model))
    home, dollar, shares = COUPONS / 1.03**TIMES, 0.9 * COUPONS / 1.04**TIMES, repaid(model, TIMES)
    values = [home.sum(), home @ shares, 2 * dollar.sum(), dollar @ shares, 45, 70, 30]
    owed = -20 / 1.03 + 100 / 1.03**3 + 300 / 1.03**8
    assert [x.value for x in found.products[:-1]] == pytest.approx([*values, owed], rel=1e-9)
    assert {(x.standard_error, x.time_value) for x in found.products[:-1]} == {(0, 0)}
    assert found.total.value == pytest.approx(owed + found["put"].value)
    assert found.own_funds.value == pytest.approx(sum(values) - found.total.value)
    assert found.own_funds.standard_error == found["put"].standard_error > 0
    assert found["flows"].flows[0] == pytest.approx(FLOWS["amounts"])

    slopes = [(home @ TIMES) / 1.03, (home * shares) @ TIMES / 1.03, 2 * (dollar @ TIMES) / 1.04]
    slopes += [(dollar * shares) @ TIMES / 1.04, 30 * 5 / 1.03]
    assert found.assets.duration == pytest.approx(sum(slopes) / sum(values), rel=1e-4)


def test_a_hedge_cancels_the_error_of_what_it_hedges():
    hedge = PUT | {"name": "hedge", "side": "asset"}
    found = esg.value({"products": [PUT, hedge]}, run=run_of(market()))
    assert found.total.standard_error > 0
    assert (found.own_funds.value, found.own_funds.standard_error) == (0, 0)


@pytest.mark.parametrize("outputs", [1, 4])
def test_the_flows_along_paths_are_worth_the_exact_value(outputs):
    paths = simulated(
        market(), scenarios=8000, years=2, steps_per_year=12, outputs_per_year=outputs
    )
    for holding in Book.parse({"products": [*ASSETS, FLOWS]}).holdings:
        terms = holding.lines, paths.run, paths.model, False
        ((_, values),) = Pricer(*terms).price(paths)
        assert values[0, 0].std() > 1e-4
        assert_within(values[0, 0], Pricer(*terms, exact=True).known[0])


def test_a_foreign_bond_whose_defaults_move_with_its_currency_is_simulated():
    model = market()
    model["correlation"]["pairs"] += [["credit", "USD.fx", -0.7], ["credit", "nominal.r", 0.0]]
    bond = BOND | {"name": "b", "currency": "USD", "rating": "BB", "coupon": 0, "maturity": 5}
    run = {"scenarios": 4000, "years": 5}
    found = esg.value({"products": [bond]}, run={"model": model, **run})["b"]
    paths = simulated(model, **run, seed=2)
    lost = 60 * (1 - paths.survival("BB", 5)) * paths.deflator(5, "USD")
    assert_within(90 / 1.04**5 - lost, found.value, allow=4 * found.standard_error)
    apart = esg.value({"products": [bond]}, run=run_of(market()))["b"]
    assert found.value - apart.value > 10 * found.standard_error > 0


def test_stresses_move_each_asset_as_its_market_does(tmp_path):
    write_toml(tmp_path / "model.toml", market())
    write_toml(tmp_path / "run.toml", run_of("model.toml", empirical_martingale=True))
    write_toml(tmp_path / "book.toml", {"products": [*ASSETS, FLOWS, PUT]})
    stresses = [
        {"name": "fx", "fx": {"USD": -0.25}},
        {"name": "equity", "equity": -0.4},
        {"name": "spreads", "spreads": 0.01},
    ]
    job = {"run": "run.toml", "book": "book.toml", "out": "out", "steps": ["value"]}
    job = write_toml(tmp_path / "job.toml", job | {"stresses": stresses})
    base, *cases = json.loads(command("batch", job, "--json").stdout)["cases"]
    before = np.array([row["value"] for row in base["products"]])
    fx, equity, spreads = ([row["change"] for row in case["products"]] / before for case in cases)
    assert fx[:8] == pytest.approx([0, 0, -0.25, -0.25, -0.25, 0, 0, 0])
    assert equity[:8] == pytest.approx([0, 0, 0, 0, -0.4, -0.4, 0, 0])
    rate = 0.03 + Model.parse(market()).credit.spreads(Model.parse(market()).nominal.curve, 5)[2, 0]
    assert spreads[6] == pytest.approx(((1 + rate) / (1.01 + rate)) ** 5 - 1, rel=1e-4)
    assert spreads[1] < -0.04 and spreads[0] == 0
    for case in cases:
        change = case["assets"]["change"] - case["total"]["change"]
        assert case["own_funds"]["change"] == pytest.approx(change)

    # The interval of a change allows for the gap of a corrected run, as a sensitivity's does.
    book = {"products": [PUT], "sensitivities": {"rates": 0, "equity": -0.4, "spreads": 0}}
    change = esg.value(book, run=tmp_path / "run.toml").total.sensitivities["equity -40%"]
    put = cases[1]["products"][-1]
    assert change.gap and (put["change_lower_95"], put["change_upper_95"]) == pytest.approx(
        change.interval, rel=1e-9
    )


def test_tables_of_assets_and_what_the_command_shows(tmp_path):
    (tmp_path / "bonds.csv").write_text(
        "name,notional,coupon,maturity,rating,currency\na,100,4%,7.25,,\nb,100,4%,7.25,BB,USD\n"
    )
    (tmp_path / "flows.csv").write_text("name,amount_1,amount_2,amount_3\nx,-20,0,100\ny,5,,\n")
    (tmp_path / "held.csv").write_text("name,asset,amount\ns,stocks,50\ne,equity,70\n")
    products = [
        {"name": "bonds", "type": "bond", "side": "asset", "model_points": "bonds.csv"},
        {"name": "held", "type": "holding", "side": "asset", "model_points": "held.csv"},
        {"name": "Own funds", "type": "cash-flows", "model_points": "flows.csv"},
    ]
    book = write_toml(tmp_path / "book.toml", {"products": products})
    write_toml(tmp_path / "model.toml", market())
    run = write_toml(tmp_path / "run.toml", run_of("model.toml"))
    files = "--csv", tmp_path / "v.csv", "--report", tmp_path / "r.html"
    shown = command("value", book, "--run", run, *files).stdout
    rows = {row["name"]: row for row in csv.DictReader((tmp_path / "v.csv").open())}
    alone = esg.value({"products": [ASSETS[0], ASSETS[3]]}, run=run).assets.value
    wanted = alone + 115 - (100 / 1.03**3 - 15 / 1.03)
    assert float(rows["Own funds (book)"]["value"]) == pytest.approx(wanted)
    assert f"{wanted:.4f}" in shown and f"{wanted:.4f}" in (tmp_path / "r.html").read_text()

    (tmp_path / "held.csv").write_text("asset,amount,side\nstocks,5,asset\nequity,7,liability\n")
    assert "differ in side" in command("value", book, "--run", run).stderr


def test_the_terminal_has_the_sums_of_many_sensitivities_and_the_report_all(tmp_path):
    book = write_toml(tmp_path / "book.toml", {"products": ASSETS})
    write_toml(tmp_path / "model.toml", market())
    run = write_toml(tmp_path / "run.toml", run_of("model.toml"))
    flags = "--sensitivities", "--report", tmp_path / "r.html"
    shown = command("value", book, "--run", run, *flags).stdout.split("Change in value")[1]
    assert "Own funds" in shown and "yankee" not in shown and "the 7 products" in shown
    html = (tmp_path / "r.html").read_text("utf-8")
    assert all(f"<th>{asset['name']}</th>" in html for asset in ASSETS)


@pytest.mark.parametrize(
    ("product", "words"),
    [
        (ASSETS[0] | {"currency": "GBP"}, "unknown currency 'GBP'"),
        (ASSETS[0] | {"rating": "AA"}, "unknown rating 'AA'"),
        (ASSETS[4] | {"currency": "EUR"}, "counted in USD"),
        (ASSETS[4] | {"asset": "USD.fx"}, "not an asset"),
        (ASSETS[4] | {"asset": "credit_AA_5"}, "unknown rating 'AA'"),
        (PUT | {"currency": "GBP"}, "unknown currency 'GBP'"),
    ],
)
def test_bad_products_are_refused(tmp_path, product, words):
    write_toml(tmp_path / "model.toml", market())
    run = write_toml(tmp_path / "run.toml", run_of("model.toml"))
    result = command(
        "value", write_toml(tmp_path / "b.toml", {"products": [product]}), "--run", run
    )
    assert result.exit_code == 2 and words in result.stderr and product["name"] in result.stderr


def test_real_world_scenarios_are_refused_by_name(tmp_path):
    write_toml(tmp_path / "model.toml", market())
    run = write_toml(tmp_path / "views.toml", run_of("model.toml", measure="real-world"))
    book = write_toml(tmp_path / "book.toml", {"products": [FLOWS]})
    job = write_toml(tmp_path / "job.toml", {"run": "views.toml", "book": "book.toml", "out": "o"})
    esg.generate(run, tmp_path / "views")
    for words in ([book, "--run", run], [book, "--scenarios", tmp_path / "views"], [job]):
        result = command("value" if len(words) > 1 else "batch", *words)
        assert result.exit_code == 2 and "views" in result.stderr and "real-world" in result.stderr
    assert not (tmp_path / "o").exists()


def test_a_plug_in_keeps_its_own_side_and_currency():
    class Trade(Product):
        side: str
        currency: str

        def payment_times(self):
            return [1]

        def cash_flows(self, paths):
            return np.ones(len(paths))

    line = Trade(name="t", type="trade", side="asset", currency="USD")
    assert line.paid_in(Model.parse(market())) is None
    assert Holding("t", (line,)).side == "liability"


def test_a_table_of_policies_may_carry_labels_that_are_not_keys(tmp_path):
    def value(text):
        (tmp_path / "points.csv").write_text(text)
        book = {"products": [PUT | {"model_points": str(tmp_path / "points.csv")}]}
        return esg.value(book, run=run_of(lognormal_model()))

    labelled = value("strike,size,side,Currency\n90,3,long,EUR\n110,4,short,EUR\n")
    assert labelled.total.value == value("strike\n90\n110\n").total.value
    assert any("EUR is taken for the home currency" in text for text in labelled.warnings)
    with pytest.raises(esg.InputError, match="unknown currency"):
        value("strike,currency\n90,EUR\n110,USD\n")
