"""The moments that a set is tested against, each against a formula of another kind."""

import numpy as np
import pytest
from heston_cases import HESTON_CASES
from scipy import stats
from validation_sets import CASE_I, CHANGES, FULL, heston, simulation, with_equity

from esg.models.indices.heston import Heston
from esg.models.model import Model
from esg.models.prices.affine import AffineLaw, Period
from esg.scenarios.run import Run
from esg.validation.arbitrage import tails
from esg.validation.dynamics.state_moments import StateMoments, state_rows


@pytest.mark.parametrize("case", HESTON_CASES)
def test_mean_root_variance_is_that_of_the_non_central_chi_square(case):
    model, t = Heston.parse(HESTON_CASES[case][1]), 0.7
    scale = model.sigma**2 * -np.expm1(-model.kappa * t) / (4 * model.kappa)
    degrees = 4 * model.kappa * model.theta / model.sigma**2
    law = stats.ncx2(degrees, model.v0 * np.exp(-model.kappa * t) / scale, scale=scale)
    mean_root = model.variance_process().mean_root(np.array([t]))
    assert mean_root[0] == pytest.approx(law.expect(np.sqrt), rel=1e-4)


def law_of(tables, years):
    model = Model.parse(tables)
    rows = state_rows(model)
    run = Run.parse({"scenarios": 2, "years": years})
    return model, StateMoments(run, model, rows), {row.name: i for i, row in enumerate(rows)}


def test_law_of_the_rates_is_van_loans():
    model, law, row = law_of(FULL, 50)
    covariance = model.nominal.covariance(np.arange(1.0, 51))
    for i, name in enumerate(["nominal_x", "nominal_u", "log deflator"]):
        assert law.variance[:, row[name]] == pytest.approx(covariance[:, i, i], rel=1e-9)


def test_law_of_a_log_price_is_that_of_the_characteristic_function():
    jumps = {"intensity": 0.5, "mean": -0.1, "volatility": 0.2}
    equity = heston(0.02, 1, 0.04, 0.5, -0.6, changes=CHANGES, jumps=jumps)
    model, law, row = law_of(with_equity(equity), 10)
    index, h = model.assets["equity"], 1e-4
    periods = tuple(
        Period(min(end, 10) - start, one.kappa, one.kappa * one.theta, one.sigma, one.rho)
        for start, end, one in index.pieces()
    )
    cumulant = AffineLaw(10, 0.0, index.jumps, index.v0, periods).cumulant(np.array([1j * h]))[0]
    i = row["log deflated equity"]
    assert law.mean[-1, i] == pytest.approx(cumulant.imag / h, rel=1e-6)
    assert law.variance[-1, i] == pytest.approx(-2 * cumulant.real / h**2, rel=1e-5)


def test_second_moment_of_a_later_return():
    source = simulation(CASE_I, 100_000, 3, antithetic=False)
    price = source.raw(range(100_000)).total_return("equity")
    squares = (price[3] / price[2]) ** 2
    wanted = np.exp(tails.log_second_moment(source.model.assets["equity"], 2, 3))
    assert abs(squares.mean() - wanted) < 4 * stats.sem(squares)
