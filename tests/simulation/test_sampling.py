import numpy as np
import pandas as pd
import pytest
from examples import G2, HULL_WHITE, full_model, lognormal_model, rates_model, simulated
from support import assert_within

import esg
from esg.models.model import Model
from esg.simulation.engine import loop as engine
from esg.simulation.simulation import Simulation

PAIRS = [
    ["nominal.y", "real.r", 0.45],
    ["equity", "nominal.y", 0.3],
    ["equity.variance", "nominal.y", -0.25],
    ["equity", "inflation", 0.2],
    ["inflation", "real.r", -0.25],
    ["inflation.variance", "equity.variance", 0.3],
]


@pytest.mark.parametrize("scheme", ["qe-m", "adapted-nci"])
@pytest.mark.parametrize("sigma", [0.45, 0.7], ids=["d>1", "d<1"])
def test_simulated_correlations_match_the_inputs(scheme, sigma):
    """Over a short step, each factor's move is its driver's."""
    tables = full_model(equity={"sigma": sigma}, correlation={"pairs": PAIRS})
    grid = {"years": 1e-3, "steps_per_year": 1000, "outputs_per_year": 1000}
    paths = simulated(tables, scenarios=100_000, scheme=scheme, antithetic=False, **grid)
    columns = ["nominal_x", "nominal_y", "real_x", "real_u", "cpi", "cpi_variance"]
    moves = [paths.values[name][1] for name in (*columns, "equity_total_return", "equity_variance")]
    wanted = Model.parse(tables).correlation()
    assert (np.abs(np.corrcoef(moves) - wanted) <= 4 * (1 - wanted**2) / 100_000**0.5 + 2e-3).all()


def test_correlation_one_gives_identical_assets():
    tables = lognormal_model(rates=HULL_WHITE)
    tables["assets"] |= dict.fromkeys(("same", "mirror"), tables["assets"]["equity"])
    pairs = [["equity", "same", 1], ["equity", "mirror", -1], ["same", "mirror", -1]]
    paths = simulated({**tables, "correlation": {"pairs": pairs}}, scenarios=100, years=5)
    np.testing.assert_allclose(paths.price("same"), paths.price("equity"), rtol=1e-13)
    deflated = [paths.deflator(5) * paths.price(name, 5) for name in ("equity", "mirror")]
    np.testing.assert_allclose(deflated[0] * deflated[1], 1e4 * np.exp(-0.2), rtol=1e-12)


def test_scenarios_one_and_two_are_twins():
    factors = simulated(rates_model(), scenarios=10, years=3).factors()
    np.testing.assert_array_equal(factors[..., 0::2], -factors[..., 1::2])
    assert len(np.unique(np.abs(factors[0, 1]))) == 5


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"scheme": "adapted-nci", "antithetic": False},
        {"sampler": "sobol", "moment_matching": True, "empirical_martingale": True},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::esg.EsgWarning")
def test_values_do_not_depend_on_threads(keys):
    run = {"model": full_model(), "scenarios": 5000, "years": 3, **keys}
    one, three = esg.simulate(run, threads=1), esg.simulate(run, threads=3)
    pd.testing.assert_frame_equal(one, three, check_exact=True)


@pytest.mark.parametrize("scheme", ["qe-m", "adapted-nci"])
def test_a_scenario_stays_the_same_when_the_set_grows_or_lengthens(scheme):
    run = {"model": full_model(equity={"sigma": 0.8}), "scheme": scheme}
    small = esg.simulate(run, scenarios=6, years=3)
    large = esg.simulate(run, scenarios=3000, years=11).query("scenario <= 6 and time <= 3")
    pd.testing.assert_frame_equal(small, large.reset_index(drop=True), check_exact=True)


@pytest.mark.parametrize("sampler", ["pseudo", "sobol"])
def test_values_do_not_depend_on_tiles(monkeypatch, sampler):
    tables = full_model(equity={"changes": [{"time": 2.5, "sigma": 0, "rho": 0.2}]})
    run = {"scenarios": 300, "years": 9, "steps_per_year": 10, "sampler": sampler}
    usual = simulated(tables, **run)
    monkeypatch.setattr(engine, "TILE_PATHS", 26)
    monkeypatch.setattr(engine, "TILE_VALUES", 1)
    for name, values in simulated(tables, **run).values.items():
        np.testing.assert_array_equal(values, usual.values[name])


