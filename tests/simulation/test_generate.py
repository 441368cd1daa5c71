import hashlib
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from examples import full_model, rates_model
from support import SHARED, esg, needs_shared, write_toml

import esg as api


@pytest.fixture
def run_file(tmp_path):
    def write(model=None, **keys):
        write_toml(tmp_path / "model.toml", model or full_model())
        run = {"model": "model.toml", "scenarios": 2400, "years": 3, **keys}
        return write_toml(tmp_path / "run.toml", run)

    return write


def test_the_set_as_pandas_sees_it(run_file, tmp_path):
    run = run_file(outputs_per_year=4, zero_terms=[0.5, 1, 2], swap_terms=[2])
    result = esg("generate", run, "--out", tmp_path / "set", "--json")
    assert json.loads(result.stdout)["rows"] == 2400 * 13
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.toml", "run.toml", "set"]
    table = pd.read_parquet(tmp_path / "set")
    assert list(table) == [
        *["scenario", "time", "deflator", "short_rate", "zcb_0.5", "zcb_1", "zcb_2", "swap_2"],
        *["real_short_rate", "real_zcb_0.5", "real_zcb_1", "real_zcb_2"],
        *["equity", "equity_total_return", "equity_variance", "cpi", "cpi_variance"],
        *["nominal_x", "nominal_y", "real_x", "real_u"],
    ]
    assert table.scenario.tolist() == np.repeat(np.arange(1, 2401), 13).tolist()
    assert table.time.tolist() == [k / 4 for k in range(13)] * 2400
    assert (table.dtypes[1:] == "float64").all()
    start = table.iloc[0]
    assert (start.deflator, start.equity, start.cpi, start.equity_variance) == (1, 100, 1, 0.028)
    assert (start.zcb_2, start.real_zcb_1) == pytest.approx((1.022**-2, 1.019 / 1.021), rel=1e-14)
    np.testing.assert_allclose(table.swap_2, (1 - table.zcb_2) / (table.zcb_1 + table.zcb_2))
    pd.testing.assert_frame_equal(table, api.simulate(run), check_exact=True)
    stored = api.open_set(tmp_path / "set")
    pd.testing.assert_frame_equal(table, stored.to_pandas(), check_exact=True)
    assert stored.to_numpy("cpi")[7, 5] == table.cpi[7 * 13 + 5]


def test_the_folder_alone_regenerates_the_set(run_file, tmp_path):
    run = run_file(empirical_martingale=True)
    digest = hashlib.sha256((tmp_path / "model.toml").read_bytes()).hexdigest()
    esg("generate", run, "--out", tmp_path / "set")
    run.unlink(), (tmp_path / "model.toml").unlink()
    assert esg("generate", tmp_path / "set", "--out", tmp_path / "again").exit_code == 0
    first, again = (
        json.loads((tmp_path / name / "_manifest.json").read_text()) for name in ("set", "again")
    )
    assert first == again
    assert (first["format_version"], first["inputs"]["model.toml"]) == (3, digest)


@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
def test_the_manifests_factors_undo_the_corrections(tmp_path):
    model = full_model()
    model["assets"]["property"] = {"model": "black-scholes", "volatility": 0.15}
    run = {"model": model, "scenarios": 500, "years": 10}
    plain = api.generate(run, tmp_path / "plain")
    both = api.generate(run, tmp_path / "both", moment_matching=True, empirical_martingale=True)
    for name, values in plain.stored(range(500)).values.items():
        np.testing.assert_allclose(both.raw(range(500)).values[name], values, 1e-9, 1e-14)


@needs_shared
def test_the_main_job(tmp_path):
    result = esg("generate", SHARED / "cases" / "full.run.toml", "--out", tmp_path / "set")
    assert result.exit_code == 0
    assert "real curve ends at 50 years" in result.stderr
    table = pd.read_parquet(tmp_path / "set", columns=["time", "deflator", "equity_total_return"])
    assert len(table) == 10_000 * 101
    assert table.deflator[table.time == 2].mean() == pytest.approx(1.02163**-2, rel=1e-10)
    deflated = (table.deflator * table.equity_total_return).groupby(table.time).mean()
    np.testing.assert_allclose(deflated, 100, rtol=1e-10)


def test_extrapolation_is_warned_of(run_file, tmp_path):
    run = run_file(rates_model(curve={"terms": [1, 20], "rates": [0.02, 0.03]}))
    result = esg("generate", run, "--out", tmp_path / "set")
    assert "nominal curve ends at 20 years but is needed to 33" in result.stderr
    assert esg("generate", run_file(), "--out", tmp_path / "other").stderr == ""


