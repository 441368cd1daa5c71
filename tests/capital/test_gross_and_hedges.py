"""The standard formula's gross capital, short hedges, currencies and bonds at market."""

import csv

import numpy as np
import pytest
from closed_forms import adjusted_curve, black_put, put
from support import esg

FLAT = {"model": "deterministic", "curve": {"flat": 0.03}}
ASSET = {"model": "black-scholes", "volatility": 0.1, "spot": 1}
CLOCK = {"model": "jlt", "recovery": 0.4, "start": 1, "kappa": 0.2, "theta": 1, "sigma": 0}
CREDIT = CLOCK | {"transitions": {"ratings": ["BBB", "D"], "matrix": [[0.98, 0.02]]}}
MODEL = {"currency": "EUR", "nominal": FLAT, "economies": {"USD": {"nominal": FLAT, "fx": ASSET}}}
JOB = {"method": "standard-formula", "rules": "2016", "symmetric_adjustment": 0}
EQUITY_JOB = JOB | {"classes": {"equity": "type-1"}}
MONTHLY = {"years": 2, "steps_per_year": 12, "outputs_per_year": 12, "scenarios": 2000}
# Ten-year discount factors: today, and after the shocks of +42% and −31%.
TODAY, UP, DOWN = (1 + 0.03 * np.array([1, 1.42, 0.69])) ** -10


def bond(name="bond", **keys):
    terms = {"notional": 1000, "coupon": 0, "maturity": 10}
    return {"name": name, "type": "bond", "side": "asset"} | terms | keys


def forward(name, amount, maturity, **keys):
    terms = {"underlying": "USD.fx", "amount": amount, "strike": 1, "maturity": maturity}
    return {"name": name, "type": "fx-forward", "side": "asset"} | terms | keys


def report(folder):
    return (folder / "out" / "capital.html").read_text("utf-8")


def test_gross_capital_leaves_the_bonuses_as_they_were(case, tmp_path):
    result = case("gross-and-net", without_rating="exempt")
    assert result["gross_modules"]["equity"] == pytest.approx(0.39 * 200, abs=0.02)
    assert result["modules"]["equity"] == pytest.approx(23.18, abs=0.35)  # four standard errors
    assert result["loss_absorption"] == pytest.approx(result["gross_scr"] - result["scr"])
    assert result["adjusted_scr"] == pytest.approx(result["scr"])
    assert result["warnings"] == []
    with (tmp_path / "out" / "capital.csv").open() as file:
        rows = {row["figure"]: float(row["value"]) for row in csv.DictReader(file)}
    assert rows["gross_equity"] == result["gross_modules"]["equity"]
    assert rows["loss_absorption"] == result["loss_absorption"]
    assert f"loss absorption is {result['loss_absorption']:.2f}." in report(tmp_path)
    summary = esg("capital", tmp_path / "job.toml").stdout
    assert all(name in summary for name in ("Gross equity", "Gross capital", "Loss absorption"))


def with_profits(bonds=(), holdings=(), **keys):
    """All gains go to policyholders at the end, and the guarantee is far away unless it is set."""
    terms = {"savings": 1000, "maturity": 10, "guaranteed_rate": 0, "dynamic_lapses": False}
    fund = {"share": 1, "bonds": list(bonds), "holdings": list(holdings)}
    return {"name": "savings", "type": "with-profits", "fund": fund} | terms | keys


def test_the_net_charges_choose_the_direction_for_the_gross_ones(capital):
    """Gross, rising rates cost most. Bonuses absorb that, and cannot absorb the annuity's loss."""
    fund = with_profits([{"notional": 1000, "coupon": 0.03, "maturity": 30}], guaranteed_rate=-0.05)
    annuity = {"name": "annuity", "type": "cash-flows", "amounts": [0] * 9 + [500]}
    result = capital({"nominal": FLAT}, [fund, annuity], **JOB)
    up, down = result["shocks"]
    assert up["gross_loss"] > 0 > down["gross_loss"]
    assert down["loss"] > max(up["loss"], 0)
    assert (result["interest_direction"], result["gross_modules"]["interest"]) == ("down", 0)
    assert (result["loss_absorption"], result["adjusted_scr"]) == (0, 0)
    assert "cannot be negative" in result["warnings"][-1]


