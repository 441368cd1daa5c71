"""Real-world sets: their targets, their description, the user's criteria, and history."""

import json
import math
import re

import numpy as np
import pasts
import pytest
from scipy import stats
from support import ROOT, esg
from validation_sets import (
    ANNUAL,
    FIXED,
    HULL_WHITE,
    LOGNORMAL,
    REAL_WORLD,
    SMALL,
    Planted,
    simulation,
    with_equity,
    with_views,
)

from esg import InputError, api
from esg.validation.real_world.criteria_file import read_criteria
from esg.validation.validator import validate

ACADEMY = ROOT / "models/academy-criteria.csv"
GROWING = with_equity(LOGNORMAL, FIXED) | {"real_world": {"returns": {"equity": 0.07}}}


def generate(folder, model, **keys):
    run = {"model": model, "scenarios": 2000, "years": 10, **ANNUAL, **REAL_WORLD, **keys}
    return api.generate(run, folder / "set", threads=1)


@pytest.fixture(scope="module")
def viewed(tmp_path_factory):
    return generate(tmp_path_factory.mktemp("viewed"), with_views(SMALL, returns={"equity": 0.06}))


def family(result, name):
    return [test for test in result.tests if test.family == name]


def written(folder, text):
    (folder / "criteria.csv").write_text(text)
    return folder / "criteria.csv"


def test_the_description_is_that_of_the_delivered_columns(viewed, tmp_path):
    result = esg("validate", viewed.folder, "--json", "--report", tmp_path / "report.html")
    data, column = json.loads(result.stdout), viewed.to_numpy
    assert result.exit_code == 0
    assert not any(test["family"] == "martingale" for test in data["tests"])
    grown, short, long = column("equity_total_return") / 100, column("zcb_1"), column("zcb_10")
    row = next(x for x in data["percentiles"] if (x["name"], x["time"]) == ("equity", 5))
    assert row["2.5"] == pytest.approx(np.percentile(grown[:, 5], 2.5))
    (risk,) = data["returns"]
    assert risk["return"] == pytest.approx(0.06)
    assert risk["volatility"] == pytest.approx(np.diff(np.log(grown)).std(axis=0).mean(), rel=0.01)
    falls = [max(1 - b / a for i, a in enumerate(x) for b in x[i:]) for x in grown]
    assert risk["median_worst_fall"] == pytest.approx(np.median(falls))
    negative, _, inverted = data["rate_events"]
    assert negative["shares"][-1] == (short[:, 10] > 1).mean() > 0
    assert inverted["ever"] == (short < long**0.1)[:, 1:].any(axis=1).mean()
    assert {one["name"] for one in data["implied"]["premiums"]} >= {"equity"}
    assert "Percentiles by horizon" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("key", "actual", "claimed", "name"),
    [
        ("returns", {"equity": 0.061}, {"equity": 0.06}, "mean log return of equity a year"),
        ("premiums", {"equity": 0.03}, {"equity": 0.04}, "equity over cash and its premium"),
        (
            "nominal",
            [{"time": 5, "term": 10, "rate": 0.0301}],
            [{"time": 5, "term": 10, "rate": 0.03}],
            "mean 10-year nominal rate",
        ),
    ],
)
def test_a_missed_target_fails(key, actual, claimed, name):
    actual, claimed = (SMALL | {"real_world": {key: view}} for view in (actual, claimed))
    source = simulation(actual, 2000, 10, **ANNUAL, **REAL_WORLD)
    assert validate(source).passed
    result = validate(Planted(source, claimed))
    assert {x.name.split(",")[0] for x in result.failures if x.family == "target"} == {name}


def test_the_academys_example_meets_its_table(tmp_path):
    stored = api.generate(ROOT / "scenarios/academy.run.toml", tmp_path / "set", threads=1)
    result = api.validate(stored, criteria=ACADEMY, threads=1)
    assert result.passed
    grown, tests = stored.to_numpy("equity_total_return") / 100, family(result, "criteria")
    assert len(tests) == 22
    # It needs no allowance for sampling error.
    for one, test in zip(read_criteria(ACADEMY), tests, strict=True):
        found = np.quantile(grown[:, round(one.horizon)], one.measure.level)
        assert test.estimate == pytest.approx(found)
        assert found <= one.bound if one.measure.level < 0.5 else found >= one.bound


def test_the_pension_example_meets_the_returns_of_the_commissie_parameters(tmp_path):
    run = ROOT / "scenarios/pension.run.toml"
    stored = api.generate(run, tmp_path / "set", threads=1, pool=1, scenarios=1000)
    result = api.validate(stored, threads=1)
    assert result.passed
    wanted = {
        "mean log return of equity a year": math.log(1.054),
        "mean log return of property a year": math.log(1.044),
        "mean log growth of cpi a year": math.log(1.02),
        "mean 10-year nominal rate": 0.02,
        "mean 10-year real rate": 0.0,
    }
    tests = {test.name: test for test in family(result, "target")}
    for name, value in wanted.items():
        test = tests[f"{name}, year 60"]
        assert test.estimate == pytest.approx(value, abs=4 * test.standard_error + 1e-9)