@pytest.mark.parametrize(
    ("model", "run", "message"),
    [
        ({}, {"scenarious": 10}, "run.toml: unknown key 'scenarious'; did you mean 'scenarios'"),
        ({"equity": {"kapa": 1}}, {}, "model.toml: [assets.equity]: unknown key 'kapa'"),
        ({"equity": {"model": "hestn"}}, {}, "did you mean 'heston'"),
        ({"equity": {"sigma": -0.1}}, {}, "sigma: must be greater than or equal to 0"),
        ({"nominal": {"sigma_x": 0.8}}, {}, "a rate volatility is a decimal"),
        ({"nominal": {"a": float("nan")}}, {}, "[nominal]: a: must be"),
        ({"equity": {"spot": float("inf")}}, {}, "spot: must be a finite number"),
        ({"equity": {"v0": "0.04"}}, {}, "v0: must be a number"),
        ({"inflation": {"spot": 2}}, {}, "spot is for assets only"),
        ({"assets": {"deflator": {}}}, {}, "rename the asset"),
        ({"nominal": {"curve": {"file": "none.csv"}}}, {}, "none.csv: no such file"),
        ({"equity": {"changes": [{"time": 1.01, "rho": 0}]}}, {}, "not on the grid"),
        ({}, {"model": "none.toml"}, "none.toml: no such file"),
        ({}, {"outputs_per_year": 5}, "not a multiple of outputs_per_year"),
        ({}, {"years": 2.5}, "not a whole number of output periods"),
        ({}, {"years": 0}, "years: must be greater than 0"),
        ({}, {"years": 1000}, "past the limit of 200"),
        ({}, {"scenarios": 10**12}, "past the limit"),
        ({}, {"scenarios": 10**8, "years": 200, "outputs_per_year": 12}, "GB free"),
        ({}, {"scenarios": 11}, "come in pairs"),
        ({}, {"seed": -1}, "seed"),
        ({}, {"antithetic": "yes"}, "antithetic"),
        ({}, {"scheme": "qem"}, "did you mean 'qe-m'"),
        ({}, {"scheme_options": {"nothing": 1}}, "unknown key 'nothing'"),
        ({}, {"zero_terms": [5, 5.0]}, "given twice"),
        ({"nominal": {"a": 30}}, {"rate_scheme": "euler"}, "steps_per_year = 16"),
        ({"nominal": {"b": 0, "sigma_y": 0.4}}, {"years": 100, "scenarios": 2}, "leaves the range"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(run_file, tmp_path, model, run, message):
    path = run_file(full_model(**model))
    write_toml(path, {"model": "model.toml", "scenarios": 2400, "years": 3, **run})
    result = esg("generate", path, "--out", tmp_path / "set")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.toml", "run.toml"]


def test_overwrite_replaces_a_set_and_nothing_else(run_file, tmp_path):
    out = tmp_path / "set"
    esg("generate", run_file(), "--out", out)
    smaller = run_file(scenarios=10)
    refused = esg("generate", smaller, "--out", out)
    assert (refused.exit_code, "--overwrite" in refused.stderr) == (2, True)
    (out / "notes.txt").write_text("mine")
    assert "notes.txt" in esg("generate", smaller, "--out", out, "--overwrite").stderr
    (out / "notes.txt").unlink()
    assert len(pd.read_parquet(out)) == 2400 * 4
    assert esg("generate", smaller, "--out", out, "--overwrite").exit_code == 0
    assert len(pd.read_parquet(out)) == 10 * 4

    shutil.rmtree(out)
    out.mkdir()
    (out / "_manifest.json").write_text("{}")
    for target in (out, tmp_path, smaller):
        assert esg("generate", smaller, "--out", target, "--overwrite").exit_code == 2
    assert (out / "_manifest.json").read_text() == "{}"


def test_init_and_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [esg("demo").exit_code, esg("demo").exit_code] == [0, 0]
    assert len(pd.read_parquet("esg-demo", columns=["cpi"])) == 5000 * 61
    assert [esg("init").exit_code, esg("init").exit_code] == [0, 0]
    assert esg("value", "valuation/example.book.toml", "--scenarios", "esg-demo").exit_code == 0
    assert esg("batch", "valuation/quarter-end.job.toml", "--check").exit_code == 0
    model = tmp_path / "models" / "full.model.toml"
    model.write_text(edited := model.read_text().replace("spot = 100", "spot = 90"))
    assert (esg("init").exit_code, model.read_text()) == (2, edited)
    assert esg("generate", "scenarios/full.run.toml", "--out", "set").exit_code == 0
    assert esg("demo", "--out", "set").exit_code == 2
