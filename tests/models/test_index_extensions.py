"""A scale, a displaced variance and jumps in the variance: Andersen (2007), section 6."""

import itertools

import numpy as np
import pandas as pd
import pytest
from heston_cases import heston_model
from scipy.integrate import quad, solve_ivp
from support import ROOT, assert_within

import esg
from esg.errors import InputError
from esg.models import prices, stress
from esg.models.model import Model
from esg.models.prices.affine import AffineLaw
from esg.models.prices.fast import FastOptions
from esg.simulation.simulation import Simulation

HESTON = {"v0": 0.03, "kappa": 1.2, "theta": 0.05, "sigma": 0.7, "rho": -0.7}
SCALE = {"times": [0.5, 2, 3], "values": [1.3, 0.6, 0, 1.1]}
EXTENSIONS = {
    "scale": {"scale": SCALE},
    "displacement": {"variance_displacement": -0.02},
    "jumps": {"variance_jumps": {"intensity": 1.5, "mean": 0.05}},
}
ALL = {key: value for keys in EXTENSIONS.values() for key, value in keys.items()}
EXTENSIONS["all"] = ALL | {"changes": [{"time": 1, "theta": 0.03, "sigma": 0, "rho": 0.3}]}
EXTENSIONS["jumps alone"] = EXTENSIONS["jumps"] | {"v0": 0, "theta": 0, "kappa": 0, "sigma": 0}
STRIKES = np.array([60.0, 100, 150])
HULL_WHITE = {"model": "hull-white", "a": 0.05, "sigma_r": 0.015, "curve": {"flat": 0.02}}


def model_of(**keys):
    return Model.parse(heston_model(**HESTON | keys))


def simulate(tables, scenarios=40_000, **keys):
    keys = {"years": 4, "steps_per_year": 12, "seed": 1, "zero_terms": [], "swap_terms": []} | keys
    return Simulation.parse(tables, scenarios=scenarios, **keys).raw(range(scenarios))


def puts(paths, strikes=STRIKES, name="equity"):
    return np.maximum(strikes[:, None] - paths.price(name)[-1], 0) * paths.deflator()[-1]


