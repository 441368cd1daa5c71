"""Another generator's file, with no model and no manifest."""

import json

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from support import ROOT, SHARED, esg, needs_shared, write_toml
from validation_sets import (
    ANNUAL,
    BOTH,
    REAL_WORLD,
    SMALL,
    calibrated,
    lognormal_world,
    with_views,
)
from worlds import credit_table

from esg import api
from esg.models import prices

pytestmark = pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")
TERMS = {"zero_terms": [1, 5, 10, 11, 30]}


def generate(folder, model=SMALL, **keys):
    run = {"model": model, "scenarios": 400, "years": 10, **ANNUAL, **TERMS, **keys}
    return api.generate(run, folder / "set", threads=1)


def frame(model=SMALL, **keys):
    run = {"model": model, "scenarios": 400, "years": 10, **ANNUAL, **TERMS, **keys}
    return api.simulate(run, threads=1)


def saved(folder, table):
    table.to_csv(folder / "scenarios.csv", index=False)
    return folder / "scenarios.csv"


def martingales(result):
    return {x.name: x for x in result.tests if x.family in ("martingale", "drift")}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    model = lognormal_world() | {"credit": credit_table(sigma=0.0)}
    model["assets"]["equity"] = SMALL["assets"]["equity"]
    stored = generate(tmp_path_factory.mktemp("world"), model, scenarios=200)
    return stored, martingales(api.validate(stored, threads=1))


@pytest.mark.parametrize("layout", ["csv", "moodys", "prophet", "fac", "simbel"])
def test_each_export_has_the_figures_of_its_set(world, tmp_path, layout):
    stored, own = world
    api.export(stored, tmp_path / "out", layout=layout, threads=1)
    result = api.validate(tmp_path / "out", layout=layout, report=tmp_path / "report.html")
    assert result.passed
    assert (result.outside.antithetic, result.outside.central) == (True, False)
    both = {name: test for name, test in martingales(result).items() if name in own}
    wanted = ["deflator", "rolled cash", "rolled 10-year bond", "equity with dividends"]
    if layout != "simbel":
        wanted += ["stocks with dividends", "rolled USD cash", "5-year BB index", "mixed fund"]
    assert {f"{name}, year 10" for name in wanted} <= set(both)
    for name, test in both.items():
        figures = own[name].estimate, own[name].standard_error
        assert (test.estimate, test.standard_error) == pytest.approx(figures, abs=1e-9), name


