"""Views on the dispersion of rates, in the delivered columns and against closed forms."""

import re

import numpy as np
import pytest
from examples import CHEYETTE, G2, HULL_WHITE, lognormal_model, rates_model
from invariants.set_files import of_table
from scipy.optimize import brentq
from support import assert_within
from validation_sets import Planted, simulation
from worlds import two_economies

import esg
from esg.models.model import Model
from esg.numerics.linear_system import transition
from esg.simulation.simulation import Simulation
from esg.validation.checks import judge
from esg.validation.limits import Limits
from esg.validation.real_world.views import Targets, ViewRemover
from esg.validation.validator import validate

pytestmark = pytest.mark.filterwarnings("ignore::esg.EsgWarning")
SCALE = {"scale": {"times": [3, 12], "values": [1.3, 1, 0.8]}}
TWO_FACTORS = {"model": "hull-white-2f", "a": 0.4, "b": 0.05, "sigma_r": 0.007, "sigma_u": 0.003}
RUN = {"measure": "real-world", "steps_per_year": 1, "zero_terms": [1, 10], "swap_terms": []}


def targets(*rows):
    return [dict(zip(("time", "term", "rate", "deviation"), row, strict=False)) for row in rows]


def columns_of(tables, views, **keys):
    run = RUN | {"scenarios": 20_000, "years": 20, "antithetic": False} | keys
    return of_table(esg.simulate({"model": tables | {"real_world": views}, **run}, threads=1))


def assert_met(columns, prefix, rows):
    """Each target's mean and variance are met within four standard errors."""
    for time, term, rate, deviation in rows:
        gaps = columns[f"{prefix}zcb_{term}"][:, time] ** (-1 / term) - 1 - rate
        assert_within(gaps, 0, twins=False)
        assert_within((gaps / deviation) ** 2, 1, twins=False)


@pytest.mark.parametrize("steps", [1, 12])
def test_deviations_are_met_at_several_times_and_terms_in_every_economy(steps):
    tables = two_economies() | {"assets": {}}
    tables["nominal"] = G2 | SCALE | {"curve": {"flat": 0.03}}
    tables["real"] = TWO_FACTORS | SCALE | {"rho": 0.1, "breakeven": {"flat": 0.02}}
    tables["economies"]["USD"]["nominal"] |= SCALE
    tables["correlation"]["pairs"] = tables["correlation"]["pairs"][1:5]
    home = [(1, 10, 0.03, 0.006), (8, 1, 0.02, 0.012), (8, 10, 0.03, 0.011), (20, 1, 0.02, 0.009)]
    real, dollar = [(15, 10, 0.0, 0.008)], [(5, 10, 0.04, 0.019), (20, 10, 0.05, 0.01)]
    dollar_real = [(10, 1, 0.01, 0.008)]
    abroad = {"USD": {"nominal": targets(*dollar), "real": targets(*dollar_real)}}
    views = {"nominal": targets(*home), "real": targets(*real), "economies": abroad}
    columns = columns_of(tables, views, steps_per_year=steps)
    for prefix, rows in {"": home, "real_": real, "USD_": dollar, "USD_real_": dollar_real}.items():
        assert_met(columns, prefix, rows)


@pytest.mark.parametrize("outputs", [1, 12])
def test_hull_white_rates_and_cash_are_those_of_the_faster_mean_reversion(outputs):
    """In the real world x is an Ornstein-Uhlenbeck process, and bonds keep the slow durations."""
    sigma, load = HULL_WHITE["sigma_r"], -np.expm1(-0.5) / 0.5

    def variance(speed, time):
        return sigma**2 * -np.expm1(-2 * speed * time) / (2 * speed)

    wanted = np.log1p((0.011 / 1.03) ** 2) / load**2
    speed = brentq(lambda speed: variance(speed, 10) - wanted, 0.01, 5)
    tables = lognormal_model(0.2, HULL_WHITE, correlation=0.5)
    keys = {"steps_per_year": 12, "outputs_per_year": outputs, "years": 6, "scenarios": 15_000}
    columns = columns_of(tables, {"nominal": targets((10, 10, 0.03, 0.011))}, **keys)
    last = {name: values[:, -1] - values[:, -1].mean() for name, values in columns.items()}
    logs = {name: np.log(columns[name][:, -1]) for name in ("cash", "equity", "zcb_10")}
    cash, equity, bond = (log - log.mean() for log in logs.values())
    decayed = -np.expm1(-6 * speed) / speed
    of_cash = (sigma**2 * (6 - 2 * decayed) + variance(speed, 6)) / speed**2
    for products, theory in (
        (last["short_rate"] ** 2, variance(speed, 6)),
        (cash**2, of_cash),
        (cash * last["short_rate"], (sigma * decayed) ** 2 / 2),
        ((equity - cash) * last["short_rate"], 0.5 * 0.2 * sigma * decayed),
    ):
        assert_within(products, theory, twins=False)
    np.testing.assert_allclose(bond, -10 * load * last["short_rate"], atol=1e-12)


