"""The long-run figures of a real-world set and of an estimate, and the warnings that they give."""

import json
import tomllib

import numpy as np
import pasts
import pytest
from support import ROOT, SHARED, esg, needs_shared, write_toml
from validation_sets import HULL_WHITE
from worlds import credit_table

from esg import api

RUN = {"measure": "real-world", "scenarios": 500, "years": 40, "steps_per_year": 1}
# Slow rates, a dollar that earns far more than the euro, and a pace of migration that climbs.
WILD = {
    "nominal": HULL_WHITE | {"a": 0.01, "sigma_r": 0.01},
    "real": {"model": "hull-white", "a": 0.2, "sigma_r": 0.005, "breakeven": {"flat": 0.02}},
    "inflation": {"model": "black-scholes", "volatility": 0.01},
    "economies": {
        "USD": {
            "nominal": {"model": "deterministic", "curve": {"flat": 0.05}},
            "fx": {"model": "black-scholes", "spot": 0.9, "volatility": 0.08},
        }
    },
    "credit": credit_table(start=0.5),
    "real_world": {
        "nominal": [{"time": 10, "term": 10, "rate": 0.02}],
        "inflation": [{"time": 0, "rate": 0.02}],
    },
}
DOUBTS = ("spot_1 is below", "cpi is below today's", "USD_fx drifts", "credit_BBB_spread_5 moves")


def figures_of(rows):
    return {row["name"]: row for row in rows}


