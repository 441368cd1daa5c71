"""Variable annuities and annuity options as model points, under shocks, and with bad input."""

import math
import re

import pytest
from guarantees import black_scholes
from invariants import books
from scipy.stats import norm
from support import ROOT, write_toml

import esg
from esg.models import stress
from esg.models.model import Model
from esg.valuation.books.book import Book

TABLE = {"first_age": 60, "rates": [0.05] * 9 + [1]}
OPEN_TABLE = {"first_age": 60, "rates": [0.05] * 10}
POLICY = {"name": "p", "type": "variable-annuity", "account": 100, "mix": {"equity": 0.6}}
POLICY |= {"fee": 0.02, "maturity": 4, "age": 60, "mortality": TABLE}
OPTION = {"name": "p", "type": "annuity-option", "amount": 100, "maturity": 4, "rate": 0.25}
OPTION |= {"age": 60, "mortality": TABLE}
RUN = {"model": black_scholes(0.03, 0.2), "scenarios": 400, "years": 10, "steps_per_year": 1}
FOR_LIFE = {"rate": 0.05, "lifetime": True}
quietly = pytest.mark.filterwarnings("ignore::esg.EsgWarning")


def value(*products, **run):
    given = [{key: x for key, x in keys.items() if x is not None} for keys in products]
    return esg.value({"products": given}, run=RUN | run, threads=1)


def with_points(folder, text, **keys):
    (folder / "points.csv").write_text(text, encoding="utf-8")
    return POLICY | {"model_points": str(folder / "points.csv")} | keys


@quietly
def test_columns_give_the_keys_of_inner_tables(tmp_path):
    """Blanks take the product's keys, a switch adds or removes a table, and a rate of 0 is none."""
    text = (
        "id,death,death.ratchet,Withdrawal rate (%),withdrawal_lifetime,maturity,surrender\n"
        "a,,,20,,4,\nb,false,,10,yes,,\nc,,true,0,,3,optimal\nd,true,,,,5,\n"
    )
    common = {"death": {"roll_up": 0.05}, "maturity": None}
    rows = [
        {"maturity": 4, "withdrawal": {"rate": 0.2}},
        {"death": False, "withdrawal": {"rate": 0.1, "lifetime": True}},
        {"maturity": 3, "death": {"roll_up": 0.05, "ratchet": True}, "surrender": "optimal"},
        {"maturity": 5},
    ]
    apart = [POLICY | common | row | {"name": str(number)} for number, row in enumerate(rows)]
    valuation = value(with_points(tmp_path, text, **common), *apart)
    assert "death 3, accumulation 0, income 0, withdrawal 2" in valuation.notes[0]
    table, *alone = valuation.products
    assert table.points.values == pytest.approx([result.value for result in alone])
    for name in ("guarantees", "fees"):
        flows = sum(result.parts[name].flows[1].sum() for result in alone)
        assert table.parts[name].flows[1].sum() == pytest.approx(flows)
    assert table.parts["surrender"].value == pytest.approx(alone[2].parts["surrender"].value)
    difference = table.parts["guarantees"].value - table.parts["fees"].value
    assert difference == pytest.approx(table.value, rel=1e-12)


MODEL = Model.parse(books.MODEL)
MIX = {"equity": 0.5, "credit_BBB_5": 0.2}


@pytest.mark.parametrize("as_points", [False, True])
@pytest.mark.parametrize(
    "shocked",
    [
        stress.scale_spots(MODEL, 0.6, ["equity"]),
        stress.scale_spots(MODEL, 1.25, ["USD.fx"]),
        stress.move_curve(MODEL, lambda curve: curve.with_rates(lambda _, r: r + 0.01, ""), "USD"),
        stress.widen_spreads(MODEL, 0.01, ["BBB"], 5),
    ],
)
def test_a_shock_moves_the_account_as_a_unit_linked_fund_and_leaves_the_base(
    tmp_path, shocked, as_points
):
    fund = {"mix": MIX, "currency": "USD"}
    policy = with_points(tmp_path, "account\n100\n") if as_points else POLICY
    linked = {"name": "linked", "type": "unit-linked", "single_premium": 100, "guarantee": 1}
    products = [policy | fund, OPTION | fund | {"name": "fund"}, OPTION | {"name": "fixed"}]
    book = Book.parse({"products": [*products, linked | fund | {"maturity": 4}]})
    policy, on_fund, fixed, linked = (x.lines[0] for x in book.after_shock(MODEL, shocked).holdings)
    assert abs(linked.single_premium - 100) > 0.5
    assert (policy.account, on_fund.amount) == pytest.approx([linked.single_premium] * 2)
    assert (policy.base, fixed.amount) == (100, 100)


