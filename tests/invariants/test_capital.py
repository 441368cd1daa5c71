"""The invariants of a book, through the standard formula and through one-year capital.

A random book holds every product type. Runs share their random numbers, so where two books are the
same in substance, their figures agree far within their errors, and no type can hide behind the
others.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from invariants import books
from invariants.books import single
from support import write_toml

from esg import run_capital

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

STANDARD, ONE_YEAR = "standard-formula", "one-year"
KEYS = {
    STANDARD: {"rules": "2027", "symmetric_adjustment": 0, "hold": "breakeven"},
    ONE_YEAR: {"precision": 0.05, "max_paths": 2**14},  # the fewest paths that it takes
}
both_methods = pytest.mark.parametrize("method", [STANDARD, ONE_YEAR])
ANNUAL = {"steps_per_year": 1, "outputs_per_year": 1}


def only(*tables, **changes):
    """The books' model with its rates and just these other tables, which is quicker."""
    return {key: books.MODEL[key] for key in ("currency", "nominal", *tables)} | changes


@pytest.fixture
def capital(tmp_path):
    def run(method, portfolios, model=books.MODEL, run=None, **keys):
        books.write_run(tmp_path, model, **run or {})
        job = {"run": "run.toml", "book": books.write_book(tmp_path, portfolios).name, "out": "out"}
        if method == STANDARD:
            job["classes"] = dict.fromkeys(model.get("assets", ()), "type-1")
        file = write_toml(tmp_path / "job.toml", job | {"method": method} | KEYS[method] | keys)
        return run_capital(file, threads=1).to_json()

    return run


def figures(result, by_product=True):
    """All of a result's amounts, by name."""
    amounts = {key: result[key] for key in ("own_funds", "scr")}
    if result["method"] == ONE_YEAR:
        amounts |= {f"quantile {row['level']}": row["loss"] for row in result["quantiles"]}
        return amounts | {key: result[key] for key in ("expected_shortfall", "mean_loss")}
    amounts |= {key: result[key] for key in ("gross_scr", "loss_absorption")}
    amounts |= result["interest_readings"]["each"]["losses"] if by_product else {}
    for shock in result["shocks"]:
        amounts |= {f"{shock['name']}: {key}": shock[key] for key in ("loss", "gross_loss")}
        if by_product:
            amounts |= {f"{shock['name']}: {x}": change for x, change in shock["changes"].items()}
    return amounts


def assert_same(first, second, factor=1, by_product=True):
    expected = {key: factor * value for key, value in figures(first, by_product).items()}
    assert abs(first["scr"]) > 0.01
    # Rounding can tip a tie between two terms of a fit, which moves it by far less than its error.
    share = 1e-4 if first.get("fit") else 1e-6
    assert figures(second, by_product) == pytest.approx(expected, abs=share * abs(first["scr"]))


@pytest.mark.parametrize(("method", "seed"), [(STANDARD, 2), (ONE_YEAR, 1)])
def test_rewriting_the_points_changes_nothing_and_doubling_them_doubles_all(capital, method, seed):
    """Empty points are added, and all are split, merged, reordered and doubled, in one go."""
    changes = (
        books.merged_into_amounts,
        books.split_by_count,
        books.with_empty_points,
        books.reordered,
        books.doubled,
    )
    assert set(changes) >= set(books.NEUTRAL_CHANGES)
    book = [  # a swaption is on a notional of 1, and would be lost among the others
        books.scaled(own, 1000) if own.type == "swaption" else own
        for own in books.random_book(seed)
    ]
    changed = [reduce(lambda points, change: change(points), changes, own) for own in book]
    assert_same(*(capital(method, own, books.SMILE_MODEL) for own in (book, changed)), factor=2)


@both_methods
def test_an_asset_and_the_equal_liability_cancel(capital, method):
    book = [own for own in books.random_book(3, size=3) if own.type != "with-profits"]
    result = capital(method, [side for own in book for side in books.with_its_opposite(own)])
    amounts = list(figures(result, by_product=False).values())
    assert np.abs(amounts).max() < 1e-9 * result["assets"]


