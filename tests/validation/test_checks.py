"""Running moments and accepted ranges, against SciPy and against the spread between seeds."""

import numpy as np
import pytest
from scipy import stats
from validation_sets import HULL_WHITE, simulation

from esg.scenarios.run import Run
from esg.statistics.running_moments import RunningMoments
from esg.validation.arbitrage import tails
from esg.validation.checks import FALSE_ALARMS, Check, judge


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