def test_the_adjustment_is_at_most_the_discretionary_benefits(capital):
    """Each of two modules can use up the same bonuses."""
    still = ASSET | {"volatility": 0}
    model = {"nominal": FLAT, "economies": {"USD": {"nominal": FLAT, "fx": still}}}
    model["assets"] = {"equity": still | {"currency": "USD"}}
    fund = with_profits([], [{"asset": "equity", "market_value": 1000}], guaranteed_rate=0.025)
    result = capital(model, [fund], **EQUITY_JOB)
    benefits = result["discretionary_benefits"]
    assert result["gross_scr"] - result["scr"] > benefits > 0
    assert result["loss_absorption"] == pytest.approx(benefits)
    assert result["adjusted_scr"] == pytest.approx(result["gross_scr"] - benefits)
    assert "cannot exceed the discretionary benefits" in result["warnings"][-1]


@pytest.mark.parametrize(
    ("keys", "settings"), [({"rating": "BBB"}, {}), ({}, {"without_rating": {"savings": 3}})]
)
def test_the_spread_shock_strikes_a_funds_bonds_as_it_does_any_others(capital, keys, settings):
    model = {"nominal": FLAT, "credit": CREDIT}
    terms = {"notional": 1000, "coupon": 0.05, "maturity": 7, "price": 103}
    outright = capital(model, [bond(**terms, rating="BBB")], **JOB)["modules"]["spread"]
    result = capital(model, [with_profits([terms | keys])], **JOB, **settings)
    assert result["gross_modules"]["spread"] == pytest.approx(outright, rel=1e-4)
    assert result["modules"]["spread"] < 0.8 * outright


def test_a_one_month_put_counts_for_a_twelfth(case, tmp_path):
    result = case("short-hedge")
    assert result["modules"]["equity"] == pytest.approx(35.95, abs=0.005)
    assert result["short_hedges"] == [{"product": "p", "share": pytest.approx(1 / 12)}]
    assert "set rolled = true" in result["warnings"][0]
    assert "8.3%" in report(tmp_path)
    with (tmp_path / "book.toml").open("a") as book:
        book.write("\nrolled = true\n")
    rolled = case("short-hedge")
    assert rolled["modules"]["equity"] == pytest.approx(2.42, abs=0.04)  # four standard errors
    assert (rolled["short_hedges"], rolled["warnings"]) == ([], [])


def test_each_model_point_counts_for_its_own_time(capital, tmp_path):
    (tmp_path / "puts.csv").write_text("maturity,rolled\n0.25,false\n0.5,true\n0.75,false\n2,false")
    model, product, _ = put(1, side="asset")
    del product["maturity"]
    shares = {"name": "shares", "type": "holding", "side": "asset", "asset": "equity"}
    book = [shares | {"amount": 400}, product | {"model_points": "puts.csv"}]
    result = capital(model, book, MONTHLY, **EQUITY_JOB)
    gains = [
        black_put(61, 100, years) - black_put(100, 100, years) for years in (0.25, 0.5, 0.75, 2)
    ]
    error = result["module_standard_errors"]["equity"]
    assert result["modules"]["equity"] == pytest.approx(
        156 - np.dot([0.25, 1, 0.75, 1], gains), abs=4 * error
    )
    assert result["shocks"][2]["changes"]["put"] == pytest.approx(sum(gains), rel=0.01)


@pytest.mark.parametrize(
    ("hedges", "charge"),
    [
        ([forward("sold", -1000, 0.25)], TODAY - 0.25 * 1.03**-0.25),
        ([forward("sold", -500, 0.25, rolled=True)], TODAY - 0.5 * 1.03**-0.25),
        ([forward("sold", -500, 1)], TODAY - 0.5 / 1.03),
        ([forward("bought", 500, 0.25)], TODAY + 0.5 * 1.03**-0.25),  # it adds risk, in full
        ([forward("sold", -500, 0.25), forward("closed", 500, 0.25)], TODAY),
        # The whole gain is left out for half a year, and the net gain for the last quarter.
        (
            [forward("sold", -500, 0.25), forward("closed", 500, 0.75)],
            TODAY - 0.5 * (0.25 * 1.03**-0.25 - 0.75 * 1.03**-0.75),
        ),
        (
            [forward("bought", 200, 0.25), forward("sold", -500, 0.75)],
            TODAY - 0.75 * (0.5 * 1.03**-0.75 - 0.2 * 1.03**-0.25),
        ),
        (
            [forward("sold", -500, 0.25), forward("kept", -200, 0.25, rolled=True)],
            TODAY - (0.25 * 0.5 + 0.2) * 1.03**-0.25,
        ),
    ],
)
def test_forwards_against_a_dollar_bond(capital, hedges, charge):
    result = capital(MODEL, [bond(currency="USD"), *hedges], **JOB)
    assert result["modules"]["currency"] == pytest.approx(250 * charge)