def test_a_funds_assets_are_shared_out_under_every_shock(capital):
    """Gross, the discretionary benefits stay put, so the fund's whole fall is borne by others."""
    fund = books.random_portfolio("with-profits", seed=4)
    fund = replace(fund, common=fund.common | {"dynamic_lapses": False})
    result = capital(STANDARD, [fund], only("assets", "credit"))
    for shock in result["shocks"]:
        changes = shock["changes"]
        assert shock["loss"] == pytest.approx(
            changes["with-profits"] - changes["with-profits: fund"]
        )
        if shock["module"] != "interest":  # only rates move the guaranteed benefits
            error = result["gross_module_standard_errors"][shock["module"]]
            fall = -changes["with-profits: fund"]
            assert shock["gross_loss"] == pytest.approx(fall, abs=4 * error)
            assert 0 < shock["loss"] < fall


@both_methods
def test_the_same_cash_flows_need_the_same_capital(capital, method):
    """All pairs go into one book, each at a size of its own, so that two errors cannot cancel."""
    ways = [], []
    for number, pair in enumerate(books.SAME_FLOWS.values()):
        if method == ONE_YEAR and pair[0][0].type == "indexed-benefit":
            continue  # one way is fitted and the other exact; it has a test of its own below
        for book, portfolios in zip(ways, pair, strict=True):
            for own in portfolios:
                points = tuple(point | {"count": 1 + number / 7} for point in own.points)
                book.append(replace(own, points=points, name=f"product {len(book)}"))
    first, second = (capital(method, book) for book in ways)
    assert_same(first, second, by_product=False)


def assert_within_errors(first, second):
    error = np.hypot(first["standard_error"], second["standard_error"])
    assert abs(first["scr"] - second["scr"]) <= 4 * error < 0.1 * first["scr"]


def test_fitted_cash_flows_need_the_capital_of_exact_ones(capital):
    pair = books.SAME_FLOWS["a benefit that cannot grow and its cash flows"]
    model = only("real", "inflation")
    assert_within_errors(*(capital(ONE_YEAR, book, model, ANNUAL, precision=0.01) for book in pair))


@both_methods
@pytest.mark.parametrize("name", books.BY_DATE)
def test_capital_is_continuous_in_dates(capital, method, name):
    """A day's move across an output date, or across the year's end, moves capital by little."""
    model = only("credit") if "rated" in name else only()
    if "dollar" in name or "forward" in name:
        model = only("economies")
    before, after = (
        capital(method, books.BY_DATE[name](time), model, ANNUAL)["scr"] for time in (0.999, 1.001)
    )
    assert before == pytest.approx(after, rel=0.01)
    assert after > 0.1


@both_methods
def test_capital_is_continuous_in_amounts(capital, method):
    """A tiny policy that matures at once leaves a fund's capital as it was."""
    fund = books.random_portfolio("with-profits", seed=5)
    tiny = fund.points[0] | {"maturity": 1, "count": 1e-9}
    with_tiny = replace(fund, points=(*fund.points, tiny))
    model = only("assets", "credit")
    assert_same(*(capital(method, [own], model, ANNUAL) for own in (fund, with_tiny)))


def zero(maturity, **keys):
    return single("bond", notional=100, coupon=0, maturity=maturity, **keys)


def test_each_currency_adds_its_own_charge(capital):
    dollar = books.MODEL["economies"]["USD"]
    model = only(economies={"USD": dollar, "GBP": dollar})
    held, owed = (
        zero(3, currency="USD"),
        replace(zero(5, currency="GBP"), side="liability", name="b"),
    )
    first, second, both = (
        capital(STANDARD, book, model)["modules"]["currency"]
        for book in ([held], [owed], [held, owed])
    )
    assert min(first, second) > 10
    assert both == pytest.approx(first + second)


@pytest.mark.parametrize("given", ["breakeven", "curve"])
def test_the_curve_that_is_held_does_not_move(capital, given):
    """A fully indexed benefit depends on real rates alone, however the model gives them."""
    real = {"model": "deterministic", given: {"flat": 0.01}}
    nominal = {"model": "deterministic", "curve": {"flat": 0.03}}
    model = only(nominal=nominal, real=real, inflation={"model": "black-scholes", "volatility": 0})
    benefit = [single("indexed-benefit", "liability", benefit=[0, 0, 0, 100])]
    held_real, held_breakeven = (
        capital(STANDARD, benefit, model, rules="2016", hold=hold) for hold in ("real", "breakeven")
    )
    assert held_real["scr"] == pytest.approx(0, abs=1e-9)
    # With inflation held, it is a fixed payment of the same value.
    amount = held_breakeven["liabilities"] * 1.03**4
    fixed = [single("cash-flows", "liability", amounts=[0, 0, 0, amount])]
    assert held_breakeven["scr"] == pytest.approx(
        capital(STANDARD, fixed, model, rules="2016")["scr"]
    )


