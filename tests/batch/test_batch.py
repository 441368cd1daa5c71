import json
import re

import numpy as np
import pandas as pd
import pytest
from examples import PROFIT_SHARING, PUT, full_model
from support import esg, write_toml

import esg as api
from esg.batch import runner
from esg.batch.folders import folder_names
from esg.batch.stresses import Stress
from esg.models.model import Model

RUN = {"model": "model.toml", "scenarios": 1200, "years": 12, "steps_per_year": 2}
BOOK = {"products": [PROFIT_SHARING, PUT]}
UP, CRASH = {"name": "<b>up", "curve": 0.01}, {"name": "=crash", "equity": -0.3}


@pytest.fixture
def batch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, tables in (("model", full_model()), ("run", RUN), ("book", BOOK)):
        write_toml(tmp_path / f"{name}.toml", tables)

    def command(*stresses, **keys):
        job = {"run": "run.toml", "book": "book.toml", "out": "out", "steps": ["generate", "value"]}
        write_toml(tmp_path / "job.toml", job | keys | {"stresses": list(stresses)})
        return esg("batch", "job.toml", "--json")

    return command


def statuses(result):
    return [" ".join(case["steps"].values()) for case in json.loads(result.stdout)["cases"]]


def test_a_job_through_every_step(batch, tmp_path):
    steps = ["generate", "validate", "value", "export"]
    result = batch(CRASH, steps=steps, export={"layout": "moodys"})
    assert result.exit_code == 0
    base, crash = json.loads(result.stdout)["cases"]
    direct = api.value(BOOK, run=RUN | {"model": full_model(equity={"spot": 70})})
    assert crash["total"]["value"] == pytest.approx(direct.total.value, rel=1e-10)
    sharing, put = crash["products"]
    assert (sharing["change"], sharing["change_standard_error"]) == (0, 0)  # common numbers
    assert put["change"] == pytest.approx(put["value"] - base["products"][1]["value"])
    assert {path.name for path in (tmp_path / "out" / "crash").iterdir()} >= {
        *["set", "validation.html", "valuation.html", "values.csv", "scenarios-moodys.csv"]
    }
    assert pd.read_csv("out/comparison.csv").case.unique().tolist() == ["base", "'=crash"]
    log = (tmp_path / "out" / "batch.log").read_text().splitlines()
    assert log == result.stderr.splitlines()
    assert all(re.match(r"\d{4}-\d\d-\d\dT[\d:]{8}Z (INFO|WARNING) \w+=", line) for line in log)


def test_a_rerun_redoes_only_what_failed_or_changed(batch, tmp_path, monkeypatch):
    write_set = runner.write_set

    def failing(simulation, out, *rest, **keys):
        if out.parent.name == "b-up":
            raise OSError("the share went away")
        return write_set(simulation, out, *rest, **keys)

    with monkeypatch.context() as patch:
        patch.setattr(runner, "write_set", failing)
        result = batch(UP, CRASH)
    assert (result.exit_code, statuses(result)) == (1, ["done done", "failed skipped", "done done"])
    html = (tmp_path / "out" / "comparison.html").read_text()
    assert "1 of 3 cases failed." in html
    assert re.search("&lt;b&gt;up</td><td[^>]*>generate</td><td[^>]*>the share went away", html)

    assert statuses(batch(UP, CRASH)) == ["kept kept", "done done", "kept kept"]
    (tmp_path / "out" / "base" / "values.csv").unlink()
    next((tmp_path / "out" / "b-up" / "set").glob("part*")).write_bytes(b"")
    assert statuses(batch(UP, CRASH | {"equity": -0.2})) == ["kept done", "done kept", "done done"]
    write_toml(tmp_path / "book.toml", {"products": [PUT]})
    assert statuses(batch(UP)) == ["kept done", "kept done"]


def test_a_failed_validation_fails_the_job_but_not_the_valuation(batch, tmp_path):
    tables = full_model(equity={"kappa": 0.5, "sigma": 1, "rho": -0.9})
    write_toml(tmp_path / "model.toml", tables)
    write_toml(tmp_path / "run.toml", RUN | {"scheme": "euler", "scenarios": 10_000})
    result = batch(steps=["validate", "value"])
    assert (result.exit_code, statuses(result)) == (1, ["failed done"])
    assert (tmp_path / "out" / "base" / "validation.html").exists()


