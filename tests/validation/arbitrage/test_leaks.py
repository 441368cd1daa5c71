"""Leaks: in what is delivered, behind a correction, and in a scheme. And the random numbers."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, esg
from validation_sets import (
    CASE_I,
    FIXED,
    FULL,
    HULL_WHITE,
    LOGNORMAL,
    Planted,
    calibrated,
    drifting,
    heston,
    simulation,
    with_equity,
)

from esg import api
from esg.scenarios.bond_factors import BondFactors
from esg.scenarios.run import Run
from esg.validation.dynamics.normals import normal_tests
from esg.validation.validator import validate

pytestmark = pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")
CORRECTED = {"empirical_martingale": True, "steps_per_year": 1}
EXAMPLE_EQUITY = heston(0.028, 1.5, 0.04, 0.45, -0.7)


def named(result, name):
    return next(test for test in result.tests if test.name == name)


def rolled_cash(folder):
    """As a liability model would: [date, scenario], from two columns."""
    table = pd.read_parquet(folder).pivot(index="time", columns="scenario")
    return table.deflator.to_numpy()[1:] / table.zcb_1.to_numpy()[:-1].cumprod(axis=0)


def test_a_corrected_set_is_tested_as_it_is_delivered(tmp_path):
    run = {"model": calibrated(), "scenarios": 2000, "years": 40, **CORRECTED}
    result = api.validate(api.generate(run, tmp_path / "set", threads=1), threads=1)
    assert result.passed
    mean = rolled_cash(tmp_path / "set")[-1].mean()
    assert named(result, "rolled cash, year 40").estimate == pytest.approx(mean, rel=1e-12)
    assert named(result, "30-year bond, year 40").highest < 1 + 1e-7
    cash = next(one for one in result.to_json()["holdings"] if one["name"] == "rolled cash")
    assert cash["gap"] == pytest.approx(mean - 1)
    assert f"{100 * abs(mean - 1):.2g}% too" in cash["words"]


def test_a_set_of_version_1_with_the_leak_is_to_be_generated_again(tmp_path):
    folder, report = ROOT / "tests/validation/format-1-leak", tmp_path / "report.html"
    gaps = rolled_cash(folder).mean(axis=1) - 1
    result = esg("validate", folder, "--report", report)
    assert result.exit_code == 1
    assert "generate it again" in result.stdout.splitlines()[0]
    assert "generate it again" in report.read_text()
    found = api.validate(folder)
    assert not any(test.family == "integrity" for test in found.failures)
    assert named(found, "rolled cash, year 20").estimate == pytest.approx(1 + gaps[-1], rel=1e-12)
    assert not named(found, "rolled cash, year 20").passed

    lenient = api.validate(folder, leak_limit=1.1 * np.abs(gaps).max())
    assert lenient.passed
    assert any("generate it again" in line for line in lenient.warnings)
    assert esg("generate", folder, "--out", tmp_path / "again").exit_code == 0
    assert api.validate(tmp_path / "again").passed


@pytest.mark.parametrize("keys", [{}, {"antithetic": False}])
@pytest.mark.slow
def test_errors_of_rolled_holdings_after_correction_are_the_spread_between_seeds(keys):
    model, names, found = (
        {"nominal": calibrated()["nominal"]},
        ["rolled cash", "rolled 10-year bond", "mixed fund"],
        [],
    )
    for seed in range(50):
        source = simulation(model, 500, 12, seed=seed, zero_terms=[10], **CORRECTED, **keys)
        leaks = {leak.name: leak for leak in validate(source).leaks}
        found.append([[leaks[name].gap, leaks[name].standard_error] for name in names])
    ratios = np.divide(*np.sqrt(np.mean(np.square(found), axis=0)).T)
    assert ratios == pytest.approx(1, abs=4 / np.sqrt(2 * 50))


class Mispriced(Planted):
    """One term's delivered bonds are 1 bp dear, as after a fault in the correction."""

    def corrected(self, paths, fitted):
        paths = super().corrected(paths, fitted)
        if "nominal" not in paths.bond_factors:
            return paths
        own = paths.bond_factors["nominal"]
        logs = own.logs.copy()
        logs[8, 1:] += 1e-4  # the knot at one year
        return replace(paths, bond_factors={"nominal": BondFactors(logs, own.short_rate)})


def test_a_small_leak_cannot_hide_in_the_noise_of_a_correction():
    result = validate(Mispriced(simulation(calibrated(), 200, 20, zero_terms=[10], **CORRECTED)))
    assert any(test.name.startswith("cost of rolled cash") for test in result.failures)


@pytest.mark.parametrize("keys", [{}, CORRECTED, {"moment_matching": True}])
@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.slow
def test_the_leak_that_a_set_could_show_does_show(keys, sign):
    """It is promised of 39 sets in 40, so three misses in four have a chance of 6e-5."""
    caught = 0
    for seed in range(1, 5):
        actual = simulation(
            with_equity(LOGNORMAL), 1000, 20, seed=seed, **{"steps_per_year": 1} | keys
        )
        sound = validate(actual)
        size = next(leak for leak in sound.leaks if leak.name == "rolled cash").detectable
        assert size < 0.005
        leaking = validate(Planted(actual, change=drifting("deflator", sign * 1.1 * size / 20)))
        before, after = (
            any(test.name.startswith("deflator, excess") for test in result.failures)
            for result in (sound, leaking)
        )
        assert not before
        caught += after
    assert caught >= 2


