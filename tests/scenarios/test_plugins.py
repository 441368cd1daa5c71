"""Components, schemes and products from outside the package."""

import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from examples import CURVE, HULL_WHITE, rates_model, simulated
from support import HESTON_CASES, ROOT, assert_within, heston_model, write_toml

import esg
from esg import plugins


def documented_plugin():
    text = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    return "\n".join(re.findall(r"```python\n(.*?)```", text, re.S))


def test_the_documented_plugin_works_through_its_entry_point(tmp_path):
    (tmp_path / "my_models.py").write_text(documented_plugin(), encoding="utf-8")
    (info := tmp_path / "my_models-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-models\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[esg.plugins]\nmine = my_models\n")
    tables = rates_model(HULL_WHITE)
    tables["assets"] = {"property": {"model": "fading", "start": 0.3, "end": 0.1, "speed": 0.5}}
    tables["correlation"] = {"pairs": [["property", "nominal.r", 0.6]]}
    write_toml(tmp_path / "m.toml", tables)
    run = {"model": "m.toml", "scenarios": 20_000, "years": 1, "outputs_per_year": 12}
    write_toml(tmp_path / "r.toml", run)
    digital = {"name": "d", "type": "digital", "underlying": "property", "strike": 0, "maturity": 1}
    write_toml(tmp_path / "b.toml", {"products": [digital]})

    def command(line):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        words = [sys.executable, "-m", "esg", *line.split()]
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    command("generate r.toml --out set")
    command("value b.toml --scenarios set --csv values.csv")
    table = pd.read_parquet(tmp_path / "set")
    first, last = (table[np.isclose(table.time, t)] for t in (1 / 12, 1))
    assert_within((last.deflator * last.property).to_numpy(), 1)
    logs = np.log(first.deflator * first.property)
    assert logs.std() == pytest.approx(0.3 / 12**0.5, rel=4 / 20_000**0.5)
    assert logs.corr(first.short_rate) == pytest.approx(0.6, abs=4 * 0.64 / 10_000**0.5)
    assert pd.read_csv(tmp_path / "values.csv").value[0] == pytest.approx(last.deflator.mean())


class ThreeFactors(plugins.GaussianRates):
    sigma: float

    def drivers(self):
        return ("x", "y", "z")

    factors = drivers

    def weights(self):
        return np.ones(3)

    def drift(self):
        return -np.diag([0.02, 0.2, 2.0])

    def loadings(self):
        return self.sigma * np.eye(3)


def test_a_gaussian_rate_model_needs_only_its_matrices():
    plugins.register_rate_model("g3", ThreeFactors)
    tables = {"nominal": {"model": "g3", "curve": CURVE, "sigma": 0.006}}
    paths = simulated(tables, scenarios=20_000, years=20, steps_per_year=1)
    expected = paths.model.nominal.curve.discount(paths.run.times + 10)
    assert_within(paths.deflator() * paths.bond(10), expected)


class Frozen(plugins.HestonScheme):
    def step(self, t, state, shocks):
        integral = state[2] * self.dt
        return state[0] - integral / 2 + np.sqrt(integral) * shocks[1], integral, state[2]


def test_a_scheme_in_plain_numpy():
    plugins.register_scheme("frozen", Frozen)
    paths = simulated(
        heston_model(**HESTON_CASES["I"][1]), scenarios=20_000, years=1, scheme="frozen"
    )
    assert (paths.values["equity_variance"] == 0.04).all()
    assert_within(np.maximum(paths.price("equity", 1) - 100, 0), 7.965567)  # Black-Scholes


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(esg.InputError, match="built in"):
        plugins.register_scheme("qe-m", Frozen)


class Steady(plugins.IndexModel):
    pass


class SteadyStep(plugins.IndexStepper):
    def step(self, t, state, shocks):
        variance = 0.09 * self.dt
        return state[0] - variance / 2 + np.sqrt(variance) * shocks[0], variance


def test_twins_of_a_lognormal_plugin_meet_its_return_exactly():
    plugins.register_index_model("steady", Steady, SteadyStep)
    tables = rates_model(HULL_WHITE) | {"assets": {"land": {"model": "steady"}}}
    tables["real_world"] = {"returns": {"land": 0.05}}
    run = {"model": tables, "scenarios": 8, "years": 3, "steps_per_year": 1}
    end = esg.simulate(run, measure="real-world").query("time == 3")
    assert np.log(end.land_total_return).mean() == pytest.approx(3 * np.log(1.05), abs=1e-12)
