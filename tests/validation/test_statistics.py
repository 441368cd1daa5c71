"""The standard errors, the accepted ranges and the theory, each against something independent."""

import numpy as np
import pytest
from scipy import stats
from support import HESTON_CASES
from validation.cases import CASE_I, CHANGES, FULL, HULL_WHITE, heston, simulation, with_equity

from esg.models.indices.heston import Heston
from esg.models.indices.mean_root import mean_root
from esg.models.model import Model
from esg.models.prices.affine import AffineLaw, Period
from esg.scenarios.run import Run
from esg.validation.arbitrage import tails
from esg.validation.checks import FALSE_ALARMS, Check, judge
from esg.validation.dynamics.state_moments import StateMoments, state_rows
from esg.statistics.running_moments import RunningMoments


def plain(scenarios):
    return Run.parse({"scenarios": scenarios, "years": 1, "antithetic": False})


def test_blocks_add_up_to_the_whole_with_twins_as_one_draw():
    run = Run.parse({"scenarios": 1000, "years": 1})
    values = 1e6 + np.random.default_rng(1).normal(size=(3, 1000))
    tally = RunningMoments.of(values[:, :64], run) + RunningMoments.of(values[:, 64:], run)
    pairs = values.reshape(3, -1, 2).mean(axis=2)
    assert tally.mean == pytest.approx(values.mean(axis=1), rel=1e-14)
    assert tally.standard_error(run) == pytest.approx(stats.sem(pairs, axis=1), rel=1e-8)
    assert tally.most == pytest.approx(pairs.max(axis=1), rel=1e-14)


@pytest.mark.parametrize("keys", [{}, {"antithetic": False}, {"sampler": "sobol"}])
def test_standard_errors_are_the_spread_between_seeds(keys):
    means, errors = [], []
    for seed in range(150):
        source = simulation({"nominal": HULL_WHITE}, 1000, 5, steps_per_year=1, seed=seed, **keys)
        tally = RunningMoments.of(source.raw(range(1000)).deflator(5), source.run)
        means.append(tally.mean[0])
        errors.append(tally.standard_error(source.run)[0])
    ratio = np.std(means, ddof=1) / np.sqrt(np.mean(np.square(errors)))
    assert ratio == pytest.approx(1, abs=4 / np.sqrt(2 * 150))


def test_a_rare_event_gets_wilsons_interval():
    values = (np.arange(100_000) < 4).astype(float)
    run = plain(len(values))
    wilson = stats.binomtest(4, len(values)).proportion_ci(1 - FALSE_ALARMS, "wilson")
    outcome = judge(Check("", "", [""], RunningMoments.of(values, run), wilson.high), run, 1)
    assert outcome.used[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("deviation", [0.1, 1.0, 2.0])
def test_skew_does_not_raise_false_alarms(deviation):
    run, sets = plain(500), 4000
    values = np.random.default_rng(2).lognormal(-(deviation**2) / 2, deviation, (sets, 500))
    # As for a martingale, the tail's reach comes from the mean of the logs.
    reaches = tails.reach(-2 * np.log(values).mean(axis=1))
    outcomes = [
        judge(Check("", "", [""], RunningMoments.of(x, run), 1.0, reach_up=reach), run, 1)
        for x, reach in zip(values, reaches, strict=True)
    ]
    most = stats.binom.ppf(0.9999, sets, FALSE_ALARMS)
    assert sum(one.used[0] > 1 for one in outcomes) <= most
    if deviation > 1:  # where a plain z does
        assert sum(abs(one.z[0]) > stats.norm.isf(FALSE_ALARMS / 2) for one in outcomes) > 3 * most


@pytest.mark.parametrize("case", HESTON_CASES)
def test_mean_root_variance_is_that_of_the_non_central_chi_square(case):
    model, t = Heston.parse(HESTON_CASES[case][1]), 0.7
    scale = model.sigma**2 * -np.expm1(-model.kappa * t) / (4 * model.kappa)
    degrees = 4 * model.kappa * model.theta / model.sigma**2
    law = stats.ncx2(degrees, model.v0 * np.exp(-model.kappa * t) / scale, scale=scale)
    assert mean_root(model, np.array([t]))[0] == pytest.approx(law.expect(np.sqrt), rel=1e-4)


def law_of(tables, years):
    model = Model.parse(tables)
    rows = state_rows(model)
    run = Run.parse({"scenarios": 2, "years": years})
    return model, StateMoments(run, model, rows), {row.name: i for i, row in enumerate(rows)}


def test_law_of_the_rates_is_van_loans():
    model, law, row = law_of(FULL, 50)
    covariance = model.nominal.covariance(np.arange(1.0, 51))
    for i, name in enumerate(["nominal_x", "nominal_u", "log deflator"]):
        assert law.variance[:, row[name]] == pytest.approx(covariance[:, i, i], rel=1e-9)


def test_law_of_a_log_price_is_that_of_the_characteristic_function():
    jumps = {"intensity": 0.5, "mean": -0.1, "volatility": 0.2}
    equity = heston(0.02, 1, 0.04, 0.5, -0.6, changes=CHANGES, jumps=jumps)
    model, law, row = law_of(with_equity(equity), 10)
    index, h = model.assets["equity"], 1e-4
    periods = tuple(
        Period(min(end, 10) - start, one.kappa, one.kappa * one.theta, one.sigma, one.rho)
        for start, end, one in index.pieces()
    )
    cumulant = AffineLaw(10, 0.0, index.jumps, index.v0, periods).cumulant(np.array([1j * h]))[0]
    i = row["log deflated equity"]
    assert law.mean[-1, i] == pytest.approx(cumulant.imag / h, rel=1e-6)
    assert law.variance[-1, i] == pytest.approx(-2 * cumulant.real / h**2, rel=1e-5)


def test_second_moment_of_a_later_return():
    source = simulation(CASE_I, 100_000, 3, antithetic=False)
    price = source.raw(range(100_000)).total_return("equity")
    squares = (price[3] / price[2]) ** 2
    wanted = np.exp(tails.log_second_moment(source.model.assets["equity"], 2, 3))
    assert abs(squares.mean() - wanted) < 4 * stats.sem(squares)
