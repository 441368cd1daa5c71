"""Criteria on tails, paths and standard deviations."""

import math

import numpy as np
import pytest
from scipy import stats
from validation_sets import ANNUAL, FIXED, LOGNORMAL, REAL_WORLD, simulation, with_equity

from esg import EsgWarning, InputError
from esg.statistics.running_moments import add_to
from esg.validation.families import Description
from esg.validation.limits import Limits
from esg.validation.real_world.criteria import Criteria
from esg.validation.real_world.criteria_file import read_criteria

GROWING = with_equity(LOGNORMAL, FIXED) | {"real_world": {"returns": {"equity": 0.07}}}
pytestmark = pytest.mark.filterwarnings("ignore:.*is empty")
HEADER = "statistic,path,from,horizon,at_least,at_most"


def criteria_of(folder, *rows, header=HEADER):
    (folder / "criteria.csv").write_text("\n".join([header, *rows]))
    return read_criteria(folder / "criteria.csv")


def judged(source, criteria):
    family, totals = Criteria(Description.of(source.run, source.model), Limits(), criteria), {}
    for paths in source.paths():
        add_to([totals], [family.measure(paths, paths)])
    return family.conclude(totals)


def test_each_statistic_is_that_of_the_delivered_values(tmp_path):
    source = simulation(GROWING, 2000, 5, outputs_per_year=2, **REAL_WORLD)
    grown = np.hstack([paths.total_return("equity") for paths in source.paths()])
    grown /= grown[0]
    wanted = {
        "CTE 95%,,,5": np.sort(grown[-1])[-100:].mean(),
        "cte2.5,,,5": np.sort(grown[-1])[:50].mean(),
        "Standard deviation,,,2": grown[4].std(),
        "above 1.5,,,5": np.mean(grown[-1] > 1.5),
        "ever above 150%,,,5": np.mean(grown.max(axis=0) > 1.5),
        "Ever below 0.9,,2,4": np.mean(grown[5:9].min(axis=0) < 0.9),
        "mean,average,3,5": grown[7:].mean(),
        "10%,lowest,,5": np.quantile(grown[1:].min(axis=0), 0.1),
        "CTE 90,highest,,1": np.sort(grown[1:3].max(axis=0))[-200:].mean(),
    }
    tests = judged(source, criteria_of(tmp_path, *(f"{row},0," for row in wanted))).tests
    assert [test.estimate for test in tests] == pytest.approx(list(wanted.values()))
    assert tests[0].name == "equity, mean above the 95% percentile at year 5, at least 0"
    assert (
        tests[5].name == "equity, share below 0.9, of the lowest value in years 2 to 4, at least 0"
    )


def test_inflation_along_a_path_is_over_whole_years_at_monthly_dates(tmp_path):
    real = {"model": "deterministic", "breakeven": {"flat": 0.02}}
    model = GROWING | {"real": real, "inflation": {"model": "black-scholes", "volatility": 0.02}}
    source = simulation(model, 500, 2, outputs_per_year=12, **REAL_WORLD)
    cpi = np.hstack([paths.price("cpi") for paths in source.paths()])
    yearly = cpi[12:] / cpi[:-12] - 1
    rows = "inflation,ever below -2%,,,2,0,", "inflation,deviation,average,,2,0,"
    tests = judged(source, criteria_of(tmp_path, *rows, header=f"variable,{HEADER}")).tests
    wanted = np.mean(yearly.min(axis=0) < -0.02), yearly.mean(axis=0).std()
    assert [test.estimate for test in tests] == pytest.approx(wanted)


@pytest.mark.parametrize("keys", [{}, {"antithetic": False}, {"sampler": "sobol"}])
def test_bounds_at_the_true_values_pass_and_those_beyond_fail(tmp_path, keys):
    spread, law = 0.2 * math.sqrt(2), stats.lognorm(0.2 * math.sqrt(2), scale=1.07**2)
    low_tail = law.mean() * stats.norm.cdf(stats.norm.ppf(0.05) - spread) / 0.05
    high_tail = law.mean() * stats.norm.cdf(spread - stats.norm.ppf(0.99)) / 0.01
    truth = {"CTE 5%": low_tail, "CTE 99%": high_tail, "sd": law.std(), "above 1.2": law.sf(1.2)}

    def result(seed, low, high):
        rows = [f"{key},,,2,{low * value},{min(high * value, 9)}" for key, value in truth.items()]
        source = simulation(GROWING, 4000, 2, seed=seed, **ANNUAL, **REAL_WORLD, **keys)
        return judged(source, criteria_of(tmp_path, *rows)).tests

    results = [result(seed, 1, 1) for seed in range(30)]
    assert sum(not all(test.passed for test in tests) for tests in results) <= 2
    # The z of 30 seeds has a deviation of 1, within three of its standard errors of 0.13.
    scores = np.array([[test.z for test in tests[::2]] for tests in results])
    assert np.abs(scores.std(axis=0) - 1).max() < 0.4
    assert [test.passed for test in result(0, 1.3, 2)] == [False, True] * 4
    assert [test.passed for test in result(0, 0, 0.8)] == [True, False] * 4


def test_what_cannot_be_tested_is_named(tmp_path):
    criteria = criteria_of(tmp_path, "CTE 99%,,,2,1,", "mean,average,0.5,2,1,", "mean,,,2,1,")
    findings = judged(simulation(GROWING, 200, 2, **ANNUAL, **REAL_WORLD), criteria)
    assert len(findings.tests) == 1
    assert "no date at year 0.5" in findings.not_tested[0]
    assert "fewer than 10 scenarios lie in its tail" in findings.not_tested[1]


def test_a_percentage_without_its_sign_does_not_pass_unnoticed(tmp_path):
    source, header = simulation(GROWING, 40, 2, **REAL_WORLD), "variable,statistic,horizon,at_most"
    with pytest.raises(InputError, match="10 means 1000% for spot_10; write 10%"):
        judged(source, criteria_of(tmp_path, "spot_10,ever above 10,2,5%", header=header))
    with pytest.warns(EsgWarning, match="2 means 200%"):
        judged(source, criteria_of(tmp_path, "spot_10,deviation,2,2", header=header))


def test_a_wide_table_takes_tail_means(tmp_path):
    criteria = criteria_of(tmp_path, "CTE 5%;0,7", "CTE 97,5;1,5", header="statistic;1")
    read = [(row.measure.level, row.bound, row.at_most) for row in criteria]
    assert read == [(0.05, 0.7, True), (0.975, 1.5, False)]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("skew,,,5,0,", "line 2.*'skew' is no statistic.*CTE 95%"),
        ("CTE,,,5,0,", "no statistic"),
        ("CTE 0.95,,,5,0,", "share or a percentage"),
        ("CTE 50,,,5,0,", "neither tail"),
        ("ever above,,,5,0,", "give the value too"),
        ("ever above ten,,,5,0,", "'ten'"),
        ("ever above 10%,,,5,,5", "a share lies between 0 and 1"),
        ("ever above 10%,average,,5,0,", "every date already"),
        ("deviation,,,5,-0.1,", "never negative"),
        ("mean,avrage,,5,0,", "did you mean 'average'"),
        ("mean,,2,5,0,", "set path to average"),
        ("mean,average,5,5,0,", "must start before its horizon"),
    ],
)
def test_a_bad_row_is_refused(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        criteria_of(tmp_path, row)