def test_thin_tails_fail_the_academys_table(tmp_path):
    calm = GROWING | {"assets": {"shares": LOGNORMAL | {"volatility": 0.12}}}
    calm["real_world"] = {"returns": {"shares": 0.07}}
    result = esg("validate", generate(tmp_path, calm).folder, "--criteria", ACADEMY, "--json")
    assert result.exit_code == 1
    failed = [test["name"] for test in json.loads(result.stdout)["tests"] if not test["passed"]]
    assert "shares, 2.5% percentile at year 1, at most 0.78" in failed
    assert "no date at year 20" in result.stdout


@pytest.mark.parametrize("keys", [{}, {"antithetic": False}, {"sampler": "sobol"}])
def test_bounds_at_the_true_percentiles_pass_and_those_beyond_fail(tmp_path, keys):
    law = stats.lognorm(0.2 * math.sqrt(2), scale=1.07**2)
    truth = {f"{x}": law.ppf(x / 100) for x in (0.5, 2.5, 50, 95)} | {"mean": law.mean()}

    def result(seed, low, high):
        lines = [f"{key},2,{low * x},{high * x}" for key, x in truth.items()]
        path = written(tmp_path, "\n".join(["percentile,horizon,at_least,at_most", *lines]))
        source = simulation(GROWING, 4000, 2, seed=seed, **ANNUAL, **REAL_WORLD, **keys)
        return family(validate(source, criteria=read_criteria(path)), "criteria")

    found = [result(seed, 1, 1) for seed in range(20)]
    assert sum(not all(test.passed for test in tests) for tests in found) <= 2
    assert all(x.passed == (x.lowest <= x.estimate <= x.highest) for xs in found for x in xs)
    assert [test.passed for test in result(0, 1.25, 9)] == [False, True] * 5
    assert [test.passed for test in result(0, 0, 0.8)] == [True, False] * 5


@pytest.mark.parametrize(
    "text",
    [
        "percentile,1,5\n2.5%,0.78,\n97.5%,,2.72\n",
        "Percentile;1 year;5 years\n2,5;0,78;\n97,5;;2,72\n",
        "Wealth factors\n\n,1Y,5Y\n2.5,0.78,\n97.5,,2.72\n",
        "Year,Percentile,Min,Max\n1,2.5,,0.78\n5,97.5,2.72,\n",
    ],
)
def test_each_form_of_the_table_says_the_same(tmp_path, text):
    found = [
        (x.horizon, x.measure.level, x.bound, x.at_most)
        for x in read_criteria(written(tmp_path, text))
    ]
    assert found == [(1, 0.025, 0.78, True), (5, 0.975, 2.72, False)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("percentile,1\nmean,1.05\n", "line 2.*neither tail"),
        ("percentile,1\n0.025,0.78\n0.975,1.4\n", "write it as 2.5%"),
        ("percentile,1\n105,0.78\n", "between 0 and 100"),
        ("percentile,1\n5,#N/A\n", "spreadsheet's error"),
        ("percentile,1,soon\n5,0.8,0.7\n", "'soon' is not a horizon"),
        ("percentile,40\n5,0.8\n", "no horizon"),
        ("percentile,horizon\n5,1\n", "at_least or at_most"),
        ("percentile,horizon,min,max\n5,1,2,1\n", "line 2.*above the upper"),
        ("variable,percentile,1\nequty,5,0.8\n", "did you mean 'equity'"),
        ("variabel,percentile,1\nspot_10,5,0.8\n", "did you mean 'variable'"),
    ],
)
def test_a_bad_table_is_refused(viewed, tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        api.validate(viewed, criteria=written(tmp_path, text), threads=1)


def test_criteria_take_rates_and_their_own_keys(viewed, tmp_path):
    path = written(tmp_path, "percentile,horizon,floor\nmean,5,3.6%\n")
    keys = ["--criteria-key", "variable=spot_10", "--criteria-key", 'columns={at_least="floor"}']
    result = esg("validate", viewed.folder, "--criteria", path, *keys)
    assert result.exit_code == 1
    assert re.search(r"FAIL  spot_10, mean at year 5, at least 0.036 +0.03", result.stdout)


def test_quotes_are_refused_without_a_deflator(viewed, tmp_path):
    result = esg("validate", viewed.folder, "--swaptions", written(tmp_path, "expiry\n"))
    assert result.exit_code == 2
    assert "real-world" in result.stderr


@pytest.mark.parametrize("rho", [0.3, -0.3])
def test_history_stands_beside_the_simulated_correlations(tmp_path, rho):
    zeros, levels = pasts.market("hull-white", np.random.default_rng(1))  # correlated at 0.3
    rates, equity = (
        pasts.write_rates(tmp_path / "r.csv", zeros),
        pasts.write(tmp_path / "e.csv", levels),
    )
    model = with_equity(LOGNORMAL, HULL_WHITE, rho)
    stored = generate(tmp_path, model, measure="risk-neutral")
    flags = ["--rates", rates, "--history", f"equity={equity}", "--history-since", "1981-01-01"]
    data = json.loads(esg("validate", stored.folder, "--json", *flags).stdout)
    (row,) = data["correlations"]
    assert data["passed"]
    assert row["simulated"] == pytest.approx(rho, abs=4 / math.sqrt(10_000))
    assert row["historical"] == pytest.approx(0.3, abs=4 * row["standard_error"])
    assert row["months"].startswith("1981")
    assert any("in history" in line for line in data["warnings"]) == (rho < 0)