def test_cash_earns_the_narrowed_short_rate():
    keys = {"scenarios": 4, "years": 5, "steps_per_year": 240, "outputs_per_year": 240}
    views = {"nominal": targets((5, 10, 0.04, 0.004))}
    columns = columns_of(rates_model(G2 | SCALE, {"flat": 0.03}), views, **keys)
    integral = np.trapezoid(columns["short_rate"]) / 240
    # The trapezoids miss by σ Δ √(T/12), which is 2e-5.
    np.testing.assert_allclose(np.log(columns["cash"][:, -1]), integral, atol=1e-4)


@pytest.fixture(scope="module")
def cheyette_views():
    dollar = {"nominal": CHEYETTE | {"curve": {"flat": 0.04}}}
    dollar["fx"] = {"model": "black-scholes", "spot": 1, "volatility": 0.15}
    tables = lognormal_model(rates=CHEYETTE) | {"economies": {"USD": dollar}}
    tables["assets"]["property"] = tables["assets"]["equity"]
    tables["real"] = HULL_WHITE | {"breakeven": {"flat": 0.02}}
    tables["inflation"] = {"model": "black-scholes", "volatility": 0.01}
    pairs = [["USD.fx", "USD.nominal.y", 0.4], ["USD.fx", "USD.nominal.variance", 0.4]]
    views = {
        "nominal": targets((15, 10, 0.03, 0.014)),
        "economies": {"USD": {"nominal": targets((10, 10, 0.05))}},
        "inflation": [{"time": 0, "rate": 0.02}],
        "returns": {"equity": 0.05, "USD.fx": 0.0},
        "premiums": {"property": 0.02},
    }
    return tables | {"correlation": {"pairs": pairs}}, views


def test_every_view_is_met_under_cheyette_rates(cheyette_views):
    columns = columns_of(*cheyette_views, antithetic=True, years=15)
    rate = columns["zcb_10"][:, 15] ** -0.1 - 1
    assert_within(rate, 0.03)
    assert_within(((rate - 0.03) / 0.014) ** 2, 1)
    assert_within(columns["USD_zcb_10"][:, 15] ** -0.1, 1.05)
    for name, growth in {"cpi": 1.02, "equity_total_return": 1.05, "USD_fx": 1}.items():
        assert_within(np.log(columns[name][:, 15] / columns[name][:, 0]) / 15, np.log(growth))
    held = columns["property_total_return"] / columns["cash"]
    assert_within(held[:, 15] / held[:, 0], np.exp(0.3))


def with_deviation(rates, deviation):
    return rates_model(rates) | {"real_world": {"nominal": targets((5, 10, 0.03, deviation))}}


def test_under_cheyette_rates_the_validator_recovers_the_twin_and_tests_the_targets():
    source = simulation(with_deviation(CHEYETTE, 0.009), 6000, 5, **RUN)
    drifts, block = source.engine.drifts, range(6000)
    remove, paths = ViewRemover.of(source.run, drifts), source.raw(block)
    twin = Simulation(remove.neutral_run, source.model).raw(block)
    for name, values in remove(paths).values.items():
        np.testing.assert_allclose(values, twin.values[name], atol=1e-12, err_msg=name)
    for claimed, passes in ((0.009, [True, True]), (0.011, [True, False])):
        family = Targets(
            source.run, Model.parse(with_deviation(CHEYETTE, claimed)), Limits(), drifts
        )
        checks = family.conclude(family.measure(paths, paths)).checks
        assert [judge(check, source.run, 100).used.max() <= 1 for check in checks] == passes


def test_the_validator_passes_a_deviation_and_fails_one_that_is_missed():
    actual, claimed = (with_deviation(G2 | SCALE, deviation) for deviation in (0.009, 0.0105))
    source = simulation(actual, 6000, 5, **RUN)
    result, name = validate(source), "standard deviation of the 10-year nominal rate, year 5"
    assert result.passed and result.tests_of("neutral") and result.tests_of("moment")
    (test,) = (test for test in result.tests_of("target") if test.name == name)
    rate = np.hstack([paths.bond(10, 5) ** -0.1 for paths in source.paths()])
    assert test.estimate == pytest.approx(np.sqrt(np.mean((rate - 1.03) ** 2)))
    assert name in {test.name for test in validate(Planted(source, claimed)).failures}


