"""The corrections leave one-period returns, and what is earned on bills, as they were."""

import numpy as np
import pytest
from invariants.set_files import of_table
from support import ROOT, assert_within
from worlds import linked_and_rated, two_economies

import esg
from esg.scenarios.workers import Workers
from esg.simulation.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
LONG = {"scenarios": 1000, "years": 60, "steps_per_year": 1, "zero_terms": [1], "credit_terms": [1]}


def simulated(model, **run):
    return of_table(esg.simulate({"model": model, "swap_terms": [], **run}, threads=1))


def growth(values):
    return values[:, 1:] / values[:, :-1]


def innovations(columns, term="1"):
    """Return cash less the bill, and inflation less its breakeven, in logs for each period."""
    bill, linked = columns[f"zcb_{term}"][:, :-1], columns[f"real_zcb_{term}"][:, :-1]
    cash = bill / growth(columns["deflator"])
    return np.log([cash, growth(columns["cpi"]) * bill / linked])


def yearly_floor(columns):
    """Return the present value of a 0% floor on each year's inflation."""
    return (columns["deflator"][:, 1:] * np.maximum(1 - growth(columns["cpi"]), 0)).sum(axis=1)


def test_moment_matching_keeps_late_returns_and_the_value_of_an_inflation_floor():
    gaps = []
    for seed in range(1, 11):
        plain, matched = (
            simulated(linked_and_rated(), seed=seed, moment_matching=x, **LONG)
            for x in (False, True)
        )
        wanted, own = (innovations(x)[..., 40:].std(axis=(1, 2)) for x in (plain, matched))
        np.testing.assert_allclose(own, wanted, rtol=0.1)
        paid = growth(matched["credit_AAA_total_return_1"]) * matched["credit_AAA_zcb_1"][:, :-1]
        assert paid.max() <= 1
        gaps.append(yearly_floor(matched).mean() - yearly_floor(plain).mean())
    assert_within(gaps, 0, twins=False)


@pytest.mark.parametrize("antithetic", [True, False])
@pytest.mark.parametrize("scenarios", [32, 100, 1000])
def test_moment_matching_keeps_monthly_returns_in_a_set_of_any_size(scenarios, antithetic):
    """Matching the dates alone makes cash less the bill 1.5 to 6 times as volatile here."""
    run = {"scenarios": scenarios, "antithetic": antithetic, "years": 30, "outputs_per_year": 12}
    run |= {"zero_terms": [1 / 12], "credit_terms": []}
    model = linked_and_rated() | {
        "assets": {"equity": {"model": "black-scholes", "volatility": 0.2}}
    }
    deviations = []
    for matched in (False, True):
        columns = simulated(model, moment_matching=matched, **run)
        others = [columns["deflator"] * columns["equity"], columns["real_zcb_0.0833333"]]
        moves = [*innovations(columns, "0.0833333"), *(np.log(growth(x)) for x in others)]
        deviations.append(np.std(moves, axis=(1, 2)))
    # Five standard errors of the plain set's own deviations, at 16 draws.
    np.testing.assert_allclose(*deviations, rtol=5 / np.sqrt(2 * 16 * 360))


def test_moment_matching_warns_that_a_tiny_set_loses_correlation():
    with pytest.warns(esg.EsgWarning, match="weakens the correlations .* by about 19%"):
        simulated(linked_and_rated(), scenarios=32, years=2, moment_matching=True)


def test_hedged_dollar_cash_hardly_leaks_after_the_martingale_correction():
    leaks = []
    for seed in range(1, 11):
        run = LONG | {"seed": seed, "empirical_martingale": True, "credit_terms": []}
        columns = simulated(ROOT / "models" / "global.model.toml", **run)
        home, foreign = (1 / columns[name][:, :-1] for name in ("zcb_1", "USD_zcb_1"))
        hedged = home + growth(columns["USD_fx"]) * (growth(columns["USD_cash"]) - foreign)
        leaks.append((columns["deflator"][:, -1] * hedged.prod(axis=1)).mean() - 1)
    assert np.sqrt(np.mean(np.square(leaks))) < 0.0015


@pytest.mark.parametrize("groups", [1, 4])
def test_both_corrections_can_be_undone(groups):
    tables = two_economies() | {"credit": linked_and_rated()["credit"]}
    keys = {"moment_matching": True, "empirical_martingale": True, "credit_terms": [1, 5]}
    simulation = Simulation.parse(tables, scenarios=128, years=40, steps_per_year=1, **keys)
    raw, (fitted,) = simulation.raw(range(128)), simulation.fit(Workers(), [groups])
    paths = simulation.corrected(raw, fitted)
    assert all((paths.values[x] != raw.values[x]).any() for x in ("USD_cash", "USD_real_x"))
    for key in reversed(fitted):
        paths = simulation.corrections[key].undo(paths, fitted[key])
    for name, values in raw.values.items():
        np.testing.assert_allclose(paths.values[name], values, 1e-9, 1e-12, err_msg=name)
