"""Every scheme in whole models: the edges, all eight factors, and Andersen's extensions."""

import numpy as np
import pytest
import QuantLib as ql
from heston_cases import heston_model
from scheme_laws import ALMOST_EXACT, FOLLOWING, FOR_STUDY, REJECTING, final
from support import assert_within

from esg.errors import EsgWarning, InputError
from esg.models.prices import european
from esg.scenarios.workers import open_workers
from esg.simulation.schemes import SCHEMES
from esg.simulation.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore:.*the scheme ijk")

EVERY = FOLLOWING + REJECTING
BASE = {"v0": 0.03, "kappa": 1.2, "theta": 0.05, "sigma": 0.5, "rho": -0.6}
TODAY = ql.Date(1, 1, 2025)


def size_for(scheme, size):
    return size // 20 if scheme == "broadie-kaya" else size


def full_model(*pairs):
    rates = {"model": "g2++", "a": 0.4, "b": 0.05, "sigma_x": 0.01, "sigma_y": 0.01, "rho": -0.4}
    inflation = {"v0": 0.001, "kappa": 0.4, "theta": 0.002, "sigma": 0.05, "rho": 0.2}
    return {
        "nominal": rates | {"curve": {"flat": 0.03}},
        "real": rates | {"curve": {"flat": 0.01}},
        "inflation": {"model": "heston", **inflation},
        "assets": {"equity": {"model": "heston", **BASE, "sigma": 0.3}},
        "correlation": {
            "pairs": [["equity", "nominal.y", 0.4], ["inflation", "real.y", -0.5], *pairs]
        },
    }


def test_these_are_all_the_built_in_schemes():
    assert set(SCHEMES.names()[:17]) == {*EVERY, *FOR_STUDY}


@pytest.mark.parametrize("scheme", EVERY)
def test_the_full_model_has_its_martingales_and_correlations(scheme):
    size = size_for(scheme, 8000)
    run = {"scenarios": size, "years": 2, "outputs_per_year": 12, "scheme": scheme}
    paths = Simulation.parse(full_model(), **run).raw(range(size))
    assert_within(paths.deflator(2) * paths.total_return("equity", 2), 1)
    linker = paths.deflator(2) * paths.price("cpi", 2) * paths.bond(10, 2, "real")
    assert_within(linker, 1.01**-12)
    for index, factor, wanted in (("equity", "nominal_y", 0.4), ("cpi", "real_y", -0.5)):
        moves = np.diff(np.log(paths.price(index)), axis=0)[0, ::2]
        found = np.corrcoef(moves, np.diff(paths.values[factor], axis=0)[0, ::2])[0, 1]
        assert abs(found - wanted) < 4 / np.sqrt(moves.size)


@pytest.mark.parametrize("scheme", FOLLOWING)
def test_the_variance_follows_its_driver(scheme):
    model = full_model(["equity.variance", "nominal.y", -0.5])
    run = {"years": 0.02, "steps_per_year": 50, "outputs_per_year": 50, "antithetic": False}
    values = (
        Simulation.parse(model, scenarios=20_000, scheme=scheme, **run).raw(range(20_000)).values
    )
    found = np.corrcoef(values["equity_variance"][1], values["nominal_y"][1])[0, 1]
    assert abs(found + 0.5) < 4 * 0.75 / np.sqrt(20_000)


@pytest.mark.parametrize("scheme", REJECTING)
def test_rejection_schemes_say_what_they_cannot_honour(scheme):
    model = full_model(["equity.variance", "nominal.y", -0.1])
    with pytest.raises(InputError, match=r"cannot honour the correlation.*equity\.variance"):
        Simulation.parse(model, scenarios=2, years=1, scheme=scheme)
    with pytest.warns(EsgWarning, match="sobol drives only"):
        Simulation.parse(full_model(), scenarios=2, years=1, scheme=scheme, sampler="sobol")