@pytest.mark.parametrize(
    ("stress", "message"),
    [
        ({"set": {"nominal.sigma": 0.1}}, "did you mean 'sigma_"),
        ({"set": {"assets.equty.v0": 0.1}}, "did you mean 'equity'"),
        ({"set": {"assets.equity.rho": -1}}, "impossible"),
        ({"curve": "solvency-up"}, "did you mean 'solvency2-up'"),
        ({"curve": 1}, "write it as a decimal"),
        ({"equity": -39}, "greater than -1"),
        ({"equity": {"solvency2": "type-1"}}, "symmetric_adjustment"),
        ({"equity": {"change": -0.1, "assets": ["cpi"]}}, "unknown asset"),
        ({"rate_volatility": -1}, "rate_volatility"),
        ({"name": "Base", "curve": 0.01}, "share the folder"),
        ({}, "changes nothing"),
    ],
)
def test_the_whole_job_is_checked_before_any_of_it_runs(batch, tmp_path, stress, message):
    result = batch(UP, {"name": "last"} | stress)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert "job.toml: stress '" in result.stderr
    assert not (tmp_path / "out").exists()


def stressed(**keys):
    return Stress.parse({"name": "s", **keys}).apply(Model.parse(full_model()))


def test_each_kind_of_stress():
    terms = [1, 10, 30]
    for curve, rates in (
        (0.01, [0.031, 0.038, 0.042]),
        ({"terms": [1, 10], "additive": [0.002, -0.001]}, [0.023, 0.027, 0.031]),
        ({"relative": -0.5, "floor": 0.015}, [0.015, 0.015, 0.016]),
        ("solvency2-up", [0.021 * 1.7, 0.028 * 1.42, 0.042]),
    ):
        np.testing.assert_allclose(stressed(curve=curve).nominal.curve.zero_rate(terms), rates)
    # The model gives breakevens, so they stay and the real curve follows.
    assert stressed(curve=0.01).real.curve.discount(10) == pytest.approx((1.02 / 1.038) ** 10)
    for kind, spot in (("type-1", 63.5), ("type-2", 53.5)):
        shock = {"solvency2": kind, "symmetric_adjustment": -0.025}
        assert stressed(equity=shock).assets["equity"].spot == pytest.approx(spot)
    model = stressed(rate_volatility=2, equity_volatility=2, set={"nominal": {"a": 0.3}})
    assert (model.nominal.a, model.nominal.sigma_x, model.real.sigma_u) == (0.3, 0.016, 0.0012)
    equity = model.assets["equity"]
    assert (equity.v0, equity.theta, equity.sigma) == pytest.approx((0.112, 0.16, 0.9))
    assert model.inflation.v0 == 0.00015
    assert stressed(inflation_volatility=2).inflation.v0 == pytest.approx(0.0006)


def test_folders_are_legal_and_distinct():
    names = ["base", "100bp", "-100bp", "+100bp", "CON", "Rates up", "-5%", "a/b", "a:b", "base!"]
    folders = folder_names(names)
    assert list(folders.values())[:7] == [
        *["base", "100bp", "minus-100bp", "+100bp", "con-stress", "rates-up", "5"]
    ]
    assert len(set(folders.values())) == len(names)
    assert folder_names(names[::-1]) == folders


def test_names_are_only_text(batch, tmp_path):
    names = ["$x^$", r"$\mathdefault{x^}^$", "-100bp", "100bp"]
    result = batch(*({"name": name, "curve": 0.001} for name in names), steps=["value"])
    assert (result.exit_code, statuses(result)) == (0, ["done"] * 5)
    assert "$x^$" in (tmp_path / "out" / "comparison.html").read_text()


def test_the_notes_on_the_book_are_given_once(batch, tmp_path):
    (tmp_path / "puts.csv").write_text("strike,count\n90,2\n110,3\n")
    puts = {key: value for key, value in PUT.items() if key != "strike"}
    write_toml(tmp_path / "book.toml", {"products": [puts | {"model_points": "puts.csv"}]})
    assert batch(CRASH, steps=["value"]).exit_code == 0
    note = "the 2 model points of puts.csv count 5 policies"
    assert (tmp_path / "out" / "comparison.html").read_text().count(note) == 1
    assert esg("batch", "job.toml").stdout.count(note) == 1
