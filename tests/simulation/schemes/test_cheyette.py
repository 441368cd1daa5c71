"""The step of Cheyette rates, against the equations in their usual form and against G2++."""

import numpy as np
import pytest
from examples import CHEYETTE, rates_model, simulated
from support import assert_within, estimate

from esg.errors import InputError
from esg.models.model import Model
from esg.models.stress import scale_rate_volatility
from esg.simulation.engine.stepper import Noise
from esg.simulation.simulation import Simulation

VARIANCE_KEYS = ("kappa", "sigma_v", "rho_x", "rho_y")
G2 = {key: CHEYETTE[key] for key in CHEYETTE if key not in VARIANCE_KEYS} | {"model": "g2++"}
# Twice the volatility and a strong skew, so that an error in a convexity term shows.
WILD = CHEYETTE | {"sigma_x": 0.025, "sigma_y": 0.022, "rho_x": -0.3, "rho_y": 0.7}


@pytest.mark.parametrize("steps_per_year", [1, 12])
def test_without_a_vol_of_vol_it_is_g2_path_by_path(steps_per_year):
    run = {"scenarios": 64, "years": 30, "steps_per_year": steps_per_year}
    ours = simulated(rates_model(CHEYETTE | {"sigma_v": 0}), **run)
    gaussian = simulated(rates_model(G2), **run)
    assert ours.deflator() == pytest.approx(gaussian.deflator(), rel=1e-11)
    assert ours.bond(20) == pytest.approx(gaussian.bond(20), rel=1e-11)
    assert ours.short_rate() == pytest.approx(gaussian.short_rate(), abs=1e-13)


def test_a_bond_is_an_exact_martingale_over_one_step_from_any_state():
    """The step is linear in its normal shocks, so the mean of the deflated bond is log-normal's."""
    simulation = Simulation.parse(rates_model(WILD), scenarios=2, years=4, steps_per_year=1)
    rates, stage = simulation.model.nominal, simulation.engine.stages[-1]
    stepper, start, term = stage.steppers["nominal"], stage.steps.start, 25.0
    state = np.array([0.03, -0.02, 4.0, 3e-4, -2e-4, 5e-3, 0.1])
    # One path without shocks, and then one for each independent normal.
    shocks = np.column_stack([np.zeros(4), stage.shocks.factor])[:, None].copy()
    path = np.tile(state[:, None, None], (1, 2, 5))
    stepper.advance(path, Noise(start, shocks, np.uint64(0), np.uint64(0), 0))

    def log_deflated(time, term, state):
        levels, durations = rates.bond_coefficients(time, term)
        return levels[0, 0] - durations[0] @ state[:-1] - state[-1] - rates.integrated_shift(time)

    after = log_deflated(start + 1, term - 1, path[:, 1])
    log_mean = after[0] + np.sum((after[1:] - after[0]) ** 2) / 2
    assert log_mean == pytest.approx(log_deflated(start, term, state)[0], abs=1e-13)


def test_deflated_bonds_are_martingales_at_annual_steps():
    paths = simulated(rates_model(CHEYETTE), scenarios=20_000, years=30, steps_per_year=1)
    curve, times = paths.model.nominal.curve, paths.run.times
    assert_within(paths.deflator(), curve.discount(times))
    assert_within(paths.deflator() * paths.bond(15), curve.discount(times + 15))


def test_the_variance_has_the_moments_of_a_square_root_process():
    paths = simulated(rates_model(CHEYETTE), scenarios=20_000, years=5)
    variance = paths.values["nominal_variance"]
    assert_within(variance, 1.0)
    assert_within((variance - 1) ** 2, 1.55**2 * -np.expm1(-1.04 * paths.run.times) / 1.04)


def test_impossible_correlations_are_refused_by_name():
    with pytest.raises(InputError, match=r"rho = -0.49, rho_x = 0.8 and rho_y = 0.8 are imposs"):
        Model.parse(rates_model(CHEYETTE | {"rho_x": 0.8, "rho_y": 0.8}))


def test_the_euler_scheme_is_refused():
    with pytest.raises(InputError, match="nominal: cheyette rates have one step"):
        Simulation.parse(rates_model(CHEYETTE), scenarios=2, years=1, rate_scheme="euler")


def test_a_stress_of_the_volatility_leaves_the_vol_of_vol_alone():
    stressed = scale_rate_volatility(Model.parse(rates_model(CHEYETTE)), 2.0)
    assert stressed == Model.parse(rates_model(CHEYETTE | {"sigma_x": 0.0252, "sigma_y": 0.0218}))


def test_an_antithetic_pair_cancels_most_of_the_deflators_noise():
    deflator = simulated(rates_model(CHEYETTE), scenarios=2000, years=5).deflator(5)
    assert estimate(deflator)[1] < estimate(deflator, twins=False)[1] / 5


def test_a_balanced_set_has_the_mean_variance_of_its_pool():
    run = {"years": 10, "steps_per_year": 2, "zero_terms": [10]}
    balanced, pool = (
        simulated(rates_model(CHEYETTE), **run, **keys).values["nominal_variance"][1:]
        for keys in ({"scenarios": 128, "pool": 8}, {"scenarios": 1024})
    )
    plain_error = estimate(pool)[1] * np.sqrt(8)
    gaps = (balanced.mean(axis=1) - pool.mean(axis=1)) / plain_error
    assert np.sqrt(np.mean(gaps**2)) < 0.35  # 0.94 at random, and 0.5 on the rates alone