def cumulant_by_steps(index, z, years):
    """Integrate the model's backward equation numerically, for ln E[M^z] = a + b (v0 + h)."""
    h, jumps, state = index.variance_displacement or 0, index.variance_jumps, np.zeros(2, complex)
    edges = [0, *(t for t in index.breaks() if t < years), years]
    for start, end in reversed(list(itertools.pairwise(edges))):
        held, scale = index.replace(scale=None).at(start), index.volatility_scale().at(start)

        def slopes(_, state, held=held, scale=scale):
            b, convexity = state[1], scale**2 * z * (z - 1) / 2
            da = held.kappa * (held.theta + h) * b - h * convexity
            if jumps:
                da += jumps.intensity * (1 / (1 - jumps.mean * b) - 1)
            linear = held.rho * held.sigma * scale * z - held.kappa
            return [da, convexity + linear * b + (held.sigma * b) ** 2 / 2]

        state = solve_ivp(slopes, (start, end), state, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return state[0] + state[1] * (index.v0 + h)


@pytest.mark.parametrize("name", EXTENSIONS)
@pytest.mark.parametrize("keys", [{}, {"rho": 0.9, "kappa": 0.1, "sigma": 1.5}])
def test_the_transform_solves_its_equation(name, keys):
    index = model_of(**keys | EXTENSIONS[name]).index("equity")
    z = np.array([0.5, 0.5 + 0.7j, 0.5 + 9j, 0.9 - 30j, -0.005 + 2j])
    ours = AffineLaw.of_return(index.variance_process(), None, 0, 10).cumulant(z)
    np.testing.assert_allclose(ours, [cumulant_by_steps(index, x, 10) for x in z], rtol=1e-8)


def test_a_moment_is_infinite_once_a_jump_has_none():
    # Without reversion or vol-of-vol, D is t at z = 2, and reaches 1/mean after 20 years.
    index = model_of(**EXTENSIONS["jumps alone"]).index("equity")
    assert index.log_second_moment(0, 19) == pytest.approx(cumulant_by_steps(index, 2, 19).real)
    assert index.log_second_moment(0, 21) == np.inf


@pytest.mark.parametrize("name", EXTENSIONS)
def test_simulation_agrees_with_the_transform_and_the_moments(name):
    model = model_of(**EXTENSIONS[name])
    paths, index = simulate(model.tables()), model.index("equity")
    assert_within(puts(paths), prices.european(model, "equity", "put", STRIKES, 4))
    assert_within(paths.price("equity"), 100)
    assert_within(np.log(paths.price("equity") / 100), -index.integrated_variance(range(5)) / 2)
    v, (mean, variance) = paths.values["equity_variance"], index.variance_moments(range(5))
    assert_within(v, mean)
    assert_within((v - mean[:, None]) ** 2, variance)
    assert v.min() >= index.variance_floor


def test_the_moments_of_the_root_agree_with_simulation():
    # The vol-of-vol is low, since QE's mass at the floor would put these moments off.
    model, times = model_of(**ALL | {"sigma": 0.2}), np.arange(1.0, 5)
    v, process = (
        simulate(model.tables()).values["equity_variance"][1:],
        model.index("equity").variance_process(),
    )
    assert_within(np.sqrt(v), process.mean_root(times))
    mean, deviation = process.excess_over_root(times)
    assert_within((v - 0.02) / np.sqrt(v), mean)
    assert_within((v - 0.02) ** 2 / v, mean**2 + deviation**2)


def test_the_index_is_a_martingale_at_yearly_steps_with_several_jumps_in_each():
    keys = ALL | {"scale": None, "variance_jumps": {"intensity": 4, "mean": 0.02}}
    assert_within(simulate(heston_model(**HESTON | keys), steps_per_year=1).price("equity"), 100)


@pytest.mark.parametrize("scheme", ["qe-m", "euler", "adapted-nci"])
def test_a_constant_scale_is_the_rescaled_model(scheme):
    scaled = model_of(scale={"times": [1], "values": [0.8, 0.8]})
    rescaled = model_of(v0=0.03 * 0.64, theta=0.05 * 0.64, sigma=0.7 * 0.8)
    ours, theirs = (simulate(model.tables(), 200, scheme=scheme) for model in (scaled, rescaled))
    np.testing.assert_allclose(ours.price("equity"), theirs.price("equity"), rtol=1e-7)
    variances = 0.64 * ours.values["equity_variance"], theirs.values["equity_variance"]
    np.testing.assert_allclose(*variances, rtol=1e-6, atol=1e-10)
    values = [prices.european(model, "equity", "put", STRIKES, 4) for model in (scaled, rescaled)]
    np.testing.assert_allclose(*values, rtol=1e-10)


def test_a_scenario_does_not_depend_on_its_block():
    simulation = Simulation.parse(heston_model(**HESTON | ALL), scenarios=4000, years=40, seed=1)
    few, many = simulation.raw(range(2, 6)), simulation.raw(range(4000))
    for name, values in few.values.items():
        np.testing.assert_array_equal(values, many.values[name][:, 2:6])


def test_a_stored_set_with_these_keys_and_a_spline_opens_whole():
    folder = ROOT / "tests" / "data" / "format-3" / "extensions" / "set"  # never written again
    assert esg.validate(folder).passed
    pd.testing.assert_frame_equal(esg.simulate(folder), pd.read_parquet(folder), rtol=1e-7)


def with_rates(index, correlation=0.5):
    pairs = [["equity", "nominal.r", correlation]]
    return {"nominal": HULL_WHITE, "assets": {"equity": index}, "correlation": {"pairs": pairs}}


def test_black_scholes_with_a_scale_is_exact_under_correlated_rates():
    model = Model.parse(with_rates({"model": "black-scholes", "volatility": 0.2, "scale": SCALE}))

    def forward_variance(t):
        own = 0.2 * model.index("equity").scale.at(t)
        of_bond = 0.015 * (1 - np.exp(-0.05 * (4 - t))) / 0.05
        return own**2 + 2 * 0.5 * own * of_bond + of_bond**2

    volatility = np.sqrt(quad(forward_variance, 0, 4, points=SCALE["times"])[0] / 4)
    exact = prices.black("put", 1.02**4, STRIKES / 100, volatility, 4) / 1.02**4
    np.testing.assert_allclose(prices.european(model, "equity", "put", STRIKES / 100, 4), exact)
    assert_within(puts(simulate(model.tables(), steps_per_year=2), STRIKES / 100), exact)


@pytest.mark.parametrize("name", ["scale", "displacement", "jumps"])
def test_the_approximation_has_the_effect_of_correlated_rates(name):
    index = {"model": "heston", "spot": 100, **HESTON, **EXTENSIONS[name]}
    models = [Model.parse(with_rates(index, correlation)) for correlation in (0.5, 0.0)]
    correlated, plain = (puts(simulate(model.tables(), years=10)) for model in models)
    ours, exact = (prices.approximate_european(x, "equity", "put", STRIKES, 10) for x in models)
    # The validator allows the approximation a quarter of the effect.
    assert_within(correlated - plain, ours - exact, allow=0.1 * np.abs(ours - exact))


def test_fast_prices_are_near_the_exact_ones():
    models = [model_of(**keys) for keys in (ALL, EXTENSIONS["all"], EXTENSIONS["scale"])]
    times = np.array([0.5, 2.5, 6.0])
    fast = FastOptions(models[0], "equity", np.ones(3), times, 0.25 * np.sqrt(times))
    exact = [prices.european(model, "equity", "call", 100, times) / 100 for model in models]
    np.testing.assert_allclose(fast.time_values(models), exact, atol=1e-5)


def test_a_displaced_variance_leaves_the_correlations_of_its_index():
    # The variance hardly leaves its floor, so the index is nearly log-normal.
    keys = {"v0": 0.04, "theta": 0.04, "sigma": 0.01, "variance_displacement": -0.039}
    paths = simulate(with_rates({"model": "heston", **HESTON, **keys}), years=1 / 12,
                     outputs_per_year=12, antithetic=False)  # fmt: skip
    returns = np.log(paths.price("equity")[1] * paths.deflator()[1]), paths.factors()[0, 1]
    scores = [(x - x.mean()) / x.std() for x in returns]
    assert_within(scores[0] * scores[1], 0.5, twins=False)


def test_a_foreign_asset_is_a_martingale_behind_an_extended_exchange_rate():
    fx = {"model": "heston", "spot": 1, **HESTON, **ALL}
    pairs = [["stocks", "USD.fx", 0.6], ["stocks", "USD.fx.variance", -0.7]]
    stocks = {"model": "black-scholes", "volatility": 0.25, "scale": SCALE, "currency": "USD"}
    flat = {"model": "deterministic", "curve": {"flat": 0.0}}
    tables = {"nominal": flat, "economies": {"USD": {"nominal": flat, "fx": fx}}}
    paths = simulate(tables | {"assets": {"stocks": stocks}, "correlation": {"pairs": pairs}})
    assert_within(paths.price("stocks") * paths.price("USD.fx"), 1)


def test_a_volatility_stress_scales_every_part_of_the_variance():
    model = model_of(**ALL)
    stressed = stress.move_volatility(model, ["equity"], factor=1.5)
    base, moved = (simulate(x.tables(), 200).values["equity_variance"] for x in (model, stressed))
    np.testing.assert_allclose(moved, 2.25 * base, rtol=1e-7)


@pytest.mark.parametrize(
    "index",
    [
        {"model": "black-scholes", "volatility": 0.2},
        HESTON | {"v0": 0.05, "model": "heston"},
        # Jumps make three quarters of this variance, which starts at its long-run mean.
        HESTON
        | {"model": "heston", "v0": 0.04, "kappa": 1, "theta": 0.01}
        | {"variance_jumps": {"intensity": 0.5, "mean": 0.06}},
    ],
)
def test_a_point_of_volatility_is_a_point_in_each_piece_of_a_scale(index):
    model = Model.parse(with_rates(index | {"scale": SCALE}))
    bumped, edges = stress.move_volatility(model, ["equity"], points=0.01), [0, 0.5, 2, 3, 4]
    base, moved = (np.diff(x.index("equity").integrated_variance(edges)) for x in (model, bumped))
    np.testing.assert_allclose(
        np.sqrt(moved / np.diff(edges)) - np.sqrt(base / np.diff(edges)), 0.01
    )


@pytest.mark.parametrize(
    ("keys", "run", "message"),
    [
        ({"variance_displacement": 0.01}, {}, "must be 0 or less"),
        ({"variance_displacement": -0.04}, {}, "above 0.04, but v0 is 0.03"),
        (ALL | {"changes": [{"time": 1, "theta": 0.01}]}, {}, "but theta is 0.01"),
        ({"variance_jumps": {"intensity": 1, "mean": -0.1}}, {}, "variance_jumps.mean"),
        (EXTENSIONS["jumps"], {"scheme": "euler"}, "euler cannot step variance_jumps"),
        (EXTENSIONS["displacement"], {"scheme": "tg"}, "tg cannot step variance_displacement"),
        (ALL, {"scheme_options": {"refined": True}}, "no scheme_options with variance_jumps"),
        (ALL | {"rho": 0.9, "sigma": 4, "scale": None}, {"steps_per_year": 1}, "infinite mean"),
    ],
)
def test_what_cannot_be_done_is_refused(keys, run, message):
    with pytest.raises(InputError, match=message):
        simulate(heston_model(**HESTON | keys), 2, **run)
