"""Sets that are balanced on a book."""

import json

import numpy as np
import pandas as pd
import pytest
from examples import lognormal_model
from support import ROOT, write_toml

import esg
from esg.simulation import writer

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")

RUN = {"model": "model.toml", "scenarios": 256, "years": 6, "steps_per_year": 1, "pool": 32}
# It jumps, and depends on the whole path, so the general features do little for it.
CORRIDOR = {"name": "corridor", "type": "double-no-touch", "underlying": "equity", "maturity": 6}
CORRIDOR |= {"lower": 70, "upper": 140, "observations_per_year": 1}


@pytest.fixture
def folder(tmp_path):
    write_toml(tmp_path / "model.toml", lognormal_model())
    write_toml(tmp_path / "book.toml", {"products": [CORRIDOR]})
    write_toml(tmp_path / "run.toml", RUN | {"balance_on": "book.toml"})
    return tmp_path


def corridor(table, spot=1.0):
    """By scenario, as a user's own model would have it."""
    prices = spot * table.equity.to_numpy().reshape(-1, 7)
    return ((prices > 70) & (prices < 140)).all(axis=1)


def test_a_job_balances_the_book_and_the_effect_of_its_stress(folder):
    """Each is within a scenario of the pool's mean, where a plain set would miss by seven."""
    job = {"run": "run.toml", "out": "out", "steps": ["generate"]}
    job["stresses"] = [{"name": "fall", "equity": -0.2}]
    write_toml(folder / "job.toml", job)
    misses = []
    for seed in (1, 2):
        run = write_toml(folder / "run.toml", RUN | {"balance_on": "book.toml", "seed": seed})
        assert esg.run_batch(folder / "job.toml", threads=1).passed
        pool = esg.simulate(run, scenarios=256 * 32, pool=1, balance_on=None, threads=1)
        base, fall = (pd.read_parquet(folder / "out" / case / "set") for case in ("base", "fall"))
        misses.append(corridor(base).sum() - corridor(pool).sum() / 32)
        misses.append(corridor(fall).sum() - corridor(pool, 0.8).sum() / 32)
    assert np.sqrt(np.mean(np.square(misses))) < 1


def test_a_set_outlives_its_book(folder, monkeypatch):
    def fail(*_):
        raise OSError("the disk is full")

    run, out, keys = folder / "run.toml", folder / "set", {"scenarios": 64, "pool": 4}
    wanted = esg.generate(run, folder / "whole", threads=2, **keys)
    assert "book.toml" in wanted.inputs
    with monkeypatch.context() as patch:
        patch.setattr(writer, "_write_part", fail)
        with pytest.raises(OSError, match="--resume"):
            esg.generate(run, out, threads=1, **keys)
    (folder / "book.toml").unlink()
    for _ in ("the draft", "the finished set"):
        with pytest.warns(esg.EsgWarning, match="book.toml has changed or gone"):
            assert esg.generate(run, out, resume=True, **keys).manifest == wanted.manifest
    assert esg.validate(out, threads=1).passed
    assert esg.value({"products": [CORRIDOR]}, scenarios=out, sensitivities=True).total.value > 0
    pd.testing.assert_frame_equal(esg.simulate(out), wanted.to_pandas())
    with pytest.raises(esg.InputError, match="not stored with a set"):
        esg.simulate(out, seed=2)
    with pytest.raises(esg.InputError, match=r"balance_on: .*book.toml: no such file"):
        esg.generate(run, out, overwrite=True)
    assert esg.open_set(out).manifest == wanted.manifest


def test_a_rerun_of_a_job_chooses_again_only_for_another_book(folder):
    write_toml(folder / "run.toml", RUN | {"balance_on": "book.toml", "scenarios": 64, "pool": 4})
    job = write_toml(folder / "job.toml", {"run": "run.toml", "out": "out", "steps": ["generate"]})

    def status():
        return esg.run_batch(job, threads=1).outcomes[0].status["generate"]

    assert [status(), status()] == ["done", "kept"]
    write_toml(folder / "book.toml", {"products": [CORRIDOR | {"upper": 120}]})
    assert status() == "done"


def test_other_runs_are_stored_as_before(folder):
    stored = esg.generate(folder / "run.toml", folder / "set", balance_on=None, pool=1)
    assert "balance_on" not in json.loads((stored.folder / "_manifest.json").read_text())["run"]


def test_the_pinned_set_opens_without_its_book():
    stored = esg.open_set(ROOT / "tests" / "data" / "format-3" / "balanced-on-book")
    assert stored.run.balance_on == "book.toml"
    pd.testing.assert_frame_equal(esg.simulate(stored.folder), stored.to_pandas())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pool": 1}, "needs a pool"),
        ({"measure": "real-world"}, "risk-neutral run"),
        ({"years": 5}, "balance_on: .*product 'corridor'.*year 6 is needed"),
    ],
)
def test_a_run_that_cannot_value_the_book_is_refused(folder, keys, message):
    with pytest.raises(esg.InputError, match=message):
        esg.generate(folder / "run.toml", folder / "set", **keys)
    assert sorted(path.suffix for path in folder.iterdir()) == [".toml"] * 3
