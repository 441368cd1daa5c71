"""Sound sets pass and faulty ones fail. benchmarks/validation.py does this for many seeds."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from validation_sets import (
    FAULTS,
    FIXED,
    FULL,
    HULL_WHITE,
    LOGNORMAL,
    RATES,
    SOUND,
    Planted,
    drifting,
    heston,
    simulation,
    with_equity,
)

from esg.models.indices.base import IndexModel
from esg.models.model import Model
from esg.scenarios.run import Run
from esg.scenarios.workers import Workers
from esg.simulation.engine.stepper import STEPPERS, IndexStepper
from esg.simulation.simulation import Simulation
from esg.validation.validator import validate

pytestmark = pytest.mark.filterwarnings("ignore::esg.errors.EsgWarning")
BOTH = {"empirical_martingale": True, "moment_matching": True}


def failed(source):
    return [test.name for test in validate(source).failures]


@pytest.mark.parametrize("name", SOUND)
def test_sound_sets_pass(name):
    model, keys = SOUND[name]
    assert failed(simulation(model, 2000, 10, **keys)) == []


@pytest.mark.slow
def test_few_false_alarms_over_a_century():
    model = with_equity(LOGNORMAL, correlation=0.3)
    results = [
        validate(simulation(model, 1000, 100, steps_per_year=1, seed=seed)) for seed in range(40)
    ]
    assert sum(not result.passed for result in results) <= 1
    # A rule of three standard errors would have failed many of these.
    plain = [any(abs(test.z or 0) > 3 for test in result.tests) for result in results]
    assert sum(plain) > 8


@pytest.mark.parametrize("keys", [{}, BOTH], ids=["uncorrected", "corrected"])
@pytest.mark.parametrize("name", FAULTS)
def test_planted_faults_are_caught(name, keys):
    make, finder = FAULTS[name]
    assert any(test.startswith(finder) for test in failed(make(**keys)))


def test_a_drift_is_measured_before_the_correction_that_hides_it():
    actual = simulation({"nominal": RATES}, 2000, 10, empirical_martingale=True)
    result = validate(Planted(actual, change=drifting("deflator", 0.001)))
    before = "deflator, excess return a year, before correction"
    test = next(test for test in result.tests if test.name == before)
    assert test.estimate == pytest.approx(np.expm1(0.001), abs=4 * test.standard_error)
    assert result.corrections[0].shift[-1] == pytest.approx(np.expm1(-0.01), abs=1e-3)


@pytest.mark.parametrize(
    ("change", "finder"),
    [
        ({"nominal": HULL_WHITE | {"sigma_r": 0.0082}}, "one-period variance of nominal_x"),
        ({"nominal": HULL_WHITE | {"a": 0.045}}, "variance of nominal_x"),
        ({"assets": {"equity": LOGNORMAL | {"volatility": 0.205}}}, "one-period variance of log"),
    ],
)
def test_small_errors_in_parameters_are_caught(change, finder):
    model = with_equity(LOGNORMAL)
    source = Planted(simulation(model | change, steps_per_year=1), model)
    assert any(test.startswith(finder) for test in failed(source))


def test_one_wild_value_is_caught():
    def spike(paths):
        values = paths.values["nominal_x"].copy()
        values[3, 0] += 0.2 * (paths.block.start == 0)
        return {"nominal_x": values}

    source = Planted(simulation({"nominal": HULL_WHITE}, steps_per_year=1), change=spike)
    assert "nominal_x, largest one-period move" in failed(source)


def test_a_known_bias_is_allowed_and_shown():
    result = validate(simulation({"nominal": RATES}, 20_000, 20, rate_scheme="euler"))
    assert result.passed
    assert "one-period variance of nominal_x, pooled" in result.biased
    # Euler's step Δ gives x the variance σ² Δ Σ (1 − aΔ)²ᵏ in a year, and only that is allowed.
    test = next(x for x in result.tests if x.name == "one-period variance of nominal_x, pooled")
    bias = 0.009**2 / 12 * ((1 - 0.5 / 12) ** (2 * np.arange(12))).sum() - test.theory
    assert bias <= test.allowance <= 1.25 * bias
    assert "2.0% of a volatility" in result.allowances[0]
    assert failed(simulation({"nominal": RATES}, rate_scheme="euler", steps_per_year=1))


def test_exact_models_get_no_allowance():
    result = validate(simulation(with_equity(LOGNORMAL, correlation=0.3), 1000, 5))
    assert result.allowances == []
    assert not any(test.allowance for test in result.tests)


@pytest.mark.parametrize("keys", [{}, {"sampler": "sobol"}, {"antithetic": False}])
@pytest.mark.parametrize("scenarios", [2, 6])
def test_a_tiny_set_says_what_it_cannot_show(scenarios, keys):
    result = validate(simulation(FULL, scenarios, 3, **keys))
    assert result.passed
    assert "too few" in result.not_tested[0]
    json.dumps(result.to_json(), allow_nan=False)


def test_one_certain_scenario_is_judged():
    actual = simulation({"nominal": FIXED}, 1, antithetic=False)
    assert validate(actual).not_tested == []
    assert failed(actual) == []
    assert failed(Planted(actual, change=drifting("deflator", 1e-6)))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (with_equity(LOGNORMAL | {"volatility": 1.0}), "too low"),
        (with_equity(heston(0.04, 1, 0.04, 0.5, -0.5, displacement=0.5)), "displacement"),
        ({"nominal": RATES, "real": HULL_WHITE}, "no price index"),
    ],
)
def test_what_cannot_be_tested_is_named(model, words):
    result = validate(simulation(model, 1000))
    assert result.passed
    assert any(words in line for line in result.not_tested)


class Own(IndexModel):
    drift: float


class OwnStepper(IndexStepper):
    def step(self, t, state, shocks):
        move = (self.component.drift - 0.02) * self.dt + 0.2 * np.sqrt(self.dt) * shocks[0]
        return state[0] + move, state[1]


@pytest.mark.parametrize("drift", [0.0, 0.005])
def test_a_users_own_component_is_tested_as_a_martingale(monkeypatch, drift):
    monkeypatch.setitem(STEPPERS, Own, OwnStepper)
    model = Model(
        Model.parse({"nominal": RATES}).nominal, assets={"a": Own(model="own", drift=drift)}
    )
    result = validate(Simulation(Run.parse({"scenarios": 2000, "years": 10}), model))
    assert result.passed == (drift == 0)
    assert [line.split(":")[0] for line in result.not_tested] == [
        "Options on a against the model",
        "Moments and correlations of a",
    ]


class Pickling(ThreadPoolExecutor):
    """Hands over tasks and results as a cluster would."""

    def submit(self, function, item):
        task = pickle.loads(pickle.dumps(function))
        return super().submit(lambda: pickle.loads(pickle.dumps(task(item))))


def test_the_result_is_the_same_on_any_workers():
    source = simulation(FULL, 3000, 5, sampler="sobol", **BOTH)
    with Pickling(3) as executor:
        assert validate(source, Workers(executor, 3, True)).to_json() == validate(source).to_json()