def capital(folder, product, model, **job):
    write_toml(folder / "model.toml", model)
    write_toml(folder / "run.toml", RUN | {"model": "model.toml", "years": 4})
    write_toml(folder / "book.toml", {"products": [product]})
    job |= {"run": "run.toml", "book": "book.toml", "out": "out"}
    return esg.run_capital(write_toml(folder / "job.toml", job), threads=1).to_json()


NOBODY_DIES = {key: POLICY[key] for key in POLICY.keys() - {"age", "mortality"}}


@quietly
def test_the_standard_formula_charges_for_the_fees_that_a_fall_in_the_fund_costs(tmp_path):
    model = {key: books.MODEL[key] for key in ("nominal", "assets", "credit")}
    job = {"method": "standard-formula", "rules": "2027", "symmetric_adjustment": 0}
    result = capital(tmp_path, NOBODY_DIES | {"mix": MIX}, model, classes=books.CLASSES, **job)
    fees = 100 * (1 - 0.98**4)
    assert result["modules"]["equity"] == pytest.approx(0.39 * 0.5 * fees)
    # A BBB bond loses 2.5% for each year of its modified duration, which is a little under 5.
    assert 4.6 < result["modules"]["spread"] / (0.025 * 0.2 * fees) < 5


@quietly
def test_one_year_capital_is_that_of_a_put_less_the_fees(tmp_path):
    def liability(fund, years):
        """Black and Scholes's put on the fund after all four fees, less those fees."""
        forward, deviation = fund * 0.98**4 * math.exp(0.03 * years), 0.2 * math.sqrt(years)
        d = math.log(forward / 100) / deviation + deviation / 2
        put = 100 * norm.cdf(deviation - d) - forward * norm.cdf(-d)
        return math.exp(-0.03 * years) * put - fund * (1 - 0.98**4)

    product = NOBODY_DIES | {"mix": {"equity": 1}, "accumulation": {}}
    result = capital(tmp_path, product, RUN["model"], method="one-year", precision=0.01)
    fallen = 100 * math.exp(0.03 - 0.02 + 0.2 * norm.ppf(0.005))
    expected = math.exp(-0.03) * liability(fallen, 3) - liability(100, 4)
    assert abs(result["scr"] - expected) < 4 * result["standard_error"] < 0.05 * expected