def test_a_swap_is_its_two_legs(capital):
    swap = {"name": "swap", "type": "swap", "side": "asset", "kind": "receiver"}
    hedged = [
        swap | {"notional": 1000, "strike": 0.03, "tenor": 10},
        bond(coupon=0.03, side="liability"),
    ]
    assert capital(MODEL, hedged[1:], **JOB)["scr"] > 50
    assert capital(MODEL, hedged, **JOB)["scr"] == pytest.approx(0, abs=1e-9)


def test_both_readings_of_the_rate_charge(case, tmp_path):
    result = case("two-currencies", without_rating="exempt")
    assert result["modules"]["interest"] == pytest.approx(0, abs=1e-9)
    each = result["interest_readings"]["each"]
    assert (each["interest"], each["direction"]) == (pytest.approx(1000 * (TODAY - UP)), "up")
    assert "85.1889 if each stands alone" in result["warnings"][0]
    assert "Each currency alone" in report(tmp_path)
    assert "85.1889" in esg("capital", tmp_path / "job.toml").stdout

    chosen = case("two-currencies", without_rating="exempt", interest_currencies="each")
    assert chosen["modules"]["interest"] == pytest.approx(85.19, abs=0.005)
    assert (chosen["scr"], chosen["warnings"]) == (each["scr"], [])
    assert chosen["interest_readings"] == result["interest_readings"]


def test_currencies_that_lose_in_one_direction_add_up_under_either_reading(capital):
    owed = [bond(side="liability"), bond("dollars", side="liability", currency="USD")]
    result = capital(MODEL, owed, **JOB)
    for reading in result["interest_readings"].values():
        assert reading["interest"] == pytest.approx(2000 * (DOWN - TODAY))
    assert result["warnings"] == []


@pytest.mark.parametrize("adjustment", [0, 0.004])
def test_a_bond_at_market_keeps_its_spread_and_has_the_duration_of_its_price(capital, adjustment):
    nominal = FLAT | {"curve": adjusted_curve(0.03, adjustment)}
    result = capital({"nominal": nominal, "credit": CREDIT}, [bond(rating="BBB", price=60)], **JOB)
    assert result["own_funds"] == pytest.approx(600)
    assert result["modules"]["interest"] == pytest.approx(600 * (1 - UP / TODAY))
    duration = 10 * 0.6**0.1
    assert result["modules"]["spread"] == pytest.approx(600 * (0.125 + 0.015 * (duration - 5)))


def test_bonds_without_a_rating_are_exempt_with_a_warning_until_the_job_says(capital, job):
    book = [bond("state"), bond("loans"), bond("none", count=0), bond("owed", side="liability")]
    result = capital(MODEL, book, **JOB)
    assert result["modules"]["spread"] == 0
    (warning,) = result["warnings"]
    assert "exempt from the spread shock, as a member state's are, in 'state', 'loans';" in warning
    assert capital(MODEL, book, **JOB, without_rating="exempt")["warnings"] == []

    result = capital(MODEL, book, **JOB, without_rating={"state": "exempt", "loans": "unrated"})
    share = 0.15 + 0.017 * (10 / 1.03 - 5)
    assert result["modules"]["spread"] == pytest.approx(1000 * TODAY * share)
    assert result["without_rating"] == {"state": "exempt", "loans": "unrated"}
    assert result["warnings"] == []

    for keys, message in (
        ({"without_rating": "free"}, "without_rating: unknown step 'free'"),
        ({"without_rating": {"loan": 3}}, "did you mean 'loans'"),
        ({"interest_currencies": "apart"}, "must be 'together' or 'each'"),
    ):
        assert message in esg("capital", job(MODEL, book, **JOB, **keys)).stderr


def test_a_bond_at_fault_is_named(job, tmp_path):
    (tmp_path / "bonds.csv").write_text("name,rating\ngood,BBB\nbad,BX\n")
    book = [bond(model_points="bonds.csv")]
    for keys in (JOB, {"method": "one-year"}):
        result = esg("capital", job(MODEL | {"credit": CREDIT}, book, **keys))
        assert "model point 'bad': unknown rating 'BX'" in result.stderr