@pytest.mark.parametrize("others", [[], [(3, 10, 0.03, 0.008)], [(10, 30, 0.03, 0.008)]], ids=str)
@pytest.mark.parametrize("deviation", [0.0002, 0.2])
def test_a_refusal_gives_a_range_that_can_be_met(deviation, others):
    def attempt(deviation):
        views = {"nominal": targets(*others, (10, 10, 0.03, deviation))}
        return simulation(rates_model() | {"real_world": views}, 2, 1, **RUN)

    with pytest.raises(esg.InputError, match="volatilities cannot give the 10-year rate") as error:
        attempt(deviation)
    low, high = map(float, re.search(r"from (\S+) to (\S+),", str(error.value)).groups())
    inside, outside = (low, 0.98 * low) if deviation < low else (high, 1.02 * high)
    attempt(inside)
    with pytest.raises(esg.InputError, match="cannot give"):
        attempt(outside)


@pytest.mark.parametrize(
    ("rates", "deviation", "keys", "words"),
    [
        (G2, 1.5, {}, "0.015 for 1.5%"),
        (G2, 0, {}, "greater than 0"),
        (G2, 0.01, {"rate_scheme": "euler"}, "needs the exact step"),
        (G2 | {"rho": -1}, 0.01, {}, "without a shock of its own"),
        (TWO_FACTORS | {"sigma_r": 0, "rho": 0}, 0.01, {}, "without a shock of its own"),
        (G2 | {"scale": {"times": [2], "values": [0, 1]}}, 0.01, {}, "scale is 0"),
    ],
)
def test_bad_deviations(rates, deviation, keys, words):
    views = {"nominal": targets((10, 10, 0.03, deviation))}
    with pytest.raises(esg.InputError, match=words):
        columns_of(rates_model(rates), views, scenarios=2, **keys)


def test_a_factor_without_volatility_does_no_harm():
    rows = [(10, 10, 0.03, 0.01)]
    views = {"nominal": targets(*rows)}
    assert_met(columns_of(rates_model(G2 | {"sigma_x": 0}), views, years=10), "", rows)


@pytest.mark.parametrize(("speed", "warns"), [(0.3, False), (1.0, True)])
def test_a_sharpe_ratio_past_one_in_plausible_states_is_warned_of(speed, warns, recwarn):
    """A pull K on a stationary x has the price of risk K x/σ, whose deviation is K/√(2(a + K))."""
    load = -np.expm1(-0.5) / 0.5
    deviation = 1.04 * np.sqrt(np.expm1((load * HULL_WHITE["sigma_r"]) ** 2 / (2 * speed)))
    views = {"nominal": targets((40, 10, 0.04, deviation))}
    source = simulation(rates_model(HULL_WHITE) | {"real_world": views}, 2, 40, **RUN)
    (premium,) = validate(source).to_json()["implied"]["premiums"]
    swing = 1.96 * (speed - 0.05) / np.sqrt(2 * speed)
    assert np.diff(premium["sharpe_range"]) == pytest.approx(2 * swing, rel=1e-4)
    source.announce()
    assert any("over the central 95%" in str(warning.message) for warning in recwarn) == warns


@pytest.mark.parametrize(
    ("deviation", "outputs", "warns"), [(0.008, 1, False), (0.004, 1, True), (0.008, 0.2, True)]
)
def test_the_variance_of_cash_is_within_a_percent_or_the_run_warns(
    deviation, outputs, warns, recwarn
):
    tables = rates_model(HULL_WHITE) | {
        "real_world": {"nominal": targets((30, 10, 0.03, deviation))}
    }
    source = simulation(tables, 2, 30, **RUN, outputs_per_year=outputs)
    dispersion, periods = source.engine.drifts.dispersions["nominal"], source.run.periods
    drift, loadings = source.model.nominal.system()
    move, added = transition(drift, loadings @ loadings.T, 1 / outputs)
    # The map is linear, so the paths of unit shocks give its covariance without sampling error.
    paths = np.zeros((2, periods + 1, 2 * periods))
    for k in range(periods):
        paths[:, k + 1] = move @ paths[:, k]
        paths[:, k + 1, 2 * k : 2 * k + 2] = np.linalg.cholesky(added)
    last = (paths + dispersion.path_map.added(paths[:1]))[:, -1]
    pulled = drift - np.pad(dispersion.reversion.pull_at(0), (0, 1))
    errors = last @ last.T / transition(pulled, loadings @ loadings.T, 30)[1] - 1
    np.testing.assert_allclose(errors[0], 0, atol=1e-9)
    assert (abs(errors[1, 1]) > 0.01) == warns
    source.announce()
    assert any("too fast for outputs" in str(warning.message) for warning in recwarn) == warns
