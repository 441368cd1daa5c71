"""The invariants of a delivered set, on combinations that hold every pair of features.

`benchmarks/invariants.py` runs the same test on every triple, and has each set validated too.
"""

import os

import pytest
from invariants import set_rules
from invariants.set_cases import FEATURES, all_combinations, combinations, covering
from invariants.set_files import delivered, generated, of_table
from invariants.set_rules import Columns

import esg

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
STRENGTH = int(os.environ.get("INVARIANTS_STRENGTH", "2"))
CASES = covering(STRENGTH, seed=int(os.environ.get("INVARIANTS_SEED", "1")))
PLAIN = {"moment_matching": False, "empirical_martingale": False, "pool": 1, "sampler": "pseudo"}


def test_the_cases_hold_every_pair_of_features():
    levels = [{name: getattr(case, name) for name in FEATURES} for case in CASES]
    assert set().union(*(combinations(case, 2) for case in levels)) == all_combinations(2)


def test_every_switch_of_a_run_and_every_rate_model_is_a_feature():
    from esg.models.economy import RATE_MODELS
    from esg.scenarios.run import Run

    assert {key for key, field in Run.model_fields.items() if field.annotation is bool} < {
        *FEATURES
    }
    built_in = {x for x in RATE_MODELS.names() if RATE_MODELS[x].__module__.startswith("esg.")}
    assert built_in == {"deterministic", *FEATURES["rates"]}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.label())
def test_a_delivered_set_keeps_its_invariants(case, tmp_path):
    stored = generated(case, tmp_path)
    period = 1 if case.export == "simbel" else case.period
    columns = Columns(delivered(case, stored, tmp_path), period)
    set_rules.strategies_are_martingales(columns, case)
    set_rules.bonds_keep_todays_prices(columns, case)
    set_rules.columns_agree(columns, case)
    set_rules.bonds_pay_within_their_bounds(columns, case)

    keys = PLAIN | {"antithetic": False, "scenarios": 2000, "seed": case.seed + 1}
    if period != case.period:
        keys |= {"outputs_per_year": 1, "zero_terms": [1, 9, 10], "credit_terms": [5]}
    plain = Columns(of_table(esg.simulate(stored, threads=1, **keys)), period)
    set_rules.returns_keep_their_risk(columns, plain, case)
    if os.environ.get("INVARIANTS_VALIDATE"):
        validation = esg.validate(stored, threads=1)
        assert validation.passed, validation.failures