@pytest.mark.parametrize("scheme", REJECTING)
def test_twins_and_neighbours_have_independent_variances(scheme):
    model = heston_model(**BASE)
    model["assets"]["other"] = model["assets"]["equity"]
    run = {"scenarios": 4000, "years": 1, "steps_per_year": 1, "scheme": scheme}
    values = Simulation.parse(model, **run).raw(range(4000)).values
    own, other = values["equity_variance"][1], values["other_variance"][1]
    matrix = np.corrcoef([own[0:-2:2], own[1:-2:2], own[2::2], other[0:-2:2]])
    assert np.abs(matrix[0, 1:]).max() < 4 / np.sqrt(2000)


@pytest.mark.parametrize("scheme", EVERY)
def test_values_depend_on_neither_blocks_nor_threads_nor_size(scheme):
    def simulation(scenarios, years):
        run = {"scenarios": scenarios, "years": years, "steps_per_year": 1, "scheme": scheme}
        return Simulation.parse(heston_model(**BASE), **run)

    whole = simulation(2300, 2).raw(range(2300)).price("equity")
    with open_workers(2) as workers:
        threaded = [paths.price("equity") for paths in simulation(2300, 2).paths(workers)]
    np.testing.assert_array_equal(np.hstack(threaded), whole)
    np.testing.assert_array_equal(
        simulation(2300, 2).raw(range(70, 136)).price("equity"), whole[:, 70:136]
    )
    np.testing.assert_array_equal(simulation(2, 1).raw(range(2)).price("equity"), whole[:2, :2])


EDGES = {
    "tiny sigma": {"sigma": 1e-6},
    "tiny sigma from 0": {"sigma": 1.1e-7, "v0": 0},
    "tiny sigma and no kappa": {"sigma": 1e-6, "kappa": 0},
    "no kappa": {"kappa": 0},
    "no theta": {"theta": 0},
    "no v0": {"v0": 0},
    "no variance": {"v0": 0, "theta": 0},
    "feller": {"sigma": 3, "kappa": 0.1, "theta": 0.01},
    "rho 1": {"rho": 1},
    "rho -1": {"rho": -1},
}
REFUSED = {
    "direct-inversion": ["tiny sigma", "tiny sigma from 0"],
    "broadie-kaya": ["tiny sigma", "tiny sigma from 0", "tiny sigma and no kappa"],
}


@pytest.mark.parametrize("edge", EDGES)
@pytest.mark.parametrize("scheme", [*EVERY, "refined"])
def test_the_edges_give_the_right_price_or_a_refusal(scheme, edge):
    run = {"scenarios": size_for(scheme, 4000), "years": 1, "scheme": scheme}
    run["steps_per_year"] = 3 if scheme in ALMOST_EXACT else 48
    if scheme == "refined":
        run |= {"scheme": "qe-m", "scheme_options": {"refined": True}}
    model = heston_model(**BASE | EDGES[edge])
    if edge in REFUSED.get(scheme, []):
        with pytest.raises(InputError, match="too small for"):
            Simulation.parse(model, **run)
        return
    simulation = Simulation.parse(model, **run)
    paths = simulation.raw(range(run["scenarios"]))
    assert paths.values["equity_variance"].min() >= 0
    # The Taylor schemes and TG are known to be biased where the variance lives near 0.
    if scheme not in ("euler", "ijk", "tg", "tg-m") or edge.startswith("tiny"):
        put = european(simulation.model, "equity", "put", 100, 1)
        assert_within(np.maximum(100 - paths.price("equity", 1), 0), put)


def test_ijk_warns_where_it_is_not_to_be_trusted():
    with pytest.warns(EsgWarning, match="far from a martingale"):
        Simulation.parse(heston_model(**BASE | {"sigma": 1}), scenarios=2, years=1, scheme="ijk")


@pytest.mark.parametrize(("scheme", "steps"), [("qe-m", 12), ("poisson-gamma", 1)])
def test_bates_puts(scheme, steps):
    """QuantLib 1.44's Bates engine, by years and strike."""
    puts = {1: [1.04362758, 7.80780461, 28.8010625], 10: [8.09312498, 18.3011004, 32.0645092]}
    jumps = {"intensity": 0.3, "mean": -0.15, "volatility": 0.1}
    model = heston_model(np.log(1.03), **BASE | {"v0": 0.04}, dividend_yield=0.02, jumps=jumps)
    run = {"scenarios": 100_000, "years": 10, "steps_per_year": steps, "scheme": scheme}
    prices = np.hstack([p.price("equity", [1, 10]) for p in Simulation.parse(model, **run).paths()])
    for (years, wanted), own in zip(puts.items(), prices, strict=True):
        assert_within(np.maximum(np.c_[[70, 100, 130]] - own, 0) / 1.03**years, wanted)