def test_the_output_grid_only_picks_dates_from_the_step_grid():
    monthly = simulated(full_model(), scenarios=10, years=3, outputs_per_year=12)
    yearly = simulated(full_model(), scenarios=10, years=3)
    for name, values in yearly.values.items():
        np.testing.assert_allclose(values, monthly.values[name][::12], rtol=1e-13)


def test_another_asset_leaves_the_rates_alone():
    alone = simulated(rates_model(G2), scenarios=10, years=3)
    joined = simulated(lognormal_model(rates=G2), scenarios=10, years=3)
    np.testing.assert_allclose(joined.deflator(), alone.deflator(), rtol=1e-14)


@pytest.mark.parametrize(("years", "steps"), [(5, 1), (10, 12), (100, 1)])
def test_sobol_paths_are_brownian(years, steps):
    run = {"years": years, "steps_per_year": steps, "outputs_per_year": steps}
    paths = simulated(lognormal_model(), scenarios=8192, sampler="sobol", antithetic=False, **run)
    logs = np.log(paths.deflator() * paths.price("equity"))
    z = (np.diff(logs, axis=0) + 0.02 / steps) / (0.2 / steps**0.5)
    assert_within(z * z, 1, errors=4.5, twins=False)
    assert_within(z[1:] * z[:-1], 0, errors=4.5, twins=False)
    # The end point takes the first Sobol dimension, so it is far more even than a random sample.
    assert abs(z.sum(axis=0).mean()) < 0.1 * (len(z) / 8192) ** 0.5


@pytest.mark.parametrize("antithetic", [True, False])
def test_moment_matching(antithetic):
    tables = full_model(equity={"sigma": 0.9})
    tables["inflation"] = {"model": "black-scholes", "volatility": 0.03}
    tables["assets"]["property"] = {"model": "black-scholes", "volatility": 0.15, "spot": 7}
    run = {"scenarios": 3000, "years": 20, "antithetic": antithetic}
    paths, plain = simulated(tables, moment_matching=True, **run), simulated(tables, **run)
    model, times = paths.model, paths.run.times
    for name, rates in model.rates().items():
        short = paths.short_rate(rates=name)
        np.testing.assert_allclose(short.var(axis=1), rates.short_rate_variance(times), atol=1e-15)
        assert_within(plain.short_rate(rates=name), short.mean(axis=1), twins=antithetic)
    np.testing.assert_allclose(paths.short_rate().mean(axis=1), model.nominal.shift(times))
    logs = -np.log(paths.deflator())
    np.testing.assert_allclose(logs.var(axis=1), model.nominal.covariance(times)[:, -1, -1])
    variance = paths.values["equity_variance"]
    mean, spread = model.assets["equity"].variance_moments(times)
    assert variance.min() >= 0
    np.testing.assert_allclose(variance.mean(axis=1), mean)
    np.testing.assert_allclose(variance.var(axis=1), spread, atol=1e-15)
    logs = np.log(paths.deflator() * paths.price("property") / 7)
    np.testing.assert_allclose(logs.mean(axis=1), -(0.15**2) * times / 2, atol=1e-14)
    np.testing.assert_allclose(logs.var(axis=1), 0.15**2 * times, atol=1e-14)
    deflated = [one.deflator() * one.price("equity") for one in (paths, plain)]
    np.testing.assert_allclose(*deflated, rtol=1e-13)


@pytest.mark.parametrize(
    "rates", [{"sigma_x": 0, "sigma_y": 0}, {"sigma_x": 0}, {"a": 0.1, "b": 0.1, "rho": 1}], ids=str
)
def test_moment_matching_of_singular_rates(rates):
    paths = simulated(rates_model(G2 | rates), scenarios=200, years=10, moment_matching=True)
    wanted = paths.model.nominal.short_rate_variance(paths.run.times)
    np.testing.assert_allclose(paths.short_rate().var(axis=1), wanted, atol=1e-14)


def test_moment_matching_says_what_it_cannot_match():
    with pytest.warns(esg.EsgWarning, match="leaves the real rates"):
        list(Simulation.parse(full_model(), scenarios=200, years=2, moment_matching=True).paths())
