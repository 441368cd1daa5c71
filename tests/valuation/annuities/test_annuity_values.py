"""Variable annuities and annuity options against reference tables, and a policy-by-policy loop."""

import math

import guarantees
import numpy as np
import pytest
from examples import CHEYETTE, full_model, simulated
from guarantees import annuity, black_scholes, makeham
from invariants import books
from support import assert_within, needs_shared

import esg
from esg.valuation.books.book import Book
from esg.valuation.pricer import Pricer

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")


@needs_shared
def test_the_reference_tables():
    """Every figure without optimal surrender, and of those with it, the first two yearly ones."""
    cases = guarantees.reference_cases()
    chosen = [case for case in cases if "surrender" not in case.product]
    for table in ("gmab_surrender", "gmwb_surrender"):
        chosen += [c for c in cases if c.table == table and "surrender" in c.product][:2]
    results = list(guarantees.valued(chosen, scenarios=8000))
    assert len(results) == 72
    assert [case for case, result in results if not guarantees.is_met(case, result)] == []


TABLE = {"first_age": 70, "rates": [0.05, 0.08, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 1]}
POLICY = {
    "name": "policy",
    "type": "variable-annuity",
    "account": 90,
    "base": 100,
    "mix": {"equity": 0.7},
    "bond_term": 3,
    "fee": 0.02,
    "maturity": 5,
    "periods_per_year": 2,
    "age": 70,
    "mortality": TABLE,
    "lapse_rate": 0.1,
    "surrender_charge": [0.05, 0.02],
}
DESIGNS = {
    "all four": {
        "death": {"ratchet": True, "base": 120},
        "accumulation": {"roll_up": 0.03},
        "withdrawal": {"rate": 0.06, "ratchet": True},
        "income": {"rate": 0.35, "roll_up": 0.01, "ratchet": True},
        "dynamic_lapses": {"threshold": 1, "slope": 2, "floor": 0.2, "cap": 1.5},
    },
    "deferred, and used up": {
        "withdrawal": {"rate": 0.37, "deferral": 1, "roll_up": 0.05, "commutable": True},
        "dynamic_lapses": True,
    },
    "for life": {"withdrawal": {"rate": 0.2, "lifetime": True}, "maturity": None, "death": {}},
    "regular premiums": {
        "regular_premium": 10,
        "death": {"roll_up": 0.04},
        "accumulation": {"ratchet": True},
    },
}


def followed(keys, growth, annuity_value):
    """One path by hand: the expected claims and fees in each period, and the accounts in force."""
    m, rates = keys["periods_per_year"], TABLE["rates"]
    periods = m * (keys["maturity"] or len(rates))
    tables = {key: keys[key] for key in ("death", "accumulation", "income") if key in keys}
    bases = {key: table.get("base", keys["base"]) for key, table in tables.items()}
    plan = keys.get("withdrawal", {"rate": 0})
    withdrawal_base, left = keys["base"], float("withdrawal" in keys)
    left = min(left, plan["rate"] * (periods / m - plan.get("deferral", 0)))
    law = {"threshold": 1.1, "slope": 1.25, "floor": 0.5, "cap": 1}
    if isinstance(keys.get("dynamic_lapses"), dict):
        law = keys["dynamic_lapses"]
    account, in_force, rows = keys["account"], 1.0, []
    for t in range(periods):
        year, is_anniversary = t // m, (t + 1) % m == 0
        premium = keys.get("regular_premium", 0) if t % m == 0 else 0
        grown = (account + premium) * growth[t]
        account = grown * (1 - keys["fee"]) ** (1 / m)
        fees = in_force * (grown - account)
        for key, table in tables.items():
            bases[key] = (bases[key] + premium) * (1 + table.get("roll_up", 0)) ** (1 / m)
            if table.get("ratchet") and is_anniversary:
                bases[key] = max(bases[key], account)
        share = plan["rate"] / m if plan.get("lifetime") else min(plan["rate"] / m, left)
        if year < plan.get("deferral", 0):
            withdrawal_base, share = withdrawal_base * (1 + plan["roll_up"]) ** (1 / m), 0
        if plan.get("ratchet") and is_anniversary:
            withdrawal_base = max(withdrawal_base, account)
        dying = in_force * (1 - (1 - rates[year]) ** (1 / m))
        claims = dying * max(bases.get("death", 0) - account, 0)
        in_force -= dying
        taken = share * withdrawal_base
        claims += in_force * max(taken - account, 0)
        account = max(account - taken, 0)
        bases = {key: base - taken for key, base in bases.items()}
        left = 1 if plan.get("lifetime") else left - share
        cash = max(account, left * withdrawal_base) if plan.get("commutable") else account
        if t + 1 == periods:
            income = keys.get("income", {}).get("rate", 0) * bases.get("income", 0) * annuity_value
            claims += in_force * (max(account, bases.get("accumulation", 0), income) - account)
        elif cash > 1e-12:
            rate = 1 - (1 - keys["lapse_rate"]) ** (1 / m)
            if "dynamic_lapses" in keys:
                moneyness = max([left * withdrawal_base, *bases.values()]) / cash
                factor = 1 - law["slope"] * (moneyness - law["threshold"])
                rate *= min(max(factor, law["floor"]), law["cap"])
            charge = [*keys["surrender_charge"], *[0] * periods][year]
            claims += in_force * rate * (cash - account)
            fees += in_force * rate * charge * cash
            in_force *= 1 - rate
        rows.append((claims, fees, in_force * account))
    return np.transpose(rows)


