"""Functions take the objects that others return, and a model can be changed and written."""

import dataclasses
import gc
import hashlib
import json
import runpy
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pasts
import pytest
from support import ROOT

import esg
from esg.api.arguments import GIVEN

MODEL = """
[nominal]
model = "hull-white"
a = 0.05
sigma_r = 0.008
curve = { file = "curve.csv" }
scale = { times = [2], values = [1, 0.9] }

[assets]
equity = { model = "black-scholes", volatility = 0.2 }
"a b" = { model = "black-scholes", volatility = 0.1 }

[correlation]
pairs = [["equity", "nominal.r", 0.3], ["a b", "nominal.r", 0]]
"""
EXAMPLES = sorted((ROOT / "models").glob("*.model.toml"))
SIZE = {"scenarios": 64, "years": 2}
PUT = {"type": "european", "underlying": "equity", "kind": "put", "strike": 1.5, "maturity": 2}
BOOK = {"products": [{"name": "put", **PUT}]}


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(MODEL)
    (tmp_path / "curve.csv").write_text("term,rate\n1,0.02\n10,0.025\n60,0.03\n")
    (tmp_path / "run.toml").write_text('model = "model.toml"\nscenarios = 64\nyears = 2\n')
    (tmp_path / "options.csv").write_text("expiry,strike,volatility\n1,1,0.25\n2,1,0.255\n")
    return esg.read_model("model.toml")


def digest(file):
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


def recorded(stored):
    return json.loads((stored.folder / "_manifest.json").read_text())["inputs"]


def test_a_changed_model_gives_what_the_edited_file_does(model, tmp_path):
    changed = model.replace(
        {
            "equity.volatility": np.float64(0.3),
            "nominal.scale.values.2": 0.5,
            "nominal.r:equity": -0.1,
            "nominal.curve": esg.Curve.flat(0.01),
        }
    )
    stored = esg.generate("run.toml")
    before = stored.to_pandas()
    edited = MODEL.replace("0.2 ", "0.3 ").replace("0.9]", "0.5]").replace("0.3]", "-0.1]")
    (tmp_path / "model.toml").write_text(edited.replace('file = "curve.csv"', "flat = 0.01"))
    assert esg.read_model("model.toml") == changed
    expected = esg.simulate("run.toml")
    assert not expected.equals(before)
    for table in (
        esg.simulate(changed, **SIZE),
        esg.simulate({"model": changed, **SIZE}),
        esg.simulate(stored, model=changed),
        esg.simulate(stored, model="model.toml"),
    ):
        pd.testing.assert_frame_equal(table, expected)
    pd.testing.assert_frame_equal(esg.simulate("run.toml", model=model), before)
    assert esg.value(BOOK, run=changed, **SIZE).total.value == (
        esg.value(BOOK, run="run.toml").total.value
    )


def test_a_dict_of_tables_takes_curves_and_components(model):
    nominal = tomllib.loads(MODEL)["nominal"] | {"curve": esg.read_curve("curve.csv")}
    tables = tomllib.loads(MODEL) | {"nominal": nominal, "assets": model.assets}
    pd.testing.assert_frame_equal(esg.simulate({"model": tables, **SIZE}), esg.simulate("run.toml"))


def test_inputs_say_whether_the_model_is_still_its_file(model):
    files = {name: digest(name) for name in ("model.toml", "curve.csv")}
    assert recorded(esg.generate(model, **SIZE)) == files
    equity = model.assets["equity"].replace(volatility=0.4)
    mutated = esg.read_model("model.toml")
    mutated.assets["equity"] = equity
    for changed in (
        model.replace({"equity.volatility": 0.4}),
        dataclasses.replace(model, assets=model.assets | {"equity": equity}),
        mutated,
    ):
        changed.write("changed.toml")
        sources = {f"{name} (a source of that model)": sha for name, sha in files.items()}
        assert recorded(esg.generate(changed, **SIZE)) == {GIVEN: digest("changed.toml"), **sources}
    stored = esg.generate(model, **SIZE)
    assert "model.toml" not in recorded(esg.generate(stored, model=changed))
    valuation = esg.value(BOOK, run=changed, **SIZE)
    assert esg.value(BOOK, run=valuation.model, **SIZE).inputs == valuation.inputs


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda file: file.name)
def test_a_written_model_reads_back_equal_and_is_short(file, tmp_path):
    model = esg.read_model(file)
    model.write(tmp_path / "copy.toml")
    assert esg.read_model(tmp_path / "copy.toml") == model
    if "swaps.csv" not in model.inputs:  # a curve from a file is written as its discount factors
        assert len(model.to_toml()) < 2 * len(file.read_text("utf-8"))
    # Without its file, every curve is written as discount factors.
    dataclasses.replace(model, file=None).write(tmp_path / "bare.toml")
    assert esg.read_model(tmp_path / "bare.toml") == model


@pytest.mark.parametrize("name", ["global", "smile"])
def test_every_listed_parameter_can_be_replaced(name):
    model = esg.read_model(ROOT / "models" / f"{name}.model.toml")
    values = model.to_pandas().value * 0.99
    np.testing.assert_allclose(model.replace(values.to_dict()).to_pandas().value, values)


