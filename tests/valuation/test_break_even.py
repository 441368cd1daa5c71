"""`esg value --solve`, against closed forms and reference fees."""

import json

import numpy as np
import pytest
import support
from examples import PUT, lognormal_model
from guarantees import annuity, black_scholes
from scipy.optimize import brentq
from support import write_toml

import esg
from esg.models import prices
from esg.models.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

RUN = {"model": lognormal_model(), "scenarios": 2000, "years": 10, "steps_per_year": 1}
SWAP = {"name": "swap", "type": "swap", "kind": "payer", "notional": 1e6, "tenor": 7, "strike": 0}
CHARGES = (-np.expm1(-0.005 * np.arange(10)[::-1])).tolist()  # 0.5% for each year left
MODEL = Model.parse(RUN["model"])


def solved(product, goal, run=RUN):
    """The solution, and the passes that it took."""
    stages = []
    valuation = esg.value(
        {"products": [product]},
        run=run,
        solve=goal,
        threads=1,
        progress=lambda stage, done, _: stages.append((stage, done)),
    )
    return valuation.products[0].solved, stages.count(("Solving", 0))


def test_a_swap_breaks_even_at_the_par_rate():
    bonds = MODEL.nominal.curve.discount(np.arange(1, 8))
    solution, passes = solved(SWAP, "strike")
    assert solution.value == pytest.approx((1 - bonds[-1]) / bonds.sum(), rel=1e-10)
    assert solution.standard_error == 0
    assert passes <= 3


@pytest.mark.parametrize("start", [0, 100, 1e4])
def test_a_strike_and_its_error_are_those_of_the_formula(start):
    def price(strike):
        return float(prices.european(MODEL, "equity", "put", strike, 5))

    solution, passes = solved(PUT | {"strike": start}, "strike=20")
    true = brentq(lambda strike: price(strike) - 20, 50, 200)
    assert abs(solution.value - true) < 4 * solution.standard_error
    there = esg.value({"products": [PUT | {"strike": solution.value}]}, run=RUN, threads=1).total
    assert abs(there.value - 20) < 0.1 * there.standard_error
    slope = price(true + 0.5) - price(true - 0.5)
    assert solution.standard_error == pytest.approx(there.standard_error / slope, rel=0.05)
    assert passes <= (4 if start == 100 else 12)


@pytest.mark.parametrize(
    ("keys", "fee_bp"),
    [({}, 158), ({"surrender": "optimal", "surrender_charge": CHARGES}, 228.6121)],
)
def test_fair_fees_of_a_maturity_guarantee(keys, fee_bp):
    product = annuity(name="gmab", maturity=10, accumulation={}, **keys)
    solution, passes = solved(product, "fee", RUN | {"model": black_scholes(0.03, 0.2)})
    assert abs(solution.value + np.expm1(-fee_bp / 1e4)) < 4 * solution.standard_error + 1e-5
    assert solution.standard_error < 0.0005
    assert passes <= 5


@pytest.mark.parametrize("rates", ["", "0.07\n", "0.07\n0.09\n"])
def test_a_nested_key_is_set_in_every_model_point(tmp_path, rates):
    """The key is in the product, or is a column of one or two points."""
    product = annuity(100, name="gmwb", maturity=10, withdrawal={"rate": 0.08})
    if rates:
        (tmp_path / "points.csv").write_text(f"withdrawal.rate\n{rates}")
        product["model_points"] = str(tmp_path / "points.csv")
    solution, _ = solved(product, "withdrawal.rate")
    alone = annuity(100, name="gmwb", maturity=10, withdrawal={"rate": solution.value})
    there = esg.value({"products": [alone]}, run=RUN, threads=1).total
    assert abs(there.value) < 0.1 * there.standard_error


def test_the_command_shows_solutions_and_says_where_there_is_none(tmp_path):
    write_toml(tmp_path / "model.toml", RUN["model"])
    run = write_toml(tmp_path / "run.toml", RUN | {"model": "model.toml"})
    bond = {"name": "bond", "type": "bond", "notional": 1, "coupon": 0, "maturity": 3}
    book = write_toml(tmp_path / "book.toml", {"products": [SWAP, PUT, bond]})
    words = ["value", book, "--run", run, "--solve", "strike=-5"]
    printed = json.loads(support.esg(*words, "--json").stdout)
    swap, put, bond = printed["products"]
    assert {"key": "strike", "target": -5, "standard_error": 0}.items() <= swap["solved"].items()
    assert put["solved"]["value"] is None
    assert "solved" not in bond
    assert "'put': there is no solution for strike at a value of -5" in printed["warnings"][-1]
    files = ["--report", tmp_path / "report.html", "--csv", tmp_path / "values.csv"]
    for text in (support.esg(*words, *files).stdout, files[1].read_text(encoding="utf-8")):
        assert f"{swap['solved']['value']:.8f}" in text
        assert "no solution" in text
    assert repr(swap["solved"]["value"]) in files[3].read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("product", "goal", "message"),
    [
        (PUT, "strik", "no product has a number there.*did you mean 'strike'"),
        (PUT, "kind", "no product has a number there"),
        (PUT, "strike=5%", "write KEY or KEY=NUMBER"),
        (PUT, "strike=-1", "no solution for strike at a value of -1: from 0 to"),
        (PUT, "maturity=3", "at maturity = .*the scenarios are too"),
        (annuity(name="a", maturity=5), "bond_term", "cannot be varied continuously"),
    ],
)
def test_bad_goals_are_refused(product, goal, message):
    with pytest.raises(esg.InputError, match=message):
        solved(product, goal)


def test_a_key_that_cannot_move_in_one_product_is_solved_in_the_others():
    table = {"first_age": 60, "rates": [0.1] * 9 + [1]}
    fixed = {"name": "fixed", "type": "annuity-option", "amount": 1, "maturity": 5, "rate": 0.3}
    policy = annuity(name="policy", maturity=5, accumulation={})
    book = {"products": [fixed | {"age": 60, "mortality": table}, policy]}
    run = RUN | {"scenarios": 200}
    valuation = esg.value(book, run=run, solve="fee", threads=1)
    assert [product.solved.value for product in valuation.products] == [
        None,
        pytest.approx(solved(policy, "fee", run)[0].value),
    ]
    assert any("cannot be varied continuously" in text for text in valuation.warnings)
