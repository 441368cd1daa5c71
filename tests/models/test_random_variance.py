"""The limits of rates with a random variance, against a plain ODE solver and against simulation."""

import math

import numpy as np
import pytest
from examples import CHEYETTE, G2, rates_model, simulated
from scipy.integrate import solve_ivp
from support import assert_within

from esg.models import prices
from esg.models.model import Model
from esg.models.rates.random_variance import log_bond_moments, moment_horizons, step_bias

SKEWED = CHEYETTE | {"rho_x": -0.3, "rho_y": 0.5}


def rates_of(keys):
    return Model.parse(rates_model(keys)).nominal


def log_moment_by_ode(rates, power, maturity):
    """Return ln E[D^power] / P^power by Heston's Riccati equation, or infinity if it blows up."""

    def slopes(left, state):
        reversions, scale = np.array([rates.a, rates.b]), rates.scale.at(maturity - left)
        x, y = -scale * np.array([rates.sigma_x, rates.sigma_y]) * -np.expm1(-reversions * left)
        x, y = x / rates.a, y / rates.b
        square = x * x + 2 * rates.rho * x * y + y * y
        speed = rates.kappa - power * rates.sigma_v * (rates.rho_x * x + rates.rho_y * y)
        b = state[0]
        slope = power * (power - 1) * square / 2 - speed * b + (rates.sigma_v * b) ** 2 / 2
        return slope, rates.kappa * b

    def blows_up(left, state):
        return state[0] - 1e4

    blows_up.terminal = True
    solution = solve_ivp(slopes, (0, maturity), [0, 0], events=blows_up, rtol=1e-7, atol=1e-10)
    return math.inf if solution.status else solution.y[:, -1].sum()


@pytest.mark.parametrize("keys", [CHEYETTE, SKEWED])
def test_the_horizons_are_where_the_riccati_equation_blows_up(keys):
    rates = rates_of(keys)
    for power, year in zip((2, -1), moment_horizons(rates), strict=True):
        if year is None:
            assert log_moment_by_ode(rates, power, 200) < math.inf
        else:
            assert log_moment_by_ode(rates, power, year - 1.2) < math.inf
            assert log_moment_by_ode(rates, power, year + 0.2) == math.inf


def test_the_moments_are_those_of_the_scenarios():
    paths = simulated(rates_model(SKEWED), scenarios=20_000, years=10)
    rates, times = paths.model.nominal, np.array([5.0, 10.0])
    deflated = paths.deflator(times) * paths.bond(10, times)
    deflated /= rates.curve.discount(times + 10)[:, None]
    assert_within(deflated**2, np.exp(log_bond_moments(rates, 2, times, term=10)))


@pytest.mark.parametrize("keys", [G2, CHEYETTE | {"sigma_v": 0}])
def test_gaussian_rates_have_no_horizons(keys):
    assert moment_horizons(rates_of(keys)) is None


@pytest.mark.parametrize("keys", [CHEYETTE, CHEYETTE | {"kappa": 1.5, "sigma_v": 1.0}])
def test_the_bias_of_one_step_is_the_gap_between_the_two_models(keys):
    """A single step is Gaussian, so what it loses is all that the variance does to the price."""
    rates = rates_of(keys)
    forward, annuity = rates.curve.swap_rate(1, 10), rates.curve.annuity(1, 10)
    gaussian, smile = (
        prices.swaption(own, "payer", 1, 10, forward) / annuity * math.sqrt(math.tau)
        for own in (rates.gaussian_part(), rates)
    )
    assert step_bias(rates, step=1, expiry=1) == pytest.approx(gaussian - smile, rel=0.1)