def test_a_stated_zero_correlation_stays_stated(model):
    completed = model.replace({"equity.volatility": 0.3}).replace(
        {"equity:a b": 0.5, "correlation.complete": True}
    )
    assert completed.correlation()[0].tolist() == [1, 0.3, 0]
    assert '["nominal.r", "a b", 0.0]' in model.to_toml()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equty.volatility": 0.1}, "did you mean 'equity'"),
        ({"assets.equty.volatility": 0.1}, "did you mean 'equity'"),
        ({"equity.volatilty": 0.1}, "did you mean 'volatility'"),
        ({"equity.volatility": -1}, "volatility: must be"),
        ({"equity.volatility": None}, "volatility is missing"),
        ({"equity.volatility.x": 1}, "is one value"),
        ({"nominal.scale.values.0": 1}, "entries 1 to 2"),
        ({"nominal.curve.flat": 0.01}, "replaced whole"),
        ({"equity:nominal.x": 0.1}, "did you mean 'nominal.r'"),
        ({"equity:a b": 1.5}, "less than or equal to 1"),
        ({"equity:a b": 0.99}, "correlation"),
        ("equity.volatility", "must be a dict"),
    ],
)
def test_a_bad_change_is_refused(model, changes, message):
    with pytest.raises(esg.InputError, match=message):
        model.replace(changes)


def test_bad_arguments_are_refused(model):
    unchecked = dataclasses.replace(model, pairs=(("nominal.r", "equity", 2.0),))
    for call, message in (
        (lambda: esg.simulate(model), "give scenarios=… and years=…"),
        (lambda: esg.simulate(model, model=model, **SIZE), "a model already"),
        (lambda: esg.simulate(model.nominal.curve), "run must be"),
        (lambda: esg.simulate(unchecked, **SIZE), "less than or equal to 1"),
        (lambda: esg.validate(model), "esg.generate makes a set"),
        (lambda: esg.value(BOOK, scenarios=model), "esg.generate makes a set"),
        (lambda: esg.calibrate(model.nominal), "model must be"),
        (lambda: esg.value(BOOK, scenarios="set", seed=2), "give run too"),
        (lambda: model.write("curve.csv"), "would overwrite the input"),
        (lambda: esg.value(BOOK, run=model, **SIZE, report="model.toml"), "would overwrite"),
    ):
        with pytest.raises(esg.InputError, match=message):
            call()


def test_fits_of_a_model_equal_those_of_its_file(model, tmp_path):
    _, levels = pasts.market("g2++", np.random.default_rng(1), months=120)
    pasts.write(tmp_path / "levels.csv", levels)
    for fit, data in (
        (esg.calibrate, {"options": {"equity": "options.csv"}}),
        (esg.estimate, {"history": {"equity": "levels.csv"}}),
    ):
        files = set(tmp_path.iterdir())
        fitted = fit(model, **data)
        assert set(tmp_path.iterdir()) == files
        assert fitted.model != model
        fit("model.toml", "from-file.toml", **data)
        fit(model, "from-object.toml", **data, report="fit.html")
        assert esg.read_model("from-file.toml") == fitted.model
        assert esg.read_model("from-object.toml") == fitted.model
        inputs = recorded(esg.generate(fitted, **SIZE))
        assert inputs[GIVEN] == digest("from-object.toml")
        (quotes,) = next(iter(data.values())).values()
        assert digest(quotes) in inputs.values()


def test_a_set_serves_as_its_folder_and_a_temporary_one_goes_with_it(model, tmp_path):
    stored = esg.generate(model, **SIZE)
    shutil.copytree(stored, tmp_path / "copy")
    assert esg.open_set(stored).to_pandas().equals(esg.open_set("copy").to_pandas())
    esg.export(stored, "set.csv", layout="csv")
    assert esg.validate("set.csv", curve=model).provenance.hashes["curve.csv"] == digest(
        "curve.csv"
    )
    imported = esg.import_set("set.csv", curve=model.nominal.curve)
    for without_model in (imported, imported.market):
        with pytest.raises(esg.InputError, match="has no model"):
            esg.simulate(without_model, **SIZE)
    folder = stored.folder
    del stored
    gc.collect()
    assert not folder.parent.exists()


def test_the_notebook_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(str(ROOT / "docs" / "notebook_pictures.py"))
    names = script["run_page"](tmp_path)
    assert names["validation"].passed
    guarantee = names["guarantee"]
    assert names["after"][guarantee].time_value > names["valuation"][guarantee].time_value > 0
    assert names["after"].inputs[GIVEN] == digest("stressed.model.toml")
    pictures = {path.name for path in tmp_path.glob("*.png")}
    assert pictures == {path.name for path in script["PAGE"].parent.glob("notebook-*.png")}
    cells = json.loads((tmp_path / "esg-tutorial.ipynb").read_text())["cells"]
    code = [cell["source"] for cell in cells if cell["cell_type"] == "code"]
    assert len(code) == script["PAGE"].read_text("utf-8").count("```python")