@pytest.fixture(scope="module")
def wild(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wild")
    write_toml(folder / "model.toml", WILD)
    run = write_toml(folder / "run.toml", RUN | {"model": "model.toml"})
    return esg("generate", run, "--out", folder / "set", "--json"), api.open_set(folder / "set")


def test_generate_shows_the_figures_of_the_delivered_columns_and_warns(wild):
    result, stored = wild
    shown, column = figures_of(json.loads(result.stdout)["plausibility"]), stored.to_numpy
    rate, cpi = 1 / column("zcb_1")[:, -1] - 1, column("cpi")
    spread = column("credit_BBB_zcb_5") ** -0.2 - column("zcb_5") ** -0.2
    for name, value in {
        "spot_1 in year 40": np.quantile(rate, [0.025, 0.975]),
        "spot_1 below -2% in year 40": np.mean(rate < -0.02),
        "inflation of cpi in year 40": np.quantile(cpi[:, -1] / cpi[:, -2] - 1, [0.025, 0.975]),
        "years in which cpi falls": np.mean(np.diff(cpi) < 0),
        "cpi below today's in year 40": np.mean(cpi[:, -1] < 1),
        "mean credit_BBB_spread_5 in year 40": spread[:, -1].mean(),
        "drift of USD_fx, a year": np.expm1(np.log(column("USD_fx")[:, -1] / 0.9).mean() / 40),
    }.items():
        assert shown[name]["value"] == pytest.approx(value), name
    assert all(doubt in " ".join(result.stderr.split()) for doubt in DOUBTS)


@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
def test_an_imported_set_has_the_same_figures_and_criteria(wild, tmp_path):
    _, stored = wild
    api.export(stored, tmp_path / "theirs.csv", layout="csv")
    imported = api.import_set(tmp_path / "theirs.csv", tmp_path / "set", measure="real-world")
    criteria = tmp_path / "criteria.csv"
    criteria.write_text(
        "variable,horizon,statistic,path,at_most\ninflation,40,CTE 95%,average,0.2\n"
        "credit_BBB_spread_5,10,ever above 3%,,0.9\nspot_10,40,deviation,,0.1\n"
    )
    ours, theirs = (api.validate(own, criteria=criteria) for own in (stored, imported))
    for key in ("plausibility", "percentiles"):
        own, other = (result.to_json()[key] for result in (ours, theirs))
        assert [row["name"] for row in other] == [row["name"] for row in own]
    values = ([row["value"] for row in x.to_json()["plausibility"]] for x in (ours, theirs))
    np.testing.assert_allclose(*map(np.hstack, values), atol=1e-12)
    estimates = ([test.estimate for test in x.tests_of("criteria")] for x in (ours, theirs))
    np.testing.assert_allclose(*estimates)
    assert all(any(doubt in line for line in theirs.warnings) for doubt in DOUBTS)


def test_history_stands_beside_the_figures_and_sets_the_limits(tmp_path):
    """Rates of 0 to 8% are plausible, but not beside a history that stayed near 2.5%."""
    zeros, _ = pasts.market("hull-white", np.random.default_rng(1), keys={"a": 1, "sigma_r": 0.004})
    rates = pasts.write_rates(tmp_path / "rates.csv", zeros)
    views = {"nominal": [{"time": 20, "term": 10, "rate": 0.04, "deviation": 0.017}]}
    model = {"nominal": HULL_WHITE, "real_world": views}
    stored = api.generate(RUN | {"model": model, "years": 20}, tmp_path / "set")
    assert not api.validate(stored).warnings
    result = api.validate(stored, rates=rates, report=tmp_path / "report.html")
    seen = zeros[:, list(pasts.TERMS).index(10)]
    row = figures_of(result.to_json()["plausibility"])["spot_10 in year 20"]
    assert row["history"] == pytest.approx(np.quantile(seen, [0.025, 0.975]))
    assert any("far outside history's range" in line for line in result.warnings)
    assert "Plausibility" in (tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("error::esg.EsgWarning")
@pytest.mark.parametrize("name", ["pension", "insurer", "academy"])
def test_the_examples_have_plausible_views_on_everything(name, tmp_path):
    run = RUN | {"model": ROOT / "models" / f"{name}.model.toml", "years": 60}
    stored = api.generate(run | {"steps_per_year": 4, "zero_terms": [1, 10]}, tmp_path / "set")
    assert stored.model.without_a_view() == []


def estimated_pension(folder, *flags):
    """Estimate the pension example without its deviations, and return the result and its file."""
    tables = tomllib.loads((ROOT / "models" / "pension.model.toml").read_text())
    for key in ("nominal", "real"):
        del tables["real_world"][key][0]["deviation"]
    model = write_toml(folder / "model.toml", tables)
    result = esg("estimate", model, "--out", model, *flags)
    assert result.exit_code == 0, result.output
    return result, tomllib.loads(model.read_text())


def test_an_estimate_shows_what_it_implies_and_suggests_deviations(tmp_path):
    keys = {"a": 0.4, "b": 0.02, "sigma_x": 0.008, "sigma_y": 0.009, "rho": -0.5}
    zeros, _ = pasts.market("g2++", np.random.default_rng(3), months=47, keys=keys)
    rates = pasts.write_rates(tmp_path / "rates.csv", zeros)
    result, tables = estimated_pension(tmp_path, "--rates", rates, "--json")
    implied, warnings = json.loads(result.stdout)["real_world"], " ".join(result.stderr.split())
    (nominal,), (real,) = implied["suggested"].values()
    assert nominal["deviation"] == round(zeros[:, list(pasts.TERMS).index(10)].std(), 4)
    assert 0 < real["deviation"] < nominal["deviation"]
    assert "real rates are left as they were" in warnings and "spot_1 is below" in warnings
    row = figures_of(implied["plausibility"])["spot_10 in year 60"]
    before, after, suggested = (np.diff(row[key])[0] for key in ("before", "after", "suggested"))
    assert suggested == pytest.approx(3.92 * nominal["deviation"], rel=0.1)
    assert suggested < before < after
    assert "deviation" not in tables["real_world"]["nominal"][0]
    assert "Suggested views" in (tmp_path / "model.html").read_text()


@needs_shared
@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
def test_the_suggested_deviations_make_the_estimated_pension_example_plausible(tmp_path):
    data = SHARED / "data" / "history"
    flags = ["--rates", data / "eiopa_eur_monthly_1_20.csv"]
    flags += ["--history", f"inflation={data / 'CP0000EZ19M086NEST.csv'}"]
    result, tables = estimated_pension(tmp_path, *flags)
    printed = result.stdout[result.stdout.index("[real_world]") : result.stdout.index("Wrote")]
    tables["real_world"] |= tomllib.loads(printed)["real_world"]
    end = api.simulate(RUN | {"model": tables, "scenarios": 2000, "years": 60}).query("time == 60")
    assert np.mean(1 / end.zcb_1 - 1 < -0.02) < 0.025
    assert np.mean(end.cpi < 1) < 0.025


@pytest.mark.parametrize(("volatility", "is_doubted"), [(0.025, False), (0.07, True)])
def test_monthly_dates_do_not_widen_the_inflation_that_is_judged(tmp_path, volatility, is_doubted):
    """At 2.5%, inflation is below −5% in a fifth of first months, and in hardly any year."""
    model = {key: WILD[key] for key in ("nominal", "real", "real_world")}
    model["inflation"] = {"model": "black-scholes", "volatility": volatility}
    write_toml(tmp_path / "model.toml", model)
    keys = {"model": "model.toml", "years": 2, "steps_per_year": 12, "outputs_per_year": 12}
    run = write_toml(tmp_path / "run.toml", RUN | keys)
    result = esg("generate", run, "--out", tmp_path / "set")
    assert result.exit_code == 0
    assert ("inflation of cpi is below" in " ".join(result.stderr.split())) == is_doubted