def test_a_foreign_bonds_spread_charge_is_that_of_its_home_country(capital):
    """The same bond is held by a euro firm, and by a firm whose own curve is the dollar's."""
    dollar = books.MODEL["economies"]["USD"]
    rates = dollar["nominal"] | {"curve": {"flat": 0.09}}
    terms = {"notional": 100, "coupon": 0.04, "maturity": 12, "rating": "BB"}
    abroad = only("credit", economies={"USD": dollar | {"nominal": rates}})
    seen_from_euros = capital(
        STANDARD, [single("bond", **terms, currency="USD")], abroad, rules="2016"
    )
    at_home = capital(
        STANDARD, [single("bond", **terms)], only("credit", nominal=rates), rules="2016"
    )
    assert seen_from_euros["modules"]["spread"] == pytest.approx(0.9 * at_home["modules"]["spread"])


FLAT = {"model": "deterministic", "curve": {"flat": 0.03}}
INDEX = single("holding", asset="credit_BB_5", amount=80)


@both_methods
def test_a_credit_index_is_a_bond_of_its_rating_and_term(capital, method):
    """With yearly dates, the index holds that very bond throughout the first year."""
    model = only("credit", nominal=FLAT, real_world={"credit": "historical"})
    keys = {"rules": "2016"} if method == STANDARD else {}
    bond = capital(method, [zero(5, rating="BB")], model, ANNUAL, **keys)
    index = capital(method, [INDEX], model, ANNUAL, **keys)
    share = 80 / bond["own_funds"]
    if method == STANDARD:
        assert index["modules"]["spread"] == pytest.approx(share * bond["modules"]["spread"])
        assert index["modules"]["spread"] > 10
    else:
        assert_same(bond, index, factor=share)


def test_a_guarantee_that_is_sure_to_pay_is_as_risky_as_holding_its_fund(capital):
    """Its value after a year comes from a fit, which must see the state of credit."""
    terms = {"maturity": 3, "single_premium": 80, "guarantee": 1000, "mix_credit_BB_5": 1}
    guarantee, model = single("unit-linked", "liability", **terms), only("credit", nominal=FLAT)
    keys = {"precision": 0.01, "max_paths": 2**17}
    assert_within_errors(
        *(capital(ONE_YEAR, [x], model, ANNUAL, **keys) for x in (INDEX, guarantee))
    )


@pytest.mark.parametrize("maturity", [0.5, 1, 1.0001])
def test_first_year_defaults_are_historical_whatever_the_market_prices(capital, maturity):
    """Doubling the pace makes a bill cheaper today, and leaves what it repays as it was."""
    credit = books.MODEL["credit"] | {"sigma": 0}
    repaid = []
    for pace in (2, 4):
        clock = credit | {"start": pace, "theta": pace, "default_rates": {"BB": 0.01 * pace}}
        model = only(nominal=FLAT, credit=clock, real_world={"credit": "historical"})
        result = capital(ONE_YEAR, [zero(maturity, rating="BB")], model, ANNUAL)
        repaid.append(result["own_funds"] - result["mean_loss"])
        assert result["mean_loss"] < -0.5
    assert repaid[0] == pytest.approx(repaid[1], abs=0.005)


def short_forward(name, maturity, side="asset", **keys):
    terms = {"underlying": "USD.fx", "amount": 100, "strike": 0.9, "maturity": maturity}
    return replace(single("fx-forward", side, **terms, **keys), name=name)


@pytest.mark.parametrize("rolled", [False, True])
@pytest.mark.parametrize("maturity", [0.25, 0.999])
def test_opposite_short_hedges_cancel_as_their_dates_meet(capital, maturity, rolled):
    """What is left of the risk is at most the share of a year that lies between the two."""
    model, held = only("economies"), short_forward("held", maturity, rolled=rolled)
    alone = capital(STANDARD, [held], model)["scr"]
    assert alone > 10
    for gap in (0, 0.01, -0.01):
        owed = short_forward("owed", maturity + gap, "liability")
        assert capital(STANDARD, [held, owed], model)["scr"] <= 1.1 * abs(gap) * alone + 1e-9