def quantlib_table(per_year, years=20, scenarios=1000):
    """Hull-White rates, and equity that earns them, in the Moody's-style layout."""
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    dates = [today + round(365 * t) for t in (0, 5, 20, 80)]
    zeros = ql.ZeroCurve(dates, [0.02, 0.025, 0.03, 0.03], days)
    curve, steps = ql.YieldTermStructureHandle(zeros), 12 * years
    process, model = ql.HullWhiteProcess(curve, 0.05, 0.01), ql.HullWhite(curve, 0.05, 0.01)
    uniforms = ql.UniformRandomSequenceGenerator(steps, ql.UniformRandomGenerator(7))
    paths = ql.GaussianPathGenerator(
        process, years, steps, ql.GaussianRandomSequenceGenerator(uniforms), False
    )
    rates = np.array([list(paths.next().value()) for _ in range(scenarios)])
    integral = np.cumsum(np.c_[np.zeros(scenarios), rates[:, 1:] + rates[:, :-1]] / 24, axis=1)
    times = np.arange(years * per_year + 1) / per_year
    rates, integral = rates[:, :: 12 // per_year], integral[:, :: 12 // per_year]
    shocks = np.random.default_rng(7).normal(size=rates.shape) * np.sqrt(np.diff(times, prepend=0))
    table = {
        "Trial": np.arange(1, scenarios + 1)[:, None] + 0 * times.astype(int),
        "Timestep": np.arange(len(times)) + np.zeros((scenarios, 1), int),
        "ESG.Economies.EUR.Deflator": np.exp(-integral),
        "ESG.Assets.EquityAssets.E_EUR.TotalReturnIndex": np.exp(
            integral + 0.2 * shocks.cumsum(axis=1) - 0.02 * times
        ),
    }
    for term in (1, 5, 10, 30):
        level, moved = np.log([[model.discountBond(t, t + term, r) for t in times] for r in (0, 1)])
        name = f"ESG.Economies.EUR.NominalYieldCurves.NominalYieldCurve.SpotRate(Govt, {term}, 3)"
        table[name] = np.expm1(-(level + (moved - level) * rates) / term)
    return pd.DataFrame({name: values.ravel() for name, values in table.items()})


@pytest.mark.parametrize("per_year", [1, 12])
def test_quantlibs_paths_pass_and_fail_with_a_leak_of_5_bp(tmp_path, per_year):
    table = quantlib_table(per_year, 20 if per_year == 1 else 10)
    deflator = table.columns[2]
    for leak in (0, 5e-4, -5e-4)[: 3 if per_year == 1 else 2]:
        leaking = table.assign(
            **{deflator: table[deflator] * np.exp(leak * table.Timestep / per_year)}
        )
        result = esg("validate", saved(tmp_path, leaking.round(8)), "--layout", "moodys", "--json")
        data = json.loads(result.stdout)
        assert result.exit_code == bool(leak)
        assert data["outside"]["unrecognised"] == []
        assert not any(data["outside"][key] for key in ("antithetic", "central", "corrected"))


@needs_shared
def test_simbels_example_is_read_as_it_stands():
    result = esg("validate", SHARED / "data/layouts/simbel", "--layout", "simbel", "--json")
    data = json.loads(result.stdout)
    assert result.exit_code == 0
    (row,) = (one for one in data["mean_deflators"] if one["time"] == 10)
    assert (round(row["mean"], 3), round(row["curve"], 4)) == (0.945, 0.9447)
    assert "ActionsAutres.csv" in data["outside"]["notes"][0]
    assert any(test["name"].startswith("Immobilier") for test in data["tests"])


@pytest.mark.parametrize("keys", [{"empirical_martingale": True}, {"moment_matching": True}, BOTH])
@pytest.mark.parametrize("twins", [True, False])
def test_a_corrected_file_raises_no_false_alarm(tmp_path, keys, twins):
    path = saved(tmp_path, frame(calibrated(), years=30, antithetic=twins, **keys))
    result = api.validate(path)
    assert result.passed
    assert (result.outside.corrected, result.outside.antithetic) == (True, twins)


def test_a_deflator_that_was_corrected_alone_passes_with_a_warning(tmp_path):
    table = frame(calibrated(), years=30, antithetic=False)
    curve = api.read_model(write_toml(tmp_path / "m.toml", calibrated())).nominal.curve
    table["deflator"] *= curve.discount(table.time) / table.groupby("time").deflator.transform(
        "mean"
    )
    result = api.validate(saved(tmp_path, table))
    assert result.passed
    assert any("rolled cash" in line for line in result.warnings)
    assert not api.validate(tmp_path / "scenarios.csv", corrected=False).passed


@pytest.mark.parametrize("twins", [True, False])
def test_a_central_scenario_is_left_out(tmp_path, twins):
    table = frame(antithetic=twins)
    plain = martingales(api.validate(saved(tmp_path, table)))
    central = table.groupby("time", as_index=False).mean().assign(scenario=0)[table.columns]
    path = saved(tmp_path, pd.concat([central, table]))
    result = api.validate(path)
    assert (result.outside.central, result.outside.antithetic) == (True, twins)
    for name, test in martingales(result).items():
        assert test.z == pytest.approx(plain[name].z, rel=1e-6)
    told = json.loads(esg("validate", path, "--json", "--no-central", "--no-antithetic").stdout)
    assert told["outside"]["scenarios"] == 401


def test_a_curve_that_is_given_tests_time_0_and_every_date(tmp_path):
    path = saved(tmp_path, frame())
    assert "deflator, year 2" not in martingales(api.validate(path))
    result = api.validate(path, curve=write_toml(tmp_path / "m.toml", SMALL))
    assert result.passed
    assert "deflator, year 2" in martingales(result)
    (tmp_path / "rates.csv").write_text("term,rate\n1,2.1\n5,2.52\n10,2.9\n")
    other = esg("validate", path, "--curve", tmp_path / "rates.csv", "--curve-key", "unit=percent")
    assert other.exit_code == 1
    assert "FAIL  5-year zero rate at time 0" in other.stdout


def test_uneven_dates_are_tested_where_they_fall(tmp_path):
    table = frame(years=6, steps_per_year=12, outputs_per_year=12)
    months = (12 * table.time).round()
    table = table[(months < 3) | (months % 12 == 3)]
    assert api.validate(saved(tmp_path, table)).passed
    table["equity_total_return"] *= np.exp(-0.03 * table.time)
    assert not api.validate(saved(tmp_path, table)).passed


@pytest.mark.parametrize("scale", [1.0, 1.4])
def test_quotes_are_repriced_from_a_file(tmp_path, scale):
    path = saved(tmp_path, frame(scenarios=2000, years=5, zero_terms=[1, 5, 10, 20]))
    model = api.read_model(write_toml(tmp_path / "m.toml", SMALL))
    lines = [
        f"{t},{n},{scale * prices.approximate_normal_volatility(model.nominal, t, n)}"
        for t in (1, 2, 3)
        for n in (2, 10, 30)
    ]
    (tmp_path / "s.csv").write_text("\n".join(["expiry,tenor,volatility", *lines]))
    lines = [f"{t},{strike},{scale * 0.203}" for t in (1, 3) for strike in (90, 100, 110)]
    (tmp_path / "o.csv").write_text("\n".join(["expiry,strike,volatility", *lines]))
    result = api.validate(
        path, swaptions=tmp_path / "s.csv", options={"equity": tmp_path / "o.csv"}
    )
    assert [x.passed for x in result.tests if x.family == "market"] == [scale == 1] * 4
    assert any("3 of the 9 quotes" in line for line in result.not_tested)


def test_a_file_without_a_deflator_is_a_real_world_one(tmp_path):
    stored = generate(tmp_path, with_views(SMALL, returns={"equity": -0.02}), **REAL_WORLD)
    api.export(stored, tmp_path / "out.csv", layout="moodys", threads=1)
    criteria = ROOT / "models/academy-criteria.csv"
    own, read = (
        api.validate(x, criteria=criteria).to_json() for x in (stored, tmp_path / "out.csv")
    )
    assert read["measure"] == "real-world"
    assert read["returns"][0] == pytest.approx(own["returns"][0])
    ours, theirs = (
        [x["passed"] for x in one["tests"] if x["family"] == "criteria"] for one in (own, read)
    )
    assert ours == theirs
    assert set(ours) == {True, False}
    assert read["correlations"][0]["simulated"] == pytest.approx(0.3, abs=4 / np.sqrt(2000))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x.drop(index=30), "line 32"),
        (lambda x: x.assign(time=x.time + 0.5 * (x.index == 30)), "line 32"),
        (lambda x: x[["scenario", "time"]].assign(odd=1), "no variable is recognised"),
        (lambda x: x[x.time > 0], "time 0"),
        (lambda x: x[["scenario", "time", "deflator"]], "--curve"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, change, words):
    result = esg("validate", saved(tmp_path, change(frame(scenarios=10))))
    assert result.exit_code == 2
    assert words in result.stderr


def test_a_negative_deflator_is_named(tmp_path):
    table = frame().rename(columns={"scenario": "path"})
    table.loc[25, "deflator"] = -1
    result = esg("validate", saved(tmp_path, table), "--column", "scenario=path")
    assert result.exit_code == 1
    assert "deflator of scenario 3 at time 3 is -1" in result.stdout


def test_a_set_takes_no_flags_about_files(world):
    result = esg("validate", world[0].folder, "--no-antithetic")
    assert result.exit_code == 2
    assert "another generator's file" in result.stderr
