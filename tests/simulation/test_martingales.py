import numpy as np
import pytest
from examples import CURVE, G2, full_model, lognormal_model, rates_model, simulated
from support import assert_within, estimate

SCHEMES = ["qe-m", "adapted-nci"]


def assert_martingales(paths, errors=4):
    model, times, deflator = paths.model, paths.run.times, paths.deflator()
    for term in (0, 1, 10, 30):
        expected = model.nominal.curve.discount(times + term)
        assert_within(deflator * paths.bond(term), expected, errors)
        if model.inflation:
            linker = deflator * paths.price("cpi") * paths.bond(term, rates="real")
            assert_within(linker, model.real.curve.discount(times + term), errors)
    for name, asset in model.assets.items():
        assert_within(deflator * paths.total_return(name), asset.spot, errors)
        forward = asset.spot * np.exp(-asset.dividend_yield * times)
        assert_within(deflator * paths.price(name), forward, errors)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_full_model_at_annual_steps(scheme):
    assert_martingales(
        simulated(full_model(), scenarios=100_000, years=30, steps_per_year=1, scheme=scheme)
    )


@pytest.mark.parametrize(
    "inflation",
    [
        {"model": "black-scholes", "volatility": 0.04},
        {"model": "heston", "v0": 0.001, "kappa": 0.4, "theta": 0.002, "sigma": 0.08, "rho": 0.3},
    ],
)
def test_linkers_need_the_real_drift(inflation):
    tables = full_model(correlation={"pairs": [["inflation", "real.r", -0.7]]})
    tables["inflation"] = inflation
    paths = simulated(tables, scenarios=100_000, years=30, steps_per_year=1)
    assert_martingales(paths)
    # The drift is large enough here that leaving it out would fail.
    mean, error = estimate(paths.values["real_x"][-1])
    assert mean > 50 * error


def test_the_empirical_correction_is_exact_over_the_whole_set():
    paths = simulated(full_model(), scenarios=5000, years=30, empirical_martingale=True)
    model, times, deflator = paths.model, paths.run.times, paths.deflator()
    for values, expected in (
        (deflator, model.nominal.curve.discount(times)),
        (deflator * paths.total_return("equity"), 100),
        (deflator * paths.price("equity"), 100 * np.exp(-0.025 * times)),
        (deflator * paths.price("cpi"), model.real.curve.discount(times)),
    ):
        np.testing.assert_allclose(values.mean(axis=1), expected, rtol=1e-12)
    first_block = (deflator * paths.total_return("equity"))[-1, :1088].mean()
    assert abs(first_block - 100) > 1e-3


@pytest.mark.parametrize("rate_scheme", ["exact", "euler"])
def test_zero_rate_volatility_returns_the_curve(rate_scheme):
    tables = rates_model({**G2, "sigma_x": 0, "sigma_y": 0})
    paths = simulated(tables, scenarios=4, years=30, rate_scheme=rate_scheme)
    for term, rate in zip(CURVE["terms"][:4], CURVE["rates"], strict=False):
        np.testing.assert_allclose(paths.deflator(term), (1 + rate) ** -term, rtol=1e-14)
    np.testing.assert_allclose(paths.bond(5, at=5), 1.025**5 / 1.03**10, rtol=1e-14)
    np.testing.assert_allclose(paths.short_rate(7), np.log(1.03**10 / 1.025**5) / 5, rtol=1e-13)


@pytest.mark.parametrize(
    "changes",
    [
        {"nominal": {"a": 0, "b": 0, "sigma_x": 0.003, "sigma_y": 0.003}, "real": {"a": 0}},
        {"nominal": {"a": 0.1, "b": 0.1}, "real": {"a": 0.2, "b": 0.2}},
        {"nominal": {"curve": {"flat": -0.01}}},
        {"nominal": {"rho": 1}, "real": {"rho": -1}, "correlation": {"pairs": []}},
        {"nominal": {"a": 0.1, "b": 0.1, "rho": -1}, "correlation": {"pairs": []}},
        {"equity": {"sigma": 0}, "inflation": {"sigma": 0}},
        {"equity": {"sigma": 1e-12}, "inflation": {"sigma": 1e-8}},
        {"equity": {"sigma": 2e-7}, "inflation": {"sigma": 1e-6}},
        {"equity": {"sigma": 1e-3, "kappa": 0}},
        {"equity": {"v0": 0}, "inflation": {"v0": 0}},
        {"equity": {"v0": 0, "theta": 0}, "inflation": {"theta": 0}},
        {"equity": {"kappa": 0}},
        {"equity": {"kappa": 0.1, "sigma": 3}},
        {"equity": {"rho": -1}, "inflation": {"rho": 1}, "correlation": {"pairs": []}},
    ],
    ids=str,
)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_edges_that_break_other_generators(changes, scheme):
    paths = simulated(
        full_model(**changes), scenarios=10_000, years=10, steps_per_year=4, seed=0, scheme=scheme
    )
    assert_martingales(paths, errors=4.5)  # some 300 comparisons in each of 28 cases
    assert paths.values["equity_variance"].min() >= 0
    assert paths.values["cpi_variance"].min() >= 0


@pytest.mark.parametrize("scheme", ["qe", *SCHEMES])
@pytest.mark.parametrize("sigma", [0, 1e-9, 1e-6, 1e-3])
def test_small_vol_of_vol_tends_to_black_scholes(scheme, sigma):
    """v0 is far from θ, where the textbook step divides the trapezoid's error by σ."""
    keys = {"model": "heston", "v0": 0.09, "kappa": 1, "theta": 0.02, "sigma": sigma, "rho": -0.7}
    tables = {**lognormal_model(), "assets": {"equity": keys}}
    paths = simulated(tables, scenarios=100_000, years=3, scheme=scheme, antithetic=False)
    logs = np.log(paths.deflator(3) * paths.price("equity", 3))
    variance = 0.06 + 0.07 * (1 - np.exp(-3))
    assert_within(logs, -variance / 2, twins=False)
    assert_within((logs + variance / 2) ** 2, variance, twins=False)