RUN = {"scenarios": 300, "years": 10, "steps_per_year": 2, "outputs_per_year": 2}


@pytest.fixture(scope="module")
def paths():
    return simulated(full_model(), **RUN)


def by_hand(keys, paths):
    """[claims, fees or accounts in force, period, scenario]."""
    equity = paths.total_return("equity")
    growth = 0.7 * equity[1:] / equity[:-1] + 0.3 * paths.bond(2.5)[1:] / paths.bond(3)[:-1]
    alive = np.cumprod([1, *(1 - np.array(TABLE["rates"][5:]))])
    annuities = sum(share * paths.bond(term, 5) for term, share in enumerate(alive))
    return np.stack([followed(keys, *path) for path in zip(growth.T, annuities, strict=True)], -1)


@pytest.mark.parametrize("design", DESIGNS)
def test_claims_and_fees_are_those_of_a_loop_by_hand(paths, design):
    keys = POLICY | DESIGNS[design]
    book = {"products": [keys | {"count": 3}], "control_variates": False}
    result = esg.value(book, run=RUN | {"model": full_model()}, threads=1)["policy"]
    claims, fees, accounts = 3 * by_hand(keys, paths)
    deflators = paths.deflator()[1 : len(claims) + 1]
    expected = {"guarantees": claims * deflators, "fees": fees * deflators}
    for name, flows in expected.items():
        by_year = flows.mean(axis=1).reshape(-1, 2).sum(axis=1)
        assert result.parts[name].flows[1] == pytest.approx(by_year, rel=1e-9, abs=1e-12)
        assert result.parts[name].value == pytest.approx(by_year.sum())
        assert by_year.sum() > 1
    assert result.value == pytest.approx(((claims - fees) * deflators).sum(axis=0).mean())

    # One-year capital regresses on the accounts that are left, and on what has been paid.
    lines = Book.parse(book).holdings[0].lines
    in_force, _, paid = lines[0].first_year_memory(lines, paths.model)(paths)
    assert in_force == pytest.approx(accounts[1])
    assert paid == pytest.approx(((claims - fees) * deflators)[:2].sum(axis=0) / deflators[1])


def test_the_controls_have_their_means_on_a_model_with_everything():
    """Cheyette rates and Heston equity, and a dollar policy with credit and euro assets."""
    model = books.MODEL | {"assets": full_model()["assets"], "correlation": {"pairs": []}}
    model["nominal"] = CHEYETTE | {"curve": books.CURVE}
    paths = simulated(model, **RUN | {"scenarios": 6000, "years": 5, "steps_per_year": 4})
    common = {"currency": "USD", "mix": {"equity": 0.5, "credit_BBB_5": 0.3}, "count": 2}
    option = {"name": "option", "type": "annuity-option", "amount": 100, "maturity": 5, "age": 70}
    option |= {"rate": 0.4, "mortality": TABLE, "fee": 0.01, "lapse_rate": 0.1}
    products = [POLICY | DESIGNS["all four"] | common, option | common]
    for holding in Book.parse({"products": products}).holdings:
        pricer = Pricer(holding.lines, paths.run, paths.model, controls=True)
        ((_, values),) = pricer.price(paths)
        assert (values[0, 1:].std(axis=1) > 0.1).all()
        assert_within(values[0, 1:], pricer.means[0])