def in_a_fund(**bond):
    """A fund whose policies are next to nothing, so that its bond is the shareholders'."""
    policy = {"savings": 1e-6, "maturity": 2, "guaranteed_rate": 0}
    fund = {"share": 0.9, "bonds": [bond]}
    return replace(single("with-profits", "liability", **policy), common={"fund": fund})


def assert_same_in_a_fund(capital, bond, model, run=ANNUAL):
    inside, outside = (
        capital(ONE_YEAR, [held], model, run, precision=0.01)
        for held in (in_a_fund(**bond), single("bond", **bond))
    )
    assert inside["scr"] == pytest.approx(outside["scr"], rel=0.005)
    assert inside["mean_loss"] == pytest.approx(outside["mean_loss"], abs=0.005 * outside["scr"])


@pytest.mark.parametrize(
    ("maturity", "rating", "outputs"),
    [(0.1, "BB", 1), (0.5, "BB", 1), (0.6, "BB", 4), (0.3, "", 1)],
)
def test_an_early_payment_needs_the_same_capital_in_a_fund(capital, maturity, rating, outputs):
    bill = {"notional": 100, "coupon": 0, "maturity": maturity}
    if rating:
        bill["rating"] = rating
    model = only("credit", real_world={"credit": "historical"}) if outputs > 1 else only("credit")
    assert_same_in_a_fund(capital, bill, model, dict.fromkeys(ANNUAL, outputs))


@pytest.mark.parametrize("keys", [{"maturity": 8}, {"maturity": 3, "rating": "BB"}])
def test_a_bond_at_a_price_needs_the_same_capital_in_a_fund(capital, keys):
    bond = {"notional": 100, "coupon": 0.03, "price": 70} | keys
    assert_same_in_a_fund(capital, bond, only("credit"))


@pytest.mark.parametrize("maturity", [0.5, 1, 6])
def test_a_price_scales_a_bills_risk_and_brings_no_gain(capital, maturity):
    model = only("credit")
    unpriced, cheap = (
        capital(ONE_YEAR, [zero(maturity, rating="BB", **keys)], model, ANNUAL)
        for keys in ({}, {"price": 50})
    )
    assert_same(unpriced, cheap, factor=50 / unpriced["own_funds"])


@pytest.mark.parametrize("outputs", [1, 4])
def test_one_year_capital_follows_a_view_on_the_deviation(capital, outputs):
    """A bond with ten years left after one loses by that rate's 99.5% quantile."""
    views = {"nominal": [{"time": 1, "term": 10, "rate": 0.03, "deviation": 0.005}]}
    model, grid = only(real_world=views), dict.fromkeys(ANNUAL, outputs)
    model["nominal"] = model["nominal"] | {"curve": {"flat": 0.03}}
    result = capital(ONE_YEAR, [zero(11)], model, grid, precision=0.005)
    variance = np.log1p((0.005 / 1.03) ** 2)
    worst = 1.03 * np.exp(2.5758 * np.sqrt(variance) - variance / 2)
    loss = 100 * (1.03**-11 - worst**-10 / 1.03)
    assert result["scr"] == pytest.approx(loss, abs=4 * result["standard_error"] + 1e-3)


def test_after_the_first_year_bonds_are_priced_as_before_whatever_the_views(capital):
    """A fund's bond is projected after year 1, and one outside it is priced by the formula."""
    views = {"nominal": [{"time": 2, "term": 10, "rate": 0.04, "deviation": 0.006}]}
    views["spreads"] = [{"time": 2, "rating": "BB", "term": 5, "spread": 0.08}]
    model = only("credit", real_world=views | {"credit": "historical"})
    bond = {"notional": 100, "coupon": 0.03, "maturity": 6, "rating": "BB"}
    assert_same_in_a_fund(capital, bond, model)


def test_a_view_that_spreads_widen_costs_a_rated_bond_in_the_first_year(capital):
    """With a certain pace, the bond's price after a year follows from the view."""
    matrix = {"ratings": ["BB", "D"], "matrix": [[0.98, 0.02]]}
    credit = books.MODEL["credit"] | {"transitions": matrix, "sigma": 0, "recovery": 0}
    views = {"spreads": [{"time": 1, "rating": "BB", "term": 5, "spread": 0.09}]}
    model = only(nominal=FLAT, credit=credit, real_world=views | {"credit": "historical"})
    result = capital(ONE_YEAR, [zero(6, rating="BB")], model, ANNUAL)
    assert result["own_funds"] - result["mean_loss"] == pytest.approx(98 * 1.12**-5 / 1.03, 1e-4)