NO_END = {"maturity": None}
REFUSED = [
    (NO_END | {"withdrawal": FOR_LIFE, "accumulation": {}}, "accumulation contradicts withdrawal"),
    (NO_END | {"withdrawal": FOR_LIFE, "income": {"rate": 0.1}}, "income contradicts withdrawal"),
    ({"withdrawal": FOR_LIFE | {"years": 5}}, "withdrawal: lifetime contradicts years"),
    ({"withdrawal": {"rate": 0.1}, "regular_premium": 1}, "regular_premium contradicts withdrawal"),
    ({"dynamic_lapses": True, "surrender": "optimal"}, "dynamic_lapses contradicts surrender"),
    ({"withdrawal": {"rate": 0.1, "roll_up": 0.05}}, "withdrawal: roll_up ends when withdrawals"),
    ({"withdrawal": {"rate": 0.1, "deferral": 4}}, "leaves no withdrawal before maturity"),
    ({"withdrawal": {"rate": 5}}, "withdrawal.rate: 5 is past the limit"),
    ({"withdrawal": {}}, "withdrawal.rate is missing"),
    ({"death": {"rachet": True}}, "ratchet"),
    (NO_END, "maturity is missing"),
    ({"maturity": 2.5}, "whole number of periods"),
    ({"maturity": 2.5, "periods_per_year": 2, "income": {"rate": 0.1}}, "must be whole years"),
    ({"account": 0}, "the account is empty"),
    ({"mix": {"equty": 1}}, "equty"),
    ({"age": None}, "age and mortality go together"),
    ({"age": None, "mortality": None, "income": {"rate": 0.1}}, "income pays for life"),
    ({"mortality": OPEN_TABLE, "age": 68}, "mortality covers the ages 60 to 69, and 68 to 71"),
    (NO_END | {"mortality": OPEN_TABLE, "withdrawal": FOR_LIFE}, "mortality ends too soon"),
    ({"mortality": OPEN_TABLE, "income": {"rate": 0.1}}, "73.5% of those aged 64 outlive it"),
    ({"maturity": 12}, "too short: they end at year 10, and year 12 is needed"),
    ({"periods_per_year": 4}, "too coarse: time 0.25 is not among their dates"),
]
REFUSED_OPTIONS = [
    ({"mortality": OPEN_TABLE}, "mortality ends too soon"),
    ({"fee": 0.01}, "fee is for a fund"),
    ({"rate": 6.5}, "rate: 6.5 is past the limit"),
]


@pytest.mark.parametrize(
    ("product", "message"),
    [(POLICY | keys, text) for keys, text in REFUSED]
    + [(OPTION | keys, text) for keys, text in REFUSED_OPTIONS],
)
def test_bad_keys_are_refused_by_name(product, message):
    with pytest.raises(esg.InputError, match=f"product 'p'.*{re.escape(message)}"):
        value(product)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "id,death,death.roll_up\na,no,0\nb,no,0.02\n",
            "line 3.*death is false, and death.roll_up",
        ),
        ("id,withdrawal.rat\na,0.05\n", "did you mean 'withdrawal.rate'"),
        ("id,withdrawal.rate\na,0.05\nb,-0.05\n", "line 3.*withdrawal.rate"),
        ("id,withdrawal.rate,withdrawal.deferral\na,0.1,1\nb,0.1,4\n", "line 3.*no withdrawal"),
        ("id,age\na,60\nb,59\n", "model point 'b': mortality covers"),
    ],
)
def test_a_bad_model_point_is_named(tmp_path, text, message):
    with pytest.raises(esg.InputError, match=message):
        value(with_points(tmp_path, text))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"death": {}, "age": None, "mortality": None}, "death is worth nothing"),
        ({"withdrawal": FOR_LIFE}, "lifetime withdrawals stop at maturity"),
        ({"withdrawal": {"rate": 0.3}}, "withdrawals stop before maturity"),
        ({"dynamic_lapses": True}, "scales lapse_rate, which is 0"),
    ],
)
@quietly
def test_doubtful_keys_get_a_warning(keys, message):
    assert any(message in text for text in value(POLICY | keys).warnings)


def test_the_example_book_is_valued_without_a_warning():
    run = RUN | {"model": str(ROOT / "models" / "full.model.toml"), "scenarios": 2000, "years": 45}
    book = ROOT / "valuation" / "annuities.book.toml"
    assert not esg.value(book, run=run, threads=1).warnings


@quietly
def test_solving_for_a_rate_gives_no_guarantee_to_a_point_without_one(tmp_path):
    policy = POLICY | {"withdrawal": {"rate": 0.2, "years": 4}}

    def points(rate):
        text = f"account,withdrawal.rate\n100,{rate:.8%}\n100,0%\n"
        return with_points(tmp_path, text, **policy)

    valuation = esg.value({"products": [points(0.2)]}, run=RUN, solve="withdrawal.rate", threads=1)
    at_solution = value(points(valuation["p"].solved.value))["p"]
    assert abs(at_solution.value) < at_solution.standard_error