def quantlib_puts(periods, v0, spot, strikes, years):
    """Heston with parameters (end, κ, θ, σ, ρ) by period, and no interest."""
    ql.Settings.instance().evaluationDate = TODAY
    ends, *columns = zip(*periods, strict=True)
    kappa, theta, sigma, rho = (
        ql.PiecewiseConstantParameter(list(ends[:-1]), ql.NoConstraint()) for _ in columns
    )
    for parameter, column in zip((kappa, theta, sigma, rho), columns, strict=True):
        for k, value in enumerate(column):
            parameter.setParam(k, value)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))
    quote, grid = ql.QuoteHandle(ql.SimpleQuote(spot)), ql.TimeGrid(list(map(float, ends)))
    model = ql.PiecewiseTimeDependentHestonModel(
        flat, flat, quote, v0, theta, kappa, sigma, rho, grid
    )
    values = []
    for strike in strikes:
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + 365 * years))
        option.setPricingEngine(ql.AnalyticPTDHestonEngine(model))
        values.append(option.NPV())
    return values


@pytest.mark.parametrize("scheme", EVERY)
def test_piecewise_parameters_match_quantlib(scheme):
    periods = [(1, 1.2, 0.05, 0.3, -0.6), (2, 3, 0.15, 0.6, 0.3), (3, 0.5, 0.15, 0.4, -0.9)]
    changes = [
        {"time": 1, "kappa": 3, "theta": 0.15, "sigma": 0.6, "rho": 0.3},
        {"time": 2, "kappa": 0.5, "sigma": 0.4, "rho": -0.9},
    ]
    model = heston_model(**BASE | {"sigma": 0.3}, changes=changes)
    steps = 1 if scheme in ALMOST_EXACT else 96 if scheme in ("euler", "ijk") else 16
    run = {"scenarios": size_for(scheme, 60_000), "years": 3, "steps_per_year": steps}
    prices, _ = final(Simulation.parse(model, scheme=scheme, **run))
    wanted = quantlib_puts(periods, 0.03, 100, [70, 100, 140], 3)
    assert_within(np.maximum(np.c_[[70, 100, 140]] - prices, 0), wanted)


@pytest.mark.parametrize(("scheme", "steps"), [("qe-m", 12), ("poisson-gamma", 1)])
@pytest.mark.parametrize("shift", [-0.4, 1.5])
def test_a_displaced_index_is_a_shifted_heston_one(scheme, steps, shift):
    run = {"scenarios": 100_000, "years": 2, "steps_per_year": steps, "scheme": scheme}
    prices, _ = final(Simulation.parse(heston_model(**BASE, displacement=shift), **run))
    strikes = np.array([70, 100, 140])
    periods = [(2, 1.2, 0.05, 0.5, -0.6)]
    wanted = quantlib_puts(periods, 0.03, 100 * (1 + shift), strikes + 100 * shift, 2)
    assert_within(np.maximum(strikes[:, None] - prices, 0), wanted)
    assert_within(prices, 100)


@pytest.mark.parametrize("scheme", ["qe", "tg", "ijk"])
def test_a_scheme_without_a_martingale_correction_warns_at_long_steps(scheme, recwarn):
    tables = heston_model(v0=0.04, kappa=1.5, theta=0.04, sigma=0.3, rho=-0.7)
    Simulation.parse(tables, scenarios=2, years=1, scheme=scheme)
    Simulation.parse(tables, scenarios=2, years=1, steps_per_year=1)
    assert not recwarn
    with pytest.warns(EsgWarning, match=f"{scheme} has no martingale correction"):
        Simulation.parse(tables, scenarios=2, years=1, scheme=scheme, steps_per_year=4)