def test_qe_at_annual_steps_fails_in_a_set_of_any_size(tmp_path):
    model = FULL | {"assets": {"equity": EXAMPLE_EQUITY}}
    run = {"model": model, "scenarios": 2000, "years": 30, "steps_per_year": 1, "scheme": "qe"}
    folder = api.generate(run, tmp_path / "set", threads=1).folder
    result = esg("validate", folder)
    assert result.exit_code == 1
    assert "raise steps_per_year" in result.stdout.splitlines()[0]
    assert esg("validate", folder, "--leak-limit", 0.2).exit_code == 0
    tiny = simulation(model, 20, 30, scheme="qe", **CORRECTED)
    assert [test.family for test in validate(tiny).failures] == ["scheme"]


def test_the_measured_leak_is_that_of_the_value_itself():
    model, keys = with_equity(EXAMPLE_EQUITY, FIXED), {"steps_per_year": 1, "scheme": "qe"}
    result = validate(simulation(model, 20, 30, **keys))
    test = named(result, "equity with dividends by this scheme, leak in 30 years")
    large = simulation(model, 400_000, 30, outputs_per_year=1 / 30, antithetic=False, **keys)
    paths = large.raw(range(400_000))
    values = paths.deflator(30) * paths.total_return("equity", 30)
    error = np.hypot(stats.sem(values), test.standard_error)
    assert test.estimate == pytest.approx(values.mean() - 1, abs=4 * error)
    assert test.estimate > 8 * error


def test_a_scheme_without_a_leak_fails_on_its_prices_in_a_small_set():
    result = validate(simulation(CASE_I, 20, 10, steps_per_year=1, scheme="euler"))
    assert [test.name.split(",")[0] for test in result.failures] == [
        "options on equity by this scheme"
    ]


def test_long_steps_give_no_cover_to_a_wrong_volatility():
    """It is 5% too high, where the steps could excuse up to 13%."""
    claimed, actual = (
        with_equity(heston(v, 0.5, v, 0.1, -0.3), FIXED) for v in (0.04, 0.04 * 1.05**2)
    )
    result = validate(Planted(simulation(actual, 4000, 10, steps_per_year=1), claimed))
    assert not named(result, "one-period variance of log deflated equity, pooled").passed


@pytest.mark.parametrize(
    ("spoil", "name"),
    [
        (lambda x: x + 0.02, "mean"),
        (lambda x: x * 1.02, "variance"),
        (lambda x: x + 0.02 * (x**2 - 1), "skewness"),
        (lambda x: np.clip(x, -2.8, 2.8), "excess kurtosis"),
        (lambda x: x + 0.03 * np.roll(x, 1, 0), "correlation of neighbouring streams"),
        (lambda x: x + 0.03 * np.roll(x, 1, 1), "correlation of neighbouring steps"),
        (lambda x: x + 0.03 * np.roll(x, 1, 2), "correlation of neighbouring draws"),
        (lambda x: np.round(x, 1), "distribution"),
    ],
)
def test_spoilt_normals_fail(spoil, name):
    run = Run.parse({"scenarios": 2, "years": 1})
    normals = np.random.default_rng(1).normal(size=(4, 100, 500))
    assert all(test.passed for test in normal_tests(normals, run))
    assert f"normals, {name}" in [x.name for x in normal_tests(spoil(normals), run) if not x.passed]


@pytest.mark.parametrize(("sampler", "word"), [("pseudo", "Philox4x32-10"), ("sobol", "Sobol")])
def test_the_normals_tested_are_those_that_the_run_used(tmp_path, sampler, word):
    model = with_equity(LOGNORMAL, FIXED)
    keys = {"scenarios": 1000, "years": 5, "steps_per_year": 1, "sampler": sampler}
    stored = api.generate({"model": model, **keys}, tmp_path / "set", threads=1)
    result = api.validate(stored, report=tmp_path / "report.html")
    logs = np.log(stored.to_numpy("deflator") * stored.to_numpy("equity_total_return"))
    normals = (np.diff(logs[::2]) + 0.02) / 0.2
    assert named(result, "normals, variance").estimate == pytest.approx((normals**2).mean())
    assert result.to_json()["random_numbers"]["tested"] == normals.size
    assert word in (tmp_path / "report.html").read_text()

    path = shutil.copytree(stored.folder, tmp_path / "other") / "_manifest.json"
    data = json.loads(path.read_text())
    data["run"]["seed"] = 2
    path.write_text(json.dumps(data))
    assert "does not give this set" in api.validate(path.parent).not_tested[0]


def test_what_generating_warned_of_reaches_the_auditor():
    short = HULL_WHITE | {"curve": {"terms": [1, 10], "rates": [0.02, 0.03]}}
    (line,) = validate(simulation({"nominal": short}, 100, 5)).to_json()["warnings"]
    assert "extrapolated" in line
