"""The invariants of a real-world set with every kind of view, on combinations of features.

Views may change no price and no risk. So the set is held against its risk-neutral twin, which has
the same random numbers, and whose own invariants `test_sets.py` tests.
"""

import numpy as np
import pytest
from invariants import set_rules
from invariants.set_cases import FEATURES, Case, covering
from invariants.set_files import of_table
from invariants.set_rules import BY_DATE, Columns

import esg

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
DEVIATION, SPREAD, TIME = 0.008, 0.03, 4
UNCORRECTED = {"moment_matching": False, "empirical_martingale": False}
IGNORED = {"export", "stress", *UNCORRECTED}


def cases_with_each_level():
    """Return so many of the sets' own cases that each level of each feature meets the views."""
    missing = {(name, level) for name in FEATURES.keys() - IGNORED for level in FEATURES[name]}
    candidates, cases = covering(2, seed=1), []
    while missing:
        best = max(candidates, key=lambda case: len(missing & vars(case).items()))
        missing -= vars(best).items()
        cases.append(Case(**vars(best) | UNCORRECTED | {"export": "parquet", "stress": "none"}))
    return cases


def views_of(case):
    rates = [{"time": TIME, "term": 10, "rate": 0.03, "deviation": DEVIATION}]
    views = {"nominal": rates, "premiums": {"equity": 0.04}}
    if case.inflation:
        views |= {"real": rates}
    if case.currency:
        views |= {"economies": {"USD": {"nominal": rates}}, "returns": {"USD.fx": 0.0}}
    if case.credit:
        spreads = [{"time": TIME, "rating": "BB", "term": 5, "spread": SPREAD}]
        views |= {"credit": "historical", "spreads": spreads}
    return views


def assert_mean(values, wanted, case):
    assert abs(values.mean() - wanted) <= BY_DATE * values.std() / np.sqrt(case.draws)


@pytest.mark.parametrize("case", cases_with_each_level(), ids=lambda case: case.label())
def test_views_are_met_and_change_no_price_and_no_risk(case):
    run = case.run() | {"model": case.model() | {"real_world": views_of(case)}}
    run["years"] = min(run["years"], 12)
    values = of_table(esg.simulate(run, threads=1, measure="real-world"))
    real = Columns(values | {"deflator": 1 / values["cash"]}, case.period)
    set_rules.columns_agree(real, case)
    set_rules.bonds_pay_within_their_bounds(real, case)
    date = round(TIME / case.period)
    curves = [prefix for prefix in ("", "real_", "USD_") if f"{prefix}zcb_10" in real]
    for prefix in curves:
        gaps = real.bond(10, prefix)[:, date] ** -0.1 - 1.03
        assert_mean(gaps, 0, case)
        assert_mean((gaps / DEVIATION) ** 2, 1, case)
    if case.credit:
        assert_mean((real["credit_BB_zcb_5"] ** -0.2 - real.bond(5) ** -0.2)[:, date], SPREAD, case)
    if case.pool > 1:  # the twin would choose other paths
        return

    twin = Columns(of_table(esg.simulate(run, threads=1)), case.period)
    premium = np.exp(0.04 * case.period)
    over_cash = (x.growth("equity_total_return") * x.growth("deflator") for x in (real, twin))
    np.testing.assert_allclose(next(over_cash), premium * next(over_cash), rtol=1e-9)
    for prefix in curves:
        # In each world, a bond's price is the same function of the factors.
        name = {"": "nominal_", "real_": "real_", "USD_": "USD_nominal_"}[prefix]
        factors = [key for key in values if key.startswith(name) and "zcb" not in key]
        states = [np.column_stack([x[key][:, date] for key in factors]) for x in (real, twin)]
        state = np.column_stack([np.ones(2 * len(states[0])), np.vstack(states)])
        prices = np.log(np.hstack([x.bond(10, prefix)[:, date] for x in (real, twin)]))
        np.testing.assert_allclose(state @ np.linalg.lstsq(state, prices)[0], prices, atol=1e-9)
