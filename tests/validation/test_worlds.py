"""Foreign economies, credit and balanced sets."""

import json

import numpy as np
import pytest
from scipy import stats
from support import esg
from validation.test_command import rewrite
from validation_sets import (
    ANNUAL,
    BALANCED,
    SMALL,
    Planted,
    drifting,
    lognormal_world,
    rated,
    simulation,
)

from esg import api
from esg.models import prices
from esg.models.moments import rate_factor_moments
from esg.scenarios.workers import open_workers
from esg.simulation.engine import loop
from esg.validation.dynamics.state_moments import StateMoments, state_rows
from esg.validation.validator import validate

pytestmark = pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")


def named(result, name):
    return next(test for test in result.tests if test.name == name)


def failed(result):
    return {test.name.split(",")[0] for test in result.failures}


def stored(folder, model, **keys):
    run = {"model": model, "scenarios": 2000, "years": 10, **ANNUAL, **keys}
    return api.generate(run, folder / "set", threads=1)


@pytest.fixture(scope="module")
def dollars(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("dollars"), lognormal_world())


def test_foreign_holdings_are_converted_from_the_delivered_columns(dollars):
    result, column = api.validate(dollars, threads=1), dollars.to_numpy
    assert result.passed
    assert not result.not_tested
    unit = column("deflator") * column("USD_fx") / 0.9
    wanted = {
        "10-year USD bond": unit * column("USD_zcb_10") * 1.04**20,
        "stocks with dividends": unit * column("stocks_total_return") / 100,
        "USD cash account": unit * column("USD_cash"),
        "USD price index": unit * column("USD_cpi") * (1.04 / 1.023) ** 10,
        "rolled USD cash": unit / column("USD_zcb_1")[:, :-1].prod(axis=1, keepdims=True),
    }
    for name, values in wanted.items():
        assert named(result, f"{name}, year 10").estimate == pytest.approx(values[:, -1].mean())
    assert "USD_fx" in result.fans


@pytest.mark.parametrize("keys", [{}, {"empirical_martingale": True}])
def test_a_set_without_the_change_of_measure_fails(tmp_path, monkeypatch, keys):
    with monkeypatch.context() as patch:
        patch.setattr(loop, "bring_home", lambda *_: None)
        faulty = stored(tmp_path, lognormal_world(), **keys)
    wanted = {"stocks with dividends", "USD.nominal rates"}
    if not keys:  # a correction makes this mean exact, and its returns show the fault only by luck
        wanted.add("USD deflator")
    assert wanted <= failed(api.validate(faulty, threads=1))


def test_the_mean_of_foreign_rates_is_that_of_their_own_formula():
    source = simulation(lognormal_world(), 2, 20)
    rows = state_rows(source.model)
    law, names = StateMoments(source.run, source.model, rows), [row.name for row in rows]
    for rates in ("USD.nominal", "USD.real"):
        mean = rate_factor_moments(source.model, rates, source.run.times[1:])[0][:, 0]
        assert law.mean[:, names.index(f"{rates.replace('.', '_')}_x")] == pytest.approx(mean)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"economies.USD.fx.volatility": 0.18}, "options on USD.fx"),
        ({"economies.USD.nominal.sigma_r": 0.014}, "payer USD swaptions"),
    ],
)
def test_a_wrong_foreign_volatility_fails_on_its_options(change, name):
    claimed = simulation(lognormal_world(), 4000, 5, **ANNUAL)
    actual = simulation(claimed.model.changed(change).tables(), 4000, 5, **ANNUAL)
    assert name in failed(validate(Planted(actual, lognormal_world())))


def test_foreign_quotes_are_priced_on_the_foreign_rates(dollars, tmp_path):
    def quoted(rates):
        lines = [f"{t},5,{prices.approximate_normal_volatility(rates, t, 5)}" for t in (2, 5, 10)]
        (tmp_path / "usd.csv").write_text("\n".join(["expiry,tenor,volatility", *lines]))
        return api.validate(dollars, swaptions={"USD": tmp_path / "usd.csv"}, threads=1)

    own = dollars.model.rates()["USD.nominal"]
    test = named(quoted(own), "Quoted USD swaptions, mean volatility error")
    assert abs(test.estimate) < 4 * test.standard_error + 2e-5
    assert failed(quoted(own.replace(sigma_r=0.014))) == {"Quoted USD swaptions"}


def test_a_credit_index_that_skips_defaults_fails(tmp_path):
    def without_defaults(paths):
        growth = paths.rated_bond("BB", 4)[1:] / paths.rated_bond("BB", 5)[:-1]
        index = np.vstack([np.ones(len(paths)), growth.cumprod(axis=0)])
        return {"credit_BB_total_return_5": index}

    for keys in ({}, {"empirical_martingale": True}):
        actual = simulation(rated(), 200, 10, **ANNUAL, **keys)
        assert failed(validate(Planted(actual, change=without_defaults))) == {"5-year BB index"}

    folder, name = stored(tmp_path, rated(), scenarios=200).folder, "credit_A_total_return_5"
    rewrite(folder, lambda x: x.assign(**{name: x[name] * 1.00001**x.time}), (0,))
    (fault,) = api.validate(folder, threads=1).failures
    assert fault.family == "integrity"
    assert name in fault.detail


@pytest.mark.slow
def test_the_errors_of_a_balanced_set_are_the_spread_between_seeds():
    scores, gains = [], []
    for seed in range(16):
        result = validate(simulation(SMALL, 64, 2, seed=seed, pool=32, **ANNUAL))
        assert result.passed
        scores.append(np.mean([x.z**2 for x in result.tests if x.family in ("option", "swaption")]))
        gains.append(result.worth.plain_scenarios / 64)
    # The mean square of z is that of Student's t, on 15 degrees of freedom or more.
    assert 1 - 4 * stats.sem(scores) < np.mean(scores) < 15 / 13 + 4 * stats.sem(scores)
    assert 4 < np.mean(gains) <= 32


def test_a_balanced_result_is_the_same_on_any_threads():
    source = simulation(SMALL, 64, 2, pool=4, **ANNUAL)
    with open_workers(2) as workers:
        assert validate(source, workers).to_json() == validate(source).to_json()


def test_a_leak_shows_sooner_in_a_balanced_set(tmp_path):
    model, keys = BALANCED["balanced"]
    balanced = stored(tmp_path, model, scenarios=256, years=5, **keys)
    data = json.loads(esg("validate", balanced.folder, "--json").stdout)
    assert data["passed"]
    assert data["balance"]["plain_scenarios"] > 4 * 256

    plain = simulation(model, 256, 5, **ANNUAL)
    name, column = "equity with dividends", "equity_total_return"
    sizes = [
        next(leak.detectable for leak in validate(one).leaks if leak.name == name)
        for one in (balanced, plain)
    ]
    assert sizes[0] < sizes[1] / 1.5
    rate = 1.1 * sizes[0] / 5
    rewrite(
        balanced.folder,
        lambda x: x.assign(**{c: x[c] * np.exp(rate * x.time) for c in (column, "equity")}),
        (0,),
    )
    assert name in failed(api.validate(balanced.folder, threads=1))
    assert name not in failed(validate(Planted(plain, change=drifting(column, rate))))
