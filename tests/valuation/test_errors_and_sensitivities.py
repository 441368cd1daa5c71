import numpy as np
import pytest
from examples import HULL_WHITE, PROFIT_SHARING, PUT, full_model, lognormal_model, rates_model
from scipy import stats

import esg
from esg.models import prices
from esg.models.model import Model

TECHNIQUES = {
    "plain": {},
    "antithetic": {"antithetic": True},
    "moment matching": {"moment_matching": True},
    "empirical martingale": {"empirical_martingale": True},
    "sobol": {"sampler": "sobol"},
    "controls": {"control_variates": True},
}
TECHNIQUES["all"] = {key: on for keys in TECHNIQUES.values() for key, on in keys.items()}
SWAPTION = {
    "name": "s",
    "type": "swaption",
    "kind": "payer",
    "expiry": 5,
    "tenor": 5,
    "strike": 0.03,
}


@pytest.mark.parametrize("technique", TECHNIQUES)
@pytest.mark.slow
def test_standard_errors_are_true(technique):
    """Over 60 seeds, errors in units of their stated standard error have a variance of 1."""
    keys = {"antithetic": False, **TECHNIQUES[technique]}
    book = {"products": [PUT, SWAPTION], "control_variates": keys.pop("control_variates", False)}
    tables = lognormal_model(0.2, HULL_WHITE, 0.3)
    model = Model.parse(tables)
    exact = [
        prices.european(model, "equity", "put", 100, 5),
        prices.swaption(model.nominal, "payer", 5, 5, 0.03),
    ]
    run = {"model": tables, "scenarios": 4096, "years": 5, "steps_per_year": 1, **keys}
    scores = []
    for seed in range(60):
        valuation = esg.value(book, run=run | {"seed": seed}, threads=1)
        results = zip((*valuation.products, valuation.total), (*exact, sum(exact)), strict=True)
        scores.append([(one.value - true) / one.standard_error for one, true in results])
    squares = np.sum(np.square(scores), axis=0)
    low, high = stats.chi2(60).ppf([1e-4, 1 - 1e-4])
    assert ((low < squares) & (squares < high * 31 / 29)).all(), squares  # t with 31 degrees


def test_the_totals_error_allows_for_correlation():
    products = [PUT, PUT | {"name": "again"}]
    run = {"model": lognormal_model(), "scenarios": 2000, "years": 5}
    valuation = esg.value({"products": products}, run=run)
    assert valuation.total.standard_error == pytest.approx(2 * valuation["put"].standard_error)


def test_batches_give_the_error_of_a_large_set():
    run = {"model": lognormal_model(), "scenarios": 100_000, "years": 5, "antithetic": False}
    result = esg.value({"products": [PUT], "control_variates": False}, run=run).total
    assert len(result.estimate.residuals) == 8192
    assert result.standard_error == pytest.approx(result.plain_error, rel=4 / (2 * 8191) ** 0.5)


def test_a_payoff_that_is_hardly_ever_seen_is_warned_of():
    run = {"model": lognormal_model(), "scenarios": 1000, "years": 5}
    with pytest.warns(esg.EsgWarning, match="'put' pays in only"):
        assert esg.value({"products": [PUT | {"strike": 30}]}, run=run).warnings


@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
@pytest.mark.parametrize("technique", TECHNIQUES)
def test_a_run_and_its_stored_set_agree(technique, tmp_path):
    keys = {key: on for key, on in TECHNIQUES[technique].items() if key != "control_variates"}
    run = {"model": full_model(), "scenarios": 2500, "years": 12, "steps_per_year": 2, **keys}
    book = {"products": [PROFIT_SHARING, PUT, SWAPTION]}
    direct = esg.value(book, run=run, threads=1).to_pandas()
    stored = esg.value(book, scenarios=esg.generate(run, tmp_path / "set")).to_pandas()
    np.testing.assert_allclose(stored.value, direct.value, rtol=1e-11)
    np.testing.assert_allclose(stored.standard_error, direct.standard_error, rtol=1e-7)
    assert esg.value(book, run=run, threads=3).to_pandas().equals(direct)


def test_sensitivities_match_the_closed_form():
    tables = lognormal_model(0.2, HULL_WHITE, 0.3)
    run = {"model": tables, "scenarios": 20_000, "years": 5, "steps_per_year": 1}
    found = esg.value({"products": [PUT]}, run=run, sensitivities=True).total.sensitivities
    base = Model.parse(tables)
    rates = [rate + 1e-4 for rate in tables["nominal"]["curve"]["rates"]]
    for name, changes in {
        "rates +1 bp": {"nominal.curve": tables["nominal"]["curve"] | {"rates": rates}},
        "rate volatility +1%": {"nominal.sigma_r": 0.012 * 1.01},
        "equity +1%": {"assets.equity.spot": 101},
        "equity volatility +1 pt": {"assets.equity.volatility": 0.21},
    }.items():
        before, after = (
            prices.european(m, "equity", "put", 100, 5) for m in (base, base.changed(changes))
        )
        assert abs(found[name].value - (after - before)) < 4 * found[name].standard_error
        assert found[name].standard_error < 0.03 * abs(after - before)  # common random numbers
    assert found["5y rate +1 bp"].value == pytest.approx(found["rates +1 bp"].value)
    assert abs(found["10y rate +1 bp"].value) < 1e-10


def test_key_rates_add_up_and_a_stored_set_gives_the_same(tmp_path):
    run = {"model": rates_model(), "scenarios": 2000, "years": 12, "steps_per_year": 1}
    book = {
        "products": [PROFIT_SHARING],
        "sensitivities": {"rates": 1e-6, "key_rates": [3, 7.5, 15]},
    }
    direct = esg.value(book, run=run).total.sensitivities
    keys = sum(change.value for name, change in direct.items() if "y rate" in name)
    assert keys == pytest.approx(direct["rates +0.01 bp"].value, rel=1e-3)
    stored = esg.value(book, scenarios=esg.generate(run, tmp_path / "set")).total.sensitivities
    assert [x.value for x in stored.values()] == [x.value for x in direct.values()]


def test_an_equity_bump_reaches_the_fund_but_not_its_guarantee():
    policy = {"name": "policy", "type": "unit-linked", "maturity": 5, "single_premium": 100}
    policy |= {"mix": {"equity": 1}, "guaranteed_rate": 0}
    run = {"model": lognormal_model(), "scenarios": 2000, "years": 5, "steps_per_year": 1}
    results = esg.value({"products": [policy, PUT]}, run=run, sensitivities=True).products
    changes = [result.sensitivities["equity +1%"].value for result in results]
    assert changes[0] == pytest.approx(changes[1])
    assert changes[0] < 0
