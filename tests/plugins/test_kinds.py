"""Components, schemes and products from outside the package."""

import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from examples import CURVE, HULL_WHITE, lognormal_model, rates_model, simulated
from heston_cases import HESTON_CASES, heston_model
from support import ROOT, assert_within, write_toml

import esg
from esg import plugins
from esg.models import prices, stress
from esg.models.model import Model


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
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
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


def test_antithetic_pairs_of_a_lognormal_plugin_meet_its_return_exactly():
    plugins.register_index_model("steady", Steady, SteadyStep)
    tables = rates_model(HULL_WHITE) | {"assets": {"land": {"model": "steady"}}}
    tables["real_world"] = {"returns": {"land": 0.05}}
    run = {"model": tables, "scenarios": 8, "years": 3, "steps_per_year": 1}
    end = esg.simulate(run, measure="real-world").query("time == 3")
    assert np.log(end.land_total_return).mean() == pytest.approx(3 * np.log(1.05), abs=1e-12)


class Priced(plugins.IndexModel):
    """Black-Scholes again, with a key and a formula of its own."""

    level: float

    def parameter_ranges(self):
        return [plugins.ParameterRange("level", 0.0, 1.0, (0.1, 0.3), volatility_power=1)]

    def with_scaled_volatility(self, factor, points=0.0):
        return self.replace(level=self.level * factor + points)

    def option_time_values(self, moneyness, maturity, rate_variance):
        deviation = np.sqrt(self.level**2 * maturity + rate_variance)
        return prices.black(np.where(moneyness < 1, "put", "call"), 1, moneyness, deviation, 1)


def priced_model(level, correlation=0.0):
    plugins.register_index_model("priced", Priced, SteadyStep)
    tables = lognormal_model(rates=HULL_WHITE, correlation=correlation)
    tables["assets"]["equity"] = {"model": "priced", "spot": 100, "level": level}
    return tables


def test_an_index_with_its_own_formula_is_priced_stressed_and_calibrated(tmp_path):
    built_in = Model.parse(lognormal_model(0.3, HULL_WHITE))
    strike, expiry = np.array([80.0, 100, 130, 150]), np.array([1.0, 2, 5, 10])
    expected = prices.european(built_in, "equity", "call", strike, expiry)
    stressed = stress.move_volatility(Model.parse(priced_model(0.1)), ["equity"], 2, 0.1)
    assert prices.european(stressed, "equity", "call", strike, expiry) == pytest.approx(expected)

    quotes = pd.DataFrame({"expiry": expiry, "strike": strike, "type": "call", "price": expected})
    quotes.to_csv(tmp_path / "options.csv", index=False)
    start = write_toml(tmp_path / "start.toml", priced_model(0.1))
    esg.calibrate(start, tmp_path / "fitted.toml", options={"equity": tmp_path / "options.csv"})
    assert esg.read_model(tmp_path / "fitted.toml").assets["equity"].level == pytest.approx(0.3)


def test_an_own_formula_is_not_used_where_it_does_not_hold():
    with_jumps = priced_model(0.2)
    with_jumps["assets"]["equity"]["jumps"] = {"intensity": 1, "mean": -0.1, "volatility": 0.1}
    for tables in (with_jumps, priced_model(0.2, correlation=0.3)):
        with pytest.raises(prices.NoClosedForm, match="neither jumps nor a correlation"):
            prices.approximate_european(Model.parse(tables), "equity", "call", 100, 1)


class Scaled(ThreeFactors):
    """The shape of a model with a volatility scale by period and several correlations."""

    scale: tuple[float, ...]
    rho_xz: float

    def parameter_ranges(self):
        return [
            plugins.ParameterRange(1, 0.1, 3.0, (0.7, 1.3), table=("scale",), time=5.0),
            plugins.ParameterRange("rho_xz", -1.0, 1.0, (-0.5, 0.5), correlates=(0, 2)),
        ]


def test_a_parameter_may_be_an_entry_of_a_list():
    keys = {"model": "scaled", "curve": CURVE, "sigma": 0.01, "scale": [1, 0.9, 0.8], "rho_xz": 0.1}
    rates = Scaled.parse(keys)
    paths = [declared.path for declared in rates.parameter_ranges()]
    assert [rates.value_of(path) for path in paths] == [0.9, 0.1]
    moved = rates.with_values(dict(zip(paths, [1.2, -0.3], strict=True)))
    assert moved == rates.replace(scale=(1, 1.2, 0.8), rho_xz=-0.3)