def value(*products, model=None, **run):
    named = [product | {"name": str(number)} for number, product in enumerate(products)]
    run = {"model": model or black_scholes(0.03, 0.2), "scenarios": 2000, "years": 10} | run
    return esg.value({"products": named}, run={"steps_per_year": 1} | run, threads=1).products


def test_without_withdrawals_the_fees_are_exact():
    (result,) = value(annuity(fee=0.015, maturity=10, accumulation={"ratchet": True}))
    assert result.parts["fees"].value == pytest.approx(1 - 0.985**10, abs=1e-10)
    assert result.parts["fees"].standard_error < 1e-10


def test_a_unit_linked_policy_is_the_guarantee_of_a_variable_annuity():
    common = {"mix": {"equity": 0.6}, "fee": 0.01, "maturity": 10, "regular_premium": 5}
    linked = {"type": "unit-linked", "single_premium": 100, "guaranteed_rate": 0.02}
    variable = {"type": "variable-annuity", "account": 100, "accumulation": {"roll_up": 0.02}}
    alone, with_fees = value(linked | common, variable | common, model=full_model())
    assert with_fees.parts["guarantees"].flows == pytest.approx(alone.flows)


def test_the_surrender_part_is_what_the_right_adds():
    keys = annuity(158, maturity=5, accumulation={}, lapse_rate=0.05, surrender_charge=0.01)
    static, optimal = value(keys, keys | {"surrender": "optimal"})
    right = optimal.parts["surrender"]
    assert right.flows == pytest.approx(optimal.flows - static.flows)
    assert right.value > 4 * right.standard_error
    flows = optimal.parts["guarantees"].flows - optimal.parts["fees"].flows
    assert flows == pytest.approx(optimal.flows)


def test_an_annuity_option_is_paid_to_those_who_are_still_in_force():
    """With certain rates, and a fund that earns them, the value is one of arithmetic."""
    keys = {"type": "annuity-option", "amount": 100, "maturity": 5, "rate": 0.5, "age": 70}
    keys |= {"mortality": TABLE, "lapse_rate": 0.1}
    fixed, fund = value(keys, keys | {"mix": {}, "fee": 0.02})
    survival = 1 - np.array(TABLE["rates"])
    annuity_value = np.cumprod([1, *survival[5:]]) @ np.exp(-0.03 * np.arange(6))
    paid = 100 * survival[:5].prod() * 0.9**4 * (0.5 * annuity_value - 1)
    assert fixed.value == pytest.approx(paid * math.exp(-0.15))
    assert fund.value == pytest.approx(paid * 0.98**5)


def test_a_stored_set_and_an_imported_one_give_the_values_of_the_run(tmp_path):
    run = {"model": full_model(), "scenarios": 200, "years": 5, "steps_per_year": 1}
    yearly = POLICY | DESIGNS["all four"] | {"periods_per_year": 1}
    book = {"products": [yearly], "control_variates": False}
    esg.generate(run, tmp_path / "set", threads=1)
    esg.export(tmp_path / "set", tmp_path / "set.csv", layout="csv", terms=range(1, 6))
    esg.import_set(tmp_path / "set.csv", tmp_path / "imported")
    expected = esg.value(book, run=run, threads=1).total.value
    for name in ("set", "imported"):
        stored = esg.value(book, scenarios=tmp_path / name, threads=1)
        assert stored.total.value == pytest.approx(expected, rel=1e-5)


def test_lifetime_withdrawals_need_no_dates_at_which_nobody_is_left():
    closed = {"rates": [*makeham()["rates"], 1.0]}
    keys = annuity(100, withdrawal={"rate": 0.05, "lifetime": True}, age=65, mortality=closed)
    (result,) = value(keys, years=55, scenarios=100)
    assert 50 < result.flows.shape[1] <= 55
