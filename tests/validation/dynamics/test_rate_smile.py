"""Validation of rates with a stochastic variance: its tables, its warnings and planted faults."""

import numpy as np
import pandas as pd
import pytest
from validation_sets import ANNUAL, SHORT, SMILE, Planted, drifting, simulation

import esg
from esg.errors import noting_warnings
from esg.simulation.schemes.cheyette import CheyetteRates
from esg.validation.validator import validate

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")


def failed(source):
    return [test.name for test in validate(source).failures]


def test_a_century_passes_and_shows_the_tails_of_its_file(tmp_path):
    run = {"model": SMILE, "scenarios": 400, "years": 100, **ANNUAL}
    with noting_warnings(show=False) as warnings:
        stored = esg.generate(run, tmp_path / "set", threads=1)
    validation = esg.validate(stored, report=tmp_path / "report.html", threads=1)
    assert validation.passed, validation.failures

    result = validation.to_json()
    (tail,) = (x for x in result["rate_tails"] if (x["name"], x["time"]) == ("spot_10", 75))
    rates = pd.read_parquet(stored.folder).query("time == 75").zcb_10 ** -0.1 - 1
    assert [tail["lowest"], tail["highest"]] == pytest.approx([rates.min(), rates.max()])
    assert tail["share_above"]["0.2"] == np.mean(rates > 0.2) > 0
    (horizons,) = result["moment_horizons"]
    assert horizons == {"rates": "nominal", "deflator_variance": 89, "cash_mean": 55}
    assert "Infinite moments" in (tmp_path / "report.html").read_text(encoding="utf-8")

    for words in ("bp for an expiry in year 1 ", "passes year 55", "passes year 89"):
        assert sum(words in warning for warning in warnings) == 1
    assert set(warnings) <= set(validation.warnings)


def test_monthly_steps_within_the_horizons_get_no_warning():
    with noting_warnings(show=False) as warnings:
        simulation(SMILE, 2, 54).announce()
    assert not warnings


def test_a_valuation_warns_of_long_steps():
    book = {"products": [{"name": "bill", "type": "cash-flows", "amounts": [1]}]}
    valuation = esg.value(book, run={"model": SMILE, "scenarios": 4, "years": 1, **ANNUAL})
    assert any("steps longer than a month" in warning for warning in valuation.warnings)


@pytest.mark.parametrize(
    ("keys", "finder"),
    [
        ({"sigma_v": 1.35}, "one-period variance of nominal_variance"),
        ({"rho_y": 0.05}, "nominal_y, with nominal_variance"),
        ({"sigma_y": 0.0116}, "one-period variance of nominal_y"),
    ],
)
def test_a_wrong_parameter_is_caught(keys, finder):
    actual = simulation({"nominal": SMILE["nominal"] | keys}, 12_000, 10, **SHORT)
    assert any(name.startswith(finder) for name in failed(Planted(actual, SMILE)))


def test_rates_that_ignore_their_variance_are_caught():
    """They are Gaussian, and so have the right volatilities and are free of arbitrage."""
    actual = simulation(SMILE, 4000, 10, **SHORT)
    for stage in actual.engine.stages:
        stepper = stage.steppers["nominal"]
        assert isinstance(stepper, CheyetteRates)
        stepper.constants = stepper.constants._replace(held=0.0)
    assert any(name.startswith("variance of nominal_convexity") for name in failed(actual))


def test_the_martingales_get_no_allowance_for_the_steps():
    actual = simulation(SMILE, 4000, 10, **SHORT)
    validation = validate(Planted(actual, change=drifting("deflator", 0.0002)))
    assert "deflator, excess return a year" in [test.name for test in validation.failures]
    assert not any(test.allowance for test in validation.tests if test.family == "drift")
